"""What a back end's grid limits, its battery's reserve and its cycles leave it free to do.

In a conflict these hold, first to last: the physical range, the reserve, the import limit, the
cycles, deadlines, and refilling the reserve. Each rule is worked out from what the ones before it
leave, so a slot always has a solution. Amounts are MWh in the slot; no limit is an infinite one.
"""

import math

from wattmesh.model import battery
from wattmesh.model.quantities import NO_LIMIT, BackEndObservation
from wattmesh.model.sites import BackEnd
from wattmesh.model.state import Situation, clip


def limit_mwh(limit_mw: float, hours: float) -> float:
    return limit_mw * hours if limit_mw < NO_LIMIT else math.inf


class Headroom:
    """`imported` is always the net import over ties, and `work` is work run."""

    def __init__(
        self, site: BackEnd, now: Situation[BackEndObservation], hours: float, has_range: bool
    ) -> None:
        seen, self._pue = now.observation, site.pue
        # An import limit that is only a price binds nothing here.
        self.import_mwh = limit_mwh(seen.import_limit_mw, hours) if site.limit_is_firm else math.inf
        self.export_mwh = limit_mwh(seen.export_limit_mw, hours)
        self.is_limited = min(self.import_mwh, self.export_mwh) < math.inf
        self.capacity_mwh, self.load_mwh = seen.capacity_mw * hours, seen.load_mw * hours
        self.generation_mwh = seen.generation_mw * hours
        self._net_load_mwh = self.load_mwh - self.generation_mwh
        # Changes of the battery's level, in rising order: the lowest that keeps the reserve, the
        # lowest that keeps the cycles too, the lowest that refills the reserve, and the highest.
        self.lowest = self.traded = self._refilling = self.highest = 0.0
        self._gain = self._yield = 1.0
        if site.battery:
            self._bound_battery(site, now, hours, has_range)

    def spare_mwh(self, imported: float = 0.0) -> float:
        """The energy that is left for work and for ties, once the fixed load is met."""
        return self.import_mwh + imported + self._supply(self.traded) - self._net_load_mwh

    def work_mwh(self, imported: float = 0.0) -> float:
        """The most work that can run."""
        if not self.is_limited:
            return self.capacity_mwh
        return clip(self.spare_mwh(imported) / self._pue, 0.0, self.capacity_mwh)

    def lasting_work_mwh(self, imported: float = 0.0) -> float:
        """The same without the battery, which will not last."""
        if not self.is_limited:
            return self.capacity_mwh
        spare_mwh = self.import_mwh + imported - self._net_load_mwh
        return clip(spare_mwh / self._pue, 0.0, self.capacity_mwh)

    def intake_mwh(self, work: float) -> float:
        """The most that ties can bring in within the export limit, with all generation shed."""
        return self.export_mwh + self.load_mwh + self._pue * work - self._supply(self.highest)

    def least_breach_mwh(self, work: float, imported: float) -> float:
        return max(0.0, self._lacking_mwh(work, imported) - self._supply(self.lowest))

    def lowest_change(self, forced_work: float, due_work: float, imported: float) -> float:
        """Of the battery's level. Only the limit overrides the cycles, and due work comes before
        refilling the reserve."""
        if not self.is_limited:
            return self._refilling
        needed = self._change(self._lacking_mwh(forced_work, imported))
        affordable = self._change(self._lacking_mwh(due_work, imported))
        if needed < self.traded:
            return max(needed, self.lowest)
        return clip(affordable, self.traded, self._refilling)

    def _lacking_mwh(self, work: float, imported: float) -> float:
        return self._net_load_mwh + self._pue * work - imported - self.import_mwh

    def _supply(self, change: float) -> float:
        return -change * self._yield if change < 0 else -change / self._gain

    def _change(self, supply: float) -> float:
        return -supply / self._yield if supply > 0 else -supply * self._gain

    def _bound_battery(
        self, site: BackEnd, now: Situation[BackEndObservation], hours: float, has_range: bool
    ) -> None:
        store, seen, level = site.battery, now.observation, now.state.battery_mwh
        assert store is not None
        self._gain, self._yield = store.charge_efficiency, store.discharge_efficiency
        low, high = battery.change_range(store, level, hours, has_range)
        floor = target = low
        if has_range:
            floor = min(seen.reserve_mwh, store.max_mwh) - level if seen.reserve_mwh else low
            target = max(floor, self._coming_reserve_mwh(site, now, hours) - level)
        self.lowest, self.highest = clip(min(floor, 0.0), low, high), high
        left_mwh = battery.cycles_left_mwh(store, now.state)
        self.traded = clip(self._change(left_mwh), self.lowest, high)
        self._refilling = clip(target, self.traded, high)
        if seen.hold:
            # Without a price it still keeps the limit. Without its level it cannot be trusted to.
            self.lowest = 0.0 if "measured_battery_mwh" in seen.stale else min(self.lowest, 0.0)
            self.traded = self._refilling = self.highest = 0.0
        if seen.battery_is_held:
            self.lowest = self.traded = self._refilling = self.highest = 0.0

    def _coming_reserve_mwh(
        self, site: BackEnd, now: Situation[BackEndObservation], hours: float
    ) -> float:
        """The level from which every reserve that the site knows of is reached in time."""
        store, news = site.battery, now.ahead.get("reserve_mwh")
        if store is None or news is None:
            return -math.inf
        spare_mwh = -self._lacking_mwh(self.capacity_mwh, 0.0)
        rise_mwh = self._gain * clip(spare_mwh, 0.0, store.charge_mw * hours)
        steps = zip(news.known.edges, news.known.values, strict=False)
        levels = (
            min(reserve, store.max_mwh) - rise_mwh * (first - now.slot)
            for first, reserve in steps
            if reserve and first > now.slot
        )
        return max(levels, default=-math.inf)

"""A back end's curves where its prices are as good as certain: a tariff, or a day-ahead market."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wattmesh.model.ahead import AHEAD_HOURS
from wattmesh.model.curves import PriceCurve
from wattmesh.model.policies.adaptive.exact import Slope, Stage, as_curve, slope_before
from wattmesh.model.policies.adaptive.expectations import Prospect
from wattmesh.model.policies.adaptive.horizon import Horizon
from wattmesh.model.policies.adaptive.queues import Queue
from wattmesh.model.policies.adaptive.valuation import LEVELS
from wattmesh.model.quantities import NO_LIMIT
from wattmesh.model.sites import BackEnd, Battery, earning, storing_cost

# Of the typical price, for each hour. Of two equal slots, it uses the earlier.
HASTE = 1e-5
# A battery values a later need at this share of its cost, so that it serves a present one first.
LATER_SHARE = 0.9
SURE_SHARE = 1 / 3  # of the work that a limit seems to cut off; the rest may find another site
POOLING = 1.8  # in place of the queue's own, which allows for uncertain prices
BLUR = 0.1  # of the queue
_MOST_PRICE_CHANGES = 100  # that each end a stage, however far off
Tiers = list[tuple[float, float]]  # prices of power at a site, each up to a draw from the grid


class Period(NamedTuple):
    """Steps over which nothing changes much. Its other fields are the means of a prospect's."""

    lead_hours: float
    hours: float
    buy: float
    sell: float
    net_load_mw: float
    capacity_mw: float
    import_limit_mw: float
    export_limit_mw: float
    reserve_mwh: float


def periods(prospect: Prospect, horizon: Horizon) -> list[Period]:
    """The last first. Each ends where a price or a limit changes, or after an hour at most."""
    series = np.array(prospect)
    steps, changes = series.shape[1], series[:, 1:] != series[:, :-1]
    begins = _usual_begins(horizon, steps).copy()
    begins[1:] |= changes[-3:].any(axis=0)
    if np.count_nonzero(changes[0]) < _MOST_PRICE_CHANGES:
        begins[1:] |= changes[0]
    firsts = begins.nonzero()[0]
    means = np.add.reduceat(series, firsts, axis=1)
    means[:, :-1] /= firsts[1:] - firsts[:-1]
    means[:, -1] /= steps - firsts[-1]
    # Single precision hides the last digits, in which one processor differs from another.
    means = means.astype(np.float32)
    kept = [0, *((means[:, 1:] != means[:, :-1]).any(axis=0).nonzero()[0] + 1).tolist()]
    edges, hours = [*firsts[kept].tolist(), steps], horizon.step_hours
    spans = zip(edges, edges[1:], means.T[kept].tolist(), strict=False)
    return [Period((first + 1) * hours, (end - first) * hours, *own) for first, end, own in spans][
        ::-1
    ]


@lru_cache(maxsize=8)
def _usual_begins(horizon: Horizon, count: int) -> NDArray[np.bool_]:
    steps = np.arange(count)
    spacing = np.where(steps < horizon.steps(6), horizon.steps(0.25), horizon.steps(1))
    return (steps < horizon.steps(1)) | (steps % spacing == 0)


def queue_curve(
    site: BackEnd, queue: Queue, ahead: list[Period], impatience: float, typical: float
) -> PriceCurve:
    """Spare generation runs work at the sell price. What fits nowhere costs the overflow price."""
    stages, pue = [], site.pue
    for period in ahead:
        extra = impatience + HASTE * pue * typical * period.lead_hours
        # A firm limit is not priced here, but in `events`.
        beyond = period.buy + (0.0 if site.limit_is_firm else site.breach_cost)
        tiers = [*_tiers(period, period.import_limit_mw), (beyond, math.inf)]
        runs = _within(tiers, period.net_load_mw, period.net_load_mw + pue * period.capacity_mw)
        steps = [(pue * price + extra, mw / pue * period.hours) for price, mw in runs]
        stages.append(Stage(queue.inflow_mw * period.hours, [*steps, (queue.ceiling, math.inf)]))
    last_day = [period for period in ahead if period.lead_hours + period.hours > 24]
    closing = sum(p.buy * p.hours for p in last_day) / sum(p.hours for p in last_day)
    closing = min(pue * (closing + HASTE * typical * AHEAD_HOURS) + impatience, queue.ceiling)
    size_mwh = POOLING * queue.useful_mwh()
    curve = as_curve(slope_before(stages, [(closing, size_mwh)]), 0.0)
    # The inflow is not certain, so each level takes the mean price of those around it.
    shares = (np.arange(LEVELS)[:, None] + 0.5) / LEVELS + BLUR * np.linspace(-1, 1, 5)
    prices = np.array(curve.prices)[np.searchsorted(curve.breaks_mwh, shares * size_mwh)]
    return PriceCurve.steps(0.0, queue.useful_mwh(), prices.mean(axis=1).tolist())


class BatteryPlan(NamedTuple):
    """A battery earns the buy price only for the load that it covers, and else the sell price."""

    site: BackEnd
    battery: Battery
    low_mwh: float  # what no stage may use
    typical: float  # price
    work_mw: float  # what the site's work draws
    # What that power is worth where a limit would cut it off: the most of it, and the sure share.
    delay_price: float
    lost_price: float
    doubt_mw: float  # how far the load may well be above what is expected

    @property
    def reluctance(self) -> float:
        """To release a MWh, so that haste alone is no reason to cycle."""
        return 2 * HASTE * self.typical * AHEAD_HOURS

    def curve(self, ahead: list[Period]) -> PriceCurve:
        return as_curve(slope_before(self.stages(ahead), self.closing(ahead)), self.low_mwh)

    def closing(self, ahead: list[Period]) -> Slope:
        """What is left is worth just under what it cost, so it is neither sought nor dumped."""
        least = min(
            min(max(p.sell, 0.0), p.buy) if p.net_load_mw + self.work_mw < 0 else p.buy
            for p in ahead
        )
        closing = HASTE * self.typical * (AHEAD_HOURS + 2) - storing_cost(self.battery, least)
        return [(closing, self.battery.max_mwh - self.low_mwh)]

    def stages(self, ahead: Sequence[Period]) -> list[Stage]:
        battery, site, stages = self.battery, self.site, []
        gain, kept = battery.charge_efficiency, battery.discharge_efficiency
        has_charges, reluctance = bool(site.charges), self.reluctance
        for period in ahead:
            hours, work_mw = period.hours, min(self.work_mw, site.pue * period.capacity_mw)
            load_mw = period.net_load_mw + work_mw
            tiers = self._tiers(period, work_mw)
            charges = _within(tiers, load_mw, load_mw + battery.charge_mw)
            lowest_mw = max(load_mw - battery.discharge_mw, -period.export_limit_mw)
            extra = HASTE * self.typical * period.lead_hours
            # It charges as late as it can, unless a limit or a peak may then hold it back.
            is_held = has_charges or period.import_limit_mw < NO_LIMIT
            delay = -extra if is_held else extra
            steps = [(delay - storing_cost(battery, p), mw * gain * hours) for p, mw in charges]
            # At a deeply negative price both would pay at once, which a battery may not do.
            most = storing_cost(battery, charges[0][0]) if charges else math.inf
            extra += reluctance
            steps += [
                (extra - min(earning(battery, price), most), mw / kept * hours)
                for price, mw in _within(tiers, lowest_mw, load_mw)
            ]
            floor = self.lost_price + abs(period.buy), period.reserve_mwh - self.low_mwh
            stages.append(Stage(battery.charge_mw * gain * hours, steps, floor, len(charges)))
        return stages

    def _tiers(self, period: Period, work_mw: float) -> Tiers:
        """Power past the import limit first takes the place of work, and then is a breach."""
        limit_mw, breach = period.import_limit_mw, period.buy + LATER_SHARE * self.site.breach_cost
        if limit_mw >= NO_LIMIT:
            return _tiers(period, math.inf)
        firm_mw = limit_mw + work_mw - self.doubt_mw
        cut_mw = max(period.net_load_mw + work_mw - limit_mw, 0.0)
        delayed, lost = (
            min(max(LATER_SHARE * price, period.buy), breach)
            for price in (self.delay_price, max(self.delay_price, self.lost_price))
        )
        return [
            *_tiers(period, min(limit_mw, firm_mw)),
            (delayed, min(limit_mw + (1 - SURE_SHARE) * cut_mw, firm_mw)),
            (lost, firm_mw),
            (breach, math.inf),
        ]


def _tiers(period: Period, limit_mw: float) -> Tiers:
    buy = period.buy
    sell = min(max(period.sell, 0.0), buy) if period.net_load_mw < 0 else period.sell  # or curtail
    return [(min(sell, 0.0), -period.export_limit_mw), (sell, min(limit_mw, 0.0)), (buy, limit_mw)]


def _within(tiers: Tiers, low_mw: float, high_mw: float) -> Slope:
    """Each tier's price, and its width between two draws."""
    found = []
    for price, top_mw in tiers:
        if (end_mw := min(top_mw, high_mw)) > low_mw:
            found.append((price, end_mw - low_mw))
            low_mw = end_mw
    return found

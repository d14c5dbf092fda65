"""What a back end expects of the two days ahead: what it knows, or is hinted, or has learned."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from wattmesh.model.ahead import AHEAD_HOURS, Ahead
from wattmesh.model.policies.adaptive.horizon import CHANCES, Array, horizon_for
from wattmesh.model.policies.adaptive.outlook import PriceLearner
from wattmesh.model.policies.adaptive.repeats import Repeats
from wattmesh.model.policies.adaptive.running_means import DailyProfile, RunningMean
from wattmesh.model.policies.base import BackEndSetting
from wattmesh.model.quantities import ALL_SERIES, GENERATION, LOADS, NO_LIMIT, BackEndObservation

CERTAIN_HOURS = 6.0  # prices that are known this far are planned on as if all were
FADE_HOURS = 3.0  # in which a series' present departure from its profile is expected to pass
DOUBT = 1.5  # standard deviations of load that a battery keeps charge for, against a limit
_NOTHING = Ahead()
BOUNDS = tuple(series for series in ALL_SERIES.values() if series.bound)
_UNBOUNDED = {series.name: series.default for series in BOUNDS}.items()
_GENERATED = {series.name for series in GENERATION}
_FOLLOWED = (*(series.name for series in (*GENERATION, *LOADS)), "capacity_mw", "carbon_intensity")
Known = Mapping[str, Ahead]


class Prospect(NamedTuple):
    """By step, from the next one. The prices are those to decide by."""

    buy: Array
    sell: Array
    net_load_mw: Array  # must-run load less generation
    capacity_mw: Array
    import_limit_mw: Array
    export_limit_mw: Array
    reserve_mwh: Array

    def unbounded(self) -> "Prospect":
        """With no limit, and a reserve that does not rise."""
        none = np.full_like(self.buy, NO_LIMIT)
        return Prospect(*self[:4], none, none, np.zeros_like(none))


Foreseen = tuple[Prospect, Array | None] | None


class Expected:
    """One series other than the buy price. A hint and the daily profile count by their records."""

    def __init__(self, slot_hours: float) -> None:
        self._slot_hours = slot_hours
        self._profile = DailyProfile(horizon_for(slot_hours))
        self._errors = RunningMean(slot_hours, 72.0), RunningMean(slot_hours, 72.0)
        self._surprise = RunningMean(slot_hours, 72.0)
        self._last = self._departure = 0.0

    @property
    def variance(self) -> float:
        """Of a value about what was expected of it."""
        return self._surprise.mean()

    def add(self, slot: int, value: float, ahead: Ahead | None = None) -> None:
        unseen = self._last if self._surprise.has_values else value
        usual, mean = self._profile.add(slot, value, unseen)
        is_known = ahead and ahead.known.values and not math.isnan(ahead.known.at(slot))
        self._surprise.add(0.0 if is_known else (value - usual) ** 2)
        if ahead and ahead.hint.values and not math.isnan(hint := float(ahead.hint.at(slot))):
            for error, guess in zip(self._errors, (hint, usual), strict=True):
                error.add((value - guess) ** 2)
        self._last, self._departure = value, value - mean

    def over(self, slot: int, slots: Any, ahead: Ahead, lasts: bool) -> Array:
        """`lasts` is whether its last value is expected at times of day that it has not seen."""
        known = ahead.known.at(slots) if ahead.known.values else None
        if known is not None and not _has_gaps(known):
            return known
        fading = np.exp((slot - slots) * self._slot_hours / FADE_HOURS)
        values = _or_else(
            self._profile.over(slots, math.nan), self._last * (1 if lasts else fading)
        )
        values += self._departure * fading
        if ahead.hint.values:
            hinted, usual = (error.mean() for error in self._errors)
            trust = usual / (usual + hinted) if hinted else 1.0
            values += np.nan_to_num(trust * (ahead.hint.at(slots) - values))
        return values if known is None else _or_else(known, values)

    def snapshot(self) -> Any:
        errors = [error.snapshot() for error in (*self._errors, self._surprise)]
        return [self._profile.snapshot(), errors, self._last, self._departure]

    def restore(self, snapshot: Any) -> None:
        profile, errors, self._last, self._departure = snapshot
        self._profile.restore(profile)
        for error, saved in zip((*self._errors, self._surprise), errors, strict=True):
            error.restore(saved)


class Expectations:
    """The learner follows the buy price with carbon, less any part of it that is always known."""

    def __init__(self, setting: BackEndSetting) -> None:
        self._site, self._hours = setting.site, setting.timeline.slot_hours
        self.horizon = horizon_for(self._hours)
        self.learner = PriceLearner(self.horizon)
        self._leads = self.horizon.stride * np.arange(self.horizon.steps(AHEAD_HOURS) + 1)
        self._repeats = Repeats(setting.timeline)
        self._series: dict[str, Expected] = {}  # each from its first value other than zero
        self._unseen = Expected(self._hours)
        # How much the sell price has moved, and how much its margin under the buy price has.
        self._movements = RunningMean(self._hours), RunningMean(self._hours)
        self._last = 0.0, 0.0

    def observe(self, slot: int, seen: BackEndObservation, ahead: Known) -> None:
        """Slots before 0 are the warm-up."""
        values, series = vars(seen), self._series
        own, sell = values["buy_price"], values["sell_price"]
        rest, hint = self._site.with_carbon(own, values["carbon_intensity"]), math.nan
        if ahead:
            own -= float(_part(ahead.get("buy_price", _NOTHING), slot))
            rest -= float(self._parts(slot, ahead, seen.carbon_intensity))
            hint = float(self._hints(slot, ahead))
        self.learner.observe(slot, rest, hint)
        followed = [(name, values[name]) for name in _FOLLOWED if values[name] or name in series]
        if self.learner.believes(own) and self.learner.believes(sell):
            self._repeats.observe(slot, own)
            margin = own - sell
            before = self._last if "margin" in series else (sell, margin)
            self._movements[0].add(abs(sell - before[0]))
            self._movements[1].add(abs(margin - before[1]))
            self._last = sell, margin
            if sell or "sell_price" in series:
                followed.append(("sell_price", sell))
            followed.append(("margin", margin))
        for name, value in followed:
            (series.get(name) or self._add_series(name)).add(slot, value, ahead.get(name))

    def prospect(self, slot: int, seen: BackEndObservation, ahead: Known) -> Foreseen:
        """With the price in each [stage, rank], unless it is as good as certain. None where
        nothing is known, and only the learner has anything to say."""
        if not ahead and vars(seen).items() >= _UNBOUNDED and not self._repeats.is_tariff:
            return None
        horizon, price = self.horizon, ahead.get("buy_price", _NOTHING)
        slots = slot + self._leads
        known, part = price.known.at(slots), _part(price, slots)
        if self._repeats.is_tariff and _has_gaps(known):
            known = _or_else(known, self._repeats.over(slots) + part)
        slots, known, part = slots[1:], known[1:], part[1:]
        nothing = np.zeros(len(slots))

        def expected(name: str) -> Array:
            return self._expected(name, slot, slots, ahead)

        def total(*names: str) -> Array:
            """Of series that are never below zero."""
            parts = [np.maximum(expected(n), 0.0) for n in names if n in self._series or n in ahead]
            return sum(parts[1:], parts[0]) if parts else nothing

        intensity = total("carbon_intensity")
        buy = self._site.with_carbon(known, intensity) if self._site.carbon_price else known
        ranks = None
        if _has_gaps(buy):
            parts = self._parts(slots, ahead, intensity)
            learned = self.learner.outlook(self._hints(slots, ahead))
            buy = _or_else(buy, horizon.by_step(learned.dot(CHANCES), len(slots)) + parts)
            if _has_gaps(known[: horizon.steps(CERTAIN_HOURS)]):
                is_known = ~np.isnan(horizon.by_stage(known))[:, None]
                ranks = learned + horizon.by_stage(parts)[:, None]
                ranks = np.where(is_known, horizon.by_stage(buy)[:, None], ranks)
        if self._movements[1].mean() < self._movements[0].mean():  # it follows the buy price
            following = buy - self._site.with_carbon(part, intensity) - expected("margin")
            sell = _known_or_else(ahead.get("sell_price"), slots, following)
        else:
            sell = expected("sell_price")
        net_mw = total(*[s.name for s in LOADS]) - total(*[s.name for s in GENERATION])
        capacity_mw = np.minimum(total("capacity_mw"), self._site.capacity_mw)
        # Where it is not known, a limit or a reserve is taken to stay as it is.
        bounds = {
            b.name: _known_or_else(ahead.get(b.name), slots, nothing + getattr(seen, b.name))
            for b in BOUNDS
        }
        return Prospect(buy, np.minimum(sell, buy), net_mw, capacity_mw, **bounds), ranks

    def doubt_mw(self) -> float:
        """How far the load, less generation, may well be above what is expected."""
        parts = [self._series.get(series.name) for series in (*GENERATION, *LOADS)]
        return DOUBT * math.sqrt(sum([part.variance for part in parts if part]))

    def price_range(
        self, slot: int, ahead: Known, prospect: Prospect | None
    ) -> tuple[float, float]:
        """The lowest and highest buy price that has been seen, or is expected."""
        low, high = self.learner.lowest, self.learner.highest
        if prospect is None:
            return low, high
        slots = slot + self.horizon.stride * np.arange(len(prospect.buy))
        parts = self._parts(slots, ahead, self._expected("carbon_intensity", slot, slots, ahead))
        return min(low + parts.min(), prospect.buy.min()), max(
            high + parts.max(), prospect.buy.max()
        )

    def snapshot(self) -> dict[str, Any]:
        return {
            "learner": self.learner.snapshot(),
            "repeats": self._repeats.snapshot(),
            "series": {name: series.snapshot() for name, series in self._series.items()},
            "movements": [[movement.snapshot() for movement in self._movements], self._last],
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.learner.restore(snapshot["learner"])
        if "repeats" in snapshot:  # up to 0.2.0 there was only the learner
            self._repeats.restore(snapshot["repeats"])
            for name, saved in snapshot["series"].items():
                self._add_series(name).restore(saved)
            movements, (sell, margin) = snapshot["movements"]
            self._last = sell, margin
            for movement, saved in zip(self._movements, movements, strict=True):
                movement.restore(saved)

    def _expected(self, name: str, slot: int, slots: Any, ahead: Known) -> Array:
        if name not in self._series and name not in ahead:
            return np.zeros(len(slots))
        series = self._series.get(name) or self._unseen
        return series.over(slot, slots, ahead.get(name, _NOTHING), name not in _GENERATED)

    def _add_series(self, name: str) -> Expected:
        return self._series.setdefault(name, Expected(self._hours))

    def _parts(self, slots: Any, ahead: Known, intensity: Any) -> Array:
        """Of the price to decide by, what the learner need not learn."""
        part = _part(ahead.get("buy_price", _NOTHING), slots)
        return self._site.with_carbon(part, intensity) if "carbon_intensity" in ahead else part

    def _hints(self, slots: Any, ahead: Known) -> Array:
        price = ahead.get("buy_price", _NOTHING)
        return price.hint.at(slots) - _part(price, slots)


def _has_gaps(values: Array) -> bool:
    return math.isnan(values.dot(values))


def _known_or_else(ahead: Ahead | None, slots: Any, others: Array) -> Array:
    return _or_else(ahead.known.at(slots), others) if ahead and ahead.known.values else others


def _or_else(values: Array, others: Array | float) -> Array:
    return np.where(np.isnan(values), others, values)


def _part(price: Ahead, slots: Any) -> Any:
    return _or_else(price.part.at(slots), 0.0) if price.part.values else 0.0 * slots

"""What one series of past prices says about the day ahead: a few prices a stage, with chances."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from wattmesh.model.policies.adaptive.horizon import CHANCES, SCORES, Array, Horizon
from wattmesh.model.policies.adaptive.kalman import KalmanFilter, filter_for
from wattmesh.model.price_scale import glitch_limit

WINDOW_HOURS = 14 * 24.0
RECENT_HOURS = 48.0  # prices that keep clear of the older ones for so long replace them
WIDTH = 0.7  # of the range between the quartiles
LEAST_RANGE = 0.07  # of the typical price, so that a calm start does not magnify what follows

# What is believed before there is evidence, and how many hours of evidence each belief is worth.
PRIOR_LEAN, PRIOR_LEAN_HOURS = 0.35, 18.0
PRIOR_ERROR, PRIOR_ERROR_HOURS = 1.1, 3.0

# The outlook's spread, as a share of the filter's measured error. The more that prices lean
# upwards, the wider and higher it lies, and the further the scale bends to make room above.
SPREAD = 0.45
LEAN_SHIFT = 0.7
LEAN_BEND = 2.0
PRIOR_TRUST, PRIOR_TRUST_HOURS = 0.7, 2.0  # in a hint
LEAST_TRUST = 0.3  # a hint that has earned less is ignored
HINTED_SHAPE = 0.2  # of the daily shape's variance: what a trusted hint leaves
TRUST_HOURS = 8.0  # the leads on which a hint's record is judged
_FURTHEST = 9.0  # on the compressed scale: thousands of widths


@dataclass(frozen=True, slots=True)
class Scale:
    """Compresses prices, so that spikes count without drowning the rest, in any currency."""

    typical: float = 0.0
    width: float = 1.0
    lean: float = 0.0  # from -1, where prices stray only downwards, to 1, only upwards

    @classmethod
    def fitted(cls, prices: Array, hours: float) -> "Scale":
        ranked = np.sort(prices)
        low, typical, high = (float(ranked[len(ranked) * k // 4]) for k in (1, 2, 3))
        usual = high - low + LEAST_RANGE * abs(typical) or float(np.abs(prices).mean()) or 1.0
        strays = np.arcsinh((prices - typical) / usual)
        seen = float((strays * np.abs(strays)).sum() / ((strays**2).sum() + 1e-12))
        lean = (seen * hours + PRIOR_LEAN * PRIOR_LEAN_HOURS) / (hours + PRIOR_LEAN_HOURS)
        return cls(typical, WIDTH * usual, lean)

    @property
    def size(self) -> float:
        """A price of the usual order of magnitude, and never zero."""
        return abs(self.typical) + self.width

    def compressed(self, prices: Any) -> Any:
        bend = LEAN_BEND * self.lean
        widths = (prices - self.typical) / self.width
        asinh = math.asinh if type(widths) is float else np.arcsinh  # NumPy is slow on one number
        return asinh(widths * math.cosh(bend) + math.sinh(bend)) - bend

    def expanded(self, values: Array) -> Array:
        bend = LEAN_BEND * self.lean
        unit = self.width / math.cosh(bend)
        bounded = np.maximum(np.minimum(values + bend, _FURTHEST), -_FURTHEST)
        return np.sinh(bounded) * unit + (self.typical - math.sinh(bend) * unit)


class PriceLearner:
    """Follows one price. It starts afresh from its window daily, and more often while young.

    A hint at the price is taken out of it, on the compressed scale, before the filter sees it, and
    is put back into the outlook. Its weight is the share of the filter's errors that it foretold.
    """

    def __init__(self, horizon: Horizon) -> None:
        self._horizon = horizon
        self._window = horizon.steps(WINDOW_HOURS)
        self._prices: list[float] = []  # one a step, oldest first; NaN where one was missed
        self._hints: list[float] = []  # beside them, once there has been one
        self._trust = self._bias = 0.0  # the hint's weight, and how far it lies under the price
        self._next_step: int | None = None
        self._refit_at = 0  # a length of `_prices`
        self._state = self._filter.blank_state()
        self._offsets = np.zeros((len(horizon.leads), len(CHANCES)))
        self.scale = Scale()
        self._limit = math.inf  # beyond which a price is a glitch
        self.lowest, self.highest = math.inf, -math.inf  # within the window

    @property
    def _filter(self) -> KalmanFilter:
        """A trusted hint takes most of the daily shape with it, and leaves mostly noise."""
        return filter_for(self._horizon, HINTED_SHAPE if self._trust > 0 else 1.0)

    @property
    def trusts_hint(self) -> bool:
        return self._trust > 0

    @property
    def knows_prices(self) -> bool:
        return self.lowest <= self.highest

    def believes(self, price: float) -> bool:
        return abs(price) <= self._limit

    def warm_up(self, prices: Sequence[float]) -> None:
        """Start from the prices of the steps just before slot 0."""
        self._prices, self._next_step = list(prices[-self._window :]), 0

    def refit_next(self) -> None:
        self._refit_at = 0

    def observe(self, slot: int, price: float, hint: float = math.nan) -> None:
        step, first = slot // self._horizon.stride, len(self._prices)
        missed = 0 if self._next_step is None else min(step - self._next_step, self._window)
        if missed < 0:
            return
        self._next_step = step + 1
        self._prices += [math.nan] * missed
        self._prices.append(price)
        if self._hints or not math.isnan(hint):
            self._hints += [*[math.nan] * (first + missed - len(self._hints)), hint]
            if math.isnan(hint) and len(self._hints) > (day := self._horizon.steps(24)):
                self._hints[-1] = self._hints[-1 - day]
        if len(self._prices) >= self._refit_at:
            self._refit()
            return
        for age in range(first, len(self._prices)):
            seen = self._prices[age]
            value = self.scale.compressed(seen) if self.believes(seen) else math.nan
            if self._hints:
                value -= self._trust * float(self._hinted(np.array(self._hints[age])))
            self._state = self._filter.updated(self._state, value, age)
        if not self.lowest <= price <= self.highest and self.believes(price):
            self.lowest, self.highest = min(self.lowest, price), max(self.highest, price)

    def expected_soon(self) -> float:
        """The middle price about an hour ahead, without any hint."""
        bend, scale = LEAN_BEND * self.scale.lean, self.scale
        value = float(self._filter.soon.dot(self._state)) + bend
        widths = math.sinh(max(-_FURTHEST, min(value, _FURTHEST))) - math.sinh(bend)
        return scale.typical + widths * scale.width / math.cosh(bend)

    def outlook(self, hints: Array | None = None) -> Array:
        """The price in each [stage, rank]. `hints` are by step, and NaN where there is none."""
        if self.lowest == self.highest and not self._hints:
            return np.full_like(self._offsets, self.lowest)
        kalman = self._filter
        mean, spread = kalman.ahead.dot(self._state), kalman.spread(len(self._prices) - 1)
        if self._hints and hints is not None:
            # Where there is none yet, that of the day before stands in.
            day = self._horizon.steps(24)
            before = np.concatenate([[math.nan] * day, self._hints[-day:], hints[:-day]])
            hints = np.where(np.isnan(hints), before[-len(hints) :], hints)
            mean = mean + self._trust * self._horizon.by_stage(self._hinted(hints))
        return self.scale.expanded(mean[:, None] + spread[:, None] * self._offsets)

    def snapshot(self) -> dict[str, Any]:
        return {
            "prices": np.array(self._prices, "<f8").tobytes(),
            "hints": np.array(self._hints, "<f8").tobytes(),
            "trust": [self._trust, self._bias],
            "next_step": self._next_step,
            "refit_at": self._refit_at,
            "state": self._state.tolist(),
            "offsets": self._offsets.tolist(),
            "scale": list(astuple(self.scale)),
            "range": [self.lowest, self.highest] if self.knows_prices else [],
            "limit": self._limit if self.knows_prices else None,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._prices = np.frombuffer(snapshot["prices"], "<f8").tolist()
        self._hints = np.frombuffer(snapshot.get("hints", b""), "<f8").tolist()
        self._trust, self._bias = snapshot.get("trust", (0.0, 0.0))
        self._next_step, self._refit_at = snapshot["next_step"], snapshot["refit_at"]
        self.scale = Scale(*snapshot["scale"])
        self.lowest, self.highest = snapshot["range"] or (math.inf, -math.inf)
        self._limit = snapshot.get("limit") or math.inf
        state, offsets = np.array(snapshot["state"]), np.array(snapshot["offsets"])
        if (state.shape, offsets.shape) == (self._state.shape, self._offsets.shape):
            self._state, self._offsets = state, offsets
        elif self.knows_prices:  # another release fitted something else to the same prices
            self._refit()

    def _refit(self) -> None:
        del self._prices[: -self._window]
        recent = self._horizon.steps(RECENT_HOURS)
        if _level_changed(np.array(self._prices[:-recent]), np.array(self._prices[-recent:])):
            del self._prices[:-recent]
        del self._hints[: -len(self._prices)]
        prices = np.array(self._prices)
        # The window keeps every price, so one that lasts for a quarter of it comes to be believed.
        sizes = np.sort(np.abs(prices[~np.isnan(prices)]))
        self._limit = glitch_limit(float(sizes[(len(sizes) - 1) * 3 // 4]))
        prices[np.abs(prices) > self._limit] = math.nan
        known = prices[~np.isnan(prices)]
        self._refit_at = len(prices) + max(1, min(len(known) // 2, self._horizon.steps(24)))
        self.lowest, self.highest = float(known.min()), float(known.max())
        self.scale = Scale.fitted(known, len(known) * self._horizon.step_hours)
        values = self.scale.compressed(prices)
        if self._hints:
            gaps = (prices - self._hints)[~np.isnan(prices - self._hints)]
            self._bias = float(np.sort(gaps)[len(gaps) // 2]) if len(gaps) else 0.0
            hinted = self._hinted(np.array(self._hints))
            self._trust = self._fitted_trust(values, hinted)
            values -= self._trust * hinted
        states, self._state = self._filter.states(values)
        shift = LEAN_SHIFT * self.scale.lean
        ranks = SPREAD * math.exp(shift) * (SCORES + shift)
        self._offsets = np.outer(self._errors(values, states), ranks)

    def _hinted(self, hints: Array) -> Array:
        """On the compressed scale. No hint is one at the typical price."""
        return np.where(
            np.abs(hints) <= self._limit, self.scale.compressed(hints + self._bias), 0.0
        )

    def _fitted_trust(self, values: Array, hinted: Array) -> float:
        """By least squares, of the filter's surprises in the price on those in the hint."""
        near = self._horizon.leads <= self._horizon.steps(TRUST_HOURS)
        own, told = (self._misses(v, self._filter.states(v)[0])[:, near] for v in (values, hinted))
        weights = ~np.isnan(own) * self._horizon.hours[near] * self._sample_hours() / TRUST_HOURS
        shared, variance = np.nansum(weights * own * told), np.nansum(weights * told**2)
        prior = PRIOR_TRUST_HOURS
        trust = float((shared + prior * PRIOR_TRUST) / (variance + prior))
        return min(trust, 1.0) if shared > LEAST_TRUST * variance else 0.0

    def _sample_hours(self) -> float:
        return self._filter.stride * self._horizon.step_hours

    def _misses(self, values: Array, states: Array) -> Array:
        """By [moment, stage]: the filter's error, as a multiple of what it expected."""
        horizon = self._horizon
        ages = np.arange(0, len(values), self._filter.stride)
        outcomes = np.append(values, np.full(horizon.leads[-1], np.nan))
        # Not a matrix product, whose rounding could depend on how many threads share it.
        expected = np.einsum("ms,ls->ml", states, self._filter.ahead)
        spreads = self._filter.spreads(ages)
        return (outcomes[ages[:, None] + horizon.leads] - expected) / spreads

    def _errors(self, values: Array, states: Array) -> Array:
        """How far off the filter has been in each stage, as a multiple of what it expected."""
        squares, prior_count = (
            self._misses(values, states) ** 2,
            PRIOR_ERROR_HOURS / self._sample_hours(),
        )
        total = np.nansum(squares, axis=0) + prior_count * PRIOR_ERROR**2
        return np.sqrt(total / (np.isfinite(squares).sum(axis=0) + prior_count))


def _level_changed(older: Array, recent: Array) -> bool:
    """Whether nearly all recent prices lie to one side of the middle half of the older ones."""
    older, recent = (np.sort(prices[~np.isnan(prices)]) for prices in (older, recent))
    if len(older) < len(recent):
        return False
    quarter, few = len(older) // 4, len(recent) // 20
    return bool(recent[few] > older[-1 - quarter] or recent[-1 - few] < older[quarter])

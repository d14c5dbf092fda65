"""What one series of past prices says about the day ahead: a few prices a stage, with chances."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from wattmesh.model.policies.adaptive.horizon import CHANCES, SCORES, Array, Horizon
from wattmesh.model.policies.adaptive.kalman import filter_for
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
        return np.arcsinh(widths * math.cosh(bend) + math.sinh(bend)) - bend

    def expanded(self, values: Array) -> Array:
        bend = LEAN_BEND * self.lean
        unit = self.width / math.cosh(bend)
        bounded = np.maximum(np.minimum(values + bend, _FURTHEST), -_FURTHEST)
        return np.sinh(bounded) * unit + (self.typical - math.sinh(bend) * unit)


class PriceLearner:
    """Follows one price. It starts afresh from its window daily, and more often while young."""

    def __init__(self, horizon: Horizon) -> None:
        self._horizon = horizon
        self._filter = filter_for(horizon)
        self._window = horizon.steps(WINDOW_HOURS)
        self._prices: list[float] = []  # one a step, oldest first; NaN where one was missed
        self._next_step = 0
        self._refit_at = 0  # a length of `_prices`
        self._state = self._filter.blank_state()
        self._offsets = np.zeros((len(horizon.leads), len(CHANCES)))
        self.scale = Scale()
        self._limit = math.inf  # beyond which a price is a glitch
        self.lowest, self.highest = math.inf, -math.inf  # within the window

    @property
    def knows_prices(self) -> bool:
        return self.lowest <= self.highest

    def believes(self, price: float) -> bool:
        return abs(price) <= self._limit

    def warm_up(self, prices: Sequence[float]) -> None:
        """Start from the prices of the steps just before slot 0."""
        self._prices = list(prices[-self._window :])

    def observe(self, slot: int, price: float) -> None:
        step = slot // self._horizon.stride
        if step < self._next_step:
            return
        missed = min(step - self._next_step, self._window)
        self._next_step = step + 1
        first = len(self._prices)
        self._prices += [*[math.nan] * missed, price]
        if len(self._prices) >= self._refit_at:
            self._refit()
            return
        for age in range(first, len(self._prices)):
            seen = self._prices[age]
            value = float(self.scale.compressed(seen)) if self.believes(seen) else math.nan
            self._state = self._filter.updated(self._state, value, age)
        if self.believes(price):
            self.lowest, self.highest = min(self.lowest, price), max(self.highest, price)

    def outlook(self) -> Array:
        """The price in each [stage, rank]."""
        if self.lowest == self.highest:
            return np.full_like(self._offsets, self.lowest)
        mean, spread = (
            self._filter.ahead.dot(self._state),
            self._filter.spread(len(self._prices) - 1),
        )
        return self.scale.expanded(mean[:, None] + spread[:, None] * self._offsets)

    def snapshot(self) -> dict[str, Any]:
        return {
            "prices": np.array(self._prices, "<f8").tobytes(),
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
        states = self._filter.states(values)
        self._state = states[-1].copy()
        shift = LEAN_SHIFT * self.scale.lean
        ranks = SPREAD * math.exp(shift) * (SCORES + shift)
        self._offsets = np.outer(self._errors(values, states), ranks)

    def _errors(self, values: Array, states: Array) -> Array:
        """How far off the filter has been in each stage, as a multiple of what it expected."""
        horizon, every = self._horizon, self._horizon.steps(0.5)
        ages = np.arange(0, len(values), every)
        outcomes = np.append(values, np.full(horizon.leads[-1], np.nan))
        # Not a matrix product, whose rounding could depend on how many threads share it.
        expected = (states[ages, None, :] * self._filter.ahead).sum(axis=2)
        spreads = np.array([self._filter.spread(age) for age in ages.tolist()])
        squares = ((outcomes[ages[:, None] + horizon.leads] - expected) / spreads) ** 2
        prior_count = PRIOR_ERROR_HOURS / (every * horizon.step_hours)
        total = np.nansum(squares, axis=0) + prior_count * PRIOR_ERROR**2
        return np.sqrt(total / (np.isfinite(squares).sum(axis=0) + prior_count))


def _level_changed(older: Array, recent: Array) -> bool:
    """Whether nearly all recent prices lie to one side of the middle half of the older ones."""
    older, recent = (np.sort(prices[~np.isnan(prices)]) for prices in (older, recent))
    if len(older) < len(recent):
        return False
    quarter, few = len(older) // 4, len(recent) // 20
    return bool(recent[few] > older[-1 - quarter] or recent[-1 - few] < older[quarter])

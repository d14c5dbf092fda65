"""Running means of a site's own quantities."""

import math
from typing import Any

import numpy as np

from wattmesh.model.policies.adaptive.horizon import Array, Horizon

MEMORY_HOURS = 24.0
PROFILE_MEMORY_DAYS = 5.0
_PROFILE_PARTS = 48


class RunningMean:
    """Weights fade in `memory_hours`. A `guess` always counts for `guess_hours` of evidence."""

    def __init__(self, slot_hours: float, memory_hours: float = MEMORY_HOURS) -> None:
        self._slot_hours = slot_hours
        self._kept = math.exp(-slot_hours / memory_hours)
        self._total = self._hours = 0.0

    @property
    def has_values(self) -> bool:
        return self._hours > 0

    def add(self, value: float) -> None:
        self._total = self._total * self._kept + value * self._slot_hours
        self._hours = self._hours * self._kept + self._slot_hours

    def mean(self, guess: float = 0.0, guess_hours: float = 0.0) -> float:
        hours = self._hours + guess_hours
        return (self._total + guess * guess_hours) / hours if hours else guess

    def snapshot(self) -> list[float]:
        return [self._total, self._hours]

    def restore(self, snapshot: list[float]) -> None:
        self._total, self._hours = snapshot


class DailyProfile:
    """The recent mean at each time of day."""

    def __init__(self, horizon: Horizon) -> None:
        self._slot_days = horizon.step_hours / horizon.stride / 24
        self._parts = min(_PROFILE_PARTS, horizon.steps(24))
        self._kept = math.exp(-self._slot_days * self._parts / PROFILE_MEMORY_DAYS)
        self._means, self._weights = [0.0] * self._parts, [0.0] * self._parts

    def add(self, slot: int, value: float, unseen: float = 0.0) -> tuple[float, float]:
        """Returns the mean at this time of day before, or else `unseen`, and after."""
        part = math.floor((slot + 0.5) * self._slot_days * self._parts) % self._parts
        before, weight = self._means[part], self._weights[part]
        self._weights[part] = now = weight * self._kept + 1
        self._means[part] = after = before + (value - before) / now
        return before if weight else unseen, after

    def over(self, slots: Any, unseen: float) -> Array:
        parts = np.floor((slots + 0.5) * self._slot_days * self._parts).astype(int) % self._parts
        means = np.array(self._means)
        return (means if all(self._weights) else np.where(self._weights, means, unseen))[parts]

    @property
    def is_zero(self) -> bool:
        return not any(self._means)

    def snapshot(self) -> Any:
        return [self._means.copy(), self._weights.copy()]

    def restore(self, snapshot: Any) -> None:
        parts = np.arange(self._parts) * len(snapshot[0]) // self._parts  # of any release
        self._means, self._weights = np.array(snapshot)[:, parts].tolist()

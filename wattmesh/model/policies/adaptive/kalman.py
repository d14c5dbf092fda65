"""A Kalman filter that splits a series into deviations that fade and a shape that repeats daily.

Its gains do not depend on the data, so they are worked out once for a length of step.
"""

import math
from functools import lru_cache
from itertools import chain, repeat

import numpy as np
from numpy.typing import NDArray

from wattmesh.model.policies.adaptive.horizon import Array, Horizon

# Each deviation's variance, and the hours in which it fades: noise, weather, the price level.
DEVIATIONS = ((0.25, 0.2), (0.35, 6.0), (0.45, 108.0))
HARMONICS = 8
DAILY_VARIANCE = 0.7  # of the first harmonic
HARMONIC_FALL = 2.25  # the variance of harmonic k falls as k to this power
SHAPE_MEMORY_HOURS = 600.0
SURPRISE_LIMIT = 3.0  # standard deviations
SETTLING_HOURS = 7 * 24.0  # by then the gains have all but stopped changing
SOON_HOURS = 0.75
SAMPLE_HOURS = 0.5  # how often its errors over a past series are sampled


class KalmanFilter:
    """`age` is the number of values that the filter has taken in before the present one."""

    def __init__(self, horizon: Horizon, daily_share: float) -> None:
        self._advance, variances, self._sum = _parts(horizon.step_hours, daily_share)
        # Row s gives the expected value in stage s from a state.
        self.ahead = np.array(
            [self._sum @ np.linalg.matrix_power(self._advance, lead) for lead in horizon.leads]
        )
        self.soon = self.ahead[np.searchsorted(horizon.leads, horizon.steps(SOON_HOURS))]
        self._gains, self._spreads = self._settle(variances, horizon.steps(SETTLING_HOURS))
        self._limits: list[float] = (SURPRISE_LIMIT * self._spreads[:, 0]).tolist()
        self.stride = horizon.steps(SAMPLE_HOURS)
        self._leaps = self._work_out_leaps()

    def blank_state(self) -> Array:
        return np.zeros(len(self._sum))

    def updated(self, state: Array, value: float, age: int) -> Array:
        """The state one step later. A value that is not a number is one that was missed."""
        state = self._advance.dot(state)
        if math.isnan(value):
            return state
        settled = min(age, len(self._gains) - 1)
        surprise, limit = value - float(self._sum.dot(state)), self._limits[settled]
        believed = max(-limit, min(surprise, limit))
        state += self._gains[settled] * believed
        if believed != surprise:
            state[0] += surprise - believed  # a spike is noise until it lasts
        return state

    def states(self, values: Array) -> tuple[Array, Array]:
        """The states at ages 0, `stride`, 2·`stride` and so on, and that after the last value."""
        size, stride, count = len(self._sum), self.stride, (len(values) - 1) // self.stride
        rows = np.zeros((count + 1, size + stride))  # each a state, and the values that follow it
        rows[0, :size] = self.updated(self.blank_state(), values.item(0), 0)
        rows[:-1, size:] = values[1 : 1 + count * stride].reshape(count, stride)
        leaps, states = chain(self._leaps, repeat(self._leaps[-1])), rows[:, :size]
        for index, row, leap in zip(range(count), rows, leaps, strict=False):
            found = leap.dot(row)
            if max(map(abs, found[size:].tolist())) <= 1:
                states[index + 1] = found[:size]
            else:  # a spike, or a value that was missed
                states[index + 1] = self._after(states[index], row[size:], index * stride + 1)
        age = count * stride + 1
        return states, self._after(states[-1].copy(), values[age:], age)

    def spread(self, age: int) -> Array:
        """The standard deviation that the filter expects of its error in each stage."""
        return self._spreads[min(age, len(self._spreads) - 1)]

    def spreads(self, ages: NDArray[np.int64]) -> Array:
        return self._spreads.take(ages, axis=0, mode="clip")

    def _after(self, state: Array, values: Array, first_age: int) -> Array:
        for age, value in enumerate(values.tolist(), first_age):
            state = self.updated(state, value, age)
        return state

    def _work_out_leaps(self) -> Array:
        """Without spikes the filter is linear, so one matrix takes it over a stride. From a state
        and the next values, it gives the state after them and each surprise over its limit."""
        size, stride = len(self._sum), self.stride
        firsts = np.arange(1, len(self._gains) + stride, stride)
        state, surprises = np.tile(np.eye(size, size + stride), (len(firsts), 1, 1)), []
        for step in range(stride):
            state = self._advance @ state
            surprise = np.eye(size + stride)[size + step] - self._sum @ state
            gains = self._gains.take(firsts + step, axis=0, mode="clip")
            state += gains[:, :, None] * surprise[:, None, :]
            surprises.append(surprise / (SURPRISE_LIMIT * self.spreads(firsts + step)[:, :1]))
        return np.concatenate([state, np.stack(surprises, axis=1)], axis=1)

    def _settle(self, variances: Array, steps: int) -> tuple[Array, Array]:
        advance, ahead, prior = self._advance, self.ahead, np.diag(variances)
        renewal = prior - advance @ prior @ advance.T
        unforeseeable = self._sum @ variances - ahead**2 @ variances
        gains, errors = np.empty((steps, len(variances))), np.empty((steps, len(ahead)))
        covariance = prior
        for age in range(steps):
            shared = covariance.dot(self._sum)
            gains[age] = shared / shared.dot(self._sum)
            covariance = covariance - gains[age][:, None] * shared
            errors[age] = (ahead.dot(covariance) * ahead).sum(axis=1)
            covariance = advance.dot(covariance).dot(advance.T) + renewal
        return gains, np.sqrt(errors + unforeseeable)


def _parts(step_hours: float, daily_share: float) -> tuple[Array, Array, Array]:
    """The matrix that advances the state a step, its variances, and the row that sums it."""
    size = len(DEVIATIONS) + 2 * HARMONICS
    advance, variances, summed = np.zeros((size, size)), np.zeros(size), np.zeros(size)
    for at, (variance, hours) in enumerate(DEVIATIONS):
        advance[at, at], variances[at], summed[at] = math.exp(-step_hours / hours), variance, 1
    kept = math.exp(-step_hours / SHAPE_MEMORY_HOURS)
    for harmonic, at in enumerate(range(len(DEVIATIONS), size, 2), start=1):
        angle = 2 * math.pi * harmonic * step_hours / 24
        cos, sin = kept * math.cos(angle), kept * math.sin(angle)
        advance[at : at + 2, at : at + 2] = [[cos, sin], [-sin, cos]]
        variances[at : at + 2], summed[at] = (
            daily_share * DAILY_VARIANCE / harmonic**HARMONIC_FALL,
            1,
        )
    return advance, variances, summed


@lru_cache(maxsize=8)
def filter_for(horizon: Horizon, daily_share: float = 1.0) -> KalmanFilter:
    """`daily_share` is how much of a price's usual daily shape is left in the series."""
    return KalmanFilter(horizon, daily_share)

"""A Kalman filter that splits a series into deviations that fade and a shape that repeats daily.

Its gains do not depend on the data, so they are worked out once for a length of step.
"""

import math
from functools import lru_cache

import numpy as np

from wattmesh.model.policies.adaptive.horizon import Array, Horizon

# Each deviation's variance, and the hours in which it fades: noise, weather, the price level.
DEVIATIONS = ((0.25, 0.2), (0.35, 6.0), (0.45, 108.0))
HARMONICS = 8
DAILY_VARIANCE = 0.7  # of the first harmonic
HARMONIC_FALL = 2.25  # the variance of harmonic k falls as k to this power
SHAPE_MEMORY_HOURS = 600.0
SURPRISE_LIMIT = 3.0  # standard deviations
SETTLING_HOURS = 7 * 24.0  # by then the gains have all but stopped changing


class KalmanFilter:
    """`age` is the number of values that the filter has taken in before the present one."""

    def __init__(self, horizon: Horizon, daily_share: float) -> None:
        self._advance, variances, self._sum = _parts(horizon.step_hours, daily_share)
        # Row s gives the expected value in stage s from a state.
        self.ahead = np.array(
            [self._sum @ np.linalg.matrix_power(self._advance, lead) for lead in horizon.leads]
        )
        self._gains, self._spreads = self._settle(variances, horizon.steps(SETTLING_HOURS))
        self._limits: list[float] = (SURPRISE_LIMIT * self._spreads[:, 0]).tolist()

    def blank_state(self) -> Array:
        return np.zeros(len(self._sum))

    def updated(self, state: Array, value: float, age: int) -> Array:
        """The state one step later. A value that is not a number is one that was missed."""
        state = self._advance.dot(state)
        if math.isnan(value):
            return state
        settled = min(age, len(self._gains) - 1)
        surprise, limit = value - self._sum.dot(state), self._limits[settled]
        believed = max(-limit, min(surprise, limit))
        state += self._gains[settled] * believed
        state[0] += surprise - believed  # a spike is noise until it lasts
        return state

    def states(self, values: Array) -> Array:
        """The state after each value of a series."""
        states, state = np.empty((len(values), len(self._sum))), self.blank_state()
        for age, value in enumerate(values.tolist()):
            states[age] = state = self.updated(state, value, age)
        return states

    def spread(self, age: int) -> Array:
        """The standard deviation that the filter expects of its error in each stage."""
        return self._spreads[min(age, len(self._spreads) - 1)]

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

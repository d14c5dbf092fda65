"""Stochastic dynamic programming, on the slope of a store's future cost.

A store is a queue or a battery. Let v(x) be what one more MWh at level x will cost from the
next stage on. In this stage the level rises at full rate while v is below one price, and falls
at full rate while v is above another, so the slope before the stage is

    v(x) + [min(v(x + rise), p_rise) - min(v(x), p_rise)]
         + [max(v(x - fall), p_fall) - max(v(x), p_fall)]

Averaging that over the chances of each price, from the last stage back, gives the curve.
"""

from functools import lru_cache

import numpy as np

from wattmesh.model.policies.adaptive.horizon import CHANCES, Array, Horizon

LEVELS = 16
_CLOSING_STAGES = 4  # what is left after the horizon is valued at the mean price of these
# Each rank has a row for each term of the formula. The third is negated, so that one `minimum`
# serves both brackets and leaves the first term as it is.
_SIGNS = np.array([[1.0], [1.0], [-1.0]])
_UNIT_SLOPES = np.tile(_SIGNS, (len(CHANCES), LEVELS))
_CEILINGS = np.tile([[np.inf], [0.0], [0.0]], (len(CHANCES), LEVELS))


def queue_prices(
    horizon: Horizon, prices: Array, fills_per_hour: float, drains_per_hour: float, overflow: float
) -> Array:
    """The cost of one more waiting MWh at each level, if running it costs `prices`.

    The rates are shares of the whole queue: with nothing run, and with all run that can be.
    Work that meets a full queue is run at once, or turned away at the cost `overflow`.
    """
    moves, spilled = _moves(horizon, _rounded(fills_per_hour), _rounded(drains_per_hour))
    turned_away = np.minimum(overflow - prices, 0.0)[:, :, None] * spilled[:, None, :]
    closing = min(closing_price(prices), overflow)
    return _recursion(horizon, prices, prices, moves, closing, turned_away)


def battery_prices(
    horizon: Horizon,
    costs: Array,
    earnings: Array,
    closing: float,
    charges_per_hour: float,
    discharges_per_hour: float,
) -> Array:
    """Minus the worth of one more stored MWh at each level.

    `costs` are of storing one, `earnings` of releasing one, and `closing` is for one left over.
    """
    moves, _ = _moves(horizon, _rounded(charges_per_hour), _rounded(discharges_per_hour))
    # At a deeply negative price both would pay at once, which a battery may not do.
    return _recursion(horizon, -costs, -np.minimum(earnings, costs), moves, -closing, 0.0)


def closing_price(prices: Array) -> float:
    last = prices[-_CLOSING_STAGES:]
    return float(last.dot(CHANCES).sum()) / len(last)


def _recursion(
    horizon: Horizon,
    rise_prices: Array,
    fall_prices: Array,
    moves: Array,
    closing: float,
    extra: Array | float,
) -> Array:
    # This loop is most of the policy's time, so it makes four calls on arrays of equal shape.
    thresholds = np.empty((len(moves), len(CHANCES), len(_SIGNS), LEVELS))
    thresholds[:, :, 0] = -extra
    thresholds[:, :, 1], thresholds[:, :, 2] = rise_prices[:, :, None], -fall_prices[:, :, None]
    stages = zip(thresholds.reshape(len(moves), -1, LEVELS), moves, _mixes(horizon), strict=True)
    terms = np.empty_like(_CEILINGS)
    terms_by_rank = terms.reshape(len(CHANCES), -1)
    slopes = closing * _UNIT_SLOPES
    for threshold, move, mix in reversed(list(stages)):
        np.subtract(slopes, threshold, terms)
        np.minimum(terms, _CEILINGS, out=terms)
        slopes = mix.dot(terms_by_rank.dot(move))
    # Single precision hides the last digits, in which one processor differs from another.
    curve = slopes[0].astype(np.float32).astype(np.float64)
    curve.sort()
    return curve


@lru_cache(maxsize=8)
def _mixes(horizon: Horizon) -> tuple[Array, ...]:
    """The horizon's transitions, each giving a rank's three rows at once."""
    return tuple(np.kron(step, _SIGNS).astype(np.float64) for step in horizon.transitions)


def _rounded(rate: float) -> float:
    """Learned rates drift; two digits let one table of moves serve for many slots."""
    return float(f"{rate:.1e}")


@lru_cache(maxsize=128)
def _moves(horizon: Horizon, rises_per_hour: float, falls_per_hour: float) -> tuple[Array, Array]:
    """By stage: the matrix that sums the three terms of the formula, and the share of each
    level that a rise would carry over the top. Beyond either end there is nothing to gain."""
    levels = np.arange(LEVELS)
    distances = levels[:, None] - levels

    def shifted(rate: float) -> Array:
        shifts = rate * LEVELS * horizon.hours[:, None, None]
        return np.maximum(1 - np.abs(distances - shifts), 0.0)

    risen, fallen, unmoved = shifted(rises_per_hour), shifted(-falls_per_hour), np.eye(LEVELS)
    terms = np.broadcast_to(unmoved, risen.shape), risen - unmoved, unmoved - fallen
    return np.concatenate(terms, axis=1), 1 - risen.sum(axis=1)

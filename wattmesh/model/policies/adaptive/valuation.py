"""Stochastic dynamic programming, on the slope of a store's future cost.

A store is a queue or a battery. Let v(x) be what one more MWh at level x will cost from the
next stage on. In this stage the level rises at full rate while v is below one price, and falls
at full rate while v is above another, so the slope before the stage is

    v(x) + [min(v(x + rise), p_rise) - min(v(x), p_rise)]
         + [max(v(x - fall), p_fall) - max(v(x), p_fall)]

Averaging that over the chances of each price, from the last stage back, gives the curve.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from wattmesh.model.policies.adaptive.horizon import CHANCES, Array, Horizon

LEVELS = 16
_CLOSING_STAGES = 4  # what is left after the horizon is valued at the mean price of these
_TERMS = 3 * LEVELS
_ROWS = np.array([0, 1, 2] * LEVELS + [3])


def queue_prices(
    horizon: Horizon, prices: Array, fills_per_hour: float, drains_per_hour: float, overflow: float
) -> Array:
    """The cost of one more waiting MWh at each level, if running it costs `prices`.

    The rates are shares of the whole queue: with nothing run, and with all run that can be.
    Work that meets a full queue is run at once, or turned away at the cost `overflow`.
    """
    moves = _moves(horizon, _rounded(fills_per_hour), _rounded(drains_per_hour))
    turned_away = np.minimum(overflow - prices, 0.0)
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
    moves = _moves(horizon, _rounded(charges_per_hour), _rounded(discharges_per_hour))
    # At a deeply negative price both would pay at once, which a battery may not do.
    return _recursion(horizon, -costs, -np.minimum(earnings, costs), moves, -closing, 0.0)


def closing_price(prices: Array) -> float:
    last = prices[-_CLOSING_STAGES:]
    return sum(last.dot(CHANCES).tolist()) / len(last)


def _recursion(
    horizon: Horizon,
    rise_prices: Array,
    fall_prices: Array,
    moves: Sequence[Array],
    closing: float,
    spill_prices: Array | float,
) -> Array:
    """This loop is most of the policy's time, so it makes only three calls.

    A stage's table has a column for each rank. Its rows are v, min(v, p_rise) and min(v, p_fall) at
    each level, and last the price of what spills over the top. Since
    max(v, p) = v + p - min(v, p), the formula is linear in those.
    """
    limits = np.empty((len(moves), 4, len(CHANCES)))
    limits[:, 0], limits[:, 1], limits[:, 2] = np.inf, rise_prices, fall_prices
    limits[:, 3] = rise_prices + spill_prices
    tables = limits[::-1].take(_ROWS, axis=1)
    terms = tables[:, :_TERMS].reshape(len(moves), LEVELS, -1)  # a view, with a row for each level
    slopes, minimum = np.full(terms.shape[1:], closing), np.minimum
    for table, own, move, mix in zip(tables, terms, moves, _mixes(horizon), strict=True):
        minimum(slopes, own, out=own)
        slopes = move.dot(table).dot(mix)
    # Single precision hides the last digits, in which one processor differs from another.
    curve = slopes[:, 0].astype(np.float32).astype(np.float64)
    curve.sort()
    return curve


@lru_cache(maxsize=8)
def _mixes(horizon: Horizon) -> list[Array]:
    """The horizon's transitions, the last first. Each gives a level's three rows at once."""
    return [np.tile(step.T, 3).copy("C") for step in reversed(horizon.transitions)]


def _rounded(rate: float) -> float:
    """Learned rates drift; two digits let one table of moves serve for many slots."""
    return float(f"{rate:.1e}")


@lru_cache(maxsize=256)
def _moves(horizon: Horizon, rises_per_hour: float, falls_per_hour: float) -> list[Array]:
    """By stage, the last first: the matrix that gives v before it from its table.

    Beyond either end there is nothing to gain, but what a rise carries over the top is spilled.
    """
    lengths, stages = np.unique(horizon.hours, return_inverse=True)
    levels, unmoved = np.arange(LEVELS), np.eye(LEVELS)

    def shifted(rate: float) -> Array:
        shifts = rate * LEVELS * lengths[:, None, None]
        return np.maximum(1 - np.abs(levels - levels[:, None] - shifts), 0.0)

    rise, fall = shifted(rises_per_hour) - unmoved, shifted(-falls_per_hour) - unmoved
    spilled = -rise.sum(axis=2)
    of_terms = np.stack([unmoved + fall, rise, -fall], axis=3).reshape(-1, LEVELS, _TERMS)
    of_prices = spilled[:, :, None]
    by_length = list(np.concatenate([of_terms, of_prices], axis=2))
    return [by_length[length] for length in stages[::-1]]

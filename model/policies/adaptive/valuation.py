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

from .horizon import CHANCES, Array, Horizon

LEVELS = 16
_CLOSING_STAGES = 4  # what is left after the horizon is valued at the mean price of these
# Keeps the gains from rising in one half of a row, and those from falling in the other.
_AT_MOST = np.tile([[0.0], [np.inf]], (len(CHANCES), 1, LEVELS))
_AT_LEAST = np.tile([[-np.inf], [0.0]], (len(CHANCES), 1, LEVELS))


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
    return _recursion(horizon, -costs, -np.minimum(earnings, costs), moves, -closing, None)


def closing_price(prices: Array) -> float:
    last = prices[-_CLOSING_STAGES:]
    return float(last.dot(CHANCES).sum()) / len(last)


def _recursion(
    horizon: Horizon,
    rise_prices: Array,
    fall_prices: Array,
    moves: Array,
    closing: float,
    extra: Array | None,
) -> Array:
    # This loop is most of the policy's time, so it keeps to few calls on whole arrays.
    thresholds = np.empty((len(moves), len(CHANCES), 2, LEVELS))
    thresholds[:, :, 0], thresholds[:, :, 1] = rise_prices[:, :, None], fall_prices[:, :, None]
    gains = np.empty(thresholds.shape[1:])
    gain_rows = gains.reshape(len(CHANCES), -1)
    slopes = np.full((len(CHANCES), LEVELS), closing)
    for stage in reversed(range(len(moves))):
        np.subtract(slopes[:, None], thresholds[stage], out=gains)
        np.minimum(gains, _AT_MOST, out=gains)
        np.maximum(gains, _AT_LEAST, out=gains)
        slopes += gain_rows.dot(moves[stage])
        if extra is not None:
            slopes += extra[stage]
        slopes = horizon.transitions[stage].dot(slopes)
    # Single precision hides the last digits, in which one processor differs from another.
    return np.sort(slopes[0].astype(np.float32).astype(np.float64))


def _rounded(rate: float) -> float:
    """Learned rates drift; two digits let one table of moves serve for many slots."""
    return float(f"{rate:.1e}")


@lru_cache(maxsize=64)
def _moves(horizon: Horizon, rises_per_hour: float, falls_per_hour: float) -> tuple[Array, Array]:
    """By stage: the matrix that takes gains to the two brackets above, and the share of each
    level that a rise would carry over the top. Beyond either end there is nothing to gain."""
    levels = np.arange(LEVELS)
    distances = levels[:, None] - levels

    def shifted(rate: float) -> Array:
        shifts = rate * LEVELS * horizon.hours[:, None, None]
        return np.maximum(1 - np.abs(distances - shifts), 0.0)

    risen, fallen, unmoved = shifted(rises_per_hour), shifted(-falls_per_hour), np.eye(LEVELS)
    return np.concatenate([risen - unmoved, fallen - unmoved], axis=1), 1 - risen.sum(axis=1)

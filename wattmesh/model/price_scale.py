"""What counts as an ordinary price at a site, whatever odd prices it has seen.

Decisions and bills always use the true price. These rules keep a spike, a glitch in a feed or
weeks of free energy from upsetting the slots that follow.
"""

from collections.abc import Iterable

HIGHEST_MARKET_PRICE = 25_000.0  # above any market's cap, in dollars or euros
GLITCH = 1_000.0  # usual prices; this covers currencies with smaller units
SPIKE = 10.0  # usual prices: the most that one slot counts for in the mean
CEILING = 4.0  # present prices: the most that the scale may be
LEAST_SCALE = 1e-6


def glitch_limit(usual_price: float) -> float:
    """A price of either sign beyond this is not learned from."""
    return max(GLITCH * abs(usual_price), HIGHEST_MARKET_PRICE)


def next_mean(mean: float, size: float, memory_slots: int) -> float:
    """A running mean of the size of prices. A price of nothing says nothing about their size."""
    if size < LEAST_SCALE or mean < LEAST_SCALE:
        return max(mean, size)
    return mean + (min(size, SPIKE * mean) - mean) / memory_slots


def bounded_scale(mean: float, size: float, fixed_costs: Iterable[float]) -> float:
    """The price to which ADMM's tolerances and penalties are scaled in a slot of this `size`.

    Too small a scale costs iterations, but too large a one freezes the flows.
    """
    floor = min((cost for cost in fixed_costs if cost > 0), default=min(mean / 100, 1.0) or 1.0)
    return max(min(mean, CEILING * size), floor, LEAST_SCALE)

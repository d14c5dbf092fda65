"""Changes that a site makes to its policy's curves, for a deadline or a peak charge."""

import math
from bisect import bisect_left

from wattmesh.model.curves import PriceCurve


def floored_above(curve: PriceCurve, level_mwh: float, price: float) -> PriceCurve:
    """With no price under `price` above a level."""
    split = curve.raised_above(level_mwh, 0.0)
    steps = zip((-math.inf, *split.breaks_mwh), split.prices, strict=True)
    prices = (max(own, price) if start >= level_mwh else own for start, own in steps)
    return PriceCurve(tuple(prices), split.breaks_mwh)


def capped_below(curve: PriceCurve, level_mwh: float, price: float) -> PriceCurve:
    """With no price over `price` below a level."""
    split = curve.raised_above(level_mwh, 0.0)
    steps = zip((*split.breaks_mwh, math.inf), split.prices, strict=True)
    prices = (min(own, price) if end <= level_mwh else own for end, own in steps)
    return PriceCurve(tuple(prices), split.breaks_mwh)


def lowered_below(curve: PriceCurve, level_mwh: float, by: float) -> PriceCurve:
    raised = curve.raised_above(level_mwh, by)
    return PriceCurve(tuple(price - by for price in raised.prices), raised.breaks_mwh)


def with_foot(curve: PriceCurve, other: PriceCurve, price: float) -> PriceCurve:
    """No higher than `other` at the levels where that is under `price`."""
    steps = bisect_left(other.prices, price)
    if steps == len(other.prices):
        return other
    return (
        capped_below(curve, other.breaks_mwh[steps - 1], other.prices[steps - 1])
        if steps
        else curve
    )


def held_within(curve: PriceCurve, lowest: float, highest: float) -> PriceCurve:
    return PriceCurve(tuple(min(max(p, lowest), highest) for p in curve.prices), curve.breaks_mwh)

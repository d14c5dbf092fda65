"""The bridge as one more supplier to a balance, at the prices that the other balance sets."""

from itertools import pairwise

from wattmesh.model.solvers.supply import Change, SupplyCurve, spread


def bridge_supply(
    cost: SupplyCurve, draw: float, other: SupplyCurve, other_demand: float, other_draw: float
) -> tuple[float, list[Change]]:
    """The least that it supplies, and what follows. A unit of it takes `draw` from the balance,
    and `other_draw` from the other."""
    points = [
        ((quantity - other_demand) / other_draw, other_draw * price)
        for quantity, price in zip(other.quantities, other.prices, strict=True)
    ]
    if other_draw < 0:
        points.reverse()
    low, high = max(points[0][0], cost.quantities[0]), min(points[-1][0], cost.quantities[-1])
    if high <= low:
        return -draw * min(low, cost.quantities[-1]), []
    changes: list[Change] = []
    for least, most, own in zip(cost.quantities, cost.quantities[1:], cost.prices, strict=False):
        for (start, price), (end, end_price) in pairwise(points):
            first, last = least if least > start else start, most if most < end else end
            if last > first:
                rise, size = (end_price - price) / (end - start), abs(draw) * (last - first)
                one = -(own + price + rise * (first - start)) / draw
                two = -(own + price + rise * (last - start)) / draw
                changes += spread(size, one, two) if one < two else spread(size, two, one)
    return -draw * (high if draw > 0 else low), changes

"""How much a balance is supplied at each price, and the price of each quantity."""

import math
from bisect import bisect_right

# What happens at a price: (price, supply that arrives at once, change of slope, change in the
# number of ramps). A variable's step arrives at once. A flow under a quadratic penalty is a ramp,
# whose supply grows evenly between two prices.
Change = tuple[float, float, float, int]


def spread(size: float, cheapest: float, dearest: float) -> tuple[Change, ...]:
    """Supply that arrives evenly between two prices."""
    if cheapest == dearest:
        return ((cheapest, size, 0.0, 0),)
    slope = size / (dearest - cheapest)
    return (cheapest, 0.0, slope, 1), (dearest, 0.0, -slope, -1)


class SupplyCurve:
    """A rising polyline of price against quantity."""

    __slots__ = ("prices", "quantities", "span")

    def __init__(self, least: float, changes: list[Change]) -> None:
        """`changes` are in order."""
        quantity, slope, active = least, 0.0, 0
        last = changes[0][0] if changes else 0.0
        self.quantities = quantities = [quantity]
        self.prices = prices = [last]
        for price, size, turn, opened in changes:
            if price > last:
                quantity += slope * (price - last)
                quantities.append(quantity)
                prices.append(price)
                last = price
            if opened:
                active += opened
                # Rounding must not leave a slope behind: the next price may be far away.
                slope = slope + turn if active else 0.0
            else:
                quantity += size
                quantities.append(quantity)
                prices.append(price)
        self.span = quantity - least

    def line_at(self, quantity: float) -> tuple[float, float]:
        """The price of a quantity, and how fast it rises there."""
        quantities, prices = self.quantities, self.prices
        right = bisect_right(quantities, quantity)
        if right == 0:
            return prices[0], 0.0
        if right == len(quantities):
            return prices[-1], 0.0
        price, start = prices[right - 1], quantities[right - 1]
        slope = (prices[right] - price) / (quantities[right] - start)
        return price + slope * (quantity - start), slope

    def changes_above(self, quantity: float) -> list[Change]:
        """What is left of this curve if it starts at that quantity."""
        found: list[Change] = []
        price = self.line_at(quantity)[0]
        for end, end_price in zip(self.quantities, self.prices, strict=True):
            if end >= quantity:
                found += spread(end - quantity, min(price, end_price), end_price)
                quantity, price = end, end_price
        return found

    def price_range(self, quantity: float, slack: float) -> tuple[float, float]:
        """The prices at which a quantity is supplied, give or take `slack`. They may be endless."""
        quantities, least, most = self.quantities, quantity - slack, quantity + slack
        return (
            -math.inf if least <= quantities[0] else self.line_at(least)[0],
            math.inf if most >= quantities[-1] else self.line_at(most)[0],
        )

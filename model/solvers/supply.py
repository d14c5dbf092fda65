"""How much a balance is supplied at each price, and the price of each quantity."""

from bisect import bisect_left, bisect_right
from typing import NamedTuple


class Step(NamedTuple):
    """Supply that arrives all at once when the price reaches `price`."""

    price: float
    rank: int  # orders equal prices, so that an indifferent site does nothing
    size: float
    owner: int


class Ramp(NamedTuple):
    """Supply that grows evenly between two prices, as a flow under a quadratic penalty does."""

    start_price: float
    end_price: float
    slope: float


class SupplyCurve:
    """A rising polyline of price against quantity."""

    __slots__ = ("prices", "quantities")

    def __init__(self, least: float, steps: list[Step], ramps: list[Ramp]) -> None:
        events = [(price, size, 0.0, 0) for price, _, size, _ in steps]
        for start, end, slope in ramps:
            events += ((start, 0.0, slope, 1), (end, 0.0, -slope, -1))
        events.sort()
        quantity, slope, active = least, 0.0, 0
        last = events[0][0] if events else 0.0
        self.quantities = quantities = [quantity]
        self.prices = prices = [last]
        for price, size, turn, opened in events:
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

    def line_at(self, quantity: float) -> tuple[float, float]:
        """The price of a quantity, and how fast it rises there."""
        quantities, prices = self.quantities, self.prices
        right = bisect_right(quantities, quantity)
        if right == 0:
            return prices[0], 0.0
        if right == len(quantities):
            return prices[-1], 0.0
        left = right - 1
        slope = (prices[right] - prices[left]) / (quantities[right] - quantities[left])
        return prices[left] + slope * (quantity - quantities[left]), slope

    def price_range(self, quantity: float, slack: float) -> tuple[float, float]:
        """The prices at which a quantity is supplied, give or take `slack`. They may be endless."""
        low = self.line_at(quantity - slack)[0]
        high = self.line_at(quantity + slack)[0]
        if bisect_left(self.quantities, quantity - slack) == 0:
            low = float("-inf")
        if bisect_right(self.quantities, quantity + slack) == len(self.quantities):
            high = float("inf")
        return low, high

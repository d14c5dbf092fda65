"""How much a balance is supplied at each price, and the price of each quantity."""

from bisect import bisect_left, bisect_right

# What happens at a price: (price, supply that arrives at once, change of slope, change in the
# number of ramps). A variable's step arrives at once. A flow under a quadratic penalty is a ramp,
# whose supply grows evenly between two prices.
Change = tuple[float, float, float, int]


class SupplyCurve:
    """A rising polyline of price against quantity."""

    __slots__ = ("prices", "quantities")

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

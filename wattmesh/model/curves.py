"""Price curves: all that a policy tells the slot problem."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

Segment = tuple[float, float]  # width in MWh, price per MWh


@dataclass(frozen=True, slots=True)
class PriceCurve:
    """What one more MWh in a queue or battery will cost later, as a rising staircase.

    `prices[k]` holds between `breaks_mwh[k - 1]` and `breaks_mwh[k]`; the first and the last
    price go on for ever. Stored energy saves money later, so a battery's prices are negative.
    """

    prices: tuple[float, ...]
    breaks_mwh: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        # A policy may give NumPy's arrays and numbers, which cannot be stored or sent.
        prices, breaks = list(map(float, self.prices)), list(map(float, self.breaks_mwh))
        if len(prices) != len(breaks) + 1:
            raise ValueError("a price curve needs one more price than breaks")
        for what, values in (("prices", prices), ("breaks", breaks)):
            if not math.isfinite(sum(values)):
                raise ValueError(f"a price curve's {what} must be finite, not {tuple(values)}")
            if sorted(values) != values:
                raise ValueError(f"a price curve's {what} must not fall, as in {tuple(values)}")
        object.__setattr__(self, "prices", tuple(prices))
        object.__setattr__(self, "breaks_mwh", tuple(breaks))

    @classmethod
    def flat(cls, price: float) -> "PriceCurve":
        return cls((price,))

    @classmethod
    def steps(cls, low_mwh: float, high_mwh: float, prices: Sequence[float]) -> "PriceCurve":
        """Equal steps from `low_mwh` to `high_mwh`, one for each price."""
        return cls(tuple(prices), _even_breaks(low_mwh, high_mwh, len(prices)))

    def price_at(self, level_mwh: float) -> float:
        return self.prices[bisect_right(self.breaks_mwh, level_mwh)]

    def raised_above(self, level_mwh: float, extra: float) -> "PriceCurve":
        """This curve with `extra` added to its price above a level."""
        step = bisect_right(self.breaks_mwh, level_mwh)
        return PriceCurve(
            (*self.prices[: step + 1], *(price + extra for price in self.prices[step:])),
            (*self.breaks_mwh[:step], level_mwh, *self.breaks_mwh[step:]),
        )

    def segments(self, low_mwh: float, high_mwh: float) -> list[Segment]:
        """The steps between two levels, which are all that one slot can reach."""
        breaks, prices, step = self.breaks_mwh, self.prices, bisect_right(self.breaks_mwh, low_mwh)
        found: list[Segment] = []
        while low_mwh < high_mwh:
            end = breaks[step] if step < len(breaks) and breaks[step] < high_mwh else high_mwh
            if found and found[-1][1] == prices[step]:
                found[-1] = (found[-1][0] + end - low_mwh, prices[step])
            elif end > low_mwh:
                found.append((end - low_mwh, prices[step]))
            low_mwh, step = end, step + 1
        return found


@lru_cache(maxsize=256)  # a store has the same in most slots
def _even_breaks(low_mwh: float, high_mwh: float, steps: int) -> tuple[float, ...]:
    width = (high_mwh - low_mwh) / steps
    return tuple(low_mwh + width * step for step in range(1, steps))

"""Dynamic programming for a store whose prices are certain. It needs no grid of levels.

The cost of a level is convex and piecewise linear, so its slope is a list of (price, width) in
rising order. A stage offers ways to lower the level, each with a price and a width, counted from
where the level rises most. The slope before the stage is the two lists merged, cut to the store.
"""

from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

from wattmesh.model.curves import PriceCurve

Step = tuple[float, float]  # price per MWh, width in MWh
Slope = list[Step]


class Stage(NamedTuple):
    rise_mwh: float  # the most that the level can rise
    steps: Sequence[Step]  # the ways down from there
    floor: Step = (0.0, 0.0)  # what each MWh is worth at least, up to a level at the stage's end
    rises: int = 0  # how many of the steps only undo the rise

    def tolled(self, toll: float) -> "Stage":
        """With a further price on each MWh by which the level falls."""
        falls = [(price + toll, width_mwh) for price, width_mwh in self.steps[self.rises :]]
        return Stage(self.rise_mwh, [*self.steps[: self.rises], *falls], self.floor, self.rises)


def slope_before(stages: Iterable[Stage], slope: Slope) -> Slope:
    """`stages` come last first, and `slope` holds after them."""
    size_mwh = sum([width_mwh for _, width_mwh in slope])
    for stage in stages:
        slope = _cut(
            sorted([*_floored(slope, stage.floor), *stage.steps]), stage.rise_mwh, size_mwh
        )
    return slope


def best_falls_mwh(stages: Sequence[Stage], slope: Slope, level_mwh: float) -> list[float]:
    """How far the level falls in each stage, first to last. It counts from the store's bottom."""
    slopes = accumulate(stages, lambda after, stage: slope_before([stage], after), initial=slope)
    falls = []
    for stage, after in reversed(list(zip(stages, slopes, strict=False))):
        kept = [(price, width_mwh, True) for price, width_mwh in _floored(after, stage.floor)]
        left_mwh, next_mwh = level_mwh + stage.rise_mwh, 0.0
        for _, width_mwh, is_kept in sorted([*kept, *((*step, False) for step in stage.steps)]):
            next_mwh += min(width_mwh, left_mwh) if is_kept else 0.0
            if (left_mwh := left_mwh - width_mwh) <= 0:
                break
        falls.append(level_mwh - next_mwh)
        level_mwh = next_mwh
    return falls


def as_curve(slope: Slope, low_mwh: float) -> PriceCurve:
    # Slivers that only rounding leaves would give another processor's curve another shape.
    least_mwh = 1e-9 * sum([width_mwh for _, width_mwh in slope])
    slope = [step for step in slope if step[1] > least_mwh] or slope[:1]
    breaks = accumulate(width_mwh for _, width_mwh in slope[:-1])
    return PriceCurve(tuple(price for price, _ in slope), tuple(low_mwh + mwh for mwh in breaks))


def _floored(slope: Slope, floor: Step) -> Slope:
    worth, level_mwh = floor
    if level_mwh <= 0:
        return slope
    below = [(min(price, -worth), width_mwh) for price, width_mwh in _cut(slope, 0.0, level_mwh)]
    return below + _cut(slope, level_mwh, sum([width for _, width in slope]) - level_mwh)


def _cut(slope: Slope, skip_mwh: float, size_mwh: float) -> Slope:
    """The part that starts at `skip_mwh`. The last price goes on for ever."""
    part: Slope = []
    for price, width_mwh in slope:
        if width_mwh <= skip_mwh:
            skip_mwh -= width_mwh
        elif (width_mwh := width_mwh - skip_mwh) >= size_mwh:
            return [*part, (price, size_mwh)]
        else:
            part.append((price, width_mwh))
            size_mwh, skip_mwh = size_mwh - width_mwh, 0.0
    return [*part, (slope[-1][0], size_mwh)]

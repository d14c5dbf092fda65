"""What a site under a demand charge remembers: means over periods of about an hour."""

from collections.abc import Mapping

import numpy as np

from wattmesh.model.quantities import GENERATION, LOADS, BackEndObservation
from wattmesh.model.timeline import Timeline

WEEK_DAYS = 7
REMEMBERED = (*(series.name for series in (*LOADS, *GENERATION)), "buy_price")
Means = tuple[float, ...]  # oldest first; the last period may be the present one


def period_slots(timeline: Timeline) -> int:
    return max(1, round(1 / timeline.slot_hours))


def period_hours(timeline: Timeline) -> float:
    return period_slots(timeline) * timeline.slot_hours


def periods_a_day(timeline: Timeline) -> int:
    return max(1, round(24 / period_hours(timeline)))


def extended(means: Means, value: float, timeline: Timeline, slot: int, days: int = 1) -> Means:
    """The means, with a slot's value taken in."""
    earlier = slot % period_slots(timeline)
    if earlier == 0 or not means:
        return (*means[-days * periods_a_day(timeline) :], value)
    return (*means[:-1], means[-1] + (value - means[-1]) / (earlier + 1))


def finished(means: Means, timeline: Timeline, slot: int) -> Means:
    """Without the present period."""
    return means[:-1] if slot % period_slots(timeline) else means


def week_after(
    week: Mapping[str, Means], seen: BackEndObservation, timeline: Timeline, slot: int
) -> dict[str, Means]:
    """A series is left out while it has only been zero."""
    length = max(map(len, week.values()), default=0)
    return {
        name: extended(week.get(name, (0.0,) * length), value, timeline, slot, WEEK_DAYS)
        for name in REMEMBERED
        if (value := getattr(seen, name)) or name in week or name == "buy_price"
    }


def warm_week(history: Mapping[str, Means], timeline: Timeline) -> dict[str, Means]:
    """From the warm-up's values, by slot."""
    size, most = period_slots(timeline), WEEK_DAYS * periods_a_day(timeline)
    periods = min(len(history.get("buy_price", ())) // size, most)
    return {
        name: tuple(np.reshape(history[name][-periods * size :], (-1, size)).mean(axis=1).tolist())
        for name in (REMEMBERED if periods else ())
        if any(history[name]) or name == "buy_price"
    }

"""What a site under a peak charge remembers of its last day, and expects of the next."""

import math
from operator import add
from statistics import fmean
from typing import NamedTuple

from wattmesh.model.state import LoadHistory
from wattmesh.model.timeline import Timeline

FADE_HOURS = 3.0  # in which today's difference from yesterday is expected to pass
GUESS_HOURS = 8.0  # how long a load is expected to last while there is no yesterday


def period_slots(timeline: Timeline) -> int:
    return max(1, round(1 / timeline.slot_hours))


def period_hours(timeline: Timeline) -> float:
    return period_slots(timeline) * timeline.slot_hours


def periods_a_day(timeline: Timeline) -> int:
    return max(1, round(24 / period_hours(timeline)))


def extended(
    means: tuple[float, ...], value: float, timeline: Timeline, slot: int
) -> tuple[float, ...]:
    """The means, with a slot's value taken in."""
    earlier = slot % period_slots(timeline)
    if earlier == 0 or not means:
        return (*means[-periods_a_day(timeline) :], value)
    return (*means[:-1], means[-1] + (value - means[-1]) / (earlier + 1))


class Forecast(NamedTuple):
    """The load in each coming period, from the present one."""

    as_yesterday_mw: list[float]
    # With the work spread evenly. Yesterday's bursts of it followed prices, and need not return.
    levelled_mw: list[float]
    is_guess: bool  # there is no yesterday, so the present load is expected to last a while


def forecast(history: LoadHistory, timeline: Timeline, slot: int, fixed_mw: float) -> Forecast:
    """`fixed_mw` is the fixed load now."""
    hours, day = period_hours(timeline), periods_a_day(timeline)
    end = -1 if slot % period_slots(timeline) else None
    fixed, drawn = history.fixed_mw[:end][-day:], history.drawn_mw[:end][-day:]
    if len(fixed) < day:
        lasting = [fixed_mw + fmean(history.drawn_mw or (0.0,))] * math.ceil(GUESS_HOURS / hours)
        return Forecast(lasting, lasting, is_guess=True)
    change_mw, kept, mean_mw = fixed_mw - fixed[0], math.exp(-hours / FADE_HOURS), fmean(drawn)
    today = [mw + change_mw * kept**ahead for ahead, mw in enumerate(fixed)]
    return Forecast(list(map(add, today, drawn)), [mw + mean_mw for mw in today], is_guess=False)


def past_mw(history: LoadHistory) -> list[float]:
    return list(map(add, history.fixed_mw, history.drawn_mw))

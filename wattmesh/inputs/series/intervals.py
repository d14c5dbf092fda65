"""From stamps to the intervals that they stand for, and from intervals to slots."""

from datetime import timedelta, tzinfo
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from wattmesh.inputs.clocks import DAY, HOUR, MINUTE, SECOND, local_time, micros
from wattmesh.inputs.series.sources import Values
from wattmesh.inputs.series.stamps import Moments

# Stamps nearly two steps apart have a row missing between them; closer ones are only uneven.
LONGEST_INTERVAL_STEPS = 1.9


def usual_step_us(moments_us: Moments) -> int:
    """The commonest distance between sorted, distinct moments; 0 for a lone one."""
    steps_us, counts = np.unique(np.diff(moments_us), return_counts=True)
    if not len(counts):
        return 0
    if counts.max() < 0.25 * counts.sum():  # a logger whose stamps jitter
        return int(np.sort(np.diff(moments_us))[(len(moments_us) - 2) // 2])
    commonest_us = steps_us[counts.argmax()]
    # Where many rows are missing, the commonest distance is a multiple of the true step.
    finer = (commonest_us % steps_us == 0) & (steps_us % (5 * MINUTE) == 0)
    finer &= counts >= 0.2 * counts.sum()
    return int(steps_us[finer][0] if finer.any() else commonest_us)


def local_steps_us(moments_us: Moments, step_us: int, is_energy: bool = False) -> Moments:
    """The step after each moment. Markets change theirs, as from hours to quarters.

    A row's energy depends on its length, so for that a shorter run of equal steps counts.
    """
    fewest, shortest_us = (3, 0) if is_energy else (12, 22 * HOUR)
    distances_us = np.diff(moments_us)
    steps_us = np.full(len(moments_us), step_us)
    run_starts = np.flatnonzero(np.diff(distances_us, prepend=0, append=0))
    for first, end in pairwise(run_starts.tolist()):
        if end - first >= fewest and moments_us[end] - moments_us[first] >= shortest_us:
            steps_us[first:] = distances_us[first]
    return steps_us


def whole_lengths_us(lengths_us: Moments, step_us: int) -> Moments:
    """An end may be written as the interval's last second or minute, as in 00:00 to 00:14."""
    is_short = (lengths_us % (5 * MINUTE) >= 4 * MINUTE) & (step_us % (5 * MINUTE) == 0)
    whole_us = np.where(is_short, -(-lengths_us // (5 * MINUTE)) * 5 * MINUTE, lengths_us)
    return np.where(step_us - lengths_us == SECOND, step_us, whole_us)


def bounds_us(
    moments_us: Moments,
    stamp: str,
    steps_us: Moments,
    lengths_us: Moments | None,
    longest_us: int = 0,
) -> tuple[Moments, Moments]:
    """The start and end of each row's interval. They never overlap.

    Stamps that are up to `longest_us` apart leave no gap, whatever the step.
    """
    distances_us = np.diff(moments_us)
    if lengths_us is not None:
        joined = distances_us <= lengths_us[:-1]
        return moments_us, moments_us + np.append(
            np.where(joined, distances_us, lengths_us[:-1]), lengths_us[-1]
        )
    joined = (distances_us < LONGEST_INTERVAL_STEPS * steps_us[:-1]) | (distances_us <= longest_us)
    spans_us = np.where(joined, distances_us, steps_us[:-1])
    if stamp == "end":
        return moments_us - np.append(steps_us[0], spans_us), moments_us
    return moments_us, moments_us + np.append(spans_us, steps_us[-1])


def calendar_end_us(start_us: int, end_us: int, zone: tzinfo) -> int:
    """A last row of about a day or a month lasts as long as that very day or month."""
    start, length_us = local_time(start_us, zone), end_us - start_us
    if abs(length_us - DAY) <= HOUR:
        return micros(start + timedelta(days=1))
    if start.day == 1 and 27 * DAY < length_us < 32 * DAY:
        return micros((start + timedelta(days=31)).replace(day=1))
    return end_us


def lacking_slots(starts_us: Moments, ends_us: Moments, edges_us: Moments) -> NDArray[np.bool_]:
    """Those that these intervals do not wholly cover."""
    opens_us, closes_us = np.append(edges_us[0], ends_us), np.append(starts_us, edges_us[-1])
    opens_us, closes_us = opens_us[opens_us < closes_us], closes_us[opens_us < closes_us]
    opened = np.searchsorted(np.sort(opens_us), edges_us[1:])
    return opened > np.searchsorted(np.sort(closes_us), edges_us[:-1], side="right")


def average_over_slots(starts_us: Moments, values: Values, edges_us: Moments) -> Values:
    """The mean in each slot of values that hold from their start until the next one's."""
    inside = starts_us[(starts_us > edges_us[0]) & (starts_us < edges_us[-1])]
    cuts_us = np.union1d(edges_us, inside)
    pieces = values[np.searchsorted(starts_us, cuts_us[:-1], side="right") - 1]
    firsts = np.searchsorted(cuts_us, edges_us[:-1])
    # Summing departures from each slot's first piece keeps a held value exact.
    departures = pieces - np.repeat(pieces[firsts], np.diff(firsts, append=len(pieces)))
    return pieces[firsts] + np.add.reduceat(departures * np.diff(cuts_us), firsts) / np.diff(
        edges_us
    )

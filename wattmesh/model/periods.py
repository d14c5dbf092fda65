"""Times that repeat on a local clock, such as weekdays from 16:00 to 21:00.

Moments are whole microseconds since 1970 in UTC. A period goes by what the clock shows: an hour
that daylight saving repeats is covered twice, and one that it skips not at all.
"""

from collections.abc import Iterable
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from wattmesh.model.frozen import Frozen
from wattmesh.model.timeline import Timeline

Moments = NDArray[np.int64]
SECOND = 1_000_000
MINUTE = 60 * SECOND
DAY_MINUTES = 1440
DAY = DAY_MINUTES * MINUTE
_THURSDAY = 3  # 1 January 1970


class Period(Frozen):
    """Where its hours cross midnight, `days`, `months` and `holidays` go by the day they start."""

    days: tuple[int, ...] = tuple(range(7))  # Monday is 0
    minutes: tuple[int, int] = (0, DAY_MINUTES)  # of the day: from the first, up to the second
    months: tuple[int, ...] = tuple(range(1, 13))
    holidays: tuple[date, ...] = ()

    def shows(self, readings_us: Moments) -> NDArray[np.bool_]:
        """Whether it covers each reading of the local clock."""
        first, last = self.minutes
        day, since_us = np.divmod(readings_us - first * MINUTE, DAY)
        dates = day.astype("datetime64[D]")
        return (
            (since_us < ((last - first) % DAY_MINUTES or DAY_MINUTES) * MINUTE)
            & np.isin((day + _THURSDAY) % 7, self.days)
            & np.isin(dates.astype("datetime64[M]").astype(np.int64) % 12 + 1, self.months)
            & ~np.isin(dates, np.array(self.holidays, dtype="datetime64[D]"))
        )

    def shares(self, timeline: Timeline, slots: Any) -> NDArray[np.float64]:
        """How much it covers of each of these slots, from 0 to 1. They must be in rising order."""
        slots = np.asarray(slots)
        starts_us, ends_us = slot_starts_us(timeline, slots), slot_starts_us(timeline, slots + 1)
        clock = LocalClock(timeline.timezone, starts_us[0], ends_us[-1])
        cuts_us = np.unique([*starts_us[:1], *clock.marks_us(self.minutes), *ends_us[-1:]])
        is_covered = self.shows(clock.readings_us(cuts_us))
        so_far_us = np.append(0, np.cumsum(is_covered[:-1] * np.diff(cuts_us)))

        def covered_us(until_us: Moments) -> Moments:
            piece = np.searchsorted(cuts_us, until_us, "right") - 1
            return so_far_us[piece] + is_covered[piece] * (until_us - cuts_us[piece])

        return (covered_us(ends_us) - covered_us(starts_us)) / (ends_us - starts_us)


def slot_starts_us(timeline: Timeline, slots: Any) -> Moments:
    since_us = np.rint(np.asarray(slots) * (timeline.slot_minutes * MINUTE)).astype(np.int64)
    return round(timeline.start.timestamp() * SECOND) + since_us


class LocalClock:
    """A time zone's clock between two moments."""

    def __init__(self, timezone: str, first_us: Any, last_us: Any) -> None:
        zone = ZoneInfo(timezone)

        def offset(second: int) -> timedelta:
            return datetime.fromtimestamp(second, zone).utcoffset() or timedelta()

        first, last = int(first_us) // SECOND, int(last_us) // SECOND + 1
        changes = [first]
        for before, after in pairwise([*range(first, last, DAY // SECOND), last]):
            if offset(before) != offset(after):
                while after - before > 1:
                    middle = (before + after) // 2
                    is_later = offset(middle) == offset(before)
                    before, after = (middle, after) if is_later else (before, middle)
                changes.append(after)
        self._span_us = int(first_us), int(last_us)
        self._changes_us = np.array(changes) * SECOND
        self._offsets_us = np.array([offset(s) // timedelta(microseconds=1) for s in changes])

    def readings_us(self, moments_us: Moments) -> Moments:
        which = np.searchsorted(self._changes_us, moments_us, "right") - 1
        return moments_us + self._offsets_us[which]

    def marks_us(self, minutes: Iterable[int]) -> Moments:
        """The moments at which it shows one of these minutes of the day, or is changed."""
        times_us = np.array(list(minutes), dtype=np.int64) * MINUTE
        first_us, last_us = self._span_us
        found = [self._changes_us[1:]]
        spans = pairwise([*self._changes_us, last_us])
        for (since_us, until_us), offset_us in zip(spans, self._offsets_us, strict=True):
            days = np.arange((since_us + offset_us) // DAY, (until_us + offset_us) // DAY + 1)
            moments_us = (days[:, None] * DAY + times_us - offset_us).ravel()
            found.append(moments_us[(moments_us >= since_us) & (moments_us < until_us)])
        marks_us = np.unique(np.concatenate(found))
        return marks_us[(marks_us >= first_us) & (marks_us < last_us)]

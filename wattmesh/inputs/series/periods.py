"""Days that are numbered in hours, in parts of hours, or in periods such as half-hours 1 to 48.

When the clocks change, a publisher either follows them, and skips or repeats a number, or goes on
counting from midnight, to 23 or 25 hours. The numbers of that day show which.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from wattmesh.inputs.clocks import DAY, HOUR, MINUTE, wall_time
from wattmesh.inputs.series.intervals import usual_step_us
from wattmesh.inputs.series.layout import Layout
from wattmesh.inputs.series.sources import Values
from wattmesh.inputs.series.stamps import NONE, Moments, Readings, plain, without_mark
from wattmesh.inputs.series.zones import Flags, Placement, offsets_at_midnight_us, to_utc
from wattmesh.model.errors import InputError

PERIOD_MINUTES = (60, 30, 15, 10, 5)
_NUMBER = re.compile(r"[a-z]{0,2} ?(\d{1,4})(?:[.,]0+)?")
_LATEST_CHANGE_US = 5 * HOUR  # clocks change in the small hours


class PeriodLengthError(InputError):
    """The numbers do not show how long a period is."""


def period_minutes_for(count: int) -> int | None:
    """The length of a period, if a day can have this many."""
    days = (23 * 60, 24 * 60, 25 * 60)
    return next((minutes for minutes in PERIOD_MINUTES if count * minutes in days), None)


def stamp_side(layout: Layout, wall_us: Moments, readings: Readings) -> str:
    if layout.stamp:
        return layout.stamp
    finer = layout.publisher.stamp_under_an_hour
    if finer and usual_step_us(np.unique(wall_us)) < HOUR:
        return finer
    if readings.days_end_at_24:
        return "end"
    if readings.hours_start_at_1 and (_day_lengths_us(wall_us // DAY, layout.zone) < DAY).all():
        return "end"
    return layout.publisher.stamp


def _day_lengths_us(days: Moments, zone: tzinfo) -> Moments:
    return DAY + offsets_at_midnight_us(days, zone) - offsets_at_midnight_us(days + 1, zone)


def with_periods(
    readings: Readings, cells: list[str], layout: Layout, place: Callable[[int], str]
) -> tuple[Readings, Moments] | None:
    """The start and length of each row's period. None if the column adds nothing to the stamps."""
    parsed = {cell: _number(cell) for cell in set(cells)}
    numbers = np.array([parsed[cell][0] for cell in cells], dtype=np.int64)
    rows = np.flatnonzero((readings.wall_us != NONE) & (numbers >= 0))
    if not len(rows) or readings.days_us is None:
        return None
    wall_us, days_us, numbers = readings.wall_us[rows], readings.days_us[rows], numbers[rows]
    has_hours = layout.kind == "date and time" or bool((wall_us != days_us).any())
    differ = len(np.unique(wall_us + numbers)) >= 1.5 * len(np.unique(wall_us))
    is_expected = layout.period_minutes and (layout.kind != "stamp" or not has_hours)
    if (wall_us % HOUR).any() or not (differ or is_expected):
        return None
    in_minutes = numbers.max() <= 60 and not (numbers % 5).any()
    is_within_hours = has_hours and (numbers.max() <= 12 or in_minutes)
    if is_within_hours:
        starts_us, lengths_us, doubt = _within_hours(readings, wall_us, numbers, layout)
    else:
        starts_us, lengths_us, doubt = _within_days(days_us, numbers, layout)
    if not lengths_us.all():
        raise PeriodLengthError(
            f"{place(rows[0])}: the periods are numbered {numbers.min()} to {numbers.max()}, "
            "which does not show how long one is. Give its length with `period_minutes`."
        )
    all_starts_us, all_lengths_us = np.full((2, len(cells)), NONE)
    all_starts_us[rows], all_lengths_us[rows] = starts_us, lengths_us
    marked = np.array([parsed[cell][1] for cell in cells])
    # A bare date may be written with a Z, though its periods count from local midnight.
    is_local = not is_within_hours and layout.zone_reason in ("stated", "publisher")
    numbered = replace(
        readings,
        wall_us=all_starts_us,
        offset_us=np.full(len(cells), NONE) if is_local else readings.offset_us,
        doubt=" ".join(filter(None, [readings.doubt, doubt])) or None,
        numbering="hours" if is_within_hours else "periods",
        hours_start_at_1=False,
        marked=marked if readings.marked is None else marked | readings.marked,
    )
    return numbered, all_lengths_us


def _number(cell: str) -> tuple[int, bool]:
    text, is_marked = without_mark(plain(cell))
    if quarter := re.fullmatch(r"h(\d\d?)q([1-4])", text):
        return 4 * (int(quarter[1]) - 1) + int(quarter[2]), is_marked
    return int(match[1]) if (match := _NUMBER.fullmatch(text)) else -1, is_marked


def _within_hours(
    readings: Readings, wall_us: Moments, numbers: Moments, layout: Layout
) -> tuple[Moments, Moments, str | None]:
    doubt, minutes = None, layout.period_minutes
    if numbers.max() > 12:  # minutes, such as 15, 30, 45, 60
        numbers = numbers // np.gcd.reduce(numbers)
    counts = numbers - (numbers.min() > 0)
    if not minutes:
        minutes = 60 / (counts.max() + 1)
        if len(np.unique(wall_us)) < 2:
            doubt = f"its periods were taken to last {minutes:g} min. Confirm `period_minutes`."
        minutes = minutes if minutes % 5 == 0 else 0
    side = stamp_side(layout, wall_us, readings)
    if not layout.stamp and side == "start" and (wall_us % DAY).all():
        side, doubt = "end", 'hour 1 was taken to end at 01:00. Confirm it with stamp = "end".'
    length_us = round(minutes * MINUTE)
    starts_us = wall_us - HOUR * (side == "end") + counts * length_us
    return starts_us, np.full(len(counts), length_us), doubt


def _within_days(
    days_us: Moments, numbers: Moments, layout: Layout
) -> tuple[Moments, Moments, str | None]:
    counts, doubt = numbers - (numbers.min() > 0), None
    days, day_of = np.unique(days_us, return_inverse=True)
    minutes = np.full(len(days), layout.period_minutes or 0.0)
    if not layout.period_minutes:
        most = np.zeros(len(days), dtype=np.int64)
        np.maximum.at(most, day_of, counts + 1)
        # Markets only ever shorten their periods, so a later day with fewer is incomplete.
        shown = np.array([period_minutes_for(count) or np.inf for count in most.tolist()])
        minutes = np.minimum.accumulate(shown)
        minutes = np.minimum(minutes, max(minutes[np.isfinite(minutes)], default=0))
        minutes[most * minutes > 25 * 60] = 0
        lengths = " and then ".join(f"{length:g} min" for length in dict.fromkeys(minutes))
        if minutes[0] != minutes[-1] or (len(days) == 1 and minutes[0] == 60):
            doubt = f"its periods were taken to last {lengths}. If not, give `period_minutes`."
    lengths_us = np.rint(minutes * MINUTE).astype(np.int64)[day_of]
    return days_us + counts * lengths_us, lengths_us, doubt


def place_rows(
    readings: Readings,
    rows: Moments,
    lengths_us: Moments | None,
    parts: Moments,
    values: Values,
    zone: tzinfo,
    side: str,
    place: Callable[[int], str],
) -> Placement:
    """The moments of these rows. All other arrays have an item for every row of the readings.

    Zeros in hours that a day does not have are blanked in `values`.
    """
    wall_us, offset_us = readings.wall_us[rows], readings.offset_us[rows]
    marked = np.zeros(len(rows), dtype=bool) if readings.marked is None else readings.marked[rows]
    if readings.numbering and readings.days_us is not None and (offset_us == NONE).all():
        since_us = wall_us - readings.days_us[rows]
        step_us = usual_step_us(np.unique(since_us)) or HOUR
        steps_us = np.full(len(rows), step_us) if lengths_us is None else lengths_us[rows]
        ends_us = since_us + steps_us * (side != "end")
        days = readings.days_us[rows] // DAY
        day_us = _day_lengths_us(days, zone)
        beyond = (since_us if lengths_us is None else ends_us) > np.maximum(day_us, DAY)
        values[rows[_are_filler(values[rows], beyond, ends_us > day_us)]] = np.nan
        has_value = ~np.isnan(values[rows])
        for row in np.flatnonzero(beyond & has_value)[:1].tolist():
            raise InputError(
                f"{place(rows.item(row))}: the stamp lies beyond the {day_us[row] / HOUR:g} hours "
                f"that {wall_time(days.item(row) * DAY):%Y-%m-%d} has in {zone}. "
                "If the file's clocks go back on that day, name its place with `timezone`."
            )
        counts_to_25 = not (has_value & (ends_us > DAY) & (day_us == DAY)).any()
        for day in np.unique(days[day_us != DAY]):
            own = np.flatnonzero((days == day) & has_value)
            if shift_us := _repeated_as_25_us(ends_us[own]):
                extra = own[ends_us[own] > DAY]
                wall_us[extra], marked[extra] = wall_us[extra] - shift_us, True
            elif len(own) and _are_all_hours(ends_us[own], day_us.item(own[0]), marked[own]):
                wall_us[own] += HOUR * np.arange(1, len(own) + 1) - ends_us[own]
                offset_us[own] = offsets_at_midnight_us(days[own], zone)
            elif len(own) and counts_to_25:
                is_usual = readings.numbering == "periods"
                if _is_counted(ends_us[own], steps_us.item(own[0]), day_us.item(own[0]), is_usual):
                    own = np.flatnonzero(days == day)
                    offset_us[own] = offsets_at_midnight_us(days[own], zone)
    return to_utc(wall_us, offset_us, parts[rows], values[rows], zone, side == "end", marked)


def _are_filler(values: Values, beyond: Flags, after_the_day: Flags) -> Flags:
    """A 0 in hour 24 of a short day may be a true one on another clock, unless it stands out."""
    is_zero = values == 0
    before = np.maximum.accumulate(np.where(after_the_day, 0, np.arange(len(values))))
    return is_zero & (beyond | (after_the_day & ~is_zero[before]))


def _are_all_hours(ends_us: Moments, day_us: int, marked: Flags) -> bool:
    """Whether these are the day's 23 or 25 hours in order, whichever one is skipped or repeated."""
    steps_us = np.diff(ends_us, prepend=0)
    odd = np.flatnonzero(steps_us != HOUR)
    if len(ends_us) * HOUR != day_us or len(odd) != 1 or ends_us[-1] != DAY:
        return False
    return bool(ends_us[odd[0]] <= _LATEST_CHANGE_US and not marked[odd[0] - 1])


def _repeated_as_25_us(ends_us: Moments) -> int:
    """Where hour 25 stands among the small hours, it is the repeated one: how far it must move."""
    extra = np.flatnonzero(ends_us > DAY)
    if not len(extra) or not 0 < extra[0] <= extra[-1] < len(ends_us) - 1:
        return 0
    before_us, after_us = ends_us[extra[0] - 1], ends_us[extra[-1] + 1]
    return int(ends_us[extra[-1]] - before_us) if before_us < after_us <= _LATEST_CHANGE_US else 0


def _is_counted(ends_us: Moments, step_us: int, day_us: int, is_usual: bool) -> bool:
    """Whether a day of 23 or 25 hours is counted from midnight. A part of one cannot show it."""
    last_us, early_us = ends_us.max(), np.sort(ends_us[ends_us <= _LATEST_CHANGE_US])
    if day_us > DAY and last_us > DAY:
        return True
    skips_or_repeats = bool((np.diff(early_us) != step_us).any())
    return not skips_or_repeats and (last_us == day_us or (is_usual and last_us < min(day_us, DAY)))

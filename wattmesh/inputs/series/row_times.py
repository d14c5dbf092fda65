"""Gives each row of an extract its moment, and the run its place on the file's clock."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from wattmesh.inputs.clocks import DAY, HOUR, MINUTE, local_time, localize, micros, wall_time
from wattmesh.inputs.series.extracts import Extract
from wattmesh.inputs.series.intervals import usual_step_us
from wattmesh.inputs.series.layout import Layout
from wattmesh.inputs.series.periods import place_rows, stamp_side
from wattmesh.inputs.series.sources import FileSource, Values
from wattmesh.inputs.series.stamps import NONE, Moments, Readings
from wattmesh.inputs.series.time_columns import StampCache, data_rows, read_times
from wattmesh.inputs.series.window import Window
from wattmesh.inputs.series.zones import Flags, Placement, offsets_at_midnight_us, to_utc
from wattmesh.model.errors import InputError


@dataclass(frozen=True)
class Timing:
    rows: Moments  # the rows of the extract that are data; the other arrays run beside it
    moments_us: Moments
    origin_us: int  # the moment that stands for the start of the run
    stamp: str  # "start", "end" or "inside"
    clock: str  # in words
    zone: tzinfo | None = None  # in which to show moments; None where they are no dates
    lengths_us: Moments | None = None  # where the file gives both ends
    skipped: Flags | None = None
    by_order: Flags | None = None
    doubts: tuple[str, ...] = ()
    shortest_step_us: int = 0
    longest_step_us: int = 0
    has_named_side: bool = False  # the file or a key says that each row is an interval
    is_clock_assumed: bool = False
    has_numbered_hours: bool = False


def by_position(extract: Extract, layout: Layout, values: Values, source: FileSource) -> Timing:
    _refuse_origin(source)
    if source.sheet is None and extract.form == "xlsx" and len(extract.labels) > 1:
        raise InputError(f"{source.file}: several sheets have this column. Pick one with `sheet`.")
    rows = np.arange(len(values))
    step_us = (source.step_minutes or layout.publisher.step_minutes or 0) * MINUTE
    edges_us = np.rint(np.arange(len(rows) + 1) * step_us).astype(np.int64)
    doubts = [
        f"the empty line above line {extract.lines[row]} was not counted as a row. "
        "If a value is missing there, write - in its place."
        for row in extract.empty_lines
        if row < len(values) and row not in extract.first_rows
    ]
    first_row = source.first_row or 1
    return Timing(
        rows,
        edges_us[:-1],
        round((first_row - 1) * step_us),
        "start",
        f"by position from row {first_row}",
        lengths_us=np.diff(edges_us),
        doubts=tuple(doubts[:1]),
    )


def by_stamps(
    extract: Extract,
    layout: Layout,
    values: Values,
    source: FileSource,
    window: Window,
    cache: StampCache,
) -> Timing:
    parts = np.searchsorted(extract.first_rows, np.arange(len(values)), side="right")
    readings, lengths_us = read_times(extract, layout, source, parts, cache)
    rows = data_rows(extract, layout, readings, values, parts)
    wall_us = readings.wall_us[rows]
    stamp = stamp_side(layout, wall_us, readings) if lengths_us is None else "start"
    if readings.elapsed:
        _refuse_origin(source)
        origin_us = -usual_step_us(np.unique(wall_us)) if stamp == "end" else 0
        return Timing(rows, wall_us, origin_us, stamp, "time counted from the first row")
    side_doubt = None
    is_open = stamp == "start" and lengths_us is None and not layout.stamp
    if is_open and not layout.publisher.name and not source.running_total:
        stamp, side_doubt = _side_by_span(wall_us, readings, layout.zone)
    if stamp == "inside":
        wall_us = wall_us - wall_us % min(usual_step_us(np.unique(wall_us)) or HOUR, HOUR)
    typical = layout.kind == "yearless" or (layout.publisher.typical_year and _is_typical(wall_us))
    if typical:
        copies, wall_us = _spread_over_years(wall_us, source, window)
        if not len(rows := rows[copies]):
            raise InputError(f"{source.file} has only 29 February. Supply the whole year.")
    offset_us, zone = readings.offset_us[rows], layout.zone
    own_offsets = bool((offset_us != NONE).all())
    if layout.zone_reason == "scenario" and not own_offsets and (offset_us != NONE).any():
        _require_one_clock(extract, rows, wall_us, offset_us, zone)
    if typical or stamp == "inside":
        placed = to_utc(wall_us, offset_us, parts[rows], values[rows], zone, stamp == "end")
    else:
        placed = place_rows(readings, rows, lengths_us, parts, values, zone, stamp, extract.place)
    own_origin = source.origin is not None and source.origin.tzinfo is None
    clock = _clock_words(layout, own_offsets)
    assumed = layout.zone_reason == "scenario"
    if own_origin and assumed and _ignores_clock_changes(placed, wall_us, values[rows]):
        # The file has no daylight saving, and `from` is on its clock, whichever that is.
        zone, clock, assumed = UTC, "a clock without daylight saving", False
        placed = to_utc(wall_us, offset_us, parts[rows], values[rows], zone, False)
    if own_offsets and layout.zone_reason != "stated":
        nearest = np.abs(wall_us - (micros(source.origin) if source.origin else window.start_us))
        zone = timezone(timedelta(microseconds=int(offset_us[nearest.argmin()])))
    doubts = [*time_doubts(layout, readings, own_origin or own_offsets), side_doubt]
    assumed = assumed and not own_offsets and not own_origin
    return Timing(
        rows,
        placed.utc_us,
        _origin_us(source, zone, window),
        stamp,
        clock + (", a typical year" if typical else ""),
        zone if source.origin else window.zone,
        None if lengths_us is None else lengths_us[rows],
        placed.skipped,
        placed.by_order,
        tuple(filter(None, doubts)),
        layout.publisher.shortest_step_minutes * MINUTE,
        layout.publisher.longest_step_minutes * MINUTE,
        has_named_side=bool(layout.stamp) or lengths_us is not None,
        is_clock_assumed=assumed,
        has_numbered_hours=readings.numbering is not None,
    )


def time_doubts(layout: Layout, readings: Readings, clock_is_known: bool) -> tuple[str, ...]:
    doubts, zone = [*layout.doubts, *filter(None, [readings.doubt])], layout.zone
    if layout.zone_reason == "guess" and not clock_is_known:
        doubts.append(f"its clock is taken to be {zone} all year. Confirm it with `timezone`.")
    if layout.other_clock and not clock_is_known:
        doubts.append(
            f"the file mentions {layout.other_clock}, but its stamps were read on the scenario's "
            f"clock, {zone}. Say which is right with `timezone`."
        )
    return tuple(doubts)


def _ignores_clock_changes(placed: Placement, wall_us: Moments, values: Values) -> bool:
    twice_us = wall_us[placed.by_order]
    return bool(np.isfinite(values[placed.skipped]).any()) or 0 < len(twice_us) == len(
        set(twice_us)
    )


def _refuse_origin(source: FileSource) -> None:
    if source.origin is not None:
        raise InputError(
            f"{source.file} has no dates for `from` to refer to. Use step_minutes and first_row."
        )


def _origin_us(source: FileSource, zone: tzinfo, window: Window) -> int:
    try:
        return micros(localize(source.origin, zone)) if source.origin else window.start_us
    except ValueError as error:
        raise InputError(f"from: {error}") from None


def _clock_words(layout: Layout, own_offsets: bool) -> str:
    if own_offsets:
        return "the offsets in the stamps" if layout.kind != "count" else "Unix time"
    reasons = {"scenario": " (assumed: the scenario's)", "guess": " (guessed)"}
    return f"{layout.zone}{reasons.get(layout.zone_reason, '')}"


def _require_one_clock(
    extract: Extract, rows: Moments, wall_us: Moments, offset_us: Moments, zone: tzinfo
) -> None:
    """Where only some stamps give an offset, it must be the one assumed for the others."""
    marked = np.flatnonzero(offset_us != NONE)
    sample = marked[:: max(1, len(marked) // 500)]
    for reading_us, given_us in zip(wall_us[sample], offset_us[sample], strict=True):
        if local_time(reading_us - given_us, zone).replace(tzinfo=None) != wall_time(reading_us):
            raise InputError(
                f"{extract.place(rows[offset_us == NONE][0])}: this stamp has no offset, "
                "though others have. Add it, or give the clock of such stamps with `timezone`."
            )


def _side_by_span(wall_us: Moments, readings: Readings, zone: tzinfo) -> tuple[str, str | None]:
    """Where nothing names the side, a file of whole days shows it by its first and last stamp."""
    distinct_us = np.unique(wall_us)
    step_us, first_us, last_us = usual_step_us(distinct_us), distinct_us[0], distinct_us[-1]
    if not 0 < step_us <= HOUR or first_us % DAY != step_us:
        return "start", None
    first = f"{wall_time(first_us):%H:%M}"
    # A day of UTC runs from 01:00 to 00:00 on a clock that is an hour ahead.
    offset_us = readings.offset_us.max()
    offset_us = (
        offsets_at_midnight_us(distinct_us[:1] // DAY, zone)[0] if offset_us == NONE else offset_us
    )
    has_whole_days = last_us % DAY == 0
    if has_whole_days and offset_us != step_us:
        return "end", (
            f"its stamps run from {first} to 00:00, so they were taken to mark the ends of their "
            'intervals. Confirm it with stamp = "end".'
        )
    is_long = last_us - first_us > DAY and readings.offset_us.max() == NONE
    if has_whole_days or is_long or readings.hours_start_at_1:
        return "start", (
            f"its stamps begin at {first}, and were taken to mark the starts of their intervals. "
            'If they mark the ends, add stamp = "end"; if not, stamp = "start".'
        )
    return "start", None


def _is_typical(wall_us: Moments) -> bool:
    """Twelve different months that do not follow each other."""
    months = np.unique(wall_us.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64))
    return len(months) == len(set(months % 12)) == 12 and months[-1] - months[0] > 11


def _spread_over_years(
    wall_us: Moments, source: FileSource, window: Window
) -> tuple[Moments, Moments]:
    """A copy of a typical year for each year of the run. 29 February repeats the day before."""
    start_us = micros(source.origin) if source.origin else window.start_us
    first, last = (
        wall_time(start_us + edge).year for edge in window.edges_us()[[0, -1]] + [-DAY, DAY]
    )
    days = wall_us // DAY
    by_date: dict[tuple[int, int], Moments] = {}
    for day in np.unique(days):
        moment = wall_time(day * DAY)
        by_date[moment.month, moment.day] = np.flatnonzero(days == day)
    if (2, 28) in by_date:
        by_date.setdefault((2, 29), by_date[2, 28])
    copies, moved_us = [], []
    for day in range(micros(datetime(first, 1, 1)) // DAY, micros(datetime(last + 1, 1, 1)) // DAY):
        moment = wall_time(day * DAY)
        rows = by_date.get((moment.month, moment.day), days[:0])
        copies.append(rows)
        moved_us.append(day * DAY + wall_us[rows] % DAY)
    return np.concatenate(copies), np.concatenate(moved_us)

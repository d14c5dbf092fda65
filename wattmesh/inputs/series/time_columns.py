"""Reads an extract's time columns, and tells its data rows from titles and footers."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wattmesh.inputs.clocks import DAY, HOUR
from wattmesh.inputs.problems import quoted
from wattmesh.inputs.series.dates import DateRule
from wattmesh.inputs.series.extracts import Extract
from wattmesh.inputs.series.layout import Layout, are_hhmm
from wattmesh.inputs.series.numbers import parse_numbers
from wattmesh.inputs.series.periods import with_periods
from wattmesh.inputs.series.sources import FileSource, Values
from wattmesh.inputs.series.stamps import (
    NONE,
    Moments,
    Readings,
    clock_of,
    read_counts,
    read_stamps,
    split_range,
)
from wattmesh.model.errors import InputError

LEAP_YEAR = 2000  # stands in where rows have no year
StampCache = dict[tuple[object, ...], tuple[Readings, Moments | None]]


def _stamp_texts(columns: list[list[str]], layout: Layout) -> list[str]:
    periods = columns[-1 - layout.has_marks] if layout.has_periods else []
    columns = columns[: len(columns) - layout.has_end - layout.has_periods - layout.has_marks]
    if layout.has_offsets:
        texts = _stamp_texts(columns[:-1], Layout(layout.publisher, layout.kind))
        return [text and f"{text} {own}" for text, own in zip(texts, columns[-1], strict=True)]
    if layout.kind == "date and time":
        days, clocks, *minutes = columns
        if are_hhmm(clocks):
            clocks = [c.strip().zfill(4) if c.strip().isdigit() else c for c in clocks]
        return list(map(_joined_text, _filled_down(days, clocks), clocks, *minutes))
    if layout.kind in ("calendar", "yearless"):
        years = [] if layout.kind == "calendar" else [[str(LEAP_YEAR)] * len(columns[0])]
        return [_calendar_text(*cells) for cells in zip(*years, *columns, strict=True)]
    return _filled_down(columns[0], periods) if periods else columns[0]


def _filled_down(days: list[str], times: list[str]) -> list[str]:
    """A spreadsheet may give each date once, in a cell that is merged over the day's rows."""
    if 4 * sum(bool(day.strip()) for day in days) > len(days):  # the few others are footers
        return days
    filled, last = [], ""
    for day, time in zip(days, times, strict=True):
        last = day.strip() or last
        filled.append(last if re.search(r"\d", time) else day)
    return filled


def _joined_text(day: str, clock: str, minute: str = "") -> str:
    clock, minute = clock.removesuffix(".0"), minute.removesuffix(".0")
    clock = re.sub(r"^\s*(\d\d?)\s*-\s*(\d\d?)\s*$", r"\1:00 - \2:00", clock)
    if minute.strip() and clock.strip():
        clock = f"{clock.strip()}:{minute.strip():0>2}"
    clock = re.sub(r"^(\s*\d+:\d\d) ?[-\u2013] ?", r"\1 - ", clock)
    return re.sub(r"[ T]0?0:00(:00)?$", "", day.strip()) + f" {clock}" if clock.strip() else ""


def _calendar_text(*cells: str) -> str:
    year, month, day, hour, minute, *_ = (
        re.sub(r"[.,]0+$", "", c.strip()) for c in (*cells, "0", "0")
    )
    return f"{year}-{month}-{day} {hour}:{minute:0>2}" if month else ""


def read_times(
    extract: Extract, layout: Layout, source: FileSource, parts: Moments, cache: StampCache
) -> tuple[Readings, Moments | None]:
    """The nodes of a long table have the same stamps, which are parsed once."""
    rule = DateRule(source.date_order, layout.publisher.date_order)
    cells = tuple(batch for column in extract.times for batch in column.batches)
    key = (cells, tuple(extract.first_rows), repr(layout), rule)
    if key not in cache:
        columns = [column.cells() for column in extract.times]
        cache[key] = parse_times(columns, layout, rule, parts, extract.place, extract.usual_decimal)
    return cache[key]


def parse_times(
    columns: list[list[str]],
    layout: Layout,
    rule: DateRule,
    parts: Moments,
    place: Callable[[int], str],
    usual_decimal: str | None,
) -> tuple[Readings, Moments | None]:
    """Each row's stamp, and its interval's length where both ends are given."""
    texts = _stamp_texts(columns, layout)
    if layout.kind == "count":
        counts = parse_numbers(texts, None, usual_decimal, place)
        return read_counts(counts, layout.unit, place(0)), None
    end_texts = columns[1 + layout.has_offsets] if layout.has_end else []
    if any(split_range(text)[1] for text in texts[:50]):
        texts, end_texts = map(list, zip(*map(split_range, texts), strict=True))
    starts = read_stamps(texts, parts, rule, place)
    if layout.has_marks:
        flags = [cell.strip().lower() in ("y", "yes", "true", "1") for cell in columns[-1]]
        starts = replace(starts, marked=np.array(flags, dtype=bool))
    if layout.has_periods and (
        periods := with_periods(starts, columns[-1 - layout.has_marks], layout, place)
    ):
        return periods
    if not end_texts:
        return starts, None
    ends = read_stamps(end_texts, parts, replace(rule, stated=starts.order), place)
    with_offsets = (starts.offset_us != NONE) & (ends.offset_us != NONE)
    lengths_us = ends.wall_us - starts.wall_us
    lengths_us -= np.where(with_offsets, ends.offset_us - starts.offset_us, 0)
    lengths_us[(lengths_us <= 0) & (lengths_us > -HOUR)] += HOUR  # the clocks went back
    lengths_us[lengths_us < 0] += DAY  # 23:00 - 00:00
    unreadable = (ends.wall_us == NONE) | (lengths_us <= 0)
    wall_us = np.where(unreadable, NONE, starts.wall_us)
    return replace(starts, wall_us=wall_us, numbering=None, hours_start_at_1=False), lengths_us


def data_rows(
    extract: Extract, layout: Layout, readings: Readings, values: Values, parts: Moments
) -> Moments:
    """Rows without a stamp are titles, units and footers, unless they stand among the data."""
    rows = np.flatnonzero(readings.wall_us != NONE)
    strays = np.flatnonzero((readings.wall_us == NONE) & np.isfinite(values))
    if len(rows) and not len(strays):
        return rows
    texts = _stamp_texts([column.cells() for column in extract.times], layout)
    for row in strays.tolist() if len(rows) else [0]:
        after = np.searchsorted(rows, row)
        among = 0 < after < len(rows) and parts[rows[after - 1]] == parts[rows[after]]
        if (
            not len(rows)
            or re.match(r"\s*\d+\D\d", texts[row])
            or (among and not texts[row].strip())
        ):
            if layout.has_periods and clock_of(texts[row]):
                number = extract.times[-1 - layout.has_marks].cells()[row]
                raise InputError(
                    f"{extract.place(row)}: {quoted(number)} is not a period's number. Correct it."
                )
            raise InputError(
                f"{extract.place(row)}: the stamp {quoted(texts[row])} cannot be read. "
                "Write it like 2025-06-01 14:30."
            )
    return rows

"""The moments of a feed's rows, by the rules for series files.

A feed adds only what a file lacks, a present. It settles the stamps that could be read two ways.
"""

from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from wattmesh.inputs.clocks import DAY, MINUTE, SECOND, micros, wall_time
from wattmesh.inputs.problems import quoted
from wattmesh.inputs.series.dates import DateRule
from wattmesh.inputs.series.intervals import bounds_us, local_steps_us, usual_step_us
from wattmesh.inputs.series.layout import Layout
from wattmesh.inputs.series.periods import place_rows, stamp_side
from wattmesh.inputs.series.row_times import time_doubts
from wattmesh.inputs.series.sources import Values
from wattmesh.inputs.series.stamps import NONE, Moments, is_real_date, unix_rate
from wattmesh.inputs.series.time_columns import parse_times


class RowTimes(NamedTuple):
    stamps: Values  # Unix time; NaN where a row has none that can be read
    starts: Values  # of the intervals that the stamps mark
    doubts: tuple[str, ...]
    needs_earlier_rows: bool  # they might settle a doubt


def row_times(
    columns: list[list[str]], values: Values, layout: Layout, date_order: str | None, now: float
) -> RowTimes:
    """`columns` are the layout's, in the order of the file."""
    if layout.kind in ("stamp", "count"):
        spelled = [[_unix_as_date(cell, now) for cell in column] for column in columns]
        if spelled != columns:
            columns, layout = spelled, replace(layout, kind="stamp")
    if layout.kind == "yearless":
        year = str(datetime.fromtimestamp(now, layout.zone).year)
        columns, layout = [[year] * len(values), *columns], replace(layout, kind="calendar")
    name, parts = f"the column {quoted(layout.time_name)}", np.zeros(len(values), dtype=np.int64)
    rule = DateRule(date_order, layout.publisher.date_order)
    read, lengths_us = parse_times(columns, layout, rule, parts, lambda _: name, ".")
    rows = np.flatnonzero(read.wall_us != NONE)
    stamps, starts = np.full((2, len(values)), np.nan)
    if read.elapsed or not len(rows):
        return RowTimes(stamps, starts, (), False)
    wall_us, offset_us = read.wall_us[rows], read.offset_us[rows]
    side = stamp_side(layout, wall_us, read) if lengths_us is None else "start"
    placed = place_rows(read, rows, lengths_us, parts, values, layout.zone, side, lambda _: name)
    utc_us = placed.utc_us
    if placed.by_order.all() and len(set(wall_us - utc_us)) == 1:
        # No row tells which pass of a repeated hour this is, so the nearer one is meant.
        last = wall_time(wall_us[-1])
        passes = (micros(last.replace(tzinfo=layout.zone, fold=fold)) for fold in (0, 1))
        utc_us = utc_us + min(passes, key=lambda us: abs(us - now * SECOND)) - utc_us[-1]
    stamps[rows] = starts[rows] = np.where(placed.skipped, np.nan, utc_us / SECOND)
    if side == "end":
        starts[rows] = _starts_us(utc_us, layout) / SECOND
    doubts = time_doubts(layout, read, bool((offset_us != NONE).all()))
    return RowTimes(stamps, starts, doubts, bool(placed.by_order[0] or read.doubt))


def _starts_us(ends_us: Moments, layout: Layout) -> Moments:
    distinct_us, places = np.unique(ends_us, return_inverse=True)
    step_us = max(usual_step_us(distinct_us), layout.publisher.shortest_step_minutes * MINUTE)
    return bounds_us(distinct_us, "end", local_steps_us(distinct_us, step_us), None)[0][places]


def _unix_as_date(cell: str, now: float) -> str:
    """Cell by cell, since a file's writer may be replaced while it grows."""
    with suppress(ValueError):
        if rate := unix_rate(count := float(cell)):
            is_near = abs(count / rate - now) < 366 * DAY / SECOND
            if is_near or not is_real_date(cell):  # as 2025061314 is
                return datetime.fromtimestamp(count / rate, UTC).isoformat()
    return cell

"""Places readings of a local clock in UTC, through the changes of daylight saving."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import timedelta, tzinfo
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from wattmesh.inputs.clocks import DAY, MICROSECOND, MINUTE, local_time, micros, wall_time
from wattmesh.inputs.series.sources import Values
from wattmesh.inputs.series.stamps import NONE, Moments

Flags = NDArray[np.bool_]
_QUARTER = 15 * MINUTE  # clocks change only on one


@dataclass(frozen=True)
class Placement:
    utc_us: Moments
    skipped: Flags  # the clock never showed this reading
    by_order: Flags  # it showed it twice


def to_utc(
    wall_us: Moments,
    offset_us: Moments,
    parts: Moments,
    values: Values,
    zone: tzinfo,
    ends: bool,
    marked: Flags | None = None,
) -> Placement:
    """`marked` tells one pass of a repeated hour from the other; otherwise the rows' order does."""
    marked = np.zeros(len(wall_us), dtype=bool) if marked is None else marked
    placement = _place(wall_us, offset_us, parts, values, zone, marked)
    if ends and (placement.skipped.any() or placement.by_order.any() or marked.any()):
        # An interval that ends as the clocks change may be stamped by the old clock or the new.
        old = _place(wall_us - 1, offset_us, parts, values, zone, marked)
        if _distinct(old, values) > _distinct(placement, values):
            return Placement(old.utc_us + 1, old.skipped, old.by_order)
    return placement


def offsets_at_midnight_us(days: Moments, zone: tzinfo) -> Moments:
    """As each of these days, counted from 1970, begins."""
    distinct, day_of = np.unique(days, return_inverse=True)
    return np.array([_offset_us(day * DAY - 1, zone, 1) for day in distinct], np.int64)[day_of]


def local_readings_us(utc_us: Moments, zone: tzinfo) -> Moments:
    """What the zone's clock shows at these moments."""
    quarters, quarter_of = np.unique(utc_us // _QUARTER * _QUARTER, return_inverse=True)
    shown = [micros(local_time(quarter, zone).replace(tzinfo=None)) for quarter in quarters]
    return utc_us + (np.array(shown, dtype=np.int64) - quarters)[quarter_of]


def _distinct(placement: Placement, values: Values) -> tuple[int, int]:
    """The moments that it finds; and those of them with a value, rather than a blank or 0."""
    real = ~placement.skipped
    return len(np.unique(placement.utc_us[real])), int((np.abs(values[real]) > 0).sum())


def _offset_us(wall_us: int, zone: tzinfo, fold: int = 0) -> int:
    return (zone.utcoffset(wall_time(wall_us).replace(fold=fold)) or timedelta()) // MICROSECOND


def _place(
    wall_us: Moments, given_us: Moments, parts: Moments, values: Values, zone: tzinfo, marked: Flags
) -> Placement:
    days, day_of = np.unique(wall_us // DAY, return_inverse=True)
    at_dawn = np.array([_offset_us(day * DAY - 1, zone) for day in days], dtype=np.int64)[day_of]
    at_dusk = np.array([_offset_us((day + 1) * DAY, zone, 1) for day in days])[day_of]
    naive = given_us == NONE
    offset_us = np.where(naive, at_dawn, given_us)
    skipped, by_order = np.zeros_like(naive), np.zeros_like(naive)
    repeated: dict[tuple[int, int], list[int]] = defaultdict(list)
    for row in np.flatnonzero(naive & (at_dawn != at_dusk)).tolist():
        first, second = (_offset_us(wall_us[row], zone, fold) for fold in (0, 1))
        offset_us[row], skipped[row], by_order[row] = first, first < second, first > second
        if first > second:
            repeated[parts[row], day_of[row]].append(row)
    # A mark that other rows have too says "summer time", which is the first pass.
    is_later = marked != marked[~by_order].any()
    for (part, _), rows in repeated.items():
        if len(set(wall_us[rows])) < len(rows) and 0 < marked[rows].sum() < len(rows):
            later = [row for row in rows if is_later[row]]
            offset_us[later] = _offset_us(wall_us[rows[0]], zone, 1)
            by_order[rows] = False
            continue
        if np.sign(np.diff(wall_us[parts == part])).sum() < 0:  # the newest row comes first
            rows.reverse()
        for row in _second_pass(rows, wall_us, values):
            offset_us[row] = _offset_us(wall_us[row], zone, 1)
    return Placement(wall_us - offset_us, skipped, by_order)


def _second_pass(rows: list[int], wall_us: Moments, values: Values) -> list[int]:
    """Of the rows in a repeated hour, those that belong after the clocks went back."""
    steps_back = [
        index
        for index, (before, after) in enumerate(pairwise(rows), 1)
        if wall_us[after] < wall_us[before]
    ]
    if len(steps_back) == 1:
        return rows[steps_back[0] :]
    # Hourly rows, or rows sorted by their stamps: a reading's second appearance is the later one.
    by_reading: dict[int, list[int]] = defaultdict(list)
    for row in rows:
        by_reading[wall_us[row]].append(row)
    later = []
    for first, *others in by_reading.values():
        later += [row for row in others if values[row] != values[first]] or others
    return later

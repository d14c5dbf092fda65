"""Puts a list, or values from Python that carry their own times, on the slot grid."""

import numpy as np

from wattmesh.inputs.clocks import HOUR, MICROSECOND, local_time, micros
from wattmesh.inputs.series.files import Reading
from wattmesh.inputs.series.intervals import (
    average_over_slots,
    bounds_us,
    lacking_slots,
    local_steps_us,
    usual_step_us,
)
from wattmesh.inputs.series.report import SeriesReport
from wattmesh.inputs.series.sources import Stamped, Values
from wattmesh.inputs.series.stamps import NONE
from wattmesh.inputs.series.window import Window
from wattmesh.inputs.series.zones import to_utc
from wattmesh.model.errors import InputError


def read_list(given: Values, slots: int, window: Window) -> Reading:
    if len(given) != slots:
        raise InputError(
            f"the list has {len(given):,} values for {slots:,} slots. "
            "Give one value for each slot, or a single number."
        )
    if window.warmup_slots and window.needed:
        raise InputError(
            "a list has no values before the start, which warmup_days needs. "
            "Read this series from a file that reaches back, or remove warmup_days."
        )
    margins = window.warmup_slots, window.slots - slots
    lacking = np.pad(np.zeros(slots, dtype=bool), margins, constant_values=True)
    return Reading(np.pad(given, margins), lacking, SeriesReport("list"), [])


def read_stamped(given: Stamped, window: Window, is_energy: bool) -> Reading:
    """Aligned by time, as a file's rows are. A time with no offset is on the scenario's clock."""
    fix = "Mend it or, to take its values by position, pass `.to_numpy()`."
    wall_us = np.array([micros(time.replace(tzinfo=None)) for time in given.times])
    offsets = (time.utcoffset() for time in given.times)
    offsets_us = np.array([NONE if found is None else found // MICROSECOND for found in offsets])
    placed = to_utc(wall_us, offsets_us, 0 * wall_us, given.values, window.zone, ends=False)
    moments_us, rows = np.unique(placed.utc_us, return_index=True)
    if placed.skipped.any() or len(rows) < len(wall_us):
        raise InputError(f"its index repeats a time, or has one that {window.zone} skips. {fix}")
    steps_us = local_steps_us(moments_us, usual_step_us(moments_us) or round(window.slot_us))
    starts_us, ends_us = bounds_us(moments_us, "start", steps_us, None)
    known, edges_us = np.isfinite(given.values[rows]), window.start_us + window.edges_us()
    # The gaps are before, between and after the intervals that have a value.
    after_us, before_us = (
        np.append(edges_us[0], ends_us[known]),
        np.append(starts_us[known], edges_us[-1]),
    )
    firsts_us = np.maximum(after_us, edges_us[0])
    for gap in np.flatnonzero(firsts_us < np.minimum(before_us, edges_us[window.needed]))[:1]:
        first, last = (local_time(us, window.zone).isoformat() for us in moments_us[[0, -1]])
        raise InputError(
            f"it has no value for {local_time(int(firsts_us[gap]), window.zone).isoformat()}. "
            f"Its index runs from {first} to {last}. {fix}"
        )
    lacking, values = lacking_slots(starts_us[known], ends_us[known], edges_us), given.values[rows]
    values = values * (HOUR / (ends_us - starts_us)) if is_energy else values
    means = average_over_slots(starts_us[known], values[known], edges_us) if known.any() else None
    report = SeriesReport("indexed by time")
    return Reading(np.zeros(window.count) if means is None else means, lacking, report, [])

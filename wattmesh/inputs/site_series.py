"""Puts every series of a scenario on the slot grid, and checks its values."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from wattmesh.inputs.clocks import MICROSECOND, local_time, micros
from wattmesh.inputs.limits import MAX_MONEY, MAX_SIZE
from wattmesh.inputs.live_checks import stand_in
from wattmesh.inputs.live_schema import Feed
from wattmesh.inputs.problems import Findings
from wattmesh.inputs.schema import ScenarioFile, site_label
from wattmesh.inputs.series.files import Reading, identity, read_files
from wattmesh.inputs.series.intervals import (
    average_over_slots,
    bounds_us,
    local_steps_us,
    usual_step_us,
)
from wattmesh.inputs.series.report import SeriesReport
from wattmesh.inputs.series.sources import FileSource, InlineSource, Source, Stamped, Values
from wattmesh.inputs.series.stamps import NONE
from wattmesh.inputs.series.window import Window
from wattmesh.inputs.series.zones import to_utc
from wattmesh.model.errors import InputError
from wattmesh.model.quantities import ALL_SERIES, GENERATION, PRICES

NIGHT_DRAW = 0.02  # of a plant's peak: meters show the inverters' own use as negative output


def gather_series(
    file: ScenarioFile, folder: Path, window: Window, findings: Findings
) -> tuple[dict[str, dict[str, Values]], list[SeriesReport]]:
    """Each site's series over the whole window, warm-up first, and a report on those given."""
    wanted = [(site, key, getattr(site, key)) for site in file.sites for key in site.SERIES]
    in_files = [source for _, _, source in wanted if isinstance(source, FileSource)]
    outcomes = read_files(folder, in_files, window)
    series: dict[str, dict[str, Values]] = {site.name: {} for site in file.sites}
    reports, failures = [], {}
    for site, key, source in wanted:
        place = f"{site_label(site)}, {key}"
        if isinstance(source, Feed):
            count = window.warmup_slots + window.slots
            series[site.name][key] = np.full(count, stand_in(file, site, key))
            continue
        try:
            values, report, warnings = _reading(source, outcomes, window)
            values = values * source.scale + source.offset
            if ALL_SERIES[key] in GENERATION and -NIGHT_DRAW * values.max() <= values.min() < 0:
                findings.warnings.append(
                    f"{place}: values down to {values.min():g} are taken as 0."
                )
                values = np.maximum(values, 0)
            _check_range(key, values, window)
        except InputError as error:
            failures.setdefault(str(error), f"{place}: {error}")  # once, however many share it
            continue
        series[site.name][key] = values
        findings.warnings += warnings
        if site.gives(key):
            low, high = float(values.min()), float(values.max())
            reports.append(replace(report, site=site.name, key=key, low=low, high=high))
    findings.errors += failures.values()
    return series, reports


def _reading(source: Source, outcomes: dict[str, Reading | InputError], window: Window) -> Reading:
    if isinstance(source, InlineSource):
        if isinstance(source.value, Stamped):
            return _stamped_values(source.value, window), SeriesReport("indexed by time"), []
        form = "list" if isinstance(source.value, np.ndarray) else "constant"
        return _inline_values(source, window), SeriesReport(form), []
    assert isinstance(source, FileSource)
    outcome = outcomes[identity(source)]
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


def _inline_values(source: InlineSource, window: Window) -> Values:
    if not isinstance(source.value, np.ndarray):
        return np.full(window.warmup_slots + window.slots, source.value)
    if len(source.value) != window.slots:
        raise InputError(
            f"the list has {len(source.value):,} values for {window.slots:,} slots. "
            "Give one value for each slot, or a single number."
        )
    if window.warmup_slots:
        raise InputError(
            "a list has no values before the start, which warmup_days needs. "
            "Read this series from a file that reaches back, or remove warmup_days."
        )
    return source.value


def _stamped_values(given: Stamped, window: Window) -> Values:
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
    for gap in np.flatnonzero(firsts_us < np.minimum(before_us, edges_us[-1]))[:1]:
        first, last = (local_time(us, window.zone).isoformat() for us in moments_us[[0, -1]])
        raise InputError(
            f"it has no value for {local_time(int(firsts_us[gap]), window.zone).isoformat()}. "
            f"Its index runs from {first} to {last}. {fix}"
        )
    return average_over_slots(starts_us[known], given.values[rows][known], edges_us)


def _check_range(key: str, values: Values, window: Window) -> None:
    low, high = (-MAX_MONEY, MAX_MONEY) if key in PRICES else (0, MAX_SIZE)
    outside = ~((values >= low) & (values <= high))
    if outside.any():
        index = int(outside.argmax())
        moment = local_time(window.start_us + window.edges_us()[index], window.zone)
        cause = "cannot be negative" if low == 0 and values[index] < 0 else "is absurdly large"
        raise InputError(
            f"the value {cause}: {values[index]:g} in slot {index - window.warmup_slots} "
            f"({moment.isoformat()}). Correct the data, or its scale and offset."
        )

"""Reads a scenario's series from their files, each file once."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wattmesh.inputs.clocks import DAY, MINUTE
from wattmesh.inputs.problems import listed, quoted
from wattmesh.inputs.series.cell_units import converted_values
from wattmesh.inputs.series.conflicts import how_to_separate
from wattmesh.inputs.series.dates import DateRule
from wattmesh.inputs.series.extracts import Extract
from wattmesh.inputs.series.intervals import usual_step_us
from wattmesh.inputs.series.periods import period_minutes_for
from wattmesh.inputs.series.report import SeriesReport
from wattmesh.inputs.series.resample import Sampler
from wattmesh.inputs.series.row_times import by_position, by_stamps
from wattmesh.inputs.series.scanner import scan
from wattmesh.inputs.series.sheets import Location
from wattmesh.inputs.series.sources import FileSource, Values
from wattmesh.inputs.series.stamps import NONE
from wattmesh.inputs.series.time_columns import StampCache, parse_times
from wattmesh.inputs.series.window import Window
from wattmesh.inputs.series.zones import Flags
from wattmesh.model.errors import InputError

_ROWS_TO_CHECK = 2000  # for stamps that repeat, in a file that is read by position


class Reading(NamedTuple):
    values: Values  # converted from their unit, but before scale and offset
    lacking: Flags  # the slots whose values were filled in, or are not needed and mean nothing
    report: SeriesReport
    warnings: list[str]


def read_files(
    folder: Path, sources: Iterable[FileSource], window: Window, are_levels: bool = False
) -> dict[str, Reading | InputError]:
    """The outcome for each source, under its `identity`.

    Energy is turned into power, unless the series `are_levels`, as a battery's reserve is.
    """
    by_location: dict[Location, dict[str, FileSource]] = defaultdict(dict)
    for source in sources:
        by_location[Location.of(folder, source)][identity(source)] = source
    outcomes: dict[str, Reading | InputError] = {}
    for location, group in by_location.items():
        # Rows that are read by position may have stamps too, which show if they are one series.
        stamped = {repr(s.where): _by_stamps(s) for s in group.values() if s.step_minutes}
        try:
            extracts = scan(location, [*stamped.values(), *group.values()], window.zone)
        except InputError as error:
            outcomes |= dict.fromkeys(group, error)
            continue
        beside = {where: extracts.pop(0) for where in stamped}
        cache: StampCache = {}
        for key, source in group.items():
            try:
                extract = extracts.pop(0)
                if source.step_minutes:
                    _require_one_row_a_step(location, beside[repr(source.where)], source)
                outcomes[key] = read_extract(location, extract, window, cache, are_levels)
            except InputError as error:
                outcomes[key] = InputError(str(error))  # without the frames and their arrays
    return outcomes


def identity(source: FileSource) -> str:
    return repr([value for key, value in source if key not in ("scale", "offset")])


def _by_stamps(source: FileSource) -> FileSource:
    return source.model_copy(update={"step_minutes": None, "first_row": None})


def _require_one_row_a_step(location: Location, extract: Extract, source: FileSource) -> None:
    wall_us, layout = np.zeros(0, dtype=np.int64), extract.layout
    with suppress(InputError):
        if layout and extract.times and extract.lines and not extract.is_wide:
            columns = [column.cells()[:_ROWS_TO_CHECK] for column in extract.times]
            rule = DateRule(source.date_order, layout.publisher.date_order or "mdy")
            parts = np.zeros(len(columns[0]), dtype=np.int64)
            wall_us = parse_times(columns, layout, rule, parts, str, ".")[0].wall_us
    rows = np.flatnonzero(wall_us != NONE)
    distinct_us = np.unique(wall_us[rows])
    step_us = round((source.step_minutes or 0) * MINUTE)
    if len(rows) >= 1.5 * len(distinct_us) and usual_step_us(distinct_us) == step_us:
        rows = rows[np.argsort(wall_us[rows], kind="stable")]
        first = int((np.diff(wall_us[rows]) == 0).argmax())
        one, other = rows[first : first + 2].tolist()
        raise InputError(
            f"{extract.place(one)} and line {extract.lines[other]} are for the same time, so "
            f"step_minutes would stretch the series. "
            + how_to_separate(location, extract, step_us, one, other).text
        )


def read_extract(
    location: Location, extract: Extract, window: Window, cache: StampCache, is_level: bool = False
) -> Reading:
    source, layout = extract.source, extract.require_rows()
    values, unit, named, doubts = converted_values(extract)
    is_energy = bool(unit and unit.kind == "energy" and not is_level)
    if source.running_total and not is_energy:
        example = named.unit.name if named and named.unit.kind == "energy" else "kWh"
        raise InputError(
            f"a running total is energy, from which power is worked out. Give it for a series in "
            f'MW, with the total\'s unit, as in unit = "{example}".'
        )
    if layout.kind == "position":
        timing = by_position(extract, layout, values, source)
    else:
        timing = by_stamps(extract, layout, values, source, window, cache)
    if not len(timing.rows):
        raise InputError(f"{source.file}: no rows follow the header. Check the download.")
    sampler = Sampler(extract, source, timing, window, unit if is_energy else None)
    # Where there are stamps, a table that was left out but is needed shows up as a gap.
    left_out = extract.refusals if layout.kind == "position" else []
    try:
        separate = partial(how_to_separate, location, extract, sampler.step_us)
        slot_values, lacking, report = sampler.sample(values, separate)
    except InputError as error:
        error.args = (" Left out was ".join([str(error), *extract.refusals[:1]]),)
        raise
    count = len(extract.labels)
    form = [layout.publisher.name, extract.form, "a day in each row" * extract.is_wide]
    report = replace(
        report,
        format=", ".join(filter(None, [*form, f"{count} tables" * (count > 1)])),
        file=source.file,
        column=extract.column_name,
        unit=unit,
        named_unit=named,
        superseded=extract.superseded,
    )
    if sampler.step_us >= DAY and not extract.is_wide:
        doubts += _one_period_a_day(extract)
    rows = "".join(f", {listed(labels)}" for labels in source.where.values())
    name = f"{source.file}, column {quoted(extract.column_name)}{rows}"
    warnings = [f"{name}: {doubt}" for doubt in (*sampler.doubts, *doubts)]
    warnings += [f"left out {why}" for why in left_out[:1]]
    return Reading(slot_values, lacking, report, warnings)


def _one_period_a_day(extract: Extract) -> list[str]:
    return [
        f"one row of each day is held all day. If {quoted(name)} numbers the day's periods, take "
        f"it out of `where`, and add period_column = {quoted(name)}."
        for name, seen in extract.seen.items()
        if {"1", "2", "3", "4"} <= {label.lstrip("0") for label in seen}
        or (period_minutes_for(len(seen)) and all(label[:1].isdigit() for label in seen))
    ][:1]

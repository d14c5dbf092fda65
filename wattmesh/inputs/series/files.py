"""Reads a scenario's series from their files, each file once."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from wattmesh.inputs.problems import quoted
from wattmesh.inputs.series.extracts import Extract
from wattmesh.inputs.series.headers import words
from wattmesh.inputs.series.numbers import is_number, parse_numbers
from wattmesh.inputs.series.report import SeriesReport
from wattmesh.inputs.series.resample import Sampler
from wattmesh.inputs.series.row_times import by_position, by_stamps
from wattmesh.inputs.series.scanner import expected_words, scan, split_head
from wattmesh.inputs.series.sheets import Location, sheets_at
from wattmesh.inputs.series.sources import FileSource, Values
from wattmesh.inputs.series.stamps import clock_of
from wattmesh.inputs.series.time_columns import StampCache
from wattmesh.inputs.series.window import Window
from wattmesh.inputs.series.zones import Flags
from wattmesh.model.errors import InputError

PARTS_OF_A_DAY = {"hour", "hours", "minute", "minutes", "interval", "period", "quarter", "slot"}


class Reading(NamedTuple):
    values: Values  # before scale and offset
    lacking: Flags  # the slots whose values were filled in, or are not needed and mean nothing
    report: SeriesReport
    warnings: list[str]


def read_files(
    folder: Path, sources: Iterable[FileSource], window: Window
) -> dict[str, Reading | InputError]:
    """The outcome for each source, under its `identity`."""
    by_location: dict[Location, dict[str, FileSource]] = defaultdict(dict)
    for source in sources:
        location = Location(folder, source.file, source.encoding, source.sheet)
        by_location[location][identity(source)] = source
    outcomes: dict[str, Reading | InputError] = {}
    for location, group in by_location.items():
        try:
            extracts = scan(location, group.values(), window.zone)
        except InputError as error:
            outcomes |= dict.fromkeys(group, error)
            continue
        cache: StampCache = {}
        for key in group:
            try:
                outcomes[key] = _read(location, extracts.pop(0), window, cache)
            except InputError as error:
                outcomes[key] = InputError(str(error))  # without the frames and their arrays
    return outcomes


def identity(source: FileSource) -> str:
    return repr([value for key, value in source if key not in ("scale", "offset")])


def _read(location: Location, extract: Extract, window: Window, cache: StampCache) -> Reading:
    source, layout = extract.source, extract.require_rows()
    cells = extract.values.cells()
    values = parse_numbers(cells, source.decimal, extract.usual_decimal, extract.place)
    del cells
    if layout.kind == "position":
        timing = by_position(extract, layout, values, source)
    else:
        timing = by_stamps(extract, layout, values, source, window, cache)
    if not len(timing.rows):
        raise InputError(f"{source.file}: no rows follow the header. Check the download.")
    sampler = Sampler(extract, source, timing, window)
    # Where there are stamps, a table that was left out but is needed shows up as a gap.
    left_out = extract.refusals if layout.kind == "position" else []
    try:
        separate = partial(_how_to_separate, location, extract)
        slot_values, lacking, report = sampler.sample(values, separate)
    except InputError as error:
        raise InputError(" Left out was ".join([str(error), *extract.refusals[:1]])) from None
    count = len(extract.labels)
    form = [layout.publisher.name, extract.form, f"{count} tables" if count > 1 else ""]
    report = replace(
        report,
        format=", ".join(filter(None, form)),
        file=source.file,
        column=extract.column_name,
        unit=layout.publisher.unit,
        superseded=extract.superseded,
    )
    rows = "".join(f", {quoted(label)}" for label in source.where.values())
    name = f"{source.file}, column {quoted(extract.column_name)}{rows}"
    warnings = [f"{name}: {doubt}" for doubt in sampler.doubts]
    warnings += [f"left out {why}" for why in left_out[:1]]
    return Reading(slot_values, lacking, report, warnings)


def _how_to_separate(location: Location, extract: Extract, one: int, other: int) -> str:
    """Looks at two conflicting rows again, for a label that would tell them apart."""
    places = [(extract.labels[extract.part_of(row)], extract.lines[row]) for row in (one, other)]
    columns, labels = expected_words([extract.source])
    found: list[dict[str, str]] = []
    for sheet in sheets_at(location, columns, labels):
        lines = {line for label, line in places if label == sheet.label}
        head, rows = split_head(sheet, columns) if lines else (None, ())
        for line, row in rows:
            if head and line in lines:
                found.append(dict(zip(head.header, row, strict=False)))
            if line >= max(lines):
                break
    first, second = [*found, {}, {}][:2]
    differing = [
        name
        for name, cell in first.items()
        if cell != second.get(name, cell)
        and name.strip() != extract.column_name
        and (not is_number(cell) or cell.strip().isdigit())
        and clock_of(cell) is None
    ]
    if parts := [name for name in differing if _is_part_of_day(name, first[name])]:
        # Picking one of these would hold a single row's value over all the others.
        return (
            f"The column {quoted(parts[0])} seems to be part of their time. Put the whole stamp "
            "in one column, or read the rows by position with step_minutes and first_row."
        )
    if differing:
        name = min(differing, key=lambda name: is_number(first[name]))
        return f"To pick one kind of row, add where = {{ {quoted(name)} = {quoted(first[name])} }}."
    if places[0][0] != places[1][0]:
        return "Pick one with `sheet`." if extract.form == "xlsx" else "Keep one of the files."
    return "Remove one; or, if daylight saving repeats that hour, give the file's `timezone`."


def _is_part_of_day(name: str, cell: str) -> bool:
    return bool(PARTS_OF_A_DAY & set(words(name))) and is_number(cell)

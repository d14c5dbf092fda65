"""What a bare data file holds, and the line that reads it in a scenario."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import ValidationError

from wattmesh.inputs.clocks import DAY, MINUTE, duration, find_zone, local_time, micros
from wattmesh.inputs.problems import listed, quoted, suggest
from wattmesh.inputs.series.columns import Candidate, value_columns
from wattmesh.inputs.series.conflicts import as_toml, with_akin_labels
from wattmesh.inputs.series.extracts import Extract
from wattmesh.inputs.series.files import Reading, read_extract
from wattmesh.inputs.series.headers import words
from wattmesh.inputs.series.report import SeriesReport
from wattmesh.inputs.series.resample import ConflictError
from wattmesh.inputs.series.scanner import scan
from wattmesh.inputs.series.sheets import Location
from wattmesh.inputs.series.sources import FileSource, Source, Values
from wattmesh.inputs.series.time_columns import StampCache
from wattmesh.inputs.series.window import Window
from wattmesh.inputs.unit_names import own_unit
from wattmesh.inputs.unit_slips import irradiance, looks_like_a_total, named_unit
from wattmesh.model.errors import InputError
from wattmesh.model.timeline import Timeline

# One for each set of days on which clocks change. They help to read a file that names no clock.
TRIAL_ZONES = (
    *("Europe/Brussels", "America/New_York", "Europe/London", "Europe/Helsinki"),
    *("Australia/Sydney", "Pacific/Auckland"),
)
# The first series that has a word of the column's name.
KEY_WORDS = {
    "carbon_intensity": "carbon moer aoer emissions intensity",
    "buy_price": "price prices lmp lbmp rrp hoep pun usep tariff rate preis prix precio prezzo",
    "solar_mw": "solar pv ghi",
    "wind_mw": "wind",
    "demand_mw": "cpu gpu util jobs workload",
}
_MOST_CHOICES = 4  # of rows, that are made for the user
_MOST_POINTS = 110_000  # of a plot: a year of five-minute steps
_Source = TypeVar("_Source", bound=Source)
_ANY_YEAR_US = micros(datetime(2025, 7, 1))


class _Found(NamedTuple):
    extract: Extract
    reading: Reading
    fault: InputError | None  # that a run would meet somewhere in the file
    zone: tzinfo


class Plotted(NamedTuple):
    timeline: Timeline
    key: str
    values: Values  # NaN in a gap


class Survey(NamedTuple):
    title: str
    facts: list[str]
    advice: str
    line: str  # for a scenario
    plot: Callable[[], Plotted]

    def lines(self) -> list[str]:
        return [self.title, *(f"  {fact}" for fact in self.facts), "", self.advice, self.line]


def slots_over(first_us: int, last_us: int, step_us: int, zone: tzinfo) -> Window:
    """Whole steps, and few enough to draw."""
    step_us *= -(-(last_us - first_us) // (step_us * _MOST_POINTS))
    return Window(first_us, step_us, max(1, (last_us - first_us) // step_us), 0, zone)


def plotted(window: Window, key: str, values: Values, source: Source) -> Plotted:
    hours = (local_time(window.start_us, window.zone).utcoffset() or timedelta()) / timedelta(
        hours=1
    )
    fixed = f"Etc/GMT{-hours:+.0f}" if hours and hours.is_integer() else "UTC"
    timeline = Timeline(
        start=local_time(window.start_us, UTC),
        slot_minutes=window.slot_us / MINUTE,
        slots=window.slots,
        timezone=getattr(window.zone, "key", fixed),
    )
    return Plotted(timeline, key, source.scale * values + source.offset)


def survey_file(path: Path, given: Mapping[str, Any]) -> Survey:
    """`given` holds keys of the series that the user has settled."""
    first = _source({"file": path.as_posix(), "column": 1, **given})
    candidates, encoding = value_columns(first)
    keys: dict[str, Any] = {"file": first.file, "column": None, **given}
    if keys["column"] is None:
        if not candidates:
            raise InputError(f"{path}: no column holds numbers. Name one with --column.")
        keys["column"] = max(candidates, key=_merit).key
    elif str(keys["column"]) in [candidate.name for candidate in candidates]:
        keys["column"] = str(keys["column"])
    keys |= {"encoding": encoding} if encoding and "encoding" not in keys else {}
    found, remarks = _with_rows_chosen(keys)
    report = found.reading.report
    key = _series_key(report, found.extract.require_rows().publisher.series)
    unit = None if {"unit", "scale"} & set(keys) else named_unit(report, key)
    if unit and (unit.factor != 1 or unit.kind == "energy"):
        keys["unit"] = unit.name
    if "running_total" not in keys and looks_like_a_total(report, key):
        keys |= {"running_total": True} if "unit" in keys or report.unit else {}
        remarks.append(
            "note: it only ever rises, as a meter's running total does. "
            + (
                "If it is none, write running_total = false."
                if "running_total" in keys
                else 'If it is one, in kWh, add unit = "kWh", running_total = true.'
            )
        )
    if _lenient(keys) != found.extract.source:
        found = _read(replace(found.extract, source=_lenient(keys)), found.zone)
    others = [c.describe() for c in candidates if c.key != keys["column"]]
    more = f" and {len(others) - 12} more" * (len(others) > 12)
    facts = [
        *_facts(found, key),
        *([f"other columns: {', '.join(others[:12])}{more}"] if others else []),
        *remarks,
        *_warnings(found),
    ]
    site = "front end" if key == "demand_mw" else "back end"
    advice = f"Paste this into a {site}. Its name is a guess, which you can change."
    line = f"{key} = {as_toml(keys)}"
    return Survey(f"{path}: {report.format}", facts, advice, line, partial(_plot, found, key))


def _plot(found: _Found, key: str) -> Plotted:
    if found.fault:
        raise found.fault
    report, source = found.reading.report, found.extract.source
    first_us, last_us = report.span_us or (0, 0)
    step_us = max(MINUTE, round((report.step_minutes or 0) * MINUTE))
    window = slots_over(first_us, last_us, step_us, found.zone)
    reading = read_extract(Location.of(Path(), source), found.extract, window, StampCache())
    # Over a longer slot, a short gap is no more than the run would fill.
    gaps = reading.lacking & (window.slot_us == step_us)
    return plotted(window, key, np.where(gaps, np.nan, reading.values), source)


def _source(keys: Mapping[str, Any]) -> FileSource:
    return source_of(FileSource, keys)


def source_of(kind: type[_Source], keys: Mapping[str, Any]) -> _Source:
    """From keys that were given on the command line."""
    try:
        return kind.model_validate(keys)
    except ValidationError as error:
        detail = error.errors()[0]
    name, cause = "".join(map(str, detail["loc"][:1])), detail["msg"].removeprefix("Value error, ")
    if detail["type"] == "extra_forbidden":
        known = (spec.alias or key for key, spec in kind.model_fields.items())
        raise InputError(f"a series has no key {quoted(name)}. {suggest(name, known)}")
    raise InputError(f"{name}: {cause}" if name else cause)


def _lenient(keys: Mapping[str, Any]) -> FileSource:
    """The whole file is looked at, whatever its gaps."""
    return _source(keys).model_copy(update={"max_gap_minutes": 1e9, "origin": None})


def _merit(candidate: Candidate) -> tuple[bool, ...]:
    found = set(words(candidate.name))
    kind = candidate.unit and candidate.unit.kind
    return (
        not candidate.is_flat,
        not found & {"congestion", "loss", "losses", "component", "cost", "charge", "forecast"},
        kind in ("price", "carbon") or bool(found & set(KEY_WORDS["buy_price"].split())),
        bool(found & {"total", "lmp", "lbmp", "ghi", "ac", "cpu", "measured"}),
        candidate.unit is not None,
    )


def _series_key(report: SeriesReport, usual: str | None) -> str:
    unit = report.unit or (report.named_unit and report.named_unit.unit)
    kinds = {"price": "buy_price", "carbon": "carbon_intensity", "irradiance": "solar_mw"}
    if unit and unit.kind in kinds:
        return kinds[unit.kind]
    if usual:
        return usual
    names = [report.column or "", *([] if unit else Path(report.file or "").parts[::-1][:2])]
    named = (k for n in names for k, own in KEY_WORDS.items() if {*words(n)} & {*own.split()})
    return next(named, "base_load_mw")


def _with_rows_chosen(keys: dict[str, Any]) -> tuple[_Found, list[str]]:
    """Follows the reader's own advice until one series is left, and adds that to the keys."""
    found, remarks = _scan(keys), []
    for _ in range(_MOST_CHOICES):
        if not isinstance(found.fault, ConflictError) or not found.fault.advice.keys:
            break
        advice = found.fault.advice
        keys |= advice.keys
        if advice.label:
            remarks.append(
                f"rows: those with the first label of {quoted(advice.label)}, which has "
                f"{listed(advice.choices, 8)}. Pick another with --where."
            )
        found = _scan(keys)
    if found.reading.report.gaps and remarks and (where := with_akin_labels(found.extract)):
        with suppress(InputError):
            if not (joined := _scan(keys | {"where": where})).fault:
                keys["where"], found = where, joined
                remarks[-1] = remarks[-1].replace("the first label", "the first labels")
    return found, remarks


def _scan(keys: Mapping[str, Any]) -> _Found:
    source = _lenient(keys)
    (extract,) = scan(Location.of(Path(), source), [source], UTC)
    if extract.require_rows().zone_reason != "scenario":
        return _read(extract, extract.require_rows().zone)
    plain: _Found | InputError
    try:
        plain = _read(extract, UTC)
        fault, report = plain.fault, plain.reading.report
        is_sound = not fault and report.filled_minutes not in (60, 120)
        if is_sound or not report.is_clock_assumed or (fault and "where =" in str(fault)):
            return plain
    except InputError as error:
        plain = error
    for name in TRIAL_ZONES:
        with suppress(InputError):
            found = _read(extract, find_zone(name))
            if not found.fault and (isinstance(plain, InputError) or _is_better(found, plain)):
                return found
    if isinstance(plain, InputError):
        raise plain
    return plain


def _is_better(found: _Found, other: _Found) -> bool:
    return bool(other.fault) or found.reading.report.gaps < other.reading.report.gaps


def _read(extract: Extract, zone: tzinfo) -> _Found:
    """Once to learn the span of the values, and again to check all of it."""
    extract = replace(extract, layout=replace(extract.require_rows(), zone=zone))
    location, cache = Location.of(Path(), extract.source), StampCache()
    nowhere = Window(_ANY_YEAR_US, MINUTE, 1, 0, zone).reaching(0, False)
    try:
        reading = read_extract(location, extract, nowhere, cache)
    except ConflictError:  # the file happens to hold that moment
        reading = read_extract(location, extract, replace(nowhere, start_us=-DAY), cache)
    if (span_us := reading.report.span_us) is None:
        raise InputError(f"the column {quoted(extract.column_name)} holds no numbers.")
    try:
        whole = Window(span_us[0], span_us[1] - span_us[0], 1, 0, zone)
        checked = read_extract(location, extract, whole, cache)
    except InputError as error:
        return _Found(extract, reading, error, zone)
    return _Found(
        extract, checked._replace(report=replace(checked.report, span_us=span_us)), None, zone
    )


def _facts(found: _Found, key: str) -> Iterator[str]:
    report = found.reading.report
    first_us, last_us = report.span_us or (0, 0)
    yield f"column: {quoted(report.column)}"
    if report.is_clock_assumed:
        changes = ", though it has daylight saving" * (found.zone is not UTC)
        yield f"clock: not named{changes}. The scenario's is assumed, unless you add `timezone`"
    else:
        yield f"clock: {report.clock}"
    yield report.step_words().replace("step ", "step: ")
    if not report.is_dated:
        yield f"covers: {duration(last_us - first_us)}, from the scenario's start"
    elif "typical year" in (report.clock or ""):
        yield "covers: any year"
    else:
        minutes_us = -(-first_us // MINUTE) * MINUTE, last_us // MINUTE * MINUTE
        is_long = minutes_us[0] < minutes_us[1]
        first, last = (
            local_time(us, found.zone) for us in (minutes_us if is_long else (first_us, last_us))
        )
        if report.is_clock_assumed:
            first, last = first.replace(tzinfo=None), last.replace(tzinfo=None)
        yield f"covers: {first.isoformat()} to {last.isoformat()}"
    if not found.fault:
        yield f"gaps: {_gap_words(report)}"
    own = own_unit(key)
    if unit := report.unit or named_unit(report, key):
        converted = f", which is converted to {own}" * (unit.factor != 1 or unit.kind == "energy")
        converted = converted if report.unit else ""
        money = f'. The scenario needs currency = "{unit.currency}"' * bool(unit.currency)
        yield f"unit: {replace(report, key=key).unit_words(unit)}{converted}{money}"
    elif sun := irradiance(report):
        yield f"unit: {sun.name}. Add a `scale` that turns it into a plant's MW"
    else:
        yield f"unit: not named, so taken as {own}. For another, add `unit`"
    yield f"range: {report.low:g} to {report.high:g}{f' {own}' * bool(report.unit)}"


def _gap_words(report: SeriesReport) -> str:
    if not report.gaps:
        return "none"
    total, longest = (
        duration(round(minutes * MINUTE))
        for minutes in (report.filled_minutes, report.longest_gap_minutes)
    )
    text = f"{report.gaps:,}, {total} in all: {report.gap_examples}"
    if report.longest_gap_minutes > max(60, report.step_minutes or 0):
        text += f". The longest, {longest}, is filled only with max_gap_minutes"
    return text


def _warnings(found: _Found) -> Iterator[str]:
    report = found.reading.report
    if found.fault:
        yield f"warning: {found.fault}"
    for warning in found.reading.warnings:
        is_told = report.gaps and report.gap_examples in warning
        if not is_told and not (found.fault and "outside the period" in warning):
            yield "warning: " + re.sub(r'^.*?, column ".*?": ', "", warning)

"""Reads every part of a scenario's series, and makes a term of it."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wattmesh.inputs.clocks import MINUTE, duration
from wattmesh.inputs.jobs.demand import read_log
from wattmesh.inputs.known.news import reach_slots
from wattmesh.inputs.known.parts import Part
from wattmesh.inputs.known.terms import Term, Values
from wattmesh.inputs.limits import MAX_MONEY, MAX_SLOTS
from wattmesh.inputs.live_schema import Feed
from wattmesh.inputs.problems import quoted
from wattmesh.inputs.series.files import Reading, identity, read_files
from wattmesh.inputs.series.inline import read_list, read_stamped
from wattmesh.inputs.series.report import SeriesReport
from wattmesh.inputs.series.sources import (
    DailySource,
    FileSource,
    InlineSource,
    JobsSource,
    Source,
    Stamped,
)
from wattmesh.inputs.series.window import Window
from wattmesh.inputs.unit_names import fits, own_unit
from wattmesh.model.ahead import Steps
from wattmesh.model.errors import InputError
from wattmesh.model.quantities import ALL_SERIES
from wattmesh.model.timeline import Timeline


class Read(NamedTuple):
    term: Term
    report: SeriesReport
    warnings: list[str]
    lack: str | None  # says where values that should be known ahead are missing


class PartReader:
    def __init__(
        self, parts: Iterable[Part], folder: Path, timeline: Timeline, window: Window
    ) -> None:
        self._folder, self._timeline, self._window = folder, timeline, window
        in_files: dict[tuple[Window, bool], list[FileSource]] = defaultdict(list)
        for part in parts:
            if isinstance(part.source, FileSource):
                in_files[self._window_of(part), _is_level(part)].append(part.source)
        self._files = {how: read_files(folder, sources, *how) for how, sources in in_files.items()}

    def rows(self, part: Part) -> Reading:
        """Of a file, a job log, a list or a number, with its unit, scale and offset."""
        source, window = part.source, self._window_of(part)
        assert isinstance(source, FileSource | InlineSource | JobsSource)
        _check_unit(part)
        factor = source.factor
        if isinstance(source, FileSource):
            reading, factor = self._files[window, _is_level(part)][identity(source)], source.scale
            if isinstance(reading, InputError):
                raise reading
            if (unit := reading.report.unit) and not fits(unit, part.key):
                raise InputError(
                    f"the cells of {quoted(reading.report.column)} are in {unit.name}, which is no "
                    "unit for this series. Choose another `column`."
                )
        elif isinstance(source, JobsSource):
            reading = read_log(self._folder, source, window, part.key == "demand_mw")
        elif isinstance(source.value, Stamped):
            reading = read_stamped(source.value, window, part.is_energy)
        elif isinstance(source.value, np.ndarray):
            reading = read_list(source.value, self._window.slots, window)
            factor /= self._timeline.slot_hours if part.is_energy else 1
        else:
            values = np.full(window.count, source.value)
            reading = Reading(values, np.isnan(values), SeriesReport("constant"), [])
        return reading._replace(values=reading.values * factor + source.offset)

    def term(self, part: Part) -> Read:
        source, warnings, lack = part.source, [], None
        _check_unit(part)
        term = Term(
            name=part.name,
            known=part.known,
            published_minute=part.table.published_minute,
            rules=part.rules(self._window.zone),
        )
        if isinstance(source, Feed):
            own, report = {"is_live": True}, SeriesReport("live")
        elif part.table.has_rows:
            reading = self.rows(part)
            own, report = self._own_rows(part, reading), reading.report
            warnings, lack = reading.warnings, self._lack(part, reading)
        else:
            own = {"daily": tuple(_day(part, source).tolist())}
            report = SeriesReport("daily" if isinstance(source, DailySource) else "schedule")
            if not term.rules and len(own["daily"]) == 1:
                report = SeriesReport("constant")
        return Read(term.model_copy(update=own), report, warnings, lack)

    def _window_of(self, part: Part) -> Window:
        """What is known ahead is also read beyond the period, where the source has it."""
        if not part.is_hint and (part.known == "now" or not part.table.has_rows):
            return self._window
        return self._window.reaching(min(reach_slots(self._timeline), MAX_SLOTS), not part.is_hint)

    def _own_rows(self, part: Part, reading: Reading) -> dict[str, Steps]:
        window = self._window_of(part)
        edges = np.arange(-window.warmup_slots, window.slots + 1)
        is_needed = np.arange(window.count) < window.needed
        largest = np.where(is_needed, np.inf, MAX_MONEY)  # the period's own are checked later
        is_usable = (is_needed | ~reading.lacking) & (np.abs(reading.values) < largest)
        is_gap = is_needed & reading.lacking & (part.known != "now")
        return {
            "rows": Steps.of(edges, np.where(is_usable, reading.values, np.nan)),
            "gaps": Steps.of(edges, np.where(is_gap, 1.0, np.nan)),
        }

    def _lack(self, part: Part, reading: Reading) -> str | None:
        warmup = self._window.warmup_slots
        lacking = np.flatnonzero(reading.lacking[warmup : self._window.count])
        if part.known == "now" or not len(lacking):
            return None
        if part.is_hint and reading.lacking[warmup:].all():
            raise InputError(
                "it has no value in the run's period. Check its dates, or use `from` to say "
                "which of its moments stands for `start`."
            )
        length = duration(round(len(lacking) * self._timeline.slot_minutes * MINUTE))
        first = self._timeline.local_time(int(lacking[0])).isoformat(" ", "minutes")
        fate = "there is no hint" if part.is_hint else "nothing is known ahead"
        return f"it lacks values for {length} in all, first at {first}. For those, {fate}."


def _is_level(part: Part) -> bool:
    return own_unit(part.key) == "MWh"


def _check_unit(part: Part) -> None:
    if fault := part.unit_fault():
        raise InputError(fault)


def _day(part: Part, source: Source) -> Values:
    if isinstance(source, DailySource):
        steps_per_hour = len(source.daily) / 24 if part.is_energy else 1
        return source.daily * (source.factor * steps_per_hour) + source.offset
    if isinstance(source, InlineSource):
        return np.array([source.value]) * source.factor + source.offset
    declared = ALL_SERIES[part.key]
    if not declared.bound or part.name != part.key or part.offset:
        raise InputError("its schedule needs a `value` for the times outside its rules. Add one.")
    return np.array([declared.default])

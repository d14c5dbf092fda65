"""Puts every series of a scenario on the slot grid, and checks its values."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wattmesh.inputs.clocks import local_time
from wattmesh.inputs.known.foreseen import highest
from wattmesh.inputs.known.parts import Part, whole_series
from wattmesh.inputs.known.reading import PartReader
from wattmesh.inputs.known.terms import Knowledge, Term, values_in
from wattmesh.inputs.limits import MAX_MONEY, MAX_SIZE
from wattmesh.inputs.live_checks import stand_in
from wattmesh.inputs.live_schema import Feed
from wattmesh.inputs.problems import Findings
from wattmesh.inputs.schema import ScenarioFile, SiteTable, site_label
from wattmesh.inputs.series.report import SeriesReport
from wattmesh.inputs.series.sources import Values
from wattmesh.inputs.series.window import Window
from wattmesh.model.errors import InputError
from wattmesh.model.quantities import ALL_SERIES, GENERATION, PRICES
from wattmesh.model.timeline import Timeline

NIGHT_DRAW = 0.02  # of a plant's peak: meters show the inverters' own use as negative output


class Gathered(NamedTuple):
    series: dict[str, dict[str, Values]]  # over the whole window, warm-up first
    known: dict[str, dict[str, Knowledge]]
    reports: list[SeriesReport]  # on each source that was given


def gather_series(
    file: ScenarioFile, folder: Path, timeline: Timeline, window: Window, findings: Findings
) -> Gathered:
    wanted = [(site, whole_series(site, key)) for site in file.sites for key in site.SERIES]
    parts = [part for _, whole in wanted for part in whole.every()]
    gatherer = _Gatherer(file, PartReader(parts, folder, timeline, window), timeline, window)
    knowing = {site.name for site, whole in wanted if whole.table.declares_knowledge}
    for site, whole in wanted:
        gatherer.add(site, whole, site.name in knowing)
    findings.errors += gatherer.failures.values()
    findings.warnings += gatherer.warnings
    return gatherer.found


class _Gatherer:
    def __init__(
        self, file: ScenarioFile, reader: PartReader, timeline: Timeline, window: Window
    ) -> None:
        self._file, self._reader, self._timeline, self._window = file, reader, timeline, window
        self._slots = np.arange(-window.warmup_slots, window.slots)
        self.found = Gathered({site.name: {} for site in file.sites}, {}, [])
        self.failures: dict[str, str] = {}
        self.warnings: list[str] = []

    def add(self, site: SiteTable, whole: Part, site_knows: bool) -> None:
        key, reports = whole.key, []
        try:
            if whole.table.declares_knowledge or (site_knows and not whole.table.has_rows):
                values, reports = self._summed(site, whole)
            elif isinstance(whole.source, Feed):
                values = np.full(self._window.count, stand_in(self._file, key, whole.source))
            else:
                values, _, report, warnings = self._reader.rows(whole)
                self.warnings += warnings
                reports = [replace(report, key=key)]
            if values is None:
                return
            if ALL_SERIES[key] in GENERATION and -NIGHT_DRAW * values.max() <= values.min() < 0:
                self.warnings.append(
                    f"{site_label(site)}, {key}: values down to {values.min():g} are taken as 0."
                )
                values = np.maximum(values, 0)
            _check_range(key, values, self._window)
        except InputError as error:
            return self._fail(site, key, error)
        self.found.series[site.name][key] = values
        for report in reports if site.gives(key) else ():
            ranged = _with_range(report, values) if report.key == key else report
            self.found.reports.append(replace(ranged, site=site.name))

    def _fail(self, site: SiteTable, name: str, error: InputError) -> None:
        """Once, however many share the cause."""
        self.failures.setdefault(str(error), f"{site_label(site)}, {name}: {error}")

    def _summed(self, site: SiteTable, whole: Part) -> tuple[Values | None, list[SeriesReport]]:
        key, terms, reports = whole.key, dict[str, Term](), []
        for part in whole.every():
            try:
                if fault := part.table.fault(part.is_forecast):
                    raise InputError(fault)
                term, report, warnings, lack = self._reader.term(part)
            except InputError as error:
                self._fail(site, part.name, error)
                return None, []
            terms[part.name] = term
            self.warnings += warnings + [f"{site_label(site)}, {part.name}: {lack}"] * bool(lack)
            if not term.is_live:
                own = values_in(key, [term], self._timeline, self._slots)
                reports.append(_with_range(replace(report, key=part.name), own))
        hint = [
            terms[part.name].under(terms[hinted.name].rules) if hinted else terms[part.name]
            for part, hinted in whole.hinted()
        ]
        knowledge = Knowledge(
            terms=tuple(terms[part.name] for part in whole.summed()),
            hint=tuple(hint) if any(part.forecast for part in whole.summed()) else (),
        )
        self.found.known.setdefault(site.name, {})[key] = knowledge
        if len(knowledge.terms) == 1:
            _check_term(key, knowledge.terms[0])
        live = {
            part.name: stand_in(self._file, key, part.source)
            for part in whole.summed()
            if isinstance(part.source, Feed)
        }
        if not live:
            return values_in(key, knowledge.terms, self._timeline, self._slots), reports
        value = highest(knowledge, live) if key == "capacity_mw" else max(live.values())
        return np.full(self._window.count, value), [r for r in reports if r.key != key]


def _with_range(report: SeriesReport, values: Values) -> SeriesReport:
    given = values[~np.isnan(values)]
    return (
        replace(report, low=float(given.min()), high=float(given.max())) if len(given) else report
    )


def _check_term(key: str, term: Term) -> None:
    """Also where a rule applies only after the period, which a live run reaches."""
    for count, rule in enumerate(term.rules, 1):
        if fault := _out_of_range(key, rule.value):
            raise InputError(f"rule {count} of its schedule: {fault}. Correct it.")
    for value in term.daily if len(term.daily) > 1 else ():
        if fault := _out_of_range(key, value):
            raise InputError(f"in `daily`, {fault}. Correct it.")


def _range(key: str) -> tuple[float, float]:
    return (-MAX_MONEY, MAX_MONEY) if key in PRICES else (0, MAX_SIZE)


def _out_of_range(key: str, value: float) -> str | None:
    low, high = _range(key)
    cause = "cannot be negative" if low == 0 and value < 0 else "is absurdly large"
    return None if low <= value <= high else f"the value {cause}: {value:g}"


def _check_range(key: str, values: Values, window: Window) -> None:
    low, high = _range(key)
    outside = ~((values >= low) & (values <= high))
    if outside.any():
        index = int(outside.argmax())
        moment = local_time(window.start_us + window.edges_us()[index], window.zone)
        raise InputError(
            f"{_out_of_range(key, values[index])} in slot {index - window.warmup_slots} "
            f"({moment.isoformat()}). Correct the data, or its scale and offset."
        )

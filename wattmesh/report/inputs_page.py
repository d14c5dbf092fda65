"""A page of a scenario's series, to look at before trusting them."""

from functools import partial
from pathlib import Path

import numpy as np

from wattmesh.inputs.scenario import Scenario
from wattmesh.inputs.series.report import SeriesReport
from wattmesh.inputs.survey import Survey
from wattmesh.model.errors import InputError
from wattmesh.model.periods import DAY, MINUTE, LocalClock, slot_starts_us
from wattmesh.model.quantities import ALL_SERIES, LIMITS, NO_LIMIT, PRICE
from wattmesh.model.timeline import Timeline
from wattmesh.report import charts, colors
from wattmesh.report.page import Page
from wattmesh.report.plots import Chart, Panel, Trace, View, show_each
from wattmesh.report.words import NOTHING, count, number, period
from wattmesh.results.tables import Array

_TITLES = {"MW": "Power", PRICE: "Prices", "g per kWh": "Carbon", "MWh": "Reserve"}


def write_inputs_page(scenario: Scenario, path: Path) -> Path:
    _check(path)
    return _build(scenario).write(path.parent, path.name)


def write_file_page(survey: Survey, path: Path) -> Path:
    """Of a data file that is in no scenario yet."""
    _check(path)
    timeline, key, values = survey.plot()
    slots = len(values)
    is_dated = timeline.start.year > 1970
    subtitle = period(timeline, slots) if is_dated else "It has no dates, so it is drawn from 1970"
    page = Page(survey.title, subtitle, timeline, slots)
    warnings = [fact for fact in survey.facts if fact.startswith("warning: ")]
    page.warnings(warning.removeprefix("warning: ") for warning in warnings)
    page.command(survey.advice, survey.line)
    page.section("Plots", "The series")
    if any(fact.startswith(("clock: not named", "clock: that of")) for fact in survey.facts):
        page.text(
            f"The file names no clock. Its times are drawn as written, and {timeline.timezone} "
            "only stands in for it.",
            "note",
        )
    view = partial(_view, timeline, "", {key: values}, _hours_of_day(timeline))
    show_each(page, "Series", {key: view})
    page.section("Source", "How it was read")
    facts = (fact.split(": ", 1) for fact in survey.facts if fact not in warnings)
    page.table(["Of the file", "What was found"], facts, prose=True)
    return page.write(path.parent, path.name)


def _check(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):  # so that a slip cannot replace an input
        raise InputError(f"{path} is no name for a page. End it in .html.")
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent} for the page. Make it first.")


def _build(scenario: Scenario) -> Page:
    timeline, slots = scenario.timeline, scenario.timeline.slots or 0
    page = Page(scenario.name, f"The inputs: {period(timeline, slots)}", timeline, slots)
    page.warnings([*scenario.warnings, *scenario.notes])
    given = {site: own for site in scenario.series if (own := _given(scenario, site))}
    total = sum(map(len, given.values()))
    page.text(
        f"These are the {total} series of {count(len(given), 'site')} as a run will use them. "
        "Check that their sizes are right, and that peaks and sunshine fall at the right hours."
    )
    page.section("Plots", "Each site's series")
    view, hours = partial(_view, timeline, scenario.currency), _hours_of_day(timeline)
    show_each(page, "Site", {site: partial(view, own, hours) for site, own in given.items()})

    page.section("Ranges", "Their ranges")
    rows = (
        _range_row(scenario, site, key, values)
        for site, own in given.items()
        for key, values in own.items()
    )
    page.table(["Series", "Unit", "Lowest", "Mean", "Highest", "In all, MWh"], rows)

    page.section("Sources", "How they were read")
    page.table(["Series", "Source"], map(_source_row, scenario.series_reports), prose=True)
    return page


def _given(scenario: Scenario, site: str) -> dict[str, Array]:
    """A limit is NaN where there is none."""
    named = {report.key for report in scenario.series_reports if report.site == site}
    return {
        key: np.where(values < NO_LIMIT, values, np.nan) if key in LIMITS else values
        for key, values in scenario.series[site].items()
        if key in named or (values != (ALL_SERIES[key].default or 0)).any()
    }


def _unit(currency: str, unit: str) -> str:
    return f"{currency} {unit}".strip() if unit == PRICE else unit


def _hours_of_day(timeline: Timeline) -> Array:
    """By slot, on the local clock, and down to a quarter of an hour."""
    starts_us = slot_starts_us(timeline, np.arange(timeline.slots or 0))
    readings_us = LocalClock(timeline.timezone, starts_us[0], starts_us[-1]).readings_us(starts_us)
    return readings_us % DAY // (15 * MINUTE) / 4


def _view(timeline: Timeline, currency: str, series: dict[str, Array], hours: Array) -> View:
    over_time, by_hour = [], []
    for unit in dict.fromkeys(ALL_SERIES[key].unit for key in series):
        traces = [
            Trace(key, values, _color(key), dash="dash" if _is_bound(key) else "solid")
            for key, values in series.items()
            if ALL_SERIES[key].unit == unit
        ]
        title, label = _TITLES.get(unit, unit), _unit(currency, unit)
        named = f"{title}: {traces[0].name}" if len(traces) == 1 else title  # it has no legend
        over_time.append(Panel(named, label, traces, height=230, spiky=unit == PRICE))
        varying = [t for t in traces if not _is_bound(t.name) and np.ptp(t.values)]
        if varying and len(hours) >= 2 * len(np.unique(hours)) > 2:
            by_hour.append(_mean_day(timeline, title, label, varying, hours))
    return [*over_time, *by_hour]


def _color(key: str) -> str:
    return colors.SERIES.get(key) or colors.nth(list(ALL_SERIES).index(key))


def _is_bound(key: str) -> bool:
    return key == "capacity_mw" or ALL_SERIES[key].bound is not None


def _mean_day(
    timeline: Timeline, title: str, unit: str, traces: list[Trace], hours: Array
) -> Chart:
    """A wrong clock is hard to see over weeks, and plain in the mean day."""
    times, time_of = np.unique(hours, return_inverse=True)
    lines = []
    for trace in traces:
        counts = np.bincount(time_of, ~np.isnan(trace.values))
        means = np.bincount(time_of, np.nan_to_num(trace.values))[counts > 0] / counts[counts > 0]
        shown = times[counts > 0].tolist()
        lines.append(charts.Points(trace.name, shown, means.tolist(), trace.color))
    x_axis = charts.axis(f"Hour in {timeline.timezone}", range=[0, 24], dtick=3)
    chart = charts.points(f"{title} on the mean day", x_axis, charts.axis(unit), lines)
    for line in chart["data"]:
        line["mode"], line["line"]["shape"] = "lines", "hv"
    chart["layout"]["showlegend"], chart["height"] = True, 250
    return chart


def _source_row(report: SeriesReport) -> list[str]:
    name, advice = f"{report.site}.{report.key}", report.jobs and report.jobs.advice()
    facts = report.describe().removeprefix(f"{name}: ")
    return [name, f"{facts}\n{advice}" if advice else facts]


def _range_row(scenario: Scenario, site: str, key: str, values: Array) -> list[str]:
    known, unit = values[~np.isnan(values)], ALL_SERIES[key].unit
    figures = [NOTHING] * 3
    if len(known):
        figures = [number(f, np.abs(known).max()) for f in (known.min(), known.mean(), known.max())]
    is_energy = unit == "MW" and not _is_bound(key)
    total = number(known.sum() * scenario.timeline.slot_hours) if is_energy else NOTHING
    return [f"{site}.{key}", _unit(scenario.currency, unit), *figures, total]

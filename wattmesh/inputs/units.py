"""Warnings about values that are allowed, but look like a slip of unit or clock."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from wattmesh.inputs.known.parts import whole_series
from wattmesh.inputs.problems import Findings, quoted
from wattmesh.inputs.scenario import SiteSeries
from wattmesh.inputs.schema import ScenarioFile, SiteTable, site_label
from wattmesh.inputs.series.report import SeriesReport
from wattmesh.inputs.series.sources import Values
from wattmesh.model.quantities import LIMITS
from wattmesh.model.timeline import Timeline

FAR_ABOVE = 30  # times a site's capacity; kW for MW gives about a thousand
FAR_BELOW = 1 / 300
NO_DATA_CODES = (-999, -9999, -99999)


def review_units(
    file: ScenarioFile,
    timeline: Timeline,
    series: Mapping[str, SiteSeries],
    reports: list[SeriesReport],
    findings: Findings,
) -> None:
    sites = {site.name: site for site in file.sites}
    capacities_mw = {site.name: series[site.name]["capacity_mw"].max() for site in file.back_end}
    # A site that takes no work is as large as its load.
    capacities_mw = {n: mw or series[n]["base_load_mw"].max() for n, mw in capacities_mw.items()}
    for report in reports:
        site, values = sites[report.site], series[report.site][report.key.partition(".")[0]]
        capacity_mw = capacities_mw.get(site.name) or sum(capacities_mw.values())
        slips = [
            *_named_unit(file, site, report),
            *_power(report, capacity_mw),
            *_price(file, report, values),
            *_carbon(report),
        ][:1]
        if report.key == "solar_mw" and report.low < report.high:
            slips += _solar_at_midnight(timeline, values)
        findings.warnings += [f"{site_label(site)}, {report.key}: {slip}" for slip in slips]
    for site in file.back_end:
        capacity_mw = capacities_mw[site.name]
        if site.battery and 0 < 10 * FAR_ABOVE * capacity_mw < site.battery.max_mwh:
            findings.warnings.append(
                f"{site_label(site)}, battery: {site.battery.max_mwh:g} MWh is far beyond a site "
                f"of {capacity_mw:g} MW. If that is kWh, divide by 1000."
            )


def _named_unit(file: ScenarioFile, site: SiteTable, report: SeriesReport) -> Iterator[str]:
    key = report.key.partition(".")[0]
    source = next(p.source for p in whole_series(site, key).every() if p.name == report.key)
    if report.column is None:
        return
    if report.low - source.offset in [code * source.scale for code in NO_DATA_CODES]:
        yield f"{report.low:g} looks like a code for missing data. If it is, empty those cells."
    if source.scale != 1:
        return
    name = report.column.casefold()
    units = set(re.findall(r"[a-z]+", name))
    column = f"the column {quoted(report.column)}"
    if key.endswith("_mw"):
        if report.unit or re.search(r"w/m", name):
            yield f"{column} is in {report.unit or 'W/m²'}, not MW. Convert it with `scale`."
        elif "kw" in units or "w" in units:
            unit, scale = ("kW", "0.001") if "kw" in units else ("W", "1e-6")
            yield f"{column} seems to be in {unit}, not MW. If so, add scale = {scale}."
        elif (
            "kwh" in units or ("mwh" in units and report.step_minutes != 60)
        ) and report.step_minutes:
            scale = 60 / report.step_minutes / (1000 if "kwh" in units else 1)
            yield f"{column} seems to be energy per row, not MW. If so, add scale = {scale:g}."
    elif key.endswith("_price"):
        named = units & {"usd", "eur", "gbp", "aud"}
        if "kwh" in units:
            yield f"{column} seems to be per kWh, not per MWh. If so, convert it with `scale`."
        elif (
            named and re.fullmatch("[A-Z]{3}", file.currency) and file.currency.lower() not in named
        ):
            yield f"{column} is not in {file.currency}. Change `currency`, or add a `scale`."


def _power(report: SeriesReport, capacity_mw: float) -> Iterator[str]:
    if not report.key.endswith("_mw") or report.key in LIMITS or not capacity_mw or not report.high:
        return
    facts = f"it peaks at {report.high:g} MW, beside a capacity of {capacity_mw:g} MW."
    if report.high > FAR_ABOVE * capacity_mw:
        yield f"{facts} If it is in kW, add scale = 0.001."
    elif report.high < FAR_BELOW * capacity_mw and report.key == "demand_mw":
        yield f"{facts} If it is a fraction, add a `scale`; or is the capacity in kW?"


def _price(file: ScenarioFile, report: SeriesReport, values: Values) -> Iterator[str]:
    if report.key != "buy_price":
        return
    typical = float(np.median(np.abs(values)))
    if not file.front_end:
        if 0 < typical < 1:
            yield f"it is typically {typical:g} per MWh. If it is per kWh, add scale = 1000."
        return
    worth = max(site.reject_cost for site in file.front_end)
    facts = f"it is typically {typical:g}, beside a reject_cost of {worth:g}."
    if 0 < typical < min(1, worth * FAR_BELOW):
        yield f"{facts} If it is per kWh, add scale = 1000."
    elif 0 < 10 * worth < typical:
        yield f"{facts} Are both in {file.currency} per MWh?"


def _carbon(report: SeriesReport) -> Iterator[str]:
    if report.key == "carbon_intensity" and not (report.high == 0 or 2 <= report.high <= 2000):
        yield f"it peaks at {report.high:g}, but grids have 10 to 1,200 g per kWh. Check its unit."


def _solar_at_midnight(timeline: Timeline, values: Values) -> Iterator[str]:
    first_month = range(min(len(values), 31 * timeline.slots_per_day))
    stride = max(1, round(0.25 / timeline.slot_hours))
    night = [slot for slot in first_month[::stride] if timeline.local_time(slot).hour in (23, 0, 1)]
    if night and timeline.slot_hours <= 3 and values[night].mean() > 0.02 * values.max():
        yield (
            f"there is solar power around midnight in {timeline.timezone}, "
            f"{values[night].mean():.3g} MW on average. Check `timezone` and `from`."
        )

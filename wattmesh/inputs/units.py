"""Warnings about values that are allowed, but look like a slip of unit or clock."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from wattmesh.inputs.known.parts import whole_series
from wattmesh.inputs.problems import Findings, listed
from wattmesh.inputs.scenario import SiteSeries
from wattmesh.inputs.schema import BackEndTable, ScenarioFile, SiteTable, site_label
from wattmesh.inputs.series.report import SeriesReport
from wattmesh.inputs.series.sources import FileSource, Source, Values
from wattmesh.inputs.tariffs.site_tariffs import is_per_mw
from wattmesh.inputs.unit_names import find_unit
from wattmesh.inputs.unit_slips import file_slips, giving, named_unit, other_currency, size
from wattmesh.model.quantities import LIMITS, PRICES
from wattmesh.model.timeline import Timeline

FAR_ABOVE = 30  # times a site's capacity; kW for MW gives about a thousand
FAR_BELOW = 1 / 300
MOST_PER_KW = 75  # dollars a month, for one demand charge
NO_DATA_CODES = (-999, -9999, -99999)
DOLLAR_SIZED = ("USD", "EUR", "GBP", "CAD", "AUD", "NZD", "CHF", "SGD", "$", "€", "£")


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
        site, key = sites[report.site], report.key.partition(".")[0]
        part = next(part for part in whole_series(site, key).every() if part.name == report.key)
        source = part.source
        assert isinstance(source, Source)
        values = series[report.site][key]
        capacity_mw = capacities_mw.get(site.name) or sum(capacities_mw.values())
        is_large = 0 < FAR_ABOVE * capacity_mw < report.high
        slips = [
            *_unit(file, report, source, is_large),
            *_power(report, source, capacity_mw),
            *_price(file, report, source, series[site.name], site),
            *_carbon(report, source),
        ][:1]
        if slips and "unit = " in slips[0] and (part.table.schedule or part.forecast):
            slips[0] += " A unit also holds for its schedule, and for a forecast that has none."
        if report.key == "solar_mw" and report.low < report.high:
            slips += _solar_at_midnight(timeline, values)
        if report.is_clock_assumed and report.has_numbered_hours and timeline.timezone == "UTC":
            slips.append(
                f"the clock of {report.file} is assumed to be the scenario's, UTC, though numbered "
                "hours and periods are usually local. Give the series a `timezone`."
            )
        findings.warnings += [f"{site_label(site)}, {report.key}: {slip}" for slip in slips]
    for site in file.back_end:
        price = float(np.median(np.abs(series[site.name]["buy_price"])))
        slips = [*_battery(site, capacities_mw[site.name]), *_peak_charge(file, site, price)]
        findings.warnings += [f"{site_label(site)}, {slip}" for slip in slips]
    if assumed := sorted({str(report.file) for report in reports if report.is_clock_assumed}):
        findings.notes.append(
            f"no clock is named in {listed(assumed, 4)}, so the scenario's, {timeline.timezone}, "
            "is assumed. For another, give the series a `timezone`."
        )


def _unit(
    file: ScenarioFile, report: SeriesReport, source: Source, is_large: bool
) -> Iterator[str]:
    key = report.key.partition(".")[0]
    if isinstance(source, FileSource):
        factor = source.scale * (size(report.unit, report, key) if report.unit else 1)
        if any(math.isclose(report.low - source.offset, code * factor) for code in NO_DATA_CODES):
            yield f"{report.low:g} looks like a code for missing data. If it is, empty those cells."
        yield from file_slips(report, source, key, file.currency, is_large)
    elif source.unit and (unit := find_unit(source.unit)):
        if source.scale == 1:
            yield from other_currency("it", unit.currency, file.currency)
        elif source.scale == unit.factor:
            yield f"it is converted from {unit.name}, and then again by `scale`. Remove `scale`."


def _if_in(name: str, report: SeriesReport, source: Source) -> str:
    """Advice for values whose size suggests this unit, unless theirs is known."""
    is_named = report.unit or named_unit(report, report.key)
    if source.unit or is_named or report.jobs or source.scale != 1:
        return "Check its `unit` and `scale`." if not report.jobs else "Check its watts."
    if isinstance(source, FileSource):
        energy = '; if in kWh per row, unit = "kWh"' * (name == "kW")
        return f"If it is {'in ' * (name != 'per kWh')}{name}, {giving(source, name)}{energy}."
    is_bare = report.format in ("constant", "list") and not source.model_fields_set - {"value"}
    fix = f'write {{ value = ..., unit = "{name}" }}' if is_bare else f'add unit = "{name}"'
    return f"If it is {'in ' * (name != 'per kWh')}{name}, {fix}."


def _power(report: SeriesReport, source: Source, capacity_mw: float) -> Iterator[str]:
    if not report.key.endswith("_mw") or report.key in LIMITS or not capacity_mw or not report.high:
        return
    facts = f"it peaks at {report.high:g} MW, beside a capacity of {capacity_mw:g} MW."
    if report.high > FAR_ABOVE * capacity_mw:
        is_watts = report.high > 1000 * FAR_ABOVE * capacity_mw
        yield f"{facts} {_if_in('W' if is_watts else 'kW', report, source)}"
    elif report.high < FAR_BELOW * capacity_mw and report.key == "demand_mw":
        yield f"{facts} If it is a fraction, add a `scale`; or is the capacity in kW?"


def _price(
    file: ScenarioFile, report: SeriesReport, source: Source, own: SiteSeries, site: SiteTable
) -> Iterator[str]:
    if report.key not in PRICES:
        return
    typical = float(np.median(np.abs(own[report.key])))
    worth = max((site.reject_cost for site in file.front_end), default=math.inf)
    facts = f"it is typically {typical:g} per MWh"
    facts += f", beside a reject_cost of {worth:g}." if file.front_end else "."
    is_typed = report.file is None and not source.unit and source.scale == 1
    in_cents = _is_like_cents(own["buy_price"])
    if report.key == "sell_price":  # it may be low in earnest, unless buy_price is per kWh
        bought = whole_series(site, "buy_price").source
        if not is_typed and bought.factor == 1:
            return
        in_cents = (in_cents and not bought.unit) or bought.factor == 10
        in_cents &= bool(0 < typical * bought.factor <= own["buy_price"].max())
    if 0 < typical < min(1, worth * FAR_BELOW):
        yield f"{facts} {_if_in('per kWh', report, source)}"
    elif 0 < 10 * worth < typical and report.key == "buy_price":
        yield f"{facts} Are both in {file.currency} per MWh?"
    elif is_typed and in_cents and file.currency in DOLLAR_SIZED:
        name = "pence/kWh" if file.currency in ("GBP", "£") else "cents/kWh"
        yield f'{facts} {_if_in(name, report, source)} If not, give unit = "per MWh".'


def _is_like_cents(prices: Values) -> bool:
    """Markets do go this low, but a typed tariff is more likely in cents per kWh.

    Round numbers, such as a constant 9, 10 and 20, or 1, 2 and 3, are more likely an experiment.
    """
    is_low = prices.min() >= 1 and np.median(prices) < 20 and prices.max() < 60
    is_uneven = 4 <= prices.min() < prices.max() and (prices % 5).any()
    return bool(is_low and ((prices % 1).any() or is_uneven))


def _battery(site: BackEndTable, capacity_mw: float) -> Iterator[str]:
    if site.battery and 0 < 10 * FAR_ABOVE * capacity_mw < site.battery.max_mwh:
        yield (
            f"battery: {site.battery.max_mwh:g} MWh is far beyond a site of {capacity_mw:g} MW. "
            "If that is kWh, divide by 1000."
        )


def _peak_charge(file: ScenarioFile, site: BackEndTable, price: float) -> Iterator[str]:
    """Tariffs charge about 1 to 50 dollars per kW and month: the price of 20 to 1,000 hours."""
    least = 100 if file.currency in DOLLAR_SIZED else 2 * price
    if site.peak_charge and site.peak_charge < least:
        yield (
            f"peak_charge: {site.peak_charge:g} per MW and month is very little. If that is per "
            f"kW, as tariffs print it, write peak_charge = {1000 * site.peak_charge:.10g}."
        )
    most = 1000 * MOST_PER_KW if file.currency in DOLLAR_SIZED else 1500 * price
    rates = [("peak_charge", "peak_charge", site.peak_charge, 1)]
    for number, table in enumerate(site.demand_charge, 1):
        rates.append((f"demand_charge {number}", "per_mw", table.per_mw, 1))
        if not is_per_mw(table, file.currency):  # that has a warning of its own
            rates.append((f"demand_charge {number}", "per_kw", table.per_kw, 1000))
    for place, key, rate, per_mw in rates:
        if rate and 0 < most < rate * per_mw:
            yield (
                f"{place}: {rate * per_mw / 1000:,g} {file.currency} per kW is very high, and is "
                f"billed every month. If it is a yearly rate, write {key} = {rate / 12:.6g}."
            )


def _carbon(report: SeriesReport, source: Source) -> Iterator[str]:
    if report.key == "carbon_intensity" and not (report.high == 0 or 2 <= report.high <= 2000):
        facts = f"it peaks at {report.high:g}, but grids have 10 to 1,200 g per kWh."
        yield f"{facts} {_if_in('kg/kWh' if report.high < 2 else 'lbs/MWh', report, source)}"


def _solar_at_midnight(timeline: Timeline, values: Values) -> Iterator[str]:
    first_month = range(min(len(values), 31 * timeline.slots_per_day))
    stride = max(1, round(0.25 / timeline.slot_hours))
    night = [slot for slot in first_month[::stride] if timeline.local_time(slot).hour in (23, 0, 1)]
    if night and timeline.slot_hours <= 3 and values[night].mean() > 0.02 * values.max():
        yield (
            f"there is solar power around midnight in {timeline.timezone}, "
            f"{values[night].mean():.3g} MW on average. Check `timezone` and `from`."
        )

"""A back end's demand charges and fixed charges, from its own keys or from its `tariff`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from wattmesh.inputs.checks import whole_slots
from wattmesh.inputs.known.keys import RuleTable, series_table
from wattmesh.inputs.problems import Findings, quoted, suggest
from wattmesh.inputs.schema import BackEndTable, ScenarioFile, site_label
from wattmesh.inputs.tariff_keys import DemandChargeTable, ReadTariff, TariffTable
from wattmesh.inputs.tariffs.urdb import Rate, UrdbTariff
from wattmesh.inputs.tariffs.urdb_file import read_record
from wattmesh.model.errors import InputError
from wattmesh.model.quantities import GENERATION
from wattmesh.model.sites import PeakTariff

USUAL_INTERVAL_MINUTES = 15
MOST_CHARGES = 100
_KNOWN_RATES = "USD", "EUR", "GBP"
_LIKELY_RATES = 100.0, 1e6  # per MW; outside them per_kw and per_mw were probably mixed up


def with_tariffs(file: ScenarioFile, folder: Path, findings: Findings) -> ScenarioFile:
    """Checks the demand charges, and reads each `tariff` into its site's table."""
    sites = []
    for site in file.back_end:
        _check_charges(site, file, findings)
        try:
            sites.append(
                _with_record(site, site.tariff, file, folder, findings) if site.tariff else site
            )
        except InputError as error:
            findings.errors.append(f"{_place(site)}: {error}")
            sites.append(site)
    return file.model_copy(update={"back_end": sites})


def tariff_fields(site: BackEndTable, slot_minutes: float) -> dict[str, Any]:
    """Those of the model's `BackEnd`."""
    if isinstance(read := site.tariff, ReadTariff):
        fixed = {"fixed_per_month": read.fixed_per_month, "fixed_per_day": read.fixed_per_day}
        return fixed | {"demand_charges": read.charges}
    peak = None
    if site.peak_charge is not None:
        peak = PeakTariff(
            charge=site.peak_charge,
            interval_slots=_interval_slots(site.peak_interval_minutes, slot_minutes),
            so_far_mw=site.peak_so_far_mw or 0.0,
        )
    charges = tuple(
        PeakTariff(
            charge=table.per_mw or 1000 * (table.per_kw or 0.0),
            interval_slots=_interval_slots(table.interval_minutes, slot_minutes),
            so_far_mw=table.so_far_mw,
            window=table.window,
            name=table.name or f"charge {number}",
        )
        for number, table in enumerate(site.demand_charge, 1)
    )
    return {"peak": peak, "demand_charges": charges}


def _interval_slots(minutes: float | None, slot_minutes: float) -> int:
    return whole_slots(minutes or USUAL_INTERVAL_MINUTES, slot_minutes) or 1


def _place(site: BackEndTable) -> str:
    return f"{site_label(site)}, tariff {quoted(site.tariff and site.tariff.file)}"


def is_per_mw(table: DemandChargeTable, currency: str) -> bool:
    """Whether its per_kw is so high that per_mw was probably meant."""
    return currency in _KNOWN_RATES and 1000 * (table.per_kw or 0) > _LIKELY_RATES[1]


def _check_charges(site: BackEndTable, file: ScenarioFile, findings: Findings) -> None:
    label, slot_minutes = site_label(site), file.time.slot_minutes
    intervals = {"peak_interval_minutes": site.peak_interval_minutes}
    for key in ("peak_interval_minutes", "peak_so_far_mw"):
        if getattr(site, key) is not None and site.peak_charge is None:
            findings.errors.append(f"{label}: {key} needs peak_charge. Add it.")
    if len(site.demand_charge) > MOST_CHARGES:
        findings.errors.append(f"{label}: it may have at most {MOST_CHARGES} demand charges.")
    fields = tariff_fields(site, slot_minutes)
    names = [fields["peak"].name] if fields["peak"] else []
    for number, table in enumerate(site.demand_charge, 1):
        place, charge = f"demand_charge {number}", fields["demand_charges"][number - 1]
        intervals[f"{place}, interval_minutes"] = table.interval_minutes
        if charge.name in names:
            findings.errors.append(f"{label}, {place}: {quoted(charge.name)} is taken. Rename it.")
        names.append(charge.name)
        is_low = file.currency in _KNOWN_RATES and 0 < (table.per_mw or 0) < _LIKELY_RATES[0]
        if is_low or is_per_mw(table, file.currency):
            findings.warnings.append(
                f"{label}, {place}: {charge.charge / 1000:,g} {file.currency} per kW is unusual. "
                f"Did you mean {'per_mw' if table.per_kw else 'per_kw'}?"
            )
    for key, minutes in intervals.items():
        if minutes is not None and whole_slots(minutes, slot_minutes) is None:
            findings.errors.append(
                f"{label}, {key}: {minutes:g} is not a whole number of slots. "
                f"Use a multiple of {slot_minutes:g}."
            )


def _with_record(
    site: BackEndTable, table: TariffTable, file: ScenarioFile, folder: Path, findings: Findings
) -> BackEndTable:
    tariff = UrdbTariff(read_record(folder / table.file, table.label))
    so_far = table.so_far_mw
    if not isinstance(so_far, dict):
        so_far = {rate.name: so_far for rate in tariff.demand}
    names = [rate.name for rate in tariff.demand]
    for name in so_far.keys() - names:
        raise InputError(f"so_far_mw: it has no charge {quoted(name)}. {suggest(name, names)}")
    interval_slots = _interval_slots(tariff.interval_minutes, file.time.slot_minutes)
    charges = tuple(
        PeakTariff(
            charge=rate.price,
            interval_slots=interval_slots,
            so_far_mw=so_far.get(rate.name, 0.0),
            window=rate.window,
            name=rate.name,
        )
        for rate in tariff.demand
    )
    fixed = {"fixed_per_month": tariff.fixed_per_month, "fixed_per_day": tariff.fixed_per_day}
    changes = {
        "tariff": ReadTariff.model_validate(dict(table) | fixed | {"charges": charges}),
        "buy_price": _schedule(tariff.energy, "price"),
    }
    if not site.gives("sell_price") and any(rate.sell_price for rate in tariff.energy):
        changes["sell_price"] = _schedule(tariff.energy, "sell_price")
    doubts = (*tariff.warnings, *_doubts(tariff, site, file, interval_slots))
    findings.warnings += [f"{_place(site)}: {doubt}" for doubt in doubts]
    return site.model_copy(update=changes)


def _doubts(
    tariff: UrdbTariff, site: BackEndTable, file: ScenarioFile, interval_slots: int
) -> Iterator[str]:
    minutes = interval_slots * file.time.slot_minutes
    if tariff.demand and tariff.interval_minutes and abs(minutes - tariff.interval_minutes) > 1e-6:
        yield (
            f"its demandwindow of {tariff.interval_minutes:g} minutes is not a whole number of "
            f"slots, so peaks are averaged over {minutes:g}."
        )
    generates = any(site.gives(series.name) for series in GENERATION)
    if tariff.export_rule and generates and not site.gives("sell_price"):
        yield (
            f"its rule for exports, {quoted(tariff.export_rule)}, is not modelled. They earn the "
            "record's sell rate, or nothing. To change that, give sell_price."
        )
    has_hours = any(rate.window for rate in (*tariff.energy, *tariff.demand))
    if has_hours and "timezone" not in file.time.model_fields_set:
        yield "its hours are taken to be in UTC. Set time.timezone to the utility's."


def _schedule(rates: list[Rate], field: str) -> Any:
    """As if the file had spelt it out, so that the site knows it ahead."""
    prices = [getattr(rate, field) for rate in rates] or [0.0]
    rules = tuple(
        RuleTable.model_construct(
            value=price, days=period.days, hours=period.minutes, months=period.months
        )
        for rate, price in zip(rates, prices, strict=False)
        for period in rate.window
        if price != prices[0]
    )
    return series_table({"value": prices[0], "known": "always"}).model_copy(
        update={"schedule": rules}
    )

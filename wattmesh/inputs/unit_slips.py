"""Compares the unit in which a file's values are taken with what the file says of them."""

import math
import re
from collections.abc import Iterator

from wattmesh.inputs.problems import quoted
from wattmesh.inputs.series.headers import words
from wattmesh.inputs.series.report import SeriesReport
from wattmesh.inputs.series.sources import FileSource
from wattmesh.inputs.unit_names import Scaled, Unit, find_unit, fits, own_unit
from wattmesh.model.quantities import ALL_SERIES, GENERATION, PRICE

TOTAL_WORDS = {"total", "register", "reading", "cumulative", "counter", "index", "odometer", "sum"}
FEWEST_RISES = 3
MANY_RISES = 24  # by uneven steps: more than any load or morning's sun makes


def named_unit(report: SeriesReport, key: str) -> Unit | None:
    """What the file names, if it can be the unit of this series."""
    if report.named_unit is None:
        return None
    unit = report.named_unit.unit
    if unit.kind == "energy" and own_unit(key) == PRICE:  # as in price_kwh
        return find_unit(f"per {unit.name}")
    return unit if fits(unit, key) else None


def irradiance(report: SeriesReport) -> Unit | None:
    named = report.named_unit
    return named.unit if named and named.unit.kind == "irradiance" else None


def looks_like_a_total(report: SeriesReport, key: str, is_far_too_large: bool = False) -> bool:
    unit, rises = report.unit or named_unit(report, key), report.rises
    if not rises or own_unit(key) != "MW" or (unit and unit.kind != "energy"):
        return False
    if irradiance(report):
        return False
    is_named = unit and (not rises.are_intervals or TOTAL_WORDS & set(words(report.column or "")))
    is_likely = rises.times >= FEWEST_RISES and bool(is_named or is_far_too_large)
    return is_likely or (rises.times >= MANY_RISES and not rises.are_even)


def file_slips(
    report: SeriesReport, source: FileSource, key: str, currency: str, is_far_too_large: bool
) -> Iterator[str]:
    """The gravest first."""
    named, used = named_unit(report, key), report.unit
    place = report.named_unit.place if report.named_unit else ""
    column = f"the column {quoted(report.column)}"
    if source.running_total is None and looks_like_a_total(report, key, is_far_too_large):
        yield _total(column, source, used, named)
    elif used and named and not _agree(used, named, report, key):
        yield (
            f'unit = "{used.name}" is used, though {place} says {named.name}. '
            f'If the file is right, write unit = "{named.name}".'
        )
    elif used and source.scale != 1 and is_near(source.scale, size(used, report, key)):
        yield f"it is converted from {used.name}, and then again by `scale`. Remove `scale`."
    elif not used and named and _is_slip(source.scale, named, report, key):
        own, per_row = own_unit(key), " per row" * _is_per_row(named, key)
        taken = own if source.scale == 1 else f"{own} after a scale of {source.scale:g}"
        yield (
            f"{place} says {named.name}{per_row}, but the values are taken as {taken}. "
            f"To multiply them by {size(named, report, key):.6g}, {giving(source, named.name)}."
        )
    elif source.scale == 1 and own_unit(key) == "MW" and (sun := irradiance(report)):
        yield f"{column} is in {sun.name}, not MW. Convert it with `scale`."
    if source.scale == 1:
        yield from other_currency(column, (used and used.currency) or _currency(report), currency)


def other_currency(what: str, found: str | None, currency: str) -> Iterator[str]:
    if found and re.fullmatch("[A-Z]{3}", currency) and found != currency:
        yield f"{what} is in {found}, not in {currency}. Change `currency`, or add a `scale`."


def _currency(report: SeriesReport) -> str | None:
    if report.named_unit and report.named_unit.unit.currency:
        return report.named_unit.unit.currency
    codes = {"usd", "eur", "gbp", "aud"} & set(words(report.column or ""))
    return codes.pop().upper() if len(codes) == 1 and "_price" in report.key else None


def giving(source: Scaled, name: str) -> str:
    return f'{"add" if source.scale == 1 else "replace `scale` with"} unit = "{name}"'


def _total(column: str, source: FileSource, used: Unit | None, named: Unit | None) -> str:
    cause = f"{column} only ever rises, as a meter's running total does."
    if used:
        return f"{cause} If it is one, add running_total = true; if not, running_total = false."
    if named:
        return (
            f"{cause} If it is one, {giving(source, named.name)}, running_total = true. If each "
            f"row holds its own energy, {giving(source, named.name)}, running_total = false."
        )
    return (
        f"{cause} If it is one, in kWh, {giving(source, 'kWh')}, running_total = true. "
        "If it is none, add running_total = false."
    )


def _is_per_row(unit: Unit, key: str) -> bool:
    return unit.kind == "energy" and own_unit(key) == "MW"


def size(unit: Unit, report: SeriesReport, key: str) -> float:
    """What the unit multiplies a row of the usual length by."""
    return unit.factor * (60 / (report.step_minutes or 60) if _is_per_row(unit, key) else 1)


def is_near(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=0.01)


def _agree(used: Unit, named: Unit, report: SeriesReport, key: str) -> bool:
    return is_near(size(used, report, key), size(named, report, key))


def _is_slip(scale: float, unit: Unit, report: SeriesReport, key: str) -> bool:
    """A scale may be meant to resize a load or a plant, or to add a tax. Round ones seldom are."""
    right, scale = size(unit, report, key), abs(scale)
    if is_near(scale, right) or is_near(right, 1) or not scale:
        return False
    if scale == 1 or _is_per_row(unit, key):
        return True
    is_round = is_near(scale, 10 ** round(math.log10(scale))) or is_near(scale, 1 / right)
    return is_round and ALL_SERIES[key] not in GENERATION

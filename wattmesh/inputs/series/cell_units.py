"""Where a table names the unit of a column: in its cells, its header, or a column of units."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wattmesh.inputs.problems import quoted
from wattmesh.inputs.series.extracts import Extract
from wattmesh.inputs.series.headers import Row, fold
from wattmesh.inputs.series.layout import Head
from wattmesh.inputs.series.numbers import is_number, parse_numbers
from wattmesh.inputs.series.sources import Values
from wattmesh.inputs.unit_names import NamedUnit, Unit, find_unit, unit_within
from wattmesh.model.errors import InputError

_UNITS_NAME = re.compile(
    r".*(?:units?|uom|unitofmeasure(?:ment)?|eenheid|einheit|enhet|unit[eé]|unidade?|unità|単位)"
)
_WITH_UNIT = re.compile(r"(.*?\d[.)]?)\s*((?![eE][+-]?\d)[^\d\s.,')].*)")
_MILLI = {"mW": Unit("mW", "power", 1e-9), "mWh": Unit("mWh", "energy", 1e-9)}


class Converted(NamedTuple):
    values: Values  # in MW, MWh, per MWh or g per kWh if there is a unit
    unit: Unit | None  # the key's, or else the cells' commonest
    named: NamedUnit | None
    doubts: list[str]


def units_column(head: Head, column: int) -> int | None:
    """The nearest after this column, or else before it."""
    order = [*range(column + 1, len(head.header)), *range(column - 1, -1, -1)]
    named = (other for other in order if _UNITS_NAME.fullmatch(fold(head.header[other])))
    return next((other for other in named if any(map(unit_within, head.cells(other)))), None)


def is_amount(cell: str) -> bool:
    """A number, with or without a unit."""
    return is_number(cell) or _number_and_unit(cell) is not None


def _number_and_unit(cell: str) -> tuple[str, Unit] | None:
    if (match := _WITH_UNIT.fullmatch(cell.strip()[:100])) and is_number(match[1]):
        text = match[2] + "/kWh" * (match[2] in ("p", "¢"))
        if unit := _MILLI.get(text) or find_unit(text):
            return match[1], unit
    return None


def unit_named_at_top(head: Head, column: int, name: str) -> NamedUnit | None:
    below = [row[column] for row in head.sample[:2] if column < len(row)]
    texts = (
        (name, f"the column {quoted(name)}"),
        *((cell, "the row of units") for cell in below if not re.match(r"\W*\d", cell)),
    )
    return next((NamedUnit(unit, at) for text, at in texts if (unit := unit_within(text))), None)


def unit_in_title(preamble: list[Row]) -> NamedUnit | None:
    """Beside or below the word for it. A price's may be anywhere, but kW may be a plant's size."""
    for row, below in zip(preamble, [*preamble[1:], []], strict=False):
        for index, cell in enumerate(row):
            near = [*row[index + 1 :][:1], *below[index:][:1]]
            found = [*map(find_unit, near)] if _UNITS_NAME.fullmatch(fold(cell)) else []
            found += [unit for unit in [unit_within(cell)] if unit and unit.kind == "price"]
            if unit := next(filter(None, found), None):
                return NamedUnit(unit, "the title")
    return None


def converted_values(extract: Extract) -> Converted:
    source, cells = extract.source, extract.values.cells()
    stated = find_unit(source.unit) if source.unit else None
    own = _units_in_cells(extract, cells)
    numbers = [own[cell][0] if cell in own else cell for cell in cells] if own else cells
    values = parse_numbers(numbers, source.decimal, extract.usual_decimal, extract.place)
    beside = [unit_within(text) for text in dict.fromkeys(_unit_cells(extract, values))]
    beside = list(dict.fromkeys(filter(None, beside)))
    named = next(_names(extract, beside), None)
    if own:
        units = [own[cell][1] if cell in own else None for cell in cells]
        known = [unit for unit in units if unit]
        usual = max(set(known), key=known.count)
        bare = stated or (named and named.unit)
        if not bare and all(unit.factor == 1 for unit in known):
            bare = usual
        return Converted(values * _factors(extract, values, units, bare), usual, None, [])
    if stated and len(beside) > 1:
        texts = extract.units.cells()
        by_text = {text: unit_within(text) for text in set(texts)}
        units = [by_text[text] for text in texts]
        return Converted(values * _factors(extract, values, units, stated), stated, None, [])
    doubts = []
    if len(beside) > 1:
        first, second = (unit.name for unit in beside[:2])
        doubts.append(
            f'its rows are in {first} and {second}. To convert each, add unit = "{first}".'
        )
    return Converted(values * stated.factor if stated else values, stated, named, doubts)


def _unit_cells(extract: Extract, values: Values) -> Iterator[str]:
    cells = zip(extract.units.cells(), np.isfinite(values), strict=False)
    return (cell for cell, has_value in cells if has_value)


def _names(extract: Extract, beside: list[Unit]) -> Iterator[NamedUnit]:
    if extract.named_unit:
        yield extract.named_unit
    if beside:
        yield NamedUnit(beside[0], "the column of units")
    for label in (label for labels in extract.source.where.values() for label in labels):
        # A node's name may hold anything, so only a unit that is set apart counts.
        if (part := re.search(r"[(\[](.*)[)\]]|_(k?wh?)$", label)) and (
            unit := find_unit(part[1] or part[2] or "")
        ):
            yield NamedUnit(unit, f"the label {quoted(label)}")
    if extract.title_unit:
        yield extract.title_unit
    if extract.layout and (name := extract.layout.publisher.unit):
        unit = find_unit(name) or Unit(name, "irradiance", 1.0)
        yield NamedUnit(unit, f"the column {quoted(extract.column_name)}")


def _units_in_cells(extract: Extract, cells: list[str]) -> dict[str, tuple[str, Unit]]:
    """By cell that has a unit: its number, and the unit."""
    if not any(re.search(r"[Ww¢]|\d ?p\b", batch) for batch in extract.values.batches):
        return {}
    return {cell: found for cell in set(cells) if (found := _number_and_unit(cell))}


def _factors(
    extract: Extract, values: Values, units: list[Unit | None], bare: Unit | None
) -> Values:
    """`bare` is the unit of the rows that have none of their own."""
    rows = np.flatnonzero(np.isfinite(values)).tolist()
    stated = find_unit(extract.source.unit or "")
    first = stated or next((unit for row in rows if (unit := units[row])), bare)
    factors = np.ones(len(values))
    for row in rows:
        if unit := units[row] or bare:
            factors[row] = unit.factor
        elif values[row]:
            raise InputError(
                f"{extract.place(row)}: {quoted(extract.values.cells()[row])} has no unit, though "
                "other cells have. Give the unit of such cells with `unit`."
            )
        if unit and first and unit.kind != first.kind:
            fix = "Remove `unit`." if first is stated and units[row] else "Correct it."
            raise InputError(
                f"{extract.place(row)} is in {unit.name}, which cannot be converted to "
                f"{first.name}. {fix}"
            )
    return factors

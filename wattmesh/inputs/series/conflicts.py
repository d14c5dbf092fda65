"""Says which key would tell apart two rows that give different values for one time."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from wattmesh.inputs.clocks import DAY, HOUR
from wattmesh.inputs.problems import listed, quoted
from wattmesh.inputs.series.extracts import Extract, row_label
from wattmesh.inputs.series.headers import find_column, fold, words
from wattmesh.inputs.series.layout import HOURS, MARKS, ZONES, is_period_name
from wattmesh.inputs.series.numbers import is_number
from wattmesh.inputs.series.periods import period_minutes_for
from wattmesh.inputs.series.scanner import expected_words, split_head
from wattmesh.inputs.series.sheets import Location, sheets_at
from wattmesh.inputs.series.sources import FileSource
from wattmesh.inputs.series.stamps import clock_of, plain, read_clock

_PARTS_OF_A_DAY = {"hours", "minute", "minutes", "interval", "period", "quarter", "slot", "time"}
_MOST_LABELS = 400  # of a column that are remembered
_ROWS_BEYOND = 5000  # that are read for more labels


class Advice(NamedTuple):
    text: str
    keys: Mapping[str, object] = {}  # those that the text asks for
    label: str = ""  # the column that `where` gains
    choices: Sequence[str] = ()  # that it has


def as_toml(value: object) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_as_key(str(key))} = {as_toml(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return as_toml(value[0]) if len(value) == 1 else f"[{', '.join(map(as_toml, value))}]"
    if not isinstance(value, str):
        return json.dumps(value) if isinstance(value, bool) else str(value)
    escaped = (c if c.isprintable() else f"\\U{ord(c):08X}" for c in value.replace("\\", "\\\\"))
    return '"' + "".join(escaped).replace('"', '\\"') + '"'


def _as_key(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else as_toml(key)


def how_to_separate(
    location: Location, extract: Extract, step_us: int, one: int, other: int
) -> Advice:
    source = extract.source
    first, second, labels = _look_again(location, extract, one, other)
    differing = [
        name
        for name, cell in first.items()
        if cell != second.get(name, cell)
        and name.strip() != extract.column_name
        and (not is_number(cell) or cell.strip().isdigit())
        and clock_of(cell) is None
        and fold(name) not in (*MARKS, *ZONES)  # these differ where the clocks go back
    ]
    for name, wanted in source.where.items():
        if len(wanted) > 1 and row_label(name) in map(row_label, differing):
            return Advice(
                f"`where` joins rows of different times. To add {listed(wanted)} up, keep one in "
                "`where`, and give the next as a series of its own in `offset`."
            )
    # Picking one row by a part of its time would hold its value over all the others.
    timed = [name for name in differing if _tells_time(name, first[name])]
    has_labels = any(not is_number(first[name]) for name in differing if name not in timed)
    for name in differing if source.period_column is None and not has_labels else ():
        if whole := _counts_periods(labels[name], step_us, name in timed):
            keys = {"period_column": name.strip()}
            text = (
                f"If the column {quoted(name)} numbers the periods of {whole}, "
                f"add period_column = {as_toml(name.strip())}."
            )
            if name in timed or step_us >= DAY:
                return Advice(text, keys)
            where = {**source.where, name.strip(): (first[name].strip(),)}
            return Advice(f"{text} If it numbers places or meters, write where = {as_toml(where)}.")
    if names := [name for name in differing if name not in timed]:
        name = min(names, key=lambda name: (is_number(first[name]), not first[name].strip()))
        where = {**source.where, name.strip(): (first[name].strip(),)}
        others = [label for label in labels[name] if label != first[name].strip()]
        if not (timed and is_number(first[name])):
            return Advice(
                f"To pick one kind of row, {'write' if source.where else 'add'} "
                f"where = {as_toml(where)}. That column also has {listed(others, 8)}.",
                {"where": where},
                name.strip(),
                labels[name],
            )
    if timed:
        return Advice(
            f"The column {quoted(timed[0])} seems to be part of their time. "
            "Put the whole stamp in one column."
        )
    if extract.part_of(one) != extract.part_of(other):
        is_book = extract.form == "xlsx"
        return Advice("Pick one with `sheet`." if is_book else "Keep one of the files.")
    return Advice(
        "Remove one; or, if daylight saving repeats that hour, give the file's `timezone`."
    )


def with_akin_labels(extract: Extract) -> dict[str, tuple[str, ...]] | None:
    """Labels such as Offtake Day and Offtake Night may be parts of one series."""
    where = extract.source.where
    for name, wanted in where.items():
        heads = {row_label(label).rpartition(" ")[0] for label in wanted} - {""}
        akin = sorted(a for a in extract.seen[name] if row_label(a).rpartition(" ")[0] in heads)
        if len(wanted) < len(akin) <= 4:
            return {**where, name: tuple(akin)}
    return None


def _tells_time(name: str, cell: str) -> bool:
    is_named_so = is_period_name(name) or (HOURS | _PARTS_OF_A_DAY) & set(words(name))
    if is_named_so and re.match(r"\s*[A-Z]{0,2} ?\d", cell):
        return True
    return ":" in cell and read_clock(plain(re.split("[-\u2013]", cell)[0])) is not None


def _counts_periods(labels: list[str], step_us: int, is_named_so: bool) -> str | None:
    """What these could be the numbered parts of, where the stamps are this far apart."""
    if not all(label.isdecimal() and len(label) < 4 for label in labels):
        return None
    numbers = sorted({int(label) for label in labels})
    if len(numbers) < 2 or numbers[0] > 1 or numbers[-1] - numbers[0] >= len(numbers):
        return None
    if step_us == HOUR:
        return "an hour" if 12 % len(numbers) == 0 else None
    return "a day" if is_named_so or (step_us >= DAY and period_minutes_for(len(numbers))) else None


def _look_again(
    location: Location, extract: Extract, one: int, other: int
) -> tuple[dict[str, str], dict[str, str], dict[str, list[str]]]:
    """The two rows by column, and the cells that each column has near them."""
    places = [(extract.labels[extract.part_of(row)], extract.lines[row]) for row in (one, other)]
    found: dict[tuple[str, int], list[dict[str, str]]] = {place: [] for place in places}
    labels: dict[str, dict[str, None]] = {}
    for place, cells in _rows_near(location, extract.source, places):
        if place in found:
            found[place].append(cells)
        for name, cell in cells.items():
            if len(own := labels.setdefault(name, {})) < _MOST_LABELS and cell.strip():
                own[cell.strip()] = None

    def cells_of(row: int, place: tuple[str, int]) -> dict[str, str]:
        """One line of XML may hold many rows."""
        first = extract.lines.index(place[1], extract.first_rows[extract.part_of(row)])
        return next(reversed(found[place][: row - first + 1]), {})

    first, second = map(cells_of, (one, other), places)
    return first, second, {name: list(own) for name, own in labels.items()}


def _rows_near(
    location: Location, source: FileSource, places: list[tuple[str, int]]
) -> Iterator[tuple[tuple[str, int], dict[str, str]]]:
    """Those that hold a figure and match `where`, each with its sheet and line."""
    columns, telling = expected_words([source])
    for sheet in sheets_at(location, columns, telling):
        lines = [line for label, line in places if label == sheet.label]
        head, rows = split_head(sheet, columns) if lines else (None, ())
        if head is None:
            continue
        wanted = {
            head.header[find_column(head.header, name)]: set(map(row_label, own))
            for name, own in source.where.items()
        }
        for line, row in rows:
            if line > max(lines) + _ROWS_BEYOND:
                break
            if min(abs(line - own) for own in lines) < _ROWS_BEYOND:
                cells = dict(zip(head.header, row, strict=False))
                matches = (row_label(cells.get(name, "")) in own for name, own in wanted.items())
                if all(matches) and re.search(r"\d", "".join(row)):
                    yield (sheet.label, line), cells

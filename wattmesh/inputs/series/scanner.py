"""One pass over a file, keeping only the rows and columns that its series ask for."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import tzinfo
from itertools import chain, islice
from operator import itemgetter

from wattmesh.inputs import limits
from wattmesh.inputs.series.cell_units import unit_named_at_top, units_column
from wattmesh.inputs.series.day_rows import wide_header
from wattmesh.inputs.series.extracts import Column, Extract, row_label
from wattmesh.inputs.series.headers import (
    HEAD_ROWS,
    Row,
    filled,
    find_column,
    find_header,
    header_match,
    is_wordy,
)
from wattmesh.inputs.series.layout import Head, Layout
from wattmesh.inputs.series.numbers import is_number
from wattmesh.inputs.series.publishers import FOREIGN_NAMES, missing_header, recognise
from wattmesh.inputs.series.selection import Top
from wattmesh.inputs.series.sheets import Location, Rows, Sheet, sheets_at
from wattmesh.inputs.series.sources import FileSource
from wattmesh.model.errors import InputError

BATCH_ROWS = 2048
_UNIT = re.compile(r"[(\[]\D*2?[)\]]|\S*([kM]?Wh?|USD|EUR|[%$€£])(/\S+)?")
_ASIDE = re.compile(r"\s*(# |(grand )?totals?\b|(sum|average|mean)\b)", re.IGNORECASE)


class _Collector:
    """Adds one sheet's rows to an extract."""

    def __init__(self, extract: Extract, top: Top) -> None:
        source, sheet, header = extract.source, top.sheet, top.head.header
        found = top.select(source)
        layout, time_columns, column = found.layout, found.time_columns, found.column
        self.labels = dict(source.where)
        if found.label:
            self.labels[found.label[0]] = found.label[1:]
        self.where = tuple(find_column(header, name) for name in self.labels)
        self.wanted = [set(map(row_label, labels)) for labels in self.labels.values()]
        if extract.layout is None:
            extract.layout, extract.form = layout, sheet.form
            extract.column_name, extract.is_wide = found.name, found.is_wide
            extract.times = [Column() for _ in time_columns]
            extract.usual_decimal = top.usual_decimal
            extract.named_unit = unit_named_at_top(found.head, column, found.name)
            extract.title_unit = top.title_unit
        elif _essence(layout) != _essence(extract.layout) or len(time_columns) != len(
            extract.times
        ):
            raise InputError(f"its time columns or clock differ from those of {extract.labels[0]}.")
        self.current = None
        if layout.publisher.current_column:
            with suppress(InputError):
                self.current = find_column(header, layout.publisher.current_column)
        self.current = None if self.current in self.where else self.current
        self.width = len(header) if sheet.separator else None
        self.header, self.rows_of = header, found.rows_of
        self.by_position = layout.kind == "position"
        units = None if extract.named_unit else units_column(found.head, column)
        self.has_units = units is not None
        self.pick = itemgetter(*time_columns, column, units or 0)
        self.extract, self.batch = extract, []
        extract.labels.append(sheet.label)
        extract.first_rows.append(len(extract.lines))

    def add(self, line: int, row: Row) -> None:
        extract = self.extract
        if self.current is not None and row[self.current].strip().lower() in ("false", "0"):
            extract.superseded += 1
            return
        if self.by_position and not self.where and not self._takes_a_position(row):
            return
        is_overfull = self.width and len(row) > self.width and "".join(row[self.width :]).strip()
        if self.rows_of and row == self.header:
            return
        for own in self.rows_of(row) if self.rows_of else (row,):
            if is_overfull:
                extract.overfull.append(len(extract.lines))
            extract.lines.append(line)
            self.batch.append(self.pick(own))
        if len(self.batch) >= BATCH_ROWS:
            self.flush()

    def _takes_a_position(self, row: Row) -> bool:
        """Without stamps, a row that is wrongly counted or left out would shift all later ones."""
        count, empty_lines = len(self.extract.lines), self.extract.empty_lines
        if not "".join(row).strip():
            if count not in empty_lines[-1:]:
                empty_lines.append(count)
            return False
        if count == self.extract.first_rows[-1] and _is_row_of_units(row):
            return False
        return not _ASIDE.match(row[0]) and row != self.header

    def flush(self) -> None:
        columns = [*self.extract.times, self.extract.values]
        columns += [self.extract.units] * self.has_units
        for column, cells in zip(columns, zip(*self.batch, strict=True), strict=False):
            column.extend(cells)
        self.batch = []


def _is_row_of_units(row: Row) -> bool:
    return not any(map(is_number, row)) and any(_UNIT.fullmatch(cell.strip()) for cell in row)


def _is_below_header(row: Row, above: Row) -> bool:
    units = sum(bool(_UNIT.fullmatch(cell.strip())) for cell in row)
    return 2 * units >= filled(row) and filled(above) >= max(2, filled(row))


def _essence(layout: Layout) -> tuple[object, ...]:
    return layout.kind, layout.zone, layout.stamp, layout.publisher.name


class _Routes(dict[object, list[_Collector]]):
    """Which collectors take a row, by the cells in their `where` columns."""

    def __init__(self, collectors: list[_Collector]) -> None:
        self.collectors = collectors
        where = collectors[0].where
        self.key: Callable[[Row], object] = itemgetter(*where) if where else lambda _: ()

    def __missing__(self, key: object) -> list[_Collector]:
        cells = key if isinstance(key, tuple) else (str(key),)
        labels = tuple(map(row_label, cells))
        for collector in self.collectors:
            for name, cell in zip(collector.labels, cells, strict=True):
                collector.extract.seen.setdefault(name, set()).add(cell.strip())
        self[key] = [c for c in self.collectors if all(map(set.__contains__, c.wanted, labels))]
        return self[key]


def scan(location: Location, sources: Iterable[FileSource], zone: tzinfo) -> list[Extract]:
    extracts = [Extract(source, seen={name: set() for name in source.where}) for source in sources]
    columns, labels = expected_words([extract.source for extract in extracts])
    for sheet in sheets_at(location, columns, labels):
        head, rows = split_head(sheet, columns)
        top = head and Top(sheet, head, zone)
        groups: dict[tuple[int, ...], list[_Collector]] = {}
        for extract in extracts:
            try:
                if top is None:
                    raise InputError("there is no header row. Name each column in the first row.")
                collector = _Collector(extract, top)
                groups.setdefault(collector.where, []).append(collector)
            except InputError as error:
                extract.refusals.append(f"{sheet.label}: {error}")
        if head and groups:
            _distribute(sheet.label, rows, len(head.header), [*map(_Routes, groups.values())])
    return extracts


def expected_words(sources: list[FileSource]) -> tuple[set[str], set[str]]:
    """The names of columns, and other words that the file may hold."""
    names = (n for s in sources for n in (s.column, s.time_column, s.period_column, *s.where))
    labels = {label for source in sources for own in source.where.values() for label in own}
    return {name for name in names if name and isinstance(name, str)}, labels | FOREIGN_NAMES


def split_head(sheet: Sheet, columns: set[str]) -> tuple[Head | None, Rows]:
    """The top of a sheet, and all the rows below its header."""
    top = list(islice(sheet.rows, HEAD_ROWS))
    rows = [[cell.lstrip("\ufeff") for cell in row] for _, row in top]
    if rows and (header := missing_header(rows[0])):
        return Head(sheet.label, rows[:1], header, rows[1:]), chain(top[1:], sheet.rows)
    index, is_named = find_header(rows, columns), header_match(rows, columns)[0] > 0
    if not is_named and index is not None:
        known = (at for at in range(index + 1) if recognise(rows[at], rows[:at]).name)
        index = next(known, index - (index > 0 and _is_below_header(rows[index], rows[index - 1])))
    # A header of times looks like none, and the wanted name may be a label in a row below it.
    if index is None or not is_named or not is_wordy(rows[index]):
        wide = wide_header(rows[:index] if is_named else rows)
        index = index if wide is None else wide
    if index is None and not columns and any(map(filled, rows)):  # they are chosen by position
        header = [f"column {number + 1}" for number in range(max(map(len, rows)))]
        return Head(sheet.label, [], header, rows), chain(top, sheet.rows)
    if index is None:
        return None, sheet.rows
    head = Head(sheet.label, rows[:index], rows[index], rows[index + 1 :])
    return head, chain(top[index + 1 :], sheet.rows)


def _distribute(label: str, rows: Rows, width: int, all_routes: list[_Routes]) -> None:
    for line, row in islice(rows, limits.MAX_ROWS):
        if len(row) < width:
            row += [""] * (width - len(row))
        for routes in all_routes:
            for collector in routes[routes.key(row)]:
                collector.add(line, row)
    if next(rows, None):
        raise InputError(f"{label} is over the limit of {limits.MAX_ROWS:,} rows. Cut it down.")
    for routes in all_routes:
        for collector in routes.collectors:
            collector.flush()

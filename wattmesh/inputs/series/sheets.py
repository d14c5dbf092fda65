"""Text, xlsx and Parquet files alike, as numbered rows of text."""

import csv
import io
import re
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from wattmesh.inputs.limits import MEGABYTE
from wattmesh.inputs.problems import quoted, suggest
from wattmesh.inputs.series.archives import (
    DAMAGE,
    Allowance,
    Member,
    find_files,
    members,
    unreadable,
)
from wattmesh.inputs.series.headers import HEAD_ROWS, header_match, tidy
from wattmesh.inputs.series.meter_formats import (
    Rows,
    green_button_rows,
    is_green_button,
    nem12_rows,
    nem12_separator,
)
from wattmesh.inputs.series.sources import FileSource
from wattmesh.inputs.text import LENIENT, encoding_with
from wattmesh.model.errors import InputError

SEPARATORS = {",": "CSV", ";": "CSV with semicolons", "\t": "TSV", "|": "CSV with bars"}


@dataclass(frozen=True)
class Sheet:
    label: str
    form: str
    rows: Rows
    separator: str | None = None  # None where cells have types


@dataclass(frozen=True)
class Location:
    """Series with equal locations are read in one pass."""

    folder: Path
    pattern: str
    encoding: str | None
    sheet: str | None

    @classmethod
    def of(cls, folder: Path, source: FileSource) -> "Location":
        return cls(folder, source.file, source.encoding, source.sheet)


def sheets_at(
    location: Location, columns: Collection[str], labels: Collection[str] = ()
) -> Iterator[Sheet]:
    """The expected `columns` and row `labels` help to tell the code page and the separator."""
    allowance = Allowance()
    for label, path in find_files(location.folder, location.pattern):
        for member in members(label, path, allowance):
            yield from sheets_in(member, location, allowance, columns, labels)


def sheets_in(
    member: Member,
    location: Location,
    allowance: Allowance,
    columns: Collection[str],
    labels: Collection[str],
) -> Iterator[Sheet]:
    if member.kind == "xlsx":
        yield from _workbook(member, location.sheet)
    elif member.kind == "Parquet":
        yield Sheet(member.label, "Parquet", _guarded(member, _parquet(member, allowance)))
    else:
        yield _text(member, location.encoding, columns, labels)


def _text(
    member: Member, encoding: str | None, columns: Collection[str], labels: Collection[str]
) -> Sheet:
    head = member.stream.read(MEGABYTE // 4)
    member.stream.seek(0)
    encoding = encoding or encoding_with(head, [*columns, *labels])
    lines = list(islice(io.StringIO(head.decode(encoding, LENIENT), newline=None), HEAD_ROWS))
    if is_green_button(top := "".join(lines)):
        return Sheet(
            member.label, "Green Button XML", _placed(member, green_button_rows(member.stream))
        )
    if separator := nem12_separator(top):
        rows = nem12_rows(_text_rows(member, encoding, separator))
        return Sheet(member.label, "NEM12", _placed(member, rows))
    separator = _separator([line.lstrip("\ufeff")[:100_000] for line in lines], columns)
    form = SEPARATORS.get(separator, "CSV") + ("" if "utf-8" in encoding else f", {encoding}")
    return Sheet(member.label, form, _text_rows(member, encoding, separator), separator)


def _separator(lines: list[str], columns: Collection[str]) -> str:
    if lines and (declared := re.fullmatch(r'"?sep=([^"\s]|\t)"?\s*', lines[0], re.IGNORECASE)):
        return declared[1]

    def fit(separator: str) -> tuple[int, ...]:
        rows = [next(csv.reader([line], delimiter=separator), []) for line in lines]
        found, width, index = header_match(rows, columns)
        if found:
            return found, width, -sum(len(row) > len(rows[index]) for row in rows)
        widths = [len(row) for row in rows if len(row) > 1]
        return 0, len(widths), sum(widths)

    return max((mark for mark in SEPARATORS if mark in ",;" or mark in "".join(lines)), key=fit)


def _text_rows(member: Member, encoding: str, separator: str) -> Rows:
    text = io.TextIOWrapper(member.stream, encoding, LENIENT, newline="")
    lines = iter(partial(text.readline, MEGABYTE), "")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            yield line + 1, row
            line = reader.line_num
    except csv.Error:
        raise InputError(
            f"{member.label}, line {line + 1}: a cell never ends. Close its quotation mark, "
            "or check that this is a CSV, TSV, xlsx or Parquet file."
        ) from None
    except DAMAGE as error:
        raise unreadable(member.label, error) from None
    finally:
        text.close()


def _placed(member: Member, rows: Rows) -> Rows:
    try:
        yield from _guarded(member, rows)
    except InputError as error:
        has_label = str(error).startswith(member.label)
        raise error if has_label else InputError(f"{member.label}, {error}") from None


def _guarded(member: Member, rows: Rows) -> Rows:
    try:
        yield from rows
    except InputError:
        raise
    except Exception as error:  # openpyxl and pyarrow fail in many ways on a damaged file
        raise unreadable(member.label, error) from None


def _workbook(member: Member, wanted: str | None) -> Iterator[Sheet]:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        try:
            book = openpyxl.load_workbook(member.stream, read_only=True, data_only=True)
        except Exception as error:
            raise unreadable(member.label, error) from None
    if wanted is None:
        pages = [page for page in book.worksheets if page.sheet_state == "visible"]
    elif not (pages := [page for page in book.worksheets if tidy(page.title) == tidy(wanted)]):
        raise InputError(
            f"{member.label} has no sheet {quoted(wanted)}. {suggest(wanted, book.sheetnames)}"
        )
    for page in pages:
        label = f"{member.label}, sheet {quoted(page.title)}"
        yield Sheet(label, "xlsx", _guarded(member, _worksheet(page)))


def _worksheet(page: Any) -> Rows:
    page.reset_dimensions()  # some programs state the extent wrongly
    rows = enumerate(page.iter_rows(values_only=True), 1)
    while True:
        # A date out of range becomes "#VALUE!", which is reported if it is used. The filter is
        # lifted before each yield, since it holds for the whole process.
        with warnings.catch_warnings(action="ignore"):
            batch = list(islice(rows, HEAD_ROWS))
        if not batch:
            return
        yield from ((line, [_cell_text(cell) for cell in row]) for line, row in batch)


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime):  # stored as a fraction of days, so a little off the second
        return (cell + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(cell, time):
        return _cell_text(datetime.combine(datetime(2000, 1, 1), cell))[11:]
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, float) and repr(cell)[-4:-3] == ".":
        return f"{cell!r}0"  # so that 1.234 can never be taken for a thousands group
    return "" if cell is None else str(cell)


def _parquet(member: Member, allowance: Allowance) -> Rows:
    import pyarrow
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(member.stream)
    allowance.spend(member.label, 8 * file.metadata.num_rows * file.metadata.num_columns)
    names = [field.name for field in file.schema_arrow if not pyarrow.types.is_nested(field.type)]
    yield 0, names
    line = 1
    for batch in file.iter_batches(8192, columns=names, use_threads=False):
        columns = [column.cast("string").fill_null("").to_pylist() for column in batch.columns]
        yield from enumerate(map(list, zip(*columns, strict=True)), line)
        line += batch.num_rows

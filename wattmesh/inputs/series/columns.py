"""The columns of a table that could be a series."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from wattmesh.inputs.problems import quoted
from wattmesh.inputs.series.archives import Allowance, find_files, members
from wattmesh.inputs.series.cell_units import is_amount, unit_named_at_top
from wattmesh.inputs.series.day_rows import time_headings
from wattmesh.inputs.series.headers import fold, words
from wattmesh.inputs.series.layout import CALENDAR, HOURS, TIMES, Head, is_period_name
from wattmesh.inputs.series.meter_formats import is_green_button
from wattmesh.inputs.series.numbers import BLANKS
from wattmesh.inputs.series.publishers import FOREIGN_NAMES
from wattmesh.inputs.series.scanner import split_head
from wattmesh.inputs.series.sheets import Location, sheets_at
from wattmesh.inputs.series.sources import FileSource
from wattmesh.inputs.series.stamps import clock_of
from wattmesh.inputs.text import encoding_with, guess_code_page, unicode_encoding
from wattmesh.inputs.unit_names import Unit
from wattmesh.model.errors import InputError

_LABEL_WORDS = {"id", "ptid", "mprn", "esiid", "ean", "serial", "number", "nbr", "version", "flag"}
_LABEL_NAMES = {"nmi", "meterreading", "index", "channel", "status", "quality"}
_TIME_WORDS = {*TIMES, *HOURS, *CALENDAR}


class Candidate(NamedTuple):
    key: str | int  # for `column`: its name, or its position if the name does not pick it
    name: str
    unit: Unit | None
    is_flat: bool  # in the first rows

    def describe(self) -> str:
        return quoted(self.name) if self.key == self.name else f"{self.key} ({quoted(self.name)})"


def value_columns(source: FileSource) -> tuple[list[Candidate], str | None]:
    """Of the first table that has any; and the file's code page, if it had to be guessed."""
    encoding = source.encoding or _code_page(source.file)
    location = Location(Path(), source.file, encoding, source.sheet)
    names = {name for name in (source.column, *source.where) if isinstance(name, str)}
    heads = (split_head(sheet, names)[0] for sheet in sheets_at(location, names, FOREIGN_NAMES))
    tables = 0
    for head in filter(None, heads):
        tables += 1
        if found := _candidates(head):
            return found, encoding
    if not tables:
        raise InputError(f"{source.file} holds no table. Give a CSV, TSV, xlsx or Parquet file.")
    return [], encoding


def _code_page(pattern: str) -> str | None:
    label, path = find_files(Path(), pattern)[0]
    for member in members(label, path, Allowance()):
        top = member.stream.read(2**16) if member.kind == "text" else b""
        is_meter = is_green_button(top.decode("latin-1").removeprefix("\xef\xbb\xbf"))
        if not is_meter and re.match(rb'(\xef\xbb\xbf)?\s*(<[?!\w]|\{\s*"|\[\s*\{)', top):
            is_tariff = re.search(rb"(?i)ratestructure", top)
            raise InputError(
                f"{label} holds a utility's rate. In a back end, write tariff = {quoted(label)}."
                if is_tariff
                else f"{label} holds JSON, XML or a web page, not a table. Download it as CSV."
            )
        if unicode_encoding(top) or encoding_with(top, FOREIGN_NAMES) != "utf-8":
            return None
        return guess if (guess := guess_code_page(top)) != "cp1252" else None
    return None


def _candidates(head: Head) -> list[Candidate]:
    counts, found = Counter(name.strip() for name in head.header), []
    firsts = [headings.columns[0] for headings in time_headings(head.header) if headings.is_sure]
    for column in firsts or [c for c in range(len(head.header)) if _holds_values(head, c)]:
        name = head.header[column].strip()
        is_named = name and counts[name] == 1 and name != f"column {column + 1}"
        named = unit_named_at_top(head, column, name)
        is_flat = len(set(head.cells(column))) == 1 and len(head.sample) > 1
        found.append(
            Candidate(name if is_named else column + 1, name, named and named.unit, is_flat)
        )
    return found


def _holds_values(head: Head, column: int) -> bool:
    name = head.header[column]
    cells = [cell for cell in head.cells(column) if cell.casefold() not in BLANKS][:40]
    if sum(is_amount(cell) and not clock_of(cell) for cell in cells) <= len(cells) / 2:
        return False
    if unit_named_at_top(head, column, name):
        return True
    own, is_whole = set(words(name)), sum(map(str.isdigit, cells)) > 0.8 * len(cells)
    is_time = own <= _TIME_WORDS or is_period_name(name) or (is_whole and own & _TIME_WORDS)
    return fold(name) not in ("", *_LABEL_NAMES) and not is_time and not own & _LABEL_WORDS

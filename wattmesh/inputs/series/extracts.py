"""The cells that one series needs from a file, with the lines that they came from."""

import re
from array import array
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field

from wattmesh.inputs.problems import quoted, suggest
from wattmesh.inputs.series.headers import tidy
from wattmesh.inputs.series.layout import Layout
from wattmesh.inputs.series.sources import FileSource
from wattmesh.inputs.unit_names import NamedUnit
from wattmesh.model.errors import InputError


class Column:
    """Cells packed into a few long strings, which take a fifth of the memory of a list."""

    def __init__(self) -> None:
        self.batches: list[str] = []

    def extend(self, cells: Sequence[str]) -> None:
        packed = "\0".join(cells)
        if packed.count("\0") >= len(cells):
            packed = "\0".join(cell.replace("\0", "") for cell in cells)
        self.batches.append(packed)

    def cells(self) -> list[str]:
        return "\0".join(self.batches).split("\0") if self.batches else []


@dataclass
class Extract:
    """The rows that match one `where`, from every file at a location."""

    source: FileSource
    values: Column = field(default_factory=Column)
    units: Column = field(default_factory=Column)  # if a column gives them
    times: list[Column] = field(default_factory=list)
    lines: "array[int]" = field(default_factory=lambda: array("i"))
    labels: list[str] = field(default_factory=list)  # one for each file or sheet
    first_rows: list[int] = field(default_factory=list)
    overfull: list[int] = field(default_factory=list)  # rows with more cells than the header
    layout: Layout | None = None
    form: str = ""
    column_name: str = ""
    is_wide: bool = False  # it has a day in each row
    named_unit: NamedUnit | None = None
    title_unit: NamedUnit | None = None
    usual_decimal: str | None = None
    superseded: int = 0
    empty_lines: list[int] = field(default_factory=list)  # the rows that follow one
    seen: dict[str, set[str]] = field(default_factory=dict)  # the values in each `where` column
    refusals: list[str] = field(default_factory=list)  # why a file or sheet could not be used

    def part_of(self, row: int) -> int:
        return bisect_right(self.first_rows, row) - 1

    def place(self, row: int) -> str:
        return f"{self.labels[self.part_of(row)]}, line {self.lines[row]}"

    def require_rows(self) -> Layout:
        if self.layout is None:
            raise InputError(next(iter(self.refusals), f"{self.source.file} holds no table."))
        for column, labels in self.source.where.items():
            seen = sorted(self.seen[column] - {""})
            for wanted in labels if seen and (len(labels) > 1 or not self.lines) else ():
                if row_label(wanted) not in map(row_label, seen):
                    raise InputError(
                        f"{self.source.file}: no row has {quoted(wanted)} in the column "
                        f"{quoted(column)}. {suggest(wanted, seen, 3)}"
                    )
        if self.lines:
            return self.layout
        cause = (
            "no current row matches all of `where`" if self.seen else "no rows follow the header"
        )
        raise InputError(f"{self.source.file}: {cause}. Check the download.")


def row_label(text: str) -> str:
    return re.sub(r"^(\d+)\.0*$", r"\1", tidy(text))

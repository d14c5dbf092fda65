"""Write the docs' tables of series, columns and set-points from their declarations.

Run `python docs/generate.py` after changing wattmesh/model/quantities.py. A test checks them.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from wattmesh.model.quantities import COLUMNS, SERIES
from wattmesh.results.tables import TABLE_COLUMNS


def _series(role: str) -> Iterator[tuple[str, ...]]:
    yield "series", "unit", "default", "meaning"
    for series in SERIES[role].values():
        default = "" if series.default is None else f"{series.default:g}"
        yield f"`{series.key}`", series.unit, "none" if series.bound else default, series.meaning


def _columns(role: str) -> Iterator[tuple[str, ...]]:
    yield "column", "written", "meaning"
    inputs = {series.column: series.meaning for series in SERIES[role].values()}
    for name, column in TABLE_COLUMNS[role].items():
        written = "always" if column.is_always_written else "if used"
        yield f"`{name}`", written, column.meaning or inputs[name]


def _set_points(_: str) -> Iterator[tuple[str, ...]]:
    yield "key", "site", "meaning"
    for role, columns in COLUMNS.items():
        for column in columns.values():
            if column.set_point:
                yield f"`{column.set_point[0]}`", role.replace("_", " "), column.meaning


def _table(match: re.Match[str]) -> str:
    kind, _, role = match[1].partition(" ")
    head, *rows = {"series": _series, "columns": _columns, "set-points": _set_points}[kind](role)
    lines = [f"| {' | '.join(row)} |\n" for row in (map(str.capitalize, head), *rows)]
    lines.insert(1, f"{'|---' * len(head)}|\n")
    return f"<!-- generated: {match[1]} -->\n{''.join(lines)}"


def generated(page: str) -> str:
    return re.sub(r"<!-- generated: (.*) -->\n(\|.*\n)*", _table, page)


if __name__ == "__main__":
    for path in Path(__file__).parent.rglob("*.md"):
        path.write_text(generated(path.read_text("utf-8")), "utf-8")

"""A run's tables as CSV files, and back."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wattmesh.model.errors import InputError
from wattmesh.model.quantities import LIMITS, shown
from wattmesh.model.sites import Cluster
from wattmesh.model.text import csv_text, from_csv_text, join_names, split_names
from wattmesh.protocol.configs import Run
from wattmesh.results.bills import statements, trade_prices
from wattmesh.results.tables import Array, Tables, always_written
from wattmesh.results.utility_bills import Line, utility_bills
from wattmesh.storage.files import replacing

SLOTS_FILE = "slots.csv"
BILLS_FILE = "bills.csv"
UTILITY_FILE = "utility_bills.csv"
TRADES_FILE = "trades.csv"
# Every table of a run, with the columns that name the site, link or tie that a row is about.
KEY_COLUMNS = {
    "front_ends.csv": ("name",),
    "back_ends.csv": ("name",),
    "links.csv": ("front_end", "back_end"),
    "ties.csv": ("from", "to"),
    SLOTS_FILE: (),
    "marginal_prices.csv": ("name",),
    "residuals.csv": (),
    BILLS_FILE: ("name",),
    UTILITY_FILE: ("name",),
    TRADES_FILE: ("from", "to"),
}
_SLOT_COLUMNS = ("iterations", "outcome", "absent")


class Layout(NamedTuple):
    """A file with one row per slot and item."""

    file: str
    items: Sequence[tuple[str, ...]]  # the values of its key columns
    arrays: dict[str, Array]  # by column
    role: str | None = None  # of a site's table, whose columns say which are optional
    optional: tuple[str, ...] = ()  # of any other

    @property
    def required(self) -> tuple[str, ...]:
        others = tuple(column for column in self.arrays if column not in self.optional)
        return always_written(self.role) if self.role else others


def _layouts(tables: Tables) -> list[Layout]:
    cluster, residuals = tables.cluster, tables.residuals
    fronts = [(site.name,) for site in cluster.front_ends]
    backs = [(site.name,) for site in cluster.back_ends]
    links = [(link.front_end, link.back_end) for link in cluster.links]
    work = {"work_mwh": tables.work_mwh, "standing_mwh": tables.standing_mwh}
    energy = {"energy_mwh": tables.energy_mwh, "standing_mwh": tables.standing_energy_mwh}
    return [
        Layout("front_ends.csv", fronts, tables.front_ends, "front_end"),
        Layout("back_ends.csv", backs, tables.back_ends, "back_end"),
        Layout("links.csv", links, work, optional=("standing_mwh",)),
        Layout("ties.csv", [t.between for t in cluster.ties], energy, optional=("standing_mwh",)),
        Layout("marginal_prices.csv", backs, {"energy_price": tables.marginal_prices}),
        Layout("residuals.csv", [()], {"gap": residuals[:, :1], "movement": residuals[:, 1:]}),
    ]


def write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    with replacing(path) as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def slot_times(tables: Tables) -> list[str]:
    return [tables.run.timeline.local_time(slot).isoformat() for slot in range(tables.slots)]


def write_tables(tables: Tables, folder: Path) -> None:
    times = slot_times(tables)
    defaults = _layouts(Tables.blank(tables.run, tables.cluster, 1))
    for layout, default in zip(_layouts(tables), defaults, strict=True):
        columns = {
            column: array
            for column, array in layout.arrays.items()
            if column in layout.required or (array != default.arrays[column]).any()
        }
        write_csv(folder / layout.file, _layout_rows(layout._replace(arrays=columns), times))
    absent = [csv_text(join_names(names)) for names in tables.absent]
    own = dict(zip(_SLOT_COLUMNS, (tables.iterations, tables.outcomes, absent), strict=True))
    own |= {"rebuilt": tables.rebuilt.astype(int)} if tables.rebuilt.any() else {}
    rows = zip(range(tables.slots), times, *own.values(), strict=True)
    write_csv(folder / SLOTS_FILE, [("slot", "time", *own), *rows])


def write_bills(tables: Tables, folder: Path) -> None:
    bills = statements(tables)
    fronts = {site.name for site in tables.cluster.front_ends}
    rows = [
        [csv_text(name), "front_end" if name in fronts else "back_end", *statement.values()]
        for name, statement in bills.items()
    ]
    write_csv(folder / BILLS_FILE, [["name", "role", *next(iter(bills.values()))], *rows])
    lines = (
        x._replace(name=csv_text(x.name), item=csv_text(x.item)) for x in utility_bills(tables)
    )
    write_csv(folder / UTILITY_FILE, [Line._fields, *lines])
    energy, prices = tables.energy_mwh, trade_prices(tables)
    columns = {"energy_mwh": energy, "price": prices, "payment": energy * prices}
    trades = Layout(TRADES_FILE, [tie.between for tie in tables.cluster.ties], columns)
    write_csv(folder / TRADES_FILE, _layout_rows(trades, slot_times(tables)))


def _layout_rows(layout: Layout, times: list[str]) -> Iterator[list[object]]:
    yield ["slot", "time", *KEY_COLUMNS[layout.file], *layout.arrays]
    items = [[csv_text(name) for name in item] for item in layout.items]
    for slot, time in enumerate(times):
        columns = (_cells(column, array[slot]) for column, array in layout.arrays.items())
        for item, *values in zip(items, *columns, strict=True):
            yield [slot, time, *item, *values]


def _cells(column: str, values: Array) -> list[float | None]:
    cells = (values + 0.0).tolist()
    return [shown(column, cell) for cell in cells] if column in LIMITS else cells


def read_tables(folder: Path, run: Run, cluster: Cluster) -> Tables:
    rows = list(_read_rows(folder / SLOTS_FILE, _SLOT_COLUMNS))
    tables = Tables.blank(run, cluster, len(rows))
    for slot, (place, row) in enumerate(rows):
        if row["slot"] != str(slot):
            raise _damaged(place, f"slot {slot} was expected here, not {row['slot']!r}")
        tables.iterations[slot] = _number(place, row, "iterations")
        tables.outcomes[slot] = row["outcome"]
        tables.absent[slot] = split_names(from_csv_text(row["absent"]))
        tables.rebuilt[slot] = "rebuilt" in row and _number(place, row, "rebuilt")
    for layout in _layouts(tables):
        _read_layout(folder / layout.file, layout, tables.slots)
    return tables


def _read_layout(path: Path, layout: Layout, slots: int) -> None:
    keys = KEY_COLUMNS[layout.file]
    items = {item: index for index, item in enumerate(layout.items)}
    seen = np.zeros((slots, len(items)), dtype=bool)
    for place, row in _read_rows(path, (*keys, *layout.required)):
        item = tuple(from_csv_text(row[key]) for key in keys)
        slot = int(_number(place, row, "slot"))
        if item not in items or not 0 <= slot < slots:
            raise _damaged(place, f"the run has no such row (slot {slot}, {', '.join(item)})")
        if seen[slot, items[item]]:
            raise _damaged(place, f"this row is repeated (slot {slot}, {', '.join(item)})")
        seen[slot, items[item]] = True
        for column, array in layout.arrays.items():
            if column in row and (row[column] or column not in LIMITS):  # empty: no limit
                array[slot, items[item]] = _number(place, row, column)
    for slot, index in np.argwhere(~seen)[:1]:
        raise _damaged(
            str(path), f"a row is missing (slot {slot}, {', '.join(layout.items[index])})"
        )


def _read_rows(path: Path, required: Sequence[str]) -> Iterator[tuple[str, dict[str, str]]]:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file, restval="")
            for column in ("slot", *required):
                if column not in (reader.fieldnames or ()):
                    raise _damaged(str(path), f"the column {column} is missing")
            for row in reader:
                yield f"{path}, line {reader.line_num}", row
    except (OSError, UnicodeError, csv.Error) as error:
        raise _damaged(str(path), getattr(error, "strerror", None) or str(error)) from None


def _number(place: str, row: dict[str, str], column: str) -> float:
    try:
        value = float(row[column])
    except ValueError:
        value = math.nan
    if not abs(value) < 2**62:
        raise _damaged(place, f"{column} is {row[column]!r}, which is not a usable number")
    return value


class TableError(InputError):
    """A table that is not as wattmesh writes them."""


def _damaged(place: str, cause: str) -> TableError:
    return TableError(
        f"{place}: {cause}. Delete summary.json to have the tables written again from the journals."
    )

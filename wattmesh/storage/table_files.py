"""A run's tables as CSV files, and back."""

import csv
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wattmesh.model.errors import InputError
from wattmesh.model.sites import Cluster
from wattmesh.model.text import csv_text, from_csv_text, join_names, split_names
from wattmesh.protocol.configs import Run
from wattmesh.results.bills import statements, trade_prices
from wattmesh.results.tables import Array, Tables, always_written
from wattmesh.storage.files import replacing

SLOTS_FILE = "slots.csv"
BILLS_FILE = "bills.csv"
TRADES_FILE = "trades.csv"
_SLOT_COLUMNS = ("iterations", "outcome", "absent")


class Layout(NamedTuple):
    """A file with one row per slot and item."""

    file: str
    keys: tuple[str, ...]  # the columns that name an item
    items: list[tuple[str, ...]]
    required: tuple[str, ...]
    arrays: dict[str, Array]  # by column


def _layouts(tables: Tables) -> list[Layout]:
    cluster = tables.cluster
    fronts: list[tuple[str, ...]] = [(site.name,) for site in cluster.front_ends]
    backs: list[tuple[str, ...]] = [(site.name,) for site in cluster.back_ends]

    def layout(file: str, keys: tuple[str, ...], items: list, **arrays: Array) -> Layout:
        return Layout(file, keys, items, tuple(arrays), arrays)

    links = [(link.front_end, link.back_end) for link in cluster.links]
    residuals = tables.residuals
    return [
        Layout("front_ends.csv", ("name",), fronts, always_written("front_end"), tables.front_ends),
        Layout("back_ends.csv", ("name",), backs, always_written("back_end"), tables.back_ends),
        layout("links.csv", ("front_end", "back_end"), links, work_mwh=tables.work_mwh),
        layout(
            "ties.csv",
            ("from", "to"),
            [t.between for t in cluster.ties],
            energy_mwh=tables.energy_mwh,
        ),
        layout("marginal_prices.csv", ("name",), backs, energy_price=tables.marginal_prices),
        layout("residuals.csv", (), [()], gap=residuals[:, :1], movement=residuals[:, 1:]),
    ]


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
        items = [[csv_text(name) for name in item] for item in layout.items]
        with replacing(folder / layout.file) as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["slot", "time", *layout.keys, *columns])
            for slot, time in enumerate(times):
                rows = zip(
                    *((array[slot] + 0.0).tolist() for array in columns.values()), strict=True
                )
                writer.writerows(
                    [slot, time, *item, *row] for item, row in zip(items, rows, strict=True)
                )
    with replacing(folder / SLOTS_FILE) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["slot", "time", *_SLOT_COLUMNS])
        for slot, time in enumerate(times):
            absent = csv_text(join_names(tables.absent[slot]))
            writer.writerow([slot, time, tables.iterations[slot], tables.outcomes[slot], absent])


def write_bills(tables: Tables, folder: Path) -> None:
    bills = statements(tables)
    fronts = {site.name for site in tables.cluster.front_ends}
    with replacing(folder / BILLS_FILE) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["name", "role", *next(iter(bills.values()))])
        for name, statement in bills.items():
            role = "front_end" if name in fronts else "back_end"
            writer.writerow([csv_text(name), role, *statement.values()])
    ends = [[csv_text(name) for name in tie.between] for tie in tables.cluster.ties]
    energy, prices = (tables.energy_mwh + 0.0).tolist(), trade_prices(tables).tolist()
    with replacing(folder / TRADES_FILE) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["slot", "time", "from", "to", "energy_mwh", "price", "payment"])
        for slot, time in enumerate(slot_times(tables)):
            writer.writerows(
                [slot, time, *names, mwh, price, mwh * price + 0.0]
                for names, mwh, price in zip(ends, energy[slot], prices[slot], strict=True)
            )


def read_tables(folder: Path, run: Run, cluster: Cluster) -> Tables:
    rows = list(_rows(folder / SLOTS_FILE, _SLOT_COLUMNS))
    tables = Tables.blank(run, cluster, len(rows))
    for slot, (place, row) in enumerate(rows):
        if row["slot"] != str(slot):
            raise _damaged(place, f"slot {slot} was expected here, not {row['slot']!r}")
        tables.iterations[slot] = _number(place, row, "iterations")
        tables.outcomes[slot] = row["outcome"]
        tables.absent[slot] = split_names(from_csv_text(row["absent"]))
    for layout in _layouts(tables):
        _read_layout(folder / layout.file, layout, tables.slots)
    return tables


def _read_layout(path: Path, layout: Layout, slots: int) -> None:
    items = {item: index for index, item in enumerate(layout.items)}
    seen = np.zeros((slots, len(items)), dtype=bool)
    for place, row in _rows(path, (*layout.keys, *layout.required)):
        item = tuple(from_csv_text(row[key]) for key in layout.keys)
        slot = int(_number(place, row, "slot"))
        if item not in items or not 0 <= slot < slots:
            raise _damaged(place, f"the run has no such row (slot {slot}, {', '.join(item)})")
        if seen[slot, items[item]]:
            raise _damaged(place, f"this row is repeated (slot {slot}, {', '.join(item)})")
        seen[slot, items[item]] = True
        for column, array in layout.arrays.items():
            if column in row:
                array[slot, items[item]] = _number(place, row, column)
    for slot, index in np.argwhere(~seen)[:1]:
        raise _damaged(
            str(path), f"a row is missing (slot {slot}, {', '.join(layout.items[index])})"
        )


def _rows(path: Path, required: Sequence[str]) -> Iterator[tuple[str, dict[str, str]]]:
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

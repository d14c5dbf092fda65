"""A scenario's series as one CSV table."""

import csv
import math
from typing import TextIO

import numpy as np

from wattmesh.inputs.clocks import find_zone, localize, micros
from wattmesh.inputs.fields import as_moment
from wattmesh.inputs.known.terms import slot_at, values_in
from wattmesh.inputs.known_report import is_number
from wattmesh.inputs.scenario import Scenario, Values
from wattmesh.model.errors import InputError
from wattmesh.model.quantities import ALL_SERIES, COLUMNS, shown
from wattmesh.model.text import csv_text


def write_series(scenario: Scenario, stream: TextIO, told: int | None = None) -> None:
    """The other series follow the usual ones, where the scenario gives them.

    With `told`, a cell is empty unless it is known in that slot, and hints come last.
    """
    usual: dict[str, Values] = {}
    others: dict[str, Values] = {}
    columns_of_sites = COLUMNS["front_end"] | COLUMNS["back_end"]
    for name, series in scenario.series.items():
        for key, values in series.items():
            declared = ALL_SERIES[key]
            if columns_of_sites[declared.column].is_always_written:
                usual[f"{name}.{key}"] = values
            elif (values != (values[0] if declared.default is None else declared.default)).any():
                others[f"{name}.{key}"] = values
    columns = usual | others
    keys = [column.rpartition(".")[2] for column in columns]
    if told is not None:
        columns = _as_known(scenario, columns, told)
        keys += [column.split(".")[-2] for column in list(columns)[len(keys) :]]
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["time", *map(csv_text, columns)])
    for slot, row in enumerate(zip(*columns.values(), strict=True)):
        cells = map(shown, keys, (None if math.isnan(value) else float(value) for value in row))
        writer.writerow([scenario.timeline.local_time(slot).isoformat(), *cells])


def slot_of(scenario: Scenario, time: str) -> int:
    timeline = scenario.timeline
    try:
        moment = localize(as_moment(time), find_zone(timeline.timezone))
    except ValueError as error:
        raise InputError(f"--known-at: {error}") from None
    if not 0 <= (slot := int(slot_at(timeline, micros(moment)))) < (timeline.slots or 0):
        first, last = (timeline.local_time(n).isoformat() for n in (0, timeline.slots or 0))
        raise InputError(f"--known-at: give a time from {first} and before {last}.")
    return slot


def _as_known(scenario: Scenario, columns: dict[str, Values], told: int) -> dict[str, Values]:
    seen, hints = {}, {}
    for column, values in columns.items():
        site, _, key = column.rpartition(".")
        slots, known = np.arange(len(values)), scenario.known.get(site, {}).get(key)
        if known is None:
            ahead = values if is_number(scenario, site, key) else np.nan
        else:
            ahead = values_in(key, known.terms, scenario.timeline, slots, told)
        seen[column] = np.where(slots <= told, values, ahead)
        if known and known.hint:
            hints[f"{column}.forecast"] = values_in(key, known.hint, scenario.timeline, slots, told)
    return seen | hints

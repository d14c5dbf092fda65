"""A scenario's series as one CSV table."""

import csv
from typing import TextIO

from wattmesh.inputs.scenario import Scenario, Values
from wattmesh.model.quantities import ALL_SERIES, COLUMNS, shown
from wattmesh.model.text import csv_text


def write_series(scenario: Scenario, stream: TextIO) -> None:
    """The other series follow the usual ones, where the scenario gives them."""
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
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["time", *map(csv_text, columns)])
    for slot, row in enumerate(zip(*columns.values(), strict=True)):
        cells = map(shown, keys, map(float, row))
        writer.writerow([scenario.timeline.local_time(slot).isoformat(), *cells])

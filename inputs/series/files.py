"""Reads series from files."""

import csv
from datetime import datetime
from pathlib import Path

import numpy as np

from ...model.errors import InputError
from ..clocks import localize, micros
from ..problems import suggest
from .sources import FileSource, Values
from .window import Window


def read_series(folder: Path, source: FileSource, window: Window) -> Values:
    try:
        rows = list(csv.DictReader((folder / source.file).read_text("utf-8-sig").splitlines()))
        if source.column not in rows[0]:
            raise ValueError(f"no column {source.column}. {suggest(source.column, rows[0])}")
        stamps = [row[source.time_column or "time"] for row in rows]
        times = [micros(localize(datetime.fromisoformat(s), window.zone)) for s in stamps]
        values = np.array([float(row[source.column]) for row in rows])
    except (OSError, ValueError, LookupError) as error:
        raise InputError(f"{source.file}: {error}") from None
    edges = window.start_us + window.edges_us()
    if edges[0] < times[0] or edges[-1] > 2 * times[-1] - times[-2]:
        raise InputError(f"{source.file} does not cover the period.")
    return values[np.searchsorted(times, edges[:-1], side="right") - 1]

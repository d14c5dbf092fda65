"""A CSV file that grows. Only its header and its end are read, so it may be of any size, and may
be cut back or replaced at any time."""

import csv
import math
import os
import stat
import time
from collections.abc import Iterator
from datetime import tzinfo
from pathlib import Path

from wattmesh.inputs.credentials import FeedError
from wattmesh.inputs.live_schema import CsvFeed
from wattmesh.inputs.problems import quoted
from wattmesh.inputs.series.numbers import parse_numbers
from wattmesh.inputs.text import LENIENT, unicode_encoding
from wattmesh.live.feeds.readings import Reading, moment_seconds
from wattmesh.model.errors import InputError

_HEAD_BYTES = 2**16
_TIME_COLUMNS = ("time", "timestamp", "datetime", "date_time", "date")
_GOOD_ROWS = 4  # enough to tell the file's step
_MOST_PAST_ROWS = 100  # to look through for them


def read_csv(feed: CsvFeed, folder: Path, zone: tzinfo, now_seconds: float) -> list[Reading]:
    """Oldest first: the last few good rows up to now, and all that follow them."""
    name = quoted(folder / feed.follow)
    try:
        header, lines, age_seconds = _ends(folder / feed.follow, feed.max_bytes)
        readings = list(_newest_first(feed, header, lines, zone, now_seconds, age_seconds))
    except OSError as error:
        raise FeedError(f"{name} cannot be read ({error.strerror})") from None
    except (FeedError, InputError, csv.Error) as error:
        raise FeedError(f"{name}: {str(error).rstrip('.')}") from None
    if not readings:
        raise FeedError(f"{name} has no {'matching ' if feed.where else ''}whole row yet")
    readings.reverse()  # so that of two rows for one moment, the later counts
    return sorted(readings, key=lambda reading: reading.seconds)


def _ends(path: Path, max_bytes: int) -> tuple[str, list[str], float]:
    """The header, the last whole lines, and the time since the file was written."""
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # or a named pipe would wait for ever
    try:
        facts = os.fstat(descriptor)
        if not stat.S_ISREG(facts.st_mode):
            raise FeedError("not an ordinary file")
        head = os.pread(descriptor, _HEAD_BYTES, 0)
        start = max(0, facts.st_size - max_bytes) // 2 * 2
        tail = os.pread(descriptor, facts.st_size - start, start)
    finally:
        os.close(descriptor)
    encoding = unicode_encoding(head) or "utf-8"
    if encoding == "utf-16":
        encoding = "utf-16-le" if head[0] == 0xFF else "utf-16-be"
    header = head.decode(encoding, LENIENT).partition("\n")[0].lstrip("\ufeff")
    # The first line is the header or a part of a row, and the last is still being written.
    lines = tail.decode(encoding, LENIENT).split("\n")[1:-1]
    return header, lines, max(0.0, time.time() - facts.st_mtime)


def _newest_first(
    feed: CsvFeed, header: str, lines: list[str], zone: tzinfo, now: float, age_seconds: float
) -> Iterator[Reading]:
    if not lines:
        return
    separator = max(",;\t", key=header.count)
    names = [name.strip().casefold() for name in next(csv.reader([header], delimiter=separator))]
    column = _index(names, feed.column)
    wanted = {_index(names, name): label for name, label in feed.where.items()}
    time_name = feed.time_column or next((name for name in _TIME_COLUMNS if name in names), None)
    time_column = None if time_name is None else _index(names, time_name)
    past_rows = good_rows = 0
    for line in filter(str.strip, reversed(lines)):
        cells = next(csv.reader([line], delimiter=separator)) + [""] * len(names)
        if any(cells[index].strip() != label for index, label in wanted.items()):
            continue
        usual_decimal = None if separator == ";" else "."
        value = parse_numbers([cells[column]], feed.decimal, usual_decimal, lambda _: "a row")[0]
        value = float(value) if math.isfinite(value) else math.nan
        if time_column is None:
            yield Reading(now - age_seconds, value)
            return
        try:
            seconds = moment_seconds(cells[time_column], zone, now)
        except FeedError:
            if good_rows:  # an old fault must not hide newer rows
                return
            raise
        yield Reading(seconds, value)
        past_rows += seconds <= now
        good_rows += seconds <= now and not math.isnan(value)
        if good_rows == _GOOD_ROWS or past_rows == _MOST_PAST_ROWS:
            return


def _index(names: list[str], name: str) -> int:
    if name.strip().casefold() not in names:
        raise FeedError(f"the first line names no column {quoted(name)}")
    return names.index(name.strip().casefold())

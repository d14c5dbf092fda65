"""A CSV file that grows. Only its header and its end are read, so it may be of any size, and may
be cut back or replaced at any time."""

import csv
import math
import os
import stat
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import tzinfo
from itertools import islice
from pathlib import Path

import numpy as np

from wattmesh.inputs.credentials import FeedError
from wattmesh.inputs.live_schema import CsvFeed
from wattmesh.inputs.problems import quoted
from wattmesh.inputs.series.headers import Row, find_column, words
from wattmesh.inputs.series.layout import Head, TimeKeys, detect_layout
from wattmesh.inputs.series.numbers import parse_numbers
from wattmesh.inputs.series.periods import PeriodLengthError
from wattmesh.inputs.series.publishers import header_clock
from wattmesh.inputs.text import LENIENT, unicode_encoding
from wattmesh.live.feeds.readings import Answer, Reading
from wattmesh.live.feeds.row_clock import RowTimes, row_times
from wattmesh.model.errors import InputError

_HEAD_BYTES = 2**16
_FIRST_ROWS = 300  # a day of five minutes, which shows whether the hours run from 1 to 24
_SAMPLE_ROWS = 12
_GOOD_ROWS = 4  # enough to tell the file's step
_MOST_PAST_ROWS = 100  # to look through for them
_TIME_WORDS = {"time", "timestamp", "datetime", "date"}
_FIX = "Write times like 2025-06-01 14:30, and check time_column and timezone"

_Clock = Callable[[list[Row]], RowTimes]


def read_csv(feed: CsvFeed, folder: Path, zone: tzinfo, now_seconds: float) -> Answer:
    """Oldest first: the last few good rows up to now, and all that follow them."""
    name = quoted(folder / feed.follow)
    try:
        top, lines, age_seconds = _ends(folder / feed.follow, feed.max_bytes)
        answer = _Tail(feed, top, zone, now_seconds).read(lines, age_seconds) if lines else None
    except OSError as error:
        raise FeedError(f"{name} cannot be read ({error.strerror})") from None
    except (FeedError, InputError, csv.Error) as error:
        raise FeedError(f"{name}: {str(error).rstrip('.')}") from None
    if answer is None:
        raise FeedError(f"{name} has no {'matching ' if feed.where else ''}whole row yet")
    return answer


def _ends(path: Path, max_bytes: int) -> tuple[list[str], list[str], float]:
    """The first two lines, the last whole lines, and the time since the file was written."""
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
    top = head.decode(encoding, LENIENT).lstrip("\ufeff").split("\n", 2)[:2]
    # The first line is the header or a part of a row, and the last is still being written.
    lines = tail.decode(encoding, LENIENT).split("\n")[1:-1]
    return top, lines, max(0.0, time.time() - facts.st_mtime)


class _Tail:
    """Lists of rows are newest first, and no more are parsed than the present needs."""

    def __init__(self, feed: CsvFeed, top: list[str], zone: tzinfo, now: float) -> None:
        self._feed, self._top, self._zone, self._now = feed, top, zone, now
        self._separator = max(",;\t", key=top[0].count)
        self._header = self._cells(top[0])
        self._column = self._index(feed.column)

    def read(self, lines: list[str], age_seconds: float) -> Answer | None:
        matching = self._matching(lines)
        if not (rows := list(islice(matching, _FIRST_ROWS))):
            return None
        if (times_of := self._clock(rows)) is None:
            return Answer([Reading(self._now - age_seconds, self._value(rows[0]))])
        while True:
            try:
                answer, is_enough = self._answer(rows, times_of)
            except InputError:
                if not (more := list(islice(matching, 8 * len(rows)))):
                    raise
            else:
                if is_enough or not (more := list(islice(matching, 8 * len(rows)))):
                    return answer
            rows += more

    def _cells(self, line: str) -> Row:
        return next(csv.reader([line], delimiter=self._separator))

    def _index(self, name: str) -> int:
        names, name = [cell.strip().casefold() for cell in self._header], name.strip()
        if name.casefold() in names:  # of two with one name, the first
            return names.index(name.casefold())
        return find_column(self._header, name)

    def _matching(self, lines: list[str]) -> Iterator[Row]:
        wanted = {self._index(name): labels for name, labels in self._feed.where.items()}
        for number, line in enumerate(filter(str.strip, reversed(lines))):
            try:
                cells = self._cells(line)
            except csv.Error:
                if number:  # an old fault must not hide newer rows
                    continue
                raise FeedError("the last row is not CSV. Check what writes it") from None
            cells += [""] * (len(self._header) - len(cells))
            if all(cells[index].strip() in labels for index, labels in wanted.items()):
                yield cells

    def _value(self, row: Row) -> float:
        usual = None if self._separator == ";" else "."
        value = parse_numbers([row[self._column]], self._feed.decimal, usual, lambda _: "a row")[0]
        return float(value) if math.isfinite(value) else math.nan

    def _clock(self, rows: list[Row]) -> _Clock | None:
        """None for a file without times."""
        feed, header = self._feed, self._header
        named = feed.time_column and header[self._index(feed.time_column)]
        # The line below the header may give units, and with them the clock.
        below = self._cells(self._top[-1].replace("\r", ""))
        has_times = bool(named) or any(map(_promises_times, header))
        keys = TimeKeys(named, feed.timezone, feed.stamp, None, None, feed.period_minutes)
        for sample in (rows[:_SAMPLE_ROWS], rows[:1]):  # old faults must not hide a new row
            with suppress(InputError):
                head = Head(feed.follow, [], header, [below, *sample])
                layout, columns = detect_layout(head, keys, self._zone)
                break
        else:
            if has_times:
                raise FeedError(f"no column holds times that can be read. {_FIX}")
            return None

        def clock(rows: list[Row]) -> RowTimes:
            *cells, texts = ([row[c] for row in reversed(rows)] for c in (*columns, self._column))
            values = np.array([hash(text) for text in texts], dtype=float)  # are only compared
            return row_times(cells, values, layout, feed.date_order, self._now)

        if has_times and columns:
            return clock
        if columns in ([], [self._column]):
            return None
        if layout.kind == "count":  # it may be a duration
            with suppress(InputError):
                return clock if np.isfinite(clock(rows[:1]).stamps[0]) else None
            return None
        is_label = len(rows) > 1 and len({tuple(row[c] for c in columns) for row in rows}) == 1
        return None if is_label and not layout.stamp else clock

    def _answer(self, rows: list[Row], clock: _Clock) -> tuple[Answer, bool]:
        """And whether earlier rows would add nothing."""
        times, readings = _newest_readable(rows, clock), []
        past_rows = good_rows = 0
        for row, stamp, start in zip(rows, times.stamps[::-1], times.starts[::-1], strict=False):
            if math.isnan(stamp):
                if good_rows:
                    continue
                raise FeedError(f"a row's time cannot be read, or its clock skips it. {_FIX}")
            # An interval that is over is as old as its end, when it could first be measured.
            readings.append(Reading(float(start if stamp > self._now else stamp), self._value(row)))
            past_rows += stamp <= self._now
            good_rows += stamp <= self._now and not math.isnan(readings[-1].value)
            if good_rows == _GOOD_ROWS or past_rows == _MOST_PAST_ROWS:
                break
        readings.reverse()  # so that of two rows for one moment, the later counts
        readings.sort(key=lambda reading: reading.seconds)
        is_enough = good_rows == _GOOD_ROWS or past_rows == _MOST_PAST_ROWS
        answer = Answer(readings, " ".join(times.doubts) or None)
        return answer, is_enough and not times.needs_earlier_rows


def _promises_times(name: str) -> bool:
    found = set(words(name))
    return bool(found & _TIME_WORDS and (found <= _TIME_WORDS or header_clock(name)))


def _newest_readable(rows: list[Row], clock: _Clock) -> RowTimes:
    """An old row with an impossible date must not hide newer ones."""

    def fails(count: int) -> bool:
        with suppress(InputError):
            return not clock(rows[:count])
        return True

    try:
        return clock(rows)
    except PeriodLengthError:
        raise  # fewer rows would only hide it
    except InputError:
        if not (count := bisect_left(range(1, len(rows)), True, key=fails)):
            raise
    return clock(rows[:count])

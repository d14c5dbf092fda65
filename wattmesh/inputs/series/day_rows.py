"""Tables with a day in each row and its times across the columns, or with the day in a title.

Each is turned into an ordinary table, with a date, a time and a value in every row.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC
from typing import NamedTuple

from wattmesh.inputs.series.dates import DATE
from wattmesh.inputs.series.headers import Row, words
from wattmesh.inputs.series.layout import (
    HOURS,
    Head,
    TimeKeys,
    detect_layout,
    has_time_of_day,
    is_period_name,
    side_named,
)
from wattmesh.inputs.series.periods import period_minutes_for
from wattmesh.inputs.series.stamps import clock_of, plain, read_clock
from wattmesh.inputs.unit_names import unit_within
from wattmesh.model.errors import InputError

_CLOCK = r"\d\d?[:.h]\d\d(?::\d\d)?(?: ?[ap]m\b)?"
_HEADING = re.compile(
    rf"(?P<before>\D*)(?:(?P<clock>{_CLOCK})(?: ?(?:-|\u2013|to) ?(?P<end>{_CLOCK}))?"
    r"|(?P<hour>\d\d?) ?[-\u2013] ?(?P<next>\d\d?)|(?P<number>\d{1,3}))"
    r"(?P<mark>[abx]\b|\*| ?\(?dst\)?)?(?P<after>\D*)"
)
_ANY_TIME = re.compile(r"\d(?:[\d\W_h]|[ap]m\b|to\b)*(?:(?:[abx]|dst)\b\)?)?")
_FEWEST_TIMES = 12
_SAMPLE_DAYS = 40


class Headings(NamedTuple):
    """The columns that are named after the times of a day."""

    columns: list[int]
    times: list[str]
    stamp: str | None = None
    period_minutes: int | None = None  # None: the times are hours, or readings of a clock
    is_sure: bool = True  # otherwise only their number suggests it


@dataclass(frozen=True)
class Reshaped:
    head: Head
    rows_of: Callable[[Row], list[Row]]


def time_headings(header: Row) -> list[Headings]:
    """There may be several sets, such as one for kWh and one for kvarh."""
    sets: dict[str, list[int]] = defaultdict(list)
    for column, name in enumerate(header if len(header) >= _FEWEST_TIMES else ()):
        if re.search(r"\d", name) and not clock_of(name):
            sets[_ANY_TIME.sub("#", plain(name))].append(column)
    found = (_headings(header, columns) or _unsure(columns) for columns in sets.values())
    return [headings for headings in found if headings]


def _unsure(columns: list[int]) -> Headings | None:
    minutes = period_minutes_for(len(columns))
    numbers = [str(number + 1) for number in range(len(columns))]
    return Headings(columns, numbers, None, minutes, is_sure=False) if minutes else None


def _headings(header: Row, columns: list[int]) -> Headings | None:
    matches = {c: match for c in columns if (match := _HEADING.fullmatch(plain(header[c])))}
    if len(matches) < len(columns):
        return None
    around = f"{matches[columns[0]]['before']} {matches[columns[0]]['after']}".strip(" _-")
    side = side_named(around)
    if len(clocks := {c: m for c, m in matches.items() if not m["number"]}) >= _FEWEST_TIMES:
        times = [_clock_text(match) for match in clocks.values()]
        readings = [read_clock(time.partition(" - ")[0]) for time in times]
        if None in readings or len(set(readings)) < len(readings) / 2:
            return None
        if not side and readings[0] != readings[-1] == read_clock("0"):
            side, times[-1] = "end", "24:00"
        return Headings(list(clocks), times, side)
    matches = {column: match for column, match in matches.items() if match["number"]}
    numbers = sorted({int(match["number"]) for match in matches.values()})
    minutes = period_minutes_for(len(numbers))
    is_time = len(around) <= 3 or HOURS & {*words(around)} or is_period_name(around)
    is_time = is_time or unit_within(around)
    if not (minutes and is_time and numbers[0] <= 1 and numbers[-1] - numbers[0] < len(numbers)):
        return None
    times = [match["number"] + (match["mark"] or "") for match in matches.values()]
    if minutes == 60:
        return Headings(list(matches), times, "end" if numbers[0] else "start")
    return Headings(list(matches), times, None, minutes)


def _clock_text(match: re.Match[str]) -> str:
    if match["hour"]:
        return f"{match['hour']}:00 - {match['next']}:00"
    ends = [re.sub("[.h]", ":", text) for text in (match["clock"], match["end"]) if text]
    return " - ".join(ends) if match["end"] else ends[0] + (match["mark"] or "")


def wide_header(rows: list[Row]) -> int | None:
    """The first row that has times for names, and no date."""
    for index, row in enumerate(rows[:30]):
        if any(found.is_sure for found in time_headings(row)) and not any(
            clock_of(cell) for cell in row
        ):
            return index
    return None


def one_time_a_row(head: Head, headings: Headings) -> Reshaped | None:
    """The time comes first and the value last. None if the rows are finer than days."""
    timed = {column for found in time_headings(head.header) for column in found.columns}
    kept = [column for column in range(len(head.header)) if column not in timed]

    def labels_of(row: Row) -> Row:
        return [row[column] if column < len(row) else "" for column in kept]

    def rows_of(row: Row) -> list[Row]:
        labels, cells = labels_of(row), zip(headings.columns, headings.times, strict=True)
        # A blank is left out, since the day may not have that hour.
        return [[time, *labels, row[c]] for c, time in cells if c < len(row) and row[c].strip()]

    days = replace(head, header=labels_of(head.header), sample=[*map(labels_of, head.sample)])
    with suppress(InputError):
        layout, columns = detect_layout(days, TimeKeys(None, None, None, None), UTC)
        if layout.kind != "stamp" or has_time_of_day(days, columns[0]):
            return None
    header = ["Period" if headings.period_minutes else "Hour", *days.header, ""]
    # Every day is in the sample, but few of its times.
    sample = [long for row in head.sample[:_SAMPLE_DAYS] for long in rows_of(row)[:3]]
    return Reshaped(Head(head.label, head.preamble, header, sample, head.header), rows_of)


def dated_by_title(table: Reshaped) -> Reshaped | None:
    """With a first column that holds the one date above the header."""
    title = "\n".join(plain(" ".join(row)) for row in table.head.preamble)
    patterns = (rf"\bfor:? ({DATE})", rf"(?m)^({DATE})$", rf"\b(?:{DATE})")
    dates = next(filter(None, (set(re.findall(pattern, title)) for pattern in patterns)), set())
    if len(dates) != 1:
        return None
    (day,) = dates
    sample = [[day, *row] for row in table.head.sample]
    head = replace(table.head, header=["Date", *table.head.header], sample=sample)
    return Reshaped(head, lambda row: [[day, *long] for long in table.rows_of(row)])

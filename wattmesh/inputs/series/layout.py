"""Works out from a table's top which columns tell the time, and on which clock."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from typing import NamedTuple

from wattmesh.inputs.clocks import find_zone
from wattmesh.inputs.problems import quoted
from wattmesh.inputs.series.headers import Row, filled, find_column, fold, words
from wattmesh.inputs.series.publishers import (
    Publisher,
    abbreviated_clock,
    header_clock,
    publisher_clock,
    recognise,
    same_clock,
)
from wattmesh.inputs.series.sources import FileSource
from wattmesh.inputs.series.stamps import (
    NONE,
    UNITS_US,
    clock_of,
    is_real_date,
    plain,
    read_clock,
    split_range,
    unix_rate,
)
from wattmesh.model.errors import InputError

STARTS = {"start", "starting", "begin", "beginning", "from"}
ENDS = {"end", "ending", "ended", "to", "he", "until"}
OTHER_STARTS = {"von", "beginn", "van", "début", "debut", "inicio", "início", "inizio", "desde"}
OTHER_ENDS = {"bis", "ende", "tot", "eind", "fin", "fim", "hasta"}
HOURS = {"hour", "he", "hr", "hora", "ora", "heure", "stunde", "uur", "godzina", "hodina", "saat"}
TIMES = {"time", "timestamp", "date", "datetime", "stamp", "epoch", "unix", "ts", "t", "elapsed"}
ASIDES = {
    *("updated", "update", "created", "publish", "published", "issued", "modified", "exported"),
    *("revision", "revised"),
}
CALENDAR = ("year", "month", "day", "hour", "minute")
MARKS = ("dstflag", "repeatedhourflag", "repeatedhour", "dst")
ZONES = ("timezone", "tz", "utcoffset", "gmtoffset", "tzoffset", "timezoneoffset")
_PERIOD_NAME = re.compile(
    "(?:.*(?:per[ií]od[eo]?|interval|quarter|(?:half|quarter)hour|slot|block|viertelstunde|kwartier"
    "|cuarto|時刻コード|コマ)|sp|tp|hh|qh|isp|ptu|pte|mtu)(?:no|nr|num|number|code|index|ofday)?"
)
_PERIOD = re.compile(r"[A-Z]{0,2} ?\d{1,3}(\.0+|Q[1-4])?")
_OFFSET = re.compile(r"(UTC|GMT)? ?[+-][01]?\d(:?[0-5]\d)?")


class NoTimesError(InputError):
    """No column of a table tells the time."""


@dataclass(frozen=True)
class Head:
    label: str
    preamble: list[Row]
    header: Row
    sample: list[Row]
    written_header: Row | None = None  # as the file has it, if the table was reshaped

    def cells(self, column: int) -> list[str]:
        return [
            row[column].strip() for row in self.sample if column < len(row) and row[column].strip()
        ]


@dataclass(frozen=True)
class Layout:
    publisher: Publisher
    kind: str  # "position", "stamp", "count", "date and time", "calendar" or "yearless"
    time_name: str = ""
    zone: tzinfo = UTC
    zone_reason: str = ""  # "stated", "header", "publisher", "guess" or "scenario"
    stamp: str | None = None  # None: the publisher's habit
    # These columns follow those of the stamp, in this order.
    has_offsets: bool = False  # from UTC
    has_end: bool = False  # the ends of the intervals
    has_periods: bool = False  # numbers that may count the parts of each day or hour
    has_marks: bool = False  # a flag for the hour that daylight saving repeats
    period_minutes: float | None = None
    unit: str | None = None  # of a count
    other_clock: tzinfo | None = None  # named elsewhere in the file
    doubts: tuple[str, ...] = ()


class TimeKeys(NamedTuple):
    """All of a series' keys that a layout depends on."""

    time_column: str | int | None
    timezone: str | None
    stamp: str | None
    step_minutes: float | None
    period_column: str | int | None = None
    period_minutes: float | None = None

    @classmethod
    def of(cls, source: FileSource) -> "TimeKeys":
        return cls(*(getattr(source, key) for key in cls._fields))


def detect_layout(head: Head, source: TimeKeys, scenario_zone: tzinfo) -> tuple[Layout, list[int]]:
    """The layout, and the time columns in the order in which their cells are joined."""
    publisher = recognise(head.written_header or head.header, head.preamble)
    if source.step_minutes is not None:
        return Layout(publisher, "position"), []
    if not any(map(filled, head.sample)):
        raise InputError("no rows follow the header. Check the download.")
    kind, columns = _time_columns(head, source)
    if not columns:
        if publisher.step_minutes:
            return Layout(publisher, "position"), []
        raise NoTimesError(
            "no column holds dates and times that can be read. Name one with time_column, with "
            "stamps like 2025-06-01 14:30, or add step_minutes to read the rows by position."
        )
    name = " and ".join(head.header[column].strip() for column in columns)
    layout = Layout(publisher, kind, name, stamp=source.stamp or side_named(name))
    if source.stamp and side_named(name) not in (None, source.stamp):
        doubt = f'stamp = "{source.stamp}" is used, though the column is named {quoted(name)}.'
        layout = replace(layout, doubts=(doubt,))
    if kind == "count":
        named = (unit for unit in UNITS_US if {unit, unit[:-1]} & set(words(name)))
        layout = replace(layout, unit=publisher.elapsed_unit or next(named, None))
        return _with_clock(layout, head, columns, source, scenario_zone), columns
    end = _end_column(head, columns[0]) if kind == "stamp" and layout.stamp == "start" else []
    periods = _period_column(head, source, columns)
    marks = [column for column, name in enumerate(head.header) if fold(name) in MARKS][:1]
    layout = _with_clock(layout, head, columns + end, source, scenario_zone)
    is_open = layout.zone_reason == "scenario" and not _has_offset(head, columns[0])
    offsets = _offset_column(head) if is_open and not periods else []
    layout = replace(
        layout,
        has_offsets=bool(offsets),
        has_end=bool(end),
        has_periods=bool(periods),
        has_marks=bool(marks),
        period_minutes=source.period_minutes or publisher.period_minutes,
    )
    return layout, columns + offsets + end + periods + marks


def is_period_name(name: str) -> bool:
    return bool(_PERIOD_NAME.fullmatch(fold(name)))


def _period_column(head: Head, source: TimeKeys, taken: list[int]) -> list[int]:
    if source.period_column is not None:
        return [find_column(head.header, source.period_column)]
    return [c for c in range(len(head.header)) if c not in taken and _numbers_periods(head, c)][:1]


def _numbers_periods(head: Head, column: int) -> bool:
    return is_period_name(head.header[column]) and _mostly(
        [bool(_PERIOD.fullmatch(cell)) for cell in head.cells(column)[:40]]
    )


def _offset_column(head: Head) -> list[int]:
    return [
        column
        for column, name in enumerate(head.header)
        if fold(name) in ZONES and _mostly([bool(_OFFSET.fullmatch(c)) for c in head.cells(column)])
    ][:1]


def side_named(name: str) -> str | None:
    found = set(words(name))
    if found & (STARTS | ENDS):
        return "start" if found & STARTS else "end"
    return "start" if found & OTHER_STARTS else "end" if found & OTHER_ENDS else None


def _mostly(flags: list[bool]) -> bool:
    return sum(flags) > len(flags) / 3


def _time_columns(head: Head, source: TimeKeys) -> tuple[str, list[int]]:
    everything = range(len(head.header))
    named = None if source.time_column is None else find_column(head.header, source.time_column)
    allowed = everything if named is None else [named]
    dated = [
        c for c in allowed if _mostly([clock_of(cell) is not None for cell in head.cells(c)[:40]])
    ]
    if named is None:  # a number such as 20120105 can look like a date by chance
        dated = [
            c for c in dated if not head.cells(c)[0].isdigit() or _is_time_name(head, c) or c == 0
        ]
    unix = [c for c in allowed if (c == named or _may_be_unix(head, c)) and _is_unix(head, c)]
    dated = [column for column in dated if column not in unix]
    varying = [c for c in dated if len(set(head.cells(c))) > 1]
    if any(fold(head.header[c]) in TIMES and has_time_of_day(head, c) for c in varying):
        dated = varying  # the others give the period of a query, as InfluxDB's _start does
    names = [fold(name) for name in head.header]
    if dated:
        best = max(dated, key=lambda column: _merit(head, column, source))
        clocks = [c for c in everything if c != best and _is_time_of_day(head, c)]
        if clocks and not has_time_of_day(head, best) and not _has_offset(head, best):
            starts_first = sorted(clocks, key=lambda c: side_named(head.header[c]) == "end")
            finer = (c for c in starts_first if _is_finer(head, best, c, starts_first[0]))
            starts_first[0] = next(finer, starts_first[0])
            in_minutes = "minute" in names and ":" not in head.cells(starts_first[0])[0]
            minutes = [names.index("minute")] if in_minutes else []
            return "date and time", [best, starts_first[0], *minutes]
        if unix and _tells_less(head, best, unix[0]):
            return "count", unix[:1]
        return "stamp", [best]
    has_periods = "year" in names and _period_column(head, source, [])
    is_calendar = {"month", "day"} <= set(names) and ("hour" in names or has_periods)
    if is_calendar and (named is None or names[named] in CALENDAR):
        columns = [names.index(part) for part in CALENDAR if part in names]
        return "calendar" if "year" in names else "yearless", columns
    counts = [
        column
        for column in allowed
        if (named is not None or _is_time_name(head, column))
        and _mostly([bool(re.fullmatch(r"\d[\d.,eE+ \xa0]*", cell)) for cell in head.cells(column)])
    ]
    if named is not None and not counts:
        raise InputError(
            f"the column {quoted(head.header[named])} holds no dates that can be read, but "
            f"{quoted(next(iter(head.cells(named)), ''))}. Write them like 2025-06-01 14:30."
        )
    return "count", (counts or unix)[:1]


def _is_finer(head: Head, dated: int, clock: int, hour: int) -> bool:
    """Whether a time of day stands beside its hour, and tells that hour's rows apart."""
    rows = [row for row in head.sample if len(row) > max(dated, clock, hour)]
    by_clock, by_hour = ({(row[dated], row[c]) for row in rows} for c in (clock, hour))
    is_named = "time" in words(head.header[clock]) or is_period_name(head.header[clock])
    is_bare = not any(":" in cell for cell in head.cells(hour))
    return is_named and is_bare and len(by_clock) >= 1.5 * len(by_hour)


def _is_time_name(head: Head, column: int) -> bool:
    found = set(words(head.header[column]))
    return bool(found & {*TIMES, *UNITS_US, "settlementdate", "localtime"})


def _may_be_unix(head: Head, column: int) -> bool:
    return _is_time_name(head, column) or bool({"utc", "millis"} & {*words(head.header[column])})


def _is_unix(head: Head, column: int) -> bool:
    """From 2030 on, some of its counts also look like 2030010100."""
    cells = head.cells(column)[:40]
    counts = [c for c in cells if re.fullmatch(r"\d+(\.\d*)?", c) and unix_rate(float(c))]
    return _mostly([c in counts for c in cells]) and not all(map(is_real_date, counts))


def _tells_less(head: Head, dated: int, unix: int) -> bool:
    """Whether a column of dates is only the day or a remark, beside one of Unix time."""
    if ASIDES & set(words(head.header[unix])):
        return False
    coarser = len(set(head.cells(dated))) < max(2, len(set(head.cells(unix))))
    is_remark = bool(ASIDES & set(words(head.header[dated])))
    return is_remark or (coarser and not has_time_of_day(head, dated))


def _has_offset(head: Head, column: int) -> bool:
    return any(clock[1] != NONE for cell in head.cells(column)[:5] if (clock := clock_of(cell)))


def has_time_of_day(head: Head, column: int) -> bool:
    return any(clock[0] for cell in head.cells(column) if (clock := clock_of(cell)))


def are_hhmm(cells: list[str]) -> bool:
    """Times of day that lost their leading zeros: 15, 30, 45, 100 and so on to 2400."""
    numbers = {int(cell) for cell in set(cells) if re.fullmatch(r"\s*\d{1,9}\s*", cell)}
    return 100 <= max(numbers, default=0) <= 2500 and all(n % 100 < 60 for n in numbers)


def _is_time_of_day(head: Head, column: int) -> bool:
    found = set(words(head.header[column]))
    cells = [plain(re.split(r"[-\u2013]|\.0$", cell)[0]) for cell in head.cells(column)[:40]]
    is_hour = bool(HOURS & found) and not _numbers_periods(head, column)
    is_hhmm = all(re.fullmatch(r"\d{4}", cell) for cell in cells) or are_hhmm(head.cells(column))
    cells = [cell.zfill(4) if is_hhmm and cell.isdigit() else cell for cell in cells]
    is_hour |= is_hhmm and bool({"time", "hhmm"} & found or found == {"interval", "ending"})
    is_hour |= "hours" in found and all(re.search(r"\d\s*-", c) for c in head.cells(column)[:40])
    return _mostly([(is_hour or ":" in cell) and read_clock(cell) is not None for cell in cells])


def _merit(head: Head, column: int, source: TimeKeys) -> tuple[bool, ...]:
    """Prefers a column that agrees with the series' keys and that no clock change can confuse."""
    name, cells = head.header[column], head.cells(column)
    zone = header_clock(name)
    return (
        not ASIDES & set(words(name)),
        has_time_of_day(head, column),
        not (source.timezone and zone and not same_clock(zone, find_zone(source.timezone))),
        not source.stamp or side_named(name) in (None, source.stamp),
        _has_offset(head, column) or (zone is not None and same_clock(zone, UTC)),
        side_named(name) == "start" or bool(split_range(cells[0])[1]),
        side_named(name) != "end",
        len(set(cells)) > 1,
        fold(name) in TIMES,
    )


def _end_column(head: Head, start: int) -> list[int]:
    rest = [word for word in words(head.header[start]) if word not in STARTS]
    return [
        column
        for column, name in enumerate(head.header)
        if ENDS & set(words(name))
        and [word for word in words(name) if word not in ENDS] == rest
        and _mostly([clock_of(cell) is not None for cell in head.cells(column)[:40]])
    ][:1]


def _with_clock(
    layout: Layout, head: Head, columns: list[int], source: TimeKeys, scenario_zone: tzinfo
) -> Layout:
    named = header_clock(layout.time_name)
    if source.timezone:
        zone, doubts = find_zone(source.timezone), layout.doubts
        if named and not same_clock(named, zone):
            doubts += (
                f"timezone {zone} is used, though the column is named {quoted(layout.time_name)}.",
            )
        return replace(layout, zone=zone, zone_reason="stated", doubts=doubts)
    if named := named or header_clock(" ".join(_units(head, columns))):
        return replace(layout, zone=named, zone_reason="header")
    if known := publisher_clock(layout.publisher, head.label, head.preamble, scenario_zone):
        return replace(layout, zone=known[0], zone_reason="publisher" if known[1] else "guess")
    if abbreviated := abbreviated_clock(layout.time_name):
        return replace(layout, zone=abbreviated, zone_reason="guess")
    other = _other_clock(head, scenario_zone)
    return replace(layout, zone=scenario_zone, zone_reason="scenario", other_clock=other)


def _units(head: Head, columns: list[int]) -> list[str]:
    """What a row of units has under the time columns."""
    cells = [cell for column in columns for cell in head.cells(column)[:1]]
    return [cell for cell in cells if clock_of(cell) is None and not cell[0].isdigit()]


def _other_clock(head: Head, zone: tzinfo) -> tzinfo | None:
    """A clock that a title or a column of zones names, which may or may not be the stamps'."""
    texts = [cell[:500] for row in head.preamble for cell in row if re.search("(?i)time", cell)]
    for column, name in enumerate(head.header):
        if fold(name) in ("timezone", "tz"):
            texts += head.cells(column)[:1]
    for text in texts:
        if (named := header_clock(text)) and not same_clock(named, zone):
            return named
    return None

"""Recognises a publisher's file, and the clock that it keeps."""

import re
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any

from wattmesh.inputs.clocks import find_zone
from wattmesh.inputs.series.headers import Row, fold, words

_KNOWN = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
ABBREVIATIONS: dict[str, int] = _KNOWN["abbreviations"]
_PLACE = re.compile(
    r"\b(?:Africa|America|Asia|Atlantic|Australia|Canada|Etc|Europe|Indian|Pacific|US)/[\w/+-]+"
)
_OFFSET = re.compile(r"(?:UTC|GMT) ?([+-]) ?(\d\d?(?:[.,][57]5?)?)(?::?(\d\d))?", re.IGNORECASE)


@dataclass(frozen=True)
class Publisher:
    """One entry of publishers.toml, which explains the fields."""

    name: str = ""
    columns: Sequence[str] = ()
    title: str | None = None
    header: Sequence[str] = ()
    timezone: str | None = None
    timezone_field: str | None = None
    latitude: dict[str, Any] = field(default_factory=dict)
    longitude: dict[str, Any] = field(default_factory=dict)
    stamp: str = "start"
    stamp_under_an_hour: str | None = None
    shortest_step_minutes: int = 0
    longest_step_minutes: int = 0
    period_minutes: int | None = None
    date_order: str | None = None
    current_column: str | None = None
    elapsed_unit: str | None = None
    step_minutes: float | None = None
    typical_year: bool = False
    unit: str | None = None
    series: str | None = None


PUBLISHERS = [
    Publisher(**entry | {"columns": columns})
    for entry in _KNOWN["publisher"]
    for columns in entry["columns"]
]
# They show the code page of a file that is not Unicode.
FOREIGN_NAMES = {name for known in PUBLISHERS for name in known.columns if not name.isascii()}


def missing_header(first_row: Row) -> Row | None:
    """The names of the columns, for a publisher whose files have only a title."""
    named = (p for p in PUBLISHERS if p.header and _has_title(p, [first_row]))
    return next((list(publisher.header) for publisher in named), None)


def _has_title(publisher: Publisher, preamble: list[Row]) -> bool:
    pattern = publisher.title
    return not pattern or any(re.match(pattern, " ".join(row)) for row in preamble)


def recognise(header: Row, preamble: list[Row]) -> Publisher:
    names = [fold(name) for name in header]

    def has(column: str) -> bool:
        if column.endswith("*"):
            return any(name.startswith(fold(column)) for name in names)
        return fold(column) in names

    for publisher in PUBLISHERS:
        needed = publisher.timezone_field
        if (
            all(map(has, publisher.columns))
            and _has_title(publisher, preamble)
            and (not needed or _field(preamble, needed) is not None)
        ):
            return publisher
    return Publisher()


def header_clock(name: str) -> tzinfo | None:
    for place in _PLACE.findall(name):
        with suppress(ValueError):
            return find_zone(place)
    if offset := _OFFSET.search(re.sub("[\u2212\u2013]", "-", name)):
        sign, hours, minutes = offset.groups("0")
        size = float(hours.replace(",", ".")) + int(minutes) / 60
        return _fixed(-size if sign == "-" else size) if size <= 14 else None
    name = re.sub(r"(?<=[^\W_])[ _]+et[ _]+(?=heure)", " ", name, flags=re.IGNORECASE)  # French
    spaced = f" {' '.join(words(name))} "
    zones = (zone for phrase, zone in _KNOWN["header_clocks"].items() if f" {phrase} " in spaced)
    return find_zone(zone) if (zone := next(zones, None)) else None


def abbreviated_clock(name: str) -> tzinfo | None:
    found = [word.upper() for word in words(name) if word.upper() in ABBREVIATIONS]
    return _fixed(ABBREVIATIONS[found[0]]) if found else None


def publisher_clock(
    publisher: Publisher, label: str, preamble: list[Row], scenario_zone: tzinfo
) -> tuple[tzinfo, bool] | None:
    """The publisher's clock, and whether it is certain."""
    if publisher.timezone:
        return find_zone(publisher.timezone), True
    if publisher.timezone_field:
        hours = _field(preamble, publisher.timezone_field)
        return (_fixed(hours), True) if hours is not None and abs(hours) <= 14 else None
    if not publisher.longitude:
        return None
    own = min(_hours(scenario_zone, month) for month in (1, 7))
    longitude = _degrees(publisher.longitude, label, preamble)
    latitude = _degrees(publisher.latitude, label, preamble)
    if longitude is None or abs(longitude) > 180:
        return _fixed(own), False
    offsets = {
        hours
        for hours, west, east, south, north in _KNOWN["standard_time"]["reaches"]
        if west <= longitude <= east and (latitude is None or south <= latitude <= north)
    }
    if own in offsets:
        return _fixed(own), len(offsets) == 1
    if not offsets and abs(own - longitude / 15) <= 1.5:
        return _fixed(own), not same_clock(scenario_zone, UTC)  # UTC tells nothing of the place
    nearest = min(offsets or range(-12, 13), key=lambda hours: abs(hours - longitude / 15))
    return _fixed(nearest), len(offsets) == 1


def same_clock(one: tzinfo, other: tzinfo) -> bool:
    return all(_hours(one, month) == _hours(other, month) for month in (1, 7))


def _hours(zone: tzinfo, month: int) -> float:
    return (zone.utcoffset(datetime(2024, month, 15)) or timedelta()) / timedelta(hours=1)


def _fixed(hours: float) -> tzinfo:
    return timezone(timedelta(hours=hours))


def _degrees(places: dict[str, Any], label: str, preamble: list[Row]) -> float | None:
    pattern = places.get("file_name")
    if pattern and (match := re.search(pattern, label)):
        return float(match[1])
    for side, sign in (("north", 1), ("south", -1), ("east", 1), ("west", -1)):
        for name in places.get(side, ()):
            if (degrees := _field(preamble, name)) is not None:
                return sign * degrees
    return None


def _field(preamble: list[Row], name: str) -> float | None:
    """A number above the header, written beside its name or below it."""
    for row, below in zip(preamble, [*preamble[1:], []], strict=False):
        for index, cell in enumerate(row):
            if fold(cell) == fold(name):
                for text in (*row[index + 1 : index + 2], *below[index : index + 1]):
                    text = text.strip().replace(",", ".").replace("\u2212", "-")
                    if re.fullmatch(r"[+-]?\d+(\.\d*)?", text):
                        return float(text)
    return None

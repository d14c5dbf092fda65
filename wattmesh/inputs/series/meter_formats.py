"""Meter downloads that are not tables, as rows: Green Button's XML and Australia's NEM12."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from decimal import Decimal
from typing import IO
from xml.parsers import expat

from wattmesh.inputs.series.headers import Row
from wattmesh.model.errors import InputError

Rows = Iterator[tuple[int, Row]]
# The standard's codes for a reading's unit and direction.
_UNITS = {"72": "Wh", "38": "W", "71": "VAh", "73": "varh", "169": "therms"}
_FLOWS = {"1": "delivered", "4": "net", "19": "received"}


def nem12_separator(top: str) -> str | None:
    """None for any other file. Some portals leave out the first record."""
    pattern = r"(?im)^\W*(?:100([,;\t])NEM12\b|200([,;\t])\w{10,11}\2.*\n300\2\d{8}\2)"
    found = re.search(pattern, re.sub('[" ]', "", top[:10_000]))
    return found and (found[1] or found[2])


def nem12_rows(records: Rows) -> Rows:
    """A record 200 describes a channel, and each 300 after it holds one of its days."""
    yield 0, ["NMI", "Suffix", "Interval End", "Value", "Unit"]
    channel: Row = []
    for line, record in records:
        kind = record[0].strip("\ufeff ") if record else ""
        channel = record if kind == "200" else channel
        if kind != "300":
            continue
        minutes = int(channel[8]) if len(channel) > 8 and channel[8].strip().isdecimal() else 0
        if not minutes or len(record) < 2 + 1440 // minutes:
            raise InputError(f"line {line} is not a whole day of NEM12. Download the file again.")
        count = 1440 // minutes
        is_null = record[2 + count : 3 + count] == ["N"]  # its zeros were never measured
        for number, value in enumerate(record[2 : 2 + count], 1):
            hour, minute = divmod(number * minutes, 60)
            end = f"{record[1]} {hour}:{minute:02}"
            yield line, [channel[1], channel[4], end, "" if is_null else value, channel[7]]


def is_green_button(top: str) -> bool:
    return top.lstrip("\ufeff \r\n\t").startswith("<") and "naesb.org/espi" in top


class _Entry:
    """One entry of the feed: its links, and the fields of what it holds."""

    def __init__(self) -> None:
        self.links: list[tuple[str, str]] = []
        self.kinds: set[str] = set()
        self.fields: dict[str, str] = {}
        self.readings: list[tuple[int, str, str, str]] = []  # line, start, duration and value

    def linked(self, *relations: str) -> set[str]:
        return {href.rstrip("/") for relation, href in self.links if relation in relations}


def green_button_rows(stream: IO[bytes]) -> Rows:
    entries = _entries(stream)
    types = [entry for entry in entries if "ReadingType" in entry.kinds]
    meters = [entry for entry in entries if "MeterReading" in entry.kinds]
    yield 0, ["Flow", "Meter reading", "Start", "End", "Value", "Unit"]
    for block in (entry for entry in entries if entry.readings):
        homes = {re.sub(r"/IntervalBlock.*", "", href) for href in block.linked("self", "up")}
        own = [
            m
            for m in meters
            if m.linked("self") & homes or m.linked("related") & block.linked("up")
        ]
        related = own[0].linked("related") if own else set()
        found = [entry for entry in types if entry.linked("self") & related] or types
        if len({_meaning(entry) for entry in found}) != 1:
            line = block.readings[0][0]
            raise InputError(
                f"line {line}: no unit is linked to the readings. Download them as CSV."
            )
        flow, unit, power = _meaning(found[0])
        number = str(meters.index(own[0]) + 1 if own else 1)
        for line, start, seconds, value in block.readings:
            try:
                ends = [datetime.fromtimestamp(int(start) + s, UTC) for s in (0, int(seconds))]
                value = value and f"{Decimal(value).scaleb(int(power)):.6f}"
            except (ValueError, ArithmeticError, OSError):
                raise InputError(
                    f"line {line}: the reading is damaged. Download it again."
                ) from None
            yield line, [flow, number, *(end.isoformat() for end in ends), value, unit]


def _meaning(reading_type: _Entry) -> tuple[str, str, str]:
    flow, unit = (reading_type.fields.get(name, "") for name in ("flowDirection", "uom"))
    power = reading_type.fields.get("powerOfTenMultiplier") or "0"
    return _FLOWS.get(flow, flow), _UNITS.get(unit, f"unit {unit}"), power


def _entries(stream: IO[bytes]) -> list[_Entry]:
    parser, entries, text = expat.ParserCreate(), [_Entry()], list[str]()

    def begin(tag: str, attributes: dict[str, str]) -> None:
        name, entry = tag.rpartition(":")[2], entries[-1]
        text.clear()
        entry.kinds.add(name)
        if name == "entry":
            entries.append(_Entry())
        elif name == "link":
            entry.links.append((attributes.get("rel", ""), attributes.get("href", "")))
        elif name == "IntervalReading":
            entry.fields.clear()

    def end(tag: str) -> None:
        name, entry = tag.rpartition(":")[2], entries[-1]
        entry.fields[name] = "".join(text).strip()
        if name == "IntervalReading":
            start, seconds, value = (
                entry.fields.get(k, "") for k in ("start", "duration", "value")
            )
            entry.readings.append((parser.CurrentLineNumber, start, seconds, value))

    parser.StartElementHandler, parser.EndElementHandler = begin, end
    parser.CharacterDataHandler = text.append
    try:
        parser.ParseFile(stream)
    except expat.ExpatError as error:
        raise InputError(f"line {error.lineno} is not valid XML. Download it again.") from None
    return entries

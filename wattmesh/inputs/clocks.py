"""Time zones, and moments as whole microseconds since 1970."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from wattmesh.inputs.problems import quoted, suggest

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
EPOCH = datetime(1970, 1, 1)
MICROSECOND = timedelta(microseconds=1)

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)


@cache
def find_zone(name: str) -> tzinfo:
    """An IANA zone such as `Europe/Berlin`, or a fixed offset such as `UTC+10`."""
    name = name.strip()
    if (match := _OFFSET.fullmatch(name)) and int(match[2]) <= 14:
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = sorted(available_timezones())
    for candidate in known:
        if candidate.casefold() == name.casefold().replace(" ", "_"):
            return ZoneInfo(candidate)
    hint = suggest(name, known)
    raise ValueError(
        f"{quoted(name)} is not a time zone. "
        + (hint if hint.startswith("Did") else 'Write it like "America/New_York" or "UTC+10".')
    )


def iana_name(zone: tzinfo) -> str:
    if isinstance(zone, ZoneInfo):
        return zone.key
    hours = (zone.utcoffset(None) or timedelta()) / timedelta(hours=1)
    if not hours.is_integer() or hours < -12:
        raise ValueError(f'{zone} has no standard name. Name the place, as in "Asia/Kolkata".')
    return f"Etc/GMT{-int(hours):+d}" if hours else "UTC"  # these names have the sign reversed


def micros(moment: datetime) -> int:
    """UTC for a moment with an offset, otherwise the reading of the wall clock."""
    return (
        moment.replace(tzinfo=None) - EPOCH - (moment.utcoffset() or timedelta())
    ) // MICROSECOND


def wall_time(reading_us: int) -> datetime:
    return EPOCH + timedelta(microseconds=int(reading_us))


def local_time(utc_us: int, zone: tzinfo) -> datetime:
    return wall_time(utc_us).replace(tzinfo=UTC).astimezone(zone)


def localize(moment: datetime, zone: tzinfo) -> datetime:
    """The moment in UTC. A local time that a clock change skips or repeats is refused."""
    if moment.tzinfo is not None:
        return moment.astimezone(UTC)
    first, second = (moment.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if first.utcoffset() != second.utcoffset():
        fate = "happens twice" if micros(first) < micros(second) else "does not exist"
        raise ValueError(
            f"{moment.isoformat()} {fate} in {zone}, where the clocks change then. "
            f"Give its offset, as in {first.isoformat()}."
        )
    return first.astimezone(UTC)


def duration(length_us: float) -> str:
    for unit_us, unit in ((DAY, "d"), (HOUR, "h"), (MINUTE, "min")):
        if length_us >= unit_us and length_us % unit_us == 0:
            return f"{length_us / unit_us:g} {unit}"
    return f"{length_us / MINUTE:g} min" if length_us > MINUTE else f"{length_us / SECOND:g} s"

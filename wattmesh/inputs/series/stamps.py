"""Turns a column of stamps into readings of a clock."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from wattmesh.inputs.clocks import DAY, EPOCH, HOUR, MICROSECOND, MINUTE, SECOND, micros
from wattmesh.inputs.problems import listed, quoted
from wattmesh.inputs.series.dates import DATE, DateRule, choose_order, needs_order, read_date
from wattmesh.inputs.series.publishers import ABBREVIATIONS
from wattmesh.model.errors import InputError

Moments = NDArray[np.int64]
NONE = np.iinfo(np.int64).min
UNITS_US = {
    "microseconds": 1,
    "milliseconds": 1000,
    "seconds": SECOND,
    "minutes": MINUTE,
    "hours": HOUR,
}
SPREADSHEET_1970 = 25569
SPREADSHEET_DAMAGE = (
    "A spreadsheet has probably rewritten dates and mixed up their day, month and year. Download "
    "the file again or, if its rows are complete and in order, read it by position with "
    "step_minutes and first_row."
)

_STAMP = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?({DATE})(?:[t_:, ]| at )*(.*)"
)
_CLOCK = re.compile(
    r"(?:he? ?(?=\d))?"
    r"(?:(\d\d?)(?:[:.h]?([0-5]\d)(?:[:.]?([0-5]\d)([.,]\d+)?)?)?)? ?(?:([ap])\.?m\.?)?"
    rf" ?\(?({'|'.join(ABBREVIATIONS).lower()})? ?(?:([+-])([01]?\d)(?::?([0-5]\d))?)?\)?"
)
# Publishers' marks for the hour that daylight saving repeats: 02X, 02*, 02:00 DST, 2A:00 and 2B:00.
_MARK = re.compile(r"(?<=\d) ?\(?(dst|[abx*])\)?(?=$|:\d\d)")
_RANGE = re.compile(r" (?:-|\u2013|to) (?=\d+\D\d)")


@dataclass(frozen=True)
class Readings:
    wall_us: Moments  # NONE where the cell is no stamp
    offset_us: Moments  # NONE where the stamp gives none
    elapsed: bool = False  # counted from the start of a trace
    order: str | None = None  # of day, month and year
    doubt: str | None = None
    days_end_at_24: bool = False  # and never start at 0
    hours_start_at_1: bool = False  # they are bare numbers, of which none is 0
    days_us: Moments | None = None  # the midnight that begins each row's date
    numbering: str | None = None  # "hours" or "periods", if they may count on through a change
    marked: NDArray[np.bool_] | None = None  # as belonging to the hour that is repeated


def plain(text: str) -> str:
    text = text if text.isascii() else unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    return " ".join(text[:120].lower().split())


def without_mark(text: str) -> tuple[str, bool]:
    """And whether it had a mark other than that of a first pass."""
    mark = _MARK.search(text)
    return (_MARK.sub("", text), mark[1] != "a") if mark else (text, False)


def split_range(text: str) -> tuple[str, str]:
    """`01.01.2024 00:00 - 01.01.2024 01:00` as two stamps; the second is empty for a plain one."""
    start, *rest = _RANGE.split(text, 1)
    if not rest or ":" not in start:
        return text, ""
    if not _STAMP.fullmatch(plain(rest[0])) and (match := _STAMP.fullmatch(plain(start))):
        return start, f"{match[1]} {rest[0]}"
    return start, rest[0]


def clock_of(text: str) -> tuple[int, int] | None:
    """A stamp's time of day and offset, or None if the text is no stamp."""
    found = _split(split_range(text)[0])
    return found[1] if found else None


def is_real_date(text: str) -> bool:
    """For bare digits, which may as well be Unix time, and are if they spell a date before it."""
    day = (found := _split(text)) and read_date(found[0], "ymd")
    return bool(day and day >= EPOCH.date())


def _split(text: str) -> tuple[str, tuple[int, int], str] | None:
    """A stamp's date as text, its clock, and that as text."""
    if (match := _STAMP.fullmatch(plain(text))) and (clock := read_clock(match[2])):
        return match[1], clock, match[2]
    if text.strip().isdigit() or not (match or "W" in text):
        return None
    try:  # the rarer forms of ISO 8601, such as week dates
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        return None
    offset, since_midnight = moment.utcoffset(), micros(moment.replace(tzinfo=None)) % DAY
    offset_us = NONE if offset is None else offset // MICROSECOND
    return str(moment.date()), (since_midnight, offset_us), ""


@lru_cache(maxsize=8192)
def read_clock(text: str) -> tuple[int, int] | None:
    if not (match := _CLOCK.fullmatch(without_mark(text)[0])):
        return None
    hours, minutes, seconds, fraction, half, name, sign, offset_hours, offset_minutes = (
        match.groups()
    )
    hour = int(hours or 0)
    if half and hour > 12:
        return None
    if half:
        hour = hour % 12 + 12 * (half == "p")
    since_midnight = hour * HOUR + int(minutes or 0) * MINUTE + int(seconds or 0) * SECOND
    since_midnight += round(float(f"0.{fraction[1:]}") * SECOND) if fraction else 0
    offset = ABBREVIATIONS[name.upper()] * HOUR if name else NONE
    if sign:
        offset = int(f"{sign}1") * (int(offset_hours) * HOUR + int(offset_minutes or 0) * MINUTE)
    return (since_midnight, offset) if since_midnight <= DAY + HOUR else None


def read_stamps(
    texts: list[str], parts: Moments, rule: DateRule, place: Callable[[int], str]
) -> Readings:
    """`parts` numbers the file that each row came from."""
    dates: dict[str, int] = {}
    clocks: dict[str, int] = {}
    codes, wall_us, offset_us = (np.full(len(texts), NONE) for _ in range(3))
    clock_codes = np.full(len(texts), -1, dtype=np.int32)
    for row, text in enumerate(texts):
        if found := _split(text):
            codes[row] = dates.setdefault(found[0], len(dates))
            wall_us[row], offset_us[row] = found[1]
            clock_codes[row] = clocks.setdefault(found[2], len(clocks))
    known = np.flatnonzero(codes != NONE)

    def place_of(text: str) -> str:
        return place(int((codes == dates[text]).argmax()))

    unmarked = [without_mark(text) for text in clocks]
    marked = np.array([*(is_marked for _, is_marked in unmarked), False])[clock_codes]
    # A spreadsheet takes neither 24:00 nor a mark for a time, and leaves those stamps as text.
    usual = known[(wall_us[known] < DAY) & ~marked[known]]
    open_rows = np.array([needs_order(text) for text in dates], dtype=bool)[codes[usual]]
    switches = np.flatnonzero(np.diff(open_rows) & (np.diff(parts[usual]) == 0))
    if len(switches):
        before, after = usual[switches[0] : switches[0] + 2]
        raise InputError(
            f"{place(after)}: the dates change their spelling, from {quoted(texts[before])} to "
            f"{quoted(texts[after])}. {SPREADSHEET_DAMAGE}"
        )
    order, doubt = choose_order(dates, rule, place_of)
    midnights_us = []
    for text in dates:
        if (day := read_date(text, order)) is None:
            raise InputError(
                f"{place_of(text)}: there is no date {quoted(text)}"
                + (f' with date_order = "{order}"' if needs_order(text) else "")
                + ". Correct it."
            )
        midnights_us.append((day - EPOCH.date()).days * DAY)
    if rule.usual and not rule.stated and _is_scrambled(list(dates), len(known)):
        raise InputError(
            f"{place(known[0])}: the dates {listed(dates, 3)} all fall on one day of the month. "
            + SPREADSHEET_DAMAGE
        )
    days_us = np.full(len(texts), NONE)
    days_us[known] = np.array(midnights_us, dtype=np.int64)[codes[known]]
    wall_us[known] = _with_closing_midnights(wall_us[known], days_us[known])
    at_24 = bool((wall_us >= DAY).any() and not (wall_us == 0).any())
    is_bare = bool(clocks) and all(re.fullmatch(r"\D*\d\d?", text) for text, _ in unmarked)
    from_1 = is_bare and wall_us[known].min() == HOUR
    numbering = "hours" if at_24 or is_bare or (wall_us > DAY).any() else None
    wall_us[known] += days_us[known]
    return Readings(
        wall_us, offset_us, False, order, doubt, at_24, bool(from_1), days_us, numbering, marked
    )


def _with_closing_midnights(since_us: Moments, days_us: Moments) -> Moments:
    """Some meters end each date with 00:00, which then means 24:00. The newest may come first."""
    if any(_midnights_close(since_us[::way], days_us[::way]) for way in (1, -1)):
        return np.where(since_us == 0, DAY, since_us)
    return since_us


def _midnights_close(since_us: Moments, days_us: Moments) -> bool:
    rows = np.flatnonzero(since_us == 0)
    if not len(rows) or rows[0] < 2:
        return False
    last_us, step_us = since_us[rows - 1], since_us[rows - 1] - since_us[rows - 2]
    closes = (days_us[rows] == days_us[rows - 1]) & (step_us > 0) & (last_us >= DAY - HOUR)
    return bool(closes.mean() > 0.9)


def _is_scrambled(dates: list[str], rows: int) -> bool:
    """Taken as year first, 01/01/06 to 01/12/06 become the sixth of twelve months."""
    matches = [re.fullmatch(r"\d{4}/\d+/(\d+)", text) for text in dates]
    return rows > len(dates) >= 2 and all(matches) and len({m[1] for m in matches if m}) == 1


def unix_rate(count: float) -> float | None:
    """Counts per second, if this is Unix time between 1989 and 2096."""
    return next((rate for rate in (1, 1e3, 1e6, 1e9) if 6e8 * rate <= count < 4e9 * rate), None)


def read_counts(counts: NDArray[np.float64], unit: str | None, label: str) -> Readings:
    """Stamps that are numbers: Unix time, a spreadsheet's days, or time since a trace began."""
    known = np.isfinite(counts)
    counts = np.where(known, counts, np.nan).clip(-1e30, 1e30)  # so that nothing overflows
    no_offset = np.full(len(counts), NONE)
    if not known.any():
        return Readings(no_offset, no_offset)
    low, high = counts[known].min(), counts[known].max()
    steps = np.diff(np.unique(counts[known]))
    step = float(np.median(steps)) if len(steps) else 0.0

    def readings(moments_us: NDArray[np.floating]) -> Readings:
        whole_us = np.rint(np.where(known, moments_us, 0)).astype(np.int64)
        return Readings(np.where(known, whole_us, NONE), no_offset)

    if (per_second := unix_rate(low)) and per_second == unix_rate(high):
        in_unit = unit is None or UNITS_US[unit] * per_second == SECOND
        if in_unit and step <= 32 * 86400 * per_second:
            unix = readings(counts * (SECOND / per_second))
            return replace(unix, offset_us=np.zeros_like(no_offset))
    if unit is None and SPREADSHEET_1970 < low <= high < 80_000 and step <= 1:
        seconds = (counts - SPREADSHEET_1970) * 86400
        minutes = np.round(seconds / 60) * 60  # days printed to five decimals are 0.4 s off
        return readings(np.round(np.where(abs(seconds - minutes) < 1, minutes, seconds)) * SECOND)
    # Only these steps leave no doubt: 5, 15 or 60 could as well be minutes as seconds.
    usual = (us for us in (SECOND, 1000, 1) if step * us / SECOND in (300, 600, 900, 1800, 3600))
    unit_us = UNITS_US[unit] if unit else next(usual, None)
    if unit_us is None or (high - low) * unit_us > 100 * 366 * DAY:
        raise InputError(
            f"{label}: the time column counts from {low:g} in steps of {step:g}, in no known "
            "unit. Add step_minutes to read the rows by position."
        )
    return replace(readings((counts - low) * unit_us), elapsed=True)

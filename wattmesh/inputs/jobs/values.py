"""Moments, durations and counts of resources, as schedulers spell them. NaN is unknown."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta, tzinfo
from functools import partial

import numpy as np

from wattmesh.inputs.clocks import SECOND, wall_time
from wattmesh.inputs.jobs.rows import Cells
from wattmesh.inputs.problems import quoted
from wattmesh.inputs.series.dates import DateRule
from wattmesh.inputs.series.numbers import BLANKS, is_number, parse_numbers
from wattmesh.inputs.series.sources import TIME_UNITS, JobsSource, Values
from wattmesh.inputs.series.stamps import NONE, SPREADSHEET_1970, read_stamps, unix_rate
from wattmesh.model.errors import InputError

_NO_VALUE = BLANKS | {"unknown", "invalid", "nat", "-1"}
_ISO = re.compile(r"(19|2[01])\d\d-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?", re.ASCII)
_CLOCKED = re.compile(r"(?:(\d+)(?:-| days?,? ))?(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?)", re.ASCII)
_SPELT = re.compile(
    "p?"
    + "".join(
        rf"t?(?:(\d+(?:\.\d+)?) ?(?:{unit}),? ?)?"
        for unit in ("d|days?", "h|hrs?|hours?", "m|mins?|minutes?", "s|secs?|seconds?")
    ),
    re.ASCII,
)
_PREFIXED = re.compile(r"(\d+(?:\.\d+)?)([KMGTP])", re.ASCII)
_MAY_BE_GROUPED = re.compile(r",|\.\d{3}(?!\d)")
_QUARTER_HOUR_S = 900  # clocks change only at multiples of this


@dataclass(frozen=True)
class Moments:
    """In Unix time, or else in seconds from the log's own zero."""

    seconds: Values
    later: Values  # the same, but for the second pass through an hour that the clock repeats
    is_dated: bool | None  # None for an empty column
    is_local: bool = False  # read on a clock that the log does not name

    def not_before(self, other: Values) -> Values:
        return np.where(self.seconds < other, self.later, self.seconds)


class ValueReader:
    def __init__(self, cells: Cells, source: JobsSource, zone: tzinfo, doubts: list[str]) -> None:
        self._cells, self._source, self._zone, self._doubts = cells, source, zone, doubts

    def moments(self, role: str) -> Moments:
        texts = self._texts(role)
        given = [text for text in texts if text]
        if not given:
            nothing = np.full(len(texts), np.nan)
            return Moments(nothing, nothing, None)
        if 2 * sum(map(is_number, given[:100])) > len(given[:100]):
            counts = self._numbers(texts)
            if not self._are_spreadsheet_days(role, counts):
                return self._counted(role, counts)
            wall_s, offset_s = np.round((counts - SPREADSHEET_1970) * 86400), counts * np.nan
        else:
            wall_s, offset_s = self._stamps(role, texts)
        is_local = np.isnan(offset_s) & ~np.isnan(wall_s)
        first, second = (
            wall_s - np.where(is_local, self._offsets_s(wall_s, fold), offset_s) for fold in (0, 1)
        )
        return Moments(first, np.maximum(first, second), True, bool(is_local.any()))

    def durations(self, role: str) -> Values:
        texts = self._texts(role)
        spelt = {text: s for text in set(texts) if (s := self._spelt_s(role, text)) is not None}
        seconds = self._numbers(["" if text in spelt else text for text in texts])
        if (seconds > 0).any():
            seconds *= self._unit_s(role)
        if spelt:
            seconds = np.fmax(seconds, [spelt.get(text, np.nan) for text in texts])
        return self._checked(role, texts, seconds, "a duration like 1-02:30:00")

    def amounts(self, role: str, blank: float = math.nan) -> Values:
        texts, field = self._cells.texts(role), self._cells.fields[role]
        # sacct abbreviates 2048 nodes as 2K, but 2000 joules too.
        base = 1000 if role == "energy" else 1024
        special = {text: blank for text in set(texts) if not text.strip()}
        for text in set(texts) if self._cells.log.is_sacct else ():
            if match := _PREFIXED.fullmatch(text):
                special[text] = float(match[1]) * base ** (1 + "KMGTP".index(match[2]))
        amounts = self._numbers(["" if text in special else text for text in texts])
        if special:
            amounts = np.fmax(amounts, [special.get(text, np.nan) for text in texts])
        return self._checked(role, texts, amounts, "a number") * (field.unit or 1.0)

    def each(self, role: str, read: Callable[[str], float]) -> Values:
        texts = self._cells.texts(role)
        found = {text: read(text.strip().lower()) for text in set(texts)}
        return np.array([found[text] for text in texts], dtype=np.float64)

    def _texts(self, role: str) -> list[str]:
        texts = (text.strip() for text in self._cells.texts(role))
        return ["" if len(text) < 8 and text.lower() in _NO_VALUE else text for text in texts]

    def _numbers(self, texts: list[str]) -> Values:
        log = self._cells.log
        is_plain = log.is_sacct or log.is_swf or not _MAY_BE_GROUPED.search(" ".join(texts))
        usual = "." if is_plain else None
        numbers = parse_numbers(texts, self._source.decimal, usual, self._cells.place)
        return np.where((numbers >= 0) & (numbers < 1e19), numbers, np.nan)

    def _checked(self, role: str, texts: list[str], values: Values, wanted: str) -> Values:
        """A few unreadable cells count as unknown. Most of a column means a wrong column."""
        lost = (row for row in np.flatnonzero(np.isnan(values)).tolist())
        odd = [row for row in lost if texts[row].strip().lower() not in _NO_VALUE]
        odd = [row for row in odd if not texts[row].lstrip().startswith("-")]
        if len(odd) > np.count_nonzero(~np.isnan(values)):
            fix = f'Correct it, or choose another column with columns = {{ {role} = "..." }}.'
            if self._cells.log.is_sacct and role in ("submit", "start", "end"):
                fix = "Run sacct again with SLURM_TIME_FORMAT=standard."
            raise InputError(
                f"{self._cells.place(odd[0])}: {quoted(texts[odd[0]])} in the column "
                f"{quoted(self._cells.fields[role].name)} is not {wanted}. {fix}"
            )
        return values

    def _unit_s(self, role: str) -> float:
        field, stated = self._cells.fields[role], self._source.time_unit
        if field.unit or stated:
            return field.unit or TIME_UNITS[stated or ""]
        self._doubts.append(
            "times that name no unit were taken as seconds. Confirm it with "
            'time_unit = "seconds", or write "minutes" or "hours".'
        )
        return 1.0

    def _are_spreadsheet_days(self, role: str, counts: Values) -> bool:
        """A spreadsheet saves a date without a format as a count of days, such as 45821.52."""
        known = counts[~np.isnan(counts)]
        if self._cells.fields[role].unit or self._source.time_unit:
            return False
        return bool((known % 1).any() and known.min() > 32_000 and known.max() < 60_000)

    def _counted(self, role: str, counts: Values) -> Moments:
        known = counts[counts > 0]
        rate = unix_rate(float(np.median(known))) if len(known) else None
        # A month's trace in milliseconds looks like Unix time in seconds, but starts near 0.
        if rate and np.percentile(known, 1) > 0.6 * np.median(known):
            seconds = np.where(counts > 0, counts / rate, np.nan)  # 0 stands for never
            return Moments(seconds, seconds, True)
        seconds = counts * (self._unit_s(role) if len(known) else 1.0) + self._cells.log.zero_s
        return Moments(seconds, seconds, bool(self._cells.log.zero_s))

    def _stamps(self, role: str, texts: list[str]) -> tuple[Values, Values]:
        """Each stamp's reading of the clock, and its offset from UTC where it gives one."""
        wall_us = offset_us = np.full(len(texts), NONE)
        is_quick = all(not text or _ISO.fullmatch(text) for text in texts)
        if is_quick:
            try:
                wall_us = np.array(texts, dtype="datetime64[us]").astype(np.int64)
            except ValueError:
                is_quick = False
        if not is_quick:
            rule, place = DateRule(self._source.date_order), self._cells.place
            found = read_stamps(texts, np.zeros(len(texts), dtype=np.int64), rule, place)
            wall_us, offset_us = found.wall_us, found.offset_us
            self._doubts += filter(None, [found.doubt])
            if found.days_us is not None and (wall_us == found.days_us).all():
                self._doubts.append(
                    f"the column {quoted(self._cells.fields[role].name)} has dates without times, "
                    "which were taken as midnight. Put each job's time of day beside its date."
                )
        wall_s, offset_s = (
            np.where(us == NONE, np.nan, us / SECOND) for us in (wall_us, offset_us)
        )
        self._checked(role, texts, wall_s, "a date and time like 2025-06-01T08:30:00")
        wall_s[np.abs(wall_s) < 86400] = np.nan  # Unix time 0 again
        if "utc" in self._cells.fields[role].name.lower():
            offset_s = np.nan_to_num(offset_s)
        return wall_s, offset_s

    def _offsets_s(self, wall_s: Values, fold: int) -> Values:
        quarters, inverse = np.unique(np.nan_to_num(wall_s) // _QUARTER_HOUR_S, return_inverse=True)
        moments = (wall_time(int(quarter) * _QUARTER_HOUR_S * SECOND) for quarter in quarters)
        offsets = (self._zone.utcoffset(moment.replace(fold=fold)) for moment in moments)
        return np.array([(offset or timedelta()).total_seconds() for offset in offsets])[inverse]

    def _spelt_s(self, role: str, text: str) -> float | None:
        """`1-02:30:00`, `1 day, 2:30:00`, `2h30m` or `PT2H30M`."""
        if len(text) > 40 or text.isdigit():
            return None
        if match := _CLOCKED.fullmatch(text):
            days, hours, minutes, seconds = match.groups()
            if hours is None and self._starts_with_hours(role, text):
                hours, minutes, seconds = minutes, seconds, None
        elif (match := _SPELT.fullmatch(text.lower())) and any(match.groups()):
            days, hours, minutes, seconds = match.groups()
        else:
            return None
        parts = zip((days, hours, minutes, seconds), (86400, 3600, 60, 1), strict=True)
        return sum(float(count or 0) * worth for count, worth in parts)

    def _starts_with_hours(self, role: str, text: str) -> bool:
        field, stated = self._cells.fields[role], self._source.time_unit
        if self._cells.log.is_sacct:
            return False
        if (unit_s := field.unit or TIME_UNITS.get(stated or "")) in (60, 3600):
            return unit_s == 3600
        raise InputError(
            f"{self._cells.log.label}: {quoted(text)} in the column {quoted(field.name)} could be "
            'hours and minutes, or minutes and seconds. Add time_unit = "hours" or "minutes".'
        )


def in_tres(resource: str) -> Callable[[str], float]:
    """Reads a list like `cpu=8,gres/gpu=2,gres/gpu:a100=2,mem=32G,node=1`."""
    return partial(_in_tres, "gres/gpu" if resource == "gpus" else resource.removesuffix("s"))


def _in_tres(name: str, text: str) -> float:
    counts = dict(re.findall(r"([^,=\s]+)=(\d+(?:\.\d+)?k?)", text))
    if not counts.keys() & {"cpu", "node", "gres/gpu"}:
        return math.nan
    # The plain entry is the sum of those that name a type.
    found = [counts[name]] if name in counts else []
    found = found or [count for key, count in counts.items() if key.startswith(f"{name}:")]
    return sum(float(count.rstrip("k")) * (1024 if "k" in count else 1) for count in found)


def gpus_in_gres(text: str) -> float:
    """Reads the older spelling: `gpu:2`, `gpu:v100:2`, or `gpu` for one."""
    entries = (entry.split(":") for entry in re.sub(r"\(.*?\)", "", text).split(","))
    gpus = (parts for parts in entries if parts[0].removeprefix("gres/") == "gpu")
    return sum(float(parts[-1]) if parts[-1].isdecimal() else 1.0 for parts in gpus)

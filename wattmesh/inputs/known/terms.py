"""A series as a sum of terms, each with its values and the time at which they become known."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from wattmesh.model.ahead import Steps
from wattmesh.model.periods import (
    DAY,
    DAY_MINUTES,
    MINUTE,
    LocalClock,
    Moments,
    Period,
    slot_starts_us,
)
from wattmesh.model.quantities import ALL_SERIES, PRICES
from wattmesh.model.sites import Frozen
from wattmesh.model.timeline import Timeline

Values = NDArray[np.float64]
Known = Literal["now", "day-ahead", "always"]
USUAL_PUBLICATION_MINUTE = 13 * 60


class Rule(Frozen):
    value: float
    period: Period = Period()
    span_us: tuple[int, int] | None = None  # of a one-off rule, in UTC
    notice_us: int | None = None  # how long before that it is learned of; None: from the start


class Term(Frozen):
    """Its own values, and rules on top. Every value has had its scale and plain offset applied."""

    name: str  # its place in the scenario, such as "buy_price.offset"
    daily: tuple[float, ...] = ()  # a plain number is a day of one step
    rows: Steps = Steps()  # otherwise: of a file or a list, by slot
    gaps: Steps = Steps()  # 1 where a row was not published, whatever was filled in for it
    is_live: bool = False  # otherwise: its rows come from a feed
    known: Known = "always"
    published_minute: int = USUAL_PUBLICATION_MINUTE
    rules: tuple[Rule, ...] = ()

    @property
    def is_number(self) -> bool:
        return len(self.daily) == 1 and not self.rules

    def under(self, rules: tuple[Rule, ...]) -> "Term":
        return self.model_copy(update={"rules": self.rules + rules})


class Knowledge(Frozen):
    """Of one series."""

    terms: tuple[Term, ...]
    hint: tuple[Term, ...] = ()  # another sum, which stands for the whole

    @property
    def is_number(self) -> bool:
        return not self.hint and all(term.is_number for term in self.terms)

    def each(self, change: Callable[[Term], Term]) -> "Knowledge":
        return Knowledge(terms=tuple(map(change, self.terms)), hint=tuple(map(change, self.hint)))


def values_in(
    key: str, terms: Sequence[Term], timeline: Timeline, slots: Moments, told: int | None = None
) -> Values:
    """The sum in these rising slots: as it turns out or, with NaN, as known in the slot `told`."""
    each = [_term_values(term, ALL_SERIES[key].bound, timeline, slots, told) for term in terms]
    return sum(each[1:], each[0])


def steps_of(
    key: str,
    terms: Sequence[Term],
    timeline: Timeline,
    span: tuple[int, int],
    told: int,
    is_whole: bool = True,
) -> Steps:
    """What is known in the slot `told`. Its cost goes by the changes, however short a slot is."""
    if not terms:
        return Steps()
    first, last = span
    first_us, last_us = slot_starts_us(timeline, span)
    clock, found = LocalClock(timeline.timezone, first_us, last_us), [np.array(span)]
    for term in terms:
        changes_us = _changes_us(term, clock)
        if term.known == "day-ahead":
            changes_us = np.append(changes_us, published_until_us(term, timeline, told))
        changed = slot_at(timeline, changes_us)
        found += [changed, changed + 1, _cut(term.rows, span)[0], _cut(term.gaps, span)[0]]
    edges = np.unique(np.clip(np.concatenate(found), first, last))
    values = values_in(key, terms, timeline, edges[:-1], told)
    return Steps.of(edges, np.maximum(values, 0) if is_whole and key not in PRICES else values)


def slot_at(timeline: Timeline, moments_us: Any) -> Moments:
    """The slot that holds each moment."""
    since_us = np.asarray(moments_us) - slot_starts_us(timeline, 0)
    nearest = np.rint(since_us / (timeline.slot_minutes * MINUTE)).astype(np.int64)
    return nearest - (slot_starts_us(timeline, nearest) > moments_us)


def first_slot_from(timeline: Timeline, moment_us: int) -> int:
    return int(slot_at(timeline, moment_us - 1)) + 1


def notice_slot(rule: Rule, timeline: Timeline) -> int | None:
    """At the latest that in which the rule starts, since a site sees its present slot."""
    if rule.span_us is None or rule.notice_us is None:
        return None
    start_us = rule.span_us[0]
    noticed = first_slot_from(timeline, start_us - rule.notice_us)
    return min(noticed, int(slot_at(timeline, start_us)))


def publication_us(term: Term, timeline: Timeline, slot: int, days_later: int = 0) -> int:
    """The latest by the start of the slot, or one after it."""
    day = _publication_day(term, timeline, slot) + days_later
    return _first_showing_us(timeline, day, term.published_minute)


def published_until_us(term: Term, timeline: Timeline, slot: int) -> int:
    """The midnight up to which a day-ahead term is known at the start of the slot."""
    return _first_showing_us(timeline, _publication_day(term, timeline, slot) + 2, 0)


def _publication_day(term: Term, timeline: Timeline, slot: int) -> int:
    now_us = slot_starts_us(timeline, [slot])
    day = int(LocalClock(timeline.timezone, now_us[0], now_us[0]).readings_us(now_us)[0] // DAY)
    return day - int(_first_showing_us(timeline, day, term.published_minute) > now_us[0])


def _first_showing_us(timeline: Timeline, day: int, minute: int) -> int:
    """When the local clock first reaches this time, which it may skip or repeat."""
    reading_us = day * DAY + minute * MINUTE
    clock = LocalClock(timeline.timezone, reading_us - DAY, reading_us + DAY)
    marks_us = clock.marks_us([minute])
    return int(marks_us[clock.readings_us(marks_us) >= reading_us][0])


def _cut(steps: Steps, span: Sequence[int]) -> tuple[Moments, Values]:
    """The edges around these slots, and the values before, between and after them."""
    low = max(0, bisect_right(steps.edges, span[0]) - 1)
    edges = steps.edges[low : bisect_left(steps.edges, span[1]) + 1]
    values = steps.values[low : low + len(edges) - 1]
    return np.array(edges, dtype=np.int64), np.array([None, *values, None], dtype=np.float64)


def _at(steps: Steps, slots: Moments) -> Values:
    edges, padded = _cut(steps, (slots[0], slots[-1] + 1))
    return padded[np.searchsorted(edges, slots, "right")]


def _changes_us(term: Term, clock: LocalClock) -> Moments:
    minutes = {minute for rule in term.rules for minute in rule.period.minutes}
    if len(term.daily) > 1:
        minutes |= set(range(0, DAY_MINUTES, DAY_MINUTES // len(term.daily)))
    ends_us = [end_us for rule in term.rules for end_us in rule.span_us or ()]
    return np.append(clock.marks_us(minutes), np.array(ends_us, dtype=np.int64))


def _own_rows(term: Term, timeline: Timeline, slots: Moments, told: int | None) -> Values:
    values = _at(term.rows, slots)
    if told is None:
        return values
    is_known = np.isnan(_at(term.gaps, slots)) & (term.known != "now")
    if term.known == "day-ahead":
        is_known &= slot_starts_us(timeline, slots + 1) <= published_until_us(term, timeline, told)
    return np.where(is_known, values, np.nan)


def _term_values(
    term: Term, bound: str | None, timeline: Timeline, slots: Moments, told: int | None
) -> Values:
    """Slots are cut into pieces, in each of which one value holds."""
    if term.is_number:
        return np.full(len(slots), term.daily[0])
    starts_us, ends_us = slot_starts_us(timeline, slots), slot_starts_us(timeline, slots + 1)
    clock = LocalClock(timeline.timezone, starts_us[0], ends_us[-1])
    cuts_us = np.union1d(starts_us, _changes_us(term, clock))
    owners = np.searchsorted(starts_us, cuts_us, "right") - 1
    is_inside = (owners >= 0) & (cuts_us < ends_us[owners])
    cuts_us, owners = cuts_us[is_inside], owners[is_inside]
    readings_us = clock.readings_us(cuts_us)
    if term.daily:
        pieces = np.array(term.daily)[readings_us % DAY * len(term.daily) // DAY]
    else:
        pieces = _own_rows(term, timeline, slots, told)[owners]
    for rule in term.rules:
        first_us, last_us = rule.span_us or (starts_us[0], ends_us[-1])
        if last_us <= starts_us[0] or first_us >= ends_us[-1]:
            continue
        if told is None or (notice_slot(rule, timeline) or 0) <= told:
            is_in_span = (cuts_us >= first_us) & (cuts_us < last_us)
            pieces[is_in_span & rule.period.shows(readings_us)] = rule.value
    firsts = np.searchsorted(cuts_us, starts_us)
    if bound:
        return (np.minimum if bound == "upper" else np.maximum).reduceat(pieces, firsts)
    lengths_us = np.minimum(np.append(cuts_us[1:], ends_us[-1]), ends_us[owners]) - cuts_us
    # Summing departures from each slot's first piece keeps a held value exact.
    departures = np.add.reduceat((pieces - pieces[firsts][owners]) * lengths_us, firsts)
    return pieces[firsts] + departures / (ends_us - starts_us)

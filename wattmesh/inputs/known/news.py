"""What a site is told of the future, and in which slots.

News depends on the slot alone, so a process that restarts is told what it would have been.
"""

import math
from collections.abc import Mapping, Sized

from wattmesh.inputs.known.terms import (
    Knowledge,
    first_slot_from,
    notice_slot,
    publication_us,
    steps_of,
)
from wattmesh.model.ahead import AHEAD_HOURS, Ahead, Steps
from wattmesh.model.timeline import Timeline

FOR_EVER = 2**40  # a slot that no run reaches
_LONGEST_SILENCE_HOURS = 26.0  # a day, with a change of the clocks


def reach_slots(timeline: Timeline) -> int:
    """How far news goes, so that AHEAD_HOURS are left when the next comes."""
    return math.ceil((AHEAD_HOURS + _LONGEST_SILENCE_HOURS) / timeline.slot_hours) + 2


def ahead_of(
    key: str, knowledge: Knowledge, timeline: Timeline, slot: int, first: int | None = None
) -> Ahead:
    """All that is known in a slot, of that slot and later ones, or else from `first` on."""
    terms, first = knowledge.terms, slot if first is None else first
    if knowledge.is_number:
        value = sum(term.daily[0] for term in terms)
        return Ahead(known=Steps(edges=(first, FOR_EVER), values=(value,)))
    span = first, slot + reach_slots(timeline)
    always = [term for term in terms if term.known == "always"]
    part = always if len(always) < len(terms) else ()
    return Ahead(
        known=steps_of(key, terms, timeline, span, slot),
        part=steps_of(key, part, timeline, span, slot, is_whole=False),
        hint=steps_of(key, knowledge.hint, timeline, span, slot),
    )


def warmup_slots(history: Mapping[str, Sized]) -> int:
    return max(map(len, history.values()), default=0)


class News:
    """For one site."""

    def __init__(
        self, known: Mapping[str, Knowledge], timeline: Timeline, warmup_slots: int
    ) -> None:
        self._known, self._timeline, self._warmup_slots = known, timeline, warmup_slots
        self._quiet = dict.fromkeys(known, range(0))  # slots that were found to have no news

    def __call__(self, slot: int) -> dict[str, Ahead]:
        return {key: self.ahead(key, slot) for key in self._known if self.is_due(key, slot)}

    def ahead(self, key: str, slot: int) -> Ahead:
        return ahead_of(key, self._known[key], self._timeline, slot, self.first_told(slot))

    def first_told(self, slot: int) -> int:
        return slot or -self._warmup_slots

    def is_due(self, key: str, slot: int) -> bool:
        if slot and slot not in self._quiet[key]:
            self._quiet[key] = range(slot, self._next_slot(self._known[key], slot))
        return slot not in self._quiet[key]

    def _next_slot(self, knowledge: Knowledge, slot: int) -> int:
        """The first with news, from this one on."""
        if knowledge.is_number:
            return FOR_EVER
        timeline, terms = self._timeline, (*knowledge.terms, *knowledge.hint)
        due = [
            first_slot_from(timeline, publication_us(term, timeline, slot - 1, days_later=1))
            for term in terms
            if term.known == "day-ahead"
        ] or [slot + -slot % timeline.slots_per_day]
        notices = (notice_slot(rule, timeline) for term in terms for rule in term.rules)
        return min(due + [notice for notice in notices if notice and notice >= slot])

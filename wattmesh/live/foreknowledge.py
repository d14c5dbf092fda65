"""What a site knows ahead on the wall clock, where files may repeat and feeds may be late."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from wattmesh.inputs.known.news import ahead_of, reach_slots
from wattmesh.inputs.known.terms import (
    Knowledge,
    Term,
    Values,
    published_until_us,
    slot_at,
    values_in,
)
from wattmesh.inputs.limits import MAX_SIZE, MAX_SLOTS
from wattmesh.inputs.plan import ProcessSpec
from wattmesh.inputs.series.intervals import (
    average_over_slots,
    bounds_us,
    lacking_slots,
    local_steps_us,
    usual_step_us,
)
from wattmesh.live.feeds.readings import Reading
from wattmesh.model.ahead import Ahead, Steps
from wattmesh.model.periods import SECOND
from wattmesh.model.quantities import PRICES
from wattmesh.protocol.schedule import Schedule

_HINT_HOURS = 1.0  # a forecast that is revised all the time is passed on this often
_MOST_REPEATED_SLOTS = 10_000  # in one news, which matters only for slots of a few seconds


def on_the_run(term: Term, schedule: Schedule, period: int, span: tuple[int, int]) -> Term:
    """With its rows by the run's slots, which need not be those of the scenario's period."""
    slots = np.arange(span[0], min(span[1], span[0] + 2 * MAX_SLOTS) + 1)
    rows = slots[:-1] + (
        schedule.first_row % period if schedule.repeat_files else schedule.first_row
    )
    if schedule.repeat_files:
        rows = np.where(rows < 0, rows, rows % period)
    moved = {key: Steps.of(slots, getattr(term, key).at(rows)) for key in ("rows", "gaps")}
    return term.model_copy(update=moved)


class Foreknowledge:
    def __init__(self, spec: ProcessSpec) -> None:
        assert spec.live is not None
        self._spec, self._schedule, self._feeds = spec, spec.live.schedule, spec.live.feeds
        self._timeline = spec.config.run.timeline
        self._period = max(map(len, spec.series.values()))
        self._known = {key: known.each(self._as_fed) for key, known in spec.known.items()}
        # The feeds that give future values, and what each has given so far.
        self.listing = {t.name: t for t in self._terms() if t.is_live and t.known != "now"}
        self.listed = dict.fromkeys(self.listing, Steps())
        self._untold: set[str] = set()  # feeds whose list has changed
        self._told: dict[str, int] = {}  # the slot of each series' last news since the start

    def sources(self, key: str) -> dict[str, Values]:
        """By name, the rows that a series is made of over the scenario's period."""
        if key not in self._known:
            return {key: self._spec.series[key]}
        slots = np.arange(self._period)
        return {term.name: term.rows.at(slots) for term in self._known[key].terms if not term.daily}

    def present(self, slot: int, sources: Mapping[str, float | None]) -> dict[str, float]:
        """The series that are made of terms, given this slot's value of each source."""
        found = {}
        for key, known in self._known.items():
            terms = [_holding(term, slot, sources.get(term.name)) for term in known.terms]
            value = values_in(key, terms, self._timeline, np.array([slot])).item()
            found[key] = value if key in PRICES else min(max(value, 0.0), MAX_SIZE)
        return found

    def take(self, name: str, slot: int, readings: Sequence[Reading]) -> None:
        """A value stays known when the feed fails, or moves on to the next day's list."""
        old, new = self.listed[name], self._by_slot(readings)
        last = slot + reach_slots(self._timeline)
        edges = np.unique(np.clip([slot, last, *old.edges, *new.edges], slot, last))
        before, given = old.at(edges[:-1]), new.at(edges[:-1])
        after = np.where(np.isnan(given), before, given)
        # The far end moves with every slot, and is told with the next day's news.
        is_near = edges[:-1] < last - self._timeline.slots_per_day
        if not np.array_equal(before[is_near], after[is_near], equal_nan=True):
            self._untold.add(name)
        self.listed[name] = Steps.of(edges, after)

    def lack(self, name: str, slot: int) -> str | None:
        """What a feed should have listed by now, and has not."""
        term, listed, last = self.listing[name], self.listed[name], slot + 1
        if term.known == "day-ahead":
            until_us = published_until_us(term, self._timeline, slot)
            last = max(last, int(slot_at(self._timeline, until_us)))
        edges = np.unique(np.clip([slot, *listed.edges], slot, last))
        edges = edges[edges < last]
        if not len(lacking := edges[np.isnan(listed.at(edges))]):
            return None
        first = self._timeline.local_time(int(lacking[0])).isoformat(" ", "minutes")
        return f"the value for {first} is late or missing"

    def news(self, slot: int) -> dict[str, Ahead]:
        """After a start all is told again, since a feed or its place may have changed."""
        news, planned = {}, self._spec.news
        for key, known in self._known.items():
            told = self._told.get(key, slot)
            waited = (slot - told) * self._timeline.slot_hours >= _HINT_HOURS
            changed = (*known.terms, *(known.hint if waited else ()))
            is_changed = any(term.name in self._untold for term in changed)
            runs_out = self._schedule.repeat_files and slot - told >= _MOST_REPEATED_SLOTS // 2
            if told == slot or is_changed or runs_out or planned.is_due(key, slot):
                span = planned.first_told(slot), slot + reach_slots(self._timeline)
                placed = known.each(lambda term, span=span: self._placed(term, span))
                news[key] = ahead_of(key, placed, self._timeline, slot, span[0])
                self._told[key] = slot
                self._untold -= {term.name for term in (*known.terms, *known.hint)}
        return news

    def _terms(self) -> Iterator[Term]:
        for known in self._known.values():
            yield from (*known.terms, *known.hint)

    def _as_fed(self, term: Term) -> Term:
        """A feed may have been put in the place of a file or a number."""
        if term.name not in self._feeds:
            return term
        known = "now" if term.daily else term.known
        return term.model_copy(update={"is_live": True, "daily": (), "known": known})

    def _placed(self, term: Term, span: tuple[int, int]) -> Term:
        if term.is_live:
            listed = self.listed.get(term.name, Steps())
            return term.model_copy(update={"rows": listed, "gaps": Steps()})
        if self._schedule.repeat_files:
            span = span[0], min(span[1], max(span[0], 0) + _MOST_REPEATED_SLOTS)
        return term if term.daily else on_the_run(term, self._schedule, self._period, span)

    def _by_slot(self, readings: Sequence[Reading]) -> Steps:
        """A lone row does not tell how long it holds."""
        by_moment = {round(seconds * SECOND): value for seconds, value in readings}
        if len(by_moment) < 2:
            return Steps()
        moments_us, values = np.array(list(by_moment)), np.array(list(by_moment.values()))
        moments_us -= round(self._schedule.epoch_seconds * SECOND)
        steps_us = local_steps_us(moments_us, usual_step_us(moments_us))
        starts_us, ends_us = bounds_us(moments_us, "start", steps_us, None)
        if not (given := ~np.isnan(values)).any():
            return Steps()
        slot_us = self._schedule.slot_seconds * SECOND
        changed = np.floor(np.append(starts_us, ends_us) / slot_us).astype(np.int64)
        edges = np.union1d(changed, changed + 1)
        edges_us = np.rint(edges * slot_us).astype(np.int64)
        means = average_over_slots(starts_us[given], values[given], edges_us)
        lacking = lacking_slots(starts_us[given], ends_us[given], edges_us)
        return Steps.of(edges, np.where(lacking, np.nan, means))


def _holding(term: Term, slot: int, value: float | None) -> Term:
    if value is None:
        return term
    return term.model_copy(update={"rows": Steps(edges=(slot, slot + 1), values=(value,))})


def can_end(known: Knowledge | None, values: Values) -> bool:
    """Whether a series needs the rows of a file or a list, which last only for their period."""
    if known is None:
        return bool(values.min() < values.max())
    slots = np.arange(len(values))
    rows = (term.rows.at(slots) for term in known.terms)
    return any(given.min() < given.max() for given in rows)

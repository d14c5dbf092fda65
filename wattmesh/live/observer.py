"""A site's observation for a slot on the wall clock, whatever state its feeds are in.

A series that gives no fresh value keeps its last good one, and is flagged as stale. When that
value is too old, the series takes a safe one. A measured level is used only while it is fresh, and
only once, since an old level would undo what the site has done since.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import Any, Literal

from pydantic import ValidationError

from wattmesh.hosts.logs import Logger
from wattmesh.inputs.live_schema import LEVELS, MEASURED, Feed
from wattmesh.inputs.plan import ProcessSpec
from wattmesh.live.feeds.poller import Poller, usual_poll_seconds
from wattmesh.live.feeds.readings import Reading
from wattmesh.live.foreknowledge import Foreknowledge
from wattmesh.live.possible import highest_possible
from wattmesh.model.ahead import Steps
from wattmesh.model.quantities import (
    ALL_SERIES,
    PRICES,
    BackEndObservation,
    FrontEndObservation,
    Observation,
    shown,
)
from wattmesh.model.sites import Frozen
from wattmesh.storage.files import StorageError, write_text

FEEDS_FILE = "feeds.json"
_HELD_WITHOUT = (*PRICES, "measured_battery_mwh")
_STALE_SLOTS = 2.0  # a row that is written when its slot is over is this old at worst
_GRACE_SLOTS = 4.0  # between stale and safe
_MOST_REMEMBERED = 288
_LONGEST_STEP_SECONDS = 3_600.0
_EXPORT_PENALTY = 0.01  # of the buy price: enough that curtailing is better than selling

Health = Literal["fresh", "stale", "safe"]


class _Memory(Frozen):
    good: Reading | None
    recent: tuple[float, ...]
    health: Health
    value: float | None


class _Saved(Frozen):
    format: Literal[1] = 1
    feeds: dict[str, _Memory]
    listed: dict[str, Steps] = {}


@dataclass
class Track:
    """One series that can fail."""

    feed: Feed
    stale_seconds: float
    safe_seconds: float
    poller: Poller | None  # None for a file's series, which can only end
    good: Reading | None = None  # the last that a slot has seen
    recent: deque[float] = field(default_factory=lambda: deque(maxlen=_MOST_REMEMBERED))
    health: Health = "fresh"
    fault: str | None = None
    value: float | None = None  # as last used
    note: str | None = None  # as last logged

    def memory(self) -> _Memory:
        recent = tuple(self.recent)
        return _Memory(good=self.good, recent=recent, health=self.health, value=self.value)


def _series(name: str) -> str:
    """That to which a source such as "buy_price.offset" belongs."""
    return name.partition(".")[0]


def _step_seconds(readings: Sequence[Reading]) -> float:
    """For how long each row of a file holds, such as an hour's price."""
    gaps = [later.seconds - earlier.seconds for earlier, later in pairwise(readings)]
    return min(*filter(None, gaps), _LONGEST_STEP_SECONDS) if any(gaps) else 0.0


class Observer:
    """A node's source. It only looks at what the pollers have left, so it never waits."""

    def __init__(
        self, spec: ProcessSpec, folder: Path, now: Callable[[], float], log: Logger
    ) -> None:
        assert spec.live is not None
        self._spec = spec
        self._schedule = spec.live.schedule
        self._path = folder / FEEDS_FILE
        self._now = now
        self._log = log
        zone = spec.config.run.timeline.timezone
        setting = spec.live.folder, zone, now, self._schedule.slot_seconds
        self.tracks = {
            key: self._track(
                key, feed, Poller(key, feed, *setting, highest_possible(spec.config, key))
            )
            for key, feed in spec.live.feeds.items()
        }
        self._ahead = ahead = Foreknowledge(spec)
        self._files = {name: v for key in spec.series for name, v in ahead.sources(key).items()}
        self._constants = {
            key: values.item(0)
            for key, values in self._files.items()
            if key not in self.tracks and values.min() == values.max()
        }
        for key in self._files:
            if key not in self.tracks and key not in self._constants:
                self.tracks[key] = self._track(key, Feed(), None)
        self.pollers = {key: track.poller for key, track in self.tracks.items() if track.poller}
        # A list can be late while its present value is fresh, so it has a health of its own.
        self._lists = {name: self.tracks[name] for name in ahead.listing}
        for name in self._lists.keys() & self._files.keys():
            self._lists[name] = self.tracks[f"{name}.ahead"] = replace(
                self.tracks[name], recent=deque()
            )
        self._restore()

    def start(self) -> None:
        usual = usual_poll_seconds(self._schedule.slot_seconds)
        for key in self._spec.live.feeds if self._spec.live else ():
            if (track := self.tracks[key]).poller and not track.poller.source:
                track.poller.start(track.feed.poll_seconds or usual)

    def close(self) -> None:
        for poller in self.pollers.values():
            poller.stop()

    def __call__(self, slot: int) -> Observation:
        now = self._now()
        was_down = self._schedule.position(now)[0] > slot
        values: dict[str, Any] = dict(self._constants)
        healths: dict[str, Health] = {}
        listed = {name: self._from_list(name, slot, was_down) for name in self._lists}
        for key, track in self.tracks.items():
            if lists := [name for name, found in self._lists.items() if found is track]:
                values[key], healths[key] = listed[lists[0]], "stale" if track.fault else "fresh"
            elif (value := listed.get(key)) is not None:
                track.good, track.fault = Reading(self._schedule.opening(slot), value), None
                track.recent.append(value)
                values[key], healths[key] = value, "fresh"
            elif track.poller is None:
                values[key], healths[key] = self._from_file(key, track, slot)
            elif was_down:
                values[key], healths[key] = self._for_missed_slot(key, track), "stale"
            else:
                values[key], healths[key] = self._from_feed(key, track, now)
        if (meter := self.tracks.get("measured_grid_mw")) and meter.poller:
            # A meter that is slower than the slots may have no reading in the last one.
            mean = meter.poller.mean(*map(self._schedule.opening, (slot - 1, slot)))
            values |= {} if mean is None else {"measured_grid_mw": mean}
        values |= self._ahead.present(slot, values)
        safe = (key for key, health in healths.items() if health == "safe")
        lost = {key: self.tracks[key].feed for key in safe if ".forecast" not in key}
        if any(_series(key) == "sell_price" and f.safe_value is None for key, f in lost.items()):
            values["sell_price"] = -_EXPORT_PENALTY * (abs(values["buy_price"]) or 1.0)
        if not was_down:
            for key, health in healths.items():
                self._note(key, health, values[key], slot)
            self._save()
        values = {key: value for key, value in values.items() if key == _series(key)}
        values["ahead"] = self._ahead.news(slot)
        values["stale"] = tuple(key for key, health in healths.items() if health != "fresh")
        if self._spec.config.role == "front_end":
            return FrontEndObservation.model_validate(values)
        values["hold"] = any(_series(key) in _HELD_WITHOUT for key in lost)
        return BackEndObservation.model_validate(values)

    def report(self) -> dict[str, dict[str, Any]]:
        """Each feed, and each file's series that has ended, as the last slot saw it."""
        now = self._now()
        return {
            key: {
                "health": track.health,
                "value": shown(key, track.value),
                "age_seconds": now - track.good.seconds if track.good else None,
                "fault": track.poller.latest.fault or track.fault if track.poller else track.fault,
                "note": track.poller.latest.note if track.poller else None,
                "failures": track.poller.latest.failures if track.poller else 0,
            }
            for key, track in self.tracks.items()
            if track.poller or track.health != "fresh"
        }

    def _track(self, key: str, feed: Feed, poller: Poller | None) -> Track:
        """Ages are on the scenario's clock, so that a rehearsal behaves like the real run."""
        slot_seconds, per_minute = self._schedule.slot_seconds, 60 / self._schedule.speed
        stale = slot_seconds * (1 if key in LEVELS else _STALE_SLOTS) + (feed.poll_seconds or 0)
        stale = (feed.stale_after_minutes or 0) * per_minute or stale
        safe = (feed.safe_after_minutes or 0) * per_minute or stale + _GRACE_SLOTS * slot_seconds
        return Track(feed, min(stale, safe), safe, poller)

    def _from_file(self, key: str, track: Track, slot: int) -> tuple[float, Health]:
        values, schedule = self._files[key], self._schedule
        row = schedule.first_row + slot
        if row < len(values) or schedule.repeat_files:
            return values.item(row % len(values)), "fresh"
        track.fault = "the scenario's period is over"
        if (row - len(values) + 1) * schedule.slot_seconds <= track.safe_seconds * (1 + 1e-9):
            return values.item(-1), "stale"
        track.good = Reading(
            schedule.opening(len(values) - 1 - schedule.first_row), values[-1].item()
        )
        track.recent.extend(() if track.recent else values[-_MOST_REMEMBERED:].tolist())
        return self._safe_value(key, track), "safe"

    def _from_list(self, name: str, slot: int, was_down: bool) -> float | None:
        """This slot's value, if a feed of future values has ever listed it."""
        track = self._lists[name]
        assert track.poller is not None
        if not was_down:
            self._ahead.take(name, slot, track.poller.latest.readings)
        track.fault = self._ahead.lack(name, slot)
        value = float(self._ahead.listed[name].at(slot))
        return None if math.isnan(value) else value

    def _from_feed(self, key: str, track: Track, now: float) -> tuple[float | None, Health]:
        assert track.poller is not None
        readings, track.fault, *_ = track.poller.latest
        past = [reading for reading in readings if reading.seconds <= now]
        good = next((r for r in reversed(past) if not math.isnan(r.value)), None)
        is_new = good is not None and good != track.good
        if not track.fault and not (past and past[-1] is good):
            track.fault = "the value is missing, or out of range" if past else "no row for now"
        track.good = good or track.good
        age_seconds = now - track.good.seconds if track.good else math.inf
        if track.feed.stale_after_minutes is None and key not in LEVELS:
            age_seconds -= max(0.0, _step_seconds(readings) - self._schedule.slot_seconds)
        if track.good is None or age_seconds > track.safe_seconds:
            track.fault = track.fault or "the value is too old"
            return None if key in MEASURED else self._safe_value(key, track), "safe"
        if age_seconds > track.stale_seconds or (key in LEVELS and not is_new):
            track.fault = track.fault or "the value is old"
        if track.fault:
            return None if key in MEASURED else track.good.value, "stale"
        track.recent.append(track.good.value)
        return track.good.value, "fresh"

    def _for_missed_slot(self, key: str, track: Track) -> float | None:
        if key in MEASURED:
            return None
        if track.good is None and track.poller and _series(key) in PRICES:
            # After a new disk, the policy must not learn that energy was free.
            for reading in reversed(track.poller.latest.readings):
                if reading.seconds <= self._now() and not math.isnan(reading.value):
                    return reading.value
        return track.good.value if track.good else self._safe_value(key, track)

    def _safe_value(self, key: str, track: Track) -> float:
        """Nothing that may not be there is counted on: no work, no sun and no spare capacity."""
        feed = track.feed
        if feed.safe_value is not None:
            return feed.safe_value
        series = ALL_SERIES[_series(key)]
        if series.bound:  # silence does not lift a limit
            return track.good.value if track.good else series.default or 0.0
        if series.is_zero_if_lost:
            return max(0.0, feed.range[0]) if feed.range else 0.0
        # The last value may have been a spike, and a price below zero would invite waste.
        return max(0.0, median(track.recent or [track.good.value if track.good else 0.0]))

    def _note(self, key: str, health: Health, value: float | None, slot: int) -> None:
        track = self.tracks[key]
        if health == "fresh" != track.health:
            self._log.info("feed is fresh again", series=key, slot=slot)
        elif health != track.health:
            event = "feed is stale" if health == "stale" else "feed is lost; behaving safely"
            self._log.warning(event, series=key, cause=track.fault, slot=slot)
        track.health, track.value = health, value
        if (note := track.poller.latest.note if track.poller else None) and note != track.note:
            self._log.warning("feed's time is in doubt", series=key, cause=note, slot=slot)
            track.note = note

    def _save(self) -> None:
        if self.pollers:
            feeds = {key: track.memory() for key, track in self.tracks.items() if track.poller}
            with suppress(StorageError):  # a full disk is for the journal to report
                saved = _Saved(feeds=feeds, listed=self._ahead.listed)
                write_text(self._path, saved.model_dump_json())

    def _restore(self) -> None:
        """Without the file, a feed merely starts with no last good value."""
        with suppress(OSError, ValidationError):
            saved = _Saved.model_validate_json(self._path.read_bytes())
            self._ahead.listed |= {k: v for k, v in saved.listed.items() if k in self._lists}
            for key, memory in saved.feeds.items():
                if (track := self.tracks.get(key)) and track.poller:
                    track.good, track.health, track.value = memory.good, memory.health, memory.value
                    track.recent.extend(memory.recent)

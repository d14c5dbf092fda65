"""A site's connectors, as its host sees them. Nothing here waits for a device."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from wattmesh.hosts.logs import Logger
from wattmesh.inputs.plan import ProcessSpec
from wattmesh.live.connectors.base import Call, Instruction
from wattmesh.live.connectors.calls import Caller, objection
from wattmesh.live.connectors.caps import caps_from
from wattmesh.live.connectors.driver import Driver
from wattmesh.live.connectors.registry import make_connectors
from wattmesh.live.connectors.smoothing import Room
from wattmesh.live.feeds.poller import Poller
from wattmesh.model.ahead import Ahead
from wattmesh.model.quantities import LOADS, BackEndObservation, Observation
from wattmesh.protocol.configs import BackEndConfig

_JITTER_SECONDS = 0.02


class Hub:
    def __init__(
        self, spec: ProcessSpec, folder: Path | None, now: Callable[[], float], log: Logger
    ) -> None:
        assert spec.live is not None
        self._config, self._schedule, self._now = spec.config, spec.live.schedule, now
        made = make_connectors(
            spec, folder, now=now, measured=self._measured, objection=self._objection
        )
        self.drivers = {
            table.name: Driver(made[table.name], table, self._schedule, now, log)
            for table in spec.live.connectors
        }
        self._behind_seconds = 0.0  # the cluster's time, behind this machine's
        self._caller = Caller(self._schedule) if any(c.makes_calls for c in made.values()) else None
        self._seen: Observation | None = None
        self._seen_slot = -1
        self._points: deque[Mapping[str, Any]] = deque(maxlen=2)
        self._loads_mw: deque[float] = deque(maxlen=spec.config.run.timeline.slots_per_day)
        self._ahead: dict[str, Ahead] = {}
        battery = spec.config.setting.site.battery if spec.config.role == "back_end" else None
        # A slot, and the level at its end.
        self._battery_mwh = -1, battery.initial_mwh if battery else 0.0

    def serve(self, pollers: Mapping[str, Poller]) -> None:
        """A feed that a connector gives is polled after each of its reads."""
        for driver in self.drivers.values():
            for key, feed in driver.connector.site.feeds.items():
                pollers[key].source = partial(driver.answer, feed.reads or key)
                driver.after_read.append(pollers[key].poll)

    def start(self) -> None:
        for driver in self.drivers.values():
            driver.start()

    def close(self, goes_safe: bool, seconds: float) -> None:
        for driver in self.drivers.values():
            driver.stop(goes_safe)
        give_up_at = time.monotonic() + seconds
        for driver in self.drivers.values():
            driver.join(give_up_at - time.monotonic())

    def observation(self, slot: int, seen: Observation) -> Observation:
        """With what the connectors add to a site's own."""
        if not self.drivers or not isinstance(seen, BackEndObservation):
            return seen
        done_mw = {key: mw for d in self.drivers.values() for key, mw in d.done(slot - 1).items()}
        seen = seen.model_copy(update={"done_mw": done_mw})
        return self._caller(slot, seen, self.calls()) if self._caller else seen

    def calls(self) -> list[Call]:
        return [call for driver in self.drivers.values() for call in driver.connector.calls]

    def see(self, slot: int, seen: Observation) -> None:
        """A slot's observation, as it was journalled."""
        self._ahead |= seen.ahead
        if isinstance(seen, BackEndObservation):
            self._loads_mw.append(seen.load_mw)
            if seen.measured_battery_mwh is not None:
                self.plan_level(slot - 1, seen.measured_battery_mwh)
        self._seen_slot, self._seen = slot, seen

    def plan_level(self, slot: int, battery_mwh: float) -> None:
        self._battery_mwh = slot, battery_mwh

    def give(self, point: Mapping[str, Any], held_until: float) -> None:
        if self.drivers:
            self._points.append(point)
            given = self.instruction(point, held_until)
            for driver in self.drivers.values():
                driver.give(*given)

    def instruction(self, point: Mapping[str, Any], held_until: float) -> tuple[Instruction, Room]:
        """`held_until` is on the cluster's clock."""
        slot, config, seen = point["slot"], self._config, self._seen
        # Held steady, so that the caps of one slot can be compared with those of the next.
        if abs((behind := time.time() - self._now()) - self._behind_seconds) > _JITTER_SECONDS:
            self._behind_seconds = behind
        behind = self._behind_seconds

        def opening(slot: int) -> float:
            return self._schedule.opening(slot) + behind

        times = opening(slot), opening(slot + 1), held_until + behind
        if not (isinstance(config, BackEndConfig) and isinstance(seen, BackEndObservation)):
            return Instruction(point, *times), Room()
        caps = caps_from(slot, seen, self._ahead, config, opening)
        site, other_mw = config.setting.site, _other_mw(point, seen)
        draw_mw = other_mw + site.pue * point["run_mw"] + point["charge_mw"] - point["discharge_mw"]
        room = self._room(point, seen, config, draw_mw)
        spare_mwh = room.more_discharge * config.run.timeline.slot_hours if site.battery else 0.0
        return Instruction(point, *times, caps, other_mw, spare_mwh, caps), room

    def report(self) -> dict[str, Any]:
        """Any thread may ask."""
        if not self.drivers:
            return {}
        now = self._now()
        calls = sorted((call for call in self.calls() if call.end > now), key=lambda c: c.start)
        return {
            "connectors": {name: driver.report() for name, driver in self.drivers.items()},
            "calls": [call.document() for call in calls],
            "done": self._against_plan(self._schedule.position(now)[0] - 1),
        }

    def _against_plan(self, slot: int) -> dict[str, Any] | None:
        planned = next((point for point in self._points.copy() if point["slot"] == slot), {})
        found: dict[str, dict[str, float | None]] = {}
        for driver in self.drivers.values():
            words = {"told": driver.told(slot), "done": driver.done(slot)}
            for key in (key for key in driver.connector.follows if key in planned):
                row = found.setdefault(key, {"planned": planned[key], "told": None, "done": None})
                row |= {word: mw[key] for word, mw in words.items() if key in mw}
        return {"slot": slot, "mw": found} if found else None

    def _measured(self) -> dict[str, float]:
        return {key: mw for d in self.drivers.values() for key, mw in d.measured().items()}

    def _objection(self, calls: Sequence[Call], margin: bool) -> str | None:
        """In a connector's thread."""
        seen, config = self._seen, self._config
        if not (isinstance(seen, BackEndObservation) and isinstance(config, BackEndConfig)):
            return None
        if margin and any(key.partition(".")[0] == s.name for key in seen.stale for s in LOADS):
            return None  # no promise is made on a load that is not known
        closed_slot, level_mwh = self._battery_mwh
        slot, levels = (
            max(closed_slot + 1, self._seen_slot),
            (level_mwh, max(self._loads_mw.copy())),
        )
        return objection(calls, margin, slot, seen, self._ahead, *levels, config, self._schedule)

    def _room(
        self,
        point: Mapping[str, Any],
        seen: BackEndObservation,
        config: BackEndConfig,
        draw_mw: float,
    ) -> Room:
        site, hours = config.setting.site, config.run.timeline.slot_hours
        # Each set-point that may stray has an equal share of what the limits leave.
        smoothed = (d for d in self.drivers.values() if d.table.is_smoothed)
        shares = max(1, sum(len({*d.connector.follows} - {"charge_mw"}) for d in smoothed))
        more_mw = max(0.0, seen.import_limit_mw - draw_mw) / shares
        less_mw = max(0.0, seen.export_limit_mw + draw_mw) / shares
        spare_mw = math.inf
        if battery := site.battery:
            slot, level_mwh = self._battery_mwh
            spare_mwh = level_mwh - max(battery.min_mwh, seen.reserve_mwh)
            spare_mw = max(0.0, spare_mwh) * battery.discharge_efficiency / hours
            spare_mw *= slot == point["slot"] and not seen.battery_is_held
        more_run_mw = max(0.0, seen.capacity_mw - point["run_mw"])
        return Room(more_mw, less_mw, more_run_mw, spare_mw, site.pue)


def _other_mw(point: Mapping[str, Any], seen: BackEndObservation) -> float:
    own_mw = seen.generation_mw - point["curtail_mw"] + sum(point["trade_mw"].values())
    return seen.load_mw - own_mw

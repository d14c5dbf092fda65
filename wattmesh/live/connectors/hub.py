"""A site's connectors, as its host sees them. Nothing here waits for a device."""

import math
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from wattmesh.hosts.logs import Logger
from wattmesh.inputs.plan import ProcessSpec
from wattmesh.live.connectors.base import Instruction
from wattmesh.live.connectors.caps import caps_from
from wattmesh.live.connectors.driver import Driver
from wattmesh.live.connectors.registry import make_connectors
from wattmesh.live.connectors.smoothing import Room
from wattmesh.live.feeds.poller import Poller
from wattmesh.model.ahead import Ahead
from wattmesh.model.quantities import BackEndObservation, Observation
from wattmesh.protocol.configs import BackEndConfig

_JITTER_SECONDS = 0.02


class Hub:
    def __init__(
        self, spec: ProcessSpec, folder: Path | None, now: Callable[[], float], log: Logger
    ) -> None:
        assert spec.live is not None
        self._config, self._schedule, self._now = spec.config, spec.live.schedule, now
        made = make_connectors(spec, folder)
        self.drivers = {
            table.name: Driver(made[table.name], table, self._schedule, now, log)
            for table in spec.live.connectors
        }
        self._behind_seconds = 0.0  # the cluster's time, behind this machine's
        self._seen: Observation | None = None
        self._ahead: dict[str, Ahead] = {}
        self._battery_mwh: tuple[int, float] = -1, 0.0  # a slot, and the level at its end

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

    def see(self, seen: Observation) -> None:
        self._seen = seen
        self._ahead |= seen.ahead

    def plan_level(self, slot: int, battery_mwh: float) -> None:
        self._battery_mwh = slot, battery_mwh

    def give(self, point: Mapping[str, Any], held_until: float) -> None:
        if self.drivers:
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
        return Instruction(point, *times, caps), self._room(point, seen, config)

    def report(self) -> dict[str, dict[str, Any]]:
        """Any thread may ask."""
        return {name: driver.report() for name, driver in self.drivers.items()}

    def _room(
        self, point: Mapping[str, Any], seen: BackEndObservation, config: BackEndConfig
    ) -> Room:
        site, hours = config.setting.site, config.run.timeline.slot_hours
        used_mw = site.pue * point["run_mw"] + seen.load_mw + point["charge_mw"]
        own_mw = seen.generation_mw - point["curtail_mw"] + point["discharge_mw"]
        draw_mw = used_mw - own_mw - sum(point["trade_mw"].values())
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

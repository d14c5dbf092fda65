"""One simulated process: what outlives its crashes, and the node that does not."""

import random
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from wattmesh.hosts.machines import make_machine
from wattmesh.hosts.node import Listener, Node
from wattmesh.hosts.overriding import Overrider
from wattmesh.hosts.simulator.faults import Faults
from wattmesh.inputs.plan import ProcessSpec
from wattmesh.model.policies.base import Policy
from wattmesh.model.quantities import BackEndObservation, Observation
from wattmesh.protocol.codec import pack, unpack
from wattmesh.protocol.events import Event, Exit, Tick
from wattmesh.protocol.records import RECORD, Record
from wattmesh.protocol.trace import TraceWriter
from wattmesh.storage.files import versions
from wattmesh.storage.run_folder import trace_path
from wattmesh.storage.store import MemoryStore


class Crash(BaseException):
    """The process ends here. Nothing in it may catch this."""


class Disk(MemoryStore):
    """Keeps all of a write or none, and gives back only what survives being stored."""

    crash_chance = 0.0
    rng: random.Random
    doomed = False  # the process crashes before it has done all that follows the write

    def append(self, records: Sequence[Record]) -> None:
        if self.rng.random() < self.crash_chance:
            if self.rng.random() < 0.3:
                raise Crash
            self.doomed = True
        super().append(records)
        if self.doomed and self.rng.random() < 0.3:
            raise Crash

    def restored(self, records: list[Record]) -> "Disk":
        disk = Disk(self.config)
        disk.rng = self.rng
        MemoryStore.append(disk, records)
        return disk

    def recover(self) -> tuple[Record, ...]:
        return tuple(RECORD.validate_python(unpack(pack(r))) for r in super().recover())


class Process:
    def __init__(self, spec: ProcessSpec, rng: random.Random, faults: Faults) -> None:
        self.config = spec.config
        self.name = spec.config.name
        self.disk = Disk(spec.config)
        self.disk.rng = self._rng = rng
        self.node: Node | None = None
        self.life = 0  # counts starts and ends, so that one life's timers do not fire in another
        self.exit: Exit | None = None
        self.tick: Tick | None = None  # the last that this life was given
        self.held_until = 0.0  # it is not restarted, or does not thaw, before this
        self.inbox: list[Event] | None = None  # while it is frozen
        self._series = spec.observation
        self._measured = faults.measured
        self._overrides = faults.overrides.get(self.name, ())

    def configure(self, spec: ProcessSpec) -> None:
        self.config, self._series = spec.config, spec.observation

    def start(self, policy: Policy | None, folder: Path | None, listener: Listener) -> None:
        trace = None
        if folder:
            trace = TraceWriter(trace_path(folder, self.name), self.config, versions(), policy)
        source = partial(self._observe, Overrider())
        machine = make_machine(self.config, policy)
        self.node = Node(machine, self.disk, source, trace, listeners=[listener])
        self.life += 1

    def end(self, crashed: bool) -> None:
        assert self.node is not None
        if not crashed:
            self.exit = self.node.exit
            self.node.close()
        elif self.node.trace:
            self.node.trace.abandon()
        self.node = self.tick = self.inbox = None
        self.disk.doomed = False
        self.life += 1

    def _observe(self, overrider: Overrider, slot: int) -> Observation:
        seen = self._measure(slot) if self._measured else self._series(slot)
        if not isinstance(seen, BackEndObservation):
            return seen
        return overrider(slot, seen, [o for given, o in self._overrides if given <= slot])

    def _measure(self, slot: int) -> Observation:
        """A live feed: a restart reads other values, and levels may be outside their ranges."""
        config, rng, seen = self.config, self._rng, self._series(slot)
        assert config.role == "front_end" or config.role == "back_end"
        rate = "demand_mw" if config.role == "front_end" else "capacity_mw"
        changes = {rate: getattr(seen, rate) * rng.uniform(0.5, 1)}
        if rng.random() < 0.5:
            share = rng.choice([0, 1, rng.uniform(0, 1.1)])
            changes["measured_queue_mwh"] = share * config.setting.site.queue_mwh
        battery = config.setting.site.battery if config.role == "back_end" else None
        if battery and rng.random() < 0.5:
            changes["measured_battery_mwh"] = battery.max_mwh * rng.uniform(0, 1.1)
        return seen.model_copy(update=changes)

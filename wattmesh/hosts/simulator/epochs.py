"""A simulation in which each process is given a second epoch, at a time of its own."""

from collections.abc import Mapping
from typing import Any

from wattmesh.hosts.simulator.faults import Faults, Restore
from wattmesh.hosts.simulator.process import Process
from wattmesh.hosts.simulator.simulation import Simulation
from wattmesh.inputs.plan import Plan
from wattmesh.protocol.events import Event, Send, Staged
from wattmesh.protocol.records import Record


class ChangingSimulation(Simulation):
    def __init__(
        self, plan: Plan, later: Plan, times: Mapping[str, float], faults: Faults, *options: Any
    ) -> None:
        """`times` has every process of `later`. An added one is started at its time."""
        super().__init__(plan, faults, *options)
        self.later, self._times = later, times
        self._specs = {(p.run.epoch, s.config.name): s for p in (plan, later) for s in p.specs}
        self._backups: dict[int, tuple[Any, Any]] = {}  # configurations, by the id of the records
        for spec in later.specs:
            if (name := spec.config.name) not in self.processes:
                self.processes[name] = Process(spec, self._rng, faults)
                self.processes[name].held_until = times[name]
            self._at(times[name], self._give_bundle, self.processes[name])

    def _give_bundle(self, process: Process) -> None:
        if process.node:
            self._stage(process)
        else:
            self._start(process)

    def _has_bundle(self, process: Process) -> bool:
        return self.now >= self._times.get(process.name, float("inf"))

    def _stage(self, process: Process) -> None:
        if self._has_bundle(process):
            epochs = tuple(epoch for epoch, name in self._specs if name == process.name)
            agents = tuple(spec.config.name for spec in self.later.specs[1:])
            self._deliver(process, Staged(epochs, self.later.run.epoch_slot, agents))

    def _after_start(self, process: Process) -> None:
        self._stage(process)

    def _catches_up(self, process: Process) -> bool:
        is_in_old_epoch = self._has_bundle(process) and not process.config.run.epoch
        is_behind = self._is_behind(process)
        return super()._catches_up(process) or (is_behind and is_in_old_epoch)

    def _handle(self, process: Process, event: Event | None) -> None:
        super()._handle(process, event)
        if process.exit and process.exit.epoch is not None:
            spec, process.exit = self._specs[process.exit.epoch, process.name], None
            if self._has_bundle(process) or not spec.config.run.epoch:
                self.counts["epochs taken up"] += 1
                process.disk.adopt(spec.config)
                process.configure(spec)
            self._at(self.now + self._rng.uniform(0.1, 0.3), self._start, process)

    def _send(self, sender: str, send: Send) -> None:
        if sender in self.processes[send.receiver].config.peers():  # else it is not connected
            super()._send(sender, send)

    def _back_up(self, restore: Restore) -> None:
        process = self.processes[restore.name]
        records = list(process.disk.records) if restore.backup else []
        self._backups[id(records)] = process.disk.earlier_configs(), process.config.run.epoch
        self._at(restore.time, self._restore, process, records)

    def _restore(self, process: Process, records: list[Record]) -> None:
        earlier, epoch = self._backups[id(records)]
        super()._restore(process, records)
        if not records:
            earlier, epoch = [], self.later.run.epoch if self._has_bundle(process) else 0
        process.configure(self._specs[epoch, process.name])
        process.disk.config, process.disk.earlier = process.config, earlier

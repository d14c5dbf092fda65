"""The event loop. Time is counted in pulses, and computing takes none."""

import heapq
import random
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from itertools import count, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from wattmesh.hosts.simulator.faults import (
    LATEST_PULSES,
    PHASE_PULSES,
    SLOT_PULSES,
    Faults,
    Outage,
    Restore,
)
from wattmesh.hosts.simulator.process import Crash, Process
from wattmesh.inputs.plan import Plan
from wattmesh.model.policies.base import Policy
from wattmesh.protocol.codec import decode, encode
from wattmesh.protocol.events import (
    Dropped,
    Event,
    Issue,
    Output,
    Persist,
    Pulse,
    Received,
    Send,
    Tick,
)
from wattmesh.protocol.records import Record

# Given a sender and what it sends, returns what the network carries in its place.
Tap = Callable[[str, Send], Iterable[Send]]


class Issued(NamedTuple):
    name: str
    clock_slot: int | None  # by the site's own clock
    issue: Issue


class Simulation:
    """The same plan, faults and seed give the same run. With a `folder`, traces are written."""

    def __init__(
        self,
        plan: Plan,
        faults: Faults,
        seed: int = 0,
        policy: Policy | None = None,
        folder: Path | None = None,
        tap: Tap | None = None,
    ) -> None:
        self.plan, self.faults = plan, faults
        self._rng = rng = random.Random(seed)
        self._policy, self._folder, self._tap = policy, folder, tap
        self.processes = {p.config.name: Process(p, rng, faults) for p in plan.specs}
        self.now = 0.0
        self.counts: Counter[str] = Counter()  # of messages, and of each fault
        self.dropped: list[tuple[str, Dropped]] = []  # with the receiver
        self.issued: list[Issued] = []
        self.awake: set[tuple[str, int]] = set()  # who got through which slot's fallback time
        self.forgotten: set[tuple[str, int]] = set()  # slots of which a disk lost the inputs
        self._excused_until: dict[str, float] = {}  # a site may first want to hear the ledger
        self.settled_at: list[float] = []
        self._queue: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = count()
        self._cuts: dict[tuple[str, str], list[tuple[float, float]]] = defaultdict(list)
        for sender, receiver, start, end in faults.cuts:
            self._cuts[sender, receiver].append((start, end))

    def run(self, until: float | None = None) -> "Simulation":
        """Until every process has exited, or a time by which all should have."""
        faults, slots = self.faults, self.plan.run.timeline.slots or 0
        if until is None:
            hops = 3 * self.plan.run.control.max_iterations + 4
            until = faults.end + 300 + slots * (SLOT_PULSES + hops * (faults.hop + faults.jitter))
        for process in self.processes.values():
            self._at(0.0, self._start, process)
        for outage in faults.outages:
            self._at(outage.start, self._begin_outage, outage)
        for restore in faults.restores:
            self._at(restore.backup, self._back_up, restore)
        try:
            while self._queue and self._queue[0][0] <= until:
                self.now, _, action, arguments = heapq.heappop(self._queue)
                action(*arguments)
        finally:
            for process in self.processes.values():
                if process.node:
                    process.end(crashed=False)
        return self

    def _at(self, time: float, action: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._queue, (time, next(self._order), action, arguments))

    def _chance(self, chance: float) -> bool:
        return chance > 0 and self.now < self.faults.end and self._rng.random() < chance

    def _start(self, process: Process) -> None:
        if process.node or process.exit or self.now < process.held_until:
            return
        if self._catches_up(process):
            self._excused_until[process.name] = self.now + SLOT_PULSES
        process.start(self._policy, self._folder, partial(self._listen, process))
        assert process.node is not None
        process.node.options.update(
            actuates=self.faults.actuates, needs_majority=self.faults.needs_majority
        )
        self._at(self.now + self._rng.uniform(0.5, 1), self._pulse, process, process.life)
        self._handle(process, None)
        self._after_start(process)
        if process.node and self.plan.run.clock == "wall":
            self._tick(process, process.life)

    def _after_start(self, process: Process) -> None:
        """Before its first tick."""

    def _catches_up(self, process: Process) -> bool:
        """Whether it starts behind the clock, with no slot in its journal since the last epoch."""
        seen = (record.kind == "seen" for record in process.disk.recover())
        return self._is_behind(process) and not any(seen)

    def _is_behind(self, process: Process) -> bool:
        tick = self._clock(process)[0]
        return tick.slot + (tick.phase != "open") > process.disk.slots_closed()

    def _begin_outage(self, outage: Outage) -> None:
        process = self.processes[outage.name]
        process.held_until = max(process.held_until, outage.end)
        if process.node and outage.frozen:
            self.counts["freezes"] += 1
            if self.now < self._excused_until.get(process.name, 0):  # its wait is frozen too
                self._excused_until[process.name] += outage.end - self.now
            process.inbox = process.inbox or []
        elif process.node:
            self._crash(process)
        self._at(outage.end, self._end_outage, process)

    def _end_outage(self, process: Process) -> None:
        if process.inbox is None or self.now < process.held_until:
            self._start(process)
            return
        waiting, process.inbox = process.inbox, None
        self._give_due_tick(process)
        for event in waiting:
            self._deliver(process, event)

    def _back_up(self, restore: Restore) -> None:
        records = self.processes[restore.name].disk.records if restore.backup else []
        self._at(restore.time, self._restore, self.processes[restore.name], list(records))

    def _restore(self, process: Process, records: list[Record]) -> None:
        self.counts["restores"] += 1
        if process.node:
            self._crash(process)
        # The checks cannot hold a site to set-points from after the two disks part.
        pairs = zip(records, process.disk.records, strict=False)
        shared = [record for record, _ in takewhile(lambda pair: pair[0] is pair[1], pairs)]
        name, kept = process.name, process.disk.restored(shared).slots_closed()
        lost = process.disk.records[len(shared) :]
        self.forgotten |= {(name, record.slot) for record in lost if record.kind == "seen"}
        process.disk = process.disk.restored(records)
        self.issued = [i for i in self.issued if i.name != name or i.issue.slot < kept]
        self.awake = {(n, slot) for n, slot in self.awake if n != name or slot < kept}

    def _crash(self, process: Process) -> None:
        self.counts["crashes"] += 1
        process.end(crashed=True)
        self._at(self._a_while_later(), self._start, process)

    def _a_while_later(self) -> float:
        later = self.now + self._rng.uniform(0, self.faults.longest)
        return max(self.now, min(later, self.faults.end))

    def _pulse(self, process: Process, life: int) -> None:
        if life == process.life:
            self._at(self.now + 1, self._pulse, process, life)
            if process.inbox is None:
                self._handle(process, Pulse())

    def _clock(self, process: Process) -> tuple[Tick, float]:
        """The phase that a process's clock shows, and the time to the next."""
        local = self.now + self.faults.skews.get(process.name, 0.0) + 1e-9
        slot, within = divmod(local, SLOT_PULSES)
        phase: Any = [name for name, start in PHASE_PULSES.items() if start <= within][-1]
        following = min(t for t in (*PHASE_PULSES.values(), SLOT_PULSES) if t > within)
        return Tick(int(slot), phase), following - within + 1e-9

    def _tick(self, process: Process, life: int) -> None:
        if life == process.life:
            self._at(self.now + self._clock(process)[1], self._tick, process, life)
            if process.inbox is None:
                self._give_due_tick(process)

    def _give_due_tick(self, process: Process) -> None:
        if self.plan.run.clock == "wall" and (tick := self._clock(process)[0]) != process.tick:
            process.tick = tick
            timeline = self.plan.run.timeline
            local_slots = (self.now + self.faults.skews.get(process.name, 0.0)) / SLOT_PULSES
            seconds = timeline.start.timestamp() + 60 * timeline.slot_minutes * local_slots
            self._handle(process, tick._replace(clock_seconds=max(0.0, seconds)))
            is_due = self.now > self._excused_until.get(process.name, -1)
            if tick.phase == "fallback" and is_due and (process.node or process.exit):
                self.awake.add((process.name, tick.slot))

    def _deliver(self, process: Process, event: Event) -> None:
        if process.inbox is not None:
            process.inbox.append(event)
        elif process.node:
            self._handle(process, event)

    def _handle(self, process: Process, event: Event | None) -> None:
        """Run an event, or the start, and send what comes of it, unless a crash comes first."""
        node, faults = process.node, self.faults
        assert node is not None
        process.disk.crash_chance = faults.crash_on_write if self.now < faults.end else 0.0
        try:
            sends = node.start() if event is None else node.handle(event)
        except Crash:
            self._crash(process)
            return
        crashing = process.disk.doomed or self._chance(faults.crash_on_event)
        for send in sends[: self._rng.randint(0, len(sends))] if crashing else sends:
            for carried in self._tap(process.name, send) if self._tap else (send,):
                self._send(process.name, carried)
        if crashing:
            self._crash(process)
        elif node.exit:
            process.end(crashed=False)

    def _send(self, sender: str, send: Send) -> None:
        faults = self.faults
        self.counts["messages"] += 1
        cuts = self._cuts[sender, send.receiver]
        if any(start <= self.now < end for start, end in cuts) or self._chance(faults.loss):
            self.counts["lost"] += 1
            return
        if self._chance(faults.blackout.get(send.message.kind, 0.0)):
            cuts.append((self.now, self._a_while_later()))
            self.counts["lost"] += 1
            return
        twice = self._chance(faults.duplication)
        self.counts["duplicated"] += twice
        received = Received(sender, decode(encode(send.message)))
        for second in range(1 + twice):
            delay = faults.hop + faults.jitter * self._rng.random()
            if second or self._chance(faults.lateness):
                self.counts["late"] += not second
                delay += LATEST_PULSES * self._rng.random() ** 3
            self._at(self.now + delay, self._deliver, self.processes[send.receiver], received)

    def _listen(self, process: Process, _: Event, outputs: list[Output]) -> None:
        for output in outputs:
            if type(output) is Issue:
                self.issued.append(Issued(process.name, process.tick and process.tick.slot, output))
            elif type(output) is Dropped:
                self.dropped.append((process.name, output))
            elif type(output) is Persist and output.record.kind == "settled":
                self.settled_at.append(self.now)

"""A state machine joined to its store, its observations, its trace and its log.

Every host drives nodes, and differs only in how it moves their messages and keeps their time.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from wattmesh.hosts.logs import Logger
from wattmesh.hosts.machines import make_machine
from wattmesh.inputs.plan import ProcessSpec
from wattmesh.model.methods import LATEST_METHOD
from wattmesh.model.policies.base import Policy
from wattmesh.model.quantities import Observation
from wattmesh.protocol.configs import CoordinatorConfig
from wattmesh.protocol.events import (
    PULSE_SECONDS,
    Dropped,
    Event,
    Exit,
    Fetch,
    Fetched,
    Issue,
    Machine,
    Notice,
    Observe,
    Observed,
    Output,
    Persist,
    Pulse,
    Send,
    Start,
)
from wattmesh.protocol.records import Record
from wattmesh.protocol.trace import TraceWriter
from wattmesh.storage.files import StorageError, versions
from wattmesh.storage.journal import Journal, journal_path
from wattmesh.storage.store import MemoryStore, Store

# Told of each event and its outputs, once what they persist is durable.
Listener = Callable[[Event, list[Output]], None]

_RECORDS_PER_COMMIT = 2_000  # bounds memory while a long outage is caught up


class Node:
    def __init__(
        self,
        machine: Machine,
        store: Store,
        source: Callable[[int], Observation],  # by slot
        trace: TraceWriter | None = None,
        log: Logger | None = None,
        listeners: Sequence[Listener] = (),
    ) -> None:
        self.name = store.config.name
        self.machine = machine
        self.store = store
        self.trace = trace
        self.listeners = list(listeners)
        self.exit: Exit | None = None
        self.dropped: Counter[str] = Counter()  # by reason
        self.source = source
        self.options: dict[str, Any] = {}  # the later fields of `Start`
        self._log = log

    def start(self) -> list[Send]:
        return self.handle(Start(self.store.recover(), LATEST_METHOD, **self.options))

    def handle(self, event: Event) -> list[Send]:
        """Run the machine on an event, and return what to send. All that it wrote is durable."""
        outputs: list[Any] = self._run(event) if self.trace else self.machine.handle(event)
        for output in outputs:
            if type(output) is not Send:
                return self._follow_up(event, outputs)
        if self.trace or self.listeners:
            self._commit([], [(event, outputs)])
        return outputs

    def drop(self, sender: str, reason: str) -> None:
        """Count a message that was not accepted. A flood of them is logged ever more rarely."""
        self.dropped[reason] += 1
        count = self.dropped[reason]
        if self._log and count.bit_count() == 1:
            self._log.warning("message dropped", sender=sender, reason=reason, count=count)

    def close(self) -> None:
        try:
            if self.trace:
                self._traced(self.trace.close)
        finally:
            self.store.close()

    def _run(self, event: Event) -> list[Output]:
        if self.trace is None:
            return self.machine.handle(event)
        self.trace.event(event)
        outputs = self.machine.handle(event)
        self.trace.outputs(outputs)
        return outputs

    def _follow_up(self, event: Event, outputs: list[Output]) -> list[Send]:
        """Carry out an event's outputs, and run the machine on the events that they bring."""
        events: list[Event] = []
        sends: list[Send] = []
        records: list[Record] = []
        handled: list[tuple[Event, list[Output]]] = []
        while True:
            handled.append((event, outputs))
            for output in outputs:
                if type(output) is Send:
                    sends.append(output)
                elif type(output) is Persist:
                    records.append(output.record)
                elif type(output) is not Issue:  # set-points are for the listeners
                    events += self._carry_out(output)
            if not events or len(records) >= _RECORDS_PER_COMMIT:
                self._commit(records, handled)
                records, handled = [], []
            if not events:
                return sends
            outputs = self._run(event := events.pop(0))

    def _carry_out(self, output: Output) -> list[Event]:
        match output:
            case Observe(slot):
                return [Observed(slot, self.source(slot))]
            case Fetch(agent, slot, most):
                return [Fetched(agent, self.store.settlements(slot, most))]
            case Dropped(sender, _, reason):
                self.drop(sender, reason)
            case Notice(level, text, slot, peers) if self._log:
                getattr(self._log, level)(text, slot=slot, **({"peers": peers} if peers else {}))
            case Exit():
                self.exit = output
        return []

    def _commit(self, records: list[Record], handled: list[tuple[Event, list[Output]]]) -> None:
        # The trace goes first, so that it covers every slot that the store has finished with.
        if self.trace and (
            self.trace.is_full
            or type(handled[0][0]) is Pulse
            or any(record.kind != "seen" for record in records)
        ):
            self._traced(self.trace.flush)
        if records:
            self.store.append(records)
        for listener in self.listeners:
            for event, outputs in handled:
                listener(event, outputs)

    def _traced(self, write: Callable[[], None]) -> None:
        assert self.trace is not None
        try:
            write()
        except OSError as error:
            raise StorageError(self.trace.path, error) from None


def stored_node(
    spec: ProcessSpec,
    state_folder: Path,
    trace_path: Path,
    log: Logger | None = None,
    *,
    policy: Policy | None = None,
    patience_seconds: float | None = None,
    survive_power_loss: bool = False,
) -> Node:
    """A node that keeps a journal and a trace on disk, and carries on from what they hold."""
    stored = config = spec.config
    if patience_seconds is not None and isinstance(config, CoordinatorConfig):
        # The trace has the changed value, for replay. The ledger does not, so it can change again.
        pulses = max(1, round(patience_seconds / PULSE_SECONDS))
        config = config.model_copy(update={"patience_pulses": pulses})
    machine = make_machine(config, policy)
    journal = Journal.open(journal_path(state_folder, stored), stored, survive_power_loss)
    try:
        trace = TraceWriter(trace_path, config, versions(), policy)
    except OSError as error:
        journal.close()
        raise StorageError(trace_path, error) from None
    return Node(machine, journal, spec.observation, trace, log)


def memory_node(
    spec: ProcessSpec, policy: Policy | None = None, store: MemoryStore | None = None
) -> Node:
    store = store or MemoryStore(spec.config)
    return Node(make_machine(spec.config, policy), store, spec.observation)

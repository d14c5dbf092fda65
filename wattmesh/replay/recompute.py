"""The host that recomputes each process from its trace, and compares all that it did."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from wattmesh.hosts.machines import make_machine
from wattmesh.model.errors import InputError
from wattmesh.model.policies.base import Policy
from wattmesh.protocol.codec import pack, unpack
from wattmesh.protocol.events import Exit, Machine, Output, Persist, Send
from wattmesh.protocol.frames import DamageError
from wattmesh.protocol.trace_reader import Entry, Header
from wattmesh.replay.differences import Difference, first_difference
from wattmesh.replay.traces import Traces, find_traces
from wattmesh.storage.files import versions
from wattmesh.storage.store import closing_kind


@dataclass(frozen=True)
class Replay:
    processes: tuple[str, ...]
    restarts: int  # starts of a machine after its process's first
    messages: int  # sent, and confirmed
    records: int  # journalled, and confirmed
    differences: tuple[Difference, ...]  # each process's first, the earliest first
    damage: tuple[str, ...]  # each with its file and position
    notes: tuple[str, ...]  # cuts, missing traces and likely causes

    @property
    def ok(self) -> bool:
        return not (self.differences or self.damage)

    @property
    def difference(self) -> Difference | None:
        return self.differences[0] if self.differences else None


def replay(
    folder_or_file: Path | str, agent: str | None = None, policy: Policy | None = None
) -> Replay:
    """Replay every trace under a folder, or one file. `policy` is for a run that was given one."""
    return replay_traces(find_traces(Path(folder_or_file), agent), policy)


def replay_traces(
    traces: Traces,
    policy: Policy | None = None,
    last_slot: int | None = None,
    progress: Callable[[int], None] | None = None,
) -> Replay:
    """`progress` is told how many are done."""
    counts: Counter[str] = Counter()
    differences = []
    for done, name in enumerate(traces.files, 1):
        if difference := _Process(name, traces, policy, last_slot, counts).replay():
            differences.append(difference)
        if progress:
            progress(done)
    differences.sort(key=lambda found: (found.slot, found.seconds))
    notes = list(traces.notes)
    if traces.whole and (missing := sorted(traces.parties - set(traces.files))):
        notes.append(f"there is no trace here of {', '.join(map(repr, missing))}")
    return Replay(
        processes=tuple(traces.files),
        restarts=counts["restarts"],
        messages=counts["messages"],
        records=counts["records"],
        differences=tuple(differences),
        damage=tuple(traces.damage),
        notes=tuple(dict.fromkeys(notes)),
    )


class _Process:
    """The replay of one process, up to its first difference."""

    _header: Header
    _machine: Machine | None  # made on a piece's first event

    def __init__(
        self,
        name: str,
        traces: Traces,
        policy: Policy | None,
        last_slot: int | None,
        counts: Counter[str],
    ) -> None:
        self._name = name
        self._traces = traces
        self._policy = policy
        self._last_slot = last_slot
        self._counts = counts
        self._slot = 0  # the first that it has not finished with
        self._started = self._exited = False

    def replay(self) -> Difference | None:
        damage_before = len(self._traces.damage)
        for path in self._traces.files[self._name]:
            try:
                for item in self._traces.read(path):
                    if isinstance(item, Header):
                        self._start(path, item)
                    elif difference := self._repeat(item):
                        self._note_likely_causes(difference)
                        return difference
                    if self._last_slot is not None and self._slot > self._last_slot:
                        return None
            except DamageError as error:
                self._traces.damaged(path, error)
        if not self._exited and len(self._traces.damage) == damage_before:
            self._note(
                f"the trace of {self._name!r} ends in slot {self._slot}, before the run does: the "
                "process was stopped, or is still running"
            )
        return None

    def _start(self, path: Path, header: Header) -> None:
        if header.policy and self._policy is None and header.config.role.endswith("_end"):
            raise InputError(
                f"{path}: this run used a policy of its own ({header.policy}), which a trace "
                "does not hold. Replay it from Python, with wattmesh.api.replay(folder, "
                "policy=...). The coordinator and the grid operator replay without it (--agent)."
            )
        self._counts["restarts"] += self._started
        self._header, self._machine = header, None
        self._started, self._exited = True, False
        if header.cut_bytes:
            self._note(f"{path} was cut short by a crash, and goes on from the restart")

    def _repeat(self, entry: Entry) -> Difference | None:
        event = entry.parsed_event()
        try:
            self._machine = self._machine or make_machine(self._header.config, self._policy)
            outputs = self._machine.handle(event)
            replayed = pack([(type(output).__name__, *output) for output in outputs])
        except InputError:
            raise
        except Exception as error:  # a machine's own bug is what a replay is there to find
            return self._raised(entry, f"{type(error).__name__}: {error}")
        if entry.outputs is None:
            self._note(f"{self._name!r} was interrupted in slot {self._slot}, within an event")
            return None
        if replayed != pack(entry.outputs) and (
            difference := first_difference(self._name, self._slot, entry, unpack(replayed))
        ):
            return difference
        self._count(outputs)
        return None

    def _raised(self, entry: Entry, error: str) -> Difference | None:
        if entry.outputs is None:
            self._note(f"{self._name!r} failed in slot {self._slot}, and does so again: {error}")
            return None
        subject = f"{entry.event[0]} event"
        return Difference(
            self._name, self._slot, None, subject, "error", "none", error, entry.seconds
        )

    def _count(self, outputs: list[Output]) -> None:
        for output in outputs:
            if type(output) is Send:
                self._counts["messages"] += 1
                if output.message.kind == "hello":
                    self._slot = output.message.slot
            elif type(output) is Persist:
                self._counts["records"] += 1
                if output.record.kind == closing_kind(self._header.config):
                    self._slot = output.record.slot + 1
            elif type(output) is Exit:
                self._exited = True

    def _note_likely_causes(self, difference: Difference) -> None:
        here = versions()
        if changed := [
            f"{name} {then} (here {here.get(name, 'none')})"
            for name, then in self._header.versions.items()
            if here.get(name) != then
        ]:
            self._note(f"a likely cause: the trace was written with {', '.join(changed)}")
        elif difference.subject == "seen record" and "curve" in difference.field:
            self._note(
                "a likely cause: the run used another policy than this replay. One that was "
                "given through the API must be given again: wattmesh.api.replay(folder, policy=...)"
            )

    def _note(self, note: str) -> None:
        self._traces.notes.append(note)

"""The host that recomputes each process from its trace, and compares all that it did."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wattmesh.agents.agent import Agent
from wattmesh.hosts.logs import printable
from wattmesh.hosts.machines import make_machine
from wattmesh.model.curves import PriceCurve
from wattmesh.model.errors import InputError
from wattmesh.model.policies.base import Curves, Policy, SitePolicy
from wattmesh.protocol.events import Exit, Machine, Output, Persist, Send
from wattmesh.protocol.frames import DamageError
from wattmesh.protocol.trace_reader import Entry, Header
from wattmesh.replay.differences import Comparison, Difference
from wattmesh.replay.traces import Traces, find_traces
from wattmesh.storage import formats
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
    rounded: int = 0  # figures that differ only by rounding

    @property
    def ok(self) -> bool:
        return not (self.differences or self.damage)

    @property
    def identical(self) -> bool:
        return self.ok and not self.rounded

    @property
    def difference(self) -> Difference | None:
        return self.differences[0] if self.differences else None


def replay(
    folder_or_file: Path | str,
    agent: str | None = None,
    policy: Policy | None = None,
    exact: bool = False,
) -> Replay:
    """Replay every trace under a folder, or one file. `policy` is for a run that was given one.

    With `exact`, rounding counts as a difference too.
    """
    return replay_traces(find_traces(Path(folder_or_file), agent), policy, exact=exact)


def replay_traces(
    traces: Traces,
    policy: Policy | None = None,
    last_slot: int | None = None,
    progress: Callable[[int], None] | None = None,
    exact: bool = False,
) -> Replay:
    """`progress` is told how many are done."""
    counts: Counter[str] = Counter()
    differences = []
    for done, name in enumerate(traces.files, 1):
        if difference := _Process(name, traces, policy, last_slot, exact, counts).replay():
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
        notes=tuple(notes),
        rounded=counts["rounded"],
    )


class _TracedPolicy(SitePolicy[Any, Any, Any]):
    """Stands for another release's policy, whose curves the trace supplies."""

    def curves(self, view: Any) -> Curves:
        return Curves(PriceCurve.flat(0), PriceCurve.flat(0))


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
        exact: bool,
        counts: Counter[str],
    ) -> None:
        self._name = name
        self._traces = traces
        self._policy = policy
        self._last_slot = last_slot
        self._exact = exact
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
        release, is_site = header.versions.get("wattmesh"), header.config.role.endswith("_end")
        is_other_release = (release, header.format) != (versions()["wattmesh"], formats.TRACE)
        if is_other_release and is_site:
            self._note(
                f"the policy's curves were taken from the trace, which release {release} wrote"
            )
        elif header.policy and self._policy is None and is_site:
            raise InputError(
                f"{path}: this run used a policy of its own ({printable(header.policy)}), which a "
                "trace does not hold. Replay it from Python, with wattmesh.api.replay(folder, "
                "policy=...). The coordinator and the grid operator replay without it (--agent)."
            )
        self._counts["restarts"] += self._started
        self._header, self._machine = header, None
        is_other_highs = header.versions.get("highspy") != versions()["highspy"]
        self._comparison = Comparison(header.config, is_other_release, is_other_highs)
        self._own = Policy(_TracedPolicy, _TracedPolicy) if is_other_release else self._policy
        self._started, self._exited = True, False
        if header.cut_bytes:
            self._note(f"{path} was cut short by a crash, and goes on from the restart")

    def _repeat(self, entry: Entry) -> Difference | None:
        event, comparison = entry.parsed_event(), self._comparison
        comparison.entry, comparison.found = entry, []
        try:
            if self._machine is None:
                self._machine = make_machine(self._header.config, self._own)
                if isinstance(self._machine, Agent):
                    self._machine.replay_hook = comparison
            outputs = self._machine.handle(event)
        except InputError:
            raise
        except Exception as error:  # a machine's own bug is what a replay is there to find
            return self._raised(entry, f"{type(error).__name__}: {error}")
        if entry.outputs is None:
            self._note(f"{self._name!r} was interrupted in slot {self._slot}, within an event")
            return None
        comparison.outputs(self._slot, outputs)
        for difference in comparison.found:
            self._note_likely_cause(difference)
            if self._exact or not difference.is_rounding:
                return difference
            self._counts["rounded"] += 1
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

    def _note_likely_cause(self, difference: Difference) -> None:
        here = versions()
        if difference.is_rounding:
            changed = ", ".join(
                f"{name} {then} (here {here.get(name, 'none')})"
                for name, then in self._header.versions.items()
                if here.get(name) != then and name != "wattmesh"
            )
            cause = changed or "the same libraries, so probably on another kind of processor"
            self._note(f"last digits differ where the trace was written with {cause}")
        elif self._header.policy and "curve" in difference.field:
            self._note(f"a likely cause: the policy given is not the run's ({self._header.policy})")

    def _note(self, note: str) -> None:
        if note not in self._traces.notes:
            self._traces.notes.append(note)

"""The two files through which the connector and its keeper talk. Each has one writer."""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from wattmesh.live.connectors.slurm.admission import Allowance, Choice, Span, choose
from wattmesh.live.connectors.slurm.commands import Commands
from wattmesh.live.connectors.slurm.queue import Job, Rates

ORDER_FILE, STATE_FILE = "order.json", "state.json"


@dataclass(frozen=True)
class Setup:
    """The connector's settings, with lengths in real seconds."""

    commands: Commands
    partitions: Sequence[str]
    rates: Rates
    suspend: str  # "never", "limits" or "always"
    max_wait_seconds: float
    step_seconds: float
    has_timer: bool


@dataclass(frozen=True)
class Order:
    setup: Setup
    run_mw: float
    lapses_at: float
    caps: Sequence[Span] = ()  # that hold without any help, and outlast the order
    aided_caps: Sequence[Span] = ()  # the same, with what the battery, sun and ties now add

    def write(self, folder: Path) -> None:
        _write(folder / ORDER_FILE, asdict(self))

    @classmethod
    def read(cls, folder: Path) -> Self:
        given = json.loads((folder / ORDER_FILE).read_bytes())
        setup = given["setup"]
        setup |= {"commands": Commands(**setup["commands"]), "rates": Rates(**setup["rates"])}
        spans = {key: [Span(*span) for span in given[key]] for key in ("caps", "aided_caps")}
        return cls(**given | spans | {"setup": Setup(**setup)})

    def allowance(self, now: float, credit: float = 0.0) -> Allowance:
        holds, suspend = now < self.lapses_at, self.setup.suspend
        run_mw, caps = (self.run_mw, self.aided_caps) if holds else (math.inf, self.caps)
        suspends = suspend == "always", suspend != "never"
        return Allowance(now, run_mw, caps, credit, *suspends, 2 * self.setup.step_seconds)

    def ends_at(self, now: float) -> float:
        """When all that is now done in Slurm must be undone, if no other order comes."""
        end = max(now, self.lapses_at)
        for cap in self.caps:
            end = cap.end if cap.start <= end < cap.end else end
        return end


@dataclass
class State:
    """What the keeper has done to Slurm, so that it or the next can undo just that."""

    closed: list[str] = field(default_factory=list)  # partitions
    paused: list[str] = field(default_factory=list)  # jobs
    deferrals: list[float] = field(default_factory=list)  # begin times
    ready_since: dict[str, float] = field(default_factory=dict)  # by job or array
    stuck_until: dict[str, float] = field(default_factory=dict)  # by `stuck_keys`
    credit: float = 0.0
    timer: dict[str, Any] | None = None
    faults: list[str] = field(default_factory=list)

    def write(self, folder: Path) -> None:
        with suppress(OSError):  # the keeper goes on from memory
            _write(folder / STATE_FILE, asdict(self))

    @classmethod
    def read(cls, folder: Path | None) -> Self:
        with suppress(OSError, ValueError, TypeError):
            if folder:
                return cls(**json.loads((folder / STATE_FILE).read_bytes()))
        return cls()

    def since(self, job: Job) -> float:
        """A deferral overwrites Slurm's own record of when a job was ready."""
        own_begin = 0.0 if job.begins in self.deferrals else job.begins
        return self.ready_since.get(job.family) or max(job.submitted, own_begin)

    def choice(self, order: Order, jobs: Sequence[Job], now: float) -> Choice:
        due = now - order.setup.max_wait_seconds
        overdue = {job.id for job in jobs if self.since(job) + job.used_seconds <= due}
        stuck = {
            job.id: key == job.shape
            for job in jobs
            for key in stuck_keys(job)
            if job.is_pending and self.stuck_until.get(key, 0.0) > now
        }
        return choose(jobs, order.allowance(now, self.credit), set(self.paused), overdue, stuck)


def stuck_keys(job: Job) -> tuple[str, str]:
    """A job that finds no nodes stands for all of its shape; one that meets another obstacle, such
    as a quota, for its user's."""
    return job.shape, f"{job.user} {job.shape}"


def _write(path: Path, document: dict[str, Any]) -> None:
    draft = path.with_suffix(".draft")
    draft.write_text(json.dumps(document), encoding="utf-8")
    draft.replace(path)

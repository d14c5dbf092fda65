"""Reads the work in some of Slurm's partitions, and tells the keeper how much of it may run."""

import fcntl
import re
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Self

from pydantic import BeforeValidator, model_validator

from wattmesh.inputs.fields import Efficiency, Table, described, number, one_of
from wattmesh.inputs.live_schema import FilePath, Flag, Minutes, Seconds
from wattmesh.live.connectors.base import Cap, Connector, ConnectorError, Instruction, Site, Value
from wattmesh.live.connectors.slurm.admission import Span
from wattmesh.live.connectors.slurm.commands import Commands, SlurmError
from wattmesh.live.connectors.slurm.orders import Order, Setup, State
from wattmesh.live.connectors.slurm.queue import Job, Rates, full_mw, list_jobs, list_partitions
from wattmesh.live.feeds.poller import usual_poll_seconds
from wattmesh.protocol.configs import BackEndConfig

_KEEPER = "wattmesh.live.connectors.slurm.keeper"
_USUAL_WAIT_MINUTES = 1_440.0
_JOBS_NAMED = 5


def _partitions(given: object) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not names:
        raise ValueError(f'must be a list like ["batch", "gpu"], not {described(given)}.')
    for name in names:
        if not (isinstance(name, str) and name.isprintable() and re.fullmatch(r"[^\s,|]+", name)):
            raise ValueError(
                f'{described(name)} is not the name of one partition. Write ["batch", "gpu"].'
            )
    return tuple(dict.fromkeys(names))


def _suspend(given: object) -> object:
    return {True: "always", False: "never"}[given] if isinstance(given, bool) else given


Watts = Annotated[float, number(0, 1e7)]


class SlurmSettings(Table):
    partitions: Annotated[tuple[str, ...], BeforeValidator(_partitions)]
    watts_per_cpu: Watts = 0.0
    watts_per_gpu: Watts = 0.0
    job_minutes: Minutes = 60.0
    share_of_limit: Efficiency = 1.0
    max_wait_minutes: Minutes | None = None
    suspend: Annotated[str, one_of("never", "limits", "always"), BeforeValidator(_suspend)] = (
        "never"
    )
    timer: Flag = True
    conf: FilePath | None = None
    timeout_seconds: Seconds = 10.0

    @model_validator(mode="after")
    def _draws_power(self) -> Self:
        if not (self.watts_per_cpu or self.watts_per_gpu):
            raise ValueError("no job would draw power. Give watts_per_cpu or watts_per_gpu.")
        return self


class Slurm(Connector[SlurmSettings]):
    Settings = SlurmSettings
    roles = ("back_end",)
    reads = {
        "measured_queue_mwh": "MWh",
        "pending_mwh": "MWh",
        "running_mwh": "MWh",
        "pending_mw": "MW",
        "run_mw": "MW",
        "capacity_mw": "MW",
    }
    follows = ("run_mw",)
    regulates = True
    # The keeper must outlive the agent's unit.
    service = ("User=slurm", "KillMode=process")
    deployment_note = (
        "Its agent must run as Slurm's own user, on a machine with Slurm's commands and munge. "
        "The container image has neither."
    )

    def __init__(self, settings: SlurmSettings, site: Site) -> None:
        super().__init__(settings, site)
        assert isinstance(site.config, BackEndConfig)
        self._back_end = site.config.setting.site
        if not (self._back_end.capacity_mw and self._back_end.queue_mwh):
            raise ValueError("no job would ever start. Give the site capacity_mw and queue_mwh.")
        self._folder = site.state_file and site.state_file.with_suffix("")
        self._jobs: Sequence[Job] = ()
        self._state = State()
        self._given: Order | None = None

    def read(self) -> Mapping[str, Value]:
        setup, before = self._setup(), State.read(self._folder)
        try:
            partitions = list_partitions(setup.commands, setup.partitions)
            jobs = list_jobs(setup.commands, partitions, setup.rates, time.time(), before.deferrals)
            # The keeper may have deferred jobs meanwhile, which would seem to be blocked.
            if not {*(state := State.read(self._folder)).deferrals} <= {*before.deferrals}:
                deferrals = state.deferrals + before.deferrals
                jobs = list_jobs(setup.commands, partitions, setup.rates, time.time(), deferrals)
        except SlurmError as error:
            raise ConnectorError(str(error)) from None
        self._jobs, self._state = jobs, state
        self.alerts = tuple(state.faults) if self._given else ()
        running = [job for job in jobs if job.state == "running"]
        pending = [job for job in jobs if job.state == "ready" or job.id in state.paused]
        pending = [job for job in pending if job.state != "running"]
        pending_mwh, running_mwh = (
            sum(job.mw * job.work_seconds for job in some) * self.site.speed / 3_600
            for some in (pending, running)
        )
        return {
            # A longer backlog is a full queue, and no faulty reading.
            "measured_queue_mwh": min(pending_mwh + running_mwh, self._back_end.queue_mwh),
            "pending_mwh": pending_mwh,
            "running_mwh": running_mwh,
            "pending_mw": sum(job.mw for job in pending),
            "run_mw": sum(job.mw for job in running),
            "capacity_mw": full_mw(partitions, setup.rates),
        }

    def describe(self, instruction: Instruction) -> Sequence[str]:
        order = self._order(instruction)
        choice = self._state.choice(order, self._jobs, time.time())
        lines = [f"cap {', '.join(self.settings.partitions)} at {order.run_mw:.4g} MW"]
        for verb in ("suspend", "resume", "start"):
            if ids := [job.id for job in getattr(choice, verb)]:
                more = f" and {len(ids) - _JOBS_NAMED:,} more" if ids[_JOBS_NAMED:] else ""
                lines.append(f"{verb} jobs {', '.join(ids[:_JOBS_NAMED])}{more}")
        return lines

    def apply(self, instruction: Instruction) -> None:
        self._give(self._order(instruction))

    def fail_safe(self, last: Instruction) -> None:
        self._give(replace(self._order(last), lapses_at=0.0))

    def _setup(self) -> Setup:
        settings, site, deadline = self.settings, self.site, self._back_end.deadline
        minute = 60 / site.speed
        wait_seconds = (settings.max_wait_minutes or _USUAL_WAIT_MINUTES) * minute
        if deadline and not settings.max_wait_minutes:
            wait_seconds = max(1, deadline.slots) * site.slot_seconds
        conf = settings.conf and str((site.folder / site.filled(settings.conf)).absolute())
        watts = settings.watts_per_cpu, settings.watts_per_gpu
        step_seconds = usual_poll_seconds(site.slot_seconds / 2)
        return Setup(
            Commands(conf, settings.timeout_seconds),
            list(settings.partitions),
            Rates(*watts, settings.job_minutes * minute, settings.share_of_limit),
            settings.suspend,
            wait_seconds - 2 * step_seconds,
            step_seconds,
            settings.timer,
        )

    def _order(self, instruction: Instruction) -> Order:
        run_mw, caps = instruction.point["run_mw"], _spans(instruction.caps)
        return Order(self._setup(), run_mw, instruction.lapses_at, caps, self._aided(instruction))

    def _aided(self, instruction: Instruction) -> list[Span]:
        """The plan may run more than a present cap, on the battery, the sun or the ties. Only the
        battery is counted on beyond the slot: while it is seen to deliver, and its charge lasts."""
        caps = _spans(instruction.limits)
        if not caps or (first := caps[0]).start > instruction.starts_at:
            return caps
        site, planned_mw = self._back_end, instruction.point["discharge_mw"]
        measured = self.site.measured()
        seen_mw = min(planned_mw, measured.get("discharge_mw", planned_mw)) / site.pue
        now_mw = instruction.point["run_mw"] - planned_mw / site.pue + seen_mw
        slot_end = min(instruction.lapses_at, instruction.ends_at + self.site.slot_seconds)
        steps = [(slot_end if self.settings.suspend != "never" else instruction.ends_at, now_mw)]
        if site.battery and site.battery.discharge_mw and "discharge_mw" in measured:
            seconds = 3_600 * instruction.spare_mwh / site.battery.discharge_mw / self.site.speed
            steps.append((instruction.ends_at + seconds, min(now_mw, first.mw + seen_mw)))
        spans, start = [], first.start
        for end, mw in steps:
            if (end := min(end, first.end)) > start and mw > first.mw:
                spans.append(Span(start, end, mw))
                start = end
        rest = [first._replace(start=start)] if start < first.end else []
        return spans + rest + caps[1:]

    def _give(self, order: Order) -> None:
        assert self._folder is not None
        self._folder.mkdir(exist_ok=True)
        if order != self._given:
            order.write(self._folder)
            self._given = order
        _start_keeper(self._folder)


def _spans(caps: Sequence[Cap]) -> list[Span]:
    return [Span(cap.start, cap.end, cap.run_mw) for cap in caps if cap.run_mw is not None]


def _start_keeper(folder: Path) -> None:
    """Unless one runs. It inherits the lock, and so holds it for just as long as it lives."""
    with (folder / "keeper.lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return
        with (folder / "keeper.pid").open("w") as pid, (folder / "keeper.log").open("a") as log:
            status = subprocess.call(
                [sys.executable, "-P", "-m", _KEEPER, str(folder)],
                stdin=subprocess.DEVNULL,
                stdout=pid,
                stderr=log,
                pass_fds=[lock.fileno()],
                start_new_session=True,
            )
    if status:
        raise ConnectorError(f"the keeper did not start. See {folder / 'keeper.log'}")

"""Which jobs start, pause and go on, so that power follows the plan and keeps under every cap.

The plan is a mean, so a job may go beyond it once it has been saved up for. A cap is never crossed.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from wattmesh.live.connectors.slurm.queue import Job

_ROUNDING_MW = 1e-9
_NEARLY = 0.02  # of a job's power, by which a plan may fall short of it


class Span(NamedTuple):
    """A cap on the jobs' power."""

    start: float
    end: float
    mw: float


@dataclass(frozen=True)
class Allowance:
    now: float
    run_mw: float  # the plan
    caps: Sequence[Span] = ()
    credit: float = 0.0  # MW times seconds of the plan that were left unused for want of room
    suspends_for_price: bool = False
    suspends_for_caps: bool = False
    lead_seconds: float = 0.0  # by which jobs end, or are suspended, before a cap


@dataclass
class Choice:
    start: list[Job] = field(default_factory=list)
    resume: list[Job] = field(default_factory=list)
    suspend: list[Job] = field(default_factory=list)
    on_credit: Job | None = None
    saving_mw: float = 0.0  # the rate at which credit grows, for the first job that must wait
    too_large: list[Job] = field(default_factory=list)  # for a cap that has no end


def choose(
    jobs: Sequence[Job],
    allowance: Allowance,
    paused: Collection[str] = (),
    overdue: Collection[str] = (),
    stuck: Mapping[str, bool] = {},
) -> Choice:
    """By id: the jobs that wattmesh has `paused`, those that may wait no longer for a price, and
    those that Slurm has just refused to start, with whether that was for want of free nodes."""
    choice, load = Choice(), _Load(allowance)
    running = [job for job in jobs if job.state == "running"]
    for job in running:
        load.add(job)
    for job in sorted(running, key=lambda job: (job.id in overdue, job.priority, job.used_seconds)):
        is_spare = load.mw - job.mw >= allowance.run_mw - _ROUNDING_MW and job.id not in overdue
        for_price = allowance.suspends_for_price and is_spare
        if job.mw and (for_price or (allowance.suspends_for_caps and load.is_over)):
            choice.suspend.append(job)
            load.add(job, -1)

    line = [j for j in jobs if j.state == "ready" or (j.state == "suspended" and j.id in paused)]
    line.sort(key=lambda j: (j.id not in overdue, j.state == "ready", -j.priority, j.submitted))
    has_kept_a_place = False
    for job in line:
        if job.id in stuck and (has_kept_a_place or not stuck[job.id]):
            continue
        if cap := load.cap_against(job):
            if job.mw > cap.mw + _ROUNDING_MW and cap.end == math.inf:
                choice.too_large.append(job)
            elif cap.start <= allowance.now and job.mw <= cap.mw + _ROUNDING_MW:
                break  # or smaller jobs would take its room for ever
            continue
        excess_mw = load.mw + job.mw - allowance.run_mw
        if job.mw and excess_mw > _NEARLY * job.mw and job.id not in overdue:
            spare_mw = job.mw - excess_mw
            if choice.on_credit or spare_mw <= 0 or allowance.credit < excess_mw * job.work_seconds:
                choice.saving_mw = max(0.0, spare_mw)
                break
            choice.on_credit = job
        load.add(job)
        if job.id in stuck:
            has_kept_a_place = True
        else:
            (choice.start if job.state == "ready" else choice.resume).append(job)
    return choice


class _Load:
    """The power of some jobs: now, and as each cap begins."""

    def __init__(self, allowance: Allowance) -> None:
        self.mw = 0.0
        now = allowance.now
        self._soon = now + allowance.lead_seconds
        # A job that can be suspended need not end before a cap.
        horizon = self._soon if allowance.suspends_for_caps else math.inf
        self._under = {cap: 0.0 for cap in allowance.caps if cap.end > now and cap.start <= horizon}

    @property
    def is_over(self) -> bool:
        return any(mw > cap.mw + _ROUNDING_MW for cap, mw in self._under.items())

    def add(self, job: Job, sign: int = 1) -> None:
        self.mw += sign * job.mw
        for cap in self._met_by(job):
            self._under[cap] += sign * job.mw

    def cap_against(self, job: Job) -> Span | None:
        """The tightest that the job would cross."""
        met = self._met_by(job) if job.mw else ()
        crossed = (cap for cap in met if self._under[cap] + job.mw > cap.mw + _ROUNDING_MW)
        return min(crossed, key=lambda cap: (cap.mw, cap.start), default=None)

    def _met_by(self, job: Job) -> list[Span]:
        return [cap for cap in self._under if cap.start < self._soon + job.most_seconds]

"""The keeper: a small process of its own, and the only one that changes anything in Slurm.

It carries out the connector's latest order. It outlives the site's agent, so when that is killed or
frozen it lifts what was done for price, keeps the caps until they end, and then exits.

Slurm has no cap on a partition's power. So a capped partition is *closed* (State=DOWN), in which
jobs can be submitted and go on running, but none starts. To start some, the keeper gives the others
a later begin time and opens the partition for one pass of the scheduler.
"""

import math
import os
import signal
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from wattmesh.live.connectors.slurm import timer
from wattmesh.live.connectors.slurm.admission import Choice
from wattmesh.live.connectors.slurm.commands import SlurmError
from wattmesh.live.connectors.slurm.orders import Order, State, stuck_keys
from wattmesh.live.connectors.slurm.queue import Job, Partition, full_mw, list_jobs, list_partitions

_GLANCE_SECONDS = 0.1
_NEARLY_FULL = 0.98
_DEFERRAL_STEPS = 20
_SECONDS_A_DEFERRAL = 0.02  # on a busy controller
_GIVE_UP_STEPS = 240  # with Slurm away and the order over. The timer is then left to it
_RETRY_STEPS = 20  # for a timer, since each try leaves a job's record
_NOT_YET_TRIED = ("None", "PartitionDown", "BeginTime", "Priority")


class Keeper:
    def __init__(self, folder: Path) -> None:
        self.folder, self.state, self.order = folder, State.read(folder), Order.read(folder)
        self.is_ending = False
        self._partitions: dict[str, Partition] = {}
        self._saving = 0.0, 0.0  # since when, and at what rate, credit grows
        self._timer_fault = 0.0, ""  # until when it is not tried again, and why

    def run(self) -> None:
        failures = 0
        while not self.is_ending and failures < _GIVE_UP_STEPS:
            began = time.time()
            is_over = began >= max([self.order.lapses_at, *(cap.end for cap in self.order.caps)])
            is_undone = self.step() and not (self.state.closed or self.state.paused)
            if is_over and (is_undone or not self.folder.exists()):
                return
            failures = failures + 1 if is_over else 0
            self._wait(began)
        # Nobody will be left to ration, so a cap in force leaves the partitions to the timer.
        self.order = replace(self.order, lapses_at=(now := time.time()))
        end = self.order.ends_at(now)
        self.order = replace(self.order, caps=[cap for cap in self.order.caps if cap.start < end])
        self.step()

    def step(self) -> bool:
        """Whether Slurm took it. Whatever is amiss is left in the state, for the status."""
        try:
            faults, has_worked = self._steer(), True
        except (SlurmError, OSError) as error:
            faults, has_worked = [str(error)], False
        self.state.faults = faults
        self.state.write(self.folder)
        return has_worked

    def take_order(self) -> bool:
        """Whether there is a new one. To remove its file is to lift every cap."""
        before = self.order
        try:
            self.order = Order.read(self.folder)
        except FileNotFoundError:
            self.order = replace(before, lapses_at=0.0, caps=[])
        return self.order != before

    def _wait(self, began: float) -> None:
        due = began + self.order.setup.step_seconds
        due = min(due, self.order.lapses_at) if self.order.lapses_at > began else due
        while time.time() < due and not self.is_ending and not self.take_order():
            time.sleep(_GLANCE_SECONDS)
        self.take_order()

    def _steer(self) -> list[str]:
        state, setup = self.state, self.order.setup
        for name in [name for name in state.closed if name not in setup.partitions]:
            self._set([name], "UP")  # the scenario no longer has it
            state.closed.remove(name)
        self._partitions = list_partitions(setup.commands, setup.partitions)
        # One that an administrator has taken out of service stays so.
        own = [n for n, p in self._partitions.items() if self._is_own(n, p)]
        faults = [
            f"partition {name} is {partition.state.upper()}, which this run did not ask for, so it "
            "is left alone"
            for name, partition in self._partitions.items()
            if name not in own
        ]
        jobs, now = self._jobs(), time.time()
        self._remember(jobs, now)
        choice = state.choice(self.order, jobs, now)
        self._saving = now, choice.saving_mw
        if choice.too_large:
            faults.append(f"job {choice.too_large[0].id} needs more than the import limit leaves")
        was_closed, is_free = bool(state.closed), self._is_free(jobs, now)
        state.closed = own if was_closed or not is_free else []
        state.paused += [job.id for job in choice.suspend]
        state.write(self.folder)
        if not is_free:
            faults += self._set_timer(now)
            self._set([name for name in own if self._partitions[name].state == "up"], "DOWN")
        for verb, some in (("suspend", choice.suspend), ("resume", choice.resume)):
            if complaint := setup.commands.for_jobs((job.id for job in some), verb, "{}"):
                faults.append(f"scontrol {verb} failed: {complaint}")
        state.credit *= choice.on_credit not in choice.resume
        if is_free:
            self._open(jobs)
            faults += self._set_timer(now)
        elif choice.start and own:
            self._start(choice, jobs)
        return faults

    def _is_own(self, name: str, partition: Partition) -> bool:
        return partition.state == "up" or (partition.state == "down" and name in self.state.closed)

    def _jobs(self) -> list[Job]:
        setup, deferrals = self.order.setup, set(self.state.deferrals)
        return list_jobs(setup.commands, self._partitions, setup.rates, time.time(), deferrals)

    def _remember(self, jobs: Sequence[Job], now: float) -> None:
        state = self.state
        state.ready_since = {job.family: state.since(job) for job in jobs if job.state != "blocked"}
        state.paused = list({j.id for j in jobs if j.state == "suspended"} & {*state.paused})
        state.deferrals = list({job.begins for job in jobs} & {*state.deferrals})
        state.stuck_until = {key: until for key, until in state.stuck_until.items() if until > now}
        since, saving_mw = self._saving
        state.credit += saving_mw * min(now - since, 2 * self.order.setup.step_seconds)
        state.credit *= any(job.state in ("ready", "suspended") for job in jobs)

    def _is_free(self, jobs: Sequence[Job], now: float) -> bool:
        """Whether Slurm may be left to itself, since not even full partitions would be too much."""
        rates, allowance = self.order.setup.rates, self.order.allowance(now)
        most_mw, seconds = full_mw(self._partitions, rates), allowance.lead_seconds
        if not allowance.suspends_for_caps:
            seconds += max([rates.job_seconds, *(j.most_seconds for j in jobs if j.is_pending)])
        near = (cap for cap in allowance.caps if cap.end > now and cap.start < now + seconds)
        return allowance.run_mw >= _NEARLY_FULL * most_mw and all(c.mw >= most_mw for c in near)

    def _open(self, jobs: Sequence[Job]) -> None:
        state, run = self.state, self.order.setup.commands
        self._set(state.closed, "UP")
        state.closed = []
        deferred = (j.record for j in jobs if j.is_pending and self._is_deferred(j))
        run.for_jobs(dict.fromkeys(deferred), "update", "JobId={}", "StartTime=now")
        if state.paused:
            run.for_jobs(state.paused, "resume", "{}")
            self._remember(self._jobs(), time.time())

    def _start(self, choice: Choice, jobs: Sequence[Job]) -> None:
        state, run = self.state, self.order.setup.commands
        chosen = {job.id for job in choice.start}
        self._defer(jobs, chosen)
        # Naming a task gives it a record of its own.
        early = (job.id for job in choice.start if job.id != job.record or self._is_deferred(job))
        run.for_jobs(early, "update", "JobId={}", "StartTime=now")
        jobs = self._jobs()
        self._defer(jobs, chosen, again=True)
        before = left = {job.id: job for job in jobs if job.id in chosen and job.is_pending}
        give_up_at = time.monotonic() + run.timeout_seconds
        try:
            self._set(state.closed, "UP")
            while left and not _has_tried(before, left) and time.monotonic() < give_up_at:
                time.sleep(_GLANCE_SECONDS)
                jobs = self._jobs()
                self._defer(jobs, chosen)  # those submitted meanwhile
                left = {job.id: job for job in jobs if job.id in chosen and job.is_pending}
        finally:
            self._set(state.closed, "DOWN")
        if choice.on_credit and choice.on_credit.id in chosen - left.keys():
            state.credit = 0.0
        for job in left.values():
            if job.reason not in _NOT_YET_TRIED or not _has_tried(before, left):
                key = stuck_keys(job)[job.reason != "Resources"]
                state.stuck_until[key] = time.time() + 2 * self.order.setup.step_seconds

    def _is_deferred(self, job: Job) -> bool:
        return job.begins in self.state.deferrals and job.begins > time.time()

    def _defer(self, jobs: Sequence[Job], chosen: set[str], again: bool = False) -> None:
        """Every other job that could start while the partitions are open."""
        setup, now = self.order.setup, time.time()
        safe_at = now + setup.commands.timeout_seconds + 2
        others = [j for j in jobs if j.is_pending and j.priority and j.id not in chosen]
        records = dict.fromkeys(job.record for job in others if job.begins < safe_at)
        if not records:
            return
        # For longer than is needed now, so that a long queue is not gone through at every step.
        until = min(self.order.ends_at(now), now + _DEFERRAL_STEPS * setup.step_seconds)
        least = safe_at + setup.commands.timeout_seconds + _SECONDS_A_DEFERRAL * len(records)
        self.state.deferrals.append(until := math.ceil(max(until, least)))
        self.state.write(self.folder)
        stamp = f"{datetime.fromtimestamp(until, UTC):%Y-%m-%dT%H:%M:%S}"
        complaint = setup.commands.for_jobs(records, "update", "JobId={}", f"StartTime={stamp}")
        if complaint and again:  # the first time, a job may just have been cancelled
            raise SlurmError(f"scontrol cannot defer a job: {complaint}")

    def _set(self, partitions: Iterable[str], state: str) -> None:
        for name in partitions:
            self.order.setup.commands(
                "scontrol", "update", f"PartitionName={name}", f"State={state}"
            )

    def _set_timer(self, now: float) -> list[str]:
        state, setup, old = self.state, self.order.setup, self.state.timer
        due, new = self.order.ends_at(now), None
        if setup.has_timer and (state.closed or state.paused) and due < now + timer.LONGEST_SECONDS:
            if now < self._timer_fault[0]:
                return [self._timer_fault[1]]
            try:
                undo = timer.program(setup.commands, sorted(state.closed), sorted(state.paused))
                if timer.is_right(old, undo, due, now):
                    return []
                new = timer.start(setup.commands, setup.partitions[0], undo, due, now)
            except SlurmError as error:
                fault = f"no timer in Slurm guards against the loss of this machine: {error}"
                self._timer_fault = now + _RETRY_STEPS * setup.step_seconds, fault
                return [fault]
        if old:
            timer.stop(setup.commands, old)
        state.timer = new
        state.write(self.folder)
        return []


def _has_tried(before: dict[str, Job], left: dict[str, Job]) -> bool:
    """Whether the scheduler has made a pass: it started a job, or gave a new reason why not."""
    return len(left) < len(before) or any(
        job.reason not in (*_NOT_YET_TRIED, before.get(name, job).reason)
        for name, job in left.items()
    )


def main(folder: Path) -> None:
    keeper = Keeper(folder)
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: setattr(keeper, "is_ending", True))
    # So that it is not the agent's child, and does not end with the agent's family.
    if process := os.fork():
        print(process)
    else:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        keeper.run()


if __name__ == "__main__":
    main(Path(sys.argv[1]))

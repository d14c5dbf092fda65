"""Against a real slurmctld and slurmd. A CPU stands for a MW, and a GPU for three."""

import math
import time
from dataclasses import replace

import pytest

from tests.connectors.plant import Rig, instruction, jobs_in, real_slurm, state_of
from tests.processes import wait_for
from wattmesh.live.connectors.base import Cap, ConnectorError
from wattmesh.live.connectors.slurm import timer

FOR_EVER = 9_999


@pytest.fixture
def slurm():
    with real_slurm() as slurm:
        yield slurm


def test_the_work_that_could_run_is_read_and_nothing_is_written(slurm, tmp_path, monkeypatch):
    monkeypatch.setenv("SQUEUE_USERS", "nobody")
    running = slurm.submit(FOR_EVER, "-c2", "--time=10-0")
    slurm.submit(FOR_EVER, "--partition=urgent")
    wait_for(lambda: jobs_in(slurm, "R") and jobs_in(slurm, "R", "urgent"))
    slurm("scontrol", "update", "PartitionName=batch", "State=DOWN")
    for blocked in ("--hold", f"--dependency=afterok:{running}", "--begin=now+9999"):
        slurm.submit(1, blocked)
    first = slurm.submit(1, "--time=30", "--gres=gpu:2", "--job-name=a|b")  # 7 MW for half an hour
    slurm.submit(1, "--array=1-50%3")  # 3 MW for the hour that a job without a limit is given
    slurm.submit(1, "--time=15", "--exclusive")  # 16 MW
    log = (slurm.folder / "slurmctld.log").read_text().count("update")
    connector = Rig(slurm, tmp_path).connector
    found = connector.read()
    assert (found["run_mw"], found["pending_mw"], found["capacity_mw"]) == (2, 26, 22)
    assert found["pending_mwh"] == pytest.approx(3.5 + 3 + 4)
    assert found["running_mwh"] == pytest.approx(480, abs=1) and found["measured_queue_mwh"] == 50
    assert connector.describe(instruction(run_mw=9)) == ["cap batch at 9 MW", f"start jobs {first}"]
    assert (slurm.folder / "slurmctld.log").read_text().count("update") == log
    with pytest.raises(ConnectorError, match=r"no partition 'bach'.*It has: batch, urgent"):
        Rig(slurm, tmp_path, partitions="bach").connector.read()


def test_jobs_start_as_planned_and_other_partitions_go_on(slurm, tmp_path):
    rig = Rig(slurm, tmp_path)
    rig.give(run_mw=0)
    first, array, last = (slurm.submit(FOR_EVER, o) for o in ("-c2", "--array=1-5", "-c1"))
    held = slurm.submit(FOR_EVER, "--hold")
    other = slurm.submit(FOR_EVER, "--partition=urgent")
    wait_for(lambda: jobs_in(slurm, "R", "urgent") == {other})
    assert not jobs_in(slurm, "R")
    rig.give(run_mw=4)
    assert jobs_in(slurm, "R") == {first, f"{array}_1", f"{array}_2"}
    assert state_of(slurm) == "down" and state_of(slurm, "urgent") == "up"
    found = rig.connector.read()
    assert (found["run_mw"], found["pending_mw"], rig.connector.alerts) == (4, 4, ())
    rig.give(run_mw=1)  # which stops nothing
    assert len(jobs_in(slurm, "R")) == 3
    rig.give(run_mw=22)
    wait_for(lambda: jobs_in(slurm, "PD") == {held})
    assert last in jobs_in(slurm, "R") and state_of(slurm) == "up"
    assert {record.name for record in slurm.records()} == {timer.JOB_NAME}


def test_a_job_that_slurm_cannot_start_does_not_hold_up_the_rest(slurm, tmp_path):
    slurm.submit(FOR_EVER, "--partition=urgent", "--gres=gpu:2")
    wait_for(lambda: jobs_in(slurm, "R", "urgent"))
    rig = Rig(slurm, tmp_path, timer=False)
    rig.give(run_mw=0)
    slurm.submit(FOR_EVER, "--array=1-3", "--gres=gpu:1")
    small = slurm.submit(FOR_EVER)
    rig.give(run_mw=8)
    rig.give(run_mw=8)
    assert jobs_in(slurm, "R") == {small} and not slurm.records()


def test_a_cap_outlasts_the_order_and_then_ends(slurm, tmp_path):
    rig = Rig(slurm, tmp_path, suspend="limits")
    jobs = {slurm.submit(FOR_EVER) for _ in range(4)}
    wait_for(lambda: jobs_in(slurm, "R") == jobs)
    slurm("scontrol", "suspend", by_hand := jobs.pop())
    rig.give(run_mw=0)
    assert jobs_in(slurm, "R") == jobs
    call = Cap(0, time.time() + 9_000, "import limit", 1.0, 1.0)
    rig.give(call, seconds=0)
    assert len(jobs_in(slurm, "R")) == 1 and state_of(slurm) == "down"
    assert rig.keeper.state.timer["due"] == pytest.approx(call.end, abs=2)
    rig.give(replace(call, end=math.inf), seconds=0)
    assert rig.keeper.state.timer is None
    rig.give(replace(call, end=time.time()), seconds=0)
    assert (jobs_in(slurm, "R"), jobs_in(slurm, "S"), state_of(slurm)) == (jobs, {by_hand}, "up")


def test_a_partition_that_an_administrator_closed_stays_closed(slurm, tmp_path):
    slurm("scontrol", "update", "PartitionName=batch", "State=DOWN")
    slurm.submit(FOR_EVER)
    rig = Rig(slurm, tmp_path, partitions=["batch", "urgent"])
    for run_mw, urgent in ((0, "down"), (99, "up")):
        rig.give(run_mw=run_mw)
        assert (state_of(slurm), state_of(slurm, "urgent")) == ("down", urgent)
    rig.connector.read()
    assert "batch is DOWN, which this run did not ask for" in rig.connector.alerts[0]

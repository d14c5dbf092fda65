"""A real run, whose processes are killed or frozen while they hold back Slurm and a battery."""

import json
import os
import signal
import time
from contextlib import ExitStack, closing, suppress
from unittest.mock import patch

import psutil

from tests.connectors.plant import Rig, jobs_in, real_slurm, stand_in, state_of
from tests.processes import Starter, wait_for
from wattmesh.live.connectors.slurm import timer

SLOT_SECONDS = 2
SITES = ("killed", "frozen", "called")
ODD = "-a;b$(id)'\"é"  # a partition's name, which must stay text
SCENARIO = """
time = { start = 2030-01-01T00:00:00Z, slot_minutes = 5, slots = 1 }
control = { policy = "lyapunov", price_range = [0, 1000] }
"""
# At the top of its price range, a site runs nothing. This policy still moves its battery.
SITE = """
[[back_end]]
name = "{name}"
capacity_mw = 16
queue_mwh = 100
buy_price = 1000
sell_price = 1000
{limit}
measured_queue_mwh = {{ connector = "slurm" }}
measured_battery_mwh = {{ connector = "sunspec" }}
[back_end.battery]
min_mwh = 0
max_mwh = 10
initial_mwh = 9
charge_mw = 6
discharge_mw = 6
charge_efficiency = 1
discharge_efficiency = 1
wear_cost = 0
[[back_end.connector]]
kind = "sunspec"
host = "127.0.0.1"
port = {port}
poll_seconds = 1
[[back_end.connector]]
kind = "slurm"
partitions = ["{name}"]
conf = "{conf}"
watts_per_cpu = 1e6
suspend = true
timer = false
poll_seconds = 1
"""


def test_what_was_done_for_price_lapses_and_a_limits_cap_stays(tmp_path):
    with ExitStack() as stack:
        batteries = {name: stack.enter_context(stand_in(speed=0, level_mwh=9)) for name in SITES}
        slurm, text, jobs = stack.enter_context(real_slurm()), SCENARIO, {}
        abandoned = lose_a_keeper(slurm, tmp_path / "lost")  # now, as Slurm's timers are slow
        for name, battery in batteries.items():
            slurm("scontrol", "create", f"PartitionName={name}", "Nodes=localhost")
            jobs[name] = {slurm.submit(9_999, f"--partition={name}")}
            limit = "import_limit_mw = 2" if name == "called" else ""
            text += SITE.format(name=name, limit=limit, port=battery.port, conf=slurm.conf)
        wait_for(lambda: all(jobs_in(slurm, "R", name) for name in SITES))
        (scenario := tmp_path / "scenario.toml").write_text(text)
        stack.callback(kill_keepers, tmp_path)
        start = stack.enter_context(closing(Starter(tmp_path)))
        clock = "--clock", "wall", "--speed", 300 / SLOT_SECONDS, "--start", "+2", "--actuate"
        run = start.wattmesh("run", scenario, *clock, "--out", tmp_path / "run")

        for name, battery in batteries.items():
            wait_for(lambda b=battery: b.mw and 0 < b["704.WSetRvrtTms"] <= 2 * SLOT_SECONDS)
            wait_for(lambda n=name: jobs_in(slurm, "S", n), pause=0.2)
        os.killpg(run.process.pid, signal.SIGSTOP)  # the launcher too, or it would start them again
        agents = {
            child.cmdline()[-1]: child for child in psutil.Process(run.process.pid).children()
        }
        agents["killed"].kill()
        agents["called"].kill()
        orders = {path.parts[-3]: path for path in tmp_path.rglob("run/**/order.json")}
        for name in SITES:
            seconds = json.loads(orders[name].read_text())["lapses_at"] - time.time()
            assert seconds < 2 * SLOT_SECONDS
            array = slurm.submit(9_999, f"--partition={name}", "--array=1-2")
            jobs[name] |= {f"{array}_1", f"{array}_2"}

        for name in ("killed", "frozen"):
            wait_for(lambda n=name: jobs_in(slurm, "R", n) == jobs[n], pause=0.2)
            wait_for(lambda n=name: state_of(slurm, n) == "up" and not batteries[n]["704.WSetEna"])
        wait_for(lambda: len(jobs_in(slurm, "R", "called")) == 2, pause=0.2)
        wait_for(lambda: state_of(slurm, "called") == "down" and batteries["called"].mw == 0)
        assert len(jobs_in(slurm, "PD", "called")) == 1

        orders["called"].unlink()
        wait_for(lambda: jobs_in(slurm, "R", "called") == jobs["called"], pause=0.2)
        wait_for(lambda: not keepers(tmp_path))
        wait_for(lambda: state_of(slurm, ODD) == "up", pause=0.5)
        assert jobs_in(slurm, "R", ODD) == {abandoned}
        assert [record.name for record in slurm.records()] == [timer.JOB_NAME]


def lose_a_keeper(slurm, folder):
    """It leaves a closed partition, a suspended job, and a timer in Slurm whose time is up."""
    folder.mkdir()
    slurm("scontrol", "create", f"PartitionName={ODD}", "Nodes=localhost")
    job = slurm.submit(9_999, f"--partition={ODD}")
    wait_for(lambda: jobs_in(slurm, "R", ODD))
    with patch.object(timer, "start", return_value=None) as start:
        Rig(slurm, folder, partitions=[ODD], suspend=True).give(run_mw=0)
    assert (jobs_in(slurm, "S", ODD), state_of(slurm, ODD)) == ({job}, "down")
    with patch.object(timer, "_SHORTEST_SECONDS", 0):
        timer.start(*start.call_args.args[:3], due=0, now=0)
    return job


def keepers(folder):
    found = []
    for path in folder.rglob("keeper.pid"):
        with suppress(psutil.Error, ValueError):
            process = psutil.Process(int(path.read_text()))
            found += [process] if str(path.parent) in process.cmdline() else []
    return found


def kill_keepers(folder):
    for process in keepers(folder):
        with suppress(psutil.Error):
            process.kill()

"""`wattmesh run` as real processes, under real faults. Each run must end with the tables that the
in-process host writes."""

import json
import os
import resource
import signal
import subprocess
from contextlib import closing, suppress

import psutil
import pytest

from tests.clusters import random_scenario
from tests.processes import Starter, slots_settled, tables_of, wait_for, write_small_scenario
from wattmesh.hosts import launcher
from wattmesh.hosts.local_run import run_in_folder
from wattmesh.inputs.loader import load_scenario
from wattmesh.inputs.plan import make_plan
from wattmesh.model.errors import InputError, RunError
from wattmesh.replay.recompute import replay
from wattmesh.storage import run_setup
from wattmesh.storage.files import StorageError

SLOTS = 400


def prepared(folder, scenario):
    plan = make_plan(scenario)
    folder.mkdir(exist_ok=True)
    run_setup.prepare_new(folder, plan)
    return folder, plan


def resumed_tables(folder):
    run_in_folder(folder, run_setup.stored_plan(folder), in_process=True)
    return tables_of(folder)


def process_of(folder, name):
    return psutil.Process(int((folder / "processes" / name / "pid").read_text()))


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return write_small_scenario(tmp_path_factory.mktemp("small") / "small.toml", SLOTS)


@pytest.fixture(scope="module")
def undisturbed(scenario):
    folder, plan = prepared(scenario.parent / "run", load_scenario(scenario))
    run_in_folder(folder, plan, in_process=True)
    return tables_of(folder)


@pytest.fixture
def start(tmp_path):
    with closing(Starter(tmp_path)) as starter:
        yield starter


def test_processes_write_the_same_tables_as_one_process(tmp_path):
    scenarios = (random_scenario(seed, solver="highs") for seed in range(100))
    scenario = next(s for s in scenarios if len(s.cluster.back_ends) == 2 and s.cluster.ties)
    for name, in_process in (("one", True), ("many", False)):
        run_in_folder(*prepared(tmp_path / name, scenario), in_process)
    assert tables_of(tmp_path / "many") == tables_of(tmp_path / "one")
    ended = json.loads((tmp_path / "many" / "logs" / launcher.LOG_FILE).read_text())
    assert (ended["restarts"], ended["dropped"]) == ({}, {})


def test_killed_and_paused_processes_change_nothing(tmp_path, scenario, undisturbed, start):
    out = tmp_path / "run"
    run = start.wattmesh("run", scenario, "--out", out)
    for slots, name in ((5, "site"), (40, "coordinator"), (80, "front")):
        wait_for(lambda slots=slots: slots_settled(out) >= slots)
        process_of(out, name).kill()
        run.says(f"restarting {name}")
        reached = slots_settled(out)
        wait_for(lambda reached=reached: slots_settled(out) > reached + 2)
    paused = process_of(out, "site")
    paused.suspend()
    run.says("coordinator: waiting for site")
    paused.resume()
    assert "Restarts: 3" in run.ends_with(0)
    assert tables_of(out) == undisturbed
    replayed = replay(out)
    assert replayed.ok
    assert replayed.restarts == 3


def test_a_stopped_agent_is_named_and_the_run_resumes(tmp_path, scenario, undisturbed, start):
    out = tmp_path / "run"
    run = start.wattmesh("run", scenario, "--out", out, "--patience", 3)
    wait_for(lambda: slots_settled(out) >= 5)
    stopped = process_of(out, "front")
    stopped.suspend()
    assert "no answer from front" in run.ends_with(1)
    assert is_gone(stopped)
    assert replay(out).ok
    start.wattmesh("run", "--resume", "--out", out).ends_with(0)
    assert tables_of(out) == undisturbed


def test_a_stopped_coordinator_is_named_by_the_launcher(tmp_path, scenario, monkeypatch):
    monkeypatch.setattr(launcher, "_GRACE_SECONDS", 1.0)
    folder, plan = prepared(tmp_path, load_scenario(scenario))
    with pytest.raises(RunError, match="no answer from coordinator"):
        launcher.run_processes(
            folder, plan, lambda _: process_of(folder, "coordinator").suspend(), patience_seconds=2
        )


@pytest.mark.parametrize(
    ("send", "number", "status"),
    [
        (os.killpg, signal.SIGINT, 130),
        (os.kill, signal.SIGTERM, 130),
        (os.kill, signal.SIGKILL, -9),
    ],
)
def test_no_process_outlives_the_launcher(
    tmp_path, scenario, undisturbed, start, send, number, status
):
    out = tmp_path / "run"
    run = start.wattmesh("run", scenario, "--out", out)
    wait_for(lambda: slots_settled(out) >= 10)
    children = psutil.Process(run.process.pid).children()
    assert {child.cmdline()[-1] for child in children} == {"coordinator", "front", "site"}
    send(run.process.pid, number)
    assert "restarting" not in run.ends_with(status)
    wait_for(lambda: all(map(is_gone, children)))
    if number != signal.SIGKILL:
        finished = tables_of(out)["back_ends.csv"]
        assert 5 < finished.count(b"\n") < SLOTS
        assert undisturbed["back_ends.csv"].startswith(finished)
    assert resumed_tables(out) == undisturbed


def test_a_process_that_keeps_dying_fails_the_run_with_the_cause(tmp_path, scenario, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\n"
        "if sys.orig_argv[-1] == 'site':\n"
        "    from wattmesh.hosts.node import Node\n"
        "    Node.start = lambda _: 1 / 0\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr(launcher, "MOST_DEATHS", 2)
    with pytest.raises(RunError, match=r"site died 2 times in slot 0 \(ZeroDivisionError"):
        run_in_folder(*prepared(tmp_path / "run", load_scenario(scenario)))


def test_a_full_disk_stops_the_run_and_it_resumes(tmp_path, scenario, undisturbed, start):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk]
    is_mounted = os.geteuid() == 0 and subprocess.run(mount, capture_output=True).returncode == 0

    def limit_files():
        if not is_mounted:
            resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))

    try:
        run = start.wattmesh("run", scenario, "--out", disk / "run", preexec_fn=limit_files)
        assert "Free some space" in run.ends_with(1)
        assert "restarting" not in run.output
        assert 0 < slots_settled(disk) < SLOTS
        if is_mounted:
            subprocess.run(["mount", "-o", "remount,size=64m", disk], check=True)
        assert resumed_tables(disk / "run") == undisturbed
    finally:
        start.close()
        if is_mounted:
            subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_run_that_cannot_be_prepared_leaves_nothing_in_the_way(tmp_path, scenario, monkeypatch):
    def fail(path, _):
        raise StorageError(path, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(InputError, match="start the run again"):
        patch.setattr(run_setup, "write_run_file", fail)
        prepared(tmp_path, load_scenario(scenario))
    assert not list(tmp_path.iterdir())

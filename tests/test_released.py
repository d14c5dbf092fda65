"""What an earlier release stored. Each archive in `released/` was written by that version, and
holds a scenario, its finished run, and the same run stopped halfway."""

import csv
import json
import shutil
from pathlib import Path

import pytest

from tests.studies.commands import wattmesh
from tests.virtual_cluster import EPOCH, live_document
from wattmesh import api
from wattmesh.inputs.loader import build_scenario
from wattmesh.live.local_run import resumed
from wattmesh.live.wall_plan import WallOptions, plan_on_wall_clock, plan_with
from wattmesh.protocol.configs import LATEST_METHOD
from wattmesh.storage.files import versions

ARCHIVES = sorted((Path(__file__).parent / "released").glob("*.zip"))


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.stem)
def stored(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path)
    return tmp_path


def read_json(path):
    return json.loads(path.read_text())


def numbers(folder):
    found = []
    for name in ("front_ends", "back_ends", "links", "ties", "slots", "residuals"):
        with (folder / f"{name}.csv").open() as file:
            for row in csv.DictReader(file):
                keys = (k for k in row if k.endswith("_mwh") or k in ("iterations", "gap"))
                found += [float(row[key]) for key in keys]
    return found


def test_a_finished_run_opens_whole(stored):
    run = stored / "finished"
    cost, tables = read_json(run / "summary.json")["cost"]["adjusted"], numbers(run)
    assert api.read(run).cost == pytest.approx(cost, rel=1e-12)
    (run / "summary.json").unlink()  # so that the tables come from the journals
    for command in ("audit", "report", "trace"):
        assert wattmesh(command, run).status == 0
    assert numbers(run) == tables


@pytest.mark.parametrize("options", [["--in-process"], []], ids=["in one process", "as processes"])
def test_a_stopped_run_ends_as_its_own_release_would_have_ended_it(stored, options):
    run, scenario = stored / "stopped", stored / "scenario.toml"
    assert wattmesh("run", scenario, "--resume", "--out", run, *options).status == 0
    assert numbers(run) == pytest.approx(numbers(stored / "finished"), abs=1e-5)


def arithmetic(known):
    """All that the last bit of a result depends on, beside wattmesh."""
    return known["highspy"], known["numpy"], known["python"].split(".")[:2], known["machine"]


def test_a_trace_replays_bit_for_bit(stored):
    then = read_json(stored / "finished" / "run.json")["versions"]
    if arithmetic(then) != arithmetic(versions()):
        pytest.skip(f"the trace was written with {then}")
    found = api.replay(stored / "finished")
    assert found.ok and found.messages > 200, found.difference


def test_a_new_run_of_a_stored_scenario_takes_the_latest_method(stored):
    result = api.run(api.load(stored / "scenario.toml"), out=stored / "new")
    assert read_json(stored / "new" / "run.json")["run"]["method"] == LATEST_METHOD
    assert result.cost == pytest.approx(api.read(stored / "finished").cost, rel=0.01)


def test_a_live_run_keeps_its_method_when_it_is_resumed_with_its_scenario(tmp_path):
    scenario = build_scenario(live_document(live={"repeat_files": True}), tmp_path, live=True)
    latest, _ = plan_on_wall_clock(scenario, WallOptions(start_seconds=EPOCH))
    schedule = latest.specs[0].live.schedule
    stored = plan_with(scenario, latest.run.timeline, schedule, actuate=False, method=1)
    plan = resumed(tmp_path, stored, scenario, actuate=False)
    assert {spec.config.run.method for spec in plan.specs} == {1}

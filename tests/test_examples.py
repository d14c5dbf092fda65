"""The examples run as their comments say."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.studies.commands import wattmesh
from wattmesh.hosts.local_run import run_in_memory
from wattmesh.inputs.demo import EXAMPLES
from wattmesh.inputs.loader import load_scenario
from wattmesh.results.scores import summarise
from wattmesh.studies.audit import audit_tables
from wattmesh.studies.baselines.foresight import offline

FOLDER = Path(__file__).parents[1] / "examples" / "three-sites"


def test_each_class_keeps_its_promise():
    scenario = load_scenario(FOLDER / "scenario.toml", {"time.slots": 40})
    (warning,) = scenario.warnings  # training is meant to give way to the dearest hours
    assert warning.startswith('front_end "training": buy_price times pue is above')
    tables = run_in_memory(scenario)
    summary = summarise(tables)
    assert audit_tables(tables).passed
    for name, minutes in {"interactive": 15, "pipelines": 75, "training": 495}.items():
        assert summary["wait_minutes"]["classes"][name]["longest"] <= minutes
    assert summary["work"]["rejected_mwh"] < 0.02 * summary["work"]["demand_mwh"]
    assert summarise(offline(scenario))["cost"]["adjusted"] <= summary["cost"]["adjusted"]


def test_the_series_are_what_the_generator_writes(tmp_path):
    subprocess.run([sys.executable, FOLDER / "make_series.py", "--out", tmp_path], check=True)
    for name in ("synthetic-15min.csv", "synthetic-hourly.csv"):
        made, kept = (
            np.genfromtxt(folder / name, delimiter=",", skip_header=1)[:, 1:]
            for folder in (tmp_path, FOLDER)
        )
        np.testing.assert_allclose(made, kept, rtol=0.011, atol=0.011)  # the last digit may differ


@pytest.mark.parametrize("name", EXAMPLES)
def test_init_writes_the_example_that_the_repository_holds(tmp_path, name):
    assert wattmesh("init", tmp_path, "--example", name).status == 0
    text = (tmp_path / "scenario.toml").read_text()
    assert text == (FOLDER.parent / name / "scenario.toml").read_text()
    assert not load_scenario(tmp_path / "scenario.toml").warnings
    refused = wattmesh("init", tmp_path / "other", "--example", name[:-1])
    assert refused.status == 2 and f'Did you mean "{name}"' in refused.err


def test_the_call_is_met_and_reported(tmp_path):
    path = FOLDER.parent / "curtailment" / "scenario.toml"
    assert "ties bypass the grid meter" in wattmesh("check", path).out
    evening = tmp_path / "evening.toml"
    evening.write_text(path.read_text().replace("03T00:00", "03T15:30"))
    options = "--slots", 12, "--in-process", "--solver", "direct"
    done = wattmesh("run", evening, *options, "--out", tmp_path / "run")
    assert "Grid limits: held" in done.out and "16:00 for 0.5 h: limit 8 MW" in done.out
    assert "every limit held" in (tmp_path / "run" / "report.html").read_text()
    assert wattmesh("audit", tmp_path / "run").status == 0


def test_every_command_works_on_one_site_and_speaks_of_no_work(tmp_path):
    path, run = FOLDER.parent / "one-site" / "scenario.toml", tmp_path / "run"
    short = "--slots", 8, "--out"
    commands = [
        ("check", path),
        ("series", path),
        ("run", path, "--in-process", *short, run),
        ("run", path, "--in-process", "--policy", "lyapunov", *short, tmp_path / "paper"),
        *((name, run) for name in ("audit", "report", "replay", "trace")),
        ("replay", run, "--slot", 3),
        ("compare", path, "--jobs", 1, *short, tmp_path / "compare"),
        ("study", path, "--jobs", 1, *short, tmp_path / "study"),
        (
            "sweep",
            path,
            "--vary",
            "back_end.battery.max_mwh=2,4",
            "--jobs",
            1,
            *short,
            tmp_path / "sweep",
        ),
        ("deploy", path, "--out", tmp_path / "bundles"),
    ]
    said = []
    for command in commands:
        done = wattmesh(*command)
        assert done.status == 0, done.err
        said.append((done.out + done.err).replace(str(tmp_path), "").replace(str(path), ""))
    said += [
        page.read_text().partition("<main>")[2].partition("</main>")[0]
        for page in tmp_path.glob("*/report.html")
    ]
    assert (
        re.findall(r"(?i).{0,30}\b(?:work\b|queue|admm|iteration|wait|reject)", "\n".join(said))
        == []
    )

"""`wattmesh run` and its folder, as a user meets them."""

import csv
import json
import shutil
import subprocess
import sys

import pytest

SCENARIO = """
format = 1
name = "[red]small[/red]"
currency = "EUR"

[time]
start = 2025-03-09T06:00:00Z
slot_minutes = 30
slots = 4
timezone = "America/New_York"

[control]
policy = "lyapunov"

[[front_end]]
name = "=1+1"
queue_mwh = 40
reject_cost = 300
demand_mw = [8, 9, 10, 7]

[[back_end]]
name = '<b>&"x,'
capacity_mw = 10
queue_mwh = 30
buy_price = [30, 40, -5, 60]
sell_price = -10

[[back_end]]
name = "../up"
capacity_mw = 10
queue_mwh = 30
buy_price = 70
sell_price = 0

[[link]]
front_end = "=1+1"
back_end = '<b>&"x,'
capacity_mw = 10
cost = 1

[[link]]
front_end = "=1+1"
back_end = "../up"
capacity_mw = 10
cost = 2

[[tie]]
between = ['<b>&"x,', "../up"]
capacity_mw = 2
"""
HEADERS = {
    "front_ends.csv": "name,demand_mwh,accepted_mwh,queue_mwh",
    "back_ends.csv": "name,buy_price,sell_price,solar_mwh,curtailed_mwh,processed_mwh,bought_mwh,"
    "sold_mwh,charged_mwh,discharged_mwh,queue_mwh,battery_mwh",
    "links.csv": "front_end,back_end,work_mwh",
    "ties.csv": "from,to,energy_mwh",
    "slots.csv": "iterations,outcome,absent",
}


def wattmesh(folder, *arguments):
    command = [sys.executable, "-m", "wattmesh", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    (folder / "s.toml").write_text(SCENARIO)
    result = wattmesh(folder, "run", "s.toml", "--out", "out", "--in-process")
    assert result.returncode == 0, result.stderr
    return folder, result


def test_the_folder_keeps_the_contract(finished):
    out = finished[0] / "out"
    for name, columns in HEADERS.items():
        assert (out / name).read_text().splitlines()[0] == f"slot,time,{columns}"
    times = [row["time"] for row in rows(out / "slots.csv")]
    assert times[1:3] == ["2025-03-09T01:30:00-05:00", "2025-03-09T03:00:00-04:00"]
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["format"], summary["policy"], summary["slots"]) == (1, "lyapunov", 4)
    parts = ["grid", "battery", "transfer", "rejection", "total", "closing", "adjusted"]
    assert list(summary["cost"]) == parts
    assert set(summary["iterations"]) == {"mean", "median", "max"}
    assert summary["violations"] == summary["solver"]["fallbacks"] == 0
    assert summary["seconds"] > 0
    grid = sum(
        float(row["buy_price"]) * float(row["bought_mwh"])
        - float(row["sell_price"]) * float(row["sold_mwh"])
        for row in rows(out / "back_ends.csv")
    )
    assert summary["cost"]["grid"] == pytest.approx(grid)
    assert len(list((out / "trace").iterdir())) == 5


def test_results_go_to_standard_output_and_progress_to_standard_error(finished):
    folder, result = finished
    adjusted = json.loads((folder / "out/summary.json").read_text())["cost"]["adjusted"]
    assert f"{adjusted:,.2f}" in result.stdout
    assert "4/4 slots" in result.stderr
    assert "4/4" not in result.stdout


def test_names_stay_text(finished):
    folder, result = finished
    assert "[red]small[/red]" in result.stdout
    assert {row["name"] for row in rows(folder / "out/back_ends.csv")} == {'<b>&"x,', "../up"}
    assert {row["name"] for row in rows(folder / "out/front_ends.csv")} == {"'=1+1"}
    assert not list(folder.glob("up*")) + list(folder.glob("out/up*"))
    assert wattmesh(folder, "audit", "out").returncode == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--out", "out"], ["already holds a run", "--resume", "--overwrite"]),
        (["--out", "out", "--resume", "--max-iterations", "3"], ["max_iterations was 50"]),
        (["--out", "s.toml"], ["s.toml", "is a file"]),
        (["--out", "new", "--resume"], ["no run to resume"]),
        (["--out", "new", "--solver", "gurobi"], ["gurobi", "highs"]),
        (["--out", "new", "--slots", "0"], ["slots"]),
        (["--out", "new", "--clock", "simulated", "--speed", "0"], ["--clock wall"]),
    ],
)
def test_bad_requests_say_why_and_lose_nothing(finished, options, words):
    folder, _ = finished
    before = (folder / "out/summary.json").read_bytes()
    result = wattmesh(folder, "run", "s.toml", *options)
    assert result.returncode == 2
    assert all(word in result.stderr for word in words), result.stderr
    assert "Traceback" not in result.stderr
    assert (folder / "out/summary.json").read_bytes() == before
    assert not (folder / "new").exists()


def test_overwriting_replaces_the_run_and_nothing_else(tmp_path):
    (tmp_path / "s.toml").write_text(SCENARIO)
    for options in ([], ["--overwrite", "--slots", "2"]):
        assert (
            wattmesh(tmp_path, "run", "s.toml", "--out", ".", "--in-process", *options).returncode
            == 0
        )
    assert len(rows(tmp_path / "slots.csv")) == 2
    assert (tmp_path / "s.toml").read_text() == SCENARIO


def test_tables_are_not_taken_for_those_of_another_runs_journals(finished, tmp_path):
    (tmp_path / "s.toml").write_text(SCENARIO)
    assert wattmesh(tmp_path, "run", "s.toml", "--out", "out", "--in-process").returncode == 0
    shutil.rmtree(tmp_path / "out/processes")
    shutil.copytree(finished[0] / "out/processes", tmp_path / "out/processes")
    result = wattmesh(tmp_path, "audit", "out")
    assert result.returncode == 1
    assert "more than one run" in result.stdout


def test_help_imports_no_solver_data_frame_or_plotting_library(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "wattmesh", "--help"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"highspy", "numpy", "pandas", "pyarrow", "plotly", "zmq", "openpyxl"}

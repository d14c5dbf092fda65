import csv
import io
import subprocess
import sys

import pytest

from tests.inputs.helpers import SCENARIO, write
from wattmesh.inputs.demo import demo_scenario, write_demo
from wattmesh.inputs.loader import load_scenario
from wattmesh.model.errors import InputError


def wattmesh(*arguments):
    command = [sys.executable, "-m", "wattmesh", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=False)


def test_the_demo_has_what_it_promises():
    demo = demo_scenario()
    assert "synthetic" in demo.name
    assert (demo.timeline.slots, demo.warnings, demo.notes) == (1440, (), ())
    assert demo.series["mesa"]["buy_price"].min() < 0
    assert demo.series["harbor"]["buy_price"].max() > 300
    assert 11 <= demo.series["mesa"]["solar_mw"].argmax() % 288 / 12 <= 13


def test_init_writes_the_demo_and_never_overwrites(tmp_path):
    assert wattmesh("init", tmp_path / "new").returncode == 0
    path = tmp_path / "new" / "scenario.toml"
    assert load_scenario(path).cluster == demo_scenario().cluster
    path.write_text("mine")
    (path.parent / "synthetic.csv").unlink()
    with pytest.raises(InputError, match="already exists"):
        write_demo(path.parent)
    assert [file.read_text() for file in path.parent.iterdir()] == ["mine"]


def test_the_commented_keys_of_the_demo_are_valid(tmp_path):
    path = write_demo(tmp_path)
    lines = [
        line[2:]
        if line.startswith("# ") and line.split()[2] == "=" and "warmup" not in line
        else line
        for line in path.read_text().splitlines()
    ]
    assert load_scenario(write(tmp_path, lines, "all.toml")).cluster.back_ends[0].pue == 1.2


def test_series_prints_csv_and_keeps_notes_apart(tmp_path):
    text = SCENARIO.replace('"web"', "'a,\"b'").replace(
        "sell_price", "base_load_mw = 1\nsell_price"
    )
    text += '[control]\npolicy = "lyapunov"'
    result = wattmesh("series", write(tmp_path, text, "s.toml"), "--slots", 2)
    assert list(csv.reader(io.StringIO(result.stdout))) == [
        [
            "time",
            'a,"b.demand_mw',
            "café.buy_price",
            "café.sell_price",
            "café.solar_mw",
            "café.base_load_mw",
        ],
        ["2025-06-13T00:00:00+00:00", "10.0", "45.5", "20.0", "0.0", "1.0"],
        ["2025-06-13T00:05:00+00:00", "30.0", "45.5", "20.0", "0.0", "1.0"],
    ]
    assert result.stderr.count("note:") == 2


def test_bad_input_exits_with_2_and_no_traceback(tmp_path):
    result = wattmesh("series", write(tmp_path, SCENARIO.replace("slots", "slot"), "s.toml"))
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)

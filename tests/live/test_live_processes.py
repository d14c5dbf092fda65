import json
import os
import shutil
import signal
import sys
from contextlib import closing
from pathlib import Path

import pytest
import yaml
from typer.testing import CliRunner

from tests.guides import blocks, commands
from tests.processes import (
    ENVIRONMENT,
    Starter,
    free_ports,
    slots_settled,
    wait_for,
    write_small_scenario,
)
from tests.servers import get
from wattmesh.cli.app import app
from wattmesh.model.errors import InputError
from wattmesh.replay.recompute import replay
from wattmesh.storage.run_folder import load_results

EXAMPLE = Path(__file__).parents[2] / "examples" / "live"
SECRET = "correct-horse-battery"


@pytest.fixture
def start(tmp_path):
    with closing(Starter(tmp_path)) as starter:
        yield starter


def wattmesh(*words, env=None):
    return CliRunner().invoke(app, [str(word) for word in words], env=env, catch_exceptions=False)


def url_in(state):
    return json.loads(wait_for(lambda: list(state.glob("http.json")))[0].read_text())["url"]


def set_points_in(state):
    path = state / "setpoints.jsonl"
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [json.loads(line) for line in lines]


def guide_to_going_live(port):
    """Its commands, on a free port and at twice the speed."""
    page = blocks("docs/guides/going-live.md")
    scenario = (EXAMPLE / "scenario.toml").read_text("utf-8")
    assert set(dict(page)["toml"].splitlines()) <= set(scenario.splitlines())
    text = "".join(text for language, text in page if language == "sh")
    return commands(text.replace("8750", str(port)).replace("=150", "=300").replace(" &", ""))


def test_the_guide_runs_a_shadow_and_then_drives_its_site(tmp_path, start, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(EXAMPLE, tmp_path / "examples" / "live")
    out, hall = tmp_path / "pilot", tmp_path / "pilot" / "processes" / "hall"
    steps = [words[1:] for words in guide_to_going_live(free_ports(1)[0])]
    exports, simulator, check, commission, watch, status, actuate, hold, *steps = steps
    cancel, audit, deploy = steps
    environment = ENVIRONMENT | dict(word.split("=") for word in exports) | {"SITE_TOKEN": SECRET}
    site = start(sys.executable, *simulator, environment=environment)
    site.says("The site is at")
    assert wattmesh(*check).exit_code == 0
    wait_for(lambda: wattmesh(*commission, env=environment).exit_code == 0)

    shadow = start.wattmesh(*watch, "--start=+0", "--solver=direct", environment=environment)
    url = url_in(hall)
    shadow.says(f"hall: {url}")
    wait_for(lambda: any(p["mode"] == "settled" and not p["stale"] for p in set_points_in(hall)))
    assert get(url + "setpoints")[0] == 409
    wait_for(lambda: get(url + "setpoints/shadow")[0] == 200)
    shadow.process.send_signal(signal.SIGINT)
    assert "--resume" in shadow.ends_with(130) and "racks" not in site.output
    stopped = wattmesh("status", out)
    assert (stopped.exit_code, stopped.output.count("stopped")) == (1, 3)

    driving = start.wattmesh(*actuate, environment=environment)
    site.says("racks on")
    driving.says("hall: http")
    url = url_in(hall)
    wait_for(lambda: wattmesh(*status).exit_code == 0)
    assert wattmesh(*hold).exit_code == 0
    assert "Cancelled" in wattmesh(*cancel).output
    coordinator = int((out / "processes" / "coordinator" / "pid").read_text())
    os.kill(coordinator, signal.SIGSTOP)
    wait_for(lambda: get(url + "healthz")[0] == 503)
    wait_for(lambda: set_points_in(hall)[-1]["mode"] == "fallback")
    os.kill(coordinator, signal.SIGCONT)
    wait_for(lambda: get(url + "healthz")[0] == 200)
    shown = [get(url + path)[1] for path in ("", "status", "metrics")]
    driving.process.send_signal(signal.SIGTERM)
    shown.append(driving.ends_with(130))

    slots = [point["slot"] for point in set_points_in(hall)]
    assert slots == sorted(set(slots))
    tables = load_results(out)
    assert tables.back_ends["battery_correction_mwh"].any()
    assert wattmesh(*audit).exit_code == 0 and replay(out).ok
    assert wattmesh(*deploy).exit_code == 0
    stored = [path.read_bytes().decode("latin-1") for path in out.rglob("*") if path.is_file()]
    assert not any(SECRET in text for text in (*shown, *stored))


def test_bundles_run_on_a_skewed_machine_and_through_a_change_of_key(tmp_path, start):
    scenario = write_small_scenario(tmp_path / "small.toml", 8)
    scenario.write_text("live = { repeat_files = true }\n" + scenario.read_text())
    first, second, http = (f"127.0.0.1:{port}" for port in free_ports(3))
    addresses = (f"--address=coordinator={first}", f"--address=site={second}")
    wattmesh("deploy", scenario, "--out", tmp_path / "d", "--speed=3600", "--start=+0", *addresses)
    leader, front, site = (tmp_path / "d" / "bundles" / n for n in ("coordinator", "front", "site"))
    skewed = "import time; t = time.time; time.time = lambda: t() + 5000; "
    skewed += "from wattmesh.__main__ import main; main()"

    def start_site():
        return start(sys.executable, "-Pc", skewed, "agent", site, "--http", http, "--actuate")

    def status(url):
        return json.loads(get(url + "status")[1] or "{}")

    def everyone_takes_part(since_slot):
        rows = status(url_in(leader / "state")).get("recent", [])
        return any(row["slot"] >= since_slot and not row["absent"] for row in rows)

    url, processes = f"http://{http}/", [start_site()]
    wait_for(lambda: "waiting for the coordinator" in get(url + "healthz")[1])
    processes += [start.wattmesh("agent", front), start.wattmesh("coordinator", leader)]
    wait_for(lambda: everyone_takes_part(0))
    wait_for(lambda: get(url + "setpoints")[0] == 200)
    assert status(url)["skew_seconds"] == pytest.approx(5000, abs=60)

    key = wattmesh("keygen", tmp_path / "new").stdout.strip()
    for peer in (leader, site):
        network = json.loads((peer / "network.json").read_text())
        network["peers"]["front"]["public_key"] = key
        (peer / "network.json").write_text(json.dumps(network))
    shutil.copytree(tmp_path / "new", front, dirs_exist_ok=True)
    for process in processes:
        process.kill()
    slots = slots_settled(leader)
    start_site(), start.wattmesh("agent", front), start.wattmesh("coordinator", leader)
    wait_for(lambda: everyone_takes_part(slots))
    given = [point["slot"] for point in set_points_in(site / "state")]
    assert given == sorted(set(given)) and given[-1] < 5000
    assert {point["shadow"] for point in set_points_in(front / "state")} == {True}


def test_a_deployment_passes_each_container_only_its_own_secrets(tmp_path):
    wattmesh("deploy", EXAMPLE / "scenario.toml", "--clock=wall", "--out", tmp_path)
    services = yaml.safe_load((tmp_path / "docker-compose.yml").read_text())["services"]
    assert services["hall"]["environment"] == ["SITE_TOKEN", "SITE_URL"]
    assert "environment" not in services["jobs"] and services["jobs"]["restart"] == "unless-stopped"
    told = [path.parent.name for path in tmp_path.glob("*/*/*.json") if "SITE_" in path.read_text()]
    assert told == ["hall"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--actuate"], "Add --clock wall"),
        (["--speed=0"], "not a speed"),
        (["--speed=nan"], "not a speed"),
        (["--clock=wall", "--slots=0"], "not a number of slots"),
        (["--clock=wall", "--start=soon"], "not a time"),
        (["--clock=wall", "--in-process"], "keeps no time"),
        (["--clock=wall", "--http=7480"], "not HOST:PORT"),
        ([EXAMPLE / "scenario.toml"], "Run it with --clock wall"),
        ([EXAMPLE / "scenario.toml", "--clock=wall"], "SITE_URL is not set"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, monkeypatch, words, message):
    monkeypatch.delenv("SITE_URL", raising=False)
    with pytest.raises(InputError, match=message):
        wattmesh("run", *words, "--out", tmp_path / "run")
    assert not (tmp_path / "run").exists()

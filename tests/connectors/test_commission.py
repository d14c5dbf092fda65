import json
from datetime import UTC, datetime

import pytest
import yaml
from typer.testing import CliRunner

from tests.connectors.test_command import script
from tests.servers import server  # noqa: F401
from wattmesh.cli.app import app
from wattmesh.hosts.local_run import run_in_memory
from wattmesh.inputs.loader import build_scenario
from wattmesh.live.commission import commission
from wattmesh.live.connectors.mqtt import Mqtt
from wattmesh.live.wall_plan import WallOptions, plan_on_wall_clock
from wattmesh.model.errors import InputError

# ruff: noqa: F811
SCENARIO = """
[time]
start = 2020-01-01T00:00:00
slot_minutes = 5
slots = 288

[[back_end]]
name = "hall"
buy_price = {{ url = "{url}", pointer = "/price", timeout_seconds = 100 }}
base_load_mw = 3
import_limit_mw = 2
measured_battery_mwh = {{ connector = "gauge" }}
webhook = "{url}/hook"

[back_end.battery]
max_mwh = 4
charge_mw = 2
discharge_mw = 2
wear_cost = 1000

[[back_end.connector]]
kind = "command"
command = ["./drive"]
environment = {{ TOKEN = "${{SITE_TOKEN}}", PIN = "${{file:secrets/pin}}" }}

[[back_end.connector]]
kind = "gauge"
volts = 31
"""
# As the reference page has it, a user's own connector in a package of its own.
GAUGE = """
from wattmesh.api import Connector, ConnectorSettings

class Gauge(Connector):
    class Settings(ConnectorSettings):
        volts: float

    reads = {"measured_battery_mwh": "MWh", "voltage": "V"}

    def read(self):
        return {"measured_battery_mwh": self.settings.volts / 10, "voltage": self.settings.volts}
"""


@pytest.fixture
def scenario(tmp_path, server, monkeypatch):
    (package := tmp_path / "packages" / "own_gauge-1.dist-info").mkdir(parents=True)
    (package / "METADATA").write_text("Name: own-gauge\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[wattmesh.connectors]\ngauge = own_gauge:Gauge\n")
    (package.parent / "own_gauge.py").write_text(GAUGE)
    monkeypatch.syspath_prepend(package.parent)
    monkeypatch.setenv("SITE_TOKEN", "open-sesame")
    (folder := tmp_path / "scenario" / "secrets").mkdir(parents=True)
    (folder / "pin").write_text("4711")
    script(folder.parent, "drive", "touch driven")
    server.answer = {"price": 81.5}
    (path := folder.parent / "site.toml").write_text(SCENARIO.format(url=server.url))
    return path


def wattmesh(*words):
    return CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)


def lines_of(result):
    return [" ".join(line.split()) for line in result.stdout.splitlines()]


def test_everything_is_read_once_and_nothing_is_written(scenario, server):
    before = sorted(scenario.parent.rglob("*"))
    result = wattmesh("commission", scenario)
    assert result.exit_code == 0
    for start in (
        "buy_price 81.5 USD per MWh",
        "measured_battery_mwh 3.1 MWh",
        "voltage 31 V",
        "would run ./drive with charge_mw = 0, discharge_mw = 1, curtail_mw = 0",
        "and imports up to 2 MW would hold",
        "Everything answered. Nothing was written.",
    ):
        assert any(line.startswith(start) for line in lines_of(result)), result.stdout
    assert [request.path for request in server.requests] == ["/"]
    assert sorted(scenario.parent.rglob("*")) == before


def test_each_fault_is_listed_and_the_rest_is_still_read(scenario, server, monkeypatch):
    server.answer = 503
    monkeypatch.delenv("SITE_TOKEN")
    monkeypatch.setattr(Mqtt, "needs", {"no_such_module": "mqtt"})
    broker = '[[back_end.connector]]\nkind = "mqtt"\nurl = "mqtt://127.0.0.1:1"\n'
    scenario.write_text(scenario.read_text() + broker)
    result = wattmesh("commission", scenario)
    assert result.exit_code == 1 and "3 of these failed" in result.stdout
    for words in ("status 503", "SITE_TOKEN is not set", "pip install '.[mqtt]'", "31 V"):
        assert words in result.stdout
    with pytest.raises(InputError, match='Did you mean "hall"'):
        wattmesh("commission", scenario, "--site=hal")


def test_a_bundle_works_away_from_its_scenario_and_its_launch_files_pass_secrets(
    scenario, tmp_path
):
    out = tmp_path / "deployed"
    result = wattmesh("deploy", scenario, "--clock=wall", "--actuate", f"--out={out}")
    assert '"./drive", "secrets/pin"' in result.stderr
    stored = b"".join(path.read_bytes() for path in out.rglob("*") if path.is_file())
    assert b"open-sesame" not in stored and json.dumps("4711").encode() not in stored
    services = yaml.safe_load((out / "docker-compose.yml").read_text())["services"]
    assert services["hall"]["environment"] == ["SITE_TOKEN"]
    assert "wattmesh-hall.env" in (out / "kubernetes/wattmesh-hall.yaml").read_text()
    unit = (out / "systemd/wattmesh-hall.service").read_text()
    assert "\nEnvironmentFile=-/etc/wattmesh/hall.env\n" in unit
    (line,) = (
        line for line in unit.splitlines() if line.endswith("/etc/wattmesh/hall/secrets/pin")
    )
    name = line.removeprefix("LoadCredential=").partition(":")[0]

    # As systemd would hand it over, on a machine without the scenario's folder.
    bundle, credentials = out / "bundles/hall", tmp_path / "credentials"
    credentials.mkdir()
    (scenario.parent / "secrets/pin").rename(credentials / name)
    (scenario.parent / "drive").rename(bundle / "drive")
    scenario.parent.rename(tmp_path / "elsewhere")
    assert "secrets/pin" in wattmesh("commission", bundle).stdout
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CREDENTIALS_DIRECTORY", str(credentials))
        result = wattmesh("commission", bundle)
    assert result.exit_code == 0 and "discharge_mw = 1" in result.stdout
    assert not (bundle / "driven").exists()


@pytest.mark.parametrize("minute", [0, 5, 10])
def test_no_slot_of_a_demand_interval_passes_for_room_under_the_peak(minute):
    site = {"name": "hall", "base_load_mw": 3, "buy_price": 60, "demand_charge": [{"per_kw": 12}]}
    site["battery"] = {"max_mwh": 2, "charge_mw": 1, "wear_cost": 15}
    time = {"start": f"2020-01-01T07:{minute:02}:00", "slot_minutes": 5, "slots": 6}
    scenario = build_scenario({"time": time, "back_end": [site]})
    assert run_in_memory(scenario).back_ends["bought_mwh"][0, 0] * 12 < 3.05

    start = datetime(2100, 3, 10, 7, minute, tzinfo=UTC).timestamp()
    plan, _ = plan_on_wall_clock(scenario, WallOptions(start_seconds=start))
    assert commission(plan.specs[1], 0).point["charge_mw"] == 0


@pytest.mark.parametrize(
    ("keys", "doubts"),
    [
        ('pointer = "/grid_kw"', ['add unit = "kW"', "it is 900 MW"]),
        ('pointer = "/grid"', ["draws between 1 and 5 MW"]),
        ('pointer = "/grid", unit = "W"', ["it is 0.0009 MW"]),
        ('pointer = "/grid", unit = "kW", scale = -1', ["imports are positive"]),
        ('pointer = "/grid_kw", unit = "kW"', []),
    ],
)
def test_a_meter_that_does_not_fit_the_site_is_doubted(scenario, server, keys, doubts):
    server.answer = {"price": 81.5, "grid_kw": 900, "grid": 900}
    feed = f'measured_grid_mw = {{ url = "{server.url}", timeout_seconds = 100, {keys} }}'
    scenario.write_text(scenario.read_text().replace("import_limit_mw = 2", feed))
    lines = lines_of(wattmesh("commission", scenario))
    found = [line for line in lines if line.startswith("DOUBT")]
    assert all(words in line for words, line in zip(doubts, found, strict=True))
    assert lines[-1].startswith("Everything answered, but" if doubts else "Everything answered.")

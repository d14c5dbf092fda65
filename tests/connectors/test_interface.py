import math
import threading
import time
from itertools import pairwise

import pytest

from tests.connectors.sites import connected
from tests.processes import wait_for
from wattmesh.inputs.fields import Size, Table
from wattmesh.inputs.live_schema import ConnectorTable
from wattmesh.live.connectors import registry
from wattmesh.live.connectors.base import Connector, ConnectorError
from wattmesh.live.connectors.smoothing import Room, Smoother
from wattmesh.model.errors import InputError
from wattmesh.model.overrides import Override
from wattmesh.replay.recompute import replay
from wattmesh.status.metrics import Metrics
from wattmesh.status.page import page
from wattmesh.storage.override_file import write_overrides

CALL = {"start": "2030-01-01T00:10:00Z", "end": "2030-01-01T00:30:00Z", "value": 5}


class Device(Connector):
    class Settings(Table):
        level_mwh: Size = 5.0

    reads = {"measured_battery_mwh": "MWh", "run_mw": "MW"}
    follows = ("run_mw", "charge_mw", "discharge_mw")

    def __init__(self, settings, site):
        super().__init__(settings, site)
        self.applied, self.made_safe, self.fault = [], [], None
        self.answers = threading.Event()
        self.answers.set()

    def read(self):
        return {"measured_battery_mwh": self.settings.level_mwh, "run_mw": 1.5}

    def describe(self, instruction):
        return [f"run {instruction.point['run_mw']:g}"]

    def apply(self, instruction):
        self.answers.wait()
        if self.fault:
            raise self.fault
        self.applied.append(instruction)

    def fail_safe(self, last):
        self.made_safe.append(last)


@pytest.fixture(autouse=True)
def device_kind(monkeypatch):
    monkeypatch.setitem(registry.BUILT_IN, "device", f"{__name__}:Device")


def device_of(cluster, name="device"):
    return cluster.hosts["site"].hub.drivers[name].connector


def test_a_connector_gives_a_level_and_takes_each_set_point(tmp_path):
    level = {"connector": "device"}
    with connected(tmp_path, {"kind": "device", "level_mwh": 7}, measured_battery_mwh=level) as c:
        c.run_applying(0, 1, 2, connector="device")
        device = device_of(c)
        assert [given.point for given in device.applied] == c.set_points("site")
        assert c.status()["recent"][0]["battery_correction_mwh"] == pytest.approx(7 - 5)
        last = device.applied[-1]
        assert last.ends_at - last.starts_at == pytest.approx(300)
        assert last.ends_at < last.lapses_at <= last.starts_at + 600
        assert last.starts_at < time.time() < last.ends_at and last.caps == ()
    assert wait_for(lambda: device.made_safe) == [last]


def test_what_was_done_stands_beside_the_plan_and_the_run_replays(tmp_path):
    with connected(tmp_path, {"kind": "device", "poll_seconds": 0.02}) as cluster:
        for slot in range(3):
            cluster.run_applying(slot, connector="device")
            cluster.read_again()
        planned_mw = cluster.set_points("site")[1]["run_mw"]
        row = {"planned": planned_mw, "told": planned_mw, "done": 1.5}
        assert cluster.status()["done"]["mw"]["run_mw"] == row
        metrics = Metrics(cluster.status).text().decode()
        assert 'wattmesh_done_mw{kind="run",process="site"} 1.5' in metrics
        assert "Planned against done in slot 1" in page(cluster.status())
    tables = cluster.tables()
    assert tables.back_ends["done_run_mwh"][:, 0] == pytest.approx([1.5 / 12, 1.5 / 12, 0])
    assert tables.back_ends["run_metered"][:, 0].tolist() == [1, 1, 0]
    assert "done_run_mwh" in (cluster.folder / "back_ends.csv").read_text()
    assert replay(cluster.folder).ok


def test_a_ramp_and_a_dead_band_shape_what_the_device_is_told(tmp_path):
    own = {"kind": "device", "ramp_mw_per_minute": 0.2, "dead_band_mw": 0.5}
    with connected(tmp_path, own, policy="adaptive") as cluster:
        cluster.run_applying(*range(6), connector="device")
        told = [1.5, *(given.point["run_mw"] for given in device_of(cluster).applied)]
        planned = [point["run_mw"] for point in cluster.set_points("site")]
    assert max(abs(b - a) for a, b in pairwise(planned)) > 1
    for before, wanted, mw in zip(told, planned, told[1:], strict=False):
        step = 0 if wanted and abs(wanted - before) < 0.5 else min(max(wanted - before, -1), 1)
        assert mw == pytest.approx(before + step)


@pytest.mark.parametrize(
    ("before_mw", "planned_mw", "room", "told_mw"),
    [
        (2.0, 2.4, Room(), 2.0),  # within the band
        (0.3, 0.0, Room(), 0.0),  # but a stop is always made
        (-2.0, 3.0, Room(), -1.0),  # through zero, as one flow
        (-2.0, 3.0, Room(more_draw=0.5), 2.5),  # the import limit needs it now
        (3.0, 0.0, Room(more_discharge=0.25), 0.25),  # the reserve is near
        (3.0, 0.0, Room(less_draw=0.0), 0.0),  # and so is the export limit
    ],
)
def test_smoothing_a_battery_never_costs_a_limit(before_mw, planned_mw, room, told_mw):
    def point(mw):
        return {"discharge_mw": max(mw, 0), "charge_mw": max(-mw, 0)}

    own = ConnectorTable(kind="device", ramp_mw_per_minute=0.2, dead_band_mw=0.5)
    smooth = Smoother(own, Device.follows, 5)
    assert smooth(point(planned_mw), point(before_mw), room) == point(told_mw)


def test_a_shadow_writes_nothing_and_says_what_it_would(tmp_path):
    with connected(tmp_path, {"kind": "device"}, actuate=False) as cluster:
        cluster.run_to(1, 0.5)
        line = f"run {cluster.set_points('site')[-1]['run_mw']:g}"
        wait_for(lambda: cluster.status()["connectors"]["device"]["writes"] == [line])
        device = device_of(cluster)
    assert device.applied == device.made_safe == []


def test_caps_last_as_long_as_the_limit_or_override_that_they_serve(tmp_path):
    limit = {"schedule": [CALL | {"notice_minutes": 5}]}
    keys = {"import_limit_mw": limit, "base_load_mw": 2, "pue": 1.5}
    with connected(tmp_path, {"kind": "device"}, **keys) as cluster:
        cluster.run_applying(0, 1, connector="device")
        override = Override(id=1, key="capacity_mw", value=1, first_slot=4)
        write_overrides(cluster.state("site"), cluster.plan.run.id, [override])
        cluster.run_applying(2, connector="device")
        found = [
            [
                (c.cause, c.run_mw, *(round((t - i.starts_at) / 300, 3) for t in (c.start, c.end)))
                for c in i.caps
            ]
            for i in device_of(cluster).applied
        ]
    assert found == [
        [],
        [("import limit", (5 - 2) / 1.5, 1, 5)],
        [("import limit", 2, 0, 2), ("override", 1, 2, 4), ("override", 1, 4, math.inf)],
    ]


def test_the_user_chooses_the_safe_state(tmp_path):
    tables = [{"kind": "device", "name": name, "safe_state": name} for name in ("keep", "idle")]
    with connected(tmp_path, *tables) as cluster:
        cluster.run_to(0, 0.5)
        keep, idle = device_of(cluster, "keep"), device_of(cluster, "idle")
        wait_for(lambda: keep.applied and idle.applied)
    cap = idle.applied[0].cap_at(idle.applied[0].lapses_at + 1e6)
    assert (cap.run_mw, cap.battery_rests) == (0, True) and wait_for(lambda: idle.made_safe)
    assert keep.applied[0].lapses_at == math.inf and not keep.made_safe


def test_a_device_that_hangs_or_refuses_is_shown_and_holds_up_nothing(tmp_path):
    tables = [{"kind": "device", "name": name} for name in ("hangs", "refuses", "works")]
    with connected(tmp_path, *tables) as cluster:
        hangs, refuses = device_of(cluster, "hangs"), device_of(cluster, "refuses")
        hangs.answers.clear()
        refuses.fault = ConnectorError("it said no")
        cluster.run_applying(0, 1, 2, connector="works")
        wait_for(lambda: cluster.status()["connectors"]["refuses"]["failures"] > 1)
        status = cluster.status()
        assert (status["slots_closed"], status["state"]) == (3, "degraded")
        assert status["concerns"][0]["text"] == "the connector refuses fails (it said no)"
        refuses.fault = None
        hangs.answers.set()
        wait_for(lambda: refuses.applied and hangs.applied[-1:] == refuses.applied[-1:])
        assert refuses.applied[-1].point["slot"] == 2
        wait_for(lambda: cluster.status()["state"] == "healthy")


@pytest.mark.parametrize(
    ("tables", "keys", "error"),
    [
        ([{"kind": "devise"}], {}, 'kind "devise" is not installed. Did you mean "device"'),
        ([{"kind": "device", "level": 1}], {}, 'unknown key "level". Did you mean "level_mwh"'),
        ([{"kind": "device", "level_mwh": -1}], {}, "level_mwh: cannot be negative"),
        ([{"name": "a"}], {}, 'connector 1: the key "kind" is missing'),
        ([{"kind": "device"}] * 2, {}, 'two connectors are named "device"'),
        ([{"kind": "device", "password": "plain"}], {}, "password holds a secret"),
        ([{"kind": "device", "safe_state": "of"}], {}, 'connector 1, safe_state: "of" is not'),
        ([{"kind": "device"}], {"solar_mw": {"connector": "device"}}, 'no reading "solar_mw"'),
        ([], {"solar_mw": {"connector": "device"}}, r"Add \[\[back_end.connector"),
    ],
)
def test_a_wrong_connector_is_refused_with_the_fix(tmp_path, tables, keys, error):
    with pytest.raises(InputError, match=error), connected(tmp_path, *tables, **keys):
        pass

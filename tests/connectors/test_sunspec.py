import math
import socket
import time
from contextlib import closing, contextmanager
from dataclasses import replace

import pytest

from tests.connectors.plant import instruction, made, stand_in
from tests.connectors.sites import connected
from tests.processes import wait_for
from wattmesh.live.connectors.base import Cap, ConnectorError
from wattmesh.model.errors import InputError

NEW, OLD = (701, 702, 704, 713), (124, 802)
BY_PERCENT = {"704.WSet": None, "704.WSetRvrt": None}


def table(port, **settings):
    return {"kind": "sunspec", "host": "127.0.0.1", "port": port, "timeout_seconds": 60} | settings


@contextmanager
def pair(folder, settings=(), **options):
    with (
        stand_in(**{"speed": 0} | options) as battery,
        closing(made(folder, table(battery.port, **dict(settings)))) as connector,
    ):
        yield battery, connector


@pytest.mark.parametrize(("models", "given"), [(NEW, {}), (NEW, BY_PERCENT), (OLD, {})])
def test_a_battery_is_read_and_set_by_either_model(tmp_path, models, given):
    with pair(tmp_path, models=models, given=given) as (battery, connector):
        found = connector.read()
        assert found["measured_battery_mwh"] == pytest.approx(5)
        assert found["max_charge_mw"] == found["max_discharge_mw"] == pytest.approx(6)
        assert connector.describe(instruction(charge_mw=1)) and not battery.writes
        for key, mw in (("discharge_mw", 1.5), ("charge_mw", -3.0)):
            connector.apply(last := instruction(**{key: abs(mw)}))
            assert battery.mw == pytest.approx(mw)
            assert connector.read()[key] == pytest.approx(abs(mw))
        names = [name.partition(".")[2] for name in battery.writes]
        timer = next(n for n, name in enumerate(names) if name.endswith("RvrtTms"))
        assert not {"WSet", "WSetPct", "WSetEna", "OutWRte", "StorCtl_Mod"} & {*names[:timer]}
        assert 0 < battery[battery.writes[timer]] <= 3_000
        connector.apply(last)
        assert len(battery.writes) == len(names)
        connector.fail_safe(last)
        assert battery["704.WSetEna" if models == NEW else "124.StorCtl_Mod"] == 0


def test_the_registers_hold_what_the_standard_says(tmp_path):
    """Read without pysunspec2. After the marker and model 1, WSet is 24 registers into 704."""
    given = {"704.WSet_SF": 2, "713.Pct_SF": -1, "713.SoH": 800}
    with pair(tmp_path, models=(704, 713), given=given) as (battery, connector):
        from pymodbus.client import ModbusTcpClient

        assert connector.read()["measured_battery_mwh"] == pytest.approx(10 * 0.8 * 0.5)
        connector.apply(instruction(charge_mw=0.25))
        with ModbusTcpClient("127.0.0.1", port=battery.port, timeout=60) as client:
            found = client.read_holding_registers(40_070, count=26).registers
        assert found[0] == 704 and found[22:] == [1, 1, 0xFFFF, 0x10000 - 2_500]


def test_a_point_that_is_not_implemented_is_no_number(tmp_path):
    given = {"713.SoC": None, "701.W_SF": None, "802.W": 2_000, "802.SoC": 250}
    with pair(tmp_path, models=(701, 704, 713, 802), given=given) as (_, connector):
        found = connector.read()
        assert (found["charge_percent"], found["discharge_mw"]) == pytest.approx((25, 2))
    with pair(tmp_path, given={"713.Pct_SF": None}) as (_, connector):
        found = connector.read()
        assert "implements none of 713.SoC" in str(found["measured_battery_mwh"])
        assert found["charge_mw"] == 0


def test_a_vendors_signs_can_be_turned(tmp_path):
    settings = {"invert_power": True, "invert_set_point": True}
    with pair(tmp_path, settings) as (battery, connector):
        connector.apply(instruction(discharge_mw=2))
        assert battery["704.WSet"] == -200_000
        assert connector.read()["discharge_mw"] == pytest.approx(2)


def test_the_devices_own_limit_is_kept_and_shown(tmp_path):
    with pair(tmp_path, given={"702.WChaRteMax": 1_000}) as (battery, connector):
        connector.apply(instruction(charge_mw=4))
        assert battery.mw == pytest.approx(-1) and "only 1 MW" in connector.alerts[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"given": {"704.WSetRvrtTms": None}}, 'no revert timer.*safe_state = "keep"'),
        ({"models": (701, 713)}, "cannot be set by model 704 or 124. Its models are 1, 701, 713"),
        ({"models": OLD, "given": {"802.LocRemCtl": 1}}, "under local control"),
    ],
)
def test_a_device_that_is_unfit_is_not_written(tmp_path, options, cause):
    with pair(tmp_path, **options) as (battery, connector):
        with pytest.raises(ConnectorError, match=cause):
            connector.apply(instruction(charge_mw=1))
        assert not battery.writes


@pytest.mark.parametrize("point", ["704.WSet", "704.WSetRvrtTms"])
def test_a_write_that_is_silently_dropped_is_found(tmp_path, point):
    with pair(tmp_path) as (battery, connector):
        battery.ignores = {point}
        with pytest.raises(ConnectorError, match=f"did not keep.*{point}"):
            connector.apply(instruction(charge_mw=1))
        assert battery.mw == 0


def test_a_silent_device_is_an_error(tmp_path):
    stand_in()
    with socket.create_server(("127.0.0.1", 0)) as server:
        connector = made(tmp_path, table(server.getsockname()[1], timeout_seconds=0.02))
        with pytest.raises(ConnectorError, match="timed out"):
            connector.read()


def test_under_a_limit_the_battery_rests_in_place_of_its_own_control(tmp_path):
    call = Cap(0, time.time() + 9_000, "import limit", 1.0, 5.0)
    with pair(tmp_path) as (battery, connector):
        connector.apply(last := instruction(call, discharge_mw=2))
        assert (battery["704.WSetEnaRvrt"], battery["704.WSetRvrt"]) == (1, 0)
        assert battery["704.WSetRvrtTms"] <= 3_000
        connector.fail_safe(last)
        assert (battery.mw, battery["704.WSetEna"], battery["704.WSetEnaRvrt"]) == (0, 1, 0)
        assert 8_000 < battery["704.WSetRvrtTms"] <= 9_000
        connector.apply(instruction(Cap(0, math.inf, "override", battery_rests=True)))
        assert (battery.mw, battery["704.WSetEna"], battery["704.WSetRvrtTms"]) == (0, 1, 0)


@pytest.mark.parametrize(
    ("run_mw", "point", "spare_mwh", "mw"),
    [
        (3.0, {"discharge_mw": 1}, 9, 1.0),  # as planned: 2 + 3 - 1 is at the limit
        (4.5, {"discharge_mw": 1}, 9, 2.5),
        (4.5, {"discharge_mw": 1}, 0.05, 1.6),  # the reserve is near
        (1.5, {"charge_mw": 1}, 9, -0.5),
        (0.0, {"discharge_mw": 4, "export_limit_mw": 0}, 9, 2.0),
    ],
)
def test_the_battery_makes_up_for_jobs_that_would_cross_a_limit(
    tmp_path, run_mw, point, spare_mwh, mw
):
    with pair(tmp_path) as (battery, connector):
        connector.site = replace(connector.site, measured=lambda: {"run_mw": run_mw})
        connector.apply(instruction(import_limit_mw=4, other_mw=2, spare_mwh=spare_mwh, **point))
        assert battery.mw == pytest.approx(mw)


def test_a_site_goes_on_while_its_battery_refuses(tmp_path):
    level = {"connector": "sunspec"}
    with (
        stand_in(speed=0, level_mwh=7) as battery,
        connected(tmp_path, table(battery.port), measured_battery_mwh=level) as cluster,
    ):
        battery.refuses = True
        cluster.run_to(1, 0.5)
        driver = cluster.hosts["site"].hub.drivers["sunspec"]
        wait_for(lambda: "cannot write 704." in (driver.report()["fault"] or ""))
        assert cluster.status()["recent"][0]["battery_correction_mwh"] == pytest.approx(7 - 5)
        battery.refuses = False
        point = cluster.set_points("site")[-1]
        mw = point["discharge_mw"] - point["charge_mw"]
        assert mw
        wait_for(lambda: battery.mw == pytest.approx(mw, abs=1e-4) and not driver.report()["fault"])


def test_settings_are_checked(tmp_path):
    with pytest.raises(InputError, match=r"host: .* Give `port` apart"):
        made(tmp_path, table(502, host="127.0.0.1:502"))
    with pytest.raises(InputError, match="control_model: must be one of 704, 124"):
        made(tmp_path, table(502, control_model=802))

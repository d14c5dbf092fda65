"""Against openleadr's server. Slot N opens at EPOCH + 300 N."""

import subprocess
from contextlib import closing

import pytest

from tests.connectors.sites import connected
from tests.connectors.utility import Utility
from tests.processes import wait_for
from tests.servers import tool
from tests.virtual_cluster import EPOCH

pytestmark = pytest.mark.filterwarnings("ignore:::openleadr.messaging", "ignore:::openleadr.server")


@pytest.fixture
def utility():
    with closing(Utility()) as server:
        yield server


def unit(name, description, symbol, scale):
    from openleadr.objects import Measurement, PowerAttributes

    power = PowerAttributes(50, 230, True) if name == "powerReal" else None
    return Measurement(name, description, symbol, scale=scale, power_attributes=power)


def table(utility, **keys):
    own = {"kind": "openadr", "url": utility.url, "ven_name": "Hall <1> & co", "power_unit": "MW"}
    return own | {"poll_seconds": 0.05, "timeout_seconds": 100} | keys


def column(cluster, key):
    return [row[key] for row in cluster.status()["recent"]]


def alerts(cluster):
    return cluster.status()["connectors"]["openadr"]["alerts"]


def test_a_call_is_kept_with_notice_through_a_change_and_a_cancellation(tmp_path, utility):
    with connected(tmp_path, table(utility), base_load_mw=2) as cluster:
        cluster.run_to(0)
        kilowatts = unit("powerReal", "RealPower", "W", "k")
        utility.call("peak", EPOCH + 600, (1800, 4_000), unit=kilowatts)
        wait_for(lambda: utility.answers == [("peak", "optIn")])
        cluster.run_to(1)
        cluster.run_to(2)
        utility.call("peak", EPOCH + 600, (600, 4), (1500, 3))
        wait_for(lambda: len(utility.answers) == 2)
        cluster.run_to(4)
        utility.cancel("peak")
        wait_for(lambda: utility.answers == [("peak", "optIn")] * 3)
        cluster.run_to(6)
        assert column(cluster, "import_limit_mw") == [None, None, 4, 4, 3, None, None]
        assert max(column(cluster, "bought_mwh")[2:5]) * 12 <= 4 + 1e-9
        assert cluster.status()["state"] == "healthy" and utility.names == ["Hall <1> & co"]


def test_notice_lets_the_site_charge_for_a_call_that_needs_its_battery(tmp_path, utility):
    keys = {"base_load_mw": 8, "buy_price": 50, "sell_price": 0, "policy": "adaptive"}
    utility.call("needs-5-mwh", EPOCH + 3600, (3600, 3))  # and the battery holds 4 above its floor
    with connected(tmp_path, table(utility), slots=24, **keys) as cluster:
        cluster.run_to(0)
        wait_for(lambda: utility.answers == [("needs-5-mwh", "optIn")])
        cluster.run_to(10)
        cluster.read_again()
        assert alerts(cluster) == []
        cluster.run_to(23)
        assert column(cluster, "import_limit_mw") == [None] * 12 + [3] * 12
        assert sum(column(cluster, "breach_mwh")) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("kind", "value"), [("price", 0.4), ("priceRelative", 0.35), ("priceMultiplier", 8)]
)
def test_a_battery_fills_before_a_dear_hour_and_empties_in_it(tmp_path, utility, kind, value):
    keys = {"base_load_mw": 8, "buy_price": 50, "sell_price": 0, "policy": "adaptive"}
    utility.call("dear", EPOCH + 3600, (5400, value), name="ELECTRICITY_PRICE", kind=kind)
    with connected(tmp_path, table(utility, poll_seconds=60), slots=30, **keys) as cluster:
        cluster.run_to(29)
        assert column(cluster, "buy_price") == pytest.approx([50] * 12 + [400] * 18)
        levels_mwh = column(cluster, "battery_mwh")
        assert levels_mwh[11] > 8 and levels_mwh[29] < 3  # of 1 to 9, from 5


def test_a_limit_that_cannot_be_kept_is_declined_with_an_alert(tmp_path, utility):
    with connected(tmp_path, table(utility), base_load_mw=9) as cluster:
        cluster.run_to(0)
        utility.call("deep", EPOCH + 300, (600, 1))
        utility.call("odd", EPOCH + 300, (600, 1), name="BID_LOAD")
        utility.call("drill", EPOCH + 300, (600, 10), test_event=True)
        utility.call("order", EPOCH + 900, (300, 2), response_required="never")
        wait_for(lambda: len(utility.answers) == 3 == len(alerts(cluster)))
        assert {answer for _, answer in utility.answers} == {"optOut"}
        assert alerts(cluster)[:2] == [
            'event "deep" is declined: at 2030-01-01 00:05 fixed load would be 2 MW over the '
            "limit of 1 MW",
            'event "odd" is declined: the signal "BID_LOAD" of type "setpoint" is not supported',
        ]
        assert alerts(cluster)[2].startswith('event "order" may not be kept')
        assert cluster.status()["state"] == "degraded"
        cluster.run_to(4)
        assert column(cluster, "import_limit_mw") == [None, None, None, 2, None]


def test_a_shadow_plans_on_levels_and_prices_and_answers_nothing(tmp_path, utility):
    dollars = unit("currencyPerKWh", "currencyPerKWh", "USD", "none")
    utility.call("level", EPOCH + 450, (300, 2), (300, 0), name="SIMPLE", kind="level")
    utility.call("share", EPOCH + 1200, (300, 0.75), kind="multiplier")
    utility.call("price", EPOCH, (600, 0.3), name="ELECTRICITY_PRICE", kind="price", unit=dollars)
    utility.call("fee", EPOCH + 900, (300, 0.01), name="ENERGY_PRICE", kind="priceRelative")
    own = table(utility, levels_mw=[9, 7, 5], baseline_mw=8)
    with connected(tmp_path, own, actuate=False, buy_price=50, sell_price=0) as cluster:
        cluster.run_to(5)
        cluster.read_again()
        assert column(cluster, "import_limit_mw") == [None, 7, 7, None, 6, None]
        assert column(cluster, "buy_price") == pytest.approx([300, 300, 50, 60, 50, 50])
        line = 'opt in to event "share"'
        wait_for(lambda: line in cluster.status()["connectors"]["openadr"]["writes"])
    assert utility.answers == []


def test_a_call_outlives_a_restart_while_the_utility_is_away(tmp_path, utility):
    utility.call("peak", EPOCH + 600, (600, 4))
    with connected(tmp_path, table(utility)) as cluster:
        cluster.run_to(0)
        wait_for(lambda: utility.answers)
        utility.close()
        cluster.stop("site")
        cluster.start("site")
        cluster.run_to(4)
        assert column(cluster, "import_limit_mw") == [None, None, 4, 4, None]
        assert cluster.status()["connectors"]["openadr"]["fault"] == "cannot connect to the server"


def test_certificates_and_signatures_hold_in_both_directions(tmp_path, monkeypatch):
    utils = pytest.importorskip("openleadr.utils", reason="pip install '.[openadr]'")
    prints = {}
    for name in ("utility", "hall"):
        words = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=" + name
        words += f" -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem"
        subprocess.run(
            [tool("openssl"), *words.split()], cwd=tmp_path, check=True, capture_output=True
        )
        prints[name] = utils.certificate_fingerprint((tmp_path / f"{name}.pem").read_text())
    # openleadr keeps this on a class, where it would outlive the test.
    monkeypatch.setattr("openleadr.service.VTNService.ven_lookup", None, raising=False)
    known = {"ven_id": "hall-1", "fingerprint": prints["hall"], "registration_id": "registration-1"}
    cert, key = tmp_path / "utility.pem", tmp_path / "utility.key"
    options = {"cert": cert, "key": key, "http_cert": cert, "http_key": key}
    options |= {"http_ca_file": tmp_path / "hall.pem", "ven_lookup": lambda ven_id: known}
    with closing(Utility(**options)) as utility:
        utility.call("peak", EPOCH + 600, (600, 4))
        own = table(utility, ca_file="utility.pem", cert_file="hall.pem", key_file="hall.key")
        misled = own | {"name": "misled", "vtn_fingerprint": prints["hall"], "poll_seconds": 60}
        with connected(tmp_path, own | {"vtn_fingerprint": prints["utility"]}, misled) as cluster:
            faults = {name: c["fault"] for name, c in cluster.status()["connectors"].items()}
            assert faults == {
                "openadr": None,
                "misled": "the answer is not signed by vtn_fingerprint",
            }
            cluster.run_to(0)
            wait_for(lambda: utility.answers == [("peak", "optIn")])


def test_a_site_that_the_utility_does_not_know_is_told_so(tmp_path, utility):
    with connected(tmp_path, table(utility, ven_name="stranger")) as cluster:
        assert "check ven_name" in cluster.status()["connectors"]["openadr"]["fault"]

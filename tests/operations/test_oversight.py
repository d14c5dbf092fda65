"""Sensors, set-points, shadows, warm-up and stopped sites, on a virtual clock."""

import json
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from tests.studies.commands import wattmesh
from tests.virtual_cluster import EPOCH, VirtualCluster, live_document
from wattmesh.inputs.loader import build_scenario
from wattmesh.live.wall_plan import WallOptions, plan_on_wall_clock
from wattmesh.model.errors import InputError
from wattmesh.protocol.schedule import iso_time
from wattmesh.results.scores import summarise
from wattmesh.results.shadow import doubts
from wattmesh.status.views import sites_in_brief
from wattmesh.storage.journal import Journal
from wattmesh.storage.run_folder import load_results
from wattmesh.studies.audit import audit_folder

BATTERY = {"measured_battery_mwh": {"follow": "meter.csv", "column": "battery"}}
GRID = {"measured_grid_mw": {"follow": "meter.csv", "column": "grid"}}


def with_meter(cluster, folder, read):
    """`read` gives the battery's level and the grid power, just before each slot."""
    (path := folder / "meter.csv").write_text("time,battery,grid\n")

    def write(slot):
        with path.open("a") as file:
            print(iso_time(cluster.now - 0.001), *read(slot), sep=",", file=file)

    cluster.before_polling = write


def concerns(cluster, name="site"):
    return {c["cause"]: c["text"] for c in cluster.monitors[name].status()["concerns"]}


@pytest.mark.parametrize(("declared", "accepted"), [({}, 6), ({"range": [0, 2e6]}, 1e6)])
def test_an_impossible_reading_is_missing_unless_a_range_allows_it(tmp_path, declared, accepted):
    demand = {"demand_mw": {"follow": "meter.csv", "column": "grid", **declared}}
    with VirtualCluster(live_document(12, demand, BATTERY), tmp_path) as cluster:
        with_meter(cluster, tmp_path, lambda slot: (5000, 1e6) if slot == 2 else (9.5, 6))
        cluster.run_to(2)
        assert "5,000 is impossible" in concerns(cluster)["feed"]
        assert ("feed" in concerns(cluster, "front")) != bool(declared)
        cluster.run_to(3)
        assert cluster.monitors["site"].status()["state"] == "healthy"
        tables = cluster.tables()
    assert tables.front_ends["demand_mwh"][2, 0] == pytest.approx(accepted / 12)
    assert tables.back_ends["stale"][:, 0].tolist() == [0, 0, 1, 0]
    assert tables.back_ends["battery_correction_mwh"][[0, 2], 0].tolist() == [4.5, 0]


def test_a_site_that_stops_following_is_noticed_until_it_follows_again(tmp_path):
    level = [5.0]

    def read(slot):
        """A gauge in whole per cent, and a battery that is worse than declared."""
        point = (cluster.set_points("site") or [None])[-1]
        if point is None or 12 <= slot < 20:
            return round(level[0] / 0.09) * 0.09, 30
        level[0] += (point["charge_mw"] * 0.87 - point["discharge_mw"] / 0.87) / 12
        grid_mw = point["run_mw"] + point["charge_mw"] - point["discharge_mw"]
        return round(level[0] / 0.09) * 0.09, 1.03 * grid_mw

    document = live_document(36, back_end=BATTERY | GRID, policy="adaptive")
    with VirtualCluster(document, tmp_path, actuate=True) as cluster:
        with_meter(cluster, tmp_path, read)
        away = []
        for slot in range(28):
            cluster.run_to(slot)
            status = cluster.monitors["site"].status()
            away.append({name for name, text in status["off_plan"].items() if text})
    assert not any(away[:14]) and "grid" in away[14] and not any(away[25:])
    assert {"grid", "battery"} in away


def test_a_living_agent_leaves_no_moment_without_an_instruction(tmp_path):
    with VirtualCluster(live_document(), tmp_path, actuate=True, slots=4) as cluster:
        cluster.run_to(0)
        cluster.stop("coordinator")
        for slot in (1, 2, 3):
            for share in np.arange(0, 0.3, 0.01).tolist():
                cluster.run_to(slot, share)
                for name in ("site", "front"):
                    point = cluster.hosts[name].setpoints.in_force()
                    assert datetime.fromisoformat(point["hold_until"]).timestamp() > cluster.now
        points = cluster.set_points("site")
    assert [point["slot"] for point in points] == [0, 1, 2, 3]
    assert points[0]["hold_until"] == iso_time(EPOCH + 360)
    assert points[3]["hold_until"] == points[3]["valid_until"]


def lone_site(**keys):
    """Two cheap slots and two dear ones, over and over, under a load of 12 MW."""
    prices = {"buy_price": [20, 20, 180, 180] * 6, "sell_price": 0, "base_load_mw": 12}
    document = live_document(24, back_end=prices | keys, policy="adaptive")
    return document | {"front_end": [], "link": []}


def test_with_no_controller_a_shadow_trades_nothing_so_the_sum_is_what_its_tie_saves(tmp_path):
    document = lone_site(buy_price=200)
    document["back_end"][0].pop("battery")
    document["back_end"].append(document["back_end"][0] | {"name": "cheap", "buy_price": 50})
    document["tie"] = [{"between": ["site", "cheap"], "capacity_mw": 6}]
    with VirtualCluster(document, tmp_path) as cluster:
        cluster.run_to(4)
        statuses = [cluster.monitors[name].status() for name in ("site", "cheap")]
    dear, cheap = (status["shadow_saving"] for status in statuses)
    assert (dear["uncontrolled_cost"], cheap["uncontrolled_cost"]) == pytest.approx((800, 200))
    assert dear["saving"] + cheap["saving"] == pytest.approx(4 * 6 / 12 * (200 - 50))
    assert [row[-1] for row in sites_in_brief(statuses).rows] == ["400.00 USD", "-100.00 USD"]


def test_a_shadow_saves_what_a_bill_by_hand_says_on_its_page_and_in_the_tables(tmp_path):
    with VirtualCluster(
        lone_site(**GRID, peak_charge=100, peak_interval_minutes=5), tmp_path
    ) as cluster:
        with_meter(cluster, tmp_path, lambda slot: (0, 15))
        cluster.run_to(8)
        cluster.stop("site")
        cluster.start("site")
        cluster.run_to(20)
        shown = cluster.monitors["site"].status()["shadow_saving"]
        tables = cluster.tables()
    assert load_results(cluster.folder).shadow == {"site": shown}
    assert (shown["slots"], shown["metered_slots"]) == (20, 20)
    assert shown["uncontrolled_cost"] == pytest.approx(20 * 100 + 12 * 100)
    assert shown["measured_cost"] == pytest.approx(1.25 * 20 * 100 + 15 * 100)
    assert ["+800.00 USD" in doubt for doubt in doubts(shown, "USD")] == [True]
    back = {column: values[:20, 0] for column, values in tables.back_ends.items()}
    bill = back["bought_mwh"] @ back["buy_price"] + 100 * 12 * back["bought_mwh"].max()
    bill += (back["charged_mwh"] + back["discharged_mwh"]).sum()
    bill += 100 * max(5 - back["battery_mwh"][-1], 0)
    assert back["discharged_mwh"].any() and shown["planned_cost"] == pytest.approx(bill)


@pytest.mark.parametrize("levels", ["measured", "planned"])
def test_a_real_battery_that_stands_still_is_no_endless_supply(tmp_path, levels):
    document = lone_site(**BATTERY) | {"live": {"shadow_levels": levels}}
    with VirtualCluster(document, tmp_path) as cluster:
        with_meter(cluster, tmp_path, lambda slot: (5, 0))
        cluster.run_to(23)
        shown = cluster.monitors["site"].status()["shadow_saving"]
    if levels == "measured":
        assert shown["saving"] == pytest.approx(0, abs=1e-6) and shown["undone_mwh"] > 1
    else:
        assert shown["saving"] > 100 and shown["undone_mwh"] < 1e-9


def warmed(folder, hours_ago, **live):
    """With hourly history that is its hour of the day."""
    start = datetime.fromtimestamp(EPOCH, UTC)
    times = [start - timedelta(hours=hours) for hours in hours_ago]
    rows = "".join(f"{time.isoformat()},{time.hour}\n" for time in times)
    (folder / "past.csv").write_text("time,site.buy_price\n" + rows)
    prices = {"buy_price": {"follow": "now.csv", "column": "price"}, "sell_price": 3}
    document = live_document(12, {"demand_mw": 5}, prices, live, warmup_days=2)
    scenario = build_scenario(document, folder, live=True)
    plan, remarks = plan_on_wall_clock(scenario, WallOptions(start_seconds=EPOCH))
    return plan.specs[2].config.model_dump()["setting"]["history"], " ".join(remarks)


@pytest.mark.parametrize(
    ("hours_ago", "hours", "remark"),
    [
        (range(100, 0, -1), 48, "warms up on 2 days"),
        (range(400, 250, -1), 48, "warms up on 2 days"),
        ([*range(90, 30, -1), *range(25, 3, -1)], 48, "warms up on 2 days"),
        (range(6, 0, -1), 6, "only 0.25 days"),
        (range(12, 6, -1), 0, "cannot warm up"),
    ],
)
def test_live_series_warm_up_from_a_history_file(tmp_path, hours_ago, hours, remark):
    history, remarks = warmed(tmp_path, hours_ago, history="past.csv")
    assert remark in remarks
    assert history.get("buy_price", ()) == pytest.approx(np.arange(-12 * hours, 0) // 12 % 24)
    assert history.get("sell_price", ()) == (3,) * 12 * hours


def test_without_a_history_it_says_that_it_cannot_warm_up(tmp_path):
    history, remarks = warmed(tmp_path, ())
    assert not history and "cannot warm up" in remarks and "history =" in remarks
    with pytest.raises(InputError, match=r"live\.history: .*none\.csv"):
        warmed(tmp_path, (), history="none.csv")


def test_a_site_names_a_silent_peer_and_a_restarted_coordinator_its_lack_of_a_majority(tmp_path):
    with VirtualCluster(live_document(), tmp_path) as cluster:
        cluster.run_to(1)
        assert not concerns(cluster, "front")
        cluster.stop("site")
        cluster.run_to(3)
        assert "agreed without site" in concerns(cluster, "front")["peer"]
        cluster.stop("coordinator")
        cluster.run_to(4, 0.1)
        cluster.start("coordinator")
        cluster.run_to(4)
        assert "--without-majority" in str(cluster.monitors["coordinator"].status()["concerns"])
        cluster.start("site")
        cluster.run_to(6)
        assert not concerns(cluster, "front") and not concerns(cluster, "coordinator")


def test_gather_and_the_audit_say_when_the_ledger_is_an_old_copy(tmp_path):
    with VirtualCluster(live_document(24), tmp_path) as cluster:
        cluster.run_to(2)
        with closing(Journal.read(ledger := cluster.state("coordinator") / "ledger.sqlite")) as own:
            own.copy_to(tmp_path / "old")
        cluster.run_to(20)
    (tmp_path / "old").replace(ledger)
    done = wattmesh("gather", cluster.folder / "processes", "--into", tmp_path / "results")
    (run,) = (tmp_path / "results").iterdir()
    for text in (done.err, " ".join(audit_folder(run).notes)):
        assert "after 3 slots, but a site has booked 21" in text


@pytest.mark.parametrize("name", ["site", "front"])
def test_the_books_go_on_past_a_stopped_site_and_are_made_whole_when_it_returns(tmp_path, name):
    wait = {"max_wait_minutes": 20}
    with VirtualCluster(live_document(24, wait, wait), tmp_path) as cluster:
        cluster.run_to(5)
        cluster.stop(name)
        cluster.run_to(15)
        assert summarise(cluster.tables())["missing"] == {name: 10}
        audit = audit_folder(cluster.folder)
        assert audit.passed and "is missing from 2030-01-01T00:30" in " ".join(audit.notes)
        cluster.start(name)
        cluster.run_to(15, 0.999)
        assert audit_folder(cluster.folder).passed
    summary = json.loads((cluster.folder / "summary.json").read_text())
    assert summary["slots"] == 16 and "missing" not in summary

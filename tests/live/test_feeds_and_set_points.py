import json

import numpy as np
import pytest

from tests.processes import wait_for
from tests.servers import server  # noqa: F401
from tests.virtual_cluster import EPOCH, VirtualCluster, live_document
from wattmesh.hosts.logs import make_logger
from wattmesh.inputs.live_schema import Webhook
from wattmesh.live.webhook import Poster
from wattmesh.model.errors import InputError
from wattmesh.replay.recompute import replay
from wattmesh.studies.audit import audit_tables

# ruff: noqa: F811


def answering(cluster, server, answers):
    """One answer for each slot; the last one stays."""

    def choose(slot):
        server.answer = answers[min(slot, len(answers) - 1)]

    cluster.before_polling = choose


@pytest.mark.parametrize("solver", ["direct", "highs"])
def test_a_lost_price_is_kept_flagged_and_then_replaced_by_safe_behaviour(tmp_path, server, solver):
    feed = {"url": server.url, "safe_after_minutes": 12}
    site = {"buy_price": feed, "sell_price": feed | {"offset": -1}, "solar_mw": 30}
    document = live_document(back_end=site, solver=solver, max_iterations=3)
    dear = {"name": "dear", "capacity_mw": 10, "queue_mwh": 20, "buy_price": 990, "sell_price": 980}
    document["back_end"].append(dear)
    document["tie"] = [{"between": ["site", "dear"], "capacity_mw": 5}]
    with VirtualCluster(document, tmp_path) as cluster:
        answering(cluster, server, [30.0, 40.0, 900.0, 500, b"NaN", 500, 500, 50.0])
        cluster.run_to(7)
    tables, points = cluster.tables(), cluster.set_points("site")
    column = {name: values[:, 0] for name, values in tables.back_ends.items()}
    assert column["buy_price"].tolist() == [30, 40, 900, 900, 900, 40, 40, 50]
    assert [bool(point["stale"]) for point in points] == [False] * 3 + [True] * 4 + [False]
    assert column["stale"].tolist() == [0, 0, 0, 1, 1, 1, 1, 0]
    assert [point["slot"] for point in points if point["safe"]] == [5, 6]
    assert column["discharged_mwh"][2] and column["charged_mwh"][7]
    assert column["sold_mwh"][4] and tables.energy_mwh[4, 0]
    for name in ("charged_mwh", "discharged_mwh", "sold_mwh"):
        assert not column[name][5:7].any()
    assert not tables.energy_mwh[5:7].any() and column["curtailed_mwh"][5:7].all()
    assert audit_tables(tables).passed and replay(cluster.folder).ok


def test_the_last_good_value_outlives_a_restart_and_fills_the_slots_that_were_missed(
    tmp_path, server
):
    document = live_document(front_end={"demand_mw": {"url": server.url}})
    with VirtualCluster(document, tmp_path) as cluster:
        answering(cluster, server, [6.0, 12.0, 12.0, 500])
        cluster.run_to(0)
        cluster.stop("front")
        cluster.run_to(3, 0.5)
        cluster.start("front")
        cluster.run_to(7)
        seen = [f["observation"] for _, f in cluster.hosts["front"].node.store.fields("seen")]
    assert [observation["demand_mw"] for observation in seen] == [6] * 6 + [0] * 2
    assert [observation["stale"] for observation in seen] == [()] + [("demand_mw",)] * 7


def test_rows_written_ahead_are_used_in_their_own_slots(tmp_path):
    rows = [f"{EPOCH + 300 * slot},{price}" for slot, price in enumerate([31, 32, "", 34])]
    (tmp_path / "ahead.csv").write_text("\n".join(["time,price", *rows, ""]))
    site = {"buy_price": {"follow": "ahead.csv", "column": "price"}, "sell_price": 0}
    with VirtualCluster(live_document(back_end=site), tmp_path) as cluster:
        cluster.run_to(6, 0.5)
    assert cluster.tables().back_ends["buy_price"][:, 0].tolist() == [31, 32, 32, 34, 34, 34, 34]
    stale = [point["slot"] for point in cluster.set_points("site") if point["stale"]]
    assert stale[0] == 2 and stale[-1] == 6 and not {3, 4} & set(stale)


def test_an_hourly_row_holds_for_its_hour(tmp_path):
    (tmp_path / "hourly.csv").write_text(f"time,price\n{EPOCH - 3600},30\n{EPOCH},40\n")
    site = {"buy_price": {"follow": "hourly.csv", "column": "price"}, "sell_price": 0}
    document = live_document(front_end={"demand_mw": 3}, back_end=site)
    with VirtualCluster(document, tmp_path) as cluster:
        cluster.run_to(14, 0.1)
    stale = [point["slot"] for point in cluster.set_points("site") if point["stale"]]
    assert stale in ([13, 14], [14])  # the limit falls on slot 13's opening


def test_a_files_series_that_ends_is_a_lost_feed(tmp_path):
    with VirtualCluster(live_document(3), tmp_path) as cluster:
        cluster.run_to(9)
    assert "end at 2030-01-01T00:15:00" in cluster.remarks[0]
    points = cluster.set_points("site")
    assert [point["slot"] for point in points if point["stale"]] == list(range(3, 10))
    assert [point["slot"] for point in points if point["safe"]] == [9]
    assert points[9]["charge_mw"] == points[9]["discharge_mw"] == 0


def test_measured_levels_replace_the_models_and_the_audit_balances(tmp_path, server):
    site = {
        "measured_battery_mwh": {"url": server.url, "pointer": "/battery"},
        "measured_queue_mwh": {"url": server.url, "pointer": "/queue"},
    }
    with VirtualCluster(live_document(back_end=site), tmp_path) as cluster:
        answering(
            cluster, server, [{"battery": 2.5, "queue": 3}, {"battery": 9.5, "queue": 0}, 500]
        )
        cluster.run_to(8)
    tables = cluster.tables()
    column = {name: values[:, 0] for name, values in tables.back_ends.items()}
    corrections = [2.5 - 5, 9.5 - column["battery_mwh"][0], *[0] * 7]
    assert column["battery_correction_mwh"].tolist() == pytest.approx(corrections)
    assert column["queue_correction_mwh"][:3].tolist() == [3, -column["queue_mwh"][0], 0]
    assert column["battery_mwh"][1] == pytest.approx(9, abs=0.06)
    assert np.ptp(column["battery_mwh"][5:]) == 0 < np.ptp(column["battery_mwh"][1:6])
    assert audit_tables(tables).passed


def test_set_points_are_the_tables_in_mw_and_hold_to_the_slots_end(tmp_path, server):
    with VirtualCluster(live_document(24, back_end={"webhook": server.url}), tmp_path) as cluster:
        cluster.run_to(17)
        points = cluster.hosts["site"].setpoints
        assert points.current()["valid_until"] == "2030-01-01T01:30:00+00:00"
        cluster.now += 4
        assert points.current() is None
    tables, front, site = cluster.tables(), cluster.set_points("front"), cluster.set_points("site")
    for found, mwh in (
        ([point["admit_mw"] for point in front], tables.front_ends["accepted_mwh"]),
        ([point["route_mw"]["site"] for point in front], tables.work_mwh),
        ([point["run_mw"] for point in site], tables.back_ends["processed_mwh"]),
        ([point["charge_mw"] for point in site], tables.back_ends["charged_mwh"]),
        ([point["discharge_mw"] for point in site], tables.back_ends["discharged_mwh"]),
    ):
        assert any(found) and found == pytest.approx(12 * mwh[:, 0])
    assert all(point["shadow"] for point in site) and server.requests == []


def test_a_restart_repeats_a_slots_set_points_under_the_same_key(tmp_path, server):
    document = live_document(back_end={"webhook": server.url})
    with VirtualCluster(document, tmp_path, actuate=True) as cluster:
        cluster.run_to(0, 0.5)
        wait_for(lambda: server.requests)
        cluster.stop("site")
        with (cluster.state("site") / "setpoints.jsonl").open("a") as file:
            file.write('{"cut sh')
        cluster.start("site")
        cluster.run_to(0, 0.6)
        wait_for(lambda: len(server.requests) == 2)
        cluster.run_to(1, 0.5)
        wait_for(lambda: len(server.requests) == 3)
    first, second = cluster.set_points("site")
    assert [json.loads(request.body) for request in server.requests] == [first, first, second]
    keys = [request.headers["Idempotency-Key"] for request in server.requests]
    assert keys == [first["id"], first["id"], second["id"]] and keys[0] != keys[2]


def test_the_webhook_is_tried_until_the_set_points_are_taken_refused_or_expired(tmp_path, server):
    statuses = iter([503, 429, 204, 400, 500, 500])
    server.answer = lambda _: next(statuses)

    def seconds_left(_):
        return 60 * (len(server.requests) < 6)

    poster = Poster(Webhook(url=server.url), tmp_path, seconds_left, make_logger("site"))
    for slot in range(4):
        poster.post({"id": str(slot), "slot": slot})
        wait_for(lambda n=slot: poster.counts["delivered"] + poster.counts["undelivered"] > n)
    poster.close(60)
    assert "".join(request.headers["Idempotency-Key"] for request in server.requests) == "000122"
    assert poster.counts == {"delivered": 1, "retried": 3, "undelivered": 3}


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"front_end": {"queue_mwh": 1.9}}, {}, r"needs 2, .*\(A1\)"),
        ({"back_end": {"queue_mwh": 1.8}}, {}, r"needs 1.8334, .*\(A2\)"),
        ({"live": {"deadline_seconds": 290}}, {}, "at most 240"),
        ({}, {"speed": 1e6}, "Lower --speed"),
        ({}, {"start_seconds": EPOCH + 86_400, "actuate": True}, "old values"),
    ],
)
def test_a_plan_that_would_not_be_safe_is_refused(tmp_path, changes, options, message):
    with pytest.raises(InputError, match=message):
        VirtualCluster(live_document(**changes), tmp_path, **options)

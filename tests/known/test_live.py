"""On the wall clock, from midnight UTC on Tuesday 1 January 2030, in slots of an hour."""

from datetime import UTC, datetime

import pytest

from tests.known.helpers import listed
from tests.live.polling import polled
from tests.servers import server  # noqa: F401
from tests.virtual_cluster import EPOCH, VirtualCluster, live_document
from wattmesh.inputs.loader import build_scenario
from wattmesh.model.ahead import Ahead
from wattmesh.model.errors import InputError
from wattmesh.replay.recompute import replay
from wattmesh.storage.store import as_dict

# ruff: noqa: F811

FEE = {"value": 20, "schedule": [{"days": "tue", "hours": "02:00-04:00", "value": 90}]}
LIST = {"pointer": "/data/*/price", "time_pointer": "/data/*/start"}


@pytest.fixture(autouse=True)
def few_pulses(monkeypatch):
    monkeypatch.setattr("wattmesh.protocol.schedule._LONGEST_PULSE_SECONDS", 450.0)


def hourly(slots=2, start="2030-01-01T00:00:00Z", **site):
    roomy = {"queue_mwh": 60}
    document = live_document(
        slots, roomy | {"demand_mw": 3}, roomy | {"sell_price": 0} | site, policy="adaptive"
    )
    document["time"] |= {"slot_minutes": 60, "start": start}
    return document


def stamp(hour):
    return datetime.fromtimestamp(EPOCH + 3600 * hour, UTC).isoformat()


def rows(hours, base=100):
    return {"data": [{"start": stamp(hour), "price": base + hour} for hour in hours]}


def observations(cluster):
    return [as_dict(f["observation"]) for _, f in cluster.hosts["site"].node.store.fields("seen")]


def price_news(seen):
    told = {slot: o.get("ahead", {}).get("buy_price") for slot, o in enumerate(seen)}
    return {slot: Ahead.model_validate(news) for slot, news in told.items() if news}


@pytest.mark.parametrize(
    ("answer", "pointer", "time_pointer"),
    [
        (
            {"data": [{"start_timestamp": 1000 * (EPOCH + 3600 * n), "p": n} for n in range(3)]},
            "/data/*/p",
            "/data/*/start_timestamp",
        ),
        (
            {"results": [{"valid_from": stamp(n), "p": str(n)} for n in (2, 1, 0)]},
            "/results/*/p",
            "/results/*/valid_from",
        ),
        ({"time": [stamp(n)[:16] for n in range(3)], "p": [0, 1, 2]}, "/p/*", "/time/*"),
        ([[EPOCH + 3600 * n, n] for n in range(3)], "/*/1", "/*/0"),
        ({"watts": {stamp(n): n for n in range(3)}}, "/watts/*", None),
        (
            {"today": rows([0, 1], 0)["data"], "tomorrow": rows([2], 0)["data"], "unit": "EUR"},
            "/*/*/price",
            "/*/*/start",
        ),
        ([{"interval_end": stamp(n + 1), "p": n} for n in range(3)], "/*/p", "/*/interval_end"),
    ],
)
def test_lists_in_the_shapes_that_servers_give(tmp_path, server, answer, pointer, time_pointer):
    server.answer = answer
    poll = polled(tmp_path, url=server.url, pointer=pointer, time_pointer=time_pointer)
    assert (poll.fault, poll.readings) == (None, tuple((EPOCH + 3600 * n, n) for n in range(3)))


@pytest.mark.parametrize(
    ("answer", "keys", "words"),
    [
        ({"data": []}, LIST, "has nothing at"),
        (rows([0, 1]), {"pointer": LIST["pointer"]}, "Add time_pointer"),
        (rows([0, 1]), LIST | {"time_pointer": "/data/0/start"}, "in the same lists"),
        ({"data": [{"start": "soon", "price": 1}]}, LIST, "cannot be read"),
    ],
)
def test_a_list_that_cannot_be_read_says_why(tmp_path, server, answer, keys, words):
    server.answer = answer
    assert words in (polled(tmp_path, url=server.url, **keys).fault or "")


def test_a_feed_without_a_list_cannot_be_known_ahead(server):
    for feed in ({"url": server.url}, {"prometheus": server.url, "query": "up"}):
        with pytest.raises(InputError, match="future values"):
            build_scenario(hourly(buy_price=feed | {"known": "day-ahead"}), live=True)


def test_a_late_list_is_flagged_then_told_and_kept_through_an_outage_and_a_restart(
    tmp_path, server
):
    feed = {"url": server.url, **LIST, "known": "day-ahead", "published_at": "02:00", "offset": FEE}
    answers = {0: rows(range(24)), 4: rows(range(24, 48)), 5: 500, 8: rows(range(9, 48), 300)}
    with VirtualCluster(hourly(buy_price=feed), tmp_path) as cluster:
        server.answer = answers[0]
        cluster.before_polling = lambda slot: vars(server).update(
            answer=answers.get(slot, server.answer)
        )
        cluster.run_to(5)
        cluster.stop("site")
        cluster.start("site")
        cluster.run_to(9)
        seen = observations(cluster)
    assert [o["buy_price"] for o in seen] == [120, 121, 192, 193, *range(124, 129), 329]
    assert {n: o["stale"] for n, o in enumerate(seen) if o["stale"]} == dict.fromkeys(
        (2, 3), ("buy_price.ahead",)
    )
    causes = [line["cause"] for line in cluster.log if line.get("series") and "cause" in line]
    assert causes == ["the value for 2030-01-02 00:00+00:00 is late or missing"]
    news = price_news(seen)
    assert list(news) == [0, 2, 4, 6, 8]
    assert listed(news[2].known, 23, 2) == [143, None] and listed(news[2].part, 24, 1) == [20]
    assert listed(news[4].known, 23, 2) == listed(news[6].known, 23, 2) == [143, 144]
    assert listed(news[8].known, 8, 2) == [128, 329]
    assert replay(cluster.folder).ok


def test_rows_written_early_are_known_only_once_published(tmp_path):
    lines = [f"{stamp(hour)},{'' if hour == 30 else hour}" for hour in range(72)]
    (tmp_path / "prices.csv").write_text("\n".join(["time,price", *lines, ""]))
    feed = {
        "follow": "prices.csv",
        "column": "price",
        "known": "day-ahead",
        "published_at": "01:00",
    }
    with VirtualCluster(hourly(buy_price=feed), tmp_path) as cluster:
        cluster.run_to(2)
        seen = observations(cluster)
        assert "06:00" in cluster.hosts["site"].observer.report()["buy_price.ahead"]["fault"]
    news = price_news(seen)
    assert list(news) == [0, 1] and listed(news[0].known, 23, 2) == [23, None]
    assert listed(news[1].known, 29, 3) + listed(news[1].known, 47, 2) == [29, None, 31, 47, None]


def test_a_lost_forecast_is_flagged_but_holds_nothing(tmp_path, server):
    hint = {"url": server.url + "/hint", **LIST}
    price = {"url": server.url, "scale": 2, "offset": FEE, "forecast": hint}
    with VirtualCluster(hourly(buy_price=price), tmp_path) as cluster:

        def answer(slot):
            hinted = rows(range(24)) if slot >= 2 else 500
            server.answer = lambda handler: hinted if handler.path == "/hint" else 7.0

        cluster.before_polling = answer
        cluster.run_to(2)
        seen = observations(cluster)
    assert [(o["buy_price"], o["hold"]) for o in seen] == [(34, False), (34, False), (104, False)]
    assert [o["stale"] for o in seen] == [("buy_price.forecast",)] * 2 + [()]
    assert listed(price_news(seen)[2].hint, 3, 2) == [296, 228]


def test_a_schedule_never_ends_and_follows_the_real_calendar(tmp_path):
    document = hourly(24, "2024-06-01T00:00:00Z", buy_price=FEE)
    document["control"]["warmup_days"] = 7
    with VirtualCluster(document, tmp_path, actuate=True) as cluster:
        cluster.run_to(25)
        seen = observations(cluster)
    assert cluster.remarks == [] and not any(o["stale"] for o in seen)
    assert [o["buy_price"] for o in seen] == [20, 20, 90, 90] + [20] * 22
    assert list(price_news(seen)) == [0, 24]
    past = cluster.plan.specs[2].config.model_dump()["setting"]["history"]["buy_price"]
    assert past == (20, 20, 90, 90) + (20,) * 164


def test_a_repeated_list_moves_while_its_fee_keeps_to_the_clock(tmp_path):
    price = {"value": [1, 2, 3], "known": "always", "offset": FEE}
    with VirtualCluster(hourly(3, "2029-12-31T20:00:00Z", buy_price=price), tmp_path) as cluster:
        cluster.run_to(4)
        seen = observations(cluster)
    wanted = [22, 23, 91, 92, 23]
    assert [o["buy_price"] for o in seen] == listed(price_news(seen)[0].known, 0, 5) == wanted


def test_a_queue_must_have_room_for_a_capacity_that_comes_after_the_period(tmp_path):
    capacity = {"value": 10, "schedule": [{"months": [7], "value": 100}]}
    with pytest.raises(InputError, match="needs 112"):
        VirtualCluster(hourly(capacity_mw=capacity), tmp_path)

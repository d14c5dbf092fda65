"""The age of a Prometheus value, against the real server."""

import time

import pytest

from tests.live.polling import polled, poller_of
from tests.processes import wait_for
from tests.servers import mock_server, prometheus
from tests.virtual_cluster import EPOCH, VirtualCluster, live_document
from wattmesh.status.views import sections


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    """Its address, and when the exporter of `old` and `older` stopped measuring."""
    folder, then = tmp_path_factory.mktemp("prometheus"), int(time.time()) - 100
    with mock_server() as exporter:
        exporter.answer = (
            f'old{{hall="a}} or #"}} 3 {then}000\nolder 4 {then - 900}000\n'
            f"new 5\nmeasured_at {then}\n"
        ).encode()
        with prometheus(folder, [exporter.url]) as url:
            wait_for(lambda: polled(folder, prometheus=url, query="new").readings)
            yield url, then


def test_a_value_has_the_age_of_its_oldest_series_or_says_that_it_has_none(tmp_path, real):
    url, then = real
    dated = {
        "old": (3, then),
        "sum(old) / 2 # by (hall": (1.5, then),
        'sum by (job) (old{hall="a} or #"}) * 1e1': (30, then),
        'scalar({__name__="old"})': (3, then),
        "SUM(new) without (hall) + ON (job) group_right old": (8, then),
        "sum(old) or vector(0)": (3, then),
        "avg_over_time(old[1h])": (3, then),
        "max_over_time(sum(old)[5m:10s]) > bool 0": (1, then),
        "last_over_time(older[1h])": (4, then - 900),
        "new": (5, None),
    }
    for query, (value, sampled) in dated.items():
        before = time.time()
        poll = polled(tmp_path, prometheus=url, query=query)
        assert (poll.fault, poll.note, poll.readings[0].value) == (None, None, value), query
        age = EPOCH - poll.readings[0].seconds
        least = before - sampled - 0.01 if sampled else 0
        assert least <= age <= time.time() - (sampled or then + 100) + 0.01, query
    for query in ("1 + 2", "vector(1)", "old offset 1s", "sum(new) or sum(old)", "absent(none)"):
        poll = polled(tmp_path, prometheus=url, query=query)
        assert poll.readings[0].seconds == EPOCH and "time_query" in poll.note, query

    poller = poller_of(tmp_path, prometheus=url, query="new", time_query="measured_at")
    poller.poll()
    first = poller.latest
    poller.poll()
    assert poller.latest == first and first.readings[0].seconds <= EPOCH - 100
    for time_query, fault in {"none": "matches no series", "new": "not Unix time"}.items():
        assert fault in polled(tmp_path, prometheus=url, query="new", time_query=time_query).fault
    assert "future" in polled(tmp_path, prometheus=url, query="new", time_query="2 * time()").fault


def test_a_site_flags_a_dead_exporter_and_tells_of_an_unknown_age_once(tmp_path, real):
    site = {
        "buy_price": {"prometheus": real[0], "query": "sum(old)", "stale_after_minutes": 1},
        "sell_price": {"prometheus": real[0], "query": "1"},
    }
    with VirtualCluster(live_document(back_end=site), tmp_path) as cluster:
        cluster.run_to(2, 0.5)
        status = cluster.monitors["site"].status()
    assert [point["stale"] for point in cluster.set_points("site")] == [["buy_price"]] * 3
    (doubt,) = [line for line in cluster.log if "in doubt" in line["event"]]
    (feeds,) = [section for section in sections(status, 1) if section.title == "Feeds"]
    assert doubt["series"] == "sell_price" and doubt["cause"] in [row[-1] for row in feeds.rows]

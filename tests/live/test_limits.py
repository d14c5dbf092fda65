"""One site under a limit that a live feed gives."""

import json

from pytest import approx

from tests.servers import mock_server
from tests.virtual_cluster import VirtualCluster, live_document
from wattmesh.status import page
from wattmesh.status.metrics import Metrics
from wattmesh.studies.audit import audit_tables


def test_a_lost_limit_still_holds_and_a_breach_is_told_everywhere(tmp_path):
    document = live_document(14, back_end={"base_load_mw": 10})
    (site,) = document["back_end"]
    del document["front_end"], document["link"], site["capacity_mw"], site["queue_mwh"]
    with mock_server() as feed:
        site["import_limit_mw"], feed.answer = {"url": feed.url}, "nothing yet"
        with VirtualCluster(document, tmp_path, actuate=True) as cluster:
            status = cluster.monitors["site"].status
            cluster.run_to(1, 0.5)
            unlimited = json.dumps(status()) + Metrics(status).text().decode()
            feed.answer = 3.0
            cluster.run_to(2, 0.5)
            feed.answer = "lost"
            cluster.run_to(12, 0.5)
            points, last, metrics = cluster.set_points("site"), status(), Metrics(status).text()
            pages = [page.page(monitor.status()) for monitor in cluster.monitors.values()]
            cluster.run_to(15)
            assert audit_tables(cluster.tables()).passed
    assert " 1000000000.0" not in unlimited and " 1e+09" not in unlimited
    assert [point.get("import_limit_mw") for point in points] == [None] * 2 + [3] * 11
    assert points[2]["discharge_mw"] == approx(6) and points[-1]["safe"] == ["import_limit_mw"]
    assert "limit" in [concern["cause"] for concern in last["concerns"]]
    assert last["breached_mwh"] > 11 / 12
    assert b'wattmesh_import_limit_mw{process="site"} 3.0' in metrics
    assert b'wattmesh_breached_mwh_total{process="site"}' in metrics
    assert sum("over a grid limit by 1 MW" in line["event"] for line in cluster.log) == 1
    assert not any(word in text for word in ("Work", "Queue", "Iteration") for text in pages)

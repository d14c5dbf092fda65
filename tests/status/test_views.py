import json
import re
import shutil
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

from tests.browser import browser, visit  # noqa: F401
from tests.processes import wait_for
from tests.servers import get, mock_server, prometheus, tool
from tests.virtual_cluster import VirtualCluster, live_document
from wattmesh.bundles import monitoring
from wattmesh.cli.app import app
from wattmesh.inputs.live_schema import PrometheusFeed
from wattmesh.live.feeds.poller import Poller
from wattmesh.status import views
from wattmesh.status.metrics import METRICS
from wattmesh.status.server import serving

# ruff: noqa: F811
REPOSITORY = Path(__file__).parents[2]
MONITORING = REPOSITORY / "wattmesh" / "bundles" / "monitoring"
FRONT, SITE = "[red]=1+1", '<img src=x onerror=alert(1)>&"\\'
PRICE = 73.19


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """A cluster whose clock stands still in the middle of slot 3, with its servers."""
    with ExitStack() as stack:
        mock = stack.enter_context(mock_server())
        mock.answer = PRICE
        site = {"name": SITE, "buy_price": {"url": mock.url}, "sell_price": 1, "webhook": mock.url}
        site |= {
            "measured_grid_mw": {"url": mock.url},
            "import_limit_mw": 50,
            "export_limit_mw": 50,
            "connector": {"kind": "command", "command": ["true"]},
        }
        document = live_document(front_end={"name": FRONT}, back_end=site)
        document["link"][0] |= {"front_end": FRONT, "back_end": SITE}
        other = {"name": "b", "capacity_mw": 1, "queue_mwh": 9, "buy_price": 9, "sell_price": 8}
        document["back_end"].append(other)
        document["tie"] = [{"between": ["b", SITE], "capacity_mw": 5}]
        folder = tmp_path_factory.mktemp("views")
        cluster = stack.enter_context(VirtualCluster(document, folder, actuate=True))
        cluster.run_to(3, 0.5)
        urls = {
            name: stack.enter_context(
                serving(cluster.monitors[name], host.setpoints, None, cluster.state(name))
            )
            for name, host in cluster.hosts.items()
        }
        yield SimpleNamespace(cluster=cluster, urls=urls, folder=folder)


def samples(url):
    families = text_string_to_metric_families(get(url + "metrics")[1])
    return [sample for family in families for sample in family.samples]


def test_only_a_sites_own_process_shows_its_private_state(running):
    for path in ("", "status", "metrics"):
        assert str(PRICE) in get(running.urls[SITE] + path)[1]
        text = get(running.urls["coordinator"] + path)[1]
        assert not any(word in text for word in ("price", "queue", "battery", "demand"))
    assert get(running.urls["coordinator"] + "setpoints")[0] == 404


def test_health_and_set_points_lapse_even_if_the_loop_is_stuck(tmp_path):
    with (
        VirtualCluster(live_document(), tmp_path, actuate=True) as cluster,
        serving(cluster.monitors["site"], cluster.hosts["site"].setpoints, None, tmp_path) as url,
    ):
        cluster.run_to(0, 0.5)
        status, text = get(url + "setpoints")
        assert (status, get(url + "healthz")[0]) == (200, 200)
        left = {"seconds_left": 150, "hold_seconds_left": 210}
        assert json.loads(text) == cluster.set_points("site")[0] | left
        cluster.now += 200
        held = json.loads(get(url + "setpoints")[1])
        assert (held["slot"], held["seconds_left"], held["hold_seconds_left"]) == (0, 0, 10)
        cluster.now += 400
        assert (get(url + "setpoints")[0], get(url + "healthz")[0]) == (404, 503)


def test_the_server_is_read_only_local_and_not_shut_out_by_idle_clients(running):
    url = running.urls[SITE]
    assert url.startswith("http://127.0.0.1:")
    assert get(url + "setpoints", data=b"{}")[0] == 501
    assert get(url + "../journal.sqlite")[0] == 404
    assert get(url + "status", headers={"Host": "rebound.example"})[0] == 421
    with ExitStack() as stack:
        for _ in range(40):
            stack.enter_context(socket.create_connection(("127.0.0.1", int(url[17:-1]))))
        assert get(url + "healthz")[0] == 200


def test_status_finds_every_process_and_prints_names_as_text(running):
    result = CliRunner().invoke(
        app, ["status", str(running.cluster.folder)], env={"COLUMNS": "160"}
    )
    assert result.exit_code == 0
    assert all(name in result.output and url in result.output for name, url in running.urls.items())
    assert result.output.count("converged") == 4
    result = CliRunner().invoke(app, ["status", running.urls[FRONT]], env={"COLUMNS": "160"})
    assert f"Route to {SITE}" in result.output
    with mock_server() as other:
        result = CliRunner().invoke(app, ["status", other.url, "--json"])
    assert (
        result.exit_code == 1 and "not a wattmesh status" in json.loads(result.output)[0]["fault"]
    )


def test_the_pages_show_names_as_text_and_keep_up(tmp_path, running, browser):
    with visit(browser, running.urls[SITE]) as page:
        assert page.locator("h1").inner_text().startswith(SITE)
        assert page.get_by_text(f"Receive from {FRONT}").is_visible()
        assert (page.locator("svg").count(), page.locator("img").count()) == (3, 0)
    with (
        VirtualCluster(live_document(), tmp_path) as cluster,
        serving(cluster.monitors["coordinator"], None, None, tmp_path) as url,
        visit(browser, url) as page,
    ):
        assert page.get_by_text("No slot has settled yet.").is_visible()
        cluster.run_to(0)
        cluster.stop("site")
        cluster.run_to(1)
        page.locator("tr", has_text="back end").get_by_text("absent").wait_for()
        assert "absent" in page.locator("tbody tr").first.inner_text()
        assert page.locator("tr", has_text="deadline").inner_text().endswith("site")
        page.route(url, lambda route: route.fulfill(body="a proxy's notice"))
        page.get_by_role("alert").wait_for()


def test_the_metrics_pass_promtool_and_are_all_served_and_documented(running):
    served = {sample.name for url in running.urls.values() for sample in samples(url)}
    names = {f"wattmesh_{name}" for name in METRICS}
    elsewhere = ("messages_dropped_total", "shadow_saving", "done_mw")
    assert names - served == {f"wattmesh_{name}" for name in elsewhere}
    reference = (REPOSITORY / "docs/reference/live.md").read_text("utf-8")
    assert [name for name in METRICS if f"`{name}`" not in reference] == []
    used = "".join(path.read_text() for path in MONITORING.glob("*.*") if path.suffix != ".py")
    assert set(re.findall(r"wattmesh_\w+", used)) <= served
    for name in ("coordinator", SITE):
        text = get(running.urls[name] + "metrics")[1]
        subprocess.run([tool("promtool"), "check", "metrics"], input=text, text=True, check=True)


def test_prometheus_scrapes_the_cluster_answers_the_dashboard_and_serves_as_a_feed(running):
    with prometheus(running.folder, running.urls.values()) as url:

        def poll(query):
            feed = PrometheusFeed(prometheus=url, query=query, timeout_seconds=60)
            poller = Poller("buy_price", feed, running.folder, "UTC", float)
            poller.poll()
            return poller.latest.fault or poller.latest.readings[0].value

        wait_for(lambda: poll("sum(up)") == len(running.urls))
        assert (
            poll(f'wattmesh_feed_value{{series="buy_price",process={json.dumps(SITE)}}}') == PRICE
        )
        assert poll("1 + 2") == 3
        for query, fault in {
            "up": "gives 5 series",
            "absent_metric": "matches no series",
            "0 / 0": "NaN",
            "sum(": "refused the query",
            "up[1m]": "for one number",
        }.items():
            assert fault in poll(query)
        for panel in json.loads((MONITORING / "dashboard.json").read_text())["panels"]:
            for target in panel["targets"]:
                wait_for(lambda target=target: poll(f"count({target['expr']}) > bool 0") == 1)


def test_each_alert_fires_when_it_should_and_is_explained(tmp_path):
    # alert: its series, and its values when all is well and when not
    cases = {
        "ProcessDown": ('up{job="wattmesh"}', "1x60", "0x60"),
        "SlotsNotSettling": ("wattmesh_healthy", "1x60", "0x60"),
        "AgentAbsent": ("wattmesh_agent_present", "1x54 0x5", "0x60"),
        "AgreementIncomplete": ('wattmesh_slots_total{outcome="deadline"}', "0+1x60", "0+4x60"),
        "FeedStale": ("wattmesh_feed_stale", "0x54 1x5", "1x60"),
        "FeedLost": ("wattmesh_feed_lost", "0x60", "0x59 1"),
        "SetPointsUndelivered": (
            'wattmesh_webhook_total{result="undelivered"}',
            "3x60",
            "3x55 4x4",
        ),
        "ConnectorFails": ("wattmesh_connector_up", "1x59 0", "0x60"),
        "ConnectorAlerts": ("wattmesh_connector_alerts", "0x60", "0x59 1"),
        "OffPlan": ("wattmesh_off_plan", "0x60", "0x59 1"),
        "Degraded": ('wattmesh_concern{cause="peer"}', "0x54 1x5", "1x60"),
        "JournalLost": ("wattmesh_journal_lost", "0x60", "0x59 1"),
        "LimitBreached": ("wattmesh_breached_mwh_total", "2x60", "2x55 3x4"),
        "ClockSkew": ("wattmesh_clock_skew_seconds", "0.5x60", "-3x60"),
    }
    converged = {"series": 'wattmesh_slots_total{outcome="converged"}', "values": "0+8x60"}
    tests = [
        {
            "interval": "1m",
            "input_series": [{"series": series, "values": values}, converged],
            "promql_expr_test": [
                {
                    "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                    "eval_time": "60m",
                    "exp_samples": [{"labels": f'{{alertname="Wattmesh{name}"}}', "value": 1}]
                    * fires,
                }
            ],
        }
        for name, (series, *states) in cases.items()
        for fires, values in enumerate(states)
    ]
    monitoring.write_monitoring(tmp_path, ["coordinator"])
    folder = tmp_path / monitoring.FOLDER
    shutil.copy(REPOSITORY / "deploy" / "prometheus.yml", folder / "demo.yml")
    (folder / "test.yml").write_text(json.dumps({"rule_files": ["alerts.yml"], "tests": tests}))
    for words in ("check config prometheus.yml demo.yml", "test rules test.yml"):
        subprocess.run([tool("promtool"), *words.split()], cwd=folder, check=True)
    rules = yaml.safe_load((folder / "alerts.yml").read_text())["groups"][0]["rules"]
    assert [rule["alert"] for rule in rules] == [f"Wattmesh{name}" for name in cases]
    page = (REPOSITORY / "docs" / "operating.md").read_text("utf-8")
    assert all(f"`Wattmesh{name}`" in page for name in cases)


def test_the_demos_monitoring_profile_finds_its_files_and_every_process():
    services = yaml.safe_load((REPOSITORY / "docker-compose.yml").read_text())["services"]
    for name, written in monitoring.services().items():
        assert all(services[name][key] == written[key] for key in ("image", "ports", "profiles"))
        assert all((REPOSITORY / v.split(":")[0]).is_file() for v in services[name]["volumes"])
    serving_names = [name for name, s in services.items() if "--http=" in s.get("command", "")]
    scraped = (REPOSITORY / "deploy" / "prometheus.yml").read_text()
    assert yaml.safe_load(scraped) == yaml.safe_load(monitoring.prometheus_text(serving_names))


def test_the_status_of_a_folder_has_each_sites_set_points_and_feeds(running):
    result = CliRunner().invoke(app, ["status", str(running.folder)], env={"COLUMNS": "400"})
    (row,) = (line for line in result.output.splitlines() if f"buy_price {PRICE}" in line)
    assert row.lstrip().startswith(SITE) and "Would have saved" in result.output
    for label, mw in views._set_points(json.loads(get(running.urls[SITE] + "status")[1])).rows:
        assert f"{label} {mw}" in row

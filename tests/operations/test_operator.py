"""One run of real processes, in which the operator meets each of a day's events."""

import json
import re
import shutil
from datetime import datetime
from itertools import pairwise

import numpy as np

from tests.processes import wait_for
from tests.servers import get, mock_server
from tests.studies.commands import wattmesh
from wattmesh.storage.run_folder import load_results


def test_a_day_in_the_control_room(cluster):
    sensors = {"battery": 6.0, "grid": 40.0}  # a site that does nothing of what it is told
    with mock_server() as site, mock_server() as hook:
        site.answer, hook.answer = (lambda _: sensors), 204
        cluster.edit(
            "[back_end.battery]",
            f'measured_battery_mwh = {{ url = "{site.url}", pointer = "/battery" }}\n'
            f'measured_grid_mw = {{ url = "{site.url}", pointer = "/grid" }}\n'
            f'webhook = "{hook.url}"\n[back_end.battery]',
        )
        cluster.deploy()
        bundle, state = cluster.bundle("site"), cluster.state("site")
        elsewhere = cluster.folder / "elsewhere"

        def ask(path, **options):
            return get(json.loads((state / "http.json").read_text())["url"] + path, **options)

        def causes():
            return {concern["cause"]: concern["text"] for concern in status()["concerns"]}

        def status():
            return json.loads(ask("status")[1] or '{"concerns": [], "overrides": []}')

        # A shadow, against the meter.
        cluster.start_all()
        wait_for(lambda: status()["shadow_saving"]["metered_slots"] > 1)
        assert status()["shadow_saving"]["saving"] > 0 and "off_plan" not in causes()
        assert "Would have saved, against the measured draw" in ask("")[1]

        # Overrides outlast a restart, and reach a process whose state is not in its bundle.
        done = wattmesh("override", bundle, "import_limit_mw=3", "battery=hold")
        assert done.status == 0, done.err
        cluster.kill("site")
        shutil.copytree(state, elsewhere)
        stale, state = state, elsewhere
        cluster.start("site", f"--state={elsewhere}", "--actuate")
        wait_for(lambda: [row["holds"] for row in status()["overrides"]] == [True, True])
        assert wattmesh("override", bundle, "import_limit_mw=5").status == 0
        assert "import_limit_mw=5" in wattmesh("override", bundle, "--list").out
        assert "import_limit_mw=5" not in wattmesh("override", bundle, "--state", stale).out
        assert ask("overrides", data=b"battery=hold")[0] == 501
        (bundle / "key.secret").rename(cluster.folder / "key")
        assert wattmesh("override", bundle, "--cancel=all").status == 2
        (cluster.folder / "key").rename(bundle / "key.secret")

        # Degraded, with each cause, while slots go on settling.
        sensors["battery"], hook.answer = 5000, 500
        wait_for(lambda: {"feed", "webhook", "off_plan"} <= causes().keys())
        wait_for(lambda: "5,000 is impossible" in causes().get("feed", ""))
        assert 'wattmesh_off_plan{measured="grid",process="site"} 1' in ask("metrics")[1]
        wait_for(lambda: 'wattmesh_degraded{process="site"} 1' in ask("metrics")[1])
        wait_for(lambda: ask("healthz")[0] == 200)
        assert ask("healthz?strict")[0] == 503
        wait_for(lambda: "degraded" in (done := wattmesh("status", state)).out and not done.status)
        assert wattmesh("status", state, "--strict").status == 1
        assert "Cancelled 3" in wattmesh("override", bundle, "--cancel=all").out
        wait_for(lambda: not status()["overrides"])
        wait_for(lambda: status()["recent"][-1]["import_limit_mw"] != 3)

        # The site stops, and the rest go on.
        cluster.kill("site")
        shutil.rmtree(stale)
        elsewhere.rename(stale)
        stopped = len(cluster.closed("site"))
        wait_for(lambda: len(cluster.closed("front")) > stopped + 4)
        assert "without site" in str(cluster.status("coordinator")["concerns"])

    points = cluster.set_points("site")
    for point, following in pairwise(points):
        ends = (datetime.fromisoformat(point[key]) for key in ("valid_until", "hold_until"))
        assert next(ends) < next(ends) and point["slot"] < following["slot"]
    run, tables = cluster.gathered()
    back = {column: values[:, 0] for column, values in tables.back_ends.items()}
    held = back["battery_held"] > 0
    assert held.sum() > 2 and (back["import_limit_mw"][held] == 3).all()
    assert back["bought_mwh"][held].max() <= 3 and back["battery_mwh"].max() < 44
    assert not back["overridden"][stopped - 1] and back["measured_grid_mwh"].max() == 40
    assert np.flatnonzero(back["missing"]).tolist() == list(range(stopped, tables.slots))
    assert tables.slots > stopped + 3 and load_results(run).slots == tables.slots
    assert "'site' is missing from" in wattmesh("audit", run).out
    report = (run / "report.html").read_text()
    assert re.search("is missing from .* against the measured draw", report, re.DOTALL)

    # Its machine cannot be reached. The last copy stands in for its state, or else its bundle.
    shutil.rmtree(stale)
    for into, first in (("results", stopped), ("fresh", 0)):
        done = wattmesh("gather", cluster.out / "bundles", "--into", cluster.folder / into)
        again = cluster.folder / into / run.name
        missing = np.flatnonzero(load_results(again).back_ends["missing"]).tolist()
        assert missing == list(range(first, tables.slots)) and "'site' is missing" in done.out
        assert wattmesh("audit", again).status == 0
    shutil.rmtree(bundle)
    done = wattmesh("gather", cluster.out / "bundles", "--into", cluster.folder / "none")
    assert done.status == 2 and "config.json" in done.err and not (cluster.folder / "none").exists()

    # The next run learns from this one.
    cluster.edit("live = {", f'live = {{ history = "{run}",')
    cluster.edit("control = {", "control = { warmup_days = 0.5,")
    text = re.sub(r"(_price|demand_mw) = \[.*\]", r"\1 = 5", cluster.scenario.read_text())
    feed = 'buy_price = { follow = "prices.csv", column = "price" }'
    cluster.scenario.write_text(text.replace("buy_price = 5", feed))
    start = f"start = {tables.run.timeline.utc_time(stopped).isoformat()}"
    cluster.edit("start = 2025-01-01T00:00:00Z", start)
    done = wattmesh("deploy", cluster.scenario, "--out", cluster.folder / "next", "--speed=60")
    assert "'site' warms up on" in done.err.replace('"', "'"), done.err
    config = json.loads((cluster.folder / "next/bundles/site/config.json").read_text())["config"]
    learned = config["setting"]["history"]["buy_price"]
    assert learned == back["buy_price"][:stopped][-12:].tolist()

"""The command against the real hosts, on a virtual clock."""

import json
from types import SimpleNamespace

import pytest

from tests.studies.commands import wattmesh
from tests.virtual_cluster import VirtualCluster, live_document
from wattmesh.bundles import orders
from wattmesh.studies.audit import audit_tables


class Operated(VirtualCluster):
    def override(self, *words):
        return wattmesh("override", self.state("site"), *words)


@pytest.fixture
def start(tmp_path, monkeypatch):
    clusters = []

    def start(document=None, **options):
        cluster = Operated(document or live_document(48), tmp_path, **options)
        monkeypatch.setattr(orders, "time", SimpleNamespace(time=lambda: cluster.now))
        clusters.append(cluster)
        return cluster

    yield start
    for cluster in clusters:
        cluster.stop(*cluster.hosts)


def column(cluster, name):
    tables = cluster.tables()
    assert audit_tables(tables).passed
    return tables.back_ends[name][:, 0].tolist()


def known(cluster, key, slots):
    return cluster.hosts["site"].node.machine.accounts._ahead[key].known.at(slots).tolist()


def test_the_tightest_limit_holds_for_every_slot_that_the_times_touch(start):
    cluster = start(live_document(back_end={"import_limit_mw": [9] * 4 + [2] + [9] * 7}))
    cluster.run_to(0, 0.5)
    cluster.override("import_limit_mw=4", "--from=00:12", "--until=2030-01-01T01:31+01:00")
    cluster.override("import_limit_mw=20")
    cluster.override("import_limit_mw=3", "--from=+29m", "--until=+30m")
    cluster.run_to(8)
    assert column(cluster, "import_limit_mw") == [9, 9, 4, 4, 2, 4, 3, 9, 9]
    assert max(column(cluster, "breach_mwh")) == 0


def test_a_site_prepares_for_an_override_and_forgets_one_cancelled_while_it_was_down(start):
    flat = {"buy_price": 50, "sell_price": 40}
    cluster = start(live_document(48, back_end=flat, policy="adaptive"))
    cluster.run_to(0, 0.5)
    cluster.override("battery.reserve_mwh=8", "--from=01:00", "--until=01:30")
    cluster.override("capacity_mw=2", "--from=03:00")
    cluster.run_to(12)
    assert known(cluster, "reserve_mwh", [12, 17, 18]) == [8, 8, 0]
    assert known(cluster, "capacity_mw", [35, 36, 999]) == [10, 2, 2]
    assert column(cluster, "battery_mwh")[12] >= 8 - 1e-9  # from 5, at 0.45 a slot
    cluster.stop("site")
    assert "Cancelled 2" in cluster.override("--cancel=capacity_mw").out
    cluster.start("site")
    cluster.run_to(14)
    assert 2 not in known(cluster, "capacity_mw", [36])


def test_a_held_battery_rests_even_at_the_cost_of_a_limit(start):
    cluster = start(live_document(back_end={"base_load_mw": 3, "import_limit_mw": 2}))
    cluster.run_to(0, 0.5)
    cluster.override("battery=hold", "--until=00:15")
    cluster.run_to(2)
    assert "limit" in str(cluster.monitors["site"].status()["concerns"])
    cluster.run_to(3)
    assert [mwh > 0 for mwh in column(cluster, "discharged_mwh")] == [True, False, False, True]
    assert column(cluster, "breach_mwh") == pytest.approx([0, 1 / 12, 1 / 12, 0])


@pytest.mark.parametrize("damage", [None, "{", '{"format": 1, "run": 3}'])
def test_a_lost_or_damaged_file_lifts_nothing(start, damage):
    cluster = start()
    cluster.override("capacity_mw=1")
    cluster.run_to(1)
    cluster.stop("site")
    path = cluster.state("site") / "overrides.json"
    path.write_text(damage) if damage else path.unlink()
    cluster.start("site")
    cluster.run_to(3)
    assert column(cluster, "capacity_mwh") == pytest.approx([1 / 12] * 4)
    assert cluster.monitors["site"].status()["state"] == ("degraded" if damage else "healthy")
    if damage:
        assert "Delete it" in cluster.override("--list").err
    else:
        assert json.loads(path.read_text())["overrides"][0]["value"] == 1


def test_a_rehearsal_takes_times_on_either_clock(start):
    document = live_document(48)
    document["time"]["start"] = "2020-06-01T00:00:00Z"
    cluster = start(document, speed=60)
    cluster.override("capacity_mw=1", "--from=2020-06-01T00:10", "--until=2030-01-01T00:00:20Z")
    cluster.run_to(4)
    assert column(cluster, "overridden") == [0, 0, 1, 1, 0]


def test_bad_orders_are_explained_and_change_nothing(start):
    cluster = start()
    cluster.run_to(2)
    for words, advice in [
        (["import_limit=3"], "import_limit_mw"),
        (["capacity_mw=1", "capacity_mw=nan"], "number of MW"),
        (["capacity_mw=-1"], "0 or more"),
        (["capacity_mw"], "number of MW"),
        (["reserve_mwh=10"], "from 0 to 9"),
        (["battery=off"], "battery=hold"),
        (["battery=hold", "--until=2030-01-01T00:05"], "later time"),
        (["battery=hold", "--until=tomorrow"], "Write it like"),
        (["battery=hold", "--until=25:00"], "Write it like"),
        (["battery=hold", "--until=+99999999999d"], "Write it like"),
        (["--until=+1h"], "KEY=VALUE"),
        (["--cancel=7"], "--list"),
    ]:
        done = cluster.override(*words)
        assert done.status == 2 and advice in done.err, done.err
    assert "Name a back end" in wattmesh("override", cluster.state("front"), "battery=hold").err
    assert "processes/site" in wattmesh("override", cluster.folder, "battery=hold").err
    assert "No override" in cluster.override().out

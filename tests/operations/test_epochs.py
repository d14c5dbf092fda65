"""A run's scenario is changed while it goes on."""

import json
import shutil
import time
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np
import pytest
import yaml

from tests.clusters import one_site_document
from tests.operations.changes import run_change
from tests.processes import slots_settled, wait_for
from tests.seeds import small_plan
from tests.studies.commands import wattmesh
from wattmesh.hosts.simulator import checks
from wattmesh.hosts.simulator.epochs import ChangingSimulation
from wattmesh.hosts.simulator.faults import SLOT_PULSES as SLOT
from wattmesh.hosts.simulator.faults import Faults, Restore
from wattmesh.hosts.simulator.simulation import Simulation
from wattmesh.inputs.epoch_plans import as_epoch
from wattmesh.model.errors import InputError
from wattmesh.results.scores import summarise
from wattmesh.results.utility_bills import utility_bills
from wattmesh.storage.journal import Journal
from wattmesh.storage.journal_tables import collect
from wattmesh.storage.run_folder import load_results
from wattmesh.storage.spec_files import read_config
from wattmesh.studies.audit import audit_tables

ANNEX = """
[[back_end]]
name = "annex"
capacity_mw = 10
queue_mwh = 100
buy_price = 1
[[link]]
front_end = "front"
back_end = "annex"
capacity_mw = 10
cost = 1
"""


def document(battery=(), **back_end):
    prices = [20 + 17 * (slot * slot % 11) for slot in range(12)]
    back_end = {"buy_price": prices, "sell_price": 0, "base_load_mw": 3} | back_end
    battery = None if battery is None else dict(battery)
    return one_site_document(12, {"demand_mw": 4}, back_end, battery, policy="adaptive")


def tables_of(simulation):
    tables = collect({name: process.disk for name, process in simulation.processes.items()})
    assert audit_tables(tables).faults == []
    return tables


def changed(before, after, **times):
    """Everyone has the new bundle in slot 0, unless `times` says otherwise. It is due in slot 6."""
    plan = small_plan(before, "wall")
    later = as_epoch(small_plan(after, "wall"), [spec.config for spec in plan.specs], 6)
    times = {spec.config.name: 8.0 for spec in later.specs} | times
    simulation = ChangingSimulation(plan, later, times, Faults()).run()
    checks.check_change(simulation, later)
    return tables_of(simulation)


def test_levels_peaks_and_learning_carry_over_so_that_a_change_of_nothing_changes_nothing():
    same = document(peak_charge=5, peak_interval_minutes=60, buy_price=[20, 20, 200] * 4)
    ours, theirs = (
        changed(same, same),
        tables_of(Simulation(small_plan(same, "wall"), Faults()).run()),
    )
    assert ours.back_ends["charged_mwh"][6:].any() and ours.absent == theirs.absent
    for column, values in theirs.back_ends.items():
        assert ours.back_ends[column].tolist() == values.tolist(), column


def test_it_waits_for_its_slot_and_for_the_last_bundle():
    for front, first_slot in ((8.0, 6), (8 * SLOT + 8, 10)):
        tables = changed(document(), document({"wear_cost": 2}), front=front)
        assert [epoch.first_slot for epoch in tables.epochs] == [0, first_slot]


def test_each_epoch_pays_its_own_tariff_and_the_months_peak_is_paid_once():
    def site(price, charge, load):
        own = {"peak_charge": charge, "peak_interval_minutes": 60, "base_load_mw": load}
        found = document(None, buy_price=price, **own)
        found["front_end"][0]["demand_mw"] = 0
        return found

    tables = changed(site(50, 100, 3), site(80, 1000, 5))
    summary = summarise(tables)
    assert [(line.quantity, line.cost) for line in utility_bills(tables)] == [(48, 3300), (5, 2300)]
    assert summary["cost"]["grid"] == 6 * 3 * 50 + 6 * 5 * 80
    assert summary["cost"]["peak"] == 3 * 100 + 2 * 1000
    assert summary["peaks"]["site"]["months"] == {"2025-01": {"peak_mw": 5, "cost": 2300}}
    before = document(None, base_load_mw=9)
    assert summarise(changed(before, site(80, 1000, 5)))["cost"]["peak"] == 5 * 1000


@pytest.mark.parametrize(
    ("before", "after", "level"),
    [(None, {}, 6), ({}, None, 0), ({"min_mwh": 5}, {"max_mwh": 3, "initial_mwh": 2}, 3)],
    ids=["added", "removed", "smaller"],
)
def test_what_a_change_of_battery_does_to_its_level_shows_as_a_correction(before, after, level):
    back = changed(document(before), document(after)).back_ends
    assert back["battery_correction_mwh"].nonzero()[0].tolist() == [6]
    assert back["battery_mwh"][5, 0] + back["battery_correction_mwh"][6, 0] == pytest.approx(level)


def test_the_audit_holds_each_epoch_to_its_own_limits():
    tables = changed(document({"charge_mw": 9}), document({"charge_mw": 1}))
    tables.back_ends["charged_mwh"][[2, 8], 0] = 1.5
    faults = [fault for fault in audit_tables(tables).faults if "above the rate" in fault]
    assert len(faults) == 1 and faults[0].startswith("slot 8,")


def test_a_retired_site_that_never_hears_its_last_slot_is_missing_from_that_one():
    before, after = document(), document()
    before["front_end"].append(before["front_end"][0] | {"name": "old"})
    before["link"].append(before["link"][0] | {"front_end": "old"})
    for site in before["front_end"] + after["front_end"]:
        site["max_wait_minutes"] = 0
    plan = small_plan(before, "wall")
    later = as_epoch(small_plan(after, "wall"), [spec.config for spec in plan.specs], 6)
    times = {spec.config.name: 8.0 for spec in later.specs}

    def tap(_, send):
        return [] if getattr(send.message, "retired", False) else [send]

    tables = tables_of(ChangingSimulation(plan, later, times, Faults(), 0, None, None, tap).run())
    old = {column: values[:, 1].tolist() for column, values in tables.front_ends.items()}
    assert old["missing"] == [0] * 5 + [1] + [0] * 6 and old["outside"] == [0] * 6 + [1] * 6
    assert (
        old["unmatched_work_mwh"][5] == pytest.approx(tables.work_mwh[5, 1])
        and tables.work_mwh[5, 1] > 0
    )


def test_random_changes_amid_random_faults():
    found = [run_change(seed) for seed in range(16)]
    assert any(tables.back_ends["outside"][0].any() for _, tables in found)
    assert any(tables.back_ends["outside"][-1].any() for _, tables in found)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("slot_minutes = 60", "slot_minutes = 30", "slot_minutes was 60.0, and is now 30.0"),
        (
            "2025-01-01T00:00:00Z",
            "2025-01-01T00:10:00Z",
            "Give the start of one of the run's slots",
        ),
        ("[[link]]", f"{ANNEX}[[link]]", "with --address"),
        ("queue_mwh = 100", "queue_mwh = 1", "needs room for any settlement"),
    ],
)
def test_a_change_that_cannot_be_made_is_refused_and_writes_nothing(cluster, old, new, words):
    cluster.deploy()
    before = sorted(cluster.out.rglob("*"))
    cluster.edit(old, new)
    done = wattmesh("change", cluster.scenario, cluster.out, "--apply")
    assert done.status == 2 and words in done.err and sorted(cluster.out.rglob("*")) == before


def test_a_change_says_when_it_replaces_a_scheduled_one_and_can_call_that_off(cluster, monkeypatch):
    def change(*options):
        done = wattmesh("change", cluster.scenario, cluster.out, *options)
        return done.out + done.err

    cluster.deploy()
    text = cluster.scenario.read_text()
    cluster.edit("max_mwh = 43.75", "max_mwh = 60")
    assert "replaces" not in change("--apply", "--at=+9000")
    cluster.edit("queue_mwh = 100", "queue_mwh = 101")
    shown = change()
    assert "Against epoch 0" in shown and "becomes 60" in shown and "replaces epoch 1" in shown

    cluster.scenario.write_text(text[: text.index("[[back_end]]")] + ANNEX)
    where = f"--address=annex=127.0.0.1:{cluster.ports[2]}"
    assert "'site': retired" in change("--apply", "--at=+9000", where)
    assert "'annex': added" in change("--apply", "--at=+90000", where)
    now = time.time
    with monkeypatch.context() as later:  # the replaced epochs' time has passed
        later.setattr(time, "time", lambda: now() + 20_000)
        assert "Against epoch 0" in change(where)
    cluster.scenario.write_text(text)
    assert "calls it off" in change("--apply") and "replaces" not in change()

    cluster.edit("[[link]]", f"{ANNEX}[[link]]")  # its name is still free
    assert "'annex': added" in change("--apply", where)
    assert read_config(cluster.bundle("annex")).first_slot < 9000
    assert not (cluster.bundle("annex") / "epochs").exists()


@pytest.mark.parametrize("backup", [0, 2.5 * SLOT])
def test_lost_slots_are_booked_by_their_own_epochs(backup):
    plan = small_plan(document(buy_price=60), "wall")
    later = small_plan(document(buy_price=300, pue=1.5), "wall")
    later = as_epoch(later, [spec.config for spec in plan.specs], 4)
    times = {spec.config.name: 8.0 for spec in later.specs}
    faults = Faults(end=9 * SLOT, restores=(Restore("site", backup, 8.9 * SLOT),), longest=0.1)
    simulation = ChangingSimulation(plan, later, times, faults).run()
    checks.check_change(simulation, later)
    tables = tables_of(simulation)
    assert tables.back_ends["buy_price"][:, 0].tolist() == [60] * 4 + [300] * 8
    assert [epoch.first_slot for epoch in tables.epochs] == [0, 4]
    assert tables.back_ends["assumed"][3:9].all() and tables.absent[10] == ()


def test_real_processes_keep_what_a_copy_would_undo_and_lose_a_disk_across_epochs(cluster):
    def concerns(name):
        with suppress(OSError, ValueError):  # it serves anew in each epoch
            return str(cluster.status(name)["concerns"])
        return ""

    def set_actuate(value):
        path = cluster.bundle("site") / "live.json"
        path.write_text(json.dumps(json.loads(path.read_text()) | {"actuate": value}))

    cluster.deploy()
    set_actuate(True)
    cluster.start_all()
    old = shutil.copytree(
        cluster.bundle("site"), cluster.folder / "old", ignore=lambda *_: ["state"]
    )
    set_actuate(False)  # as if it had been set only on the site's machine
    cluster.edit("max_mwh = 43.75", "max_mwh = 60")
    assert wattmesh("change", cluster.scenario, cluster.out, "--apply").status == 0
    wait_for(lambda: "would change whether it actuates" in concerns("site"))
    wait_for(lambda: "epoch 1 waits for site" in concerns("coordinator"))
    set_actuate(True)
    wait_for(lambda: cluster.closed("site")[-1].next_epoch)
    first_slot = next(c.slot for c in cluster.closed("site") if c.next_epoch) + 1
    cluster.wait_for_work(1)

    cluster.restore("site")
    current = cluster.bundle("site").rename(cluster.folder / "current")
    old.rename(cluster.bundle("site"))
    cluster.start("site")
    wait_for(lambda: "the run is in epoch 1" in concerns("site"))
    cluster.kill("site")
    shutil.rmtree(cluster.bundle("site"))
    current.rename(cluster.bundle("site"))
    cluster.start("site")
    cluster.wait_for_work(1)
    epochs = cluster.gathered()[1].epochs
    assert [(e.first_slot, e.cluster.back_ends[0].battery.max_mwh) for e in epochs] == [
        (0, 43.75),
        (first_slot, 60),
    ]


def test_real_processes_take_a_new_battery_and_a_site_and_then_retire_another(cluster):
    def change(*options):
        done = wattmesh("change", cluster.scenario, cluster.out, *options)
        assert done.status == 0, done.err
        return done.out

    def epoch_of(name):
        with closing(Journal.read(next(cluster.state(name).glob("*.sqlite")))) as journal:
            return journal.config.run.epoch

    cluster.deploy()
    cluster.start_all()
    assert "Nothing differs" in change()
    cluster.edit("max_mwh = 43.75", "max_mwh = 60")
    cluster.edit("[[link]]", f"{ANNEX}[[link]]")
    shown = change()
    assert "back end 'site': battery.max_mwh was 43.75, becomes 60" in shown
    assert "back end 'annex': added" in shown and not cluster.bundle("annex").exists()
    change("--apply", f"--address=annex=127.0.0.1:{cluster.ports[2]}")
    wait_for(lambda: all(epoch_of(name) == 1 for name in cluster.running))
    cluster.start("annex")
    wait_for(lambda: any(any(closed.flows_mwh.values()) for closed in cluster.closed("annex")))
    manifests = yaml.safe_load_all((cluster.out / "kubernetes" / "wattmesh-site.yaml").read_text())
    assert "epochs/0/config.json" in json.dumps(list(manifests))

    text = cluster.scenario.read_text()
    cluster.scenario.write_text(text[: text.index("[[back_end]]")] + ANNEX)
    assert "back end 'site': retired" in change("--apply")
    assert "retired from the run" in cluster.running.pop("site").ends_with(0)
    cluster.wait_for_work()
    cluster.scenario.write_text(text)
    assert "'site' was retired" in wattmesh("change", cluster.scenario, cluster.out).err

    run, tables = cluster.gathered()
    assert [site.name for site in tables.cluster.back_ends] == ["annex", "site"]
    assert tables.back_ends["outside"][[0, -1]].tolist() == [[1, 0], [0, 1]]
    assert not tables.back_ends["battery_correction_mwh"].any()
    assert "was retired" in (run / "report.html").read_text("utf-8")


def test_a_run_on_one_machine_is_changed_while_it_runs_and_while_it_is_stopped(cluster):
    def sent_to(name, first_slot=0):
        with suppress(InputError), closing(Journal.read(ledger)) as journal:
            entries = [fields for _, fields in journal.fields("settled", first_slot)]
            return any(flow[1] == name and flow[2] for e in entries for flow in e["transfers"])

    out = cluster.folder / "run"
    ledger = out / "processes" / "coordinator" / "ledger.sqlite"
    words = "run", cluster.scenario, "--out", out, "--max-iterations=9"
    launcher = cluster.starter.wattmesh(*words, "--speed=6000")
    wait_for(lambda: sent_to("site"))
    text = cluster.scenario.read_text()
    cluster.scenario.write_text(text[: text.index("[[back_end]]")] + ANNEX)
    done = wattmesh("change", cluster.scenario, out, "--apply")
    assert "'annex': added" in done.out and "max_iterations" not in done.out, done.err
    wait_for(lambda: sent_to("annex"))
    launcher.process.terminate()
    assert "restarting" not in launcher.ends_with(130)

    cluster.edit("buy_price = 1", "buy_price = 2")
    assert "with `wattmesh change`" in wattmesh(*words, "--resume").err
    assert wattmesh("change", cluster.scenario, out, "--apply").status == 0
    launcher = cluster.starter.wattmesh(*words, "--resume")
    log = out / "logs" / "annex.log"
    wait_for(lambda: launcher.process.poll() is not None or "on in epoch 2" in log.read_text())
    settled = slots_settled(out)
    wait_for(lambda: sent_to("annex", settled + 1))
    launcher.process.terminate()
    launcher.ends_with(130)
    assert [wattmesh(command, out).status for command in ("audit", "replay")] == [0, 0]
    tables = load_results(out)
    assert tables.back_ends["outside"][[0, -1]].tolist() == [[1, 0], [0, 1]]
    assert not tables.back_ends["assumed"].any()
    assert {1, 2} <= set(tables.back_ends["buy_price"][:, 0])


def test_a_shadow_bills_each_slot_by_its_own_epoch_and_the_months_last_slot_too():
    def site(charge, load):
        own = {"peak_charge": charge, "peak_interval_minutes": 60, "base_load_mw": load}
        found = document(None, buy_price=50, **own)
        found["front_end"][0]["demand_mw"] = 0
        found["time"]["start"] = "2025-01-31T17:00:00Z"  # slot 6 ends the month
        return found

    def shadowed(plan):
        sites = [
            replace(s, series=s.series | {"shadow": np.ones(12, bool)}) for s in plan.specs[2:]
        ]
        return replace(plan, specs=(*plan.specs[:2], *sites))

    plan, later = (shadowed(small_plan(one, "wall")) for one in (site(100, 3), site(1000, 5)))
    later = as_epoch(later, [spec.config for spec in plan.specs], 6)
    times = {spec.config.name: 8.0 for spec in later.specs}
    shadow = tables_of(ChangingSimulation(plan, later, times, Faults()).run()).shadow["site"]
    energy, peaks = (6 * 3 + (shadow["slots"] - 6) * 5) * 50, 3 * 100 + 2 * 1000 + 5 * 1000
    assert shadow["uncontrolled_cost"] == pytest.approx(energy + peaks)

"""A site's or the coordinator's disk is replaced, or restored. Times are in pulses."""

from dataclasses import replace

import pytest

from tests.clusters import one_site_document
from tests.hosts.test_fault_table import ALL_FLOWS, ledger, modes, pairs, plan_of, run
from tests.processes import wait_for
from tests.seeds import small_plan
from tests.studies.commands import wattmesh
from tests.virtual_cluster import VirtualCluster, live_document
from wattmesh.hosts.node import memory_node
from wattmesh.hosts.simulator import checks
from wattmesh.hosts.simulator.faults import SLOT_PULSES as SLOT
from wattmesh.hosts.simulator.faults import Faults, Outage, Restore
from wattmesh.hosts.simulator.simulation import Simulation
from wattmesh.model.sites import COORDINATOR
from wattmesh.protocol.events import LEDGER_PULSES, Pulse, Received, Tick
from wattmesh.protocol.messages import Hello, Recall, Request, Settle
from wattmesh.results.scores import summarise
from wattmesh.storage.journal_tables import collect
from wattmesh.studies.audit import audit_tables

AFTER_SLOT_3 = 4 * SLOT - 2


def audited(simulation):
    tables = collect({name: process.disk for name, process in simulation.processes.items()})
    audit = audit_tables(tables)
    assert audit.passed, audit.faults
    return tables, " ".join(audit.notes)


def restored(name, backup, slots=8, **faults):
    restores = (Restore(name, backup, AFTER_SLOT_3),)
    return run("wall", slots, 4 * SLOT, restores=restores, longest=0.1, **faults)


@pytest.mark.parametrize("name", ["front", "north"])
@pytest.mark.parametrize(("backup", "kept"), [(0, 0), (SLOT + 5, 2)])
def test_a_site_books_its_lost_slots_from_the_ledger_and_is_in_the_next(name, backup, kept):
    simulation = restored(name, backup)
    assert modes(simulation, name) == ["settled"] * kept + ["lost"] * (4 - kept) + ["settled"] * 4
    assert not any(entry.absent for entry in ledger(simulation))
    tables, notes = audited(simulation)
    columns = tables.front_ends if name == "front" else tables.back_ends
    assert columns["assumed"][:, 0].sum() == 4 - kept and repr(name) in notes
    level, initial = ("queue_mwh", 0) if name == "front" else ("battery_mwh", 6)
    levels = [initial, *columns[level][:, 0]]
    assert levels[3] == levels[kept]  # in slot 3 a backup is back in time for a fallback


@pytest.mark.parametrize("pulse", [3, 14.5], ids=["open", "fallback"])
def test_a_site_that_loses_its_disk_within_a_slot_gives_no_second_set_points(pulse):
    restores = (Restore("north", 0, 3 * SLOT + pulse),)
    simulation = run("wall", 8, 4 * SLOT, restores=restores, longest=0.1)
    assert modes(simulation, "north")[:4] == ["lost"] * 4
    assert [i.issue.slot for i in simulation.issued if i.name == "north"] == [4, 5, 6, 7]


def test_a_site_that_was_started_in_time_does_not_wait_for_the_ledger_after_a_freeze():
    node = memory_node(small_plan(one_site_document(4), "wall").specs[2])
    node.start(), node.handle(Tick(-1, "fallback")), node.handle(Tick(0, "fallback"))
    assert [fields["mode"] for _, fields in node.store.fields("acted")] == ["fallback"]


def test_a_site_learns_from_missed_slots_as_from_others_though_it_plans_none():
    prices = [20 + 17 * (slot * slot % 11) for slot in range(40)]
    site = {"buy_price": prices, "sell_price": 0, "base_load_mw": 5, "import_limit_mw": 6}
    spec = small_plan(one_site_document(40, {}, site, {}, policy="adaptive"), "wall").specs[2]
    late, early = memory_node(spec), memory_node(spec)
    late.options["ledger_pulses"] = 0
    late.start(), late.handle(Tick(30, "fallback"))
    late_curves = [fields["battery_curve"] for _, fields in late.store.fields("seen")]
    assert {len(curve.prices) for curve in late_curves[:30]} == {1}
    early.start()
    for slot in range(31):
        early.handle(Tick(slot, "open")), early.handle(Tick(slot, "fallback"))
    learned = [node.machine.accounts._policy.snapshot() for node in (late, early)]
    assert learned[0] == learned[1] and len(late_curves[30].prices) > 1


def test_a_site_that_is_far_behind_fetches_each_settlement_once_and_without_a_pause():
    def tap(sender, send):
        if send.receiver == "site" and send.message.kind == "settle" and simulation.now > start:
            times.append(simulation.now)
        return [send]

    times, start = [], 1100 * SLOT
    plan = small_plan(one_site_document(1102), "wall")
    faults = Faults(end=start, outages=(Outage("site", 0, start), Outage("front", 0, start)))
    simulation = Simulation(plan, faults, tap=tap)
    simulation.run(start + 2 * SLOT)
    assert 1100 <= len(times) < 1100 + 256 + 10 and times[1099] < start + 1


def test_lost_slots_on_standing_routes_are_marked_as_assumed():
    outages = (Outage(COORDINATOR, SLOT - 1, 3 * SLOT - 1),)
    tables, _ = audited(restored("north", 0, outages=outages))
    assert tables.standing_mwh[1:3, 0].all() and tables.back_ends["assumed"][:4, 0].all()


def test_lost_slots_take_a_feeds_present_price(tmp_path):
    (tmp_path / "price.csv").write_text("time,price\n2029-12-31T23:55:00Z,61\n")
    feed = {"follow": "price.csv", "column": "price", "stale_after_minutes": 600}
    with VirtualCluster(live_document(back_end={"buy_price": feed}), tmp_path) as cluster:
        cluster.run_to(3)
        cluster.stop("site")
        for name in ("journal.sqlite", "feeds.json"):
            (cluster.state("site") / name).unlink()
        cluster.start("site")
        cluster.run_to(4)
    back = cluster.tables().back_ends
    assert back["assumed"][:3].all() and set(back["buy_price"].flat) == {61}


def test_a_real_battery_rests_while_its_level_is_lost():
    def moved(**faults):
        accounts = checks.closing_records(restored("north", 0, **faults), "north")[4:]
        return any(c.decision.charged_mwh or c.decision.discharged_mwh for c in accounts)

    assert moved() and not moved(actuates=True) and moved(actuates=True, measured=True)


@pytest.mark.parametrize(("backup", "kept"), [(0, 0), (SLOT + 5, 2)])
def test_the_coordinator_rebuilds_just_what_the_sites_booked(backup, kept):
    simulation, undisturbed = restored(COORDINATOR, backup), run("wall", 8)
    assert [e.slot for e in ledger(simulation) if e.rebuilt] == list(range(kept, 4))
    for ours, theirs in zip(ledger(simulation), ledger(undisturbed), strict=True):
        assert sorted(ours.transfers + ours.trades) == sorted(theirs.transfers + theirs.trades)
        assert not (ours.absent or ours.unconfirmed)
    tables, notes = audited(simulation)
    outcomes = summarise(tables)["outcomes"]
    assert f"{4 - kept} slots" in notes and (outcomes["rebuilt"], outcomes["deadline"]) == (
        4 - kept,
        0,
    )


def test_without_a_majority_nothing_is_settled_unless_the_operator_says_so():
    outages = tuple(Outage(name, AFTER_SLOT_3, 8 * SLOT - 2) for name in ("front", "north"))
    faults = Faults(
        end=8 * SLOT, outages=outages, restores=(Restore(COORDINATOR, 0, AFTER_SLOT_3),)
    )
    plan = plan_of("wall", 11)
    assert ledger(Simulation(plan, faults).run(8 * SLOT - 3)) == []
    waited = Simulation(plan, faults).run()
    checks.check(waited)
    assert pairs(ledger(waited)[0]) == ALL_FLOWS

    hasty = Simulation(plan, replace(faults, longest=0.1, needs_majority=False)).run()
    checks.check(hasty)
    assert ledger(hasty)[0].unconfirmed == ("front", "north")
    tables, notes = audited(hasty)
    # The ledger lacks the flow between the two, which both keep as they booked it.
    unknown_mwh = [c.result.sent_mwh["north"] for c in checks.closing_records(hasty, "front")[:4]]
    assert tables.back_ends["unmatched_work_mwh"][:4, 0].tolist() == unknown_mwh
    assert min(unknown_mwh) > 0 and "unmatched" in notes


def test_a_site_refuses_an_earlier_generation_even_after_a_restart():
    spec = plan_of("wall").specs[1]
    node = memory_node(spec)
    node.start(), node.handle(Tick(0, "open"))
    node.handle(Received(COORDINATOR, Recall(run="run", slot=0, term=(2, 5))))
    node.machine = memory_node(spec).machine
    node.start(), node.handle(Tick(0, "open"))
    node.handle(Received(COORDINATOR, Settle(run="run", slot=0, term=(1, 9))))
    ((_, answer),) = node.handle(Received(COORDINATOR, Recall(run="run", slot=0, term=(1, 9))))
    assert answer == Hello(run="run", slot=0, term=(2, 5)) and node.store.slots_closed() == 0
    node.handle(Received(COORDINATOR, Settle(run="run", slot=0, term=(2, 5))))
    assert node.store.slots_closed() == 1


def test_real_processes_survive_a_new_disk_at_a_site_and_then_at_the_coordinator(cluster):
    cluster.deploy()
    cluster.start_all()
    cluster.restore("site")
    cluster.start("site", "--actuate").says("peak, cycles and overrides since then are lost")
    cluster.wait_for_work()
    assert "the battery rests" in cluster.status("site")["journal_lost"]
    assert not any(p["charge_mw"] or p["discharge_mw"] for p in cluster.set_points("site"))
    cluster.kill("site")
    assert "from 0 to 43.75" in wattmesh("agent", cluster.bundle("site"), "--battery-mwh=50").err
    cluster.start("site", "--actuate", "--battery-mwh=30")
    wait_for(lambda: any(p["discharge_mw"] or p["charge_mw"] for p in cluster.set_points("site")))

    backup = cluster.back_up("coordinator")
    cluster.wait_for_work(1)
    cluster.restore("coordinator")
    booked = cluster.closed("front")
    cluster.start("coordinator").says("rebuilt the ledger")
    cluster.wait_for_work(1)
    assert cluster.closed("front")[: len(booked)] == booked
    cluster.kill("coordinator")
    assert "follow generation 1" in cluster.start("coordinator", f"--state={backup}").ends_with(1)

    run, tables = cluster.gathered()
    assert tables.back_ends["assumed"].any() and tables.rebuilt[: len(booked)].all()
    assert tables.back_ends["battery_correction_mwh"].sum() == 30 - 6
    assert "were assumed" in (run / "report.html").read_text("utf-8")


def test_lost_slots_do_not_fill_the_room_that_a_site_has_promised_since():
    document = one_site_document(4, {"demand_mw": 10}, {"capacity_mw": 2}, solver="direct")
    spec = small_plan(document, "wall").specs[2]
    node, facts = memory_node(spec), {"run": "run", "term": (1, 1), "joined": True}
    node.start(), node.handle(Tick(2, "open"))
    for _ in range(LEDGER_PULSES):
        node.handle(Pulse())
    node.handle(Received("front", Request(run="run", slot=2, want_mwh=10)))
    node.handle(Tick(2, "deadline"))
    assert node.machine.accounts.has_granted
    for slot in (0, 1):  # each brought more work than the site could run
        settle = Settle(slot=slot, transfers=(("front", "site", 10.0),), **facts)
        node.handle(Received(COORDINATOR, settle))
    closed = [fields for _, fields in node.store.fields("closed")]
    assert [(c["mode"], dict(c["result"])["queue_mwh"]) for c in closed] == [("lost", 0)] * 2


def test_a_lost_slot_adds_no_work_to_a_queue_that_was_measured_over_its_size():
    document = one_site_document(4, {"demand_mw": 10}, {"capacity_mw": 2}, solver="direct")
    node = memory_node(small_plan(document, "wall").specs[2])
    observe = node.source
    node.source = lambda slot: observe(slot).model_copy(update={"measured_queue_mwh": 120.0})
    node.start(), node.handle(Tick(1, "open"))
    flows = (("front", "site", 10.0),)
    node.handle(Received(COORDINATOR, Settle(run="run", slot=0, transfers=flows, term=(1, 1))))
    ((_, closed),) = node.store.fields("closed")
    assert (closed["mode"], dict(closed["result"])["queue_mwh"]) == ("lost", 100)


def test_the_work_of_booking_lost_slots_grows_with_their_number_alone(monkeypatch):
    """Even if a new slot opens after each one that is booked."""
    node = memory_node(small_plan(one_site_document(200, solver="direct"), "wall").specs[2])
    node.start(), node.handle(Tick(100, "fallback"))
    model, steps = node.machine.accounts.model, []
    step = model.next_state
    monkeypatch.setattr(model, "next_state", lambda *given: steps.append(1) or step(*given))
    for slot in range(99):
        flows = (("front", "site", 5.0),)
        settle = Settle(run="run", slot=slot, transfers=flows, term=(1, 1))
        node.handle(Received(COORDINATOR, settle)), node.handle(Tick(101 + slot, "fallback"))
    assert node.store.slots_closed() == 99 and len(steps) < 5 * 99


def test_a_trace_is_cut_only_once_its_site_has_caught_up(tmp_path):
    with VirtualCluster(live_document(48, live={"trace_piece_hours": 2}), tmp_path) as cluster:
        cluster.run_to(1)
        cluster.stop("coordinator")
        cluster.run_to(26)
        assert not list(tmp_path.rglob("site.*.trace"))
        cluster.start("coordinator")
        cluster.run_to(32)
        assert len(list(tmp_path.rglob("site.*.trace"))) == 1


def test_a_question_that_is_repeated_is_answered_once_a_pulse():
    node = memory_node(plan_of("wall").specs[1])
    node.start(), node.handle(Tick(0, "open"))

    def answers(slot):
        sends = node.handle(Received(COORDINATOR, Recall(run="run", slot=slot, term=(1, 1))))
        return sum(send.message.kind == "booked" for send in sends)

    assert [answers(0), answers(0), answers(1)] == [1, 0, 1]
    node.handle(Pulse())
    assert [answers(1), answers(1)] == [1, 0]

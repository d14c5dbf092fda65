"""The coordinator is down, and work moves by standing routes. Times are in pulses."""

import pytest

from benchmarks.outage import hours_cost, tables_with
from tests.hosts.test_fault_table import plan_of
from tests.operations.test_lost_disks import audited
from tests.processes import wait_for
from tests.virtual_cluster import live_document
from wattmesh.hosts.simulator import checks
from wattmesh.hosts.simulator.faults import SLOT_PULSES as SLOT
from wattmesh.hosts.simulator.faults import Faults, Outage
from wattmesh.hosts.simulator.simulation import Simulation
from wattmesh.inputs.loader import build_scenario
from wattmesh.inputs.plan import make_plan
from wattmesh.model.sites import COORDINATOR
from wattmesh.model.standing import matched_trades, shares_mwh, split_mwh
from wattmesh.results.scores import summarise
from wattmesh.studies.audit import audit_tables
from wattmesh.studies.baselines.foresight import immediate


def urgent_scenario(**back_end):
    """Two front ends with a 15-minute deadline and unequal demand, and two back ends."""
    document = live_document(30, {"max_wait_minutes": 15}, back_end, policy="adaptive")
    (front,), (site,), (link,) = (document[key] for key in ("front_end", "back_end", "link"))
    document["front_end"] = [front, front | {"name": "small", "demand_mw": 1}]
    document["back_end"] = [site, site | {"name": "dear", "buy_price": 210, "sell_price": 0}]
    document["link"] = [
        link | {"front_end": source, "back_end": target}
        for source in ("front", "small")
        for target in ("site", "dear")
    ]
    return build_scenario(document)


@pytest.mark.parametrize("start", [12 * SLOT - 1, 12 * SLOT + 0.015], ids=["between", "within"])
def test_an_hour_rejects_nothing_and_costs_about_what_no_controller_would(start):
    scenario = urgent_scenario()
    plan = make_plan(scenario, "wall")
    usual, tables = tables_with(plan), tables_with(plan, Outage(COORDINATOR, start, 24 * SLOT - 1))
    assert audit_tables(tables).passed and tables.standing_mwh[13:24].any(axis=1).all()
    summary, undisturbed = summarise(tables), summarise(usual)
    assert summary["work"]["rejected_mwh"] == pytest.approx(0, abs=1e-6)
    added = summary["cost"]["adjusted"] - undisturbed["cost"]["adjusted"]
    assert hours_cost(usual, 12, 24) + added <= 1.1 * hours_cost(immediate(scenario), 12, 24)
    assert tables.absent[24] == () and not tables.back_ends["unmatched_work_mwh"].any()


def test_standing_routes_keep_an_import_limit():
    plan = make_plan(urgent_scenario(import_limit_mw=2), "wall")
    tables = tables_with(plan, Outage(COORDINATOR, SLOT - 1, 28 * SLOT - 1))
    assert tables.standing_mwh[20:28].any() and audit_tables(tables).passed
    assert tables.back_ends["bought_mwh"].max() == pytest.approx(2 / 12)


def test_each_front_end_keeps_to_its_near_back_end():
    """Each back end's solar covers just one front end, so an even share would send half afar."""
    back_end = {"buy_price": 100, "sell_price": 0, "solar_mw": 6, "max_wait_minutes": 0}
    document = live_document(12, {"max_wait_minutes": 0, "demand_mw": 6}, back_end)
    (front,), (site,), (link,) = (document[key] for key in ("front_end", "back_end", "link"))
    site.pop("battery")
    document["front_end"] = [front, front | {"name": "other"}]
    document["back_end"] = [site, site | {"name": "far"}]
    costs = {("front", "site"): 1, ("front", "far"): 9, ("other", "site"): 9, ("other", "far"): 1}
    document["link"] = [
        link | {"front_end": source, "back_end": target, "cost": cost}
        for (source, target), cost in costs.items()
    ]
    plan = make_plan(build_scenario(document), "wall")
    tables = tables_with(plan, Outage(COORDINATOR, 2 * SLOT - 1, 10 * SLOT - 1))
    near, far = (tables.standing_mwh[:, links].sum() for links in ([0, 3], [1, 2]))
    assert near + far == pytest.approx(8 * 12 / 12) and far < near / 3


def test_wants_follow_the_last_flows_and_leave_every_link_a_part():
    assert split_mwh(10, {"a": 4, "gone": 9}, {"a": 1, "b": 3}) == {"a": 9.25, "b": 0.75}
    assert split_mwh(10, {}, {"a": 1, "b": 3}) == {"a": 2.5, "b": 7.5}
    assert split_mwh(10, {}, {"a": 0}) == {"a": 0}


def test_room_is_shared_by_wants_up_to_each_link():
    shares = shares_mwh(12, {"a": 6, "b": 2, "c": 1}, {"a": 3, "b": 10, "c": 10})
    assert shares == pytest.approx({"a": 3, "b": 6, "c": 3})


def test_trades_take_the_best_steps_over_any_path_of_ties():
    exports = {"a": [(4, 10), (9, 60)], "b": [(9, 50)], "c": []}
    imports = {"a": [], "b": [(9, -30)], "c": [(2, -100), (9, -55)]}
    # c takes 3 of a's cheap 4 through b, which fills that tie, and b has the last.
    assert matched_trades(exports, imports, {("a", "b"): 8, ("c", "b"): 3}) == {
        ("a", "b"): 4,
        ("c", "b"): -3,
    }


@pytest.mark.parametrize("deaf", [None, "south"])
def test_ties_go_on_trading_and_an_end_that_does_not_hear_shows_as_unmatched(deaf):
    def tap(_, send):
        return [] if (send.message.kind, send.receiver) == ("match", deaf) else [send]

    faults = Faults(end=5 * SLOT, outages=(Outage(COORDINATOR, 2 * SLOT - 1, 5 * SLOT - 1),))
    simulation = Simulation(plan_of("wall", 8), faults, tap=tap).run()
    checks.check(simulation)
    tables = audited(simulation)[0]
    assert tables.standing_energy_mwh[2:5, 0].tolist() == [3, 3, 3]
    assert tables.back_ends["unmatched_energy_mwh"][2].tolist() == [0, -3 if deaf else 0]


def test_a_handover_that_is_heard_late_is_booked_late_and_no_work_is_lost():
    def tap(_, send):
        is_lost = send.message.kind == "handover" and simulation.now < 3 * SLOT + 2
        return [] if is_lost and send.receiver == "north" else [send]

    faults = Faults(end=5 * SLOT, outages=(Outage(COORDINATOR, 2 * SLOT - 1, 5 * SLOT - 1),))
    simulation = Simulation(plan_of("wall", 8), faults, tap=tap)
    checks.check(simulation.run())
    tables, notes = audited(simulation)
    sent_mwh, north = tables.standing_mwh[2, 0], tables.back_ends
    assert sent_mwh > 0 and "standing routes" in notes
    assert north["unmatched_work_mwh"][:, 0].tolist() == [0, 0, -sent_mwh, 0, 0, 0, 0, 0]
    assert north["queue_correction_mwh"][3, 0] == pytest.approx(sent_mwh)


def test_a_run_under_method_2_has_no_standing_routes():
    plan = make_plan(urgent_scenario(), "wall", method=2)
    faults = Faults(outages=(Outage(COORDINATOR, 0, 1e9),))
    kinds = set()
    simulation = Simulation(
        plan, faults, tap=lambda _, send: kinds.add(send.message.kind) or [send]
    )
    simulation.run(3 * SLOT)
    assert "hello" in kinds and "request" not in kinds


def test_real_processes_move_work_while_the_coordinator_is_dead(cluster):
    cluster.deploy()
    cluster.start_all()
    cluster.kill("coordinator")

    def received():
        points = [p for p in cluster.set_points("site") if p["mode"] == "fallback"]
        return {p["slot"]: p["receive_mw"]["front"] for p in points if p["receive_mw"]["front"]}

    wait_for(lambda: len(received()) >= 2)
    cluster.kill("site")
    before = len(received())
    cluster.start("site")  # it finds its peers without a welcome
    wait_for(lambda: len(received()) > before + 1)
    cluster.start("coordinator")
    cluster.wait_for_work(1)
    routed = {point["slot"]: point["route_mw"]["site"] for point in cluster.set_points("front")}
    tables = cluster.gathered()[1]
    for slot, mw in received().items():
        assert tables.standing_mwh[slot, 0] == routed.get(slot, mw) == mw

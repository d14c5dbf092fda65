"""Each row of the fault table, with one scripted fault. Times are in pulses."""

import pytest

from tests.clusters import one_site_document
from tests.seeds import small_plan
from wattmesh.hosts.simulator import checks
from wattmesh.hosts.simulator.faults import SLOT_PULSES as SLOT
from wattmesh.hosts.simulator.faults import Cut, Faults, Outage
from wattmesh.hosts.simulator.simulation import Simulation
from wattmesh.model.sites import COORDINATOR, GRID_OPERATOR
from wattmesh.model.state import Decision
from wattmesh.protocol.messages import FETCH_SLOTS

AGENTS = ("front", "north", "south", GRID_OPERATOR)


def plan_of(clock, slots=6, max_iterations=50, **tuning):
    """In every slot work goes to both back ends, and energy from the north to the south."""
    front = {"demand_mw": 16, "queue_mwh": 40}
    document = one_site_document(slots, front, battery={}, v=50, solver="direct")
    document["control"]["max_iterations"] = max_iterations
    site, link = document["back_end"][0], document["link"][0]
    document["back_end"] = [
        site | {"name": "north", "buy_price": -20, "sell_price": -25, "queue_mwh": 20},
        site | {"name": "south", "buy_price": -10, "sell_price": -15, "queue_mwh": 20},
    ]
    document["link"] = [link | {"back_end": name, "cost": 0} for name in ("north", "south")]
    document["tie"] = [{"between": ["north", "south"], "capacity_mw": 3}]
    return small_plan(document, clock, snapshot_slots=4, **tuning)


def run(clock, slots=6, end=3 * SLOT, **faults):
    plan = plan_of(clock, slots)
    simulation = Simulation(plan, Faults(end=end, **faults)).run()
    checks.check(simulation, Simulation(plan, Faults()).run() if clock == "simulated" else None)
    return simulation


def ledger(simulation):
    return checks.closing_records(simulation, COORDINATOR)


def modes(simulation, name):
    return [closed.mode for closed in checks.closing_records(simulation, name)]


def pairs(entry):
    return {movement[:2] for movement in entry.transfers + entry.trades}


ALL_FLOWS = {("front", "north"), ("front", "south"), ("north", "south")}


def test_without_faults_both_clocks_give_the_same_results():
    wall = run("wall")
    checks.check_same_results(wall, run("simulated"))
    assert all(pairs(entry) == ALL_FLOWS for entry in ledger(wall))


@pytest.mark.parametrize("name", [COORDINATOR, *AGENTS])
@pytest.mark.parametrize("frozen", [False, True])
def test_the_simulated_clock_waits_for_whoever_returns(name, frozen):
    simulation = run("simulated", outages=(Outage(name, 0.2, 100, frozen),), end=100)
    assert simulation.settled_at[-1] > 100


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        (Faults(outages=(Outage("south", 0.2, 1e9),)), "no answer from south"),
        (
            Faults(cuts=(Cut("front", "north", 0.2, 1e9),)),
            "no messages pass between front and north",
        ),
    ],
)
def test_the_simulated_clock_stops_and_names_whoever_does_not(faults, cause):
    simulation = Simulation(plan_of("simulated"), faults).run()
    assert simulation.processes[COORDINATOR].exit.failure.endswith(cause)
    assert simulation.processes["front"].exit.failure.endswith(cause)
    assert 0 < len(ledger(simulation)) < 6
    checks.check_accounts(simulation)


def test_a_coordinator_that_is_down_at_the_very_end_still_ends_cleanly():
    last = run("simulated").settled_at[-1]
    run("simulated", outages=(Outage(COORDINATOR, last + 0.001, 60),), end=60)


@pytest.mark.parametrize("clock", ["simulated", "wall"])
def test_a_slot_can_be_settled_after_no_iteration_at_all(clock):
    simulation = Simulation(plan_of(clock, max_iterations=0), Faults()).run()
    checks.check(simulation)
    assert {(e.iterations, e.outcome, *pairs(e)) for e in ledger(simulation)} == {(0, "truncated")}


def test_a_slow_network_is_cut_off_at_the_deadline_with_the_last_whole_iteration():
    plan = plan_of("wall", tolerance=1e-9, textbook_penalty=0.1)  # slow to agree
    simulation = Simulation(plan, Faults(hop=0.7)).run()
    checks.check_ending(simulation)
    checks.check_accounts(simulation)
    for entry in ledger(simulation)[1:]:  # the first also has the coordinator's Recall
        # Of 11.5 pulses, Open and Offer take two hops, the last Report one, an iteration two.
        assert (entry.outcome, entry.absent, entry.iterations) == ("deadline", (), 7)
    assert any(entry.transfers for entry in ledger(simulation))
    assert set(modes(simulation, "front")) == {"settled"}


@pytest.mark.parametrize(
    ("name", "flows"),
    [
        ("front", {("north", "south")}),
        ("north", {("front", "south")}),
        (GRID_OPERATOR, {("front", "north"), ("front", "south")}),
    ],
)
def test_the_rest_carry_on_without_a_dead_agent_until_it_rejoins(name, flows):
    simulation = run(
        "wall", outages=(Outage(name, SLOT - 1, 3 * SLOT + 14),), end=4 * SLOT, slots=7
    )
    entries = ledger(simulation)
    assert [entry.absent for entry in entries] == [(), *[(name,)] * 3, (), (), ()]
    assert [pairs(entry) for entry in entries[1:5]] == [flows] * 3 + [ALL_FLOWS]
    # Only the first slot loses time to finding out.
    assert simulation.settled_at[1] - SLOT > 3 > simulation.settled_at[2] - 2 * SLOT
    if name != GRID_OPERATOR:
        assert modes(simulation, name)[:5] == ["settled", "idle", "idle", "fallback", "settled"]
        assert checks.closing_records(simulation, name)[1].decision == Decision()


@pytest.mark.parametrize("ways", [[0], [1], [0, 1]])
@pytest.mark.parametrize(
    ("ends", "lost"),
    [(("front", "north"), ("front", "north")), ((GRID_OPERATOR, "south"), ("north", "south"))],
)
def test_a_cut_between_living_agents_costs_only_their_flow(ends, lost, ways):
    cuts = tuple(Cut(ends[way], ends[1 - way], SLOT, 2 * SLOT) for way in ways)
    entry = ledger(run("wall", cuts=cuts))[1]
    assert (entry.outcome, entry.absent, pairs(entry)) == ("deadline", (), ALL_FLOWS - {lost})


@pytest.mark.parametrize("name", ["front", "north"])
def test_a_site_that_hears_no_settlement_falls_back_and_is_still_bound_by_the_ledger(name):
    unheard = run("wall").settled_at[1] - 0.005
    simulation = run("wall", cuts=(Cut(COORDINATOR, name, unheard, 3 * SLOT - 2),))
    entries, accounts = ledger(simulation), checks.closing_records(simulation, name)
    assert modes(simulation, name)[:4] == ["settled", "fallback", "fallback", "settled"]
    assert pairs(entries[1]) == ALL_FLOWS and accounts[1].flows_mwh
    assert entries[2].absent == (name,) and not accounts[2].flows_mwh
    if name == "north":  # work that it had not heard of was not yet its own to run
        run_mwh = accounts[1].result.processed_mwh + accounts[2].result.processed_mwh
        assert run_mwh <= accounts[0].result.queue_mwh < accounts[2].result.queue_mwh


def test_a_site_that_dies_after_reporting_covers_its_transfers_and_does_nothing_else():
    unheard = run("wall").settled_at[0] + 0.005
    outages = tuple(Outage(name, unheard, 2 * SLOT - 2) for name in ("front", "north"))
    simulation = run("wall", outages=outages)
    front, north = (checks.closing_records(simulation, name)[0] for name in ("front", "north"))
    assert (front.mode, front.decision) == ("idle", Decision(accepted_mwh=16))
    assert (north.mode, north.decision) == ("idle", Decision())
    assert north.result.queue_mwh == front.result.sent_mwh["north"] > 0


def test_set_points_are_repeated_unchanged_by_a_restart_within_their_slot():
    simulation = run("wall", outages=(Outage("north", 5, 6),))
    first, again = (i.issue for i in simulation.issued if (i.name, i.issue.slot) == ("north", 0))
    assert not first.repeat and again == first._replace(repeat=True)


@pytest.mark.parametrize(("name", "gone"), [(COORDINATOR, 30), ("north", FETCH_SLOTS + 10)])
def test_a_long_outage_is_caught_up(name, gone):
    end = (gone + 1) * SLOT - 2
    simulation = run("wall", gone + 4, end, outages=(Outage(name, SLOT - 1, end),))
    entries = ledger(simulation)
    assert all(name == COORDINATOR or entry.absent == (name,) for entry in entries[1 : gone + 1])
    assert pairs(entries[-1]) == ALL_FLOWS
    if name == COORDINATOR:
        assert all(e.absent == AGENTS and not pairs(e) for e in entries[1 : gone + 1])
        assert set(modes(simulation, "front")[1 : gone + 1]) == {"fallback"}


def test_a_clock_that_is_slots_behind_keeps_its_site_out_and_the_books_whole():
    simulation = Simulation(plan_of("wall"), Faults(skews={"north": -2.5 * SLOT})).run()
    checks.check_ending(simulation)
    checks.check_accounts(simulation)
    checks.check_set_points(simulation)
    assert all(entry.absent == ("north",) for entry in ledger(simulation)[1:])
    reasons = {(name, dropped.reason) for name, dropped in simulation.dropped}
    assert reasons == {("north", "more than a slot ahead of this clock")}

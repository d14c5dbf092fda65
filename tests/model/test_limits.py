"""Grid limits, the reserve and cycles. Hand-worked cases have one-hour slots and 10 MW."""

import numpy as np
import pytest
from pytest import approx

from tests.clusters import RANDOM_POLICY, one_site_document, random_document
from tests.features import LAZY, column, document_with_everything, flat_policy, run, with_limits
from wattmesh.inputs.loader import build_scenario
from wattmesh.inputs.plan import make_plan
from wattmesh.model.back_end import BackEndModel
from wattmesh.model.curves import PriceCurve
from wattmesh.model.policies.base import Curves
from wattmesh.model.quantities import NO_LIMIT
from wattmesh.model.solvers.checked import SolveCounts
from wattmesh.model.state import Situation
from wattmesh.results.scores import summarise
from wattmesh.studies.audit import audit_tables
from wattmesh.studies.central import run_central
from wattmesh.studies.contenders import run_named

EAGER = flat_policy(
    200, 100, 50
)  # runs work at once, and leaves the battery alone at a price of 50
SELLING = flat_policy(200, 100, 0)
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "min_mwh": 0}


def site(slots, demand_mw=0, battery=None, **back_end):
    front_end = {"demand_mw": demand_mw, "queue_mwh": 0}
    battery = None if battery is None else LOSSLESS | battery
    return one_site_document(slots, front_end, back_end, battery, v=1)


def with_neighbour(document, tie_mw, **keys):
    document["back_end"].append({"name": "other", "buy_price": 90} | keys)
    document["tie"] = [{"between": ["other", "site"], "capacity_mw": tie_mw}]
    return document


@pytest.mark.parametrize("solver", ["direct", "highs"])
def test_the_battery_and_the_queue_give_way_before_work_is_rejected(solver):
    keys = {"import_limit_mw": [NO_LIMIT, 6, 6, 6, NO_LIMIT], "base_load_mw": 1, "queue_mwh": 3}
    tables = run(site(5, 9, {"initial_mwh": 3}, **keys), EAGER, solver=solver)
    assert column(tables, "bought_mwh") == approx([10, 6, 6, 6, 11], abs=0.02)
    assert sum(column(tables, "discharged_mwh")) == approx(3)
    assert summarise(tables)["work"]["rejected_mwh"] == approx(3 * 4 - 3 - 3, abs=0.02)
    assert summarise(tables)["breach_mwh"] == 0


def test_fixed_load_breaches_by_the_least_and_spares_only_the_reserve():
    battery = {"reserve_mwh": 3, "max_cycles_per_day": 0.1}
    tables = run(site(3, 5, battery, base_load_mw=8, import_limit_mw=5), EAGER)
    assert column(tables, "discharged_mwh") == approx([2, 1, 0])  # beyond its 1 MWh a day
    assert column(tables, "breach_mwh") == approx([1, 2, 3])
    assert not any(column(tables, "processed_mwh"))
    assert summarise(tables)["cost"]["breach"] == approx(6 * 25_000)


def test_cycles_come_before_a_deadline_and_start_again_at_local_midnight():
    keys = {"import_limit_mw": [NO_LIMIT, 0, 0, 0], "max_wait_minutes": 60}
    document = site(4, [4, 0, 0, 0], {"max_cycles_per_day": 0.1}, **keys)
    document["time"] |= {"start": "2025-01-01T21:00", "timezone": "Asia/Tokyo"}
    tables = run(document, flat_policy(200, 10, 50))
    assert column(tables, "discharged_mwh") == approx([0, 1, 0, 1])
    assert column(tables, "late_mwh") == approx([0, 3, 3, 2], abs=0.01)


def test_the_reserve_is_refilled_with_what_the_limit_leaves():
    keys = {"base_load_mw": 4, "import_limit_mw": [4, 5, 9, 9]}
    tables = run(site(4, 0, {"initial_mwh": 1, "reserve_mwh": 5}, **keys), SELLING)
    assert column(tables, "battery_mwh") == approx([1, 2, 4, 5])


@pytest.mark.parametrize("name", ["lyapunov", "adaptive", "offline", "greedy"])
def test_a_reserve_that_is_known_ahead_is_there_in_time(name):
    reserve = {"schedule": [{"hours": "06:00-08:00", "value": 9}]}
    document = site(9, 0, {"initial_mwh": 0, "reserve_mwh": reserve}, base_load_mw=5)
    assert min(column(run_named(name, build_scenario(document)), "battery_mwh")[6:8]) >= 9 - 1e-9


def test_an_export_limit_curtails_and_holds_the_battery():
    keys = {"solar_mw": [5, 1], "export_limit_mw": 2}
    tables = run(site(2, 0, {"wear_cost": 1}, **keys), SELLING)
    assert column(tables, "sold_mwh") == approx([2, 2])
    assert column(tables, "curtailed_mwh") == approx([3, 0])
    assert column(tables, "discharged_mwh") == approx([0, 1])


@pytest.mark.parametrize("name", ["lyapunov", "offline", "immediate", "mpc"])
@pytest.mark.parametrize(("breach_cost", "breach_mwh"), [(20, 12), (280, 0), (None, 0)])
def test_a_low_breach_cost_is_a_price(name, breach_cost, breach_mwh):
    """Work is worth 300, and its energy and link cost 51."""
    keys = {"import_limit_mw": 6, "queue_mwh": 0} | (
        {"breach_cost": breach_cost} if breach_cost else {}
    )
    summary = summarise(run_named(name, build_scenario(site(4, 9, **keys))))
    assert summary["breach_mwh"] == approx(breach_mwh, abs=0.1)
    assert summary["work"]["rejected_mwh"] == approx(12 - breach_mwh, abs=0.1)


@pytest.mark.parametrize("iterations", [1, 3, 50])
def test_a_tie_is_used_before_a_breach_or_a_spent_battery(iterations):
    document = site(6, 0, {"max_cycles_per_day": 0}, base_load_mw=8, import_limit_mw=5)
    tables = run(with_neighbour(document, 6, buy_price=900), EAGER, max_iterations=iterations)
    assert summarise(tables)["breach_mwh"] == 0
    if iterations == 50:
        assert not any(column(tables, "discharged_mwh"))
        assert tables.energy_mwh[:, 0] == approx(3, abs=0.35)


def test_work_runs_on_a_ties_energy_once_the_queue_is_full():
    document = with_neighbour(site(12, 9, import_limit_mw=4, queue_mwh=6), 3)
    assert column(run(document, EAGER), "accepted_mwh")[-4:] == approx([7] * 4, abs=0.15)
    # Even a policy that sees no cost in a full queue gets most of the tie's 3 MW.
    assert np.mean(column(run(document, LAZY), "accepted_mwh")[-4:]) > 6


def test_a_site_whose_room_is_short_of_its_ties_energy_agrees_quickly():
    document = with_neighbour(site(12, 9, import_limit_mw=4, queue_mwh=6), 3)
    assert run(document, LAZY).iterations.max() <= 10


def test_a_trade_far_larger_than_the_sites_reaches_its_ties_capacity():
    document = with_neighbour(site(2, buy_price=50), 1e6, buy_price=60, sell_price=55)
    tables = run(document, LAZY)
    assert set(tables.outcomes) == {"converged"} and tables.energy_mwh[:, 0] == approx(-1e6)


def test_a_fallback_keeps_the_limit_whatever_was_settled():
    document = site(1, 9, {}, base_load_mw=3, import_limit_mw=5, queue_mwh=20)
    spec = make_plan(build_scenario(with_neighbour(document, 9))).specs[2]
    model = BackEndModel(spec.config.setting, spec.config.run.control)
    state = model.initial_state().model_copy(update={"queue_mwh": 19})
    curves = Curves(PriceCurve.flat(500), PriceCurve.flat(-500))
    now = Situation(0, state, spec.observation(0), curves)
    decision = model.fallback(now, True, SolveCounts())
    out_mwh, in_mwh = model.slot(now).trade_range_mwh
    for work_mwh in (0, model.room_mwh(now)):
        for trade_mwh in (-out_mwh, 0, in_mwh):
            flows = {"front": work_mwh, "other": trade_mwh}
            result = model.result(state, now.observation, decision, flows)
            assert result.breach_mwh == 0 and result.queue_mwh <= 20
    assert model.room_mwh(now) == approx(5)


@pytest.mark.parametrize(
    ("stale", "discharged_mwh"), [("buy_price", 1), ("measured_battery_mwh", 0)]
)
def test_a_battery_on_hold_keeps_the_limit_unless_its_level_is_unknown(stale, discharged_mwh):
    spec = make_plan(build_scenario(site(1, 0, {}, base_load_mw=6, import_limit_mw=5))).specs[2]
    model = BackEndModel(spec.config.setting, spec.config.run.control)
    seen = spec.observation(0).model_copy(update={"hold": True, "stale": (stale,)})
    now = Situation(0, model.initial_state(), seen, Curves(*[PriceCurve.flat(0)] * 2))
    assert model.decide(now, {}, SolveCounts()).discharged_mwh == approx(discharged_mwh)


def test_a_call_sets_no_peak_that_costs_more_than_rejecting():
    """A MW more would cost 15,000, and save a few MWh that are each worth 500."""
    call = {"start": "2025-01-02T16:00", "end": "2025-01-02T19:00", "notice_minutes": 120}
    keys = {"import_limit_mw": {"schedule": [call | {"value": 2}]}, "queue_mwh": 6}
    document = site(96, 7, {"initial_mwh": 0}, peak_charge=15_000, **keys)
    document["time"]["slot_minutes"] = 30
    document["front_end"][0] |= {"queue_mwh": 6, "reject_cost": 500}
    bought_mwh = column(run(document, policy="adaptive"), "bought_mwh")
    assert max(bought_mwh[72:]) <= max(bought_mwh[:72]) + 0.01


def random_limited(seed):
    return with_limits((document_with_everything if seed % 2 else random_document)(seed, 8), seed)


@pytest.mark.parametrize("seed", range(24))
def test_the_rules_hold_at_any_truncation(seed):
    solver = "highs" if seed % 7 == 0 else "direct"
    for iterations in (0, 1, 3, 50):
        policy = RANDOM_POLICY if seed % 3 else None
        tables = run(random_limited(seed), policy, max_iterations=iterations, solver=solver)
        assert audit_tables(tables).faults == []
        assert solver == "highs" or not tables.solver["fallbacks"]  # no problem was infeasible


@pytest.mark.parametrize("seed", range(6))
def test_the_rules_hold_in_every_baseline(seed):
    scenario = build_scenario(random_limited(seed))
    for name in ("offline", "immediate", "greedy", "mpc", "traditional"):
        assert audit_tables(run_named(name, scenario), name != "traditional").faults == []


def test_admm_costs_what_the_central_solve_does():
    costs = []
    for seed in range(8):
        document = random_document(seed, 8)
        for index, back_end in enumerate(document["back_end"]):
            back_end["import_limit_mw"] = back_end["capacity_mw"] * 0.2 * (1 + index)
        runs = run(document), run_central(build_scenario(document))
        costs.append([summarise(tables)["cost"]["adjusted"] for tables in runs])
    ours, central = np.sum(costs, axis=0)
    assert ours == approx(central, rel=0.01)

"""Free energy, glitches and spikes, sites that are down, and batteries at a constant price."""

import random

import numpy as np
import pytest
from pytest import approx

from tests.clusters import one_site_document, random_document
from tests.features import LAZY, column, flat_policy, run
from wattmesh.inputs.loader import build_scenario
from wattmesh.model.peaks.meter import hours_left
from wattmesh.model.policies.adaptive.horizon import horizon_for
from wattmesh.model.policies.adaptive.outlook import PriceLearner
from wattmesh.model.problem import OUTLET, WORK, SlotProblem, Variable
from wattmesh.model.solvers.checked import CheckedSolver, SolveCounts
from wattmesh.model.timeline import Timeline
from wattmesh.results.costs import slot_costs
from wattmesh.results.scores import summarise
from wattmesh.studies.audit import audit_tables
from wattmesh.studies.baselines.foresight import immediate, offline

BATTERY = {"min_mwh": 0, "max_mwh": 6, "initial_mwh": 3, "charge_mw": 3, "discharge_mw": 3}
BATTERY |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.9, "wear_cost": 3}


def two_halls(slots, minutes, one=(), other=(), demand_mw=7, link_cost=2, **control):
    hall = {"capacity_mw": 9, "queue_mwh": 10, "sell_price": 0}
    return {
        "time": {"start": "2025-03-03T00:00:00Z", "slot_minutes": minutes, "slots": slots},
        "control": control,
        "front_end": [{"name": "in", "queue_mwh": 60, "reject_cost": 280, "demand_mw": demand_mw}],
        "back_end": [
            hall | {"name": "one", "buy_price": 45} | dict(one),
            hall | {"name": "other", "buy_price": 70} | dict(other),
        ],
        "link": [
            {"front_end": "in", "back_end": name, "capacity_mw": 11, "cost": link_cost}
            for name in ("one", "other")
        ],
    }


@pytest.mark.parametrize(("price", "link_cost"), [(0, 2), (0, 0), (1e-7, 0), (1e-3, 2)])
def test_months_of_free_energy_truncate_no_slot(price, link_cost):
    rng, slots = random.Random(1), 400  # of six hours, so that a mean over a day fades quickly
    one = {"buy_price": [45] * 4 + [price] * (slots - 4), "queue_mwh": 100}
    other = {"buy_price": [rng.uniform(30, 90) for _ in range(slots)], "queue_mwh": 100}
    demand_mw = [rng.uniform(2, 16) for _ in range(slots)]
    tables = run(two_halls(slots, 360, one, other, demand_mw, link_cost))
    assert set(tables.outcomes) == {"converged"} and audit_tables(tables).passed
    assert sum(column(tables, "processed_mwh")) > 0.9 * 6 * np.minimum(demand_mw, 9).sum()


@pytest.mark.parametrize(
    ("policy", "first", "odd"),
    [("adaptive", 20, 1e9), ("adaptive", 0, 1e12), ("adaptive", 20, -1e6), ("lyapunov", 20, 1e9),
     ("adaptive", 1, 17_500)],
)  # fmt: skip
def test_an_hour_after_two_odd_prices_the_cost_is_that_of_a_calm_run(policy, first, odd):
    """The cheaper hall changes twice, which a frozen link would miss."""

    def cost_afterwards(prices):
        one = {"buy_price": prices, "battery": BATTERY, "solar_mw": 1}
        tables = run(two_halls(150, 5, one, policy=policy, v=0.02))
        assert set(tables.outcomes) == {"converged"}
        return sum(slot_costs(tables).values())[first + 14 :].sum()

    calm = [45.0] * 50 + [190.0] * 60 + [45.0] * 40
    upset = [odd if first <= slot < first + 2 else price for slot, price in enumerate(calm)]
    assert cost_afterwards(upset) == approx(cost_afterwards(calm), rel=0.05)


@pytest.mark.parametrize("spike", [9_000, 17_500])
def test_a_real_spike_is_acted_on_billed_and_learned_in_full(spike):
    prices = [20.0] * 30 + [spike] * 3 + [20.0] * 3
    one = {"buy_price": prices, "battery": BATTERY, "base_load_mw": 5}
    tables = run(two_halls(36, 5, one))
    assert column(tables, "discharged_mwh")[30:33] == approx([3 / 12] * 3)
    assert slot_costs(tables)["grid"][31] >= spike * 2 / 12 * (1 - 1e-9)
    learner = PriceLearner(horizon_for(1 / 12))
    for slot, price in enumerate([*prices, 1e9]):
        learner.observe(slot, price)
    assert learner.highest == spike


def test_a_price_that_lasts_is_no_glitch():
    learner = PriceLearner(horizon_for(1.0))
    for slot, price in enumerate([0.0] * 24 + [130_000.0] * 30):
        learner.observe(slot, price)
    assert learner.highest == 130_000 and learner.outlook()[0].mean() > 100_000


@pytest.mark.parametrize("seed", range(12))
def test_any_prices_and_sizes_end_in_a_sound_run(seed):
    rng, document = random.Random(seed), random_document(seed, 20, policy="adaptive")
    odd = [0, 0, 1e-300, -1e-9, 1e12, -1e12, 9_000]
    for site in document["back_end"]:
        site["buy_price"] = [rng.choice([p, p, *odd]) for p in site["buy_price"]]
        site["sell_price"] = [p - rng.choice([0, 10]) * (p > -1e11) for p in site["buy_price"]]
        site["capacity_mw"] = [
            site["capacity_mw"] * rng.choice([1, 1, 0, 1e-12]) for _ in range(20)
        ]
    tables = run(document, solver=["direct", "highs"][seed % 2])
    assert audit_tables(tables).faults == []


@pytest.mark.parametrize("policy", ["adaptive", "lyapunov"])
@pytest.mark.parametrize(("left_mw", "most_mwh"), [(0, 0), (0.009, 0.04 + 0.009 * 2)])
def test_a_site_that_is_down_takes_no_work_that_would_wait_for_it(policy, left_mw, most_mwh):
    one = {"capacity_mw": [left_mw] * 24 + [9] * 6}
    tables = run(two_halls(30, 5, one, policy=policy, v=0.02))
    assert tables.work_mwh[:24, 0].sum() <= most_mwh + 1e-9 < tables.work_mwh[24:, 0].sum()


def test_work_that_is_queued_when_capacity_falls_is_not_forced_to_run():
    site = {"capacity_mw": [10, 1, 1], "buy_price": 500}
    document = one_site_document(3, {"demand_mw": [10, 0, 0], "max_wait_minutes": 0}, site)
    document["back_end"][0]["queue_mwh"] = 20
    assert column(run(document, LAZY), "queue_mwh") == approx([10, 10, 10])


@pytest.mark.parametrize("initial_mwh", [2, 6, 10])
@pytest.mark.parametrize("sell_price", [0, 40, 50])
def test_no_battery_saves_anything_at_a_constant_price(initial_mwh, sell_price):
    site = {"base_load_mw": 8, "sell_price": sell_price, "carbon_intensity": 300}
    battery = {"initial_mwh": initial_mwh, "wear_cost": 0, "discharge_efficiency": 1}
    scenario = build_scenario(one_site_document(12, {}, site, battery, carbon_price=50))
    best, idle = (summarise(solve(scenario))["cost"] for solve in (offline, immediate))
    assert best["adjusted"] == approx(idle["adjusted"]) == 12 * 8 * (50 + 15)


@pytest.mark.parametrize(("worth", "closing"), [(0, 2 / 0.9 * 50), (1000, -2 * 0.9 * 40)])
def test_lost_charge_is_bought_back_and_gained_charge_is_sold(worth, closing):
    tables = run(one_site_document(1, battery={}), flat_policy(0, 0, worth))
    assert summarise(tables)["cost"]["closing"] == approx(closing)


@pytest.mark.parametrize("solver", ["direct", "highs"])
@pytest.mark.parametrize(("arriving_mwh", "infeasible"), [(10, 0), (10.001, 1), (-1, 1)])
def test_a_problem_with_no_feasible_point_is_a_counted_fallback(solver, arriving_mwh, infeasible):
    processed = Variable("processed", 0.0, [(10.0, 0.0)], ((WORK, -1.0), (OUTLET, -1.0)))
    grid = Variable("grid", -100.0, [(200.0, 50.0)], ((OUTLET, 1.0),))
    problem, counts = SlotProblem((processed, grid), (), (-arriving_mwh, 0.0)), SolveCounts()
    values = CheckedSolver(problem, solver, counts).solve().values
    assert (counts.infeasible, counts.fallbacks) == (infeasible, infeasible)
    assert values == approx([min(max(arriving_mwh, 0), 10)] * 2)


@pytest.mark.parametrize(
    ("start", "zone", "hours"),
    [
        ("2025-03-29T00:00:00+01:00", "Europe/Berlin", 3 * 24 - 1),
        ("2025-11-01T00:00:00-04:00", "America/New_York", 30 * 24 + 1),
    ],
)
def test_the_hours_left_in_a_month_are_elapsed_hours(start, zone, hours):
    assert hours_left(Timeline(start=start, slot_minutes=5, slots=None, timezone=zone), 0) == hours

"""Cases that break similar tools, each worked by hand in one-hour slots."""

import pytest

from tests.clusters import one_site_document
from wattmesh.hosts.local_run import run_in_memory
from wattmesh.inputs.loader import build_scenario
from wattmesh.model.curves import PriceCurve
from wattmesh.model.errors import InputError
from wattmesh.model.policies.base import BackEndPolicy, Curves, FrontEndPolicy, Policy
from wattmesh.results.scores import summarise

both_solvers = pytest.mark.parametrize("solver", ["highs", "direct"])


def stored_energy_worth(price):
    """Work never waits, and a stored MWh has one worth."""

    class Front(FrontEndPolicy):
        def curves(self, view):
            return Curves(PriceCurve.flat(290))

    class Back(BackEndPolicy):
        def curves(self, view):
            return Curves(PriceCurve.flat(280), PriceCurve.flat(-price))

    return Policy(Front, Back)


def run(policy=None, **document):
    tables = run_in_memory(build_scenario(one_site_document(**document)), policy)
    rows = {column: values[:, 0].tolist() for column, values in tables.back_ends.items()}
    return rows, summarise(tables)


@both_solvers
def test_a_full_battery_without_wear_does_not_burn_energy_at_a_negative_price(solver):
    rows, summary = run(
        stored_energy_worth(50),
        slots=3,
        back_end={"buy_price": -200, "sell_price": -200},
        battery={"initial_mwh": 10, "wear_cost": 0},
        solver=solver,
    )
    assert rows["charged_mwh"] == rows["discharged_mwh"] == [0, 0, 0]
    assert rows["battery_mwh"] == [10, 10, 10]
    assert summary["cost"]["total"] == 0


@both_solvers
def test_a_nearly_full_battery_fills_up_at_a_negative_price(solver):
    rows, summary = run(
        stored_energy_worth(50),
        back_end={"buy_price": -200, "sell_price": -200},
        battery={"initial_mwh": 9.1, "wear_cost": 0},
        solver=solver,
    )
    assert (rows["charged_mwh"], rows["discharged_mwh"]) == (pytest.approx([1]), [0])
    assert summary["cost"]["total"] == pytest.approx(-200)


@both_solvers
def test_a_sell_price_above_the_buy_price_is_no_money_pump_and_is_billed_truly(solver):
    prices = {"buy_price": 50, "sell_price": 100, "solar_mw": [0, 4]}
    rows, summary = run(slots=2, back_end=prices, solver=solver)
    assert (rows["bought_mwh"], rows["sold_mwh"]) == ([0, 0], [0, 4])
    assert summary["cost"]["grid"] == -400
    warnings = build_scenario(one_site_document(slots=2, back_end=prices)).warnings
    assert len([warning for warning in warnings if "sell" in warning]) == 1


@both_solvers
def test_surplus_solar_is_curtailed_at_a_negative_sell_price(solver):
    rows, summary = run(
        stored_energy_worth(0),
        front_end={"demand_mw": 3},
        back_end={"buy_price": 10, "sell_price": -5, "solar_mw": 8},
        solver=solver,
    )
    assert rows["processed_mwh"] == pytest.approx([3])
    assert rows["curtailed_mwh"] == pytest.approx([5])
    assert summary["cost"]["grid"] == 0


@both_solvers
@pytest.mark.parametrize(
    ("initial_mwh", "price", "levels"),
    [(0, 5000, [1.8, 3.6, 5, 5]), (14, -5000, [14 - 2 / 0.9, 10, 10, 10])],
)
def test_a_battery_outside_its_range_returns_at_full_rate_whatever_the_price(
    solver, initial_mwh, price, levels
):
    rows, summary = run(
        stored_energy_worth(50),
        slots=4,
        back_end={"buy_price": price, "sell_price": price},
        battery={"min_mwh": 5, "initial_mwh": initial_mwh},
        solver=solver,
    )
    assert rows["battery_mwh"] == pytest.approx(levels)
    assert summary["violations"] == 0


@both_solvers
def test_sites_of_no_size_are_harmless(solver):
    rows, summary = run(
        slots=2,
        front_end={"demand_mw": 4, "queue_mwh": 0},
        back_end={"capacity_mw": 0, "queue_mwh": 0, "buy_price": 0, "sell_price": 0},
        battery={"charge_mw": 0, "discharge_mw": 0},
        solver=solver,
        v=1,
    )
    assert rows["processed_mwh"] == [0, 0]
    assert summary["cost"]["total"] == 2 * 4 * 300


@both_solvers
@pytest.mark.parametrize("capacity_mw", [10, 10_000])
def test_the_tolerance_rejects_no_work_where_nothing_can_wait(solver, capacity_mw):
    demand_mw = [3, 7.3, 7.35, 1, 9.9, 0.02]
    document = one_site_document(
        slots=6,
        front_end={"demand_mw": demand_mw, "queue_mwh": 0, "reject_cost": 1e6},
        back_end={"capacity_mw": capacity_mw, "queue_mwh": 0, "solar_mw": 5},
        solver=solver,
        v=1,
    )
    document["link"][0]["capacity_mw"] = capacity_mw
    tables = run_in_memory(build_scenario(document))
    assert tables.back_ends["processed_mwh"][:, 0] == pytest.approx(demand_mw, abs=1e-5)


def test_a_queue_too_small_for_the_papers_v_is_told_what_would_do():
    # One slot of demand (4), of the link (10) and of the back end (10).
    with pytest.raises(InputError, match=r"'front' has queue_mwh = 24 and needs more than 24"):
        run(front_end={"demand_mw": 4, "queue_mwh": 24})

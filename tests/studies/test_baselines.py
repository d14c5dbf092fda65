import re
from dataclasses import replace

import numpy as np
import pytest

from tests.clusters import RANDOM_POLICY, one_site_document, random_document, random_scenario
from tests.features import document_with_everything, with_deadlines
from wattmesh.hosts.local_run import run_in_memory
from wattmesh.inputs.loader import build_scenario, load_scenario
from wattmesh.model.solvers.linear import Solver
from wattmesh.results.costs import closing_prices
from wattmesh.results.scores import summarise
from wattmesh.studies.audit import audit_tables
from wattmesh.studies.baselines import foresight
from wattmesh.studies.baselines.horizon import Horizon, HorizonProgram
from wattmesh.studies.baselines.recorder import Recorder
from wattmesh.studies.central import run_central
from wattmesh.studies.contenders import NAMES, run_named

WEEKS = ["pjm-1", "pjm-2", "pjm-3", "caiso", "ercot", "aemo", "paper-regime"]
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "wear_cost": 0}


def adjusted(tables):
    return summarise(tables)["cost"]["adjusted"]


def one_site(name, buy, demand=0, front=(), back=(), battery=None, **control):
    back = {"buy_price": buy, "sell_price": buy} | dict(back)
    document = one_site_document(
        len(buy), {"demand_mw": demand} | dict(front), back, battery, **control
    )
    return run_named(name, build_scenario(document))


def column(tables, name):
    return pytest.approx(tables.back_ends[name][:, 0].tolist(), abs=1e-9)


def reference(data_folder, week):
    text = (data_folder / "scenarios" / "README.md").read_text(encoding="utf-8")
    cells = re.search(rf"^\| {week} \|(.*)", text, re.MULTILINE)[1].split("|")
    # The first table's `offline` values lost charge at the sell price. A later one corrects it.
    corrected = re.search(rf"^\| `{week}` \|(.*)\|", text, re.MULTILINE)[1]
    figures = [float(cell.replace(",", "")) for cell in (corrected, cells[2])]
    return dict(zip(("offline", "immediate"), figures, strict=True))


@pytest.mark.parametrize("week", WEEKS)
def test_offline_and_immediate_match_the_reference(data_folder, week):
    scenario = load_scenario(data_folder / "scenarios" / f"{week}.toml")
    for name in ("offline", "immediate"):
        tables = run_named(name, scenario)
        assert adjusted(tables) == pytest.approx(reference(data_folder, week)[name], abs=1)
        assert audit_tables(tables).faults == []


def test_offline_waits_for_the_cheap_slot_and_immediate_does_not():
    buy, demand = [100, 10, 400], [5, 0, 5]
    best, plain = (one_site(name, buy, demand) for name in ("offline", "immediate"))
    assert column(best, "processed_mwh") == [0, 5, 0]
    assert adjusted(best) == pytest.approx(5 * 11 + 5 * (1 + 170))
    assert column(plain, "processed_mwh") == [5, 0, 0]
    assert adjusted(plain) == pytest.approx(5 * 101 + 5 * 300)


def test_offline_cycles_a_battery_with_its_losses():
    tables = one_site("offline", [10, 100], battery={"initial_mwh": 2})
    assert column(tables, "discharged_mwh") == [0, 2 * 0.81]
    assert adjusted(tables) == pytest.approx(2 * 11 - 1.62 * 99)


@pytest.mark.parametrize("name", ["offline", "immediate", "mpc", "greedy"])
@pytest.mark.parametrize(("initial", "levels"), [(0, [1, 2]), (12, [11, 10])])
def test_a_battery_out_of_range_returns_as_fast_as_it_can(name, initial, levels):
    battery = LOSSLESS | {
        "initial_mwh": initial,
        "charge_mw": 1,
        "discharge_mw": 1,
        "wear_cost": 99,
    }
    assert column(one_site(name, [50, 50], battery=battery), "battery_mwh") == levels


@pytest.mark.parametrize("name", ["offline", "immediate", "mpc"])
def test_a_sell_price_above_the_buy_price_is_billed_and_not_exploited(name):
    tables = one_site(name, [50, 50], back={"sell_price": 100, "solar_mw": [0, 3]})
    assert column(tables, "bought_mwh") == [0, 0]
    assert adjusted(tables) == pytest.approx(-300)


@pytest.mark.parametrize("name", ["offline", "immediate", "mpc"])
def test_base_load_pue_carbon_and_maintenance(name):
    back = {"base_load_mw": 2, "pue": 1.5, "carbon_intensity": 500, "capacity_mw": [4, 0]}
    tables = one_site(
        name, [50, 50], [4, 0], {"queue_mwh": 0}, back | {"queue_mwh": 0}, carbon_price=20
    )
    assert column(tables, "bought_mwh") == [8, 2]
    assert adjusted(tables) == pytest.approx(4 + 10 * (50 + 10))


@pytest.mark.parametrize(("late_cost", "slot", "cost"), [(100, 1, 80), (20, 3, 10 + 2 * 20)])
def test_offline_is_late_only_where_that_is_cheaper(late_cost, slot, cost):
    front = {"max_wait_minutes": 0, "late_cost": 1000}
    back = {"max_wait_minutes": 60, "late_cost": late_cost}
    tables = one_site("offline", [90, 80, 70, 10, 200], [1, 0, 0, 0, 0], front, back)
    assert tables.back_ends["processed_mwh"][slot, 0] == pytest.approx(1)
    assert adjusted(tables) == pytest.approx(1 + cost)


@pytest.mark.parametrize("name", ["offline", "mpc"])
def test_a_slightly_cheap_slot_sets_no_new_peak(name):
    back = {"base_load_mw": 4.8, "peak_charge": 10_000, "peak_so_far_mw": 5}
    tables = one_site(name, [60, 60, 40, 60], back=back, battery=LOSSLESS | {"initial_mwh": 2})
    assert tables.back_ends["bought_mwh"][2, 0] == pytest.approx(5)
    assert summarise(tables)["cost"]["peak"] == pytest.approx(0, abs=1e-6)


def test_offline_spreads_work_under_a_peak_charge_and_immediate_pays_it():
    arguments = [50, 50, 50, 50], [8, 0, 0, 0], {"max_wait_minutes": 0}
    back = {"peak_charge": 100, "max_wait_minutes": 180}
    assert column(one_site("offline", *arguments, back), "bought_mwh") == [2, 2, 2, 2]
    assert summarise(one_site("immediate", *arguments, back))["cost"]["peak"] == pytest.approx(800)


def test_greedy_charges_under_its_threshold_and_otherwise_empties_the_battery():
    document = one_site_document(
        5, back_end={"buy_price": [30, 60, 70, 80, 90], "sell_price": 20}, battery=LOSSLESS
    )
    scenario = build_scenario(document)
    assert column(run_named("greedy", scenario), "battery_mwh") == [8, 6, 4, 2, 2]
    eager = run_named("greedy", scenario, greedy_threshold=75)
    assert column(eager, "battery_mwh") == [8, 10, 10, 8, 6]


def test_traditional_overruns_its_queue_and_is_counted():
    tables = one_site("traditional", [400] * 6, 10, {"queue_mwh": 25}, v=20)
    assert tables.front_ends["queue_mwh"][:, 0].tolist() == [10, 20, 30, 30, 30, 40]
    assert summarise(tables)["violations"] == 4
    assert "queue_mwh is 30, above the limit of 25" in audit_tables(tables).faults[0]


@pytest.mark.parametrize("seed", range(6))
def test_every_contender_is_physical_and_none_beats_offline(seed):
    scenario = build_scenario(document_with_everything(seed, solver="direct"))
    runs = {name: run_named(name, scenario) for name in NAMES if name != "traditional"}
    runs["random"] = run_central(scenario, RANDOM_POLICY)
    for name, tables in runs.items():
        assert audit_tables(tables).faults == [], name
        assert adjusted(tables) >= adjusted(runs["offline"]) - 1e-6, name
    assert not runs["immediate"].back_ends["queue_mwh"].any()
    assert not runs["no-sharing"].energy_mwh.any()


@pytest.mark.parametrize("seed", range(12))
def test_the_program_costs_a_plan_as_the_summary_does_from_any_slot(seed):
    """Planning again part-way must find nothing better or worse, and the objective is the score."""
    scenario = build_scenario(document_with_everything(seed, slots=16))
    ledger, costs = Recorder(scenario, "offline"), []
    for first in (0, 5, 11):
        inputs = {name: values[first:] for name, values in ledger.inputs.items()}
        horizon = Horizon(first, np.ones(16 - first, int), inputs, closing_prices(ledger.tables))
        rest = HorizonProgram(ledger, horizon)
        optimum = Solver().solve(rest.program)
        ledger.record(first, rest.plan(optimum))
        costs.append(adjusted(ledger.close()))
        if first == 0:
            objective = rest.program.arrays()[0][2] @ optimum.values
    cluster = scenario.cluster
    left_out = (
        ledger.inputs["demand_mwh"].sum(axis=0) @ [site.reject_cost for site in cluster.front_ends]
        + ledger.battery("initial_mwh") @ closing_prices(ledger.tables)[2]
        - sum(site.peak.charge * site.peak.so_far_mw for site in cluster.back_ends if site.peak)
    )
    assert costs == pytest.approx([objective + left_out] * 3, rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_solving_in_pieces_reaches_the_same_optimum(seed, monkeypatch):
    scenario = build_scenario(with_deadlines(random_document(seed, slots=40), seed))
    whole = adjusted(foresight.offline(scenario))
    monkeypatch.setattr(foresight, "PIECE_SLOTS", 7)
    assert adjusted(foresight.offline(scenario)) == pytest.approx(whole, rel=1e-9)


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_offline_scales_with_the_cluster(factor):
    def scaled(value, key=""):
        if isinstance(value, dict):
            return {inner: scaled(item, inner) for inner, item in value.items()}
        if isinstance(value, list):
            return [scaled(item, key) for item in value]
        return value * factor if key.endswith(("_mw", "_mwh")) else value

    document = document_with_everything(3)
    usual, other = (run_named("offline", build_scenario(d)) for d in (document, scaled(document)))
    assert adjusted(other) == pytest.approx(factor * adjusted(usual))
    assert audit_tables(other).faults == []


@pytest.mark.parametrize("seed", range(4))
def test_the_central_solve_is_what_admm_converges_to(seed):
    scenario = random_scenario(seed, slots=1, solver="direct", max_iterations=3000)
    tuning = scenario.control.tuning.model_copy(update={"tolerance": 1e-4})
    scenario = replace(scenario, control=scenario.control.model_copy(update={"tuning": tuning}))
    central, distributed = (run(scenario, RANDOM_POLICY) for run in (run_central, run_in_memory))
    assert adjusted(central) == pytest.approx(adjusted(distributed), rel=1e-3, abs=0.1)


def test_mpc_learns_a_repeating_day_and_never_sees_the_future():
    day = [20 if 2 <= hour < 8 else 90 for hour in range(24)]
    usual, spiked = day * 4, day * 3 + [900] * 24
    costs = {
        n: adjusted(one_site(n, usual, 4, battery={})) for n in ("offline", "mpc", "immediate")
    }
    assert costs["immediate"] - costs["mpc"] > 0.7 * (costs["immediate"] - costs["offline"])
    one, other = (one_site("mpc", prices, 4, battery={}) for prices in (usual, spiked))
    assert np.array_equal(one.back_ends["bought_mwh"][:72], other.back_ends["bought_mwh"][:72])

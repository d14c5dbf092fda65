"""Whole runs against a central LP and against the physics."""

import copy
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from tests.clusters import RANDOM_POLICY, random_curves, random_document, random_scenario
from tests.physics import assert_feasible, central_optimum, levels_before, settled_objective
from wattmesh.hosts.local_run import run_in_memory
from wattmesh.inputs.demo import demo_scenario
from wattmesh.inputs.loader import build_scenario
from wattmesh.model.control import Tuning
from wattmesh.model.methods import LATEST_METHOD, METHODS
from wattmesh.results.scores import summarise
from wattmesh.studies.variants import with_control


def tuned(scenario, **tuning):
    return with_control(scenario, tuning=Tuning(**tuning))


@pytest.mark.parametrize(("solver", "seeds"), [("direct", range(25)), ("highs", range(25, 31))])
def test_converged_admm_reaches_the_central_optimum(solver, seeds):
    compared = 0
    for seed in seeds:
        scenario = random_scenario(seed, slots=6, solver=solver, max_iterations=5000)
        tables = run_in_memory(tuned(scenario, tolerance=1e-3), RANDOM_POLICY)
        assert set(tables.outcomes) == {"converged"}, seed
        size_mwh = (
            sum(s.capacity_mw for s in scenario.cluster.back_ends) * scenario.timeline.slot_hours
        )
        for slot in range(tables.slots):
            best = central_optimum(scenario, slot, levels_before(tables, slot), random_curves)
            excess = (settled_objective(tables, slot, random_curves) - best.objective) / size_mwh
            assert excess > -1e-6, (seed, slot)
            if not best.burns:
                compared += 1
                assert excess < 0.005, (seed, slot)  # per MWh, at prices of about 100
    assert compared > 3 * len(seeds)


@pytest.mark.parametrize("max_iterations", [1, 2, 50])
@pytest.mark.parametrize(("solver", "seeds"), [("direct", range(30)), ("highs", range(30, 36))])
def test_every_settled_slot_is_feasible(solver, seeds, max_iterations):
    outcomes = set()
    for seed in seeds:
        scenario = random_scenario(seed, solver=solver, max_iterations=max_iterations)
        tables = run_in_memory(scenario, RANDOM_POLICY if seed % 2 else None)
        assert_feasible(scenario, tables)
        assert tables.iterations.max() <= max_iterations
        assert summarise(tables)["violations"] == 0
        outcomes.update(tables.outcomes)
    assert ("converged" if max_iterations == 50 else "truncated") in outcomes


def test_textbook_admm_reaches_the_same_cost_in_more_iterations():
    scenario = random_scenario(5, solver="direct", max_iterations=5000)
    ours = summarise(run_in_memory(scenario, RANDOM_POLICY))
    textbook = summarise(run_in_memory(tuned(scenario, textbook_penalty=1.0), RANDOM_POLICY))
    assert ours["cost"]["adjusted"] == pytest.approx(textbook["cost"]["adjusted"], rel=0.01)
    assert ours["iterations"]["mean"] < textbook["iterations"]["mean"]


def test_quotes_take_far_fewer_iterations_and_come_no_further_from_the_optimum(monkeypatch):
    def iterations_and_excess():
        iterations, excess = 0, 0.0
        for seed in range(40, 50):
            scenario = random_scenario(seed, slots=6, solver="direct")
            tables = run_in_memory(scenario, RANDOM_POLICY)
            iterations += tables.iterations.sum()
            for slot in range(tables.slots):
                best = central_optimum(scenario, slot, levels_before(tables, slot), random_curves)
                if not best.burns:
                    excess += settled_objective(tables, slot, random_curves) - best.objective
        return iterations, excess

    iterations, excess = iterations_and_excess()
    monkeypatch.setitem(METHODS, LATEST_METHOD, replace(METHODS[LATEST_METHOD], has_quotes=False))
    earlier_iterations, earlier_excess = iterations_and_excess()
    assert iterations < 0.75 * earlier_iterations and excess <= earlier_excess


def rescaled(document, size, money):
    """The same cluster in other units."""

    def convert(key, value):
        if isinstance(value, dict):
            return {name: convert(name, item) for name, item in value.items()}
        if isinstance(value, list):
            return [convert(key, item) for item in value]
        if key.endswith(("_mw", "_mwh")):
            return value * size
        if key.endswith(("cost", "price")):
            return value * money
        return value * size / money if key == "v" else value

    return convert("", copy.deepcopy(document))


@pytest.mark.parametrize("solver", ["direct", "highs"])
@pytest.mark.parametrize(("size", "money"), [(1e-3, 1), (1, 100), (1e-3, 1e-3)])
def test_units_do_not_change_the_cost(size, money, solver):
    for seed in (1, 5, 9):
        document = random_document(seed, slots=24, solver=solver)
        usual = summarise(run_in_memory(build_scenario(document)))
        other = summarise(run_in_memory(build_scenario(rescaled(document, size, money))))
        expected = usual["cost"]["adjusted"] * size * money
        assert other["cost"]["adjusted"] == pytest.approx(expected, rel=0.01)
        assert other["iterations"]["mean"] == pytest.approx(usual["iterations"]["mean"], rel=0.2)


def test_a_cluster_in_two_unconnected_parts_settles_as_each_would_alone():
    """One part agrees before the other, so it goes on only at the coordinator's word."""
    first, second = random_document(5, solver="direct"), random_document(5, solver="direct")

    def renamed(item):
        names = {
            key: f"other {item[key]}" for key in ("name", "front_end", "back_end") if key in item
        }
        return item | names

    second["tie"] = []
    alone = [run_in_memory(build_scenario(document)) for document in (first, second)]
    assert np.any(alone[0].iterations != alone[1].iterations)
    both = first | {
        key: first[key] + [renamed(item) for item in second[key]]
        for key in ("front_end", "back_end", "link")
    }
    together = summarise(run_in_memory(build_scenario(both)))
    assert together["outcomes"]["converged"] == together["slots"]
    expected = sum(summarise(tables)["cost"]["adjusted"] for tables in alone)
    assert together["cost"]["adjusted"] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("policy", ["lyapunov", "adaptive"])
def test_both_solvers_settle_the_same_flows_all_day(policy):
    highs, direct = (
        run_in_memory(
            demo_scenario({"time.slots": 288, "control.policy": policy, "control.solver": solver})
        )
        for solver in ("highs", "direct")
    )
    assert highs.solver["fallbacks"] < highs.solver["solves"] / 100
    assert highs.work_mwh == pytest.approx(direct.work_mwh, abs=1e-9)
    assert highs.energy_mwh == pytest.approx(direct.energy_mwh, abs=1e-9)


def test_highs_still_solves_after_another_library_has_used_it():
    script = """
import highspy
from wattmesh import api
other = highspy.Highs()
other.setOptionValue("output_flag", False)
other.setOptionValue("threads", 2)
other.run()
scenario = api.load(overrides={"slots": 3})
assert api.run(scenario).summary["solver"]["fallbacks"] == 0
assert api.run(scenario, "offline").audit() == []
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_runs_in_several_threads_do_not_share_a_solver():
    script = """
from concurrent.futures import ThreadPoolExecutor
from wattmesh import api
scenario = api.load(overrides={"slots": 24})
alone = api.run(scenario).summary
with ThreadPoolExecutor(3) as pool:
    for result in pool.map(api.run, [scenario] * 3):
        assert result.summary["cost"] == alone["cost"]
        assert result.summary["solver"] == alone["solver"]
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)

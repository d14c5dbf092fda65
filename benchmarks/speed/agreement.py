"""Iterations a slot, with quotes and with the penalties of release 0.2.0."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

from wattmesh.inputs.loader import load_scenario
from wattmesh.inputs.scenario import Scenario
from wattmesh.model.methods import LATEST_METHOD, METHODS, Method
from wattmesh.model.problem import SlotProblem
from wattmesh.model.solvers.direct import DirectSolver
from wattmesh.model.solvers.linear import Solver
from wattmesh.results.scores import summarise
from wattmesh.results.tables import Tables
from wattmesh.studies.central import SharedFlows

from .clusters import week
from .iterations import WEEKS
from .noisy import noisy_cluster
from .recording import Slot, recorded_run

SEEDS = (10, 11, 12)  # ADMM's constants were chosen on 0 and 1, at 200 agents
THREE_SITES = Path(__file__).parents[2] / "examples" / "three-sites" / "scenario.toml"
RULES = {
    "with quotes": METHODS[LATEST_METHOD],
    "without": replace(METHODS[LATEST_METHOD], has_quotes=False, tops_up_deadlines=False),
}


def with_and_without_quotes() -> Iterator[str]:
    """Iterations, and what they leave of each slot's optimum, under adaptive."""
    for name, scenarios in _cases():
        for rules, method in RULES.items():
            yield f"{name}, {rules}: {measured(scenarios, method)}"


def _cases() -> Iterator[tuple[str, list[Scenario]]]:
    for agents in (200, 400):
        yield f"{agents} agents", [noisy_cluster(agents, seed, solver="direct") for seed in SEEDS]
    yield "three-sites", [load_scenario(THREE_SITES)]
    for name in WEEKS:
        yield name, [week(name, solver="direct")]


def measured(scenarios: Sequence[Scenario], method: Method) -> str:
    iterations, truncated, beyond, cost = [], 0, 0.0, 0.0
    for scenario in scenarios:
        with patch.dict(METHODS, {LATEST_METHOD: method}):
            tables, slots = recorded_run(scenario)
        iterations += tables.iterations.tolist()
        truncated += tables.outcomes.count("truncated")
        beyond += _excess(tables, slots)
        cost += summarise(tables)["cost"]["adjusted"]
    return (
        f"{np.mean(iterations):.2f} iterations, at most {max(iterations)}, {truncated} of "
        f"{len(iterations):,} truncated; slots' excess {beyond:,.0f}, cost {cost:,.0f}"
    )


def _excess(tables: Tables, slots: list[Slot]) -> float:
    """What the settled flows cost beyond the best ones, in each slot's own objective."""
    shared, solver, total = SharedFlows(tables.cluster), Solver(), 0.0
    for number, slot in enumerate(slots):
        problems = {name: site.model.problem(site.now) for name, site in slot.items()}
        settled = np.concatenate([tables.work_mwh[number], tables.energy_mwh[number]])
        best = shared.solve(problems, solver)
        for name, problem in problems.items():
            total += _objective(problem, shared.of(name, settled))
            total -= _objective(problem, shared.of(name, best))
    return total


def _objective(problem: SlotProblem, flows_mwh: dict[str, float]) -> float:
    fixed = problem.with_flows_fixed(flows_mwh)
    own = fixed.cost(DirectSolver(fixed).solve())
    return own + sum(flow.cost * flows_mwh[flow.peer] for flow in problem.flows)

"""Iterations and cost on the PJM weeks, and the two solvers side by side."""

import time
from collections.abc import Iterator, Sequence
from statistics import mean
from unittest.mock import patch

import numpy as np

from wattmesh.inputs.plan import public_constants
from wattmesh.inputs.scenario import Scenario
from wattmesh.model.problem import ProximalTerm, SlotProblem
from wattmesh.model.solvers.checked import CheckedSolver
from wattmesh.model.solvers.direct import DirectSolver
from wattmesh.model.solvers.linear import Solver
from wattmesh.results.scores import summarise
from wattmesh.results.tables import Tables
from wattmesh.studies.central import SharedFlows, run_central
from wattmesh.studies.variants import with_control

from .clusters import POLICIES, timed_run, week
from .recording import Slot, recorded_run

WEEKS = ("pjm-1", "pjm-2", "pjm-3")


def against_central() -> Iterator[str]:
    """Mean iterations, slots truncated, and cost against each slot solved as one LP."""
    for policy in POLICIES:
        for name in WEEKS:
            scenario = week(name, policy=policy)
            tables, slots = recorded_run(scenario)
            ours, central = summarise(tables), _central_cost(scenario)
            yield (
                f"{policy} {name}: {ours['iterations']['mean']:.2f} iterations, "
                f"{ours['outcomes']['truncated'] / ours['slots']:.2%} truncated; slots' excess "
                f"{excess(tables, slots) / central:+.3%}, the week "
                f"{ours['cost']['adjusted'] / central - 1:+.3%}"
            )


def sensitivity() -> Iterator[str]:
    """How far a week's cost under lyapunov moves when V is changed by up to a thousandth."""
    for name in WEEKS:
        scenario = week(name, policy="lyapunov", solver="direct")
        v = public_constants(scenario).v or 0.0
        nudged = [with_control(scenario, v=v * (1 + step / 2000)) for step in range(-2, 3)]
        central = [_central_cost(each) for each in nudged]
        ours = [timed_run(each)[1]["cost"]["adjusted"] for each in nudged]
        middle = mean(central)
        for label, costs in (("central", central), ("ADMM", ours)):
            least, most = min(costs) / middle - 1, max(costs) / middle - 1
            yield f"{name}, {label}: {least:+.2%} to {most:+.2%} of the central mean"


def _central_cost(scenario: Scenario) -> float:
    return summarise(run_central(scenario))["cost"]["adjusted"]


def excess(tables: Tables, slots: list[Slot]) -> float:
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


def direct_against_highs() -> Iterator[str]:
    """The pjm-2 week in memory with each solver."""
    flows, solves, solving_seconds = CheckedSolver.flows, 0, 0.0

    def timed_flows(solver: CheckedSolver, proximals: Sequence[ProximalTerm]) -> list[float]:
        nonlocal solves, solving_seconds
        began = time.perf_counter()
        found = flows(solver, proximals)
        solves, solving_seconds = solves + 1, solving_seconds + time.perf_counter() - began
        return found

    for policy in POLICIES:
        costs = {}
        for solver in ("highs", "direct"):
            solves, solving_seconds = 0, 0.0
            with patch.object(CheckedSolver, "flows", timed_flows):
                seconds, summary = timed_run(week("pjm-2", policy=policy, solver=solver))
            counts, costs[solver] = summary["solver"], summary["cost"]["adjusted"]
            yield (
                f"{policy} {solver}: {seconds:.1f} s, "
                f"{1e6 * solving_seconds / solves:.0f} "
                f"µs a solve, {counts['fallbacks']} of {solves:,} fell back"
            )
        yield f"{policy}: direct costs {costs['direct']:,.6f}, highs {costs['highs']:,.6f}"

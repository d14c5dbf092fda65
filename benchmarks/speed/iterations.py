"""How much a PJM week's cost depends on chance, and the two solvers side by side."""

import time
from collections.abc import Iterator, Sequence
from statistics import mean
from unittest.mock import patch

from wattmesh.inputs.plan import public_constants
from wattmesh.inputs.scenario import Scenario
from wattmesh.model.problem import ProximalTerm
from wattmesh.model.solvers.checked import CheckedSolver
from wattmesh.results.scores import summarise
from wattmesh.studies.central import run_central
from wattmesh.studies.variants import with_control

from .clusters import POLICIES, timed_run, week

WEEKS = ("pjm-1", "pjm-2", "pjm-3")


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

"""Iterations and cost on the PJM weeks, and the two solvers side by side."""

import time
from collections.abc import Iterator, Sequence
from unittest.mock import patch

from wattmesh.model.problem import Pull, Solution
from wattmesh.model.solvers.checked import CheckedSolver
from wattmesh.runtime.scoring import summarise
from wattmesh.studies.central import run_central

from .clusters import POLICIES, timed_run, week


def against_central() -> Iterator[str]:
    """Mean iterations, slots truncated, and adjusted cost against each slot solved as one LP."""
    for policy in POLICIES:
        for name in ("pjm-1", "pjm-2", "pjm-3"):
            scenario = week(name, policy=policy)
            _, ours = timed_run(scenario)
            central = summarise(run_central(scenario))
            yield (
                f"{policy} {name}: {ours['iterations']['mean']:.2f} iterations, "
                f"{ours['outcomes']['truncated'] / ours['slots']:.2%} truncated, cost "
                f"{ours['cost']['adjusted'] / central['cost']['adjusted'] - 1:+.3%}"
            )


def direct_against_highs() -> Iterator[str]:
    """The pjm-2 week in memory with each solver."""
    solve, solving_seconds = CheckedSolver.solve, 0.0

    def timed_solve(solver: CheckedSolver, pulls: Sequence[Pull] = ()) -> Solution:
        nonlocal solving_seconds
        began = time.perf_counter()
        solution = solve(solver, pulls)
        solving_seconds += time.perf_counter() - began
        return solution

    for policy in POLICIES:
        costs = {}
        for solver in ("highs", "direct"):
            solving_seconds = 0.0
            with patch.object(CheckedSolver, "solve", timed_solve):
                seconds, summary = timed_run(week("pjm-2", policy=policy, solver=solver))
            counts, costs[solver] = summary["solver"], summary["cost"]["adjusted"]
            yield (
                f"{policy} {solver}: {seconds:.1f} s, "
                f"{1e6 * solving_seconds / counts['solves']:.0f} "
                f"µs a solve, {counts['fallbacks']} of {counts['solves']:,} fell back"
            )
        yield f"{policy}: direct costs {costs['direct'] / costs['highs'] - 1:+.4%} against highs"

"""The paper's whole case study, on one scenario."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from wattmesh.inputs.scenario import Scenario
from wattmesh.studies.assumptions import conditions, gap_bound
from wattmesh.studies.bills import sharing_gains
from wattmesh.studies.central import run_central
from wattmesh.studies.contenders import run_named
from wattmesh.studies.convergence import METHODS, solve_by
from wattmesh.studies.results import Comparison, GapBound, Study
from wattmesh.studies.scaling import SIZES, TIMED_METHODS, time_cluster
from wattmesh.studies.sweeps import sweep_of
from wattmesh.studies.variants import lyapunov_v, with_control, with_ties_scaled
from wattmesh.studies.workers import ONE_AT_A_TIME, Workers

BASELINES = ("offline", "no-sharing", "greedy", "traditional", "immediate")
V_SHARES = (0.1, 0.25, 0.5, 1.0)  # the paper's values are about these shares of its largest
TIE_FACTORS = (0.0, 0.5, 1.0, 2.0, 4.0)


def study(
    scenario: Scenario, workers: Workers = ONE_AT_A_TIME, sizes: Sequence[int] = SIZES
) -> Study:
    """Questions about the policy alone are answered by the central solve, which is quicker."""
    scenario, v = with_control(scenario, policy="lyapunov"), lyapunov_v(scenario)
    factors = TIE_FACTORS if scenario.cluster.ties else ()
    timed = [
        (varied, size, method)
        for varied in ("front ends", "back ends")
        for size in sizes
        for method in TIMED_METHODS
    ]
    variants = {("v", s): with_control(scenario, v=s * v) for s in V_SHARES if s != 1}
    variants |= {("ties", f): with_ties_scaled(scenario, f) for f in factors if f != 1}
    tasks: dict[Any, Callable[[], Any]] = {
        **{name: partial(solve_by, name, scenario) for name in reversed(METHODS)},
        **{name: partial(run_named, name, scenario) for name in BASELINES},
        **{key: partial(run_central, variant) for key, variant in variants.items()},
        "without limits": partial(run_central, with_control(scenario, limits=False)),
        **{key: partial(time_cluster, scenario, *key) for key in timed},
    }
    runs = workers.run(tasks)
    runs["v", 1.0] = runs["ties", 1.0] = runs["central"].tables
    tables = {"lyapunov": runs["distributed"].tables} | {name: runs[name] for name in BASELINES}
    gains = sharing_gains(tables["lyapunov"], tables["no-sharing"])
    comparison = Comparison(tables, sharing_gains={"lyapunov": gains} if factors else {})
    costs = {name: summary["cost"]["adjusted"] for name, summary in comparison.summaries.items()}
    gap = (costs["lyapunov"] - costs["offline"]) / tables["offline"].slots
    by_v = sweep_of("control.v", {float(f"{s * v:.4g}"): runs["v", s] for s in V_SHARES})
    by_ties = (
        sweep_of("tie.capacity_mw", {f: runs["ties", f] for f in factors}) if factors else None
    )
    return Study(
        comparison=comparison,
        conditions=conditions(scenario),
        without_limits=runs["without limits"],
        gap_bound=GapBound(v, gap_bound(scenario, v), gap),
        v_sweep=replace(by_v, runs=[]),
        tie_sweep=by_ties and replace(by_ties, runs=[]),
        methods={name: runs[name].method for name in METHODS},
        copy_gaps=[gap for name in METHODS for gap in runs[name].copy_gaps],
        timings=[runs[key] for key in timed],
    )

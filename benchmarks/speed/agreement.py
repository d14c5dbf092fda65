"""Iterations where agreement is hard, by the latest method and by release 0.2.0's rules for it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

from wattmesh.inputs.loader import load_scenario
from wattmesh.inputs.scenario import Scenario
from wattmesh.model.methods import LATEST_METHOD, METHODS, Method
from wattmesh.results.scores import summarise

from .iterations import excess
from .noisy import noisy_cluster
from .recording import recorded_run

SEEDS = (10, 11, 12)  # ADMM's constants were chosen on 0 and 1, at 200 agents
THREE_SITES = Path(__file__).parents[2] / "examples" / "three-sites" / "scenario.toml"
RULES = {
    "with quotes": METHODS[LATEST_METHOD],
    "without": replace(METHODS[LATEST_METHOD], has_quotes=False, tops_up_deadlines=False),
}


def with_and_without_quotes() -> Iterator[str]:
    """Noisy clusters from a cold start, and a month of sites at their peaks, under adaptive."""
    cases = {
        f"{agents} agents": [noisy_cluster(agents, seed, solver="direct") for seed in SEEDS]
        for agents in (200, 400)
    }
    for name, scenarios in (cases | {"three-sites": [load_scenario(THREE_SITES)]}).items():
        for rules, method in RULES.items():
            yield f"{name}, {rules}: {measured(scenarios, method)}"


def measured(scenarios: Sequence[Scenario], method: Method) -> str:
    iterations, truncated, beyond, cost = [], 0, 0.0, 0.0
    for scenario in scenarios:
        with patch.dict(METHODS, {LATEST_METHOD: method}):
            tables, slots = recorded_run(scenario)
        iterations += tables.iterations.tolist()
        truncated += tables.outcomes.count("truncated")
        beyond += excess(tables, slots)
        cost += summarise(tables)["cost"]["adjusted"]
    return (
        f"{np.mean(iterations):.2f} iterations, at most {max(iterations)}, {truncated} of "
        f"{len(iterations):,} truncated; slots' excess {beyond:,.0f}, cost {cost:,.0f}"
    )

"""Every policy and baseline that can be run by name."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from wattmesh.hosts.local_run import run_in_memory
from wattmesh.inputs.problems import suggest
from wattmesh.inputs.scenario import Scenario
from wattmesh.model.errors import InputError
from wattmesh.model.policies.base import Policy
from wattmesh.results.tables import Tables
from wattmesh.studies.baselines.foresight import immediate, offline
from wattmesh.studies.baselines.mpc import mpc
from wattmesh.studies.baselines.simple import greedy, traditional
from wattmesh.studies.variants import lyapunov_v, with_control, with_ties_scaled

POLICIES = ("adaptive", "lyapunov")
NAMES = (*POLICIES, "offline", "mpc", "no-sharing", "greedy", "traditional", "immediate")
USING_V = ("lyapunov", "no-sharing", "traditional")


def check_names(names: Iterable[str]) -> None:
    for name in names:
        if name not in NAMES:
            raise InputError(f"there is no policy or baseline {name!r}. {suggest(name, NAMES)}")


def why_cannot_run(name: str, scenario: Scenario) -> str | None:
    """None if the policy or baseline can run on the scenario."""
    try:
        if name in USING_V:
            lyapunov_v(scenario)
    except InputError as error:
        return str(error)
    return None


def run_named(
    name: str, scenario: Scenario, own: Policy | None = None, greedy_threshold: float | None = None
) -> Tables:
    """`own` is a policy of the user's, and then `name` is only its label."""
    baselines: dict[str, Callable[[Scenario], Tables]] = {
        "offline": offline,
        "immediate": immediate,
        "mpc": mpc,
        "greedy": lambda scenario: greedy(scenario, greedy_threshold),
        "traditional": traditional,
        "no-sharing": _no_sharing,
    }
    if name not in baselines:
        return run_in_memory(with_control(scenario, policy=name), own)
    started = time.perf_counter()
    tables = baselines[name](scenario)
    tables.seconds = time.perf_counter() - started
    control = tables.run.control.model_copy(update={"policy": name})
    tables.run = tables.run.model_copy(update={"control": control})
    return tables


def _no_sharing(scenario: Scenario) -> Tables:
    """Its tables keep the idle ties, so that its saving is against the same `immediate`."""
    tables = run_named("lyapunov", with_ties_scaled(scenario, 0))
    idle = np.zeros((tables.slots, len(scenario.cluster.ties)))
    return replace(tables, cluster=scenario.cluster, energy_mwh=idle, standing_energy_mwh=idle)

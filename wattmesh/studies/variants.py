"""Copies of a loaded scenario with one thing changed."""

from dataclasses import replace
from typing import Any

from wattmesh.inputs.plan import public_constants
from wattmesh.inputs.scenario import Scenario


def with_control(scenario: Scenario, **changes: Any) -> Scenario:
    return replace(scenario, control=scenario.control.model_copy(update=changes))


def with_ties_scaled(scenario: Scenario, factor: float) -> Scenario:
    """A factor of zero removes the ties, and with them the grid operator."""
    ties = tuple(
        tie.model_copy(update={"capacity_mw": factor * tie.capacity_mw})
        for tie in scenario.cluster.ties
        if factor
    )
    return replace(scenario, cluster=scenario.cluster.model_copy(update={"ties": ties}))


def lyapunov_v(scenario: Scenario) -> float:
    """The V that the paper's policy would use. It is an `InputError` if there is none."""
    v = public_constants(with_control(scenario, policy="lyapunov")).v
    assert v is not None
    return v

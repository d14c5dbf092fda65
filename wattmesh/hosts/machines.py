"""The state machine for a configuration. Each process imports only its own."""

from wattmesh.model.policies.base import Policy
from wattmesh.model.policies.registry import policy_named
from wattmesh.protocol.configs import BackEndConfig, Config, CoordinatorConfig, GridOperatorConfig
from wattmesh.protocol.events import Machine


def make_machine(config: Config, policy: Policy | None = None) -> Machine:
    """`policy` takes the place of the one that the run names."""
    if isinstance(config, CoordinatorConfig):
        from wattmesh.coordinator.machine import Coordinator

        return Coordinator(config)
    if isinstance(config, GridOperatorConfig):
        from wattmesh.agents.grid_operator import GridOperatorAgent

        return GridOperatorAgent(config)
    policy = policy or policy_named(config.run.control.policy)
    if isinstance(config, BackEndConfig):
        from wattmesh.agents.back_end import BackEndAgent

        return BackEndAgent(config, policy)
    from wattmesh.agents.front_end import FrontEndAgent

    return FrontEndAgent(config, policy)

"""The state machine for a configuration. Each process imports only its own."""

from ..model.policies.base import Policy
from ..model.policies.registry import policy_named
from ..protocol.configs import BackEndConfig, Config, CoordinatorConfig, GridOperatorConfig
from ..protocol.events import Machine


def make_machine(config: Config, policy: Policy | None = None) -> Machine:
    """`policy` takes the place of the one that the run names."""
    if isinstance(config, CoordinatorConfig):
        from ..coordinator.machine import Coordinator

        return Coordinator(config)
    if isinstance(config, GridOperatorConfig):
        from ..agents.grid_operator import GridOperatorAgent

        return GridOperatorAgent(config)
    policy = policy or policy_named(config.run.control.policy)
    if isinstance(config, BackEndConfig):
        from ..agents.back_end import BackEndAgent

        return BackEndAgent(config, policy)
    from ..agents.front_end import FrontEndAgent

    return FrontEndAgent(config, policy)

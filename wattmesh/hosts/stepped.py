"""A site that is taken through its slots directly, where nothing has to be agreed by messages."""

from collections.abc import Mapping
from typing import Any

from wattmesh.agents.site import SiteAgent
from wattmesh.hosts.machines import make_machine
from wattmesh.inputs.plan import ProcessSpec
from wattmesh.model.policies.base import Policy
from wattmesh.model.solvers.checked import SolveCounts
from wattmesh.protocol.records import Closed


class SteppedSite:
    """An agent's own accounts and model. The caller knows the flows."""

    def __init__(self, spec: ProcessSpec, policy: Policy | None) -> None:
        agent = make_machine(spec.config, policy)
        assert isinstance(agent, SiteAgent)
        self.name, self.accounts, self._observe = agent.name, agent.accounts, spec.observation
        self.model = agent.accounts.model

    @property
    def now(self) -> Any:
        return self.accounts.situation

    def see(self, slot: int, announced: Mapping[str, Any], service_mwh: float) -> None:
        accounts = self.accounts
        accounts.enter(
            accounts.compute_inputs(self._observe(slot), announced, service_mwh, True, {})
        )

    def close(self, flows_mwh: dict[str, float]) -> Closed:
        accounts, counts = self.accounts, SolveCounts()
        decision = self.model.decide(accounts.situation, flows_mwh, counts)
        closed = accounts.closing(
            decision, flows_mwh, solves=counts.solves, solver_fallbacks=counts.fallbacks
        )
        accounts.enter(closed)
        return closed

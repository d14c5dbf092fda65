"""A front end: accepts work, and proposes where to send it."""

from wattmesh.agents.rounds import Phase, ProposerRound
from wattmesh.agents.site import SiteAgent
from wattmesh.model.admm.consensus import link_proximal
from wattmesh.model.front_end import FrontEndModel
from wattmesh.model.policies.base import Policy
from wattmesh.protocol.configs import FrontEndConfig
from wattmesh.protocol.messages import Answer, Offer, Open, Proposal, Settle


class FrontEndAgent(SiteAgent):
    def __init__(self, config: FrontEndConfig, policy: Policy) -> None:
        setting = config.setting
        self._model = FrontEndModel(setting, config.run.control)
        super().__init__(config, self._model, policy.front_end(setting))
        self._links_mwh = self._model.links_mwh

    def _begin(self, opening: Open) -> ProposerRound | None:
        if self.accounts.pending or self._observation() is None:
            return None
        peers = (peer for peer in self._links_mwh if peer not in opening.excluded)
        return ProposerRound(opening, peers, self._max_iterations)

    def _take_step(self, current: ProposerRound) -> bool:
        heard = current.next_terms(self._mailbox)
        if heard is None:
            return False
        if current.phase is Phase.AWAITING_OFFERS:
            self._prepare(current, {n: m for n, m in heard.items() if m.kind == "offer"})
        current.begin_iteration()
        if current.peers and self._max_iterations:
            proximals = [link_proximal(heard[peer].terms[self.name]) for peer in current.peers]
            copies = current.solver.flows(proximals)
            header = self._header(current)
            for peer, copy in zip(current.peers, copies, strict=True):
                proposal = Proposal(
                    **header, iteration=current.iteration, copies_mwh={self.name: copy}
                )
                self._send(current, peer, proposal)
        return True

    def _prepare(self, current: ProposerRound, offers: dict[str, Offer]) -> None:
        announced = {peer: offer.announce for peer, offer in offers.items() if offer.announce}
        services_mwh = {peer: offers[peer].service_mwh for peer in sorted(offers)}
        service_mwh = sum(services_mwh.values())
        now = self._situation(joined=True, announced=announced, service_mwh=service_mwh)
        assert now is not None
        problem = self._model.problem(now, current.opening.excluded, services_mwh)
        current.solver = self._solver_for(problem)
        self._send_ready(current, self._model.send_limit_mwh(now.state, now.observation))

    def _is_plausible(self, sender: str, message: Offer | Answer | Proposal | Settle) -> bool:
        if message.kind == "settle":
            return not message.trades and all(
                source == self.name and 0 <= mwh <= self._links_mwh.get(target, -1)
                for source, target, mwh in message.transfers
            )
        assert message.kind != "proposal"
        copy_mwh, _, _ = message.terms.get(self.name, (-1.0, 0.0, 0.0))
        return len(message.terms) == 1 and 0 <= copy_mwh <= self._links_mwh[sender]

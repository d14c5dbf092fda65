"""A front end: accepts work, and proposes where to send it."""

from itertools import zip_longest

from wattmesh.agents.rounds import Phase, ProposerRound
from wattmesh.agents.site import SiteAgent
from wattmesh.agents.standing_routes import Sender
from wattmesh.model.admm.consensus import link_proximal
from wattmesh.model.admm.quoted import front_end_quoter
from wattmesh.model.admm.quotes import Quoter
from wattmesh.model.front_end import FrontEndModel
from wattmesh.model.methods import METHODS
from wattmesh.model.policies.base import Policy
from wattmesh.protocol.configs import FrontEndConfig
from wattmesh.protocol.events import Tick
from wattmesh.protocol.messages import Answer, Grant, Offer, Open, Proposal, Settle
from wattmesh.protocol.records import Acted


class FrontEndRound(ProposerRound):
    quoter: Quoter  # made once the offers are in


class FrontEndAgent(SiteAgent):
    def __init__(self, config: FrontEndConfig, policy: Policy) -> None:
        setting = config.setting
        self._model = FrontEndModel(setting, config.run.control)
        super().__init__(config, self._model, policy.front_end(setting))
        self._links_mwh = self._model.links_mwh
        self._routes = Sender(config.run.id, self.accounts)
        self._requested = -1, 0  # the slot and the pulse of the last Request

    def _begin(self, opening: Open) -> FrontEndRound | None:
        if not self._may_join or self._observation() is None:
            return None
        peers = (peer for peer in self._links_mwh if peer not in opening.excluded)
        return FrontEndRound(opening, peers, self._run.control, METHODS[self.method_number])

    def _take_step(self, current: FrontEndRound) -> bool:
        heard = current.next_terms(self._mailbox)
        if heard is None:
            return False
        if current.phase is Phase.AWAITING_OFFERS:
            self._prepare(current, {n: m for n, m in heard.items() if m.kind == "offer"})
        current.begin_iteration()
        if current.peers and self._max_iterations:
            proximals = [link_proximal(heard[peer].terms[self.name]) for peer in current.peers]
            copies = current.solver.flows(proximals)
            quotes = current.quoter.quotes(proximals) if current.is_quoting else ()
            header = self._header(current)
            for peer, copy, quote in zip_longest(current.peers, copies, quotes):
                proposal = Proposal(
                    **header,
                    iteration=current.iteration,
                    copies_mwh={self.name: copy},
                    quotes=quote and {self.name: quote},
                )
                self._send(current, peer, proposal)
        return True

    def _prepare(self, current: FrontEndRound, offers: dict[str, Offer]) -> None:
        announced = {peer: offer.announce for peer, offer in offers.items() if offer.announce}
        services_mwh = {peer: offers[peer].service_mwh for peer in sorted(offers)}
        service_mwh = sum(services_mwh.values())
        now = self._situation(joined=True, announced=announced, service_mwh=service_mwh)
        assert now is not None
        problem = self._model.problem(now, current.opening.excluded, services_mwh)
        current.solver = self._solver_for(problem)
        offered = [offers[peer].terms[self.name] for peer in current.peers]
        current.quoter = front_end_quoter(problem, offered)
        self._send_ready(current, self._model.send_limit_mwh(now.state, now.observation))

    def _hear_peer(self, sender: str, message: Grant) -> None:
        self._out += self._routes.hear(sender, message)

    def _standing_flows(self, tick: Tick) -> dict[str, float] | None:
        accounts, grants = self.accounts, self._routes.grants()
        if not (self._links_mwh and (grants or self._slot_pulses)):
            return None
        if (seen := self._observation()) is None:
            return None
        # In the first slot of an outage the grants come only after the deadline.
        is_late = tick.phase == "fallback" or (tick.phase == "deadline" and accounts.pending)
        if not (grants and (is_late or len(grants) == len(self._links_mwh))):
            if self._requested != (tick.slot, self._slot_pulses) and tick.phase != "fallback":
                self._requested = tick.slot, self._slot_pulses
                want_mwh = accounts.model.standing_want_mwh(accounts.assumed, seen)
                self._out += self._routes.requests(want_mwh)
            return None
        announced = {name: grant.announce for name, grant in grants.items() if grant.announce}
        now = self._situation(False, announced, sum(g.service_mwh for g in grants.values()))
        assert now is not None
        steps = {name: grant.steps for name, grant in grants.items()}
        return self._model.standing_flows(now, steps, self._counts)

    def _handed_over(self, acted: Acted) -> None:
        self._out += (self._routes.handover(name, acted.slot) for name in acted.handed_mwh)

    def _is_plausible(self, sender: str, message: Offer | Answer | Proposal | Settle) -> bool:
        if message.kind == "settle":
            return not message.trades and all(
                source == self.name and 0 <= mwh <= self._links_mwh.get(target, -1)
                for source, target, mwh in message.transfers
            )
        assert message.kind != "proposal"
        copy_mwh, _, _ = message.terms.get(self.name, (-1.0, 0.0, 0.0))
        return len(message.terms) == 1 and 0 <= copy_mwh <= self._links_mwh[sender]

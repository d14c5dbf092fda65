"""A back end: runs work, manages its energy, and prices the flows that others propose."""

from wattmesh.agents.rounds import Phase, Round
from wattmesh.agents.site import SiteAgent
from wattmesh.agents.standing_routes import Receiver
from wattmesh.model.admm.consensus import Consensus, FlowIterate, within_room
from wattmesh.model.admm.quoted import QuotedConsensus
from wattmesh.model.admm.residual_balance import BalancingConsensus
from wattmesh.model.admm.stepped_penalties import SteppedConsensus
from wattmesh.model.back_end import BackEndModel, BackEndSituation
from wattmesh.model.deadlines import granted_mwh
from wattmesh.model.policies.base import Policy
from wattmesh.model.problem import WORK
from wattmesh.model.sites import COORDINATOR, GRID_OPERATOR
from wattmesh.model.solvers.checked import CheckedSolver
from wattmesh.protocol.configs import BackEndConfig
from wattmesh.protocol.events import Tick
from wattmesh.protocol.messages import (
    Answer,
    Handover,
    Match,
    Offer,
    Open,
    Proposal,
    Report,
    Request,
    Settle,
)
from wattmesh.protocol.records import Granted

GRANT_PULSES = 4  # into a slot, when the last one's settlement is still unknown


class BackEndRound(Round):
    def __init__(
        self,
        opening: Open,
        solver: CheckedSolver,
        consensus: Consensus,
        room_mwh: float,
        services_mwh: dict[str, float],
    ) -> None:
        # Each flow's name and its proposer, in the problem's order.
        self.flows = [
            (flow.peer, flow.peer if flow.balance == WORK else GRID_OPERATOR)
            for flow in solver.problem.flows
        ]
        super().__init__(
            opening, {proposer: None for _, proposer in self.flows}, Phase.AWAITING_PROPOSALS
        )
        self.names = [name for name, _ in self.flows]
        self.solver = solver
        self.consensus = consensus
        self.room_mwh = room_mwh
        self.services_mwh = services_mwh  # by front end with a deadline

    def terms(self) -> dict[str, dict[str, FlowIterate]]:
        """By proposer, and then by flow."""
        found: dict[str, dict[str, FlowIterate]] = {proposer: {} for proposer in self.peers}
        for (flow, proposer), term in zip(self.flows, self.consensus.terms, strict=True):
            found[proposer][flow] = term
        return found

    def within_room(self, flows: list[float]) -> list[float]:
        return within_room(self.solver.problem, flows, self.room_mwh)


class BackEndAgent(SiteAgent):
    def __init__(self, config: BackEndConfig, policy: Policy) -> None:
        self._model = model = BackEndModel(config.setting, config.run.control)
        super().__init__(config, model, policy.back_end(config.setting))
        self._promised = config.promised
        self._routes = Receiver(config.run.id, self.accounts)

    def _begin(self, opening: Open) -> BackEndRound | None:
        if not self._may_join or (now := self._situation(joined=True)) is None:
            return None
        model, control = self._model, self._run.control
        problem = model.problem(now, opening.excluded)
        room_mwh = model.room_mwh(now)
        scales = model.scales(now, self.accounts.price_scale)
        last_flows = model.slot(now).starting_flows(self.accounts.last_flows_mwh)
        start = problem, last_flows, room_mwh, scales, control.tuning
        if now.method.has_quotes:
            consensus = QuotedConsensus(*start, model.ties_mwh)
        else:
            kind = SteppedConsensus if now.method.has_two_penalties else BalancingConsensus
            consensus = kind(*start)
        solver = self._solver_for(problem)
        services_mwh = model.services_mwh(now, self._promised)
        current = BackEndRound(opening, solver, consensus, room_mwh, services_mwh)
        self._offer(current, now)
        self._send_ready(current)
        return current

    def _offer(self, current: BackEndRound, now: BackEndSituation) -> None:
        for proposer, terms in current.terms().items():
            offer = Offer(
                **self._header(current),
                terms=terms,
                announce=() if proposer == GRID_OPERATOR else now.curves.announce,
                service_mwh=current.services_mwh.get(proposer, 0.0),
            )
            self._send(current, proposer, offer)

    def _take_step(self, current: BackEndRound) -> bool:
        heard = self._mailbox.collect(current.opening, current.iteration, current.peers)
        if not heard:
            return False
        proposed = [heard[proposer].copies_mwh.get(flow, 0.0) for flow, proposer in current.flows]
        quotes = [(heard[proposer].quotes or {}).get(flow) for flow, proposer in current.flows]
        proximals = current.consensus.proximals(proposed, quotes)
        copies = current.consensus.admitted(proximals, current.solver.flows(proximals))
        own = dict(zip(current.names, copies, strict=True))
        copies = list(self.replay_hook.copies(current.opening, current.iteration, own).values())
        residuals = current.consensus.update(proximals, copies)
        agreed, header = residuals.agreed, self._header(current)
        header["iteration"] = current.iteration
        for proposer, terms in current.terms().items():
            self._send(current, proposer, Answer(**header, terms=terms, agreed=agreed))
        report = Report(
            **header,
            gap=residuals.primal,
            movement=residuals.dual,
            flows_mwh=self._to_settle(current, proposed, copies, agreed),
        )
        self._send(current, COORDINATOR, report)
        current.iteration += 1
        return True

    def _to_settle(
        self, current: BackEndRound, proposed: list[float], copies: list[float], agreed: bool
    ) -> dict[str, float]:
        """The flows to settle if this iteration is the last. For work, that is this back end's copy
        or, once agreed, the larger copy, rounded. For energy, it is the grid operator's copy."""
        names, links_mwh = current.names, self._model.links_mwh
        theirs = dict(zip(names, proposed, strict=True))
        if agreed:
            # Either copy is within tolerance, but a full front end would reject the difference.
            larger = list(map(max, copies, proposed))
            copies = current.within_room(current.consensus.rounded(larger))
            for flow, mwh in zip(names, current.consensus.rounded(proposed), strict=True):
                # Under a deadline even a crumb that is left behind would be late.
                theirs[flow] = max(mwh, theirs[flow]) if flow in current.services_mwh else mwh
        work = {flow: mwh for flow, mwh in zip(names, copies, strict=True) if flow in links_mwh}
        now = self.accounts.situation
        assert now is not None
        tops_up = agreed and now.method.tops_up_deadlines
        work = granted_mwh(work, theirs, current.services_mwh, current.room_mwh, tops_up)
        if now.observation.hold:
            return work  # a trade that one end does not report is not settled, however it ends
        return self._model.slot(now).within_trade_range(theirs) | work

    def _hear_peer(self, sender: str, message: Request | Handover | Match) -> None:
        self._routes.hear(sender, message)

    def _pulse(self) -> None:
        super()._pulse()
        self._out += self._routes.reminders()

    def _found_mwh(self) -> dict[str, float]:
        return self._routes.handed_mwh()

    def _standing_flows(self, tick: Tick) -> dict[str, float] | None:
        accounts, routes = self.accounts, self._routes
        if accounts.has_granted:
            awaited = (n for n in routes.unheard() if accounts.handovers[n][0] == tick.slot)
            if tick.phase != "fallback" and any(awaited):
                return None
            heard = routes.handed_mwh().items()
            work_mwh = {
                name: mwh for name, mwh in heard if accounts.handovers[name][0] == tick.slot
            }
            assert accounts.situation is not None
            traded_mwh = routes.traded_mwh(accounts.situation)
            if traded_mwh is None and self._model.ties_mwh and tick.phase != "fallback":
                self._out += routes.bid(accounts.situation, work_mwh)
                return None
            return work_mwh | (traded_mwh or {})
        # A grant keeps it out of the slot, so the coordinator first gets all the time that it has.
        is_out = bool(accounts.pending) and self._slot_pulses >= GRANT_PULSES
        is_time = tick.phase == "deadline" or (tick.phase == "open" and is_out)
        has_partner = routes.wants_mwh() or self._model.ties_mwh
        if is_time and has_partner and (now := self._situation(joined=False)):
            self._journal(Granted(slot=tick.slot, most_mwh=routes.grant(now, self._promised)))
            self._out += routes.reminders()
            return self._standing_flows(tick)
        return None

    def _is_plausible(self, sender: str, message: Offer | Answer | Proposal | Settle) -> bool:
        links_mwh, ties_mwh = self._model.links_mwh, self._model.ties_mwh
        if message.kind == "settle":
            return all(
                target == self.name and 0 <= mwh <= links_mwh.get(source, -1)
                for source, target, mwh in message.transfers
            ) and all(
                self.name in (source, target)
                and abs(mwh) <= ties_mwh.get(target if source == self.name else source, -1)
                for source, target, mwh in message.trades
            )
        assert message.kind == "proposal"
        copies = message.copies_mwh
        if sender == GRID_OPERATOR:
            return all(abs(mwh) <= ties_mwh.get(peer, -1) for peer, mwh in copies.items())
        return len(copies) == 1 and 0 <= copies.get(sender, -1) <= links_mwh[sender]

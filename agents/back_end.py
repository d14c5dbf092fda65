"""A back end: runs work, manages its energy, and prices the flows that others propose."""

from ..model.admm import Consensus, Scales, within_room
from ..model.back_end import BackEndModel, BackEndSituation
from ..model.deadlines import granted_mwh
from ..model.policies.base import Policy
from ..model.sites import COORDINATOR, GRID_OPERATOR
from ..model.solvers.checked import CheckedSolver
from ..protocol.configs import BackEndConfig
from ..protocol.messages import Answer, Offer, Open, Proposal, Report, Settle
from .agent import Round
from .site import SiteAgent


class AnsweringRound(Round):
    def __init__(
        self,
        opening: Open,
        flows_of: dict[str, list[str]],
        solver: CheckedSolver,
        consensus: Consensus,
        room_mwh: float,
        services_mwh: dict[str, float],
    ) -> None:
        super().__init__(opening, flows_of)
        self.step = 1
        self.flows_of = flows_of  # by proposer
        self.solver = solver
        self.consensus = consensus
        self.room_mwh = room_mwh
        self.services_mwh = services_mwh  # by front end with a deadline


class BackEndAgent(SiteAgent):
    def __init__(self, config: BackEndConfig, policy: Policy) -> None:
        self._model = model = BackEndModel(config.setting, config.run.control)
        super().__init__(config, model, policy.back_end(config.setting))
        self._promised = config.promised

    def _begin(self, opening: Open) -> AnsweringRound | None:
        if self.books.pending or (now := self._situation(joined=True)) is None:
            return None
        model, control = self._model, self._run.control
        problem = model.problem(now, opening.closed)
        flows_of: dict[str, list[str]] = {}
        for flow in problem.flows:
            proposer = flow.peer if flow.peer in model.links_mwh else GRID_OPERATOR
            flows_of.setdefault(proposer, []).append(flow.peer)
        room_mwh = model.room_mwh(now)
        scales = Scales(model.size_mwh, self.books.price_scale or 1.0)
        consensus = Consensus(problem, self.books.last_flows_mwh, room_mwh, scales, control.tuning)
        solver = self._solver_for(problem)
        services_mwh = model.services_mwh(now, self._promised)
        current = AnsweringRound(opening, flows_of, solver, consensus, room_mwh, services_mwh)
        self._offer(current, now)
        self._send_ready(current)
        return current

    def _offer(self, current: AnsweringRound, now: BackEndSituation) -> None:
        terms = current.consensus.terms
        for proposer, flows in current.flows_of.items():
            offer = Offer(
                **self._header(current),
                terms={flow: terms[flow] for flow in flows},
                announce=() if proposer == GRID_OPERATOR else now.curves.announce,
                service_mwh=current.services_mwh.get(proposer, 0.0),
            )
            self._send(current, proposer, offer)

    def _take_step(self, current: AnsweringRound) -> bool:
        heard = self._mailbox.collect(current.opening, current.step, current.peers)
        if not heard:
            return False
        proposed = {
            flow: heard[proposer].copies_mwh.get(flow, 0.0)
            for proposer, flows in current.flows_of.items()
            for flow in flows
        }
        theirs = list(proposed.values())
        solution = current.solver.solve(current.consensus.pulls(theirs))
        copies = within_room(current.solver.problem, solution.flows, current.room_mwh)
        residuals = current.consensus.update(theirs, copies)
        header, terms = self._header(current), current.consensus.terms
        header["iteration"] = (current.step + 1) // 2
        for proposer, flows in current.flows_of.items():
            own = {flow: terms[flow] for flow in flows}
            self._send(current, proposer, Answer(**header, terms=own, agreed=residuals.agreed))
        if residuals.agreed:
            # Either copy is within tolerance, but a full front end would reject the difference.
            larger = list(map(max, copies, theirs))
            copies = within_room(current.solver.problem, larger, current.room_mwh)
        work = {f: c for f, c in zip(proposed, copies, strict=True) if f in self._model.links_mwh}
        to_settle = proposed | granted_mwh(work, proposed, current.services_mwh, current.room_mwh)
        if self.books.situation and self.books.situation.observation.hold:
            # A trade that one end does not report is not settled, however the iteration ends.
            to_settle = {flow: to_settle[flow] for flow in work}
        report = Report(
            **header, gap=residuals.gap, movement=residuals.movement, flows_mwh=to_settle
        )
        self._send(current, COORDINATOR, report)
        current.step += 2
        return True

    def _is_plausible(self, sender: str, message: Offer | Answer | Proposal | Settle) -> bool:
        links_mwh, ties_mwh = self._model.links_mwh, self._model.ties_mwh
        if isinstance(message, Settle):
            return all(
                target == self.name and 0 <= mwh <= links_mwh.get(source, -1)
                for source, target, mwh in message.transfers
            ) and all(
                self.name in (source, target)
                and abs(mwh) <= ties_mwh.get(target if source == self.name else source, -1)
                for source, target, mwh in message.trades
            )
        assert isinstance(message, Proposal)
        copies = message.copies_mwh
        if sender == GRID_OPERATOR:
            return all(abs(mwh) <= ties_mwh.get(peer, -1) for peer, mwh in copies.items())
        return len(copies) == 1 and 0 <= copies.get(sender, -1) <= links_mwh[sender]

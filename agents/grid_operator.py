"""The grid operator: proposes trades that cancel over each tie. It has no state and no costs."""

from wattmesh.agents.agent import Agent
from wattmesh.agents.proposer import ProposingRound
from wattmesh.model.admm.consensus import FlowIterate, tie_proximal
from wattmesh.model.problem import Flow, SlotProblem
from wattmesh.protocol.configs import Edge, GridOperatorConfig
from wattmesh.protocol.events import Persist
from wattmesh.protocol.messages import Answer, Offer, Open, Proposal, Settle
from wattmesh.protocol.records import Record, Traded


class TradingRound(ProposingRound):
    def __init__(self, opening: Open, ties: list[Edge]) -> None:
        super().__init__(opening, {end: None for tie in ties for end in (tie.source, tie.target)})
        self.ties = ties


class GridOperatorAgent(Agent):
    def __init__(self, config: GridOperatorConfig) -> None:
        super().__init__(config)
        self._slot = 0
        self._ties = config.ties
        self._ties_mwh = {
            ends: tie.capacity_mw * config.run.timeline.slot_hours
            for tie in config.ties
            for ends in ((tie.source, tie.target), (tie.target, tie.source))
        }

    @property
    def unsettled_slot(self) -> int:
        return self._slot

    def _recover(self, records: tuple[Record, ...]) -> None:
        self._slot = max((record.slot + 1 for record in records), default=0)

    def _close_slots(self) -> None:
        while settle := self._settlements.pop(self._slot, None):
            traded = Traded(slot=self._slot, trades=settle.trades, **self._take_counts())
            self._out.append(Persist(traded))
            self._slot += 1

    def _begin(self, opening: Open) -> TradingRound:
        closed = set(opening.closed)
        ties = [tie for tie in self._ties if closed.isdisjoint((tie.source, tie.target))]
        current = TradingRound(opening, ties)
        sizes = [self._ties_mwh[tie.source, tie.target] for tie in ties]
        flows = tuple(Flow(tie.target, -most, most) for tie, most in zip(ties, sizes, strict=True))
        problem = SlotProblem((), flows, ())
        current.solver = self._solver_for(problem)
        self._send_ready(current)
        return current

    def _take_step(self, current: TradingRound) -> bool:
        heard = current.next_terms(self._mailbox, self._max_iterations)
        if not heard or not self._max_iterations:
            return False

        def term(end: str, far_end: str) -> FlowIterate:
            # An end that leaves a tie out wants no trade on it.
            return heard[end].terms.get(far_end, (0.0, 0.0, 1.0))

        proximals = [
            tie_proximal(term(t.source, t.target), term(t.target, t.source)) for t in current.ties
        ]
        imports: dict[str, dict[str, float]] = {peer: {} for peer in current.peers}
        for tie, mwh in zip(current.ties, current.solver.flows(proximals), strict=True):
            imports[tie.target][tie.source] = mwh
            imports[tie.source][tie.target] = -mwh
        header = self._header(current)
        for peer, copies in imports.items():
            self._send(
                current, peer, Proposal(**header, iteration=current.iteration, copies_mwh=copies)
            )
        current.step += 2
        return True

    def _is_plausible(self, sender: str, message: Offer | Answer | Proposal | Settle) -> bool:
        if message.kind == "settle":
            return not message.transfers and all(
                abs(mwh) <= self._ties_mwh.get((source, target), -1)
                for source, target, mwh in message.trades
            )
        assert message.kind != "proposal"
        return all(
            abs(term[0]) <= self._ties_mwh.get((sender, peer), -1)
            for peer, term in message.terms.items()
        )

"""The grid operator: proposes trades that cancel over each tie. It has no state and no costs."""

from collections.abc import Iterable
from typing import TypeVar

from wattmesh.agents.agent import Agent
from wattmesh.agents.rounds import ProposerRound
from wattmesh.agents.standing_routes import Exchange
from wattmesh.model.admm.consensus import FlowIterate, tie_proximal
from wattmesh.model.admm.quotes import tie_quotes
from wattmesh.model.control import Control
from wattmesh.model.methods import METHODS, Method
from wattmesh.model.problem import Flow, SlotProblem
from wattmesh.protocol.configs import Edge, GridOperatorConfig
from wattmesh.protocol.events import Persist
from wattmesh.protocol.messages import Answer, Bid, Offer, Open, Proposal, Settle
from wattmesh.protocol.records import Record, Traded

_Value = TypeVar("_Value")


class TradingRound(ProposerRound):
    def __init__(self, opening: Open, ties: list[Edge], control: Control, method: Method) -> None:
        ends = {end: None for tie in ties for end in (tie.source, tie.target)}
        super().__init__(opening, ends, control, method)
        self.ties = ties

    def by_end(self, pairs: Iterable[tuple[_Value, _Value]]) -> dict[str, dict[str, _Value]]:
        """Each tie's values for its source and its target, by that end and then by the far end."""
        found: dict[str, dict[str, _Value]] = {peer: {} for peer in self.peers}
        for tie, pair in zip(self.ties, pairs, strict=True):
            found[tie.source][tie.target], found[tie.target][tie.source] = pair
        return found


class GridOperatorAgent(Agent):
    def __init__(self, config: GridOperatorConfig) -> None:
        super().__init__(config)
        self._last: Traded | None = None
        self._ties = config.ties
        self._ties_mwh = {
            ends: tie.capacity_mw * config.run.timeline.slot_hours
            for tie in config.ties
            for ends in ((tie.source, tie.target), (tie.target, tie.source))
        }
        one_way = {(t.source, t.target): self._ties_mwh[t.source, t.target] for t in config.ties}
        self._exchange = Exchange(config.run.id, one_way)

    @property
    def unsettled_slot(self) -> int:
        return self._last.slot + 1 if self._last else self._first_slot

    @property
    def method_number(self) -> int:
        return (self._last and self._last.next_method) or self._run.method

    @property
    def ledger_epoch(self) -> int:
        return (self._last.next_epoch or 0) if self._last else self._run.epoch

    def _recover(self, records: tuple[Record, ...]) -> None:
        self._last = next((record for record in records if record.kind == "traded"), None)

    def _close_slots(self) -> None:
        while settle := self._settlements.pop(self.unsettled_slot, None):
            self._last = Traded(slot=settle.slot, trades=settle.trades, **self._following(settle))
            self._out.append(Persist(self._last))

    def _hear_peer(self, sender: str, message: Bid) -> None:
        self._out += self._exchange.hear(sender, message)

    def _pulse(self) -> None:
        super()._pulse()
        self._out += self._exchange.pulse(bool(self._tick and self._tick.phase != "open"))

    def _begin(self, opening: Open) -> TradingRound:
        excluded = set(opening.excluded)
        ties = [tie for tie in self._ties if excluded.isdisjoint((tie.source, tie.target))]
        current = TradingRound(opening, ties, self._run.control, METHODS[self.method_number])
        sizes = [self._ties_mwh[tie.source, tie.target] for tie in ties]
        flows = tuple(Flow(tie.target, -most, most) for tie, most in zip(ties, sizes, strict=True))
        problem = SlotProblem((), flows, ())
        current.solver = self._solver_for(problem)
        self._send_ready(current)
        return current

    def _take_step(self, current: TradingRound) -> bool:
        heard = current.next_terms(self._mailbox)
        if not heard or not self._max_iterations:
            return False

        def term(end: str, far_end: str) -> FlowIterate:
            # An end that leaves a tie out wants no trade on it.
            return heard[end].terms.get(far_end, (0.0, 0.0, 1.0))

        ends = [(term(t.source, t.target), term(t.target, t.source)) for t in current.ties]
        proximals = [tie_proximal(*pair) for pair in ends]
        trades = current.by_end((-mwh, mwh) for mwh in current.solver.flows(proximals))
        current.begin_iteration()
        quotes = {}
        if current.is_quoting:
            exact_mwh = current.solver.direct.flows(proximals)  # quotes carry no solver's error
            quotes = current.by_end(map(tie_quotes, ends, exact_mwh))
        header = self._header(current)
        for peer, copies in trades.items():
            proposal = Proposal(
                **header, iteration=current.iteration, copies_mwh=copies, quotes=quotes.get(peer)
            )
            self._send(current, peer, proposal)
        return True

    def _is_plausible(self, sender: str, message: Offer | Answer | Proposal | Settle) -> bool:
        if message.kind == "settle":
            return not message.transfers and all(
                abs(mwh) <= self._ties_mwh.get((source, target), -1)
                for source, target, mwh in message.trades
            )
        assert message.kind != "proposal"
        return all(
            abs(copy_mwh) <= self._ties_mwh.get((sender, peer), -1)
            for peer, (copy_mwh, _, _) in message.terms.items()
        )

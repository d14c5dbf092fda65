"""How a front end or a back end gets from one slot to the next, with or without a settlement.

On the wall clock, a site that has not heard by a slot's fallback time decides alone, in a way
that is valid whatever was settled. It then stays out of every round until the ledger has told
it what it missed. In a slot during which it was down it did nothing.
"""

from collections.abc import Mapping
from typing import Any

from ..model.back_end import BackEndModel
from ..model.front_end import FrontEndModel
from ..model.observations import Observation
from ..model.policies.base import SitePolicy
from ..model.state import Decision, Situation
from ..protocol.configs import SiteConfig
from ..protocol.events import Issue, Notice, Observe, Observed, Persist
from ..protocol.messages import Settle
from ..protocol.records import Closed, Record
from .agent import Agent
from .books import Books


class SiteAgent(Agent):
    def __init__(
        self, config: SiteConfig, model: FrontEndModel | BackEndModel, policy: SitePolicy
    ) -> None:
        super().__init__(config)
        self._site_model = model
        self.books = Books(model, policy)
        self._asked_slot = -1
        self._reading: Observed | None = None

    @property
    def unsettled_slot(self) -> int:
        return self.books.unsettled_slot

    def _recover(self, records: tuple[Record, ...]) -> None:
        for record in records:
            self.books.recover(record)

    def _observed(self, event: Observed) -> None:
        self._reading = event

    def _observation(self) -> Observation | None:
        """This slot's observation. The first call asks the host for it."""
        slot = self.books.slot
        if self.books.seen:
            return self.books.seen.observation
        if self._reading and self._reading.slot == slot:
            return self._reading.observation
        if self._asked_slot != slot:
            self._asked_slot = slot
            self._out.append(Observe(slot))
        return None

    def _situation(
        self,
        joined: bool,
        announced: Mapping[str, tuple[float, ...]] | None = None,
        service_mwh: float = 0.0,
    ) -> Situation[Any] | None:
        """This slot's situation, journalled when it is first drawn."""
        if self.books.seen is None and (observation := self._observation()) is not None:
            seen = self.books.see(observation, announced or {}, service_mwh, joined)
            self._out.append(Persist(seen))
        return self.books.situation

    def _close_slots(self) -> None:
        books = self.books
        while books.slot != self._run.timeline.slots or books.pending:
            if books.pending and books.unsettled_slot in self._settlements:
                flows_mwh = self._own_flows(self._settlements.pop(books.unsettled_slot))
                self._journal(books.reconcile(flows_mwh))
            elif books.slot == self._run.timeline.slots or not self._decide():
                return

    def _decide(self) -> bool:
        """Decide the first undecided slot, if its settlement or its fallback time has come."""
        books, tick, slot = self.books, self._tick, self.books.slot
        past = tick is not None and slot < tick.slot
        overdue = past or (tick is not None and (slot, "fallback") == (tick.slot, tick.phase))
        settled = not past and not books.pending and slot in self._settlements
        if not (settled or overdue) or (now := self._situation(joined=False)) is None:
            return False
        assert books.seen is not None
        if settled:
            flows_mwh = self._own_flows(self._settlements.pop(slot))
            decision = self._site_model.decide(now, flows_mwh, self._counts)
            self._journal(books.close(decision, flows_mwh))
            self._out.append(Issue(slot, "settled", decision, flows_mwh))
        elif past and not books.seen.joined:
            self._out.append(Persist(books.act("idle", Decision())))
        else:
            decision = self._site_model.fallback(now, books.seen.joined, self._counts)
            self._out.append(Persist(books.act("fallback", decision)))
            self._out.append(Notice("warning", "no settlement heard; following the fallback", slot))
            if not past:
                self._out.append(Issue(slot, "fallback", decision, {}))
        self._round = None
        return True

    def _journal(self, closed: Closed) -> None:
        self._out.append(Persist(closed.model_copy(update=self._take_counts())))
        if snapshot := self.books.snapshot_if_due():
            self._out.append(Persist(snapshot))

    def _own_flows(self, settle: Settle) -> dict[str, float]:
        """By peer: work sent or received, and energy imported."""
        flows_mwh = {}
        for source, target, mwh in settle.transfers:
            flows_mwh[target if source == self.name else source] = mwh
        for source, target, mwh in settle.trades:
            peer, imported_mwh = (target, -mwh) if source == self.name else (source, mwh)
            flows_mwh[peer] = imported_mwh
        return flows_mwh

"""How a front end or a back end gets from one slot to the next, with or without a settlement.

On the wall clock, a site that has not heard by a slot's fallback time decides alone, in a way
that is valid whatever was settled. It then stays out of every round until the ledger has told
it what it missed. In a slot during which it was down it did nothing, beyond covering what it had
already offered. Set-points are journalled before they are issued, and never change afterwards.
"""

from collections.abc import Mapping
from typing import Any

from wattmesh.agents.accounts import SiteAccounts
from wattmesh.agents.agent import Agent
from wattmesh.model.back_end import BackEndModel
from wattmesh.model.control import Control
from wattmesh.model.front_end import FrontEndModel
from wattmesh.model.policies.base import SitePolicy
from wattmesh.model.quantities import Observation
from wattmesh.model.sites import COORDINATOR
from wattmesh.model.state import Situation
from wattmesh.protocol.configs import Run, SiteConfig
from wattmesh.protocol.events import Dropped, Issue, Notice, Observe, Observed, Persist
from wattmesh.protocol.messages import Settle
from wattmesh.protocol.records import Acted, Closed, Record


def settling_control(run: Run) -> Control:
    """With its flows fixed a site has only a merit order left. The direct solver gives that
    exactly, and breaks ties the same way whichever solver ran the iterations."""
    return run.control if run.method == 1 else run.control.model_copy(update={"solver": "direct"})


class SiteAgent(Agent):
    def __init__(
        self, config: SiteConfig, model: FrontEndModel | BackEndModel, policy: SitePolicy
    ) -> None:
        super().__init__(config)
        self._site_model = model
        self.accounts = SiteAccounts(model, policy, config.run.snapshot_slots)
        self._asked_slot = -1
        self._reading: Observed | None = None
        self._recovered_issue: Issue | None = None  # a crash may have come before it went out

    @property
    def unsettled_slot(self) -> int:
        return self.accounts.unsettled_slot

    def _recover(self, records: tuple[Record, ...]) -> None:
        for record in records:
            self.accounts.recover(record)
            if isinstance(record, Closed) and record.mode == "settled":
                flows_mwh = record.flows_mwh
                self._recovered_issue = Issue(
                    record.slot, "settled", record.decision, flows_mwh, True
                )
            elif isinstance(record, Acted) and record.mode == "fallback":
                self._recovered_issue = Issue(record.slot, "fallback", record.decision, {}, True)

    def _observed(self, event: Observed) -> None:
        self._reading = event

    def _observation(self) -> Observation | None:
        """This slot's observation. The first call asks the host for it."""
        slot = self.accounts.slot
        if self.accounts.seen:
            return self.accounts.seen.observation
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
        if self.accounts.seen is None and (observation := self._observation()) is not None:
            if snapshot := self.accounts.snapshot_if_due():
                self._out.append(Persist(snapshot))
            seen = self.accounts.see(observation, announced or {}, service_mwh, joined)
            self._out.append(Persist(seen))
        return self.accounts.situation

    def _close_slots(self) -> None:
        accounts = self.accounts
        if self._recovered_issue and self._tick:
            if self._recovered_issue.slot >= self._tick.slot:
                self._out.append(self._recovered_issue)
            self._recovered_issue = None
        while accounts.slot != self._slots or accounts.pending:
            if accounts.pending and (flows_mwh := self._take_settlement()) is not None:
                self._journal(accounts.reconcile(flows_mwh))
            elif accounts.slot == self._slots or not self._decide():
                return

    def _decide(self) -> bool:
        """Decide the first undecided slot, if its settlement or its fallback time has come."""
        accounts, tick, slot = self.accounts, self._tick, self.accounts.slot
        past = tick is not None and slot < tick.slot
        overdue = past or (tick is not None and (slot, "fallback") == (tick.slot, tick.phase))
        settle = None if past or accounts.pending else self._settlements.get(slot)
        if settle is None and not overdue:
            return False
        # Only a site that lost the end of its journal is settled with in a slot it has not seen.
        if (now := self._situation(joined=bool(settle and settle.transfers))) is None:
            return False
        assert accounts.seen is not None
        if settle and (flows_mwh := self._take_settlement()) is not None:
            decision = self._site_model.decide(now, flows_mwh, self._counts)
            self._journal(accounts.close(decision, flows_mwh))
            self._out.append(Issue(slot, "settled", decision, flows_mwh))
        elif past:
            self._out.append(Persist(accounts.act("idle", accounts.least_decision())))
        elif overdue:
            decision = self._site_model.fallback(now, accounts.seen.joined, self._counts)
            self._out.append(Persist(accounts.act("fallback", decision)))
            self._out.append(Notice("warning", "no settlement heard; following the fallback", slot))
            self._out.append(Issue(slot, "fallback", decision, {}))
        else:
            return False
        self._round = None
        return True

    def _take_settlement(self) -> dict[str, float] | None:
        """The flows of the first unsettled slot, if they are known and can be honoured."""
        settle = self._settlements.pop(self.accounts.unsettled_slot, None)
        if settle is None:
            return None
        if not self.accounts.can_honour(sum(mwh for *_, mwh in settle.transfers)):
            self._out.append(Dropped(COORDINATOR, settle.kind, "more than the journal allows"))
            return None
        return self._own_flows(settle)

    def _journal(self, closed: Closed) -> None:
        self._out.append(Persist(closed.model_copy(update=self._take_counts())))

    def _own_flows(self, settle: Settle) -> dict[str, float]:
        """By peer: work sent or received, and energy imported."""
        flows_mwh = {}
        for source, target, mwh in settle.transfers:
            flows_mwh[target if source == self.name else source] = mwh
        for source, target, mwh in settle.trades:
            peer, imported_mwh = (target, -mwh) if source == self.name else (source, mwh)
            flows_mwh[peer] = imported_mwh
        return flows_mwh

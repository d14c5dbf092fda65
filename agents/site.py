"""How a front end or a back end gets from one slot to the next, with or without a settlement.

On the wall clock, a site that has not heard by a slot's fallback time decides alone, in a way
that is valid whatever was settled. It then stays out of every round until the ledger has told
it what it missed. In a slot during which it was down it did nothing, beyond covering what it had
already offered. Set-points are journalled before they are issued, and never change afterwards.
In a slot that it has not joined, it may move work by `standing_routes`.

Where the ledger shows that the site took part in slots that its journal lacks, as after a disk was
replaced, it books those by `lost_slots` and goes on. A site without a journal, or in an old epoch,
first waits a little to hear the ledger.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, TypeVar

from wattmesh.agents.accounts import SiteAccounts
from wattmesh.agents.agent import Agent
from wattmesh.model.back_end import BackEndModel
from wattmesh.model.front_end import FrontEndModel
from wattmesh.model.methods import METHODS
from wattmesh.model.policies.base import SitePolicy
from wattmesh.model.quantities import BackEndObservation, Observation
from wattmesh.model.sites import COORDINATOR
from wattmesh.model.state import Decision, Situation
from wattmesh.protocol.configs import SiteConfig
from wattmesh.protocol.events import Dropped, Issue, Notice, Observe, Observed, Persist, Tick
from wattmesh.protocol.messages import Settle
from wattmesh.protocol.records import Acted, Closed, Granted, Record, SlotInputs

_Entry = TypeVar("_Entry", SlotInputs, Granted, Acted, Closed)
JOURNAL_LOST = (
    "the journal lacks slots that this site took part in, so they are assumed from the ledger. "
    "Its levels, peak, cycles and overrides since then are lost"
)


class SiteAgent(Agent):
    def __init__(
        self, config: SiteConfig, model: FrontEndModel | BackEndModel, policy: SitePolicy
    ) -> None:
        super().__init__(config)
        self.accounts = SiteAccounts(model, policy, config.run, config.first_slot)
        self._is_catching_up = False  # from its start until it reaches the present
        self._is_new_to_epoch = False  # whether it was started with no slot of it in the journal
        self._asked_slot = -1
        self._is_breaching = False
        self._reading: Observed | None = None
        self._recovered_issue: Issue | None = None  # a crash may have come before it went out

    @property
    def unsettled_slot(self) -> int:
        return self.accounts.unsettled_slot

    @property
    def method_number(self) -> int:
        return self.accounts.method_number

    @property
    def ledger_epoch(self) -> int:
        return self.accounts.ledger_epoch

    @property
    def _is_on_its_own(self) -> bool:
        """Whether it is in the present slot, and no flow can yet be settled with it."""
        accounts, tick = self.accounts, self._tick
        if tick is None or tick.slot != accounts.slot or accounts.slot == self._slots:
            return False
        is_joined = accounts.inputs is not None and accounts.inputs.joined
        return not is_joined and METHODS[self.method_number].has_standing_routes

    @property
    def _may_join(self) -> bool:
        inputs = self.accounts.inputs
        return not self.accounts.pending and (inputs is None or inputs.joined)

    @abstractmethod
    def _standing_flows(self, tick: Tick) -> dict[str, float] | None:
        """Take the next step on the standing routes. Returns this slot's flows once they are
        known, and its situation is journalled."""

    def _handed_over(self, acted: Acted) -> None:
        """After a slot is decided with standing routes."""

    def _found_mwh(self) -> dict[str, float]:
        return {}

    def _recover(self, records: tuple[Record, ...]) -> None:
        self._is_catching_up = METHODS[self._start.latest_method].catches_up_by_ledger
        self._is_new_to_epoch = not any(record.kind == "seen" for record in records)
        for record in records:
            self.accounts.recover(record)
            if isinstance(record, Closed) and record.mode == "settled":
                flows_mwh = record.flows_mwh
                self._recovered_issue = Issue(
                    record.slot, "settled", record.decision, flows_mwh, True
                )
            elif isinstance(record, Acted) and record.mode == "fallback":
                self._recovered_issue = Issue(
                    record.slot, "fallback", record.decision, record.handed_mwh, True
                )

    def _end_epoch(self) -> bool:
        if snapshot := self.accounts.snapshot_if_due(ends_epoch=True):
            self._out.append(Persist(self.replay_hook.record(snapshot)))
        return snapshot is not None

    def _observed(self, event: Observed) -> None:
        self._reading = event

    def _observation(self) -> Observation | None:
        """This slot's observation. The first call asks the host for it."""
        slot = self.accounts.slot
        if self.accounts.inputs:
            return self.accounts.inputs.observation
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
        """This slot's levels, observation and curves, journalled when first asked for.

        `joined` says that flows may be settled with this site. `announced` and `service_mwh` are
        from a front end's offers: its back ends' prices, and the work a slot that they guarantee.
        """
        if self.accounts.inputs is None and (observation := self._observation()) is not None:
            if snapshot := self.accounts.snapshot_if_due():
                self._out.append(Persist(self.replay_hook.record(snapshot)))
            is_missed = not joined and bool(self._tick and self.accounts.slot < self._tick.slot)
            known = announced or {}, service_mwh, joined, self._found_mwh(), is_missed
            self._journal(self.accounts.compute_inputs(self._guarded(observation), *known))
        return self.accounts.situation

    def _guarded(self, seen: Observation) -> Observation:
        """A real battery rests while its level is lost, or may be: a site that has just started
        cannot tell until it has heard the ledger."""
        accounts, start = self.accounts, self._start
        if not isinstance(seen, BackEndObservation) or seen.measured_battery_mwh is not None:
            return seen
        if not accounts.model.site.battery or (self._tick and accounts.slot < self._tick.slot):
            return seen
        if accounts.is_battery_lost and start.battery_mwh is not None:
            return seen.model_copy(update={"measured_battery_mwh": start.battery_mwh})
        may_be_lost = bool(accounts.pending) and accounts.pending[-1].acted.mode == "idle"
        if start.actuates and (may_be_lost or accounts.is_battery_lost):
            # Marked stale, so that not even a limit draws on a level that nobody knows.
            stale = tuple(dict.fromkeys((*seen.stale, "measured_battery_mwh")))
            return seen.model_copy(update={"hold": True, "stale": stale})
        return seen

    def _close_slots(self) -> None:
        accounts = self.accounts
        if self._recovered_issue and self._tick:
            if self._recovered_issue.slot >= self._tick.slot:
                self._out.append(self._recovered_issue)
            self._recovered_issue = None
        while (accounts.slot != self._slots or accounts.pending) and not self._has_left:
            if accounts.pending and self._shows_loss():
                self._close_lost(self._settlements.pop(accounts.unsettled_slot))
            elif accounts.pending and (settle := self._take_settlement()):
                self._close(settle, accounts.pending[0].acted.decision)
            elif accounts.slot == self._slots or not self._decide():
                return

    def _decide(self) -> bool:
        """Decide the first undecided slot, if its settlement or its fallback time has come."""
        accounts, tick, slot = self.accounts, self._tick, self.accounts.slot
        past = tick is not None and slot < tick.slot
        overdue = past or (tick is not None and (slot, "fallback") == (tick.slot, tick.phase))
        if tick and self._awaits_ledger(tick):
            return False
        is_bound = past or accounts.pending or accounts.has_granted
        settle = None if is_bound else self._settlements.get(slot)
        if self._was_decided_by_earlier_life(settle):
            past, overdue, settle = True, True, None  # its set-points may be out, and must stand
        elif tick and settle is None and self._is_on_its_own and self._decide_standing(tick):
            return True
        if settle is None and not overdue:
            return False
        # Only a site that lost the end of its journal is settled with in a slot it has not seen.
        if (now := self._situation(joined=bool(settle and settle.transfers))) is None:
            return False
        assert accounts.inputs is not None
        if settle and not self._shows_loss() and self._take_settlement():
            decision = accounts.model.decide(now, self._own_flows(settle), self._counts)
            closed = self._close(settle, decision)
            self._out.append(Issue(slot, "settled", closed.decision, closed.flows_mwh))
        elif past:
            self._journal(Acted(slot=slot, mode="idle", decision=accounts.least_decision()))
        elif overdue:
            decision = accounts.model.fallback(now, accounts.inputs.joined, self._counts)
            acted = self._journal(Acted(slot=slot, mode="fallback", decision=decision))
            self._out.append(Notice("warning", "no settlement heard; following the fallback", slot))
            self._out.append(Issue(slot, "fallback", acted.decision, {}))
        else:
            return False
        self._round = None
        return True

    def _awaits_ledger(self, tick: Tick) -> bool:
        """A site without a journal, or in an old epoch, hears of each missed slot before it books
        it. So it books each under its own epoch, and learns whether an earlier life has acted."""
        accounts, slot = self.accounts, self.accounts.slot
        is_in_time = slot >= tick.slot + (tick.phase != "open")
        if is_in_time or not (self._is_new_to_epoch or self._latest_epoch > self._run.epoch):
            self._is_catching_up = False
        if accounts.inputs or not self._is_catching_up:
            return False
        if self._is_outdated() and not accounts.pending:
            return True  # the next pulse ends the epoch
        if (settle := self._settlements.get(slot)) is None:
            return self._quiet_pulses < self._start.ledger_pulses
        if slot == self._first_slot and self._staged.epochs:
            # Without a journal it was started in the latest epoch, which is seldom this slot's.
            begun = [epoch for epoch in self._staged.epochs if epoch <= (settle.next_epoch or 0)]
            if (epoch := max(begun, default=min(self._staged.epochs))) < self._run.epoch:
                self._leave(epoch)
        return self._has_left

    def _was_decided_by_earlier_life(self, settle: Settle | None) -> bool:
        """Whether it took part in the slot in which it was started, unknown to its journal."""
        if settle is None or settle.slot != self._woke_slot or self.accounts.inputs:
            return False
        is_joined = bool(settle.joined) and not self._may_precede_joining(settle.slot)
        return is_joined and METHODS[self._start.latest_method].catches_up_by_ledger

    def _decide_standing(self, tick: Tick) -> bool:
        if (handed_mwh := self._standing_flows(tick)) is None:
            return False
        decision = self.accounts.model.decide(self.accounts.situation, handed_mwh, self._counts)
        acted = self._journal(
            Acted(slot=tick.slot, mode="fallback", decision=decision, handed_mwh=handed_mwh)
        )
        self._out.append(Notice("warning", "no settlement heard; using standing routes", tick.slot))
        self._out.append(Issue(tick.slot, "fallback", acted.decision, acted.handed_mwh))
        self._handed_over(acted)
        self._round = None
        return True

    def _shows_loss(self) -> bool:
        """Whether the first unsettled slot was settled with an earlier life of this site, of which
        the journal knows nothing. That life's clock may have been a slot ahead."""
        accounts, settle = self.accounts, self._settlements.get(self.accounts.unsettled_slot)
        if settle is None or self._woke_slot is None or settle.slot > self._woke_slot + 1:
            return False
        if not METHODS[self._start.latest_method].books_lost_slots:
            return False
        if accounts.pending and not accounts.pending[0].joined:
            # The ledger lists only members as absent, so of other slots it says "joined".
            is_member = not self._may_precede_joining(settle.slot)
            return bool((settle.joined and is_member) or settle.transfers or settle.trades)
        return not accounts.can_honour(sum(mwh for *_, mwh in settle.transfers))

    def _may_precede_joining(self, slot: int) -> bool:
        """An added site's accounts begin at the soonest start of its epoch, not at the real one."""
        is_added = self._run.epoch > 0 and self._first_slot == self._run.epoch_slot
        return is_added and (slot == self._first_slot or self.ledger_epoch < self._run.epoch)

    def _close_lost(self, settle: Settle) -> None:
        loss = self.accounts.loss
        if loss is None or loss.last_slot < settle.slot - 1:
            self._out.append(Notice("warning", JOURNAL_LOST, settle.slot))
        self._journal(
            self.accounts.lost_closing(self._own_flows(settle), **self._following(settle))
        )

    def _take_settlement(self) -> Settle | None:
        """That of the first unsettled slot, if it is known and can be honoured."""
        settle = self._settlements.pop(self.accounts.unsettled_slot, None)
        if settle is None:
            return None
        if not self.accounts.can_honour(sum(mwh for *_, mwh in settle.transfers)):
            self._out.append(Dropped(COORDINATOR, settle.kind, "more than the journal allows"))
            return None
        return settle

    def _close(self, settle: Settle, decision: Decision) -> Closed:
        if self._counts.infeasible and METHODS[self.method_number].tells_of_infeasibility:
            text = "a slot problem had no feasible point; falling back on the nearest"
            self._out.append(Notice("warning", text, settle.slot))
        others = self._following(settle)
        closed = self._journal(self.accounts.closing(decision, self._own_flows(settle), **others))
        self._tell_of_breach(closed)
        return closed

    def _tell_of_breach(self, closed: Closed) -> None:
        """When one begins, and whenever it comes of a settlement that the site did not hear."""
        breach_mwh = getattr(closed.result, "breach_mwh", 0.0)
        is_missed = closed.mode != "settled" and any(closed.flows_mwh.values())
        if breach_mwh and (is_missed or not self._is_breaching):
            cause = "a settlement was missed" if is_missed else "nothing more could be shed"
            cause = "the site was down" if closed.mode == "idle" else cause
            site = self.accounts.model.site
            cause = cause if site.limit_is_firm or is_missed else "breach_cost is the lower price"
            text = f"over a grid limit by {breach_mwh / self._run.timeline.slot_hours:.3g} MW"
            self._out.append(Notice("warning", f"{text}; {cause}", closed.slot))
        self._is_breaching = bool(breach_mwh)

    def _journal(self, record: _Entry) -> _Entry:
        record = self.replay_hook.record(record)
        self.accounts.enter(record)
        self._out.append(Persist(record))
        return record

    def _own_flows(self, settle: Settle) -> dict[str, float]:
        """By peer: work sent or received, and energy imported."""
        flows_mwh = {}
        for source, target, mwh in settle.transfers:
            flows_mwh[target if source == self.name else source] = mwh
        for source, target, mwh in settle.trades:
            peer, imported_mwh = (target, -mwh) if source == self.name else (source, mwh)
            flows_mwh[peer] = imported_mwh
        model = self.accounts.model
        peers = {*model.links_mwh, *getattr(model, "ties_mwh", ())}
        return {peer: mwh for peer, mwh in flows_mwh.items() if peer in peers}

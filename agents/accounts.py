"""A site's accounts. They change only by journal records, so recovery is the same as running.

Curves and results are taken as the records give them. So a release with another policy, or a
machine that rounds otherwise, carries on from just what was done.
"""

from collections import deque
from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

from wattmesh.agents.lost_slots import assumed_slot
from wattmesh.model.ahead import Ahead
from wattmesh.model.back_end import BackEndModel
from wattmesh.model.carry_over import carried_over
from wattmesh.model.front_end import FrontEndModel
from wattmesh.model.frozen import unchecked
from wattmesh.model.methods import METHODS, Method
from wattmesh.model.policies.base import Curves, SitePolicy
from wattmesh.model.price_scale import next_mean
from wattmesh.model.quantities import BackEndObservation, BackEndResult, Observation
from wattmesh.model.state import Decision, SiteState, Situation, clip
from wattmesh.protocol.configs import Run
from wattmesh.protocol.records import Acted, Closed, Granted, Loss, Record, SlotInputs, Snapshot

_SAME_MWH = 1e-12
_ROUNDING = 1e-12  # of a sum of flows that were scaled to a limit
_slot_inputs, _closed = unchecked(SlotInputs), unchecked(Closed)


class Pending(NamedTuple):
    """A slot that was decided before its settlement was known."""

    observation: Observation
    found_mwh: dict[str, float]
    joined: bool
    acted: Acted
    pledged_mwh: float


class SiteAccounts:
    def __init__(
        self, model: FrontEndModel | BackEndModel, policy: SitePolicy, run: Run, first_slot: int = 0
    ) -> None:
        self.model: Any = model  # its observations and views match the policy's
        self._policy = policy
        self.unsettled_slot = first_slot  # the first that is not closed
        self.state = model.initial_state()  # at its start
        self.pending: deque[Pending] = deque()
        self._known_assumed: SiteState | None = None
        self._fallbacks = 0  # among the pending slots
        self.loss: Loss | None = None
        # By peer, a slot and its MWh: a front end's last handover, or a back end's open grant.
        self.handovers: dict[str, tuple[int, float]] = {}
        self.has_granted = False  # in `slot`
        self.inputs: SlotInputs | None = None  # of `slot`
        self.situation: Situation[Any] | None = None
        self.last_flows_mwh: dict[str, float] = {}
        self.price_scale = 0.0  # a running mean of the size of a back end's prices
        self._snapshot_slot = first_slot
        self.ledger_epoch = run.epoch  # of the first unsettled slot
        self._carried_mwh = 0.0  # what a change of battery did to its level, until that is booked
        self._run, self._slots_per_day = run, run.timeline.slots_per_day
        self._ahead: dict[str, Ahead] = {}  # the latest news of each series
        self._next_method: int | None = None
        self._curves: Curves | None = None  # as the policy last drew them

    @property
    def slot(self) -> int:
        """The first slot that is not decided."""
        return self.unsettled_slot + len(self.pending)

    @property
    def method_number(self) -> int:
        return self._next_method or self._run.method

    @property
    def is_battery_lost(self) -> bool:
        """Whether its level is only a backup's, or the scenario's."""
        if self.loss is None or self.loss.battery_is_known:
            return False
        return not any(_has_battery_level(pending.observation) for pending in self.pending)

    @property
    def assumed(self) -> SiteState:
        """The state if every pending slot settles without flows: the fullest that a front end's
        queue can be, and the work that is certainly a back end's own."""
        if not self.pending:
            return self.state
        if self._known_assumed is None:
            self._known_assumed = reduce(self._after, self.pending, self.state)
        return self._known_assumed

    def recover(self, record: Record) -> None:
        if type(record) is SlotInputs:  # the policy learns from it again
            self.compute_inputs(
                record.observation,
                record.announced,
                record.service_mwh,
                record.joined,
                record.found_mwh,
            )
        self.enter(record)

    def enter(self, record: Record) -> None:
        if type(record) is SlotInputs:
            self._enter_inputs(record)
        elif type(record) is Closed:
            self._enter_closing(record)
        elif type(record) is Acted:
            before, pledged_mwh = self.assumed, self._pledged_mwh()
            seen = self._take_inputs()
            self.pending.append(
                Pending(seen.observation, seen.found_mwh, seen.joined, record, pledged_mwh)
            )
            self._known_assumed = self._after(before, self.pending[-1])
            self._fallbacks += record.mode == "fallback"
            if isinstance(self.model, FrontEndModel):
                self.handovers |= {n: (record.slot, mwh) for n, mwh in record.handed_mwh.items()}
            else:
                self._forget_grants(record.handed_mwh)
        elif type(record) is Granted:
            self.has_granted = True
            self.handovers |= {name: (record.slot, mwh) for name, mwh in record.most_mwh.items()}
        elif type(record) is Snapshot:
            self._enter_snapshot(record)

    def compute_inputs(
        self,
        observation: Any,
        announced: Mapping[str, tuple[float, ...]],
        service_mwh: float,
        joined: bool,
        found_mwh: Mapping[str, float],
        is_missed: bool = False,
    ) -> SlotInputs:
        """Ask the policy for this slot's price curves. The record is yet to be entered."""
        if self.pending and observation.measured_queue_mwh is not None:
            # There is no telling whether a measurement includes the unknown transfers.
            observation = observation.model_copy(update={"measured_queue_mwh": None})
        slot, state = self.slot, self.assumed
        state = self.model.measured(state, _with_found(state, observation, found_mwh))
        ahead = self._ahead | observation.ahead
        view = self.model.view(slot, state, observation, announced, ahead)
        curves = self._policy.missed_curves(view) if is_missed else self._policy.curves(view)
        self._curves = curves
        if isinstance(self.model, BackEndModel) and self.model.has_charges and not is_missed:
            now = self._situation(state, observation, curves, service_mwh)
            curves = self.model.deciding_curves(now)
        return _slot_inputs(
            slot=slot,
            observation=observation,
            announced=dict(announced),
            service_mwh=float(service_mwh),
            joined=joined,
            queue_curve=curves.queue,
            battery_curve=curves.battery,
            found_mwh=dict(found_mwh),
        )

    def closing(self, decision: Decision, flows_mwh: dict[str, float], **others: Any) -> Closed:
        """The record that would close the first unsettled slot, whose flows are now known."""
        inputs = self.pending[0] if self.pending else self.inputs
        assert inputs is not None
        handed_mwh = self.pending[0].acted.handed_mwh if self.pending else {}
        seen = _with_found(self.state, inputs.observation, inputs.found_mwh)
        return _closed(
            slot=self.unsettled_slot,
            mode=self.pending[0].acted.mode if self.pending else "settled",
            decision=decision,
            flows_mwh=flows_mwh,
            result=self._with_carried(
                self.model.result(self.state, seen, decision, _both(flows_mwh, handed_mwh))
            ),
            handed_mwh=handed_mwh,
            **others,
        )

    def lost_closing(self, flows_mwh: dict[str, float], **others: Any) -> Closed:
        """The same for a pending slot in which the site did more than its journal knows."""
        first, acted = self.pending[0], self.pending[0].acted
        seen = _with_found(self.state, first.observation, first.found_mwh)
        # A later slot that was seen, or decided, may have promised room by the expected level.
        is_counted_on = self.inputs is not None or self._fallbacks > (acted.mode == "fallback")
        kept_mwh = None if is_counted_on else self._loss_with(acted.slot).queue_mwh
        all_mwh = _both(flows_mwh, acted.handed_mwh)
        decision, result = assumed_slot(self.model, self.state, seen, acted, all_mwh, kept_mwh)
        result = self._with_carried(result)
        facts = {"decision": decision, "flows_mwh": flows_mwh, "result": result, **others}
        return Closed(slot=acted.slot, mode="lost", handed_mwh=acted.handed_mwh, **facts)

    def can_honour(self, work_mwh: float) -> bool:
        """Whether the first unsettled slot, once seen, may be settled with this much work moved."""
        pledged_mwh = self.pending[0].pledged_mwh if self.pending else self._pledged_mwh()
        return work_mwh <= max(0.0, pledged_mwh) * (1 + _ROUNDING)

    def least_decision(self) -> Decision:
        """Nothing but what covers any settlement of this slot, for a site that was down in it."""
        now, model, pledged_mwh = self.situation, self.model, self._pledged_mwh()
        assert now is not None
        level = now.state.queue_mwh
        if not pledged_mwh:
            return Decision()
        hours = model.setting.timeline.slot_hours
        if isinstance(model, FrontEndModel):
            demand_mwh = now.observation.demand_mw * hours
            return Decision(accepted_mwh=clip(pledged_mwh - level, 0.0, demand_mwh))
        most_mwh = min(level, now.observation.capacity_mw * hours)
        overflow_mwh = level + pledged_mwh - model.site.queue_mwh
        return Decision(processed_mwh=clip(overflow_mwh, 0.0, most_mwh))

    def snapshot_if_due(self, ends_epoch: bool = False) -> Snapshot | None:
        is_due = ends_epoch or self.slot >= self._snapshot_slot + self._run.snapshot_slots
        if self.pending or self.inputs or not is_due:
            return None
        is_back_end = isinstance(self.model, BackEndModel)
        self._snapshot_slot = self.slot
        return Snapshot(
            slot=self.slot,
            state=self.state,
            last_flows_mwh=self.last_flows_mwh,
            price_scale=self.price_scale,
            policy=self._policy.snapshot(),
            ahead={} if ends_epoch else self._ahead,  # the next epoch's host tells its own
            next_epoch=self.ledger_epoch or None,
            back_end=self.model.site if ends_epoch and is_back_end else None,
            next_method=self._next_method,
            loss=self.loss,
            handovers=dict(self.handovers),
        )

    def _pledged_mwh(self) -> float:
        """The most work that a settlement of this slot can send from here, or bring here."""
        now = self.situation
        assert now is not None and self.inputs is not None
        if not self.inputs.joined:
            return 0.0
        if isinstance(self.model, FrontEndModel):
            return self.model.send_limit_mwh(now.state, now.observation)
        return self.model.room_mwh(now)

    def _take_inputs(self) -> SlotInputs:
        inputs = self.inputs
        assert inputs is not None
        self.inputs, self.situation, self.has_granted = None, None, False
        return inputs

    def _forget_grants(self, answered: Mapping[str, float]) -> None:
        for name in answered:
            self.handovers.pop(name, None)

    @property
    def _method(self) -> Method:
        return METHODS[self._next_method or self._run.method]

    def _situation(
        self, state: SiteState, observation: Any, curves: Curves, service_mwh: float
    ) -> Situation[Any]:
        unknown_mwh = 0.0
        if self.pending and self._method.has_standing_routes:
            unknown_mwh = max(0.0, self.pending[0].pledged_mwh)  # no later slot was joined
        ahead = self._ahead | observation.ahead
        return Situation(
            self.slot, state, observation, curves, service_mwh, self._method, ahead, unknown_mwh
        )

    def _enter_snapshot(self, snapshot: Snapshot) -> None:
        """It may be of an earlier epoch, with other links or another battery."""
        model, state = self.model, snapshot.state
        self.unsettled_slot = self._snapshot_slot = snapshot.slot
        if snapshot.back_end:
            timeline = self._run.timeline
            state = carried_over(state, snapshot.back_end, model.site, timeline, snapshot.slot)
        self._carried_mwh = state.battery_mwh - snapshot.state.battery_mwh
        self.state, self._known_assumed, self.loss = state, None, snapshot.loss
        self.handovers = {n: last for n, last in snapshot.handovers.items() if n in model.links_mwh}
        self.last_flows_mwh, self.price_scale = snapshot.last_flows_mwh, snapshot.price_scale
        self._next_method, self._ahead = snapshot.next_method, snapshot.ahead
        self.ledger_epoch = snapshot.next_epoch or 0
        self._policy.restore(snapshot.policy)

    def _with_carried(self, result: Any) -> Any:
        if not self._carried_mwh:
            return result
        correction_mwh = result.battery_correction_mwh + self._carried_mwh
        return result.model_copy(update={"battery_correction_mwh": correction_mwh})

    def _enter_inputs(self, inputs: SlotInputs) -> None:
        curves, queue, battery = self._curves, inputs.queue_curve, inputs.battery_curve
        if curves is None or curves.queue is not queue or curves.battery is not battery:
            curves = Curves(queue, battery, curves.announce if curves else ())
        seen, state = inputs.observation, self.assumed
        self.inputs, self._ahead = inputs, self._ahead | seen.ahead
        if found_mwh := inputs.found_mwh:
            self._forget_grants(found_mwh)
        state = self.model.measured(state, _with_found(state, seen, found_mwh))
        self.situation = self._situation(state, seen, curves, inputs.service_mwh)
        if type(seen) is BackEndObservation:
            size = self.model.price_size(seen)
            memory = min(self.situation.slot + 1, self._slots_per_day)
            if self.situation.method.bounds_scales:
                self.price_scale = next_mean(self.price_scale, size, memory)
            else:
                self.price_scale += (size - self.price_scale) / memory

    def _enter_closing(self, closed: Closed) -> None:
        self._fallbacks -= bool(self.pending) and self.pending[0].acted.mode == "fallback"
        is_news = any(closed.flows_mwh.values())
        if closed.mode == "lost":
            # Most leave the level as it was assumed, and there may be months of them to go through.
            assumed_mwh = self._after(self.state, self.pending[0]).queue_mwh
            is_news = abs(closed.result.queue_mwh - assumed_mwh) > _SAME_MWH
        seen = (self.pending.popleft() if self.pending else self._take_inputs()).observation
        result = closed.result
        if closed.mode == "lost":
            self.loss = self._loss_with(closed.slot)
            if isinstance(result, BackEndResult):
                # A peak that was only assumed would stop the site from shaving real ones.
                result = result.model_copy(update={"bought_mwh": 0.0})
        if self.loss and not self.loss.battery_is_known and _has_battery_level(seen):
            self.loss = self.loss.model_copy(update={"battery_is_known": True})
        self.state = self.model.next_state(closed.slot, self.state, seen, result, self._method)
        self._policy.settled(closed.slot, closed.result)
        self.unsettled_slot += 1
        self.ledger_epoch, self._carried_mwh = closed.next_epoch or 0, 0.0
        self.last_flows_mwh, self._next_method = closed.flows_mwh, closed.next_method
        if is_news or not self.pending:
            self._known_assumed = None

    def _loss_with(self, slot: int) -> Loss:
        if self.loss and self.loss.last_slot == slot - 1:
            first_slot, queue_mwh = self.loss.first_slot, self.loss.queue_mwh
        else:
            first_slot, queue_mwh = slot, self.state.queue_mwh
        has_none = getattr(self.model.site, "battery", None) is None
        return Loss(
            first_slot=first_slot, last_slot=slot, queue_mwh=queue_mwh, battery_is_known=has_none
        )

    def _after(self, state: SiteState, pending: Pending) -> SiteState:
        acted, seen = pending.acted, _with_found(state, pending.observation, pending.found_mwh)
        result = self.model.result(state, seen, acted.decision, acted.handed_mwh)
        return self.model.next_state(acted.slot, state, pending.observation, result, self._method)


def _with_found(state: SiteState, observation: Any, found_mwh: Mapping[str, float]) -> Any:
    """Work that was heard of late corrects the queue, unless a measurement does."""
    if not any(found_mwh.values()) or observation.measured_queue_mwh is not None:
        return observation
    level_mwh = state.queue_mwh + sum(found_mwh.values())
    return observation.model_copy(update={"measured_queue_mwh": level_mwh})


def _both(settled_mwh: dict[str, float], handed_mwh: dict[str, float]) -> dict[str, float]:
    if not handed_mwh:
        return settled_mwh
    return settled_mwh | {n: mwh + settled_mwh.get(n, 0.0) for n, mwh in handed_mwh.items()}


def _has_battery_level(observation: Observation) -> bool:
    return getattr(observation, "measured_battery_mwh", None) is not None

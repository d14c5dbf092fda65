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
from wattmesh.model.front_end import FrontEndModel
from wattmesh.model.methods import METHODS, Method
from wattmesh.model.policies.base import Curves, SitePolicy
from wattmesh.model.price_scale import next_mean
from wattmesh.model.quantities import BackEndObservation, BackEndResult, Observation
from wattmesh.model.state import Decision, SiteState, Situation, clip
from wattmesh.protocol.configs import Run
from wattmesh.protocol.records import Acted, Closed, Loss, Record, SlotInputs, Snapshot

_ROUNDING = 1e-12  # of a sum of flows that were scaled to a limit


class Pending(NamedTuple):
    """A slot that was decided before its settlement was known."""

    observation: Observation
    acted: Acted
    pledged_mwh: float
    joined: bool


class SiteAccounts:
    def __init__(self, model: FrontEndModel | BackEndModel, policy: SitePolicy, run: Run) -> None:
        self.model: Any = model  # its observations and views match the policy's
        self._policy = policy
        self.unsettled_slot = 0  # the first that is not closed
        self.state = model.initial_state()  # at its start
        self.pending: deque[Pending] = deque()
        self._known_assumed: SiteState | None = None
        self._fallbacks = 0  # among the pending slots
        self.loss: Loss | None = None
        self.inputs: SlotInputs | None = None  # of `slot`
        self.situation: Situation[Any] | None = None
        self.last_flows_mwh: dict[str, float] = {}
        self.price_scale = 0.0  # a running mean of the size of a back end's prices
        self._snapshot_slot = 0
        self._run = run
        self._ahead: dict[str, Ahead] = {}  # the latest news of each series
        self._next_method: int | None = None
        self._announce: tuple[float, ...] = ()  # as the policy last drew it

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
    def _assumed(self) -> SiteState:
        """The state if every pending slot settles without flows: the fullest that a front end's
        queue can be, and the work that is certainly a back end's own."""
        if self._known_assumed is None:
            self._known_assumed = reduce(self._after, self.pending, self.state)
        return self._known_assumed

    def recover(self, record: Record) -> None:
        if type(record) is SlotInputs:  # the policy learns from it again
            self.compute_inputs(
                record.observation, record.announced, record.service_mwh, record.joined
            )
        self.enter(record)

    def enter(self, record: Record) -> None:
        if type(record) is SlotInputs:
            self._enter_inputs(record)
        elif type(record) is Closed:
            self._enter_closing(record)
        elif type(record) is Acted:
            assert self.inputs is not None
            before, pledged_mwh, joined = self._assumed, self._pledged_mwh(), self.inputs.joined
            self.pending.append(Pending(self._take_observation(), record, pledged_mwh, joined))
            self._known_assumed = self._after(before, self.pending[-1])
            self._fallbacks += record.mode == "fallback"
        elif type(record) is Snapshot:
            self.unsettled_slot = self._snapshot_slot = record.slot
            self.state, self._known_assumed, self.loss = record.state, None, record.loss
            self.last_flows_mwh, self.price_scale = record.last_flows_mwh, record.price_scale
            self._next_method, self._ahead = record.next_method, record.ahead
            self._policy.restore(record.policy)

    def compute_inputs(
        self,
        observation: Any,
        announced: Mapping[str, tuple[float, ...]],
        service_mwh: float,
        joined: bool,
    ) -> SlotInputs:
        """Ask the policy for this slot's price curves. The record is yet to be entered."""
        if self.pending and observation.measured_queue_mwh is not None:
            # There is no telling whether a measurement includes the unknown transfers.
            observation = observation.model_copy(update={"measured_queue_mwh": None})
        state = self.model.measured(self._assumed, observation)
        ahead = self._ahead | observation.ahead
        view = self.model.view(self.slot, state, observation, announced, ahead)
        curves = self._policy.curves(view)
        self._announce = curves.announce
        if isinstance(self.model, BackEndModel):
            now = self._situation(observation, curves, service_mwh)
            curves = self.model.deciding_curves(now)
        return SlotInputs(
            slot=self.slot,
            observation=observation,
            announced=dict(announced),
            service_mwh=service_mwh,
            joined=joined,
            queue_curve=curves.queue,
            battery_curve=curves.battery,
        )

    def closing(self, decision: Decision, flows_mwh: dict[str, float], **others: Any) -> Closed:
        """The record that would close the first unsettled slot, whose flows are now known."""
        seen = self.pending[0] if self.pending else self.inputs
        assert seen is not None
        return Closed(
            slot=self.unsettled_slot,
            mode=self.pending[0].acted.mode if self.pending else "settled",
            decision=decision,
            flows_mwh=flows_mwh,
            result=self.model.result(self.state, seen.observation, decision, flows_mwh),
            **others,
        )

    def lost_closing(self, flows_mwh: dict[str, float], **others: Any) -> Closed:
        """The same for a pending slot in which the ledger says that the site did more than its
        journal knows. A correction keeps the queue in range, whatever the flows."""
        model, state, (seen, acted, *_) = self.model, self.state, self.pending[0]
        decision, level = acted.decision, model.measured(state, seen).queue_mwh
        expected_mwh = model.result(state, seen, decision, {}).queue_mwh
        if acted.mode == "idle":
            work_mwh = sum(flows_mwh.get(end, 0.0) for end in model.links_mwh)
            excess_mwh = 0.0 if self._fallbacks else level - self._loss_with(acted.slot).queue_mwh
            seen, decision = assumed_slot(model, seen, work_mwh, max(0.0, excess_mwh))
        result = model.result(state, seen, decision, flows_mwh)
        due_mwh = clip(result.queue_mwh, 0.0, max(model.site.queue_mwh, expected_mwh))
        if self._fallbacks > (acted.mode == "fallback"):
            due_mwh = expected_mwh  # later set-points counted on it
        if due_mwh != result.queue_mwh:
            seen = seen.model_copy(
                update={"measured_queue_mwh": level + due_mwh - result.queue_mwh}
            )
            result = model.result(state, seen, decision, flows_mwh)
        facts = {"decision": decision, "flows_mwh": flows_mwh, "result": result, **others}
        return Closed(slot=acted.slot, mode="lost", **facts)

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

    def snapshot_if_due(self) -> Snapshot | None:
        if (
            self.pending
            or self.inputs
            or self.slot < self._snapshot_slot + self._run.snapshot_slots
        ):
            return None
        self._snapshot_slot = self.slot
        return Snapshot(
            slot=self.slot,
            state=self.state,
            last_flows_mwh=self.last_flows_mwh,
            price_scale=self.price_scale,
            policy=self._policy.snapshot(),
            ahead=self._ahead,
            next_method=self._next_method,
            loss=self.loss,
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

    def _take_observation(self) -> Observation:
        assert self.inputs is not None
        observation = self.inputs.observation
        self.inputs = self.situation = None
        return observation

    @property
    def _method(self) -> Method:
        return METHODS[self.method_number]

    def _situation(self, observation: Any, curves: Curves, service_mwh: float) -> Situation[Any]:
        state = self.model.measured(self._assumed, observation)
        ahead = self._ahead | observation.ahead
        return Situation(self.slot, state, observation, curves, service_mwh, self._method, ahead)

    def _enter_inputs(self, inputs: SlotInputs) -> None:
        curves = Curves(inputs.queue_curve, inputs.battery_curve, self._announce)
        self.inputs, self._ahead = inputs, self._ahead | inputs.observation.ahead
        self.situation = self._situation(inputs.observation, curves, inputs.service_mwh)
        if isinstance(inputs.observation, BackEndObservation):
            size = self.model.price_size(inputs.observation)
            memory = min(self.slot + 1, self.model.setting.timeline.slots_per_day)
            if self.situation.method.bounds_scales:
                self.price_scale = next_mean(self.price_scale, size, memory)
            else:
                self.price_scale += (size - self.price_scale) / memory

    def _enter_closing(self, closed: Closed) -> None:
        self._fallbacks -= bool(self.pending) and self.pending[0].acted.mode == "fallback"
        seen = self.pending.popleft().observation if self.pending else self._take_observation()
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
        self.last_flows_mwh, self._next_method = closed.flows_mwh, closed.next_method
        if any(closed.flows_mwh.values()) or closed.mode == "lost" or not self.pending:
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
        seen, acted, *_ = pending
        result = self.model.result(state, seen, acted.decision, {})
        return self.model.next_state(acted.slot, state, seen, result, self._method)


def _has_battery_level(observation: Observation) -> bool:
    return getattr(observation, "measured_battery_mwh", None) is not None

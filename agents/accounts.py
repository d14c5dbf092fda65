"""A site's accounts. They change only by journal records, so recovery is the same as running.

Curves and results are taken as the records give them. So a release with another policy, or a
machine that rounds otherwise, carries on from just what was done.
"""

from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from wattmesh.model.ahead import Ahead
from wattmesh.model.back_end import BackEndModel
from wattmesh.model.front_end import FrontEndModel
from wattmesh.model.methods import METHODS, Method
from wattmesh.model.policies.base import Curves, SitePolicy
from wattmesh.model.price_scale import next_mean
from wattmesh.model.quantities import BackEndObservation, Observation
from wattmesh.model.state import Decision, Situation, clip
from wattmesh.protocol.configs import Run
from wattmesh.protocol.records import Acted, Closed, Record, SlotInputs, Snapshot

_ROUNDING = 1e-12  # of a sum of flows that were scaled to a limit


class Pending(NamedTuple):
    """A slot that was decided before its settlement was known."""

    observation: Observation
    acted: Acted
    pledged_mwh: float


class SiteAccounts:
    def __init__(self, model: FrontEndModel | BackEndModel, policy: SitePolicy, run: Run) -> None:
        self.model: Any = model  # its observations and views match the policy's
        self._policy = policy
        self.unsettled_slot = 0  # the first that is not closed
        self.state = model.initial_state()  # at its start
        self.pending: deque[Pending] = deque()
        # The state if every pending slot settles without flows: the fullest that a front end's
        # queue can be, and the work that is certainly a back end's own.
        self._assumed = self.state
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
            pledged_mwh = self._pledged_mwh()
            self.pending.append(Pending(self._take_observation(), record, pledged_mwh))
            self._assume(self.pending[-1])
        elif type(record) is Snapshot:
            self.unsettled_slot = self._snapshot_slot = record.slot
            self.state = self._assumed = record.state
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
        seen = self.pending.popleft().observation if self.pending else self._take_observation()
        self.state = self.model.next_state(
            closed.slot, self.state, seen, closed.result, self._method
        )
        self._policy.settled(closed.slot, closed.result)
        self.unsettled_slot += 1
        self.last_flows_mwh, self._next_method = closed.flows_mwh, closed.next_method
        if any(closed.flows_mwh.values()) or not self.pending:
            self._assumed = self.state
            for pending in self.pending:
                self._assume(pending)

    def _assume(self, pending: Pending) -> None:
        seen, acted, _ = pending
        result = self.model.result(self._assumed, seen, acted.decision, {})
        self._assumed = self.model.next_state(acted.slot, self._assumed, seen, result, self._method)

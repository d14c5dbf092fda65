"""A site's accounts. They change only by journal records, so recovery is the same as running."""

from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

from wattmesh.model.back_end import BackEndModel
from wattmesh.model.front_end import FrontEndModel
from wattmesh.model.policies.base import SitePolicy
from wattmesh.model.quantities import BackEndObservation, Observation
from wattmesh.model.state import Decision, Situation, clip
from wattmesh.protocol.records import Acted, Closed, Mode, Record, SlotInputs, Snapshot, Staircase

_ROUNDING = 1e-12  # of a sum of flows that were scaled to a limit


class Pending(NamedTuple):
    """A slot that was decided before its settlement was known."""

    observation: Observation
    acted: Acted
    pledged_mwh: float


class SiteAccounts:
    def __init__(
        self, model: FrontEndModel | BackEndModel, policy: SitePolicy, snapshot_slots: int
    ) -> None:
        self._model: Any = model  # its observations and views match the policy's
        self._policy = policy
        self.unsettled_slot = 0  # the first that is not closed
        self.state = model.initial_state()  # at its start
        self.pending: deque[Pending] = deque()
        # The state if every pending slot settles without flows: the fullest that a front end's
        # queue can be, and the work that is certainly a back end's own.
        self._assumed = self.state
        self.seen: SlotInputs | None = None  # of `slot`
        self.situation: Situation[Any] | None = None
        self.last_flows_mwh: dict[str, float] = {}
        self.price_scale = 0.0  # a running mean of the size of a back end's prices
        self._snapshot_slot = 0
        self._snapshot_slots = snapshot_slots

    @property
    def slot(self) -> int:
        """The first slot that is not decided."""
        return self.unsettled_slot + len(self.pending)

    def recover(self, record: Record) -> None:
        match record:
            case Snapshot():
                self.unsettled_slot = self._snapshot_slot = record.slot
                self.state = self._assumed = record.state
                self.last_flows_mwh, self.price_scale = record.last_flows_mwh, record.price_scale
                self._policy.restore(record.policy)
            case SlotInputs():
                self.see(record.observation, record.announced, record.service_mwh, record.joined)
            case Acted():
                self.act(record.mode, record.decision)
            case Closed() if self.pending:
                self.reconcile(record.flows_mwh)
            case Closed():
                self.close(record.decision, record.flows_mwh)

    def see(
        self,
        observation: Observation,
        announced: Mapping[str, tuple[float, ...]],
        service_mwh: float,
        joined: bool,
    ) -> SlotInputs:
        """Take in this slot's inputs, and have the policy draw its curves."""
        if self.pending and observation.measured_queue_mwh is not None:
            # There is no telling whether a measurement includes the unknown transfers.
            observation = observation.model_copy(update={"measured_queue_mwh": None})
        state = self._model.measured(self._assumed, observation)
        curves = self._policy.curves(self._model.view(self.slot, state, observation, announced))
        self.situation = Situation(self.slot, state, cast(Any, observation), curves, service_mwh)
        if isinstance(observation, BackEndObservation):
            size = max(map(abs, self._model.deciding_prices(observation)))
            memory = min(self.slot + 1, self._model.setting.timeline.slots_per_day)
            self.price_scale += (size - self.price_scale) / memory
            curves = self._model.deciding_curves(self.situation)
        self.seen = SlotInputs(
            slot=self.slot,
            observation=observation,
            announced=dict(announced),
            service_mwh=service_mwh,
            joined=joined,
            queue_curve=Staircase.of(curves.queue),
            battery_curve=curves.battery and Staircase.of(curves.battery),
        )
        return self.seen

    def can_honour(self, work_mwh: float) -> bool:
        """Whether the first unsettled slot, once seen, may be settled with this much work moved."""
        pledged_mwh = self.pending[0].pledged_mwh if self.pending else self._pledged_mwh()
        return work_mwh <= max(0.0, pledged_mwh) * (1 + _ROUNDING)

    def least_decision(self) -> Decision:
        """Nothing but what covers any settlement of this slot, for a site that was down in it."""
        now, model, pledged_mwh = self.situation, self._model, self._pledged_mwh()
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

    def act(self, mode: Mode, decision: Decision) -> Acted:
        """Decide this slot without its settlement."""
        acted = Acted(slot=self.slot, mode=mode, decision=decision)
        pledged_mwh = self._pledged_mwh()
        self.pending.append(Pending(self._take_observation(), acted, pledged_mwh))
        self._assume(self.pending[-1])
        return acted

    def close(self, decision: Decision, flows_mwh: dict[str, float]) -> Closed:
        """Decide this slot with its settlement."""
        closed = self._account(self._take_observation(), "settled", decision, flows_mwh)
        self._assumed = self.state
        return closed

    def reconcile(self, flows_mwh: dict[str, float]) -> Closed:
        """Close the oldest pending slot, now that its settlement is known."""
        observation, acted, _ = self.pending.popleft()
        closed = self._account(observation, acted.mode, acted.decision, flows_mwh)
        if any(flows_mwh.values()) or not self.pending:
            self._assumed = self.state
            for pending in self.pending:
                self._assume(pending)
        return closed

    def snapshot_if_due(self) -> Snapshot | None:
        if self.pending or self.seen or self.slot < self._snapshot_slot + self._snapshot_slots:
            return None
        self._snapshot_slot = self.slot
        return Snapshot(
            slot=self.slot,
            state=self.state,
            last_flows_mwh=self.last_flows_mwh,
            price_scale=self.price_scale,
            policy=self._policy.snapshot(),
        )

    def _pledged_mwh(self) -> float:
        """The most work that a settlement of this slot can send from here, or bring here."""
        now = self.situation
        assert now is not None and self.seen is not None
        if not self.seen.joined:
            return 0.0
        if isinstance(self._model, FrontEndModel):
            return self._model.send_limit_mwh(now.state, now.observation)
        return self._model.room_mwh(now)

    def _take_observation(self) -> Observation:
        assert self.seen is not None
        observation = self.seen.observation
        self.seen = self.situation = None
        return observation

    def _assume(self, pending: Pending) -> None:
        observation, acted, _ = pending
        self._assumed, _ = self._model.apply(
            acted.slot, self._assumed, observation, acted.decision, {}
        )

    def _account(
        self, observation: Observation, mode: Mode, decision: Decision, flows_mwh: dict[str, float]
    ) -> Closed:
        slot = self.unsettled_slot
        self.state, result = self._model.apply(slot, self.state, observation, decision, flows_mwh)
        self._policy.settled(slot, result)
        self.unsettled_slot += 1
        self.last_flows_mwh = flows_mwh
        return Closed(slot=slot, mode=mode, decision=decision, flows_mwh=flows_mwh, result=result)

"""A front end's physics and slot problem."""

from collections.abc import Collection, Mapping, Sequence

from wattmesh.model import deadlines
from wattmesh.model.ahead import Ahead
from wattmesh.model.control import Control
from wattmesh.model.curve_bounds import floored_above
from wattmesh.model.curves import PriceCurve, Segment
from wattmesh.model.frozen import unchecked
from wattmesh.model.methods import Method
from wattmesh.model.policies.base import FrontEndSetting, FrontEndView
from wattmesh.model.problem import OUTLET, WORK, Flow, SlotProblem, Variable
from wattmesh.model.quantities import FrontEndObservation, FrontEndResult, input_columns
from wattmesh.model.solvers.checked import CheckedSolver, SolveCounts
from wattmesh.model.state import Decision, SiteState, Situation, clip, snap

FrontEndSituation = Situation[FrontEndObservation]
# How far a price must stand above a site's own costs to win over any back end's.
_OVERRIDING = 100
# Just enough above or below the cost of rejecting for a solver to tell them apart.
_NUDGE = 1e-3
_NO_ACTION = Decision()
_result, _state = unchecked(FrontEndResult), unchecked(SiteState)


class FrontEndModel:
    def __init__(self, setting: FrontEndSetting, control: Control) -> None:
        self.setting = setting
        self.site = setting.site
        self._control = control
        self._hours = setting.timeline.slot_hours
        self.links_mwh = {k.back_end: k.capacity_mw * self._hours for k in setting.links}
        self._reach_mwh = sum(link.capacity_mw for link in setting.links) * self._hours
        self._flows = tuple(
            Flow(k.back_end, 0.0, k.capacity_mw * self._hours, k.cost, OUTLET, -1.0)
            for k in setting.links
        )
        self._cached: tuple[FrontEndSituation, SlotProblem] | None = None  # used again to settle

    def initial_state(self) -> SiteState:
        return SiteState()

    def measured(self, state: SiteState, observation: FrontEndObservation) -> SiteState:
        if observation.measured_queue_mwh is None:
            return state
        return state.model_copy(update={"queue_mwh": observation.measured_queue_mwh})

    def view(
        self,
        slot: int,
        state: SiteState,
        observation: FrontEndObservation,
        announced: Mapping[str, tuple[float, ...]],
        ahead: Mapping[str, Ahead],
    ) -> FrontEndView:
        return FrontEndView(slot, observation, state.queue_mwh, announced, ahead)

    def send_limit_mwh(self, state: SiteState, observation: FrontEndObservation) -> float:
        if not self._control.limits:
            return self._reach_mwh
        return min(self._reach_mwh, state.queue_mwh + observation.demand_mw * self._hours)

    def problem(
        self,
        now: FrontEndSituation,
        excluded: Collection[str] = (),
        services_mwh: Mapping[str, float] | None = None,
    ) -> SlotProblem:
        """accepted - sent = queue_change, and sent = Σ flows.

        Work that cannot wait is spread over the services that the back ends offered, as a floor
        under each flow. They always have room for it, and settled flows are free of the floor.
        """
        flows = [flow for flow in self._flows if flow.peer not in excluded]
        if services_mwh and now.service_mwh:
            claimed = min(1.0, self._urgent_mwh(now) / now.service_mwh)
            flows = [
                flow._replace(lower=min(claimed * services_mwh.get(flow.peer, 0.0), flow.upper))
                for flow in flows
            ]
        return self._own_problem(now).with_flows(flows)

    def decide(
        self, now: FrontEndSituation, flows: Mapping[str, float], counts: SolveCounts
    ) -> Decision:
        """Solve once more, with the settled flows fixed."""
        if not now.observation.demand_mw:
            return _NO_ACTION
        problem = self._own_problem(now).with_flows(self._flows).with_flows_fixed(flows)
        solution = CheckedSolver(problem, now.settling_solver(self._control), counts).solve()
        sent_mwh = sum(flows.values())
        return self._accept(now, problem.named(solution)["accepted"], sent_mwh, sent_mwh)

    def fallback(self, now: FrontEndSituation, reported: bool, counts: SolveCounts) -> Decision:
        """A decision that is valid for every settlement that may follow."""
        wanted = self.decide(now, {}, counts).accepted_mwh
        most_sent_mwh = self.send_limit_mwh(now.state, now.observation) if reported else 0.0
        return self._accept(now, wanted, 0.0, most_sent_mwh)

    def standing_want_mwh(self, state: SiteState, observation: FrontEndObservation) -> float:
        """A slot's demand, and what would clear the queue by its deadline or in an hour."""
        slots = self.site.deadline.slots if self.site.deadline else 1 / self._hours
        return observation.demand_mw * self._hours + state.queue_mwh / max(1.0, slots)

    def standing_flows(
        self, now: FrontEndSituation, offered: Mapping[str, Sequence[Segment]], counts: SolveCounts
    ) -> dict[str, float]:
        """What to send, of the work that each back end has offered to take at its prices."""
        costs = {link.back_end: link.cost for link in self.setting.links}
        steps = sorted(
            (price + costs[n], n, mwh) for n, own in offered.items() for mwh, price in own
        )
        routed = Variable(
            "routed", 0.0, [(mwh, price) for price, _, mwh in steps], ((OUTLET, -1.0),)
        )
        alone = self.problem(now)
        problem = SlotProblem((*alone.variables, routed), (), alone.demands)
        left_mwh = problem.named(CheckedSolver(problem, "direct", counts).solve())["routed"]
        held_mwh = now.state.queue_mwh + now.observation.demand_mw * self._hours - now.unknown_mwh
        left_mwh, flows = clip(left_mwh, 0.0, max(0.0, held_mwh)), dict.fromkeys(offered, 0.0)
        for _, name, mwh in steps:
            flows[name] = min(flows[name] + min(mwh, left_mwh), self.links_mwh[name])
            left_mwh -= min(mwh, left_mwh)
        return flows

    def result(
        self,
        state: SiteState,
        observation: FrontEndObservation,
        decision: Decision,
        flows: Mapping[str, float],
    ) -> FrontEndResult:
        site, start_mwh = self.site, self.measured(state, observation).queue_mwh
        sent_mwh = {peer: flows.get(peer, 0.0) for peer in self.links_mwh}
        queue_mwh = start_mwh + decision.accepted_mwh - sum(sent_mwh.values())
        queue_mwh = snap(queue_mwh, start_mwh + decision.accepted_mwh, 0.0, site.queue_mwh)
        inflows = deadlines.remember_inflow(site.deadline, state.inflows_mwh, decision.accepted_mwh)
        return _result(
            **input_columns("front_end", observation, self._hours),
            accepted_mwh=decision.accepted_mwh,
            queue_mwh=queue_mwh,
            sent_mwh=sent_mwh,
            late_mwh=deadlines.late_mwh(site.deadline, queue_mwh, inflows, self._reach_mwh),
            queue_correction_mwh=start_mwh - state.queue_mwh,
        )

    def next_state(
        self,
        slot: int,
        state: SiteState,
        observation: FrontEndObservation,
        result: FrontEndResult,
        method: Method,
    ) -> SiteState:
        deadline, queue_mwh = self.site.deadline, result.queue_mwh
        if deadline is None:
            return _state(queue_mwh=queue_mwh)
        inflows = deadlines.remember_inflow(deadline, state.inflows_mwh, result.accepted_mwh)
        aim = deadlines.aim_slots(deadline)
        is_outbid = deadlines.overdue_mwh(aim, queue_mwh, inflows, self._reach_mwh)
        outbid = state.outbid_slots + 1 if is_outbid else 0
        confidence = deadlines.next_confidence(deadline, state.confidence, outbid, self._hours)
        return _state(
            queue_mwh=queue_mwh, inflows_mwh=inflows, confidence=confidence, outbid_slots=outbid
        )

    def _own_problem(self, now: FrontEndSituation) -> SlotProblem:
        if self._cached is None or self._cached[0] is not now:
            self._cached = now, self._without_flows(now, self._urgent_mwh(now))
        return self._cached[1]

    def _without_flows(self, now: FrontEndSituation, urgent_mwh: float) -> SlotProblem:
        demand_mwh = now.observation.demand_mw * self._hours
        accepted = [(demand_mwh, -self.site.reject_cost)] if demand_mwh > 0 else []
        variables = (
            Variable("accepted", 0.0, accepted, ((WORK, 1.0),)),
            Variable("sent", 0.0, self._sending(now, urgent_mwh), ((WORK, -1.0), (OUTLET, 1.0))),
            self._queue_change(now, demand_mwh),
        )
        return SlotProblem(variables, (), (0.0, 0.0))

    def _top_mwh(self, now: FrontEndSituation) -> float:
        """The most that may be left waiting."""
        rate_mwh = now.service_mwh * now.state.confidence
        return deadlines.admissible_mwh(self.site.deadline, self.site.queue_mwh, rate_mwh)

    def _urgent_mwh(self, now: FrontEndSituation) -> float:
        deadline, state = self.site.deadline, now.state
        if deadline is None:
            return 0.0
        return deadlines.urgent_mwh(
            deadline.slots, state.queue_mwh, state.inflows_mwh, now.service_mwh
        )

    def _overriding_price(self, now: FrontEndSituation) -> float:
        late_cost = self.site.deadline.late_cost if self.site.deadline else 0.0
        prices = now.curves.queue.prices
        return _OVERRIDING * max(self.site.reject_cost, late_cost, -prices[0], prices[-1], 1e-9)

    def _sending(self, now: FrontEndSituation, urgent_mwh: float) -> list[Segment]:
        """Sending is free. A queue that has fallen behind its service earns a reward for it."""
        behind = urgent_mwh > now.service_mwh * (1 + 1e-9)
        if not behind:
            return [(self._reach_mwh, 0.0)] if self._reach_mwh > 0 else []
        rewarded_mwh = min(urgent_mwh, self._reach_mwh)
        parts = (rewarded_mwh, -self._overriding_price(now)), (self._reach_mwh - rewarded_mwh, 0.0)
        return [part for part in parts if part[0] > 0]

    def _queue_change(self, now: FrontEndSituation, demand_mwh: float) -> Variable:
        level, curve = now.state.queue_mwh, self._queue_curve(now, demand_mwh)
        low, high = level - self._reach_mwh, level + demand_mwh
        if self._control.limits:
            low, high = (
                max(low, clip(level, 0.0, now.unknown_mwh)),
                min(high, max(self._top_mwh(now), level)),
            )
            if level > self.site.queue_mwh:
                # A cost and not a bound, because the back ends may have no room.
                curve = curve.raised_above(self.site.queue_mwh, self._overriding_price(now))
        return Variable("queue_change", low - level, curve.segments(low, high), ((WORK, -1.0),))

    def _queue_curve(self, now: FrontEndSituation, demand_mwh: float) -> PriceCurve:
        """The policy's curve. Under a deadline, holding old work costs nearly as much as
        rejecting it, and holding more than is admissible costs more."""
        deadline, state, curve = self.site.deadline, now.state, now.curves.queue
        if deadline is None:
            return curve
        aim, worth = deadlines.aim_slots(deadline), self.site.reject_cost
        ripe_mwh = deadlines.urgent_mwh(aim, state.queue_mwh, state.inflows_mwh, now.service_mwh)
        fresh_mwh = min(state.queue_mwh + demand_mwh - ripe_mwh, aim * now.service_mwh)
        curve = floored_above(curve, fresh_mwh, worth * (1 - _NUDGE))
        return floored_above(curve, self._top_mwh(now), worth * (1 + _NUDGE))

    def _accept(
        self, now: FrontEndSituation, wanted: float, least_sent: float, most_sent: float
    ) -> Decision:
        """Hold a solver's answer exactly inside the limits."""
        level, demand_mwh = now.state.queue_mwh, now.observation.demand_mw * self._hours
        wanted = snap(wanted, demand_mwh, 0, demand_mwh)
        if self._control.limits:
            wanted = min(wanted, self._top_mwh(now) - level + least_sent)
            wanted = max(wanted, most_sent + now.unknown_mwh - level)
        return Decision(accepted_mwh=clip(snap(wanted, demand_mwh, demand_mwh), 0, demand_mwh))

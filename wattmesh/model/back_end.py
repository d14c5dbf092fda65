"""A back end's physics and slot problem."""

from collections.abc import Collection, Mapping

from wattmesh.model import battery, deadlines
from wattmesh.model.admm.consensus import Scales
from wattmesh.model.ahead import Ahead
from wattmesh.model.control import Control, SolverName
from wattmesh.model.curves import PriceCurve
from wattmesh.model.deadlines import SLOWEST_QUEUE
from wattmesh.model.methods import Method
from wattmesh.model.peaks.meter import first_meter, metered
from wattmesh.model.peaks.shaving import Shaving
from wattmesh.model.policies.base import BackEndSetting, BackEndView, Curves
from wattmesh.model.price_scale import bounded_scale
from wattmesh.model.problem import OUTLET, WORK, Flow, SlotProblem, Variable
from wattmesh.model.quantities import (
    BackEndObservation,
    BackEndResult,
    input_columns,
    power_balance,
)
from wattmesh.model.solvers.checked import CheckedSolver, SolveCounts
from wattmesh.model.state import Decision, SiteState, Situation, clip, snap

BackEndSituation = Situation[BackEndObservation]
_ACTIONS = ("processed_mwh", "charged_mwh", "discharged_mwh", "curtailed_mwh")


class BackEndModel:
    def __init__(self, setting: BackEndSetting, control: Control) -> None:
        self.setting = setting
        self.site = site = setting.site
        self._control = control
        self._hours = hours = setting.timeline.slot_hours
        self.links_mwh = {link.front_end: link.capacity_mw * hours for link in setting.links}
        self.ties_mwh = {tie.far_end(site.name): tie.capacity_mw * hours for tie in setting.ties}
        links = [Flow(peer, 0.0, most, 0.0, WORK) for peer, most in self.links_mwh.items()]
        ties = [Flow(peer, -most, most, 0.0, OUTLET) for peer, most in self.ties_mwh.items()]
        self._flows = (*links, *ties)
        self._flows_on_hold = (*links, *(tie._replace(lower=-0.0, upper=0.0) for tie in ties))
        self._cached: tuple[BackEndSituation, bool, SlotProblem] | None = None  # the last asked for

    @property
    def size_mwh(self) -> float:
        """What counts as a large flow here: a slot at full load, or else the largest tie."""
        return self.site.capacity_mw * self._hours or max(self.ties_mwh.values(), default=0) or 1.0

    def initial_state(self) -> SiteState:
        site = self.site
        return SiteState(
            battery_mwh=site.battery.initial_mwh if site.battery else 0.0,
            meter=first_meter(site.peak, self.setting.timeline) if site.peak else None,
        )

    def measured(self, state: SiteState, observation: BackEndObservation) -> SiteState:
        levels = {
            "queue_mwh": observation.measured_queue_mwh,
            "battery_mwh": observation.measured_battery_mwh if self.site.battery else None,
        }
        known = {key: level for key, level in levels.items() if level is not None}
        return state.model_copy(update=known) if known else state

    def deciding_prices(self, observation: BackEndObservation) -> tuple[float, float]:
        """Buy and sell. A sell price above the buy price would make the problem unbounded."""
        buy = self.site.with_carbon(observation.buy_price, observation.carbon_intensity)
        return buy, min(observation.sell_price, buy)

    def price_size(self, observation: BackEndObservation) -> float:
        return max(map(abs, self.deciding_prices(observation)))

    def scales(self, now: BackEndSituation, mean_price: float) -> Scales:
        if not now.method.bounds_scales:
            return Scales(self.size_mwh, mean_price or 1.0)
        costs = [link.cost for link in self.setting.links]
        costs += [self.site.battery.wear_cost] if self.site.battery else []
        return Scales(
            self.size_mwh, bounded_scale(mean_price, self.price_size(now.observation), costs), True
        )

    def view(
        self,
        slot: int,
        state: SiteState,
        observation: BackEndObservation,
        announced: Mapping[str, tuple[float, ...]],
        ahead: Mapping[str, Ahead],
    ) -> BackEndView:
        prices = self.deciding_prices(observation)
        levels = state.queue_mwh, state.battery_mwh
        left_mwh = battery.cycles_left_mwh(self.site.battery, state)
        return BackEndView(slot, observation, *levels, *prices, ahead, left_mwh)

    def deciding_curves(self, now: BackEndSituation) -> Curves:
        """The policy's curves, which `now` still holds, repriced for a peak charge."""
        plan = self._shaving(now)
        return plan.repriced(now.curves) if plan and plan.matters else now.curves

    def room_mwh(self, now: BackEndSituation) -> float:
        """The most work that this slot can take in."""
        links_mwh = sum(self.links_mwh.values())
        if not self._control.limits:
            return links_mwh
        capacity_mwh = now.observation.capacity_mw * self._hours
        return clip(self._top_mwh(now) - now.state.queue_mwh + capacity_mwh, 0.0, links_mwh)

    def services_mwh(self, now: BackEndSituation, promised: Collection[str]) -> dict[str, float]:
        """What each front end with a deadline can count on sending here in a slot."""
        rate_mwh = min(now.observation.capacity_mw * self._hours, self.room_mwh(now))
        return deadlines.services_mwh({name: self.links_mwh[name] for name in promised}, rate_mwh)

    def problem(
        self, now: BackEndSituation, excluded: Collection[str] = (), settling: bool = False
    ) -> SlotProblem:
        """This slot's linear program. `settling` is for the last solve, with the flows fixed.

        Its balances are Σ work flows - processed = queue_change, and

        grid + discharged - charged - curtailed + Σ energy flows - pue·processed = net load.
        """
        settling = settling and self.site.peak is not None  # it only reprices a peak's imports
        if self._cached is None or self._cached[0] is not now or self._cached[1] != settling:
            self._cached = now, settling, self._whole_problem(now, settling)
        whole = self._cached[2]
        return (
            whole.with_flows(f for f in whole.flows if f.peer not in excluded)
            if excluded
            else whole
        )

    def decide(
        self, now: BackEndSituation, flows: Mapping[str, float], counts: SolveCounts
    ) -> Decision:
        """Solve once more, with the settled flows fixed."""
        received_mwh = sum(flows.get(peer, 0.0) for peer in self.links_mwh)
        problem = self.problem(now, settling=True).with_flows_fixed(flows)
        return self._decide(now, problem, received_mwh, received_mwh, counts)

    def fallback(self, now: BackEndSituation, reported: bool, counts: SolveCounts) -> Decision:
        """A decision that is valid for every settlement that may follow."""
        problem = self.problem(now, settling=True).with_flows_fixed({})
        return self._decide(now, problem, 0.0, self.room_mwh(now) if reported else 0.0, counts)

    def result(
        self,
        state: SiteState,
        observation: BackEndObservation,
        decision: Decision,
        flows: Mapping[str, float],
    ) -> BackEndResult:
        site, hours = self.site, self._hours
        start = self.measured(state, observation)
        received = {peer: flows.get(peer, 0.0) for peer in self.links_mwh}
        imported = {peer: flows.get(peer, 0.0) for peer in self.ties_mwh}
        inflow_mwh = sum(received.values())
        held_mwh = start.queue_mwh + inflow_mwh
        queue_mwh = snap(held_mwh - decision.processed_mwh, held_mwh, 0.0, site.queue_mwh)
        battery_mwh = 0.0
        if site.battery:
            battery_mwh = battery.next_level(
                site.battery, start.battery_mwh, decision.charged_mwh, decision.discharged_mwh
            )
        columns = input_columns("back_end", observation, hours)
        columns |= {name: getattr(decision, name) for name in _ACTIONS}
        used, made = power_balance(columns, site.pue)
        grid_mwh = snap(used - made - sum(imported.values()), used + made, 0.0)
        bought_mwh, sold_mwh = max(0.0, grid_mwh), max(0.0, -grid_mwh)
        inflows = deadlines.remember_inflow(site.deadline, state.inflows_mwh, inflow_mwh)
        marginal_price = decision.marginal_price
        if marginal_price is None:
            marginal_price = self.deciding_prices(observation)[grid_mwh < 0]
        return BackEndResult(
            **columns,
            bought_mwh=bought_mwh,
            sold_mwh=sold_mwh,
            queue_mwh=queue_mwh,
            battery_mwh=battery_mwh,
            received_mwh=received,
            imported_mwh=imported,
            marginal_price=marginal_price,
            late_mwh=deadlines.late_mwh(site.deadline, queue_mwh, inflows, self.size_mwh),
            queue_correction_mwh=start.queue_mwh - state.queue_mwh,
            battery_correction_mwh=start.battery_mwh - state.battery_mwh,
        )

    def next_state(
        self,
        slot: int,
        state: SiteState,
        observation: BackEndObservation,
        result: BackEndResult,
        method: Method,
    ) -> SiteState:
        site, inflow_mwh = self.site, sum(result.received_mwh.values())
        meter, history = state.meter, state.outlook
        if site.peak and meter:
            price = self.deciding_prices(observation)[0]
            plan = Shaving(
                self.setting, slot, self.measured(state, observation), observation, price, method
            )
            meter = metered(meter, site.peak, self.setting.timeline, slot, result.bought_mwh)
            drawn_mwh = site.pue * inflow_mwh - sum(result.imported_mwh.values())
            history = plan.learned(drawn_mwh, result.bought_mwh, meter.peak_mw)
        return SiteState(
            queue_mwh=result.queue_mwh,
            battery_mwh=result.battery_mwh,
            inflows_mwh=deadlines.remember_inflow(site.deadline, state.inflows_mwh, inflow_mwh),
            discharged_today_mwh=battery.discharged_today_mwh(
                site.battery, self.setting.timeline, slot, state, result.discharged_mwh
            ),
            meter=meter,
            outlook=history,
        )

    def _whole_problem(self, now: BackEndSituation, settling: bool) -> SlotProblem:
        site, seen, hours = self.site, now.observation, self._hours
        own_mwh = seen.generation_mw * hours
        plan = self._shaving(now)
        plan = plan if plan and plan.matters else None
        curves = now.curves
        variables = [
            self._processed(now, plan),
            self._queue_change(now, curves.queue),
            self._grid(now, plan, settling),
            Variable("curtailed", 0.0, [(own_mwh, 0.0)] if own_mwh else [], ((OUTLET, -1.0),)),
        ]
        demands = [0.0, seen.load_mw * hours - own_mwh]
        if site.battery:
            assert curves.battery is not None
            usable = battery.usable(site.battery, seen.hold)
            variables += battery.variables(
                usable, now.state.battery_mwh, curves.battery, hours, self._control.limits
            )
            demands.append(0.0)
        flows = self._flows_on_hold if seen.hold else self._flows
        return SlotProblem(tuple(variables), flows, tuple(demands))

    def _shaving(self, now: BackEndSituation) -> Shaving | None:
        if self.site.peak is None:
            return None
        price = self.deciding_prices(now.observation)[0]
        return Shaving(self.setting, now.slot, now.state, now.observation, price, now.method)

    def _grid(self, now: BackEndSituation, plan: Shaving | None, settling: bool) -> Variable:
        """Bought less sold. Its range is twice what any slot can use, so that it never binds."""
        site, seen = self.site, now.observation
        buy, sell = self.deciding_prices(seen)
        power_mw = site.pue * seen.capacity_mw + seen.load_mw + seen.generation_mw
        if site.battery:
            power_mw += site.battery.charge_mw + site.battery.discharge_mw
        reach_mwh = 2 * (power_mw * self._hours + sum(self.ties_mwh.values())) or 1.0
        segments = [(reach_mwh, sell), (reach_mwh, buy)]
        if plan:
            segments[1:] = plan.import_curve(settling).segments(0.0, reach_mwh)
        return Variable("grid", -reach_mwh, segments, ((OUTLET, 1.0),))

    def _top_mwh(self, now: BackEndSituation) -> float:
        """The most that may be left waiting. A site cannot know that lost capacity will return, so
        it takes no work that would wait far longer than a full queue does at full capacity."""
        site, capacity_mw = self.site, now.observation.capacity_mw
        size_mwh = site.queue_mwh
        if now.method.admits_by_capacity and SLOWEST_QUEUE * capacity_mw <= site.capacity_mw:
            share = capacity_mw and SLOWEST_QUEUE * capacity_mw / site.capacity_mw
            size_mwh = clip(now.state.queue_mwh, share * size_mwh, size_mwh)
        return deadlines.admissible_mwh(site.deadline, size_mwh, capacity_mw * self._hours)

    def _urgent_mwh(self, now: BackEndSituation) -> float:
        """The work that must run now. The grid can always supply it."""
        deadline, state = self.site.deadline, now.state
        if deadline is None:
            return 0.0
        rate_mwh = now.observation.capacity_mw * self._hours
        urgent = deadlines.urgent_mwh(deadline.slots, state.queue_mwh, state.inflows_mwh, rate_mwh)
        return min(urgent, rate_mwh)

    def _processed(self, now: BackEndSituation, plan: Shaving | None) -> Variable:
        urgent_mwh, deadline = self._urgent_mwh(now), self.site.deadline
        if plan and deadline:
            # Starting early and evenly keeps a deadline from setting a peak.
            queue = deadline.slots, now.state.queue_mwh, now.state.inflows_mwh
            early_mwh = min(deadlines.urgent_mwh(*queue, plan.work_mwh), deadlines.pace_mwh(*queue))
            urgent_mwh = clip(early_mwh, urgent_mwh, now.observation.capacity_mw * self._hours)
        spare_mwh = now.observation.capacity_mw * self._hours - urgent_mwh
        segments = [(spare_mwh, 0.0)] if spare_mwh > 0 else []
        return Variable("processed", urgent_mwh, segments, ((WORK, -1.0), (OUTLET, -self.site.pue)))

    def _queue_change(self, now: BackEndSituation, curve: PriceCurve) -> Variable:
        level = now.state.queue_mwh
        capacity_mwh = now.observation.capacity_mw * self._hours
        low, high = level - capacity_mwh, level + sum(self.links_mwh.values())
        if self._control.limits:
            low = max(low, 0.0)
            high = clip(self._top_mwh(now), low, high)
        segments = curve.segments(low, high)
        return Variable("queue_change", low - level, segments, ((WORK, -1.0),))

    def _decide(
        self,
        now: BackEndSituation,
        problem: SlotProblem,
        least_received: float,
        most_received: float,
        counts: SolveCounts,
    ) -> Decision:
        site, seen, hours, level = self.site, now.observation, self._hours, now.state.queue_mwh
        capacity_mwh, own_mwh = seen.capacity_mw * hours, seen.generation_mw * hours
        least, most = 0.0, capacity_mwh
        if self._control.limits:
            most = min(most, level + least_received)
            least = clip(level + most_received - self._top_mwh(now), self._urgent_mwh(now), most)
        if most_received > least_received:
            problem = problem.with_range("processed", least, most)
        values, marginal_price = _solve_one_way(problem, now.settling_solver(self._control), counts)
        charged, discharged = 0.0, 0.0
        if site.battery and not seen.hold:
            span = battery.change_range(
                site.battery, now.state.battery_mwh, hours, self._control.limits
            )
            change_mwh = clip(values["battery_change"], *span)
            charged, discharged = battery.actions(site.battery, change_mwh, hours)
        return Decision(
            processed_mwh=clip(snap(values["processed"], most, least, most), least, most),
            charged_mwh=charged,
            discharged_mwh=discharged,
            curtailed_mwh=clip(snap(values["curtailed"], own_mwh, 0, own_mwh), 0, own_mwh),
            marginal_price=marginal_price,
        )


def _solve_one_way(
    problem: SlotProblem, name: SolverName, counts: SolveCounts
) -> tuple[dict[str, float], float]:
    """The best answer that does not both charge and discharge, and its price of energy."""
    solver = CheckedSolver(problem, name, counts)
    solution = solver.solve()
    values = problem.named(solution)
    both = min(values.get("charged", 0.0), values.get("discharged", 0.0))
    if both > 1e-11 * max(values.get("charged", 0.0), values.get("discharged", 0.0)):
        change = next(v for v in problem.variables if v.name == "battery_change")
        options = []
        if change.upper >= 0:
            charging = problem.with_range("battery_change", 0.0, change.upper)
            options.append(charging.with_range("discharged", 0.0, 0.0))
        if change.lower <= 0:
            discharging = problem.with_range("battery_change", change.lower, 0.0)
            options.append(discharging.with_range("charged", 0.0, 0.0))
        solvers = [CheckedSolver(option, name, counts) for option in options]
        answers = [(option, option.solve()) for option in solvers]
        solver, solution = min(answers, key=lambda answer: problem.cost(answer[1]))
    return problem.named(solution), solver.direct.marginal_prices()[OUTLET]

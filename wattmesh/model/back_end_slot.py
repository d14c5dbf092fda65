"""A back end's slot problem, and its decision once the flows are known."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from wattmesh.model import battery, deadlines
from wattmesh.model.admm.consensus import GAP_TOLERANCE
from wattmesh.model.control import Control, SolverName
from wattmesh.model.headroom import Headroom, limit_mwh
from wattmesh.model.peaks.shaving import Shaving
from wattmesh.model.policies.base import BackEndSetting
from wattmesh.model.price_scale import HIGHEST_MARKET_PRICE
from wattmesh.model.problem import OUTLET, WORK, Flow, SlotProblem, Variable
from wattmesh.model.quantities import BackEndObservation
from wattmesh.model.sites import SLOWEST_QUEUE
from wattmesh.model.solvers.checked import CheckedSolver, SolveCounts
from wattmesh.model.solvers.direct import DirectSolver
from wattmesh.model.state import Decision, Situation, clip, snap


class Fixed(NamedTuple):
    """What the last solve of a slot must allow for."""

    forced_mwh: float  # work that must run for the queue to stay in range
    imported_mwh: float = 0.0  # over ties
    # By how much a settlement that was not heard may have lowered, or raised, that import.
    less_mwh: float = 0.0
    more_mwh: float = 0.0


class BackEndSlot:
    """What a site pledges, its room and its trades, can be honoured within its limits together
    or in any part, since a settlement may cut any flow. `plan` is for a peak charge."""

    def __init__(
        self,
        setting: BackEndSetting,
        control: Control,
        now: Situation[BackEndObservation],
        prices: tuple[float, float],
        plan: Shaving | None,
        links_mwh: Mapping[str, float],
        ties_mwh: Mapping[str, float],
    ) -> None:
        self.now, self._site, self._control, self._plan = now, setting.site, control, plan
        self._buy, self._sell = prices
        self._hours = hours = setting.timeline.slot_hours
        self._links, self._ties = links_mwh, ties_mwh
        self.headroom = Headroom(setting.site, now, hours, control.limits)
        self._capacity_mwh, self._work_mwh = self.headroom.capacity_mwh, self.headroom.work_mwh()
        self._level = now.state.queue_mwh
        self._top_mwh, self._urgent_mwh = self._top(), self._urgent()
        self.room_mwh = most_mwh = sum(links_mwh.values())  # the most work that it can take in
        if control.limits:
            self.room_mwh = clip(self._top_mwh - self._level + self._work_mwh, 0.0, most_mwh)
        self.trade_range_mwh = self._trade_range()
        self._whole: SlotProblem | None = None

    def _trade_range(self) -> tuple[float, float]:
        """The most that its ties together may take away, and bring in."""
        if not self._ties or self.now.observation.hold:
            return 0.0, 0.0
        due_mwh = max(self._forced_mwh(self.room_mwh), self._urgent_mwh)
        spare_mwh = self.headroom.spare_mwh() - self._site.pue * due_mwh
        intake_mwh = self.headroom.intake_mwh(self._held_mwh(0.0))
        ties_mwh = sum(self._ties.values())
        return clip(spare_mwh, 0.0, ties_mwh), clip(intake_mwh, 0.0, ties_mwh)

    def within_trade_range(self, flows: Mapping[str, float]) -> dict[str, float]:
        """By peer, with exports and imports each scaled down to what is pledged."""
        found = dict(flows)
        if not self.headroom.is_limited:
            return found
        for sign, most_mwh in zip((-1, 1), self.trade_range_mwh, strict=True):
            one_way = {peer: flows[peer] for peer in self._ties if sign * flows.get(peer, 0) > 0}
            if (total_mwh := sign * sum(one_way.values())) > most_mwh * (1 + 1e-12):
                found |= {peer: mwh * (most_mwh / total_mwh) for peer, mwh in one_way.items()}
        return found

    def starting_flows(self, last: Mapping[str, float]) -> dict[str, float]:
        """A site that needs its ties starts from no trade, so its first offer shows the need."""
        if self.headroom.spare_mwh() < 0:
            return {peer: mwh for peer, mwh in last.items() if peer not in self._ties}
        return self.within_trade_range(last)

    @property
    def problem(self) -> SlotProblem:
        """Its balances are Σ work flows - processed = queue_change, and

        grid + discharged - charged - curtailed + Σ energy flows - pue·processed = net load.
        """
        self._whole = self._whole or self._problem(None)
        return self._whole

    def decide(self, flows: Mapping[str, float], counts: SolveCounts) -> Decision:
        received_mwh = imported_mwh = 0.0
        for peer in self._links:
            received_mwh += flows.get(peer, 0.0)
        for peer in self._ties:
            imported_mwh += flows.get(peer, 0.0)
        problem = self._last_problem(Fixed(self._forced_mwh(received_mwh), imported_mwh))
        problem = problem.with_flows_fixed(flows) if problem.flows else problem
        return self._decide(problem, received_mwh, received_mwh, counts)

    def fallback(self, reported: bool, counts: SolveCounts) -> Decision:
        room_mwh = self.room_mwh if reported else 0.0
        less_mwh, more_mwh = self.trade_range_mwh if reported else (0.0, 0.0)
        # A guard against a trade may not break the other limit if there was no trade.
        between_mwh = self.headroom.import_mwh + self.headroom.export_mwh
        less_mwh = min(less_mwh, between_mwh)
        fixed = Fixed(
            self._forced_mwh(room_mwh), 0.0, less_mwh, min(more_mwh, between_mwh - less_mwh)
        )
        return self._decide(self._last_problem(fixed).with_flows_fixed({}), 0.0, room_mwh, counts)

    def _last_problem(self, fixed: Fixed) -> SlotProblem:
        return self._problem(fixed) if self._plan or self.headroom.is_limited else self.problem

    def _problem(self, fixed: Fixed | None) -> SlotProblem:
        """`fixed` is None while the flows are being agreed."""
        site, seen, headroom = self._site, self.now.observation, self.headroom
        given = fixed or Fixed(0.0, less_mwh=self._margin_mwh())
        imported_mwh = given.imported_mwh - given.less_mwh
        processed = self._processed(given, imported_mwh)
        own_mwh = headroom.generation_mwh
        variables = [
            processed,
            self._queue_change(),
            self._grid(given, fixed is not None),
            Variable("curtailed", 0.0, [(own_mwh, 0.0)] if own_mwh else [], ((OUTLET, -1.0),)),
        ]
        demands = [0.0, headroom.load_mwh - own_mwh]
        if site.battery:
            assert self.now.curves.battery is not None
            forced_mwh = given.forced_mwh if fixed else self._forced_mwh(self.room_mwh)
            due_mwh = max(forced_mwh, processed.lower)
            low = headroom.lowest_change(given.forced_mwh, due_mwh, imported_mwh)
            level, curve = self.now.state.battery_mwh, self.now.curves.battery
            span = low, headroom.highest
            charged, discharged, change = battery.variables(
                site.battery, level, span, curve, self._hours, seen.hold
            )
            if low < headroom.traded and not fixed:
                change = change.repriced(low, headroom.traded, -self._overriding_price())
            variables += charged, discharged, change
            demands.append(0.0)
        out_mwh, in_mwh = self.trade_range_mwh
        flows = [Flow(peer, 0.0, most, 0.0, WORK) for peer, most in self._links.items()]
        flows += [
            Flow(peer, -min(most, out_mwh), min(most, in_mwh), 0.0, OUTLET)
            for peer, most in self._ties.items()
        ]
        return SlotProblem(tuple(variables), tuple(flows), tuple(demands))

    def _margin_mwh(self) -> float:
        """A site that needs its ties to keep the limit asks for more than it lacks, because
        agreed flows are not exact."""
        if not self._ties or self.headroom.spare_mwh() >= 0:
            return 0.0
        size_mwh = self._site.capacity_mw * self._hours or max(self._ties.values())
        return 2 * GAP_TOLERANCE * size_mwh

    def _overriding_price(self) -> float:
        """What it bids on its ties to keep a rule: more than energy is worth to any site."""
        curves = self.now.curves
        prices = (*curves.queue.prices, *(curves.battery.prices if curves.battery else ()))
        return max(HIGHEST_MARKET_PRICE, 100 * abs(self._buy), 4 * max(map(abs, prices)))

    def _grid(self, given: Fixed, is_last: bool) -> Variable:
        """Bought less sold. Without a limit its range is twice what any slot can use."""
        site, seen, headroom = self._site, self.now.observation, self.headroom
        power_mw = site.pue * seen.capacity_mw + seen.load_mw + seen.generation_mw
        if site.battery:
            power_mw += site.battery.charge_mw + site.battery.discharge_mw
        reach_mwh = 2 * (power_mw * self._hours + sum(self._ties.values())) or 1.0
        segments = [(reach_mwh, self._sell), (reach_mwh, self._buy)]
        if self._plan:
            segments[1:] = self._plan.import_curve(is_last).segments(0.0, reach_mwh)
        grid = Variable("grid", -reach_mwh, segments, ((OUTLET, 1.0),))
        if not site.limit_is_firm:
            grid = grid.repriced(
                limit_mwh(seen.import_limit_mw, self._hours), math.inf, site.breach_cost
            )
        if not headroom.is_limited:
            return grid
        # A firm limit is a bound, which yields by no more than it must.
        high = headroom.import_mwh - given.less_mwh
        if over := headroom.least_breach_mwh(given.forced_mwh, given.imported_mwh - given.less_mwh):
            surcharge = site.breach_cost if is_last else 4 * self._overriding_price()
            grid = grid.repriced(high, math.inf, surcharge)
        under = max(0.0, given.imported_mwh - headroom.intake_mwh(self._held_mwh(0.0)))
        return grid.within(min(given.more_mwh - headroom.export_mwh - under, high), high + over)

    def _top(self) -> float:
        """The most that may be left waiting. A site cannot know that lost capacity will return, so
        it takes no work that would wait far longer than a full queue does at full capacity."""
        site, capacity_mw, level = self._site, self.now.observation.capacity_mw, self._level
        size_mwh = site.queue_mwh
        if self.now.method.admits_by_capacity and SLOWEST_QUEUE * capacity_mw <= site.capacity_mw:
            share = capacity_mw and SLOWEST_QUEUE * capacity_mw / site.capacity_mw
            size_mwh = clip(level, share * size_mwh, size_mwh)
        rate_mwh = self.headroom.lasting_work_mwh()
        top_mwh = deadlines.admissible_mwh(site.deadline, size_mwh, rate_mwh)
        if site.deadline and site.deadline.slots and rate_mwh < self._capacity_mwh:
            # One slot's work may count on the ties, or none could ever run on their energy.
            tied_mwh = self.headroom.lasting_work_mwh(sum(self._ties.values())) - rate_mwh
            top_mwh = min(top_mwh + tied_mwh, size_mwh)
        is_held_back = self._work_mwh < self._capacity_mwh
        return max(top_mwh, level - self._work_mwh) if is_held_back else top_mwh

    def _urgent(self) -> float:
        """The work that its deadline needs run now."""
        deadline, inflows = self._site.deadline, self.now.state.inflows_mwh
        if deadline is None:
            return 0.0
        rate_mwh = self.headroom.lasting_work_mwh()
        urgent = deadlines.urgent_mwh(deadline.slots, self._level, inflows, rate_mwh)
        return min(urgent, self._capacity_mwh)

    def _held_mwh(self, received_mwh: float) -> float:
        """The most work that there is to run."""
        if not self._control.limits:
            return self._capacity_mwh
        return min(self._capacity_mwh, self._level + received_mwh)

    def _forced_mwh(self, received_mwh: float) -> float:
        if not self._control.limits:
            return 0.0
        return clip(self._level + received_mwh - self._top_mwh, 0.0, self._work_mwh)

    def _processed(self, given: Fixed, imported_mwh: float) -> Variable:
        due_mwh, deadline, capacity_mwh = self._urgent_mwh, self._site.deadline, self._capacity_mwh
        if self._plan and deadline:
            # Starting early and evenly keeps a deadline from setting a peak.
            queue = deadline.slots, self._level, self.now.state.inflows_mwh
            early_mwh = deadlines.urgent_mwh(*queue, self._plan.work_mwh)
            due_mwh = clip(min(early_mwh, deadlines.pace_mwh(*queue)), due_mwh, capacity_mwh)
        most_mwh = self.headroom.work_mwh(imported_mwh)
        if given.forced_mwh and most_mwh > self._work_mwh:
            # The room does not count on ties, so their energy must make room for the next slot.
            freeing_mwh = given.forced_mwh + min(most_mwh - self._work_mwh, self._top_mwh)
            due_mwh = max(due_mwh, freeing_mwh)
        least_mwh = min(due_mwh, most_mwh)
        segments = [(capacity_mwh - least_mwh, 0.0)] if capacity_mwh > least_mwh else []
        terms = (WORK, -1.0), (OUTLET, -self._site.pue)
        processed = Variable("processed", least_mwh, segments, terms)
        if deadline and least_mwh < self._urgent_mwh:
            return processed.repriced(least_mwh, self._urgent_mwh, -deadline.late_cost)
        return processed

    def _queue_change(self) -> Variable:
        level = self._level
        low, high = level - self._capacity_mwh, level + sum(self._links.values())
        if self._control.limits:
            low = max(low, 0.0)
            high = clip(self._top_mwh, low, high)
        segments = self.now.curves.queue.segments(low, high)
        return Variable("queue_change", low - level, segments, ((WORK, -1.0),))

    def _decide(
        self, problem: SlotProblem, least_received: float, most_received: float, counts: SolveCounts
    ) -> Decision:
        site, own_mwh = self._site, self.headroom.generation_mwh
        least, most = 0.0, self._held_mwh(least_received)
        if self._control.limits and most:
            urgent_mwh = min(self._urgent_mwh, problem.variable("processed").lower)
            least = clip(self._level + most_received - self._top_mwh, urgent_mwh, most)
        if most_received > least_received:
            problem = problem.with_range("processed", least, most)
        solver = self.now.settling_solver(self._control)
        values, marginal_price = _solve_one_way(problem, solver, counts)
        charged, discharged = 0.0, 0.0
        if site.battery:
            lowest = problem.variable("battery_change").lower
            change_mwh = clip(values["battery_change"], lowest, self.headroom.highest)
            charged, discharged = battery.actions(site.battery, change_mwh, self._hours)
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
    charged, discharged = values.get("charged", 0.0), values.get("discharged", 0.0)
    if charged > 1e-11 * discharged and discharged > 1e-11 * charged:
        change = problem.variable("battery_change")
        options = []
        if change.upper >= 0:
            charging = problem.with_range("battery_change", 0.0, change.upper)
            options.append(charging.with_range("discharged", 0.0, 0.0))
        if change.lower <= 0:
            discharging = problem.with_range("battery_change", change.lower, 0.0)
            options.append(discharging.with_range("charged", 0.0, 0.0))
        options = list(filter(_is_feasible, options)) or options  # a limit may rule one out
        solvers = [CheckedSolver(option, name, counts) for option in options]
        answers = [(option, option.solve()) for option in solvers]
        solver, solution = min(answers, key=lambda answer: problem.cost(answer[1]))
        values = problem.named(solution)
    return values, solver.direct.marginal_prices()[OUTLET]


def _is_feasible(problem: SlotProblem) -> bool:
    solver = DirectSolver(problem)
    solver.solve()
    return solver.is_feasible

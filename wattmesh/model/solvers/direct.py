"""An exact solver for slot problems that needs no library.

Each of the two balances is a supply curve. One variable, the bridge, draws on both, and its
marginal cost rises with it: the optimum is where that crosses zero.
"""

import math
from collections.abc import Sequence

from wattmesh.model.problem import OUTLET, WORK, ProximalTerm, SlotProblem, Solution
from wattmesh.model.solvers.bridge import bridge_supply
from wattmesh.model.solvers.merit_order import MeritOrder
from wattmesh.model.solvers.supply import Change, SupplyCurve

_Curves = tuple[SupplyCurve, SupplyCurve]  # by balance
_Range = tuple[float, float]


class DirectSolver:
    """One problem, prepared to be solved under many proximal terms."""

    def __init__(self, problem: SlotProblem) -> None:
        self._problem = problem
        self.is_feasible = True  # if not, an answer meets the balances as nearly as it can
        self._without_flows: tuple[_Curves, float] | None = None
        if problem.variables:
            if MeritOrder not in problem.derived:
                problem.derived[MeritOrder] = MeritOrder(problem.variables)
            self._merit: MeritOrder = problem.derived[MeritOrder]

    def solve(self, proximals: Sequence[ProximalTerm] = ()) -> Solution:
        flows, needs, bridged = self._solve(proximals)
        return Solution(self._merit.dispatch(needs, bridged) if needs else [], flows)

    def flows(self, proximals: Sequence[ProximalTerm]) -> list[float]:
        """The optimum's flows, which are all that an iteration needs."""
        return self._solve(proximals)[0]

    def marginal_prices(self) -> tuple[float, float]:
        """The prices of WORK and OUTLET at the optimum of a problem whose flows are fixed.

        Where a range of prices is right, this is its middle, or its end if it has only one.
        """
        (work_curve, outlet_curve), bridged = self._optimum(())
        needs, (work_draw, outlet_draw) = self._needs(bridged), self._merit.draws
        slack = 1e-9 * max(work_curve.span, outlet_curve.span)
        work = work_curve.price_range(needs[WORK], slack)
        outlet = outlet_curve.price_range(needs[OUTLET], slack)
        cost = self._merit.bridge_cost.price_range(bridged, slack)
        price = _middle(outlet, _implied(work, work_draw, outlet_draw, cost))
        return _middle(work, _implied((price, price), outlet_draw, work_draw, cost)), price

    def net_supplies(
        self, proximals: Sequence[ProximalTerm], room_mwh: float = math.inf
    ) -> dict[int, SupplyCurve]:
        """For each balance with a flow: its supply less its demand at each price, while the rest
        of the site answers that price as best it can. The optimum is where this is zero.

        WORK's curve takes in no more than `room_mwh` from its flows.
        """
        merit, demands = self._merit, self._problem.demands
        (least, ramps), found = self._ramps(proximals), {}
        for balance in {flow.balance or WORK for flow in self._problem.flows}:
            other = 1 - balance
            beyond = self._curve(other, least[other], ramps[other])
            bridged, changes = bridge_supply(
                merit.bridge_cost, merit.draws[balance], beyond, demands[other], merit.draws[other]
            )
            changes += merit.changes[balance]
            own = merit.least[balance] + bridged - demands[balance]
            if balance == WORK and own < -room_mwh * (1 + 1e-9):
                own, changes = -room_mwh, SupplyCurve(own, sorted(changes)).changes_above(-room_mwh)
            own += least[balance] - merit.least[balance]
            found[balance] = SupplyCurve(own, sorted(changes + ramps[balance]))
        return found

    def _solve(self, proximals: Sequence[ProximalTerm]) -> tuple[list[float], list[float], float]:
        """The flows, what each balance then needs from the site's own variables, and the bridge."""
        problem = self._problem
        needs, prices, bridged, flows = [], (0.0, 0.0), 0.0, []
        if problem.variables:
            (work, outlet), bridged = self._optimum(proximals)
            needs = self._needs(bridged)
            if proximals:
                prices = work.line_at(needs[WORK])[0], outlet.line_at(needs[OUTLET])[0]
        for flow, (price, anchor, penalty) in zip(problem.flows, proximals, strict=True):
            _, lower, upper, cost, balance, sign = flow
            mwh = anchor + (sign * prices[balance or WORK] - cost - price) / penalty
            mwh = lower if lower > mwh else mwh
            flows.append(mwh := upper if upper < mwh else mwh)
            if needs and balance is not None:
                needs[balance] -= sign * mwh
        return flows, needs, bridged

    def _optimum(self, proximals: Sequence[ProximalTerm]) -> tuple[_Curves, float]:
        if self._without_flows:
            return self._without_flows
        curves = self._curves(proximals)
        found = curves, self._best_bridge(curves)
        if not proximals:
            self._without_flows = found
        return found

    def _curves(self, proximals: Sequence[ProximalTerm]) -> _Curves:
        merit = self._merit
        if not proximals:
            return merit.without_flows(WORK), merit.without_flows(OUTLET)
        least, ramps = self._ramps(proximals)
        return (
            self._curve(WORK, least[WORK], ramps[WORK]),
            self._curve(OUTLET, least[OUTLET], ramps[OUTLET]),
        )

    def _ramps(
        self, proximals: Sequence[ProximalTerm]
    ) -> tuple[list[float], Sequence[list[Change]]]:
        """By balance: the least that is supplied, and what the flows add to that."""
        least = self._merit.least.copy()
        ramps: tuple[list[Change], list[Change]] = [], []
        for flow, (price, anchor, penalty) in zip(self._problem.flows, proximals, strict=True):
            _, lower, upper, cost, balance, sign = flow
            assert balance is not None
            first, last = (lower, upper) if sign > 0 else (upper, lower)
            least[balance] += sign * first
            start = sign * (cost + price + penalty * (first - anchor))
            end = sign * (cost + price + penalty * (last - anchor))
            if end > start:
                slope = (upper - lower) / (end - start)
                ramps[balance].extend(((start, 0.0, slope, 1), (end, 0.0, -slope, -1)))
        return least, ramps

    def _curve(self, balance: int, least: float, ramps: list[Change]) -> SupplyCurve:
        if not ramps and least == self._merit.least[balance]:
            return self._merit.without_flows(balance)
        return SupplyCurve(least, sorted(ramps + self._merit.changes[balance]))

    def _needs(self, bridged: float) -> list[float]:
        demands, draws = self._problem.demands, self._merit.draws
        return [demands[WORK] + draws[WORK] * bridged, demands[OUTLET] + draws[OUTLET] * bridged]

    def _best_bridge(self, curves: _Curves) -> float:
        """Bisect over the stretches on which the marginal cost is a straight line."""
        (work, outlet), bridge_cost = curves, self._merit.bridge_cost
        (work_draw, outlet_draw), demands = self._merit.draws, self._problem.demands
        work_demand, outlet_demand = demands[WORK], demands[OUTLET]
        kinks = bridge_cost.quantities.copy()
        low, high = kinks[0], kinks[-1]
        for curve, demand, draw in (
            (work, work_demand, work_draw),
            (outlet, outlet_demand, outlet_draw),
        ):
            first = len(kinks)
            for quantity in curve.quantities:
                kinks.append((quantity - demand) / draw)
            least, most = (kinks[first], kinks[-1]) if draw > 0 else (kinks[-1], kinks[first])
            low, high = least if least > low else low, most if most < high else high
        if high <= low:
            self.is_feasible = low - high <= 1e-9 * max(work.span, outlet.span, abs(low), 1e-6)
            return low if self.is_feasible else min(low, bridge_cost.quantities[-1])
        kinks.sort()
        edges = [low]
        for kink in kinks:
            if edges[-1] < kink < high:
                edges.append(kink)
        edges.append(high)
        first, last = 0, len(edges) - 1
        while first < last:
            stretch = (first + last) // 2
            half = (edges[stretch + 1] - edges[stretch]) / 2
            middle = edges[stretch] + half
            marginal, slope = bridge_cost.line_at(middle)
            work_price, work_rise = work.line_at(work_demand + work_draw * middle)
            price, rise = outlet.line_at(outlet_demand + outlet_draw * middle)
            marginal = marginal + work_draw * work_price + outlet_draw * price
            slope = slope + work_draw * work_draw * work_rise + outlet_draw * outlet_draw * rise
            if half <= 1e-13 * (high - low):
                # Too short to be read reliably: rounding may have put its middle on either side.
                del edges[stretch + 1 if stretch + 1 < last else stretch]
                last -= 1
            elif marginal + slope * half <= 0:
                first = stretch + 1
            elif marginal - slope * half >= 0:
                last = stretch
            else:
                return middle - marginal / slope
        return edges[first]


def _implied(other: _Range, other_draw: float, draw: float, cost: _Range) -> _Range:
    """The prices of one balance at which the bridge is content, given those of the other."""
    low, high = other if other_draw > 0 else other[::-1]
    ends = -(other_draw * high + cost[1]) / draw, -(other_draw * low + cost[0]) / draw
    return ends if draw > 0 else (ends[1], ends[0])


def _middle(own: _Range, implied: _Range) -> float:
    low, high = max(own[0], implied[0]), min(own[1], implied[1])
    if math.isfinite(low):
        return (low + high) / 2 + 0.0 if math.isfinite(high) else low + 0.0
    return high + 0.0 if math.isfinite(high) else 0.0

"""An exact solver for slot problems that needs no library.

Each of the two balances is a supply curve. One variable, the bridge, draws on both, and its
marginal cost rises with it: the optimum is where that crosses zero.
"""

import math
from collections.abc import Sequence

from wattmesh.model.problem import OUTLET, WORK, Flow, ProximalTerm, SlotProblem, Solution
from wattmesh.model.solvers.merit_order import MeritOrder
from wattmesh.model.solvers.supply import SupplyCurve

_Curves = tuple[SupplyCurve, SupplyCurve]  # by balance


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
        curves, bridged = self._optimum(())
        needs, draws = self._needs(bridged), self._merit.draws
        slack = 1e-9 * max([c.quantities[-1] - c.quantities[0] for c in curves])
        work = curves[WORK].price_range(needs[WORK], slack)
        outlet = curves[OUTLET].price_range(needs[OUTLET], slack)
        cost = self._merit.bridge_cost.price_range(bridged, slack)

        def implied(balance: int, other: tuple[float, float]) -> tuple[float, float]:
            """The range in which the bridge is content, given the other balance's prices."""
            low, high = sorted([draws[1 - balance] * other[0], draws[1 - balance] * other[1]])
            ends = -(high + cost[1]) / draws[balance], -(low + cost[0]) / draws[balance]
            return min(ends), max(ends)

        outlet_price = _middle(outlet, implied(OUTLET, work))
        return _middle(work, implied(WORK, (outlet_price, outlet_price))), outlet_price

    def _solve(self, proximals: Sequence[ProximalTerm]) -> tuple[list[float], list[float], float]:
        """The flows, what each balance then needs from the site's own variables, and the bridge."""
        problem = self._problem
        pairs = zip(problem.flows, proximals, strict=True)
        if not problem.variables:
            return [_flow_at(0.0, flow, proximal) for flow, proximal in pairs], [], 0.0
        (work, outlet), bridged = self._optimum(proximals)
        needs, flows = self._needs(bridged), []
        prices = work.line_at(needs[WORK])[0], outlet.line_at(needs[OUTLET])[0]
        for flow, proximal in pairs:
            assert flow.balance is not None
            flows.append(mwh := _flow_at(prices[flow.balance], flow, proximal))
            needs[flow.balance] -= flow.sign * mwh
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
        least = self._merit.least.copy()
        changes = self._merit.changes[WORK].copy(), self._merit.changes[OUTLET].copy()
        for flow, (price, anchor, penalty) in zip(self._problem.flows, proximals, strict=True):
            _, lower, upper, cost, balance, sign = flow
            assert balance is not None
            first, last = (lower, upper) if sign > 0 else (upper, lower)
            least[balance] += sign * first
            start = sign * (cost + price + penalty * (first - anchor))
            end = sign * (cost + price + penalty * (last - anchor))
            if end > start:
                slope = (upper - lower) / (end - start)
                changes[balance].extend(((start, 0.0, slope, 1), (end, 0.0, -slope, -1)))
        changes[WORK].sort()
        changes[OUTLET].sort()
        return SupplyCurve(least[WORK], changes[WORK]), SupplyCurve(least[OUTLET], changes[OUTLET])

    def _needs(self, bridged: float) -> list[float]:
        demands, draws = self._problem.demands, self._merit.draws
        return [demands[WORK] + draws[WORK] * bridged, demands[OUTLET] + draws[OUTLET] * bridged]

    def _best_bridge(self, curves: _Curves) -> float:
        """Bisect over the stretches on which the marginal cost is a straight line."""
        bridge_cost = self._merit.bridge_cost
        kinks = set(bridge_cost.quantities)
        low, high = bridge_cost.quantities[0], bridge_cost.quantities[-1]
        sides = list(zip(curves, self._problem.demands, self._merit.draws, strict=False))
        for curve, demand, draw in sides:
            reach = [(quantity - demand) / draw for quantity in curve.quantities]
            least, most = (reach[0], reach[-1]) if draw > 0 else (reach[-1], reach[0])
            low, high = least if least > low else low, most if most < high else high
            kinks.update(reach)
        if high <= low:
            span = max(curve.quantities[-1] - curve.quantities[0] for curve in curves)
            self.is_feasible = low - high <= 1e-9 * max(span, abs(low), 1e-6)
            return low if self.is_feasible else min(low, bridge_cost.quantities[-1])
        edges = [low, *sorted([kink for kink in kinks if low < kink < high]), high]
        first, last = 0, len(edges) - 1
        while first < last:
            stretch = (first + last) // 2
            half = (edges[stretch + 1] - edges[stretch]) / 2
            middle = edges[stretch] + half
            marginal, slope = bridge_cost.line_at(middle)
            for curve, demand, draw in sides:
                price, rise = curve.line_at(demand + draw * middle)
                marginal += draw * price
                slope += draw * draw * rise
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


def _flow_at(balance_price: float, flow: Flow, proximal: ProximalTerm) -> float:
    _, lower, upper, cost, _, sign = flow
    price, anchor, penalty = proximal
    best = anchor + (sign * balance_price - cost - price) / penalty
    best = lower if lower > best else best
    return upper if upper < best else best


def _middle(own: tuple[float, float], implied: tuple[float, float]) -> float:
    ends = [end for end in (max(own[0], implied[0]), min(own[1], implied[1])) if math.isfinite(end)]
    return sum(ends) / len(ends) if ends else 0.0

"""An exact solver for slot problems that needs no library.

Each of the two balances is a supply curve. One variable, the bridge, draws on both, and its
marginal cost rises with it: the optimum is where that crosses zero.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

from ..problem import OUTLET, STORE, WORK, Flow, Pull, SlotProblem, Solution
from .storage import corners, operating_point
from .supply import Ramp, Step, SupplyCurve

_BATTERY = -1  # stands for a variable's index in the battery's steps


class DirectSolver:
    """One problem, prepared to be solved under many pulls."""

    def __init__(self, problem: SlotProblem) -> None:
        self._problem = problem
        self._least = [0.0, 0.0]
        self._steps: tuple[list[Step], list[Step]] = ([], [])
        self._start = [variable.lower for variable in problem.variables]
        self._bridge = 0
        self._battery: list[int] = []
        for index, variable in enumerate(problem.variables):
            if variable.terms[-1][0] == STORE:
                self._battery.append(index)
            elif len(variable.terms) == 2:
                self._bridge = index
            else:
                self._add_steps(index)
        if self._battery:
            self._add_battery()
        for steps in self._steps:
            steps.sort()
        if problem.variables:
            bridge = problem.variables[self._bridge]
            steps = [Step(price, 0, width, 0) for width, price in bridge.segments]
            self._bridge_cost = SupplyCurve(bridge.lower, steps, [])
            self._draws = (-bridge.terms[WORK][1], -bridge.terms[OUTLET][1])

    def solve(self, pulls: Sequence[Pull] = ()) -> Solution:
        problem = self._problem
        if not problem.variables:
            flows = [_flow_at(0.0, f, pull) for f, pull in zip(problem.flows, pulls, strict=True)]
            return Solution([], flows)
        curves = self._curves(pulls)
        bridged = self._best_bridge(curves)
        needs = self._needs(bridged)
        prices = [curves[balance].line_at(needs[balance])[0] for balance in (WORK, OUTLET)]
        flows = []
        for flow, pull in zip(problem.flows, pulls, strict=True):
            assert flow.balance is not None
            flows.append(_flow_at(prices[flow.balance], flow, pull))
            needs[flow.balance] -= flow.sign * flows[-1]
        values = self._dispatch(needs)
        values[self._bridge] = bridged
        return Solution(values, flows)

    def marginal_prices(self) -> tuple[float, float]:
        """The prices of WORK and OUTLET at the optimum of a problem whose flows are fixed.

        Where a range of prices is right, this is its middle, or its end if it has only one.
        """
        curves = self._curves(())
        bridged = self._best_bridge(curves)
        needs = self._needs(bridged)
        slack = 1e-9 * max(c.quantities[-1] - c.quantities[0] for c in curves)
        work = curves[WORK].price_range(needs[WORK], slack)
        outlet = curves[OUTLET].price_range(needs[OUTLET], slack)
        cost = self._bridge_cost.price_range(bridged, slack)

        def implied(balance: int, other: tuple[float, float]) -> tuple[float, float]:
            """The range in which the bridge is content, given the other balance's prices."""
            low, high = sorted(self._draws[1 - balance] * price for price in other)
            ends = (
                -(high + cost[1]) / self._draws[balance],
                -(low + cost[0]) / self._draws[balance],
            )
            return min(ends), max(ends)

        outlet_price = _middle(outlet, implied(OUTLET, work))
        return _middle(work, implied(WORK, (outlet_price, outlet_price))), outlet_price

    def _add_steps(self, index: int) -> None:
        variable = self._problem.variables[index]
        ((balance, coefficient),) = variable.terms
        if coefficient < 0:
            self._start[index] = variable.upper
        self._least[balance] += coefficient * self._start[index]
        rank, size = int(coefficient > 0), abs(coefficient)
        self._steps[balance].extend(
            Step(price / coefficient, rank, size * width, index)
            for width, price in variable.segments
        )

    def _add_battery(self) -> None:
        self._path = corners(*(self._problem.variables[index] for index in self._battery))
        self._least[OUTLET] += self._path[0].supply
        for before, after in pairwise(self._path):
            if after.supply > before.supply:
                rank = 2 if after.discharged > before.discharged else 0
                step = Step(after.price, rank, after.supply - before.supply, _BATTERY)
                self._steps[OUTLET].append(step)

    def _curves(self, pulls: Sequence[Pull]) -> tuple[SupplyCurve, SupplyCurve]:
        least = self._least.copy()
        ramps: tuple[list[Ramp], list[Ramp]] = ([], [])
        for flow, (price, anchor, penalty) in zip(self._problem.flows, pulls, strict=True):
            _, lower, upper, cost, balance, sign = flow
            assert balance is not None
            first, last = (lower, upper) if sign > 0 else (upper, lower)
            least[balance] += sign * first
            start = sign * (cost + price + penalty * (first - anchor))
            end = sign * (cost + price + penalty * (last - anchor))
            if end > start:
                ramps[balance].append(Ramp(start, end, (upper - lower) / (end - start)))
        return (
            SupplyCurve(least[WORK], self._steps[WORK], ramps[WORK]),
            SupplyCurve(least[OUTLET], self._steps[OUTLET], ramps[OUTLET]),
        )

    def _needs(self, bridged: float) -> list[float]:
        demands, draws = self._problem.demands, self._draws
        return [demands[WORK] + draws[WORK] * bridged, demands[OUTLET] + draws[OUTLET] * bridged]

    def _best_bridge(self, curves: tuple[SupplyCurve, SupplyCurve]) -> float:
        """Bisect over the stretches on which the marginal cost is a straight line."""
        kinks = set(self._bridge_cost.quantities)
        low, high = self._bridge_cost.quantities[0], self._bridge_cost.quantities[-1]
        sides = list(zip(curves, self._problem.demands, self._draws, strict=False))
        for curve, demand, draw in sides:
            reach = [(quantity - demand) / draw for quantity in curve.quantities]
            low, high = max(low, min(reach[0], reach[-1])), min(high, max(reach[0], reach[-1]))
            kinks.update(reach)
        if high <= low:
            return low
        edges = [low, *sorted(kink for kink in kinks if low < kink < high), high]
        first, last = 0, len(edges) - 1
        while first < last:
            stretch = (first + last) // 2
            half = (edges[stretch + 1] - edges[stretch]) / 2
            middle = edges[stretch] + half
            marginal, slope = self._bridge_cost.line_at(middle)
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

    def _dispatch(self, needs: list[float]) -> list[float]:
        """Meet what each balance still needs from its own variables, cheapest first."""
        variables = self._problem.variables
        values, from_battery = self._start.copy(), 0.0
        for balance, steps in enumerate(self._steps):
            rest = needs[balance] - self._least[balance]
            for _, _, size, owner in steps:
                if rest <= 0:
                    break
                taken = min(size, rest)
                rest -= taken
                if owner == _BATTERY:
                    from_battery += taken
                else:
                    values[owner] += taken / variables[owner].terms[0][1]
        if self._battery:
            charge, discharge, level = self._battery
            values[charge], values[discharge] = operating_point(self._path, from_battery)
            values[level] = sum(variables[i].terms[-1][1] * values[i] for i in (charge, discharge))
        return values


def _flow_at(balance_price: float, flow: Flow, pull: Pull) -> float:
    best = pull.anchor + (flow.sign * balance_price - flow.cost - pull.price) / pull.penalty
    return min(max(best, flow.lower), flow.upper)


def _middle(own: tuple[float, float], implied: tuple[float, float]) -> float:
    ends = [end for end in (max(own[0], implied[0]), min(own[1], implied[1])) if math.isfinite(end)]
    return sum(ends) / len(ends) if ends else 0.0

"""A slot problem as columns and rows, in units that make its numbers near one.

HiGHS's tolerances are absolute, so without this a small cluster would be solved less exactly
than a large one. Flows come first among the columns; then each segment of each variable has one.
"""

from collections.abc import Sequence
from typing import NamedTuple

from wattmesh.model.problem import Coefficients, ProximalTerm, SlotProblem, Solution

TOLERANCE = 1e-6  # of an answer, in the scaled units


class Objective(NamedTuple):
    costs: list[float]  # by column
    curvatures: list[float]  # by flow
    price_unit: float


class Point(NamedTuple):
    columns: list[float]
    prices: list[float]  # by row, in the objective's unit


class ScaledProblem:
    def __init__(self, problem: SlotProblem) -> None:
        self._problem = problem
        demands = list(problem.demands)
        self.terms: list[Coefficients] = [
            () if flow.balance is None else ((flow.balance, flow.sign),) for flow in problem.flows
        ]
        self._owners: list[int] = []
        self._segment_prices: list[float] = []
        lower = [flow.lower for flow in problem.flows]
        upper = [flow.upper for flow in problem.flows]
        for index, variable in enumerate(problem.variables):
            for balance, coefficient in variable.terms:
                demands[balance] -= coefficient * variable.lower
            for width, price in variable.segments:
                self.terms.append(variable.terms)
                self._owners.append(index)
                self._segment_prices.append(price)
                lower.append(0.0)
                upper.append(width)
        sizes = sorted(size for size in upper if size > 0)
        self._unit = unit = sizes[len(sizes) // 2] if sizes else 1.0
        self.lower = [value / unit for value in lower]
        self.upper = [value / unit for value in upper]
        self.demands = [value / unit for value in demands]

    def objective(self, proximals: Sequence[ProximalTerm]) -> Objective:
        costs = [
            flow.cost + price - penalty * anchor
            for flow, (price, anchor, penalty) in zip(self._problem.flows, proximals, strict=True)
        ] + self._segment_prices
        curvatures = [penalty * self._unit for _, _, penalty in proximals]
        if curvatures:
            # A small curvature makes HiGHS loop or answer wrongly, so the least becomes one.
            unit = min(curvatures)
        else:
            sizes = sorted(abs(cost) for cost in costs if cost)
            unit = sizes[len(sizes) // 2] / 100 if sizes else 1.0
        return Objective([cost / unit for cost in costs], [c / unit for c in curvatures], unit)

    def is_optimal(self, objective: Objective, point: Point) -> bool:
        """The KKT conditions, written so that a NaN fails them."""
        columns, prices = point
        shortfalls, gradients = self.demands.copy(), objective.costs.copy()
        for column, curvature in enumerate(objective.curvatures):
            gradients[column] += curvature * columns[column]
        for value, gradient, terms, lower, upper in zip(
            columns, gradients, self.terms, self.lower, self.upper, strict=True
        ):
            for row, coefficient in terms:
                shortfalls[row] -= coefficient * value
                gradient -= coefficient * prices[row]
            if not (
                lower - TOLERANCE <= value <= upper + TOLERANCE
                and (gradient <= 10 * TOLERANCE or value <= lower + TOLERANCE)
                and (gradient >= -10 * TOLERANCE or value >= upper - TOLERANCE)
            ):
                return False
        return all(abs(shortfall) <= TOLERANCE for shortfall in shortfalls)

    def solution(self, columns: list[float]) -> Solution:
        problem, unit = self._problem, self._unit
        values = [variable.lower for variable in problem.variables]
        for owner, value in zip(self._owners, columns[len(problem.flows) :], strict=True):
            values[owner] += unit * value
        flows = zip(problem.flows, columns, strict=False)
        return Solution(values, [min(max(unit * x, f.lower), f.upper) for f, x in flows])

"""Slot problems solved by HiGHS, with every answer checked."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import highspy
import numpy as np

from ..problem import Pull, SlotProblem, Solution

_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    # The default is endless, and the active-set method can cycle.
    "qp_iteration_limit": 400,
    "simplex_iteration_limit": 2000,
    # With the default of 1e-7, one staircase problem in twenty cycles or ends at a wrong optimum.
    "qp_regularization_value": 1e-12,
}
_TOLERANCE = 1e-6  # of an answer, in the scaled problem's units
_COLUMN_WISE, _TRIANGULAR, _MINIMISE = 1, 1, 1


@cache
def _engine() -> Any:
    """One for the process. Passing a model clears it, so no answer depends on an earlier one."""
    engine = highspy.Highs()
    for option, value in _OPTIONS.items():
        engine.setOptionValue(option, value)
    return engine


class HighsSolver:
    """One problem, prepared to be solved under many pulls.

    Flows come first among the columns; after them each segment of each variable has one.
    HiGHS's tolerances are absolute, so quantities and prices are scaled to be near one.
    """

    def __init__(self, problem: SlotProblem) -> None:
        self._problem = problem
        demands = list(problem.demands)
        self._terms: list[tuple[tuple[int, float], ...]] = [
            () if f.balance is None else ((f.balance, f.sign),) for f in problem.flows
        ]
        self._owners: list[int] = []
        self._segment_prices: list[float] = []
        lower = [flow.lower for flow in problem.flows]
        upper = [flow.upper for flow in problem.flows]
        for index, variable in enumerate(problem.variables):
            for balance, coefficient in variable.terms:
                demands[balance] -= coefficient * variable.lower
            for width, price in variable.segments:
                self._terms.append(variable.terms)
                self._owners.append(index)
                self._segment_prices.append(price)
                lower.append(0.0)
                upper.append(width)
        sizes = sorted(size for size in upper if size > 0)
        self._unit = unit = sizes[len(sizes) // 2] if sizes else 1.0
        self._lower = [value / unit for value in lower]
        self._upper = [value / unit for value in upper]
        self._demands = [value / unit for value in demands]
        self._model = self._fixed_arrays()

    def solve(self, pulls: Sequence[Pull] = ()) -> Solution | None:
        """The optimum, or None if HiGHS gave up or its answer is not one."""
        problem, unit = self._problem, self._unit
        flows = len(problem.flows)
        if not self._terms:
            return Solution([variable.lower for variable in problem.variables], [])
        costs = [
            flow.cost + pull.price - pull.penalty * pull.anchor
            for flow, pull in zip(problem.flows, pulls, strict=True)
        ] + self._segment_prices
        curvatures = [pull.penalty * unit for pull in pulls]
        price_unit = _price_unit(costs, curvatures)
        costs = [cost / price_unit for cost in costs]
        curvatures = [curvature / price_unit for curvature in curvatures]
        answer = self._run(costs, curvatures)
        if answer is None or not self._is_optimal(costs, curvatures, *answer):
            return None
        columns = answer[0]
        values = [variable.lower for variable in problem.variables]
        for owner, value in zip(self._owners, columns[flows:], strict=True):
            values[owner] += unit * value
        return Solution(
            values,
            [
                min(max(unit * x, f.lower), f.upper)
                for f, x in zip(problem.flows, columns, strict=False)
            ],
        )

    def _fixed_arrays(self) -> tuple[np.ndarray, ...]:
        starts, rows, coefficients = [], [], []
        for terms in self._terms:
            starts.append(len(rows))
            for balance, coefficient in terms:
                rows.append(balance)
                coefficients.append(coefficient)
        flows, columns = len(self._problem.flows), len(self._terms)
        demands = np.array(self._demands, dtype=np.float64)
        return (
            np.array(self._lower),
            np.array(self._upper),
            demands,
            demands,
            np.array(starts, dtype=np.int32),
            np.array(rows, dtype=np.int32),
            np.array(coefficients, dtype=np.float64),
            np.array([min(column, flows) for column in range(columns)], dtype=np.int32),
            np.arange(flows, dtype=np.int32),
        )

    def _run(
        self, costs: list[float], curvatures: list[float]
    ) -> tuple[list[float], list[float]] | None:
        engine = _engine()
        sizes = len(costs), len(self._demands), len(self._model[5]), len(curvatures)
        status = engine.passModel(
            *sizes,
            _COLUMN_WISE,
            _TRIANGULAR,
            _MINIMISE,
            0.0,
            np.array(costs),
            *self._model,
            np.array(curvatures, dtype=np.float64),
            np.zeros(len(costs), dtype=np.int32),
        )
        if status == highspy.HighsStatus.kError:
            return None
        engine.run()
        if engine.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = engine.getSolution()
        return list(solution.col_value), list(solution.row_dual)

    def _is_optimal(
        self, costs: list[float], curvatures: list[float], columns: list[float], prices: list[float]
    ) -> bool:
        """Check the KKT conditions, because HiGHS can call a wrong answer optimal."""
        shortfalls = self._demands.copy()
        gradients = costs.copy()
        for column, curvature in enumerate(curvatures):
            gradients[column] += curvature * columns[column]
        for value, gradient, terms, lower, upper in zip(
            columns, gradients, self._terms, self._lower, self._upper, strict=True
        ):
            for balance, coefficient in terms:
                shortfalls[balance] -= coefficient * value
                gradient -= coefficient * prices[balance]
            # Written so that a NaN fails.
            if not (
                lower - _TOLERANCE <= value <= upper + _TOLERANCE
                and (gradient <= 10 * _TOLERANCE or value <= lower + _TOLERANCE)
                and (gradient >= -10 * _TOLERANCE or value >= upper - _TOLERANCE)
            ):
                return False
        return all(abs(shortfall) <= _TOLERANCE for shortfall in shortfalls)


def _price_unit(costs: list[float], curvatures: list[float]) -> float:
    """The least curvature becomes one, since a small one makes HiGHS loop or answer wrongly."""
    if curvatures:
        return min(curvatures)
    sizes = sorted(abs(cost) for cost in costs if cost)
    return sizes[len(sizes) // 2] / 100 if sizes else 1.0

"""Slot problems solved by HiGHS, with every answer checked."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import highspy
import numpy as np

from wattmesh.model.problem import Coefficients, ProximalTerm, SlotProblem, Solution
from wattmesh.model.solvers import active_set
from wattmesh.model.solvers.engine import run
from wattmesh.model.solvers.scaled import Objective, Point, ScaledProblem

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
_COLUMN_WISE, _TRIANGULAR, _MINIMISE = 1, 1, 1

# Passing a model clears an engine, so no answer depends on an earlier one. An engine in use is
# out of this list, since two threads in one would crash.
_idle_engines: list[Any] = []


def _take_engine() -> Any:
    try:
        return _idle_engines.pop()
    except IndexError:
        engine = highspy.Highs()
        for option, value in _OPTIONS.items():
            engine.setOptionValue(option, value)
        return engine


class HighsSolver:
    """One problem, prepared to be solved under many proximal terms.

    With `reuse`, HiGHS is called again only when its last active set is no longer optimal.
    """

    def __init__(self, problem: SlotProblem, reuse: bool = True) -> None:
        self._scaled = ScaledProblem(problem)
        self._model = _fixed_arrays(self._scaled, len(problem.flows))
        self._reuse = reuse
        self._last: tuple[Point, float] | None = None  # with its unit of price
        self.calls = 0

    def solve(self, proximals: Sequence[ProximalTerm] = ()) -> Solution | None:
        """The optimum, or None if HiGHS gave up or its answer is not one."""
        scaled = self._scaled
        if not scaled.terms:
            return scaled.solution([])
        objective = scaled.objective(proximals)
        for method in (self._retry, self._run):
            point = method(objective)
            # HiGHS can call a wrong answer optimal.
            if point is not None and scaled.is_optimal(objective, point):
                self._last = (point, objective.price_unit) if self._reuse else None
                return scaled.solution(point.columns)
        return None

    def _retry(self, objective: Objective) -> Point | None:
        if self._last is None:
            return None
        (columns, prices), unit = self._last
        last = Point(columns, [price * unit / objective.price_unit for price in prices])
        return active_set.retry(self._scaled, objective, last)

    def _run(self, objective: Objective) -> Point | None:
        self.calls += 1
        engine = _take_engine()
        point = self._run_on(engine, objective)
        _idle_engines.append(engine)
        return point

    def _run_on(self, engine: Any, objective: Objective) -> Point | None:
        costs, curvatures, _ = objective
        sizes = len(costs), len(self._scaled.demands), len(self._model[5]), len(curvatures)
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
        run(engine)
        if engine.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = engine.getSolution()
        return Point(list(solution.col_value), list(solution.row_dual))


def _fixed_arrays(scaled: ScaledProblem, flows: int) -> tuple[np.ndarray, ...]:
    """Bounds, the matrix and the Hessian's pattern, in the order in which HiGHS takes them."""
    demands = np.array(scaled.demands, dtype=np.float64)
    bounds = np.array(scaled.lower), np.array(scaled.upper), demands, demands
    return *bounds, *_structure(tuple(scaled.terms), flows)


@lru_cache(maxsize=256)  # a site's problem has one of a few shapes
def _structure(columns: tuple[Coefficients, ...], flows: int) -> tuple[np.ndarray, ...]:
    starts, rows, coefficients = [], [], []
    for terms in columns:
        starts.append(len(rows))
        for row, coefficient in terms:
            rows.append(row)
            coefficients.append(coefficient)
    return (
        np.array(starts, dtype=np.int32),
        np.array(rows, dtype=np.int32),
        np.array(coefficients, dtype=np.float64),
        np.array([min(column, flows) for column in range(len(starts))], dtype=np.int32),
        np.arange(flows, dtype=np.int32),
    )

"""Linear programs, put together from arrays and solved by HiGHS."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from wattmesh.model.errors import RunError
from wattmesh.model.solvers.engine import run

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Statuses = tuple[list[np.ndarray], list[np.ndarray]]  # of columns and of rows, by block
_COLUMN_WISE, _MINIMISE = 1, 1
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",  # it saves no time here, and doubles the memory
    "primal_feasibility_tolerance": 1e-10,
    "simplex_dual_edge_weight_strategy": 1,  # Devex, whose weights cost nothing at a warm start
}
_INTERIOR = {"solver": "ipm", "presolve": "on"}


class Optimum(NamedTuple):
    values: Array  # by column
    prices: Array  # by row: what one more unit on its right-hand side would cost


class LinearProgram:
    """Minimise cost·x, with each column in its bounds and each row at, or at most, its value."""

    def __init__(self) -> None:
        self.column_count = self.row_count = 0
        self._columns: list[Array] = []
        self._rows: list[Array] = []
        self._entries: list[tuple[np.ndarray, ...]] = []

    def columns(
        self, shape: tuple[int, ...], lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0
    ) -> Indices:
        block = np.empty((3, *shape))
        block[0], block[1], block[2] = lower, upper, cost
        self._columns.append(block.reshape(3, -1))
        first, self.column_count = self.column_count, self.column_count + block[0].size
        return np.arange(first, self.column_count).reshape(shape)

    def rows(self, values: Array, at_most: bool = False) -> Indices:
        upper = values.ravel()
        self._rows.append(np.array([np.full_like(upper, -np.inf) if at_most else upper, upper]))
        first, self.row_count = self.row_count, self.row_count + values.size
        return np.arange(first, self.row_count).reshape(values.shape)

    def add(self, rows: Indices, columns: Indices, coefficient: ArrayLike = 1.0) -> None:
        """Rows and columns have one shape. Entries in the same place add up."""
        coefficients = np.empty(rows.shape)
        coefficients[...] = coefficient
        self._entries.append((rows.ravel(), columns.ravel(), coefficients.ravel()))

    def block_sizes(self) -> tuple[list[int], list[int]]:
        """Of each call of `columns`, and of `rows`."""
        return [block.shape[1] for block in self._columns], [block.shape[1] for block in self._rows]

    def arrays(self) -> tuple[Array, Array, tuple[Indices, Indices, Array]]:
        """The columns' bounds and costs; the rows' bounds; and the matrix by columns."""
        rows, columns, coefficients = map(np.concatenate, zip(*self._entries, strict=True))
        places, inverse = np.unique(columns * self.row_count + rows, return_inverse=True)
        starts = np.searchsorted(places, np.arange(self.column_count + 1) * self.row_count)
        summed = np.bincount(inverse, coefficients, len(places)).astype(np.float64)
        matrix = starts, places % self.row_count, summed
        return np.hstack(self._columns), np.hstack(self._rows), matrix


class Solver:
    """Solves one program after another, each from the last one's basis if they have one shape."""

    def __init__(
        self, interior: bool = False, dual_tolerance: float = 1e-7, vertex: bool = True
    ) -> None:
        """`interior` chooses the interior-point method, which has no use for a basis. Without
        `vertex` it stops inside the set of optima, which is much faster where that is large."""
        self._highs: Any = highspy.Highs()
        for option, value in (_OPTIONS | (_INTERIOR if interior else {})).items():
            self._highs.setOptionValue(option, value)
        self._highs.setOptionValue("dual_feasibility_tolerance", dual_tolerance)
        self._highs.setOptionValue("run_crossover", "on" if vertex else "off")
        self._shape = (0, 0)
        self._basis: Any = None

    def statuses(self, program: LinearProgram) -> Statuses:
        """The basis of the program that was solved last."""
        found = self._basis.col_status, self._basis.row_status
        columns, rows = (
            np.split(np.fromiter(map(int, statuses), np.int8), np.cumsum(sizes)[:-1])
            for statuses, sizes in zip(found, program.block_sizes(), strict=True)
        )
        return columns, rows

    def start_from(self, pieces: Sequence[Statuses], program: LinearProgram) -> None:
        """Join, block by block, the bases of programs that are pieces of this one.

        HiGHS mends a basis that does not quite fit.
        """
        self._shape = program.column_count, program.row_count
        self._basis = basis = highspy.HighsBasis()
        kinds = {int(kind): kind for kind in highspy.HighsBasisStatus.__members__.values()}
        basis.col_status, basis.row_status = (
            [
                kinds[status]
                for block, size in enumerate(sizes)
                for status in np.concatenate([p[axis][block] for p in pieces])[:size].tolist()
            ]
            for axis, sizes in enumerate(program.block_sizes())
        )

    def solve(self, program: LinearProgram, objective: Array | None = None) -> Optimum:
        """An `objective`, by column, takes the place of the program's own costs."""
        highs, shape = self._highs, (program.column_count, program.row_count)
        (lower, upper, costs), row_bounds, (starts, rows, coefficients) = program.arrays()
        costs = costs if objective is None else objective
        # HiGHS's tolerances are absolute, so quantities and prices are scaled to be near one.
        unit, price_unit = _typical(upper), _typical(costs)
        highs.passModel(
            *shape,
            len(rows),
            _COLUMN_WISE,
            _MINIMISE,
            0.0,
            costs / price_unit,
            lower / unit,
            upper / unit,
            *(row_bounds / unit),
            starts.astype(np.int32),
            rows.astype(np.int32),
            coefficients,
            np.zeros(shape[0], dtype=np.int32),
        )
        if shape == self._shape:
            highs.setBasis(self._basis)
        run(highs)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            # A warm start, or the interior-point method, can end without an answer.
            highs.clearSolver()
            highs.setOptionValue("solver", "simplex")
            highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise RunError(
                f"HiGHS did not solve a baseline's linear program "
                f"({highs.modelStatusToString(status)}). Look for a price or a size in the "
                "scenario that is many orders of magnitude from the others."
            )
        self._shape, self._basis, solution = shape, highs.getBasis(), highs.getSolution()
        found = np.clip(np.array(solution.col_value) * unit, lower, upper) + 0.0
        return Optimum(found, np.array(solution.row_dual) * price_unit)


def _typical(values: Array) -> float:
    """A power of two, so that scaling by it loses nothing."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return 2.0 ** round(float(np.log2(sizes).mean())) if len(sizes) else 1.0

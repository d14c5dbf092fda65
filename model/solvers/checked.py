"""The solver that an agent uses: HiGHS with the direct solver behind it, or the latter alone."""

from collections.abc import Sequence
from functools import cached_property

from ..control import SolverName
from ..problem import Pull, SlotProblem, Solution
from .direct import DirectSolver


class SolveCounts:
    """How many problems were solved, and how many of them HiGHS left to the direct solver."""

    def __init__(self) -> None:
        self.solves = 0
        self.fallbacks = 0


class CheckedSolver:
    def __init__(
        self, problem: SlotProblem, name: SolverName, counts: SolveCounts, reuse: bool = True
    ) -> None:
        self.problem = problem
        self._counts = counts
        self._highs = None
        if name == "highs":
            from .highs import HighsSolver  # a process that needs no HiGHS does not load it

            self._highs = HighsSolver(problem, reuse)

    @cached_property
    def direct(self) -> DirectSolver:
        return DirectSolver(self.problem)

    def solve(self, pulls: Sequence[Pull] = ()) -> Solution:
        self._counts.solves += 1
        if self._highs is not None:
            solution = self._highs.solve(pulls)
            if solution is not None:
                return solution
            self._counts.fallbacks += 1
        return self.direct.solve(pulls)

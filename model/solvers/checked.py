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
        return self._by_highs(pulls) or self.direct.solve(pulls)

    def flows(self, pulls: Sequence[Pull]) -> list[float]:
        solution = self._by_highs(pulls)
        return solution.flows if solution else self.direct.flows(pulls)

    def _by_highs(self, pulls: Sequence[Pull]) -> Solution | None:
        self._counts.solves += 1
        if self._highs is None:
            return None
        solution = self._highs.solve(pulls)
        self._counts.fallbacks += solution is None
        return solution

"""The solver that an agent uses: HiGHS with the direct solver behind it, or the latter alone."""

from collections.abc import Sequence

from wattmesh.model.control import SolverName
from wattmesh.model.problem import ProximalTerm, SlotProblem, Solution
from wattmesh.model.solvers.direct import DirectSolver


class SolveCounts:
    """A fallback is a problem that HiGHS left to the direct solver, or that had no answer."""

    def __init__(self) -> None:
        self.infeasible = 0  # had no feasible point, and fell back on the nearest
        self.solves = 0
        self.fallbacks = 0


class CheckedSolver:
    def __init__(
        self, problem: SlotProblem, name: SolverName, counts: SolveCounts, reuse: bool = True
    ) -> None:
        self.problem = problem
        self._counts = counts
        self.direct = DirectSolver(problem)
        self._highs = None
        if name == "highs":
            from wattmesh.model.solvers.highs import (
                HighsSolver,
            )  # a process that needs no HiGHS does not load it

            self._highs = HighsSolver(problem, reuse)

    def solve(self, proximals: Sequence[ProximalTerm] = ()) -> Solution:
        self._counts.solves += 1
        if self._highs and (solution := self._highs.solve(proximals)):
            return solution
        solution = self.direct.solve(proximals)
        self._count_fallback()
        return solution

    def flows(self, proximals: Sequence[ProximalTerm]) -> list[float]:
        self._counts.solves += 1
        if self._highs and (solution := self._highs.solve(proximals)):
            return solution.flows
        flows = self.direct.flows(proximals)
        self._count_fallback()
        return flows

    def _count_fallback(self) -> None:
        if self._highs or not self.direct.is_feasible:
            self._counts.infeasible += not self.direct.is_feasible
            self._counts.fallbacks += 1

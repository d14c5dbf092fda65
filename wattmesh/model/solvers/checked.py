"""The solver that an agent uses: HiGHS with the direct solver behind it, or the latter alone."""

from collections.abc import Sequence
from functools import cached_property
from typing import TypeVar

from wattmesh.model.control import SolverName
from wattmesh.model.problem import ProximalTerm, SlotProblem, Solution
from wattmesh.model.solvers.direct import DirectSolver

_Answer = TypeVar("_Answer")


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
        self._highs = None
        if name == "highs":
            from wattmesh.model.solvers.highs import (
                HighsSolver,
            )  # a process that needs no HiGHS does not load it

            self._highs = HighsSolver(problem, reuse)

    @cached_property
    def direct(self) -> DirectSolver:
        return DirectSolver(self.problem)

    def solve(self, proximals: Sequence[ProximalTerm] = ()) -> Solution:
        return self._by_highs(proximals) or self._counted(self.direct.solve(proximals))

    def flows(self, proximals: Sequence[ProximalTerm]) -> list[float]:
        solution = self._by_highs(proximals)
        return solution.flows if solution else self._counted(self.direct.flows(proximals))

    def _counted(self, answer: _Answer) -> _Answer:
        self._counts.infeasible += not self.direct.is_feasible
        self._counts.fallbacks += not (self.direct.is_feasible or self._highs)
        return answer

    def _by_highs(self, proximals: Sequence[ProximalTerm]) -> Solution | None:
        self._counts.solves += 1
        if self._highs is None:
            return None
        solution = self._highs.solve(proximals)
        self._counts.fallbacks += solution is None
        return solution

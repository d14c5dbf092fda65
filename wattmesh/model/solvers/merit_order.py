"""What a site's own variables can supply to each balance, cheapest first."""

from collections.abc import Sequence
from itertools import pairwise

from wattmesh.model.problem import OUTLET, STORE, WORK, Variable
from wattmesh.model.solvers.storage import corners, operating_point
from wattmesh.model.solvers.supply import Change, SupplyCurve

# Price, rank, size and the variable's index. The rank orders equal prices, so that an indifferent
# site does nothing.
_Step = tuple[float, int, float, int]
_BATTERY = -1  # stands for a variable's index in the battery's steps


class MeritOrder:
    """It depends on no flow or demand, so one serves all of a slot's solves."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self._variables = variables
        self.least = [0.0, 0.0]  # by balance
        self._steps: tuple[list[_Step], list[_Step]] = ([], [])
        self._start = [variable.lower for variable in variables]
        self._bridge = 0
        self._battery: list[int] = []
        for index, variable in enumerate(variables):
            if variable.terms[-1][0] == STORE:
                self._battery.append(index)
            elif len(variable.terms) == 2:
                self._bridge = index
            else:
                self._add_steps(index)
        if self._battery:
            self._add_battery()
        self.changes: list[list[Change]] = []  # by balance
        for steps in self._steps:
            steps.sort()
            self.changes.append([(price, size, 0.0, 0) for price, _, size, _ in steps])
        bridge = variables[self._bridge]
        changes = sorted([(price, width, 0.0, 0) for width, price in bridge.segments])
        self.bridge_cost = SupplyCurve(bridge.lower, changes)
        self.draws = (-bridge.terms[WORK][1], -bridge.terms[OUTLET][1])  # of a unit of the bridge

    def dispatch(self, needs: Sequence[float], bridged: float) -> list[float]:
        """The variables' values that meet what each balance needs from them."""
        variables = self._variables
        values, from_battery = self._start.copy(), 0.0
        for balance, steps in enumerate(self._steps):
            rest = needs[balance] - self.least[balance]
            for _, _, size, owner in steps:
                if rest <= 0:
                    break
                taken = rest if rest < size else size
                rest -= taken
                if owner == _BATTERY:
                    from_battery += taken
                else:
                    values[owner] += taken / variables[owner].terms[0][1]
        if self._battery:
            charge, discharge, level = self._battery
            values[charge], values[discharge] = operating_point(self._path, from_battery)
            values[level] = sum(variables[i].terms[-1][1] * values[i] for i in (charge, discharge))
        values[self._bridge] = bridged
        return values

    def _add_steps(self, index: int) -> None:
        variable = self._variables[index]
        ((balance, coefficient),) = variable.terms
        if coefficient < 0:
            self._start[index] = variable.upper
        self.least[balance] += coefficient * self._start[index]
        rank, size = int(coefficient > 0), abs(coefficient)
        for width, price in variable.segments:
            self._steps[balance].append((price / coefficient, rank, size * width, index))

    def _add_battery(self) -> None:
        self._path = corners(*[self._variables[index] for index in self._battery])
        self.least[OUTLET] += self._path[0].supply
        for before, after in pairwise(self._path):
            if (size := after.supply - before.supply) > 0:
                rank = 2 if after.discharged > before.discharged else 0
                self._steps[OUTLET].append((after.price, rank, size, _BATTERY))

"""What a site's own variables can supply to each balance, cheapest first."""

from collections.abc import Sequence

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
        self._start: list[float] = []
        self._bridge = 0
        self._battery: list[int] = []
        for index, (_, lower, _, terms) in enumerate(variables):
            self._start.append(lower)
            if terms[-1][0] == STORE:
                self._battery.append(index)
            elif len(terms) == 2:
                self._bridge = index
            else:
                self._add_steps(index)
        if self._battery:
            self._add_battery()
        self.changes: list[list[Change]] = []  # by balance
        for steps in self._steps:
            steps.sort()
            self.changes.append([(price, size, 0.0, 0) for price, _, size, _ in steps])
        self._without_flows: list[SupplyCurve | None] = [None, None]
        bridge = variables[self._bridge]
        changes = sorted([(price, width, 0.0, 0) for width, price in bridge.segments])
        self.bridge_cost = SupplyCurve(bridge.lower, changes)
        self.draws = (-bridge.terms[WORK][1], -bridge.terms[OUTLET][1])  # of a unit of the bridge

    def without_flows(self, balance: int) -> SupplyCurve:
        curve = self._without_flows[balance]
        if curve is None:
            curve = SupplyCurve(self.least[balance], sorted(self.changes[balance]))
            self._without_flows[balance] = curve
        return curve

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
            gain, drain = variables[charge].terms[-1][1], variables[discharge].terms[-1][1]
            values[level] = gain * values[charge] + drain * values[discharge]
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
        self._path = corners(*map(self._variables.__getitem__, self._battery))
        _, charged, discharged = self._path[0]
        self.least[OUTLET] += (supply := discharged - charged)
        for price, charged, further in self._path[1:]:
            if (size := further - charged - supply) > 0:
                self._steps[OUTLET].append(
                    (price, 2 if further > discharged else 0, size, _BATTERY)
                )
            supply, discharged = further - charged, further

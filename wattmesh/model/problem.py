"""The one form of every agent's slot problem, which both solvers read.

    minimise    Σ cost(variable) + Σ (flow.cost + price)·flow + penalty/2·(flow - anchor)²
    subject to  Σ coefficient·variable + Σ sign·flow = demand      in each balance

The balances are WORK (the queue), OUTLET (a back end's power, or a front end's outgoing work) and
STORE (the battery).

Every variable has a convex, piecewise-linear cost. A positive coefficient supplies a balance.
One variable joins WORK to OUTLET, and a battery's charge and discharge join OUTLET to STORE.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, NamedTuple

from wattmesh.model.curves import Segment

WORK = 0  # what enters and leaves the queue
OUTLET = 1  # where work goes: a front end's links, or a back end's energy
STORE = 2  # a battery's charge

_NAME = attrgetter("name")

Coefficients = tuple[tuple[int, float], ...]  # each a balance, and the coefficient in it


class Variable(NamedTuple):
    name: str
    lower: float
    segments: Sequence[Segment]  # from `lower` upwards, at rising prices
    terms: Coefficients

    @property
    def upper(self) -> float:
        total = 0.0
        for width, _ in self.segments:
            total += width
        return self.lower + total

    def cost(self, value: float) -> float:
        """The cost of rising from `lower` to `value`."""
        total, rest = 0.0, value - self.lower
        for width, price in self.segments:
            total += price * min(width, max(rest, 0.0))
            rest -= width
        return total

    def within(self, low: float, high: float) -> "Variable":
        """This variable, held to the part of its range that is nearest to [low, high]."""
        low = min(max(low, self.lower), self.upper)
        kept: list[Segment] = []
        start = self.lower
        for width, price in self.segments:
            overlap = min(start + width, high) - max(start, low)
            if overlap > 0:
                kept.append((overlap, price))
            start += width
        return self._replace(lower=low, segments=kept)

    def repriced(self, low: float, high: float, extra: float) -> "Variable":
        """With `extra` added to its price between two values. Prices must still rise."""
        below, between = self.within(self.lower, low), self.within(low, high)
        raised = [(width, price + extra) for width, price in between.segments]
        above = self.within(high, self.upper)
        return self._replace(segments=[*below.segments, *raised, *above.segments])


class Flow(NamedTuple):
    """This agent's copy of a quantity that it shares with a peer."""

    peer: str
    lower: float
    upper: float
    cost: float = 0.0
    balance: int | None = None
    sign: float = 1.0


# ADMM's terms on one flow: a price, the other side's copy as an anchor, and a penalty for leaving
# it. Every iteration makes them anew, and a plain tuple is quicker to make than a named one.
ProximalTerm = tuple[float, float, float]


class Solution(NamedTuple):
    values: list[float]  # in the order of the problem's variables
    flows: list[float]


@dataclass(slots=True)
class SlotProblem:
    variables: tuple[Variable, ...]
    flows: tuple[Flow, ...]
    demands: tuple[float, ...]  # by balance
    # What a solver worked out from the variables alone, for other problems with the same ones.
    derived: dict[type, Any] = field(default_factory=dict, compare=False, repr=False)

    def with_flows_fixed(self, values: Mapping[str, float]) -> "SlotProblem":
        """The problem that is left once the flows are known. A flow not named is zero."""
        demands = list(self.demands)
        for peer, _, _, _, balance, sign in self.flows:
            if balance is not None:
                demands[balance] -= sign * values.get(peer, 0.0)
        return SlotProblem(self.variables, (), tuple(demands), self.derived)

    def with_flows(self, flows: Iterable[Flow]) -> "SlotProblem":
        return SlotProblem(self.variables, tuple(flows), self.demands, self.derived)

    def with_range(self, name: str, low: float, high: float) -> "SlotProblem":
        variables = (v.within(low, high) if v.name == name else v for v in self.variables)
        return SlotProblem(tuple(variables), self.flows, self.demands)

    def variable(self, name: str) -> Variable:
        for variable in self.variables:
            if variable.name == name:
                return variable
        raise KeyError(name)

    def named(self, solution: Solution) -> dict[str, float]:
        return dict(zip(map(_NAME, self.variables), solution.values, strict=True))

    def cost(self, solution: Solution) -> float:
        """The objective without ADMM's terms, up to a constant."""
        own = sum(v.cost(x) for v, x in zip(self.variables, solution.values, strict=True))
        return own + sum(f.cost * x for f, x in zip(self.flows, solution.flows, strict=True))

"""ADMM as runs of method 1 do it, so that they replay and resume bit for bit. Do not tune it.

Both sides of a flow share one penalty, which balances the two residuals.
"""

from collections.abc import Mapping, Sequence

from wattmesh.model.admm.consensus import (
    FlowIterate,
    Residuals,
    Scales,
    gap_tolerance_mwh,
    warm_start,
)
from wattmesh.model.control import Tuning
from wattmesh.model.problem import ProximalTerm, SlotProblem

_PRICE_TOLERANCE = 0.01
_FIRST_PENALTY = 0.2
_RISE, _FALL, _RANGE = 2.0, 8.0, 2.0**12
_IMBALANCE = 10.0
_FROZEN_FROM = 40


class BalancingConsensus:
    def __init__(
        self,
        problem: SlotProblem,
        last_flows: Mapping[str, float],
        room_mwh: float,
        scales: Scales,
        tuning: Tuning,
    ) -> None:
        self._iteration = 0
        price_tolerance = _PRICE_TOLERANCE * scales.price
        gaps_mwh = [gap_tolerance_mwh(scales.size_mwh, flow.upper) for flow in problem.flows]
        self._price_tolerance = tuning.tolerance * price_tolerance
        self._gap_tolerances = [tuning.tolerance * gap_mwh for gap_mwh in gaps_mwh]
        self._firsts = [_FIRST_PENALTY * price_tolerance / gap_mwh for gap_mwh in gaps_mwh]
        self.terms: list[FlowIterate]
        if tuning.textbook_penalty is None:
            start = zip(warm_start(problem, last_flows, room_mwh), self._firsts, strict=True)
            self.terms = [(copy, price, first) for (copy, price), first in start]
        else:
            self.terms = [(0.0, 0.0, tuning.textbook_penalty)] * len(gaps_mwh)
            self._iteration = _FROZEN_FROM

    def proximals(self, proposed: Sequence[float]) -> list[ProximalTerm]:
        sides = zip(self.terms, proposed, strict=True)
        return [(-price, theirs, penalty) for (_, price, penalty), theirs in sides]

    def update(self, proximals: Sequence[ProximalTerm], copies: Sequence[float]) -> Residuals:
        self._iteration += 1
        worst_gap = worst_movement = 0.0
        for index, ((_, theirs, penalty), own) in enumerate(zip(proximals, copies, strict=True)):
            last_copy, price, _ = self.terms[index]
            gap = abs(theirs - own) / self._gap_tolerances[index]
            movement = penalty * abs(own - last_copy) / self._price_tolerance
            balanced = self._balanced(penalty, self._firsts[index], gap, movement)
            self.terms[index] = own, price + penalty * (theirs - own), balanced
            worst_gap, worst_movement = max(worst_gap, gap), max(worst_movement, movement)
        return Residuals(worst_gap, worst_movement)

    def rounded(self, flows: Sequence[float]) -> list[float]:
        return list(flows)

    def _balanced(self, penalty: float, first: float, gap: float, movement: float) -> float:
        if self._iteration >= _FROZEN_FROM or max(gap, movement) <= 1:
            return penalty
        if gap > _IMBALANCE * movement:
            return min(max(penalty * _RISE, first), first * _RANGE)
        if movement > _IMBALANCE * gap:
            return max(penalty / _FALL, first / _RANGE)
        return penalty

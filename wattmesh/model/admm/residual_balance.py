"""ADMM as method 1 does it, kept for its runs. Do not tune it.

Both sides of a flow share one penalty, which balances the two residuals.
"""

from collections.abc import Sequence

from wattmesh.model.admm.consensus import Consensus, Quote
from wattmesh.model.problem import ProximalTerm

_RISE, _FALL, _RANGE = 2.0, 8.0, 2.0**12
_IMBALANCE = 10.0


class BalancingConsensus(Consensus):
    OVERFULL_STRICTNESS = 1.0

    def proximals(
        self, proposed: Sequence[float], quotes: Sequence[Quote | None] = ()
    ) -> list[ProximalTerm]:
        sides = zip(self.terms, proposed, strict=True)
        return [(-price, theirs, penalty) for (_, price, penalty), theirs in sides]

    def rounded(self, flows: Sequence[float]) -> list[float]:
        return list(flows)

    def _usual_penalty(self, gap_mwh: float) -> float:
        return 0.2 * (0.01 * self._price_scale) / gap_mwh

    def _dual_residual(self, index: int, theirs: float, own: float, price: float) -> float:
        last_copy, _, penalty = self.terms[index]
        return penalty * abs(own - last_copy) / (self._tolerance * (0.01 * self._price_scale))

    def _next_penalty(self, index: int, primal: float, dual: float, price: float) -> float:
        penalty, first, primal = self.terms[index][2], self._usual_penalties[index], abs(primal)
        if self._adaptive_iterations <= 0 or max(primal, dual) <= 1:
            return penalty
        if primal > _IMBALANCE * dual:
            return min(max(penalty * _RISE, first), first * _RANGE)
        return max(penalty / _FALL, first / _RANGE) if dual > _IMBALANCE * primal else penalty

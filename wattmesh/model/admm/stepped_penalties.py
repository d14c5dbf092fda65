"""ADMM as method 2 does it, kept for its runs. Do not tune it.

Each end of a flow has its own penalty, which the back end moves in steps as the residuals suggest.
"""

from math import sqrt

from wattmesh.model.admm.consensus import Consensus, Quote
from wattmesh.model.problem import Flow, ProximalTerm

RANGE = 2.0**12  # how far a penalty may move from the usual, either way
STUCK = 0.9  # a gap that keeps this share of itself is not closing


def own(proposers: float, usual: float, flow: Flow, proposed_mwh: float, last_mwh: float) -> float:
    """The back end's. A proposal at a bound is unlikely to give way, least of all if it stays."""
    penalty = proposers if proposers > usual else usual
    if flow.lower < proposed_mwh < flow.upper:
        return penalty
    return 4 * penalty if proposed_mwh == last_mwh else 2 * penalty


def adapted(penalty: float, usual: float, primal: float, last_primal: float, dual: float) -> float:
    """The proposer's next. Residuals are multiples of their tolerances; primal ones have a sign."""
    if abs(primal) > 1:  # the back end met a kink
        if penalty < usual:
            penalty = usual * sqrt(sqrt(penalty / usual))
        if abs(last_primal) > 1 and primal / last_primal > STUCK:
            return min(2 * penalty, usual * RANGE)
    elif dual > 1:  # both are drifting along a flat price
        return max(penalty / (4 if penalty > usual else 2), usual / RANGE)
    return penalty


class SteppedConsensus(Consensus):
    def _first_share(self, flow: Flow) -> float:
        return 1 / 64

    def _adapted_proximal(self, index: int, theirs: float, quote: Quote | None) -> ProximalTerm:
        (_, price, penalty), flow = self.terms[index], self._problem.flows[index]
        usual, before = self._usual_penalties[index], self._last_proposed[index]
        return -price, theirs, own(penalty, usual, flow, theirs, before)

    def _next_penalty(self, index: int, primal: float, dual: float, price: float) -> float:
        penalty, usual = self.terms[index][2], self._usual_penalties[index]
        if self._adaptive_iterations > 0:
            return adapted(penalty, usual, primal, self._last_primals[index], dual)
        return max(penalty, usual) if self._adaptive_iterations == 0 else penalty

"""How ADMM's penalties follow a flow.

The best penalty for one side is the stiffness of the other: small where a price is flat, so that a
flow can cross its range in one step, and large at a kink, so that a price can. Slot problems are
all flats and kinks, and the two sides seldom meet the same at once, so each has its own penalty.
"""

from math import sqrt

from wattmesh.model.problem import Flow

USUAL = 0.4  # in units of the price tolerance over the gap tolerance
FIRST_SHARE = (
    1 / 64
)  # of the usual: an offer's price mostly holds, so the proposer may go far on it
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

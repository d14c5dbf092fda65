"""ADMM in which each end of a flow solves against the other's quote: its price and its slope."""

from collections.abc import Mapping, Sequence
from math import isclose, sqrt

from wattmesh.model.admm.consensus import (
    FROZEN_FROM,
    PRICE_TOLERANCE,
    ROUNDING,
    Consensus,
    FlowIterate,
    Quote,
    Residuals,
    Scales,
    at_bound,
    work_mwh,
)
from wattmesh.model.admm.quotes import LARGEST_PRICE, USUAL_BY_PRICE, Quoter
from wattmesh.model.control import Tuning
from wattmesh.model.problem import OUTLET, WORK, Flow, ProximalTerm, SlotProblem
from wattmesh.model.solvers.direct import DirectSolver
from wattmesh.model.state import clip

# Of the usual penalty. An offer's price mostly holds, so a front end may go far on it.
FIRST_SHARES = {WORK: 1 / 512, OUTLET: 1 / 2}
FRONT_END_STEEPEST, BACK_END_STEEPEST = 64.0, 16.0  # diagonals
# How much of the proposer's move in price the back end comes to ignore. Plain ADMM ignores all.
DOUBT, TRUSTING_ITERATIONS = 0.4, 2
LINK_SHARE = 0.7  # of a front end's slope
TIE_POWER = 2 / 3  # a tie's two ends move at once, so its slope is drawn towards the usual
STUCK = 0.4  # a gap that keeps this share of itself, or swings wider, is not closing
STIFFENING, SOFTENING, EASING = 1.5, 0.7, 0.75  # two factors and a power
STIFFEST = 4096.0
SLIDING = 1 / 8  # a factor, for a trade that has far to go along a flat
RANGE = 2.0**36  # how far penalties may be from the usual, and quoted prices above the scale


def front_end_quoter(problem: SlotProblem, offered: Sequence[FlowIterate]) -> Quoter:
    starts = [(price, mwh, first / FIRST_SHARES[WORK]) for mwh, price, first in offered]
    return Quoter(problem, starts, {}, FRONT_END_STEEPEST)


def next_stiffness(stiffness: float, now: Residuals, last: Residuals) -> float:
    """A factor on both ends' penalties, from one flow's residuals. The primal ones have a sign.

    It is for loops, which no site can see. If all on a loop are at kinks, their prices must move
    together. If the loop is a little cheaper one way round, their flows must.
    """
    gaps = abs(now.primal), abs(last.primal)
    if min(gaps) > 1 and not -1 <= now.primal / last.primal <= STUCK:
        return min(STIFFENING * stiffness, STIFFEST)
    if max(gaps) <= 1 < min(now.dual, last.dual):
        return SOFTENING * stiffness**EASING
    return stiffness**EASING


class QuotedConsensus(Consensus):
    DEAR_SCALES = 4.0  # such a price is a limit's or a peak's, and the larger copy is settled

    def __init__(
        self,
        problem: SlotProblem,
        last_flows: Mapping[str, float],
        room_mwh: float,
        scales: Scales,
        tuning: Tuning,
        ties_mwh: Mapping[str, float],
    ) -> None:
        super().__init__(problem, last_flows, room_mwh, scales, tuning)
        pairs = zip(self.terms, self._usual_penalties, strict=True)
        starts = [(-price, mwh, usual) for (mwh, price, _), usual in pairs]
        self._quoter = Quoter(problem, starts, ties_mwh, BACK_END_STEEPEST, room_mwh)
        self._ties_mwh, self._size_mwh = ties_mwh, scales.size_mwh
        self._own_quotes: list[Quote] = []
        self._stiffness = [1.0] * len(starts)
        self._last_residuals = [Residuals(0.0, 0.0)] * len(starts)
        self._largest_price = min(RANGE * scales.price, LARGEST_PRICE)

    def admitted(self, proximals: Sequence[ProximalTerm], copies: list[float]) -> list[float]:
        """Room that is short goes to the links that pay most, as its quotes assume."""
        problem = self._problem
        if work_mwh(problem, copies) > self._room_mwh * (1 + ROUNDING):
            worth = (
                DirectSolver(problem).net_supplies(proximals, self._room_mwh)[WORK].line_at(0)[0]
            )
            copies = [
                clip(anchor + (worth - price) / penalty, 0.0, flow.upper)
                if flow.balance == WORK
                else mwh
                for flow, mwh, (price, anchor, penalty) in zip(
                    problem.flows, copies, proximals, strict=True
                )
            ]
        return super().admitted(proximals, copies)

    def rounded(self, flows: Sequence[float]) -> list[float]:
        """A copy can come nearer to its bound than the two solvers are to each other."""
        return super().rounded(list(map(at_bound, self._problem.flows, flows)))

    def _first_share(self, flow: Flow) -> float:
        return FIRST_SHARES[flow.balance or WORK]

    def _adapted_proximal(self, index: int, theirs: float, quote: Quote | None) -> ProximalTerm:
        if quote is None:
            return super()._adapted_proximal(index, theirs, quote)
        price = clip(quote[0], -self._largest_price, self._largest_price)
        penalty = self._bounded(index, self._own_penalty(index, price, quote[1]))
        return self._ignored_price(index, theirs) - price, theirs, penalty

    def _own_penalty(self, index: int, price: float, slope: float) -> float:
        tie_mwh = self._ties_mwh.get(self._problem.flows[index].peer)
        if not tie_mwh:
            return LINK_SHARE * slope
        usual = max(self._usual_penalties[index], USUAL_BY_PRICE * abs(price) / tie_mwh)
        return usual * (slope / usual) ** TIE_POWER

    def _ignored_price(self, index: int, theirs: float) -> float:
        """Easy slots end before any doubt sets in. In the others it stops prices overshooting."""
        copy_mwh, _, penalty = self.terms[index]
        iteration = FROZEN_FROM - self._adaptive_iterations + 1
        return DOUBT * max(0.0, 1 - TRUSTING_ITERATIONS / iteration) * penalty * (theirs - copy_mwh)

    def _prices(self, proximals: Sequence[ProximalTerm], copies: Sequence[float]) -> list[float]:
        if self._adaptive_iterations < 0:
            return super()._prices(proximals, copies)
        self._own_quotes = self._quoter.quotes(proximals)
        return [-price for price, _ in self._own_quotes]

    def _next_penalty(self, index: int, primal: float, dual: float, price: float) -> float:
        if self._adaptive_iterations < 0:
            return self.terms[index][2]
        now, last = Residuals(primal, dual), self._last_residuals[index]
        if min(dual, last.dual) > 1 and self._is_on_long_flat(index, price):
            self._stiffness[index] = SLIDING * min(self._stiffness[index], 1.0)
        else:
            self._stiffness[index] = next_stiffness(self._stiffness[index], now, last)
        self._last_residuals[index] = now
        penalty = self._bounded(index, self._own_quotes[index][1])
        if self._adaptive_iterations:
            return penalty
        usual = self._usual_penalties[index]
        return sqrt(usual * max(usual, penalty))  # from now on it must serve flats and kinks alike

    def _is_on_long_flat(self, index: int, price: float) -> bool:
        """Only a trade can be far larger than the site, which then passes it on to the grid."""
        tie_mwh = self._ties_mwh.get(self._problem.flows[index].peer, 0.0)
        is_flat = isclose(price, self.terms[index][1], rel_tol=PRICE_TOLERANCE)
        return is_flat and tie_mwh > self._size_mwh

    def _bounded(self, index: int, penalty: float) -> float:
        """With the flow's stiffness, and within range."""
        usual = self._usual_penalties[index]
        return clip(self._stiffness[index] * penalty, usual / RANGE, usual * RANGE)

"""ADMM in which each end of a flow solves against the other's quote: its price and its slope."""

from collections.abc import Mapping, Sequence
from math import sqrt

from wattmesh.model.admm.consensus import Consensus, FlowIterate, Quote, Scales, link_proximal
from wattmesh.model.admm.quotes import LARGEST_PRICE, Quoter
from wattmesh.model.control import Tuning
from wattmesh.model.problem import OUTLET, WORK, Flow, ProximalTerm, SlotProblem
from wattmesh.model.state import clip

# Of the usual penalty. An offer's price mostly holds, so a front end may go far on it.
FIRST_SHARES = {WORK: 1 / 64, OUTLET: 1 / 2}
TRUST = 0.7  # how far the back end follows the proposer's price. Plain ADMM does not at all
LINK_SHARE = 0.7  # of a front end's slope
TIE_SHARE, TIE_POWER = 2.0, 2 / 3  # a tie's ends move at once, so its slope is drawn to the usual
STUCK = 0.3  # a gap that keeps this share of itself, or swings wider, is not closing
STIFFENING, EASING, STIFFEST = 1.3, 0.9, 2.0**12  # a factor, a power, and a limit
RANGE = 2.0**36  # how far penalties may be from the usual, and quoted prices above the scale


def front_end_quoter(problem: SlotProblem, offered: Sequence[FlowIterate]) -> Quoter:
    starts = [
        link_proximal((mwh, price, first / FIRST_SHARES[WORK])) for mwh, price, first in offered
    ]
    return Quoter(problem, starts, {})


class QuotedConsensus(Consensus):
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
        starts = zip(self.terms, self._usual_penalties, strict=True)
        self._quoter = Quoter(
            problem, [(-p, mwh, usual) for (mwh, p, _), usual in starts], ties_mwh
        )
        self._own_quotes: list[Quote] = []
        self._stiffness = [1.0] * len(problem.flows)
        self._largest_price = min(RANGE * scales.price, LARGEST_PRICE)

    def _first_share(self, flow: Flow) -> float:
        return FIRST_SHARES[flow.balance or WORK]

    def _adapted_proximal(self, index: int, theirs: float, quote: Quote | None) -> ProximalTerm:
        if quote is None:
            return super()._adapted_proximal(index, theirs, quote)
        copy_mwh, _, penalty = self.terms[index]
        usual, largest = self._usual_penalties[index], self._largest_price
        their_price = clip(quote[0], -largest, largest)
        their_price -= (1 - TRUST) * penalty * (theirs - copy_mwh)
        if self._problem.flows[index].balance == WORK:
            share = LINK_SHARE * quote[1] / usual
        else:
            share = TIE_SHARE * (quote[1] / usual) ** TIE_POWER
        return -their_price, theirs, usual * clip(share * self._stiffness[index], 1 / RANGE, RANGE)

    def _prices(self, proximals: Sequence[ProximalTerm], copies: Sequence[float]) -> list[float]:
        if self._adaptive_iterations < 0:
            return super()._prices(proximals, copies)
        self._own_quotes = self._quoter.quotes(proximals)
        return [-price for price, _ in self._own_quotes]

    def _next_penalty(self, index: int, primal: float, dual: float, price: float) -> float:
        if self._adaptive_iterations < 0:
            return self.terms[index][2]
        stiffness = next_stiffness(self._stiffness[index], primal, self._last_primals[index])
        self._stiffness[index], usual = stiffness, self._usual_penalties[index]
        share = clip(stiffness * self._own_quotes[index][1] / usual, 1 / RANGE, RANGE)
        # One fixed penalty must serve on flats and kinks alike.
        return usual * (share if self._adaptive_iterations else sqrt(max(share, 1.0)))


def next_stiffness(stiffness: float, primal: float, last_primal: float) -> float:
    """A factor on both ends' penalties. Residuals are signed multiples of their tolerance."""
    if abs(primal) > 1 and abs(last_primal) > 1 and not -1 <= primal / last_primal <= STUCK:
        return min(STIFFENING * stiffness, STIFFEST)
    return stiffness**EASING

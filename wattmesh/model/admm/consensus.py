"""The steps of two-block ADMM over the links and ties of one back end.

Each flow has two copies: a proposer's (a front end's or the grid operator's) and the back end's.
The dual is kept unscaled, as the back end's price for taking the flow, so that the penalty can
change under it. A slot starts from nothing but the last settled flows and the back end's own
situation, so a restarted agent repeats the same iterations.
"""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from math import ceil, floor, inf, log10
from typing import NamedTuple

from wattmesh.model.control import Tuning
from wattmesh.model.problem import WORK, Flow, ProximalTerm, SlotProblem
from wattmesh.model.solvers.direct import DirectSolver
from wattmesh.model.state import clip

GAP_TOLERANCE = 0.01  # of the back end's size in MWh per slot
GAP_TOLERANCE_OF_FLOW = 0.05  # of the flow's capacity, where that is tighter
PRICE_TOLERANCE = 0.01  # of the back end's price scale, or of the flow's price if that is larger
LEAST_GAP_MWH = 1e-9
USUAL_PENALTY = 0.4  # in units of the price tolerance over the gap tolerance
FROZEN_FROM = 40  # from this iteration on penalties are fixed, so ADMM's proof applies
ROUNDING = 1e-8  # of a flow's capacity: what a solver's answer may be off by

# The back end's side of one flow: its copy in MWh, its price, and the proposer's penalty.
FlowIterate = tuple[float, float, float]
Quote = tuple[float, float]  # a price, and a penalty for the other end


class Residuals(NamedTuple):
    """The largest over a back end's flows, each as a multiple of its tolerance."""

    primal: float  # the gap between the two copies
    dual: float  # between the prices at which the two copies are optimal

    @property
    def agreed(self) -> bool:
        return self.primal <= 1 and self.dual <= 1


class Scales(NamedTuple):
    """What counts as large at one back end, so that no constant here has a unit."""

    size_mwh: float
    price: float
    is_bounded: bool = False  # as `price_scale` has it, and with a least gap


def gap_tolerance_mwh(size_mwh: float, capacity_mwh: float) -> float:
    of_site = GAP_TOLERANCE * size_mwh
    return min(of_site, GAP_TOLERANCE_OF_FLOW * capacity_mwh) or of_site


def link_proximal(term: FlowIterate) -> ProximalTerm:
    """A front end pays the back end's price, and is drawn to its copy."""
    copy_mwh, price, penalty = term
    return price, copy_mwh, penalty


def tie_proximal(exporter: FlowIterate, importer: FlowIterate) -> ProximalTerm:
    """The two ends' proximal terms on a trade, each of which sees it as an import, as one."""
    out_mwh, out_price, out_penalty = exporter
    in_mwh, in_price, in_penalty = importer
    penalty = out_penalty + in_penalty
    return in_price - out_price, (in_penalty * in_mwh - out_penalty * out_mwh) / penalty, penalty


def work_mwh(problem: SlotProblem, flows: Sequence[float]) -> float:
    return sum([x for flow, x in zip(problem.flows, flows, strict=True) if flow.balance == WORK])


def within_room(problem: SlotProblem, flows: list[float], room_mwh: float) -> list[float]:
    """The flows, with work scaled down to what the back end has room for."""
    total = work_mwh(problem, flows)
    if total <= room_mwh:
        return flows
    share, pairs = room_mwh / total, zip(problem.flows, flows, strict=True)
    return [x * share if flow.balance == WORK else x for flow, x in pairs]


def warm_start(
    problem: SlotProblem, last_flows: Mapping[str, float], room_mwh: float
) -> list[tuple[float, float]]:
    """Last slot's flows, each with what it costs the back end at the margin in this slot."""
    peers = [flow.peer for flow in problem.flows]
    copies = within_room(problem, [last_flows.get(peer, 0.0) for peer in peers], room_mwh)
    fixed = problem.with_flows_fixed(dict(zip(peers, copies, strict=True)))
    prices = DirectSolver(fixed).marginal_prices()
    return [(x, -prices[f.balance or WORK]) for f, x in zip(problem.flows, copies, strict=True)]


def updated_price(proximal: ProximalTerm, own_mwh: float) -> float:
    """The dual update: the back end asks more for a flow of which it wants less than proposed."""
    minus_price, proposed_mwh, penalty = proximal
    return -minus_price + penalty * (proposed_mwh - own_mwh)


def price_error(flow: Flow, proposed_mwh: float, difference: float) -> float:
    """The dual residual, where the back end's price is `difference` above the proposer's.

    A proposal at a bound stays optimal however far the price moves to press it against the bound.
    """
    if difference > 0:
        return difference if proposed_mwh > flow.lower else 0.0
    return -difference if proposed_mwh < flow.upper else 0.0


def at_bound(flow: Flow, mwh: float) -> float:
    """The flow, or a bound from which it differs only by rounding."""
    _, lower, upper, _, _, _ = flow
    slack = ROUNDING * upper
    return lower if -slack < mwh - lower < slack else upper if -slack < mwh - upper < slack else mwh


class Consensus:
    """One back end's copies, prices and penalties during a slot.

    This is ADMM with fixed penalties. Each method adapts them in its own way until `FROZEN_FROM`.
    """

    OVERFULL_STRICTNESS = 10.0  # work that there is no room for may be rejected, which is dear
    DEAR_SCALES = inf  # beyond this price, work that the back end does not want is as strict

    def __init__(
        self,
        problem: SlotProblem,
        last_flows: Mapping[str, float],
        room_mwh: float,
        scales: Scales,
        tuning: Tuning,
    ) -> None:
        self._problem, self._room_mwh = problem, room_mwh
        self._price_scale, self._tolerance = scales.price, tuning.tolerance
        reaches_mwh = (max(flow.upper, -flow.lower) for flow in problem.flows)
        gaps_mwh = [gap_tolerance_mwh(scales.size_mwh, reach_mwh) for reach_mwh in reaches_mwh]
        if scales.is_bounded:
            gaps_mwh = [max(gap_mwh, LEAST_GAP_MWH) for gap_mwh in gaps_mwh]
        self._gap_tolerances = [tuning.tolerance * gap_mwh for gap_mwh in gaps_mwh]
        self._units_per_mwh = [10.0 ** -floor(log10(gap / 1000)) for gap in self._gap_tolerances]
        self._usual_penalties = [self._usual_penalty(gap_mwh) for gap_mwh in gaps_mwh]
        self.terms: list[FlowIterate]  # in the order of the problem's flows
        if tuning.textbook_penalty is None:
            start = warm_start(problem, last_flows, room_mwh)
            self.terms = [
                (*point, usual * self._first_share(flow))
                for point, usual, flow in zip(
                    start, self._usual_penalties, problem.flows, strict=True
                )
            ]
            self._adaptive_iterations = FROZEN_FROM
        else:
            self.terms = [(0.0, 0.0, tuning.textbook_penalty)] * len(gaps_mwh)
            self._adaptive_iterations = 0
        self._last_proposed = [copy for copy, _, _ in self.terms]
        self._last_primals = [0.0] * len(gaps_mwh)

    def proximals(
        self, proposed: Sequence[float], quotes: Sequence[Quote | None] = ()
    ) -> list[ProximalTerm]:
        """The back end earns its price, and is drawn to the proposed copy."""
        proposed = list(map(at_bound, self._problem.flows, proposed))
        if self._adaptive_iterations <= 0:
            sides = zip(self.terms, proposed, strict=True)
            return [(-price, theirs, penalty) for (_, price, penalty), theirs in sides]
        pairs = enumerate(zip_longest(proposed, quotes))
        return [self._adapted_proximal(index, theirs, quote) for index, (theirs, quote) in pairs]

    def admitted(self, proximals: Sequence[ProximalTerm], copies: list[float]) -> list[float]:
        """Its own copies. The problem counts on the ties' energy, but the room for work may not."""
        return within_room(self._problem, copies, self._room_mwh)

    def update(self, proximals: Sequence[ProximalTerm], copies: Sequence[float]) -> Residuals:
        """End an iteration, in which the back end has solved for its own copies."""
        self._adaptive_iterations -= 1
        self._last_proposed = proposed = [theirs for _, theirs, _ in proximals]
        overfull = work_mwh(self._problem, proposed) > self._room_mwh * (1 + ROUNDING)
        worst_primal = worst_dual = 0.0
        prices = self._prices(proximals, copies)
        for index, (own, price) in enumerate(zip(copies, prices, strict=True)):
            is_dear = price > self.DEAR_SCALES * self._price_scale and proposed[index] > own
            primal = self._primal_residual(index, proposed[index], own, overfull or is_dear)
            dual = self._dual_residual(index, proposed[index], own, price)
            self.terms[index] = own, price, self._next_penalty(index, primal, dual, price)
            self._last_primals[index] = primal
            worst_primal, worst_dual = max(worst_primal, abs(primal)), max(worst_dual, dual)
        return Residuals(worst_primal, worst_dual)

    def rounded(self, flows: Sequence[float]) -> list[float]:
        """Flows in whole units of a power of ten that is far below the tolerance; work upwards.

        A solver's last digits then do not reach the next slot, where they would grow until they
        changed a decision. The thresholds lie off round numbers, which real flows often are.
        """
        found = []
        for flow, mwh, units in zip(self._problem.flows, flows, self._units_per_mwh, strict=True):
            if mwh != flow.upper and mwh != flow.lower:
                threshold = 0.000_137 if flow.balance == WORK else 0.500_137
                mwh = clip(ceil(mwh * units - threshold) / units, flow.lower, flow.upper)
            found.append(mwh)
        return found

    def _usual_penalty(self, gap_mwh: float) -> float:
        return USUAL_PENALTY * PRICE_TOLERANCE * self._price_scale / gap_mwh

    def _primal_residual(self, index: int, theirs: float, own: float, is_strict: bool) -> float:
        """With its sign, as a multiple of its tolerance."""
        gap = (theirs - own) / self._gap_tolerances[index]
        is_strict = is_strict and self._problem.flows[index].balance == WORK
        return gap * self.OVERFULL_STRICTNESS if is_strict else gap

    def _dual_residual(self, index: int, theirs: float, own: float, price: float) -> float:
        last_copy, last_price, penalty = self.terms[index]
        their_price = last_price + penalty * (theirs - last_copy)
        error = price_error(self._problem.flows[index], theirs, price - their_price)
        return error / (self._tolerance * PRICE_TOLERANCE * max(self._price_scale, abs(price)))

    def _first_share(self, flow: Flow) -> float:
        """Of the usual penalty."""
        return 1.0

    def _adapted_proximal(self, index: int, theirs: float, quote: Quote | None) -> ProximalTerm:
        _, price, penalty = self.terms[index]
        return -price, theirs, penalty

    def _prices(self, proximals: Sequence[ProximalTerm], copies: Sequence[float]) -> list[float]:
        return list(map(updated_price, proximals, copies))

    def _next_penalty(self, index: int, primal: float, dual: float, price: float) -> float:
        return self.terms[index][2]

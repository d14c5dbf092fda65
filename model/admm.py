"""The steps of two-block ADMM over the links and ties of one back end.

Each flow has two copies: a proposer's (a front end's or the grid operator's) and the back end's.
The dual is kept unscaled, as the back end's price for taking the flow, so that the penalty can
change under it. A slot starts from nothing but the last settled flows and the back end's own
situation, so a restarted agent repeats the same iterations.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .control import Tuning
from .problem import WORK, Pull, SlotProblem
from .solvers.direct import DirectSolver

GAP_TOLERANCE = 0.01  # of the back end's size in MWh per slot
GAP_TOLERANCE_OF_FLOW = 0.05  # of the flow's capacity, where that is tighter
PRICE_TOLERANCE = 0.01  # of the back end's price scale
FIRST_PENALTY = 0.2  # in units of the price tolerance over the gap tolerance
PENALTY_RISE = 2.0
PENALTY_FALL = 8.0
PENALTY_RANGE = 2.0**12  # how far a penalty may move from its first value, either way
IMBALANCE = 10.0  # between a flow's two residuals, at which its penalty moves
FROZEN_FROM = 40  # with fixed penalties, ADMM's convergence proof applies


class Term(NamedTuple):
    """The back end's side of one flow."""

    copy_mwh: float
    price: float
    penalty: float


class Residuals(NamedTuple):
    """The largest over a back end's flows, each as a multiple of its tolerance."""

    gap: float  # between the two copies
    movement: float  # the penalty times the last change of the back end's copy

    @property
    def agreed(self) -> bool:
        return self.gap <= 1 and self.movement <= 1


class Scales(NamedTuple):
    """What counts as large at one back end, so that no constant here has a unit."""

    size_mwh: float
    price: float


def gap_tolerance_mwh(size_mwh: float, capacity_mwh: float) -> float:
    of_site = GAP_TOLERANCE * size_mwh
    return min(of_site, GAP_TOLERANCE_OF_FLOW * capacity_mwh) or of_site


def link_pull(term: Term) -> Pull:
    """A front end pays the back end's price, and is drawn to its copy."""
    return Pull(term.price, term.copy_mwh, term.penalty)


def tie_pull(exporter: Term, importer: Term) -> Pull:
    """The two ends' pulls on a trade, each of which sees it as an import, as one."""
    penalty = exporter.penalty + importer.penalty
    anchor = (importer.penalty * importer.copy_mwh - exporter.penalty * exporter.copy_mwh) / penalty
    return Pull(importer.price - exporter.price, anchor, penalty)


def within_room(problem: SlotProblem, flows: Sequence[float], room_mwh: float) -> list[float]:
    """The flows, with work scaled down to what the back end has room for."""
    work = [flow.balance == WORK for flow in problem.flows]
    total = sum(value for value, is_work in zip(flows, work, strict=True) if is_work)
    share = room_mwh / total if total > room_mwh else 1.0
    return [value * share if is_work else value for value, is_work in zip(flows, work, strict=True)]


class Consensus:
    """One back end's copies, prices and penalties during a slot."""

    def __init__(
        self,
        problem: SlotProblem,
        last_flows: Mapping[str, float],
        room_mwh: float,
        scales: Scales,
        tuning: Tuning,
    ) -> None:
        self._peers = [flow.peer for flow in problem.flows]
        self._adaptive = tuning.textbook_penalty is None
        self._iteration = 0
        price_tolerance = PRICE_TOLERANCE * scales.price
        gap_tolerances = [gap_tolerance_mwh(scales.size_mwh, flow.upper) for flow in problem.flows]
        self._price_tolerance = tuning.tolerance * price_tolerance
        self._gap_tolerances = [tuning.tolerance * tolerance for tolerance in gap_tolerances]
        self._first_penalties = [FIRST_PENALTY * price_tolerance / gap for gap in gap_tolerances]
        if tuning.textbook_penalty is not None:
            self._terms = [Term(0.0, 0.0, tuning.textbook_penalty)] * len(self._peers)
        else:
            self._terms = self._warm_start(problem, last_flows, room_mwh)

    @property
    def terms(self) -> dict[str, tuple[float, float, float]]:
        return dict(zip(self._peers, self._terms, strict=True))

    def pulls(self, proposed: Sequence[float]) -> list[Pull]:
        """The back end earns its price, and is drawn to the proposed copy."""
        return [
            Pull(-term.price, copy, term.penalty)
            for term, copy in zip(self._terms, proposed, strict=True)
        ]

    def update(self, proposed: Sequence[float], copies: Sequence[float]) -> Residuals:
        """Update the duals, measure the residuals and balance the penalties."""
        self._iteration += 1
        worst_gap = worst_movement = 0.0
        for index, (term, theirs, own) in enumerate(
            zip(self._terms, proposed, copies, strict=True)
        ):
            gap = abs(theirs - own) / self._gap_tolerances[index]
            movement = term.penalty * abs(own - term.copy_mwh) / self._price_tolerance
            price = term.price + term.penalty * (theirs - own)
            self._terms[index] = Term(own, price, self._balanced_penalty(index, gap, movement))
            worst_gap, worst_movement = max(worst_gap, gap), max(worst_movement, movement)
        return Residuals(worst_gap, worst_movement)

    def _warm_start(
        self, problem: SlotProblem, last_flows: Mapping[str, float], room_mwh: float
    ) -> list[Term]:
        """Last slot's flows, at what they cost the back end at the margin in this slot."""
        copies = within_room(problem, [last_flows.get(peer, 0.0) for peer in self._peers], room_mwh)
        fixed = problem.with_flows_fixed(dict(zip(self._peers, copies, strict=True)))
        prices = DirectSolver(fixed).marginal_prices()
        return [
            Term(copy, -prices[flow.balance or WORK], penalty)
            for flow, copy, penalty in zip(
                problem.flows, copies, self._first_penalties, strict=True
            )
        ]

    def _balanced_penalty(self, index: int, gap: float, movement: float) -> float:
        penalty, first = self._terms[index].penalty, self._first_penalties[index]
        if not self._adaptive or self._iteration >= FROZEN_FROM or max(gap, movement) <= 1:
            return penalty
        if gap > IMBALANCE * movement:
            # A penalty that fell to let a flow travel is of no use once the flow has arrived.
            return min(max(penalty * PENALTY_RISE, first), first * PENALTY_RANGE)
        if movement > IMBALANCE * gap:
            return max(penalty / PENALTY_FALL, first / PENALTY_RANGE)
        return penalty

"""What a flow is worth to a site at the margin, and how fast that changes with the flow.

A site's *demand* for a flow is how much of it the site wants at each price, while its other flows
follow their own terms. That is a staircase. The best penalty for the other end is its slope: small
on a flat, so that the flow can cross it in one step, and large at a kink, so that the price can.
The slope at a point is nothing or endless, so a quote gives that of a chord, over the stretch that
is still in play. The staircase itself never leaves the site.
"""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from math import inf
from typing import NamedTuple

from wattmesh.model.admm.consensus import ROUNDING, FlowIterate, Quote
from wattmesh.model.problem import Flow, ProximalTerm, SlotProblem
from wattmesh.model.solvers.direct import DirectSolver
from wattmesh.model.solvers.supply import SupplyCurve
from wattmesh.model.state import clip

USUAL_BY_PRICE = 0.4  # the usual penalty is at least this times a flow's price over its capacity
DIAGONAL = 3.6  # usual penalties: the slope at which steps of price and of flow are equally long
MARGIN = 0.25  # of the distance to the other end's point: how far the chord reaches either way
LEAST_MARGIN = 0.05  # of the price, on top of that
LOOK_BACK = 0.7  # of the way to the site's last point, which the chord also covers
FLATTEST = 1 / 4096  # diagonals
NARROWING = 0.25  # an iteration: the flattest slope rises, so that flows cannot swing for ever
CAUTION = 1.4  # around a loop, each site counts on give that is really its own
LARGEST_PRICE, LARGEST_PENALTY = 1e15, 1e29  # within what a message holds


def sendable(price: float, penalty: float) -> Quote:
    """One peer's wild terms must not spoil a message to another."""
    return (
        clip(price, -LARGEST_PRICE, LARGEST_PRICE),
        clip(penalty, 1 / LARGEST_PENALTY, LARGEST_PENALTY),
    )


def tie_quotes(ends: tuple[FlowIterate, FlowIterate], trade_mwh: float) -> tuple[Quote, Quote]:
    """The grid operator has no costs, so it quotes the exporter the importer's terms at the trade,
    and the importer the exporter's."""
    (out_mwh, out_price, out_penalty), (in_mwh, in_price, in_penalty) = ends
    return (
        sendable(in_price + in_penalty * (trade_mwh - in_mwh), in_penalty),
        sendable(out_price - out_penalty * (trade_mwh + out_mwh), out_penalty),
    )


class _Inflow(NamedTuple):
    """A flow as a supply to its balance. Both ends know its capacity, but the site may have
    bounds of its own inside that, which count as kinks."""

    lower: float
    upper: float
    capacity_lower: float
    capacity_upper: float
    least_diagonal: float
    diagonal_per_price: float


def _inflow(flow: Flow, capacity: tuple[float, float], usual_penalty: float) -> _Inflow:
    lower, upper = sorted((flow.sign * flow.lower, flow.sign * flow.upper))
    least, most = sorted((flow.sign * capacity[0], flow.sign * capacity[1]))
    per_price = DIAGONAL * USUAL_BY_PRICE / capacity[1] if capacity[1] else 0.0
    return _Inflow(lower, upper, least, most, DIAGONAL * usual_penalty, per_price)


class Quoter:
    """One site's quotes during a slot. A price is what the site would pay for one more MWh.

    They are worked out exactly, and not from a solver's answer, whose last digits would grow.
    """

    def __init__(
        self,
        problem: SlotProblem,
        starts: Sequence[ProximalTerm],  # each with the usual penalty
        ties_mwh: Mapping[str, float],
        steepest: float,  # in diagonals
        room_mwh: float = inf,  # for work
    ) -> None:
        self._flows, self._solver = problem.flows, DirectSolver(problem)
        self._inflows: list[_Inflow] = []
        self._last: list[tuple[float, float]] = []  # each inflow, and its worth
        for flow, (price, mwh, usual) in zip(problem.flows, starts, strict=True):
            tie_mwh = ties_mwh.get(flow.peer)
            capacity = (0.0, flow.upper) if tie_mwh is None else (-tie_mwh, tie_mwh)
            self._inflows.append(_inflow(flow, capacity, usual))
            self._last.append((flow.sign * mwh, flow.sign * (flow.cost + price)))
        self._iterations, self._steepest, self._room_mwh = 0, steepest, room_mwh

    def quotes(self, proximals: Sequence[ProximalTerm]) -> list[Quote]:
        limits = FLATTEST ** (1 / (1 + NARROWING * self._iterations)), self._steepest
        self._iterations += 1
        supplies = self._solver.net_supplies(proximals, self._room_mwh)
        prices = {
            balance: (curve.line_at(0.0)[0], *curve.price_range(0.0, 1e-9 * curve.span))
            for balance, curve in supplies.items()
        }
        found = []
        for index, (flow, (price, anchor, penalty)) in enumerate(
            zip(self._flows, proximals, strict=True)
        ):
            _, _, _, cost, balance, sign = flow
            assert balance is not None
            inflow, terms = self._inflows[index], (sign * (cost + price), sign * anchor, penalty)
            point = _point(inflow, terms, *prices[balance])
            slope = _slope(supplies[balance], inflow, terms, point, self._last[index], limits)
            self._last[index] = point
            found.append(sendable(sign * point[1] - cost, slope))
        return found


def _point(
    inflow: _Inflow, terms: ProximalTerm, balance_price: float, cheapest: float, dearest: float
) -> tuple[float, float]:
    """The best inflow on these terms, and its worth.

    At the flow's capacity or at nothing, the worth is the price at which the site would leave that
    bound. The other end then knows how far its price may go.
    """
    lower, upper, least, most, _, _ = inflow
    price, anchor, penalty = terms
    mwh, slack = anchor + (balance_price - price) / penalty, ROUNDING * (upper - lower)
    mwh = lower if mwh < lower + slack else upper if mwh > upper - slack else mwh
    worth = price + penalty * (mwh - anchor)
    return mwh, worth if least < mwh < most else clip(worth, cheapest, dearest)


def _slope(
    supply: SupplyCurve,
    inflow: _Inflow,
    terms: ProximalTerm,
    point: tuple[float, float],
    last_point: tuple[float, float],
    limits: tuple[float, float],
) -> float:
    """Of the chord. A *place* on the staircase is its price less the diagonal times its flow."""
    _, _, least, most, diagonal, per_price = inflow
    (price, anchor, penalty), (mwh, worth), (last_mwh, last_worth) = terms, point, last_point
    asked = price + penalty * (mwh - anchor)
    diagonal = max(diagonal, per_price * abs(worth), per_price * abs(asked))
    here = worth - diagonal * mwh
    behind = here + LOOK_BACK * (last_worth - diagonal * last_mwh - here)
    margin = MARGIN * (diagonal + penalty) * abs(mwh - anchor) + LEAST_MARGIN * abs(worth)
    start, end = (here, behind) if here < behind else (behind, here)
    start, end = start - margin if mwh < most else start, end + margin if mwh > least else end
    if end - start <= ROUNDING * (abs(here) + diagonal * (most - least)):
        return diagonal
    flat = diagonal * _fall_mwh(supply, inflow, terms, diagonal, start, end) / (end - start)
    flat = clip(flat, 0.0, 1.0)  # the share of the chord's stretch that is flats
    flattest, steepest = limits
    return CAUTION * diagonal * (1 - flat + flat * flattest) / (flat + (1 - flat) / steepest)


def _fall_mwh(
    supply: SupplyCurve,
    inflow: _Inflow,
    terms: ProximalTerm,
    diagonal: float,
    start: float,
    end: float,
) -> float:
    """By how much the demand falls between two places."""
    (lower, upper, least, most, _, _), (price, anchor, penalty) = inflow, terms
    places, wanted = [], []
    for quantity, at in zip(supply.quantities, supply.prices, strict=True):
        mwh = anchor + (at - price) / penalty
        mwh = (lower if mwh < lower else upper if mwh > upper else mwh) - quantity
        wanted.append(mwh)
        places.append(place := at - diagonal * mwh)
        if place > end:
            break
    first, last = _between(places, wanted, start), _between(places, wanted, end)
    if lower > least:
        first, last = max(first, lower), max(last, lower)
    if upper < most:
        first, last = min(first, upper), min(last, upper)
    return first - last


def _between(places: list[float], values: list[float], place: float) -> float:
    right = bisect_left(places, place)
    if right == 0 or right == len(places):
        return values[-1 if right else 0]
    share = (place - places[right - 1]) / (places[right] - places[right - 1])
    return values[right - 1] + share * (values[right] - values[right - 1])

"""Standing routes: how a front end and a back end agree on work in one exchange, by themselves.

A back end shares its room between the front ends that ask, and prices each share in steps at its
own marginal cost. A front end takes what pays. Any part of a share can be honoured.
"""

from collections.abc import Mapping
from itertools import pairwise

from wattmesh.model.curves import Segment
from wattmesh.model.problem import SlotProblem
from wattmesh.model.solvers.direct import DirectSolver

STEPS = 16


def shares_mwh(
    total_mwh: float, wants_mwh: Mapping[str, float], links_mwh: Mapping[str, float]
) -> dict[str, float]:
    """In proportion to the wants, which are above 0. What a link cannot carry goes to the rest."""
    shares, wanted_mwh = {}, sum(wants_mwh.values())
    for name in sorted(wants_mwh, key=lambda name: (links_mwh[name] / wants_mwh[name], name)):
        part = wants_mwh[name] / max(wanted_mwh, wants_mwh[name])
        shares[name] = min(links_mwh[name], total_mwh * part)
        total_mwh, wanted_mwh = total_mwh - shares[name], wanted_mwh - wants_mwh[name]
    return shares


def supply_curves(
    problem: SlotProblem,
    room_mwh: float,
    wants_mwh: Mapping[str, float],
    links_mwh: Mapping[str, float],
) -> dict[str, list[Segment]]:
    """By front end, from a back end's slot problem."""
    room_mwh = min(room_mwh, sum(links_mwh[name] for name in wants_mwh))
    curves: dict[str, list[Segment]] = {name: [] for name in wants_mwh}
    points = []
    for step in range(STEPS + 1 if room_mwh > 0 else 0):
        shares = shares_mwh(room_mwh * step / STEPS, wants_mwh, links_mwh)
        fixed = problem.with_flows_fixed(shares)
        points.append((shares, fixed.cost(DirectSolver(fixed).solve())))
    for (before, less), (after, more) in pairwise(points):
        price = (more - less) * STEPS / room_mwh
        for name, curve in curves.items():
            if (mwh := after[name] - before[name]) > 0:
                curve.append((mwh, price))
    return curves

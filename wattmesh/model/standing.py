"""Standing routes: how a front end and a back end agree on work in one exchange, by themselves.

A front end splits what it has to send between its back ends. Each shares its room between the front
ends that ask, and prices each share in steps at its own marginal cost. A front end takes what pays.
Any part of a share can be honoured.

Once its work is known, a back end prices its exports and imports likewise, and the grid operator
matches them over the ties.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise

from wattmesh.model.curves import Segment
from wattmesh.model.problem import SlotProblem
from wattmesh.model.solvers.direct import DirectSolver
from wattmesh.model.state import clip

STEPS = 16
_SPREAD = 0.1  # of a front end's wants, the part that does not follow its last flows
_LEAST_GAIN = 1e-6  # of the prices, below which a trade is only rounding

Ends = tuple[str, str]


def split_mwh(
    want_mwh: float, sent_mwh: Mapping[str, float], links_mwh: Mapping[str, float]
) -> dict[str, float]:
    """What a front end asks of each back end: most of it where it last sent work, so that it gets
    the cheap steps there, and the rest by capacity, so that it can move."""
    wants = dict.fromkeys(links_mwh, 0.0)
    sent = {name: max(0.0, sent_mwh.get(name, 0.0)) for name in links_mwh}
    spread = _SPREAD if any(sent.values()) else 1.0
    for part, weights in ((1 - spread, sent), (spread, links_mwh)):
        total = sum(weights.values())
        for name, weight in weights.items() if total else ():
            wants[name] += want_mwh * part * weight / total
    return wants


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


def trade_curve(
    problem: SlotProblem, work_mwh: Mapping[str, float], tie: str, reach_mwh: float
) -> list[Segment]:
    """What each step of imports, or with `reach_mwh` below 0 of exports, adds to a site's cost."""
    costs = []
    for step in range(STEPS + 1 if reach_mwh else 0):
        fixed = problem.with_flows_fixed({**work_mwh, tie: reach_mwh * step / STEPS})
        costs.append(fixed.cost(DirectSolver(fixed).solve()))
    mwh = abs(reach_mwh) / STEPS
    return [(mwh, (after - before) / mwh) for before, after in pairwise(costs)]


def matched_trades(
    exports: Mapping[str, Sequence[Segment]],
    imports: Mapping[str, Sequence[Segment]],
    ties_mwh: Mapping[Ends, float],
) -> dict[Ends, float]:
    """From the first end of each tie to the second. The best pair of steps goes first, over any
    path of ties that has room, until no pair gains."""
    gives, takes = (
        {n: [s for s in own if s[0] > 0] for n, own in c.items()} for c in (exports, imports)
    )
    flows = {ends: 0.0 for ends in ties_mwh if all(end in exports for end in ends)}

    def room(a: str, b: str) -> float:
        return ties_mwh[a, b] - flows[a, b] if (a, b) in flows else ties_mwh[b, a] + flows[b, a]

    def paths(source: str) -> list[list[str]]:
        found = {source: [source]}
        for name in (queue := [source]):
            for far in (a if b == name else b for a, b in flows if name in (a, b)):
                if far not in found and room(name, far) > 1e-12:
                    found[far] = [*found[name], far]
                    queue.append(far)
        return list(found.values())[1:]

    def loss(path: list[str]) -> float:
        given, taken = gives[path[0]][0][1], takes[path[-1]][0][1]
        return given + taken + _LEAST_GAIN * (abs(given) + abs(taken))

    for _ in range(4 * STEPS * (len(exports) + len(flows))):
        options = [path for name in gives if gives[name] for path in paths(name) if takes[path[-1]]]
        if not options or loss(path := min(options, key=loss)) >= 0:
            break
        sides = gives[path[0]], takes[path[-1]]
        mwh = min(*(side[0][0] for side in sides), *(room(a, b) for a, b in pairwise(path)))
        for side in sides:
            side[:1] = [(side[0][0] - mwh, side[0][1])] if side[0][0] > mwh else []
        for a, b in pairwise(path):
            ends, sign = ((a, b), 1) if (a, b) in flows else ((b, a), -1)
            flows[ends] = clip(flows[ends] + sign * mwh, -ties_mwh[ends], ties_mwh[ends])
    return {ends: mwh for ends, mwh in flows.items() if mwh}

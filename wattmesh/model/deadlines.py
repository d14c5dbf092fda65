"""First-in, first-out deadlines on a queue, worked out from its level and latest inflows.

A queue that can count on a rate keeps its deadline by two rules: hold no more than that rate
clears in time, and let out now whatever could not leave in time later. A back end counts on its
capacity. A front end counts on its service: the part of its back ends' capacity that they grant
it whenever it asks, at any price and after any number of iterations.
"""

import math
from collections.abc import Mapping, Sequence

from wattmesh.model.sites import Deadline
from wattmesh.model.state import snap

# A front end tries to be this share of its limit early, while it can still choose a back end.
MARGIN = 1 / 8
CONFIDENCE_HOURS = 1.0  # the least time in which a front end changes its mind about its service
RECOVERY = 8  # how many times longer it takes to regain confidence than to lose it


def remember_inflow(
    deadline: Deadline | None, inflows_mwh: tuple[float, ...], inflow_mwh: float
) -> tuple[float, ...]:
    if deadline is None or deadline.slots == 0:
        return ()
    return (*inflows_mwh, inflow_mwh)[-deadline.slots :]


def overdue_mwh(slots: int, queue_mwh: float, inflows_mwh: Sequence[float], size: float) -> float:
    """Work queued at the end of a slot that is older than the last `slots` inflows."""
    recent_mwh = sum(inflows_mwh[-slots:]) if slots else 0.0
    return max(0.0, snap(queue_mwh - recent_mwh, queue_mwh + size, 0.0))


def late_mwh(
    deadline: Deadline | None, queue_mwh: float, inflows_mwh: Sequence[float], size: float
) -> float:
    """`size` is that of a slot's flows, whose rounding is not lateness."""
    return overdue_mwh(deadline.slots, queue_mwh, inflows_mwh, size) if deadline else 0.0


def urgent_mwh(
    slots: int, queue_mwh: float, inflows_mwh: Sequence[float], rate_mwh: float
) -> float:
    """The least that must leave now for all to leave within `slots`, at this rate later."""
    urgent, due = 0.0, queue_mwh
    for slots_left, inflow in zip(range(slots - 1, -1, -1), reversed(inflows_mwh), strict=False):
        urgent = max(urgent, due - slots_left * rate_mwh)
        if slots_left:
            due -= inflow
        if due <= urgent:
            return urgent
    return max(urgent, due)


def pace_mwh(slots: int, queue_mwh: float, inflows_mwh: Sequence[float]) -> float:
    """The lowest steady rate at which all that is queued leaves within `slots`."""
    pace, due = 0.0, queue_mwh
    for slots_left, inflow in zip(range(slots, 0, -1), reversed(inflows_mwh), strict=False):
        pace = max(pace, due / slots_left)
        due -= inflow
        if due <= pace:
            break
    return max(pace, due)


def admissible_mwh(deadline: Deadline | None, size_mwh: float, rate_mwh: float) -> float:
    """The most that a queue may hold and still expect to finish on time."""
    return size_mwh if deadline is None else min(size_mwh, deadline.slots * rate_mwh)


def aim_slots(deadline: Deadline) -> int:
    """The wait after which a front end pays what its work is worth to be rid of it."""
    return deadline.slots - math.ceil(deadline.slots * MARGIN)


def next_confidence(
    deadline: Deadline, confidence: float, outbid_slots: int, hours: float
) -> float:
    """The share of its service on which a front end lets new work wait.

    It falls once old work has found no taker for longer than any burst takes to clear. Otherwise
    cheap work could hold on to its service through an overload, while dearer work was turned away.
    """
    memory_slots = max(deadline.slots, CONFIDENCE_HOURS / hours, 4)
    change = -confidence if outbid_slots > deadline.slots else (1 - confidence) / RECOVERY
    return confidence + change / memory_slots


def services_mwh(links_mwh: Mapping[str, float], capacity_mwh: float) -> dict[str, float]:
    """A back end's capacity, split between the links that have a deadline by their sizes."""
    total_mwh = sum(links_mwh.values())
    share = capacity_mwh / total_mwh if total_mwh > capacity_mwh else 1.0
    return {name: share * link_mwh for name, link_mwh in links_mwh.items()}


def granted_mwh(
    own: Mapping[str, float],
    proposed: Mapping[str, float],
    services: Mapping[str, float],
    room_mwh: float,
    tops_up: bool = False,
) -> dict[str, float]:
    """The work that a back end offers to settle, by front end.

    Its own copies differ from the proposals, by ADMM's tolerance or by truncation. A front end
    with a deadline cannot wait for the difference, so its proposal has first call on the room.
    With `tops_up` it also gets what room is left, up to the back end's own copy.
    """
    if not services:
        return dict(own)
    granted = dict.fromkeys(own, 0.0)
    promised = [name for name in own if name in services]
    for claims in (
        {name: min(proposed[name], services[name]) for name in promised},
        {name: min(proposed[name], own[name]) for name in promised},
        {name: proposed[name] for name in promised},
        {name: mwh for name, mwh in own.items() if name not in services},
        own if tops_up else {},
    ):
        extra = {name: mwh - granted[name] for name, mwh in claims.items() if mwh > granted[name]}
        left_mwh, total_mwh = max(0.0, room_mwh - sum(granted.values())), sum(extra.values())
        for name, mwh in extra.items():
            part_mwh = granted[name] + mwh * left_mwh / total_mwh
            granted[name] = min(claims[name], part_mwh)
    return granted

"""First-in, first-out deadlines on a queue, worked out from its level and latest inflows."""

from .curves import Segment
from .sites import Deadline


def remember_inflow(
    deadline: Deadline | None, inflows_mwh: tuple[float, ...], inflow_mwh: float
) -> tuple[float, ...]:
    if deadline is None or deadline.slots == 0:
        return ()
    return (*inflows_mwh, inflow_mwh)[-deadline.slots :]


def late_mwh(deadline: Deadline | None, queue_mwh: float, inflows_mwh: tuple[float, ...]) -> float:
    """Work still queued at the end of a slot that came before the remembered inflows."""
    return 0.0 if deadline is None else max(0.0, queue_mwh - sum(inflows_mwh))


def urgent_mwh(
    deadline: Deadline | None, queue_mwh: float, inflows_mwh: tuple[float, ...], rate_mwh: float
) -> float:
    """The least that must leave now for all to be on time, if `rate_mwh` leaves in later slots."""
    if deadline is None:
        return 0.0
    urgent, due = 0.0, queue_mwh
    slots_left = deadline.slots - 1
    for inflow in reversed(inflows_mwh):
        urgent = max(urgent, due - slots_left * rate_mwh)
        due -= inflow
        slots_left -= 1
    return max(urgent, due if deadline.slots else queue_mwh)


def admissible_mwh(deadline: Deadline | None, size_mwh: float, rate_mwh: float) -> float:
    """The most that a queue may hold and still expect to finish on time."""
    return size_mwh if deadline is None else min(size_mwh, deadline.slots * rate_mwh)


def outflow_segments(most_mwh: float, urgent: float, reward: float) -> list[Segment]:
    """The cost of letting work out: a reward for the urgent part, and nothing for the rest."""
    urgent = min(urgent, most_mwh)
    return [part for part in ((urgent, -reward), (most_mwh - urgent, 0.0)) if part[0] > 0]

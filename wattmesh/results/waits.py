"""How long work waited, first in first out, worked out from a run's tables.

Work that leaves in the slot in which it came has waited no time. Work that is still queued at the
end counts as leaving in the next slot, which is the least that it will have waited. What enters a
queue in one slot is evenly mixed, and so is what a front end sends in one slot.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wattmesh.results.tables import Array, Tables

Slots = NDArray[np.int64]
_ROUNDING = 1e-6  # of a queue's largest inflow: less than this is not work


class Stays(NamedTuple):
    """A queue's work, in pieces that each came in one slot and left in one slot, in order."""

    came: Slots
    left: Slots
    mwh: Array


class WaitHistograms(NamedTuple):
    """MWh by the number of slots waited."""

    front_ends: dict[str, Array]  # in that queue alone
    back_ends: dict[str, Array]
    classes: dict[str, Array]  # from arrival to completion, by front end


def received_mwh(tables: Tables) -> Array:
    """Work, by slot and back end."""
    names = [site.name for site in tables.cluster.back_ends]
    received = np.zeros((tables.slots, len(names)))
    for index, link in enumerate(tables.cluster.links):
        received[:, names.index(link.back_end)] += tables.work_mwh[:, index]
    return received


def wait_histograms(tables: Tables) -> WaitHistograms:
    cluster, size = tables.cluster, tables.slots + 1
    stays: dict[str, Stays] = {}
    for sites, inflows, columns in (
        (cluster.front_ends, tables.front_ends["accepted_mwh"], tables.front_ends),
        (cluster.back_ends, received_mwh(tables), tables.back_ends),
    ):
        # Work that a measurement finds in a queue starts its wait then.
        inflows = np.maximum(inflows, 0) + np.maximum(columns["queue_correction_mwh"], 0)
        for index, site in enumerate(sites):
            stays[site.name] = _stays(inflows[:, index], columns["queue_mwh"][:, index])

    def alone(name: str, since: int = 0) -> Array:
        came, left, mwh = stays[name]
        return _add_up(left - came, mwh * (left >= since), size)

    classes = {site.name: alone(site.name, tables.slots) for site in cluster.front_ends}
    for index, link in enumerate(cluster.links):
        sent_mwh = np.append(tables.work_mwh[:, index], 0.0)
        classes[link.front_end] += _through(stays[link.front_end], sent_mwh, stays[link.back_end])
    return WaitHistograms(
        {site.name: alone(site.name) for site in cluster.front_ends},
        {site.name: alone(site.name) for site in cluster.back_ends},
        classes,
    )


def wait_minutes(tables: Tables) -> dict[str, Any]:
    """The cluster's waits from arrival to completion, then each class's and each queue's."""
    histograms, minutes = wait_histograms(tables), tables.run.timeline.slot_minutes
    whole = np.sum(list(histograms.classes.values()), axis=0)
    return _statistics(whole, minutes) | {
        group: {name: _statistics(mwh, minutes) for name, mwh in getattr(histograms, group).items()}
        for group in ("classes", "front_ends", "back_ends")
    }


def _stays(inflow_mwh: Array, queue_mwh: Array) -> Stays:
    arrived = np.cumsum(inflow_mwh)
    departed = np.maximum.accumulate(np.clip(arrived - queue_mwh, 0, arrived))
    edges = np.unique(np.concatenate([[0.0], arrived, departed]))
    mwh = np.diff(edges)
    real = mwh > _ROUNDING * inflow_mwh.max(initial=0.0)
    middles = (edges[:-1] + mwh / 2)[real]
    return Stays(np.searchsorted(arrived, middles), np.searchsorted(departed, middles), mwh[real])


def _through(front: Stays, sent_mwh: Array, back: Stays) -> Array:
    """Pair each piece that left the front end with each that entered the back end in that slot."""
    size = len(sent_mwh)
    first = np.searchsorted(back.came, front.left, side="left")
    partners = np.searchsorted(back.came, front.left, side="right") - first
    ours = np.repeat(np.arange(len(partners)), partners)
    theirs = np.arange(len(ours)) + np.repeat(first - (np.cumsum(partners) - partners), partners)
    slot = front.left[ours]
    front_share = front.mwh[ours] / _add_up(front.left, front.mwh, size)[slot]
    back_share = back.mwh[theirs] / _add_up(back.came, back.mwh, size)[slot]
    mwh = np.maximum(sent_mwh[slot], 0) * front_share * back_share
    return _add_up(back.left[theirs] - front.came[ours], mwh, size)


def _add_up(slots: Slots, mwh: Array, size: int) -> Array:
    return np.bincount(slots, mwh, size).astype(np.float64)


def _statistics(mwh: Array, slot_minutes: float) -> dict[str, float]:
    """Weighted by work. With no work at all, nothing waited."""
    if not mwh.any():
        return {"mean": 0.0, "p99": 0.0, "longest": 0.0}
    shares = mwh / mwh.sum()
    return {
        "mean": float(shares @ np.arange(len(mwh))) * slot_minutes,
        "p99": int(np.searchsorted(np.cumsum(shares), 0.99 - 1e-12)) * slot_minutes,
        "longest": int(np.flatnonzero(mwh)[-1]) * slot_minutes,
    }

"""Each spell under a lower import limit: what the site drew, how it got there, and what that cost.

The reference is what the site would have drawn had it run its usual share of the arriving work at
once, with its battery and ties idle. The reference less the five reliefs is the draw.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wattmesh.model.quantities import NO_LIMIT, power_balance
from wattmesh.results.tables import Array, Tables

RELIEFS = ("battery", "delay", "routing", "ties", "rejection")


def limit_events(tables: Tables) -> list[dict[str, Any]]:
    """In order of time. A limit that never changes is one event, as long as the run."""
    limits = tables.back_ends["import_limit_mw"]
    is_lowered = limits < limits.max(axis=0, initial=0.0)
    is_event = np.where(is_lowered.any(axis=0), is_lowered, limits < NO_LIMIT)
    if not is_event.any():
        return []
    shares = _usual_shares(tables, ~is_lowered.any(axis=1) & is_lowered.any())
    edges = np.diff(is_event.astype(int), axis=0, prepend=0, append=0)
    spells = [
        (int(first), int(end), index)
        for index, own in enumerate(edges.T)
        for first, end in zip(np.flatnonzero(own > 0), np.flatnonzero(own < 0), strict=True)
    ]
    return [
        _event(tables, index, slice(first, end), shares) for first, end, index in sorted(spells)
    ]


def _usual_shares(tables: Tables, is_usual: Any) -> Array:
    """By link: its share of its front end's work outside all events, or else of its capacity."""
    cluster = tables.cluster
    sizes_mw = {site.name: site.capacity_mw for site in cluster.back_ends}
    capacities = np.array([min(k.capacity_mw, sizes_mw[k.back_end]) for k in cluster.links])
    sent, shares = tables.work_mwh[is_usual].sum(axis=0), np.zeros(len(cluster.links))
    for site in cluster.front_ends:
        own = np.array([link.front_end == site.name for link in cluster.links], dtype=bool)
        weights = sent[own] if sent[own].any() else capacities[own]
        shares[own] = weights / (weights.sum() or 1.0)
    return shares


def _event(tables: Tables, index: int, slots: slice, shares: Array) -> dict[str, Any]:
    site, timeline = tables.cluster.back_ends[index], tables.run.timeline
    by_slot = {column: values[slots, index] for column, values in tables.back_ends.items()}
    own = {column: float(values.sum()) for column, values in by_slot.items()}
    names = [one.name for one in tables.cluster.back_ends]
    prices = dict(zip(names, tables.back_ends["buy_price"][slots].mean(axis=0), strict=True))
    work, cost = _work_relief(tables, site.name, slots, shares, prices)
    work["delay"] += work["received"] - own["processed_mwh"]
    idle = {"processed_mwh": work["usual"], "charged_mwh": 0.0, "discharged_mwh": 0.0}
    used, made = power_balance(own | idle, site.pue)
    imports = {
        tie.far_end(site.name): float(mwh if tie.between[1] == site.name else -mwh)
        for tie, mwh in zip(tables.cluster.ties, tables.energy_mwh[slots].sum(axis=0), strict=True)
        if site.name in tie.between
    }
    relief = {part: site.pue * work[part] for part in ("delay", "routing", "rejection")}
    relief["battery"] = own["discharged_mwh"] - own["charged_mwh"]
    relief["ties"] = sum(imports.values())
    for far_end, mwh in imports.items():
        cost["energy"] += float(max(mwh, 0.0) * (prices[far_end] - prices[site.name]))
    cost["battery"] = (own["charged_mwh"] + own["discharged_mwh"]) * (
        site.battery.wear_cost if site.battery else 0.0
    )
    cost["late"] += own["late_mwh"] * (site.deadline.late_cost if site.deadline else 0.0)
    cost["breach"] = own["breach_mwh"] * site.breach_cost
    return {
        "site": site.name,
        "start": timeline.local_time(slots.start).isoformat(),
        "end": timeline.local_time(slots.stop).isoformat(),
        "hours": (slots.stop - slots.start) * timeline.slot_hours,
        "limit_mw": float(by_slot["import_limit_mw"].min()),
        "highest_draw_mw": float(by_slot["bought_mwh"].max()) / timeline.slot_hours,
        "reference_mwh": used - made,
        "relief_mwh": {part: relief[part] + 0.0 for part in RELIEFS},
        "draw_mwh": own["bought_mwh"] - own["sold_mwh"],
        "breach_mwh": own["breach_mwh"],
        "cost": cost | {"total": sum(cost.values())},
    }


def _work_relief(
    tables: Tables, name: str, slots: slice, shares: Array, prices: Mapping[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """What became of the work that usually comes to a back end, and what that cost.

    A front end's rejected and held work is put down to the back ends that got less than their
    usual share, in proportion. The rest of what they lacked was routed to the others.
    """
    cluster = tables.cluster
    work: dict[str, float] = dict.fromkeys(
        ("usual", "received", "delay", "routing", "rejection"), 0.0
    )
    cost: dict[str, float] = dict.fromkeys(("energy", "transfer", "rejection", "late"), 0.0)
    running = {site.name: site.pue * prices[site.name] for site in cluster.back_ends}
    for index, site in enumerate(cluster.front_ends):
        at = [i for i, link in enumerate(cluster.links) if link.front_end == site.name]
        is_here = np.array([cluster.links[i].back_end == name for i in at], dtype=bool)
        if not is_here.any():
            continue
        own = {column: values[slots, index].sum() for column, values in tables.front_ends.items()}
        usual, sent = shares[at] * own["demand_mwh"], tables.work_mwh[slots, at].sum(axis=0)
        lacking, extra = (usual - sent).clip(min=0), (sent - usual).clip(min=0)
        part = lacking[is_here].sum() / (lacking.sum() or 1.0)
        rejected = part * (own["demand_mwh"] - own["accepted_mwh"])
        held = part * (own["accepted_mwh"] - sent.sum())
        found = usual[is_here].sum(), sent[is_here].sum(), held
        routed = found[0] - found[1] - held - rejected
        for key, mwh in zip(work, (*found, routed, rejected), strict=True):
            work[key] += float(mwh)
        link_costs = np.array([cluster.links[i].cost for i in at])
        cost["transfer"] += float(part * extra @ (link_costs - link_costs[is_here]))
        dearer = np.array([running[cluster.links[i].back_end] - running[name] for i in at])
        cost["energy"] += float(part * extra @ dearer)
        cost["rejection"] += float(rejected * site.reject_cost)
        if site.deadline:
            cost["late"] += float(part * own["late_mwh"] * site.deadline.late_cost)
    return work, cost

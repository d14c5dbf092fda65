"""The rows of a site whose journal ends before the ledger does."""

import numpy as np

from wattmesh.model.quantities import PRICES
from wattmesh.results.tables import Tables

# The prices stay only so that what is left at the end keeps its value.
_CARRIED = ("queue_mwh", "battery_mwh", *PRICES, "carbon_intensity")


def fill_missing(tables: Tables, name: str, first_slot: int, end_slot: int) -> None:
    """It takes no work and does nothing, and what it holds goes on waiting."""
    begun = [epoch.cluster for epoch in tables.epochs if epoch.first_slot <= first_slot]
    cluster = begun[-1] if begun else tables.cluster  # a retired site has no deadline in the last
    is_front = any(site.name == name for site in cluster.front_ends)
    sites = cluster.front_ends if is_front else cluster.back_ends
    index = [site.name for site in sites].index(name)
    site, table = sites[index], tables.front_ends if is_front else tables.back_ends
    own = {column: values[:, index] for column, values in table.items()}
    rows = slice(first_slot, end_slot)
    own["missing"][rows] = own["fallback"][rows] = 1
    for column in own.keys() & _CARRIED if first_slot else ():
        own[column][first_slot:] = own[column][first_slot - 1]
    if is_front:
        inflow_mwh = own["accepted_mwh"]
    else:
        own["capacity_mwh"][first_slot:] = 0.0
        links = [link.back_end == name for link in cluster.links]
        inflow_mwh = tables.work_mwh[:, links].sum(axis=1) + own["unmatched_work_mwh"]
        if not first_slot and (battery := cluster.back_ends[index].battery):
            own["battery_mwh"][:] = battery.initial_mwh
    if site.deadline:
        so_far, slots = np.append(0.0, inflow_mwh.cumsum()), np.arange(first_slot, end_slot) + 1
        recent_mwh = so_far[slots] - so_far[(slots - site.deadline.slots).clip(0)]
        own["late_mwh"][rows] = (own["queue_mwh"][rows] - recent_mwh).clip(0)


def missing_slots(tables: Tables) -> dict[str, int]:
    """By site, where it lacks any."""
    sites = (*tables.cluster.front_ends, *tables.cluster.back_ends)
    counts = np.hstack([tables.front_ends["missing"], tables.back_ends["missing"]]).sum(axis=0)
    return {site.name: int(count) for site, count in zip(sites, counts, strict=True) if count}

"""What a run cost: each part by slot and site, and the value of what it left at the end."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wattmesh.model.quantities import LIMITS, NO_LIMIT
from wattmesh.model.sites import BackEnd, FrontEnd
from wattmesh.results.epochs import stitched
from wattmesh.results.peak_charges import peak_costs
from wattmesh.results.tables import Array, Tables
from wattmesh.results.utility_bills import fixed_costs, has_fixed_charge


def site_costs(tables: Tables) -> dict[str, Array]:
    """Each part of the cost, by slot and site: the front ends, then the back ends.

    The optional parts appear only where a site has them.
    """
    if tables.epochs:
        return stitched(tables, site_costs)
    cluster, fronts, backs = tables.cluster, tables.front_ends, tables.back_ends
    no_fronts, no_backs = np.zeros_like(fronts["queue_mwh"]), np.zeros_like(backs["queue_mwh"])
    wear = np.array([s.battery.wear_cost if s.battery else 0.0 for s in cluster.back_ends])
    reject = np.array([site.reject_cost for site in cluster.front_ends])
    grid = backs["buy_price"] * backs["bought_mwh"] - backs["sell_price"] * backs["sold_mwh"]
    transfer, names = no_fronts.copy(), [site.name for site in cluster.front_ends]
    for index, link in enumerate(cluster.links):
        transfer[:, names.index(link.front_end)] += link.cost * tables.work_mwh[:, index]
    costs = {
        "grid": (no_fronts, grid),
        "battery": (no_fronts, (backs["charged_mwh"] + backs["discharged_mwh"]) * wear),
        "transfer": (transfer, no_backs),
        "rejection": ((fronts["demand_mwh"] - fronts["accepted_mwh"]) * reject, no_backs),
    }
    if any(site.deadline for site in (*cluster.front_ends, *cluster.back_ends)):
        costs["late"] = (
            fronts["late_mwh"] * _late_costs(cluster.front_ends),
            backs["late_mwh"] * _late_costs(cluster.back_ends),
        )
    if any(site.charges for site in cluster.back_ends):
        costs["peak"] = (no_fronts, peak_costs(tables))
    if any(map(has_fixed_charge, cluster.back_ends)):
        costs["fixed"] = (no_fronts, fixed_costs(tables))
    if any(site.carbon_price for site in cluster.back_ends):
        costs["carbon"] = (no_fronts, carbon_tonnes(tables) * _carbon_prices(tables))
    if has_limit(tables):
        breach_costs = [site.breach_cost for site in cluster.back_ends]
        costs["breach"] = (no_fronts, backs["breach_mwh"] * breach_costs)
    return {part: np.hstack(halves) for part, halves in costs.items()}


def has_limit(tables: Tables) -> bool:
    return any((tables.back_ends[name] < NO_LIMIT).any() for name in LIMITS)


def slot_costs(tables: Tables) -> dict[str, Array]:
    """Each part of the cost, by slot."""
    return {part: costs.sum(axis=1) for part, costs in site_costs(tables).items()}


def carbon_tonnes(tables: Tables) -> Array:
    """By slot and back end. Exports earn no credit."""
    return tables.back_ends["bought_mwh"] * tables.back_ends["carbon_intensity"] / 1000


class ClosingPrices(NamedTuple):
    """What a MWh is worth at the end, by site."""

    waiting: Array  # in a front end's queue
    queued: Array  # in a back end's
    gained: Array  # in a battery, above its first level
    lost: Array  # missing from it


def closing_prices(tables: Tables) -> ClosingPrices:
    """Only the cluster and prices are read, so a baseline can ask before it decides anything."""
    cluster, backs = tables.cluster, tables.back_ends
    buy = backs["buy_price"] + backs["carbon_intensity"] / 1000 * _carbon_prices(tables)
    running = buy.mean(axis=0) * np.array([site.pue for site in cluster.back_ends])
    at = {site.name: price for site, price in zip(cluster.back_ends, running, strict=True)}
    waiting = [
        min([site.reject_cost, *(k.cost + at[k.back_end] for k in cluster.links_of(site.name))])
        for site in cluster.front_ends
    ]
    gained = backs["sell_price"].mean(axis=0)
    lost = buy.mean(axis=0) if tables.lost_charge_price == "buy" else gained
    return ClosingPrices(np.array(waiting), running, gained, lost)


def closing_costs(tables: Tables, slots: int | slice = -1) -> Array:
    """By site: the value of its unfinished work and of the charge that its battery has lost."""
    if tables.slots == 0:
        return np.zeros((1, len(tables.cluster.front_ends) + len(tables.cluster.back_ends)))[slots]
    waiting, running, gained, lost = closing_prices(tables)
    lost_mwh = initial_charge(tables) - tables.back_ends["battery_mwh"][slots]
    backs = tables.back_ends["queue_mwh"][slots] * running
    backs += lost_mwh * np.where(lost_mwh > 0, lost, gained)
    return np.hstack([tables.front_ends["queue_mwh"][slots] * waiting, backs])


def total_costs(tables: Tables) -> dict[str, float]:
    """The summary's `cost`."""
    cost = {part: float(values.sum()) for part, values in slot_costs(tables).items()}
    cost["total"] = sum(cost.values())
    cost["closing"] = float(closing_costs(tables).sum())
    cost["adjusted"] = cost["total"] + cost["closing"]
    return cost


def _carbon_prices(tables: Tables) -> Array:
    return np.array([site.carbon_price for site in tables.cluster.back_ends])


def _late_costs(sites: Sequence[FrontEnd | BackEnd]) -> Array:
    return np.array([site.deadline.late_cost if site.deadline else 0.0 for site in sites])


def initial_charge(tables: Tables) -> Array:
    return np.array([s.battery.initial_mwh if s.battery else 0.0 for s in tables.cluster.back_ends])

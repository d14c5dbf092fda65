"""What a run cost, and its summary."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wattmesh.model.quantities import LIMITS, NO_LIMIT
from wattmesh.model.sites import BackEnd, FrontEnd
from wattmesh.results.epochs import parts, stitched
from wattmesh.results.events import limit_events
from wattmesh.results.missing import missing_slots
from wattmesh.results.peak_charges import peak_costs, peaks
from wattmesh.results.tables import Array, Tables
from wattmesh.results.utility_bills import fixed_costs, has_fixed_charge
from wattmesh.results.waits import wait_histograms, wait_minutes

SUMMARY_FORMAT = 1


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
    lost_mwh = _initial_charge(tables) - tables.back_ends["battery_mwh"][slots]
    backs = tables.back_ends["queue_mwh"][slots] * running
    backs += lost_mwh * np.where(lost_mwh > 0, lost, gained)
    return np.hstack([tables.front_ends["queue_mwh"][slots] * waiting, backs])


def closing_cost(tables: Tables) -> float:
    return float(closing_costs(tables).sum())


def work_totals(tables: Tables) -> dict[str, float]:
    """`late_mwh` counts work once for each queue whose limit it overstayed, however long."""
    fronts, backs = tables.front_ends, tables.back_ends
    histograms = wait_histograms(tables)
    waits = histograms.front_ends | histograms.back_ends
    sites = (*tables.cluster.front_ends, *tables.cluster.back_ends)
    totals = {
        "demand_mwh": fronts["demand_mwh"].sum(),
        "accepted_mwh": fronts["accepted_mwh"].sum(),
        "rejected_mwh": (fronts["demand_mwh"] - fronts["accepted_mwh"]).sum(),
        "processed_mwh": backs["processed_mwh"].sum(),
        "queued_mwh": fronts["queue_mwh"][-1:].sum() + backs["queue_mwh"][-1:].sum(),
        "late_mwh": sum(waits[s.name][s.deadline.slots + 1 :].sum() for s in sites if s.deadline),
    }
    return {name: float(mwh) for name, mwh in totals.items()}


def out_of_range(tables: Tables) -> dict[str, np.ndarray]:
    """By slot and site, whether each kind of level breaks its limits.

    A level that starts, or is measured, out of range breaks them only by moving further out.
    """
    if tables.epochs:
        each = [out_of_range(part) for part in parts(tables)]
        return {level: np.vstack([one[level] for one in each]) for level in each[0]}
    cluster, fronts, backs = tables.cluster, tables.front_ends, tables.back_ends
    batteries = [site.battery for site in cluster.back_ends]

    def queues(columns: dict[str, Array], sizes: list[float]) -> np.ndarray:
        zeros = np.zeros(len(sizes))
        corrections = columns["queue_correction_mwh"]
        return _outside(columns["queue_mwh"], corrections, zeros, zeros, np.array(sizes))

    return {
        "front end's queue": queues(fronts, [site.queue_mwh for site in cluster.front_ends]),
        "back end's queue": queues(backs, [site.queue_mwh for site in cluster.back_ends]),
        "battery": _outside(
            backs["battery_mwh"],
            backs["battery_correction_mwh"],
            _initial_charge(tables),
            np.array([battery.min_mwh if battery else 0.0 for battery in batteries]),
            np.array([battery.max_mwh if battery else 0.0 for battery in batteries]),
        ),
    }


def summarise(tables: Tables) -> dict[str, Any]:
    cost = {part: float(values.sum()) for part, values in slot_costs(tables).items()}
    cost["total"] = sum(cost.values())
    cost["closing"] = closing_cost(tables)
    cost["adjusted"] = cost["total"] + cost["closing"]
    iterations = tables.iterations if tables.slots else np.zeros(1)
    run, missing = tables.run, missing_slots(tables)
    return {
        "format": SUMMARY_FORMAT,
        "scenario": run.scenario,
        "policy": run.control.policy,
        "currency": run.currency,
        "slots": tables.slots,
        "complete": tables.slots == run.timeline.slots and not missing,
        **({"missing": missing} if missing else {}),
        "cost": cost,
        "lost_charge_price": tables.lost_charge_price,
        "work": work_totals(tables),
        "wait_minutes": wait_minutes(tables),
        "carbon_tonnes": float(carbon_tonnes(tables).sum()),
        "peaks": peaks(tables),
        **(_limits_summary(tables) if "breach" in cost else {}),
        **({"shadow": tables.shadow} if tables.shadow else {}),
        "iterations": {
            "mean": float(iterations.mean()),
            "median": float(np.median(iterations)),
            "max": int(iterations.max()),
        },
        "outcomes": {o: tables.outcomes.count(o) for o in ("converged", "truncated", "deadline")},
        "violations": int(sum(broken.sum() for broken in out_of_range(tables).values())),
        "solver": {"name": run.control.solver, **tables.solver},
        "seconds": tables.seconds,
    }


def _limits_summary(tables: Tables) -> dict[str, Any]:
    breach_mwh = float(tables.back_ends["breach_mwh"].sum())
    return {"breach_mwh": breach_mwh, "events": limit_events(tables)}


def _carbon_prices(tables: Tables) -> Array:
    return np.array([site.carbon_price for site in tables.cluster.back_ends])


def _late_costs(sites: Sequence[FrontEnd | BackEnd]) -> Array:
    return np.array([site.deadline.late_cost if site.deadline else 0.0 for site in sites])


def _initial_charge(tables: Tables) -> Array:
    return np.array([s.battery.initial_mwh if s.battery else 0.0 for s in tables.cluster.back_ends])


def _outside(
    levels: Array, corrections: Array, initial: Array, low: Array, high: Array
) -> np.ndarray:
    slack = 1e-9 * np.maximum(high, np.abs(levels).max(axis=0, initial=0.0))
    broken = (levels < low - slack) | (levels > high + slack)
    for item in np.flatnonzero(broken.any(axis=0)):
        start = floor = ceiling = initial[item]
        for slot, level in enumerate(levels[:, item]):
            if corrections[slot, item]:
                start = floor = ceiling = start + corrections[slot, item]
            floor, ceiling = min(low[item], max(floor, start)), max(high[item], min(ceiling, start))
            broken[slot, item] = not floor - slack[item] <= level <= ceiling + slack[item]
            start = level
    return broken

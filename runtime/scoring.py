"""What a run cost, and its summary."""

from typing import Any

import numpy as np

from ..model.peaks import billing_month, slots_into_interval
from .tables import Array, Tables

SUMMARY_FORMAT = 1


def slot_costs(tables: Tables) -> dict[str, Array]:
    """Each part of the cost, by slot. The optional parts appear only where a site has them."""
    cluster, fronts, backs = tables.cluster, tables.front_ends, tables.back_ends
    wear = np.array([s.battery.wear_cost if s.battery else 0.0 for s in cluster.back_ends])
    reject = np.array([site.reject_cost for site in cluster.front_ends])
    grid = backs["buy_price"] * backs["bought_mwh"] - backs["sell_price"] * backs["sold_mwh"]
    costs = {
        "grid": grid.sum(axis=1),
        "battery": (backs["charged_mwh"] + backs["discharged_mwh"]) @ wear,
        "transfer": tables.work_mwh @ np.array([link.cost for link in cluster.links]),
        "rejection": (fronts["demand_mwh"] - fronts["accepted_mwh"]) @ reject,
    }
    sites = (*cluster.front_ends, *cluster.back_ends)
    if any(site.deadline for site in sites):
        late_costs = np.array([s.deadline.late_cost if s.deadline else 0.0 for s in sites])
        costs["late"] = np.hstack([fronts["late_mwh"], backs["late_mwh"]]) @ late_costs
    if any(site.peak for site in cluster.back_ends):
        costs["peak"] = peak_costs(tables).sum(axis=1)
    if any(site.carbon_price for site in cluster.back_ends):
        costs["carbon"] = carbon_tonnes(tables) @ _carbon_prices(tables)
    return costs


def carbon_tonnes(tables: Tables) -> Array:
    """By slot and back end. Exports earn no credit."""
    return tables.back_ends["bought_mwh"] * tables.back_ends["carbon_intensity"] / 1000


def peak_costs(tables: Tables) -> Array:
    """By slot and back end: the charge for each rise of the month's peak."""
    timeline, bought = tables.run.timeline, tables.back_ends["bought_mwh"]
    costs = np.zeros_like(bought)
    for index, site in enumerate(tables.cluster.back_ends):
        if site.peak is None:
            continue
        month, peak_mw, interval_mwh = billing_month(timeline, 0), site.peak.so_far_mw, 0.0
        for slot in range(tables.slots):
            if billing_month(timeline, slot) != month:
                month, peak_mw, interval_mwh = billing_month(timeline, slot), 0.0, 0.0
            if slots_into_interval(site.peak, timeline, slot) == 0:
                interval_mwh = 0.0
            interval_mwh += bought[slot, index]
            rise_mw = interval_mwh / (site.peak.interval_slots * timeline.slot_hours) - peak_mw
            if rise_mw > 0:
                peak_mw += rise_mw
                costs[slot, index] = site.peak.charge * rise_mw
    return costs


def closing_prices(tables: Tables) -> tuple[Array, Array, Array]:
    """What a MWh is worth at the end: in each front end's queue, each back end's, each battery.

    Only the cluster and the prices are read, so a baseline can ask before it has decided anything.
    """
    cluster, backs = tables.cluster, tables.back_ends
    buy = backs["buy_price"] + backs["carbon_intensity"] / 1000 * _carbon_prices(tables)
    running = buy.mean(axis=0) * np.array([site.pue for site in cluster.back_ends])
    at = {site.name: price for site, price in zip(cluster.back_ends, running, strict=True)}
    waiting = [
        min([site.reject_cost, *(k.cost + at[k.back_end] for k in cluster.links_of(site.name))])
        for site in cluster.front_ends
    ]
    return np.array(waiting), running, backs["sell_price"].mean(axis=0)


def closing_cost(tables: Tables) -> float:
    """The value of unfinished work and of the charge that the batteries have lost."""
    if tables.slots == 0:
        return 0.0
    waiting, running, stored = closing_prices(tables)
    lost_mwh = _initial_charge(tables) - tables.back_ends["battery_mwh"][-1]
    queued = (
        tables.front_ends["queue_mwh"][-1] @ waiting + tables.back_ends["queue_mwh"][-1] @ running
    )
    return float(queued + lost_mwh @ stored)


def out_of_range(tables: Tables) -> dict[str, np.ndarray]:
    """By slot and site, whether each kind of level breaks its limits.

    A level that starts, or is measured, out of range breaks them only by moving further out.
    """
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
    run = tables.run
    return {
        "format": SUMMARY_FORMAT,
        "scenario": run.scenario,
        "policy": run.control.policy,
        "currency": run.currency,
        "slots": tables.slots,
        "complete": tables.slots == run.timeline.slots,
        "cost": cost,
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


def _carbon_prices(tables: Tables) -> Array:
    return np.array([site.carbon_price for site in tables.cluster.back_ends])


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

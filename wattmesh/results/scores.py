"""A run's summary."""

from collections import Counter
from typing import Any

import numpy as np

from wattmesh.model.errors import RunError
from wattmesh.results.costs import carbon_tonnes, initial_charge, total_costs
from wattmesh.results.epochs import parts
from wattmesh.results.events import limit_events
from wattmesh.results.immediate import immediate_of
from wattmesh.results.missing import missing_slots
from wattmesh.results.peak_charges import peaks
from wattmesh.results.saving import battery_cycles, saving_parts
from wattmesh.results.tables import Array, Tables
from wattmesh.results.waits import wait_histograms, wait_minutes

SUMMARY_FORMAT = 1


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
            initial_charge(tables),
            np.array([battery.min_mwh if battery else 0.0 for battery in batteries]),
            np.array([battery.max_mwh if battery else 0.0 for battery in batteries]),
        ),
    }


def summarise(tables: Tables) -> dict[str, Any]:
    cost = total_costs(tables)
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
        **_saving_summary(tables, cost),
        "lost_charge_price": tables.lost_charge_price,
        "work": work_totals(tables),
        "wait_minutes": wait_minutes(tables),
        "battery_cycles": battery_cycles(tables),
        "carbon_tonnes": float(carbon_tonnes(tables).sum()),
        "peaks": peaks(tables),
        **(_limits_summary(tables) if "breach" in cost else {}),
        **({"shadow": tables.shadow} if tables.shadow else {}),
        "iterations": {
            "mean": float(iterations.mean()),
            "median": float(np.median(iterations)),
            "max": int(iterations.max()),
        },
        "outcomes": outcome_counts(tables),
        "violations": int(sum(broken.sum() for broken in out_of_range(tables).values())),
        "solver": {"name": run.control.solver, **tables.solver},
        "seconds": tables.seconds,
    }


def _saving_summary(tables: Tables, cost: dict[str, float]) -> dict[str, Any]:
    try:
        plain = immediate_of(tables)
    except RunError:  # a program that HiGHS cannot solve must not cost a run its results
        return {"saving": None}
    plain_cost, fronts = total_costs(plain), plain.front_ends
    return {
        "saving": plain_cost["adjusted"] - cost["adjusted"],
        "saving_parts": saving_parts(tables, plain, cost, plain_cost),
        "immediate": {
            "cost": plain_cost,
            "rejected_mwh": float((fronts["demand_mwh"] - fronts["accepted_mwh"]).sum()),
            "breach_mwh": float(plain.back_ends["breach_mwh"].sum()),
            "carbon_tonnes": float(carbon_tonnes(plain).sum()),
        },
    }


def _limits_summary(tables: Tables) -> dict[str, Any]:
    breach_mwh = float(tables.back_ends["breach_mwh"].sum())
    return {"breach_mwh": breach_mwh, "events": limit_events(tables)}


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


def outcome_counts(tables: Tables) -> dict[str, int]:
    """How a rebuilt slot ended is no longer known."""
    counts = dict.fromkeys(("converged", "truncated", "deadline"), 0)
    return counts | Counter(np.where(tables.rebuilt, "rebuilt", tables.outcomes).tolist())

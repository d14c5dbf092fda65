"""Each back end's monthly peaks and their charges, worked out from a run's tables."""

from bisect import bisect_right
from functools import partial
from typing import Any

import numpy as np

from wattmesh.model.peaks.meter import billing_month, in_window, slots_into_interval
from wattmesh.model.sites import PeakTariff
from wattmesh.results.epochs import spans, until
from wattmesh.results.tables import Array, Tables

_PLANNED = ("immediate", "offline", "mpc")  # baselines, which learn no load
_NEAR = 0.005  # of a peak


def months(tables: Tables) -> dict[str, slice]:
    """The slots of each billing month."""
    timeline, found, first = tables.run.timeline, {}, 0
    while first < tables.slots:
        month = billing_month(timeline, first)
        end = bisect_right(range(tables.slots), month, first, key=partial(billing_month, timeline))
        found[month], first = slice(first, end), end
    return found


def peak_costs(tables: Tables) -> Array:
    """By slot and back end: the charge for each rise of a month's peaks."""
    costs = np.zeros_like(tables.back_ends["bought_mwh"])
    for index, site in enumerate(tables.cluster.back_ends):
        for tariff in site.charges:
            rises = [np.diff(peaks) for peaks in _monthly(tables, index, tariff).values()]
            costs[:, index] += tariff.charge * np.concatenate([[], *rises])
    return costs


def peaks(tables: Tables) -> dict[str, dict[str, Any]]:
    """By back end: its highest import in this run, and each month's peak and cost, in all and
    for each charge. The import is averaged over the tariff's interval, or else over a slot."""
    if tables.epochs:
        return _peaks_of_epochs(tables)
    found = {}
    for index, site in enumerate(tables.cluster.back_ends):
        charges = {
            tariff.name: {
                month: {"peak_mw": float(mw[-1]), "cost": float(tariff.charge * (mw[-1] - mw[0]))}
                for month, mw in _monthly(tables, index, tariff).items()
            }
            for tariff in site.charges
        }
        interval_slots = min((tariff.interval_slots for tariff in site.charges), default=1)
        always = PeakTariff(charge=0.0, interval_slots=interval_slots)
        found[site.name] = {
            "import_mw": float(_metered_mw(tables, index, always).max(initial=0.0)),
            "months": {
                month: {
                    "peak_mw": max(one[month]["peak_mw"] for one in charges.values()),
                    "cost": sum(one[month]["cost"] for one in charges.values()),
                }
                for month in (months(tables) if charges else ())
            },
        }
        if site.demand_charges:
            found[site.name]["charges"] = charges
    return found


def billed_peaks_mw(tables: Tables, index: int, tariff: PeakTariff) -> Array:
    """By slot: the peak that its month ends with, or NaN outside the window."""
    monthly = _monthly(tables, index, tariff).values()
    peaks_mw = np.concatenate([[], *(np.full(len(mw) - 1, mw[-1]) for mw in monthly)])
    return np.where(in_window(tariff, tables.run.timeline, 0, tables.slots), peaks_mw, np.nan)


def peaks_set_cold(tables: Tables) -> dict[str, float]:
    """By back end: a month's peak that it set on its first day, with no yesterday to plan by, and
    that its battery or its work might have kept lower."""
    timeline, control, backs, found = tables.run.timeline, tables.run.control, tables.back_ends, {}
    day = timeline.slots_per_day
    if control.warmup_days >= 1 or control.policy in _PLANNED or tables.slots <= day:
        return found
    first = next((slots for slots in months(tables).values() if slots.stop > day), slice(0))
    for index, site in enumerate(tables.cluster.back_ends):
        given_mwh = backs["discharged_mwh"][:, index] - backs["charged_mwh"][:, index]
        needed_mw = (backs["bought_mwh"][:, index] + given_mwh) / timeline.slot_hours
        has_work = backs["processed_mwh"][:, index].any()
        for tariff in site.charges if first.start < day else ():
            metered_mw = _metered_mw(tables, index, tariff)
            early_mw, peak_mw = metered_mw[first.start : day].max(), metered_mw[first].max()
            if not tariff.charge or early_mw <= max((1 - _NEAR) * peak_mw, tariff.so_far_mw):
                continue
            # Nothing does better than a level draw, or than the battery's full power.
            own_mw = needed_mw[first][in_window(tariff, timeline, 0, tables.slots)[first]]
            shaved_mw = own_mw.max() - (site.battery.discharge_mw if site.battery else 0.0)
            level_mw = 0.0 if tariff.window else own_mw.mean()
            if (1 - _NEAR) * peak_mw > max(level_mw, 0.0 if has_work else shaved_mw):
                found.setdefault(site.name, float(peak_mw))
    return found


def _peaks_of_epochs(tables: Tables) -> dict[str, dict[str, Any]]:
    """Each epoch pays its own charge for what it adds to a month's peak."""

    def add(whole: dict[str, Any], after: dict[str, Any], before: dict[str, Any]) -> None:
        for key, value in after.items():
            if isinstance(value, dict):
                if value != before.get(key) or "cost" not in value:
                    add(whole.setdefault(key, {}), value, before.get(key, {}))
            else:
                whole[key] = (
                    whole.get(key, 0.0) + value - before.get(key, 0.0) if key == "cost" else value
                )

    found: dict[str, Any] = {}
    for first, end, cluster in spans(tables):
        add(found, peaks(until(tables, end, cluster)), peaks(until(tables, first, cluster)))
    return found


def _metered_mw(tables: Tables, index: int, tariff: PeakTariff) -> Array:
    """By slot: the present interval's imports so far, over the whole interval's length."""
    timeline = tables.run.timeline
    interval_mwh = tables.back_ends["bought_mwh"][:, index] * in_window(
        tariff, timeline, 0, tables.slots
    )
    interval_mwh[: tariff.first_slot] = 0.0
    for slot in range(1, tables.slots) if tariff.interval_slots > 1 else ():
        if interval_mwh[slot - 1] and slots_into_interval(tariff, timeline, slot):
            interval_mwh[slot] += interval_mwh[slot - 1]
    return interval_mwh / (tariff.interval_slots * timeline.slot_hours)


def _monthly(tables: Tables, index: int, tariff: PeakTariff) -> dict[str, Array]:
    """By month: its peak before its first slot, and after each."""
    metered_mw = _metered_mw(tables, index, tariff)
    return {
        month: np.maximum.accumulate(
            np.append(0.0 if slots.start else tariff.so_far_mw, metered_mw[slots])
        )
        for month, slots in months(tables).items()
    }

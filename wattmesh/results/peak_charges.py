"""Each back end's monthly peaks and their charges, worked out from a run's tables."""

from typing import Any

import numpy as np

from wattmesh.model.peaks.meter import billing_month, slots_into_interval
from wattmesh.model.sites import PeakTariff
from wattmesh.results.tables import Array, Tables


def peak_costs(tables: Tables) -> Array:
    """By slot and back end: the charge for each rise of the month's peak."""
    costs = np.zeros_like(tables.back_ends["bought_mwh"])
    for index, site in enumerate(tables.cluster.back_ends):
        if site.peak:
            rises = [np.diff(peaks) for peaks in _monthly(tables, index, site.peak).values()]
            costs[:, index] = site.peak.charge * np.concatenate([[], *rises])
    return costs


def peaks(tables: Tables) -> dict[str, dict[str, Any]]:
    """By back end: its highest import in this run, and what each month's peak cost.

    The import is averaged over the tariff's interval, or without a tariff over a slot.
    """
    found = {}
    for index, site in enumerate(tables.cluster.back_ends):
        months = _monthly(tables, index, site.peak) if site.peak else {}
        charge = site.peak.charge if site.peak else 0.0
        found[site.name] = {
            "import_mw": float(_metered_mw(tables, index, site.peak).max(initial=0.0)),
            "months": {
                month: {"peak_mw": float(mw[-1]), "cost": float(charge * (mw[-1] - mw[0]))}
                for month, mw in months.items()
            },
        }
    return found


def _metered_mw(tables: Tables, index: int, tariff: PeakTariff | None) -> Array:
    """By slot: the present interval's imports so far, over the whole interval's length."""
    timeline, bought_mwh = tables.run.timeline, tables.back_ends["bought_mwh"][:, index]
    if tariff is None:
        return bought_mwh / timeline.slot_hours
    interval_mwh = bought_mwh.copy()
    for slot in range(1, tables.slots):
        if slots_into_interval(tariff, timeline, slot):
            interval_mwh[slot] += interval_mwh[slot - 1]
    return interval_mwh / (tariff.interval_slots * timeline.slot_hours)


def _monthly(tables: Tables, index: int, tariff: PeakTariff) -> dict[str, Array]:
    """By month: its peak before its first slot, and after each."""
    readings: dict[str, list[float]] = {}
    for slot, mw in enumerate(_metered_mw(tables, index, tariff).tolist()):
        month = billing_month(tables.run.timeline, slot)
        readings.setdefault(month, [0.0 if slot else tariff.so_far_mw]).append(mw)
    return {month: np.maximum.accumulate(mw) for month, mw in readings.items()}

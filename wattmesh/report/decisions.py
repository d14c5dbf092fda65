"""The data of the decision explorer: each site's curves, levels, prices and actions."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wattmesh.model.errors import InputError
from wattmesh.model.quantities import NO_LIMIT
from wattmesh.model.sites import BackEnd, FrontEnd
from wattmesh.report.operation import tie_inflows_mwh
from wattmesh.report.page import Page
from wattmesh.results.tables import Array, Tables
from wattmesh.storage.journal import Journal
from wattmesh.storage.run_folder import open_journals

MOST_VALUES = 1_200_000  # about two megabytes
_MOST_STEPS = 48  # of one curve
_USUAL_STEPS = 17

Slots = NDArray[np.int64]


def add_decisions(page: Page, folder: Path, tables: Tables) -> None:
    if not tables.cluster.front_ends and not any(s.battery for s in tables.cluster.back_ends):
        return
    page.section("Decisions", "Why a site did what it did")
    slots = kept_slots(tables)
    try:
        with open_journals(folder) as journals:
            if next(iter(journals.values())).config.run.id != tables.run.id:
                raise InputError(f"{folder} holds the journals of another run.")
            sites = [
                _site(page, tables, site, index, slots) | _curves(page, journals[site.name], slots)
                for group in (tables.cluster.back_ends, tables.cluster.front_ends)
                for index, site in enumerate(group)
            ]
    except InputError as error:
        page.text(
            "The sites' price curves are kept in their journals, which are missing from this "
            "folder or cannot be read."
            + (f" {error}".replace(str(folder), ".") if any(folder.rglob("*.sqlite")) else "")
        )
        return
    stores = "its queue and its battery" if tables.cluster.front_ends else "its battery"
    page.text(
        f"In every slot each site prices one more MWh in {stores}, and acts "
        "where that price beats the price now. Pick a site and a slot, or click any plot over time."
    )
    if tables.run.control.policy == "lyapunov":
        page.text("The paper's policy draws flat curves, at a height set by the level.", "note")
    if any(site.charges for site in tables.cluster.back_ends):
        page.text(
            "Under a demand charge the curves include the worth of keeping a reserve.", "note"
        )
    if len(slots) < tables.slots:
        page.text(
            f"To keep this file small it explains {len(slots):,} of the {tables.slots:,} slots: "
            "those with the highest and the lowest prices, and others evenly spread.",
            "note",
        )
    # It opens on the battery's best sale, or else on the highest price.
    prices = tables.back_ends["buy_price"][slots]
    sales = prices * tables.back_ends["discharged_mwh"][slots]
    row, site = np.unravel_index((sales if sales.max() > 0 else prices).argmax(), prices.shape)
    page.figure(
        {
            "kind": "explorer",
            "slots": slots.tolist(),
            "sites": sites,
            "currency": tables.run.currency,
            "first": {"slot": int(slots[row]), "site": int(site)},
            "agreed": page.arrays.add([tables.outcomes[slot] == "converged" for slot in slots]),
        }
    )


def kept_slots(tables: Tables) -> Slots:
    cluster = tables.cluster
    curves = len(cluster.front_ends) + sum(1 + bool(site.battery) for site in cluster.back_ends)
    columns = 7 * len(cluster.front_ends) + 18 * len(cluster.back_ends) + len(cluster.links)
    most = max(MOST_VALUES // (curves * 2 * _USUAL_STEPS + columns), 8)
    if tables.slots <= most:
        return np.arange(tables.slots)
    prices, share = tables.back_ends["buy_price"], most // 8
    dearest = np.argsort(-prices.max(axis=1), kind="stable")[:share]
    cheapest = np.argsort(prices.min(axis=1), kind="stable")[:share]
    spread = np.linspace(0, tables.slots - 1, most - 2 * share).round().astype(np.int64)
    return np.unique(np.concatenate([dearest, cheapest, spread]))


def _site(
    page: Page, tables: Tables, site: FrontEnd | BackEnd, index: int, slots: Slots
) -> dict[str, Any]:
    hours, is_front = tables.run.timeline.slot_hours, isinstance(site, FrontEnd)
    source = tables.front_ends if is_front else tables.back_ends
    own = {column: values[:, index] for column, values in source.items()}
    columns = {
        "queueStart": _at_start(own, "queue", 0.0),
        "queueEnd": own["queue_mwh"],
        "fallback": own["fallback"],
        "absent": np.array([site.name in names for names in tables.absent], float),
    }
    links = [
        (link, tables.work_mwh[:, at])
        for at, link in enumerate(tables.cluster.links)
        if site.name in (link.front_end, link.back_end)
    ]
    found: dict[str, Any] = {"site": site.model_dump(mode="json"), "isFront": is_front}
    if isinstance(site, FrontEnd):
        rates = ["demand", "accepted"]
        found["links"] = [
            link.model_dump() | {"sent": page.arrays.add(mwh[slots] / hours)} for link, mwh in links
        ]
    else:
        rates = ["processed", "capacity", "charged", "discharged", "bought", "sold", "curtailed"]
        nothing = np.zeros(tables.slots)
        columns |= {
            "buyPrice": own["buy_price"],
            "sellPrice": own["sell_price"],
            "energyPrice": tables.marginal_prices[:, index],
            "received": sum((mwh for _, mwh in links), nothing) / hours,
            "shared": sum(tie_inflows_mwh(tables, site.name).values(), nothing) / hours,
        }
        is_limited = own["import_limit_mw"] < NO_LIMIT
        if is_limited.any():
            columns["importLimit"] = np.where(is_limited, own["import_limit_mw"], np.nan)
        if own["reserve_mwh"].any():
            columns["reserve"] = own["reserve_mwh"]
        if site.battery:
            columns["batteryStart"] = _at_start(own, "battery", site.battery.initial_mwh)
            columns["batteryEnd"] = own["battery_mwh"]
    columns |= {rate: own[f"{rate}_mwh"] / hours for rate in rates}
    return found | {"columns": {key: page.arrays.add(v[slots]) for key, v in columns.items()}}


def _at_start(own: dict[str, Array], level: str, initial_mwh: float) -> Array:
    return np.append(initial_mwh, own[f"{level}_mwh"][:-1]) + own[f"{level}_correction_mwh"]


def _curves(page: Page, journal: Journal, slots: Slots) -> dict[str, Any]:
    """Each curve as a row of prices and a row of breaks, padded with NaN."""
    rows = {slot: row for row, slot in enumerate(slots.tolist())}
    curves: dict[str, NDArray[np.float32]] = {}
    stale = np.zeros(len(slots))
    for _, seen in journal.fields("seen"):
        if seen["slot"] not in rows:
            continue
        stale[rows[seen["slot"]]] = bool(seen["observation"].get("stale"))
        for kind in ("queue", "battery"):
            if curve := seen.get(f"{kind}_curve"):
                if kind not in curves:
                    curves[kind] = np.full((2, len(slots), _MOST_STEPS), np.nan, np.float32)
                prices, breaks = _thinned(curve["prices"], curve["breaks_mwh"])
                curves[kind][0, rows[seen["slot"]], : len(prices)] = prices
                curves[kind][1, rows[seen["slot"]], : len(breaks)] = breaks
    found = {}
    for kind, (prices, breaks) in curves.items():
        steps = int(np.isfinite(prices).sum(axis=1).max())
        found[kind] = {
            "steps": steps,
            "prices": page.arrays.add(prices[:, :steps].T),
            "breaks": page.arrays.add(breaks[:, : steps - 1].T),
        }
    return {"curves": found, "stale": page.arrays.add(stale)}


def _thinned(
    prices: Sequence[float], breaks: Sequence[float]
) -> tuple[Sequence[float], Sequence[float]]:
    """A very fine staircase keeps every nth step."""
    nth = math.ceil(len(prices) / _MOST_STEPS)
    return prices[::nth], breaks[nth - 1 :: nth]

"""Who pays what: a price for each trade over a tie, and a statement for each site."""

import numpy as np

from wattmesh.results.costs import closing_costs, site_costs
from wattmesh.results.epochs import stitched
from wattmesh.results.tables import Array, Tables

Statement = dict[str, float]

_COSTS = ("grid", "battery", "transfer", "rejection", "late", "peak", "carbon")


def trade_prices(tables: Tables) -> Array:
    """By slot and tie: its fixed price, or else midway between its ends' marginal prices."""
    if tables.epochs:
        return stitched(tables, lambda one: {"price": trade_prices(one)})["price"]
    prices = np.zeros_like(tables.energy_mwh)
    for index, (tie, ends) in enumerate(zip(tables.cluster.ties, _tie_ends(tables), strict=True)):
        midway = tables.marginal_prices[:, ends].mean(axis=1)
        prices[:, index] = midway if tie.sharing_price is None else tie.sharing_price
    return prices


def statements(tables: Tables) -> dict[str, Statement]:
    """By site, what it pays. `sharing` sums to zero, and every other cost to the summary's."""
    cluster, costs = tables.cluster, site_costs(tables)
    fronts, names = len(cluster.front_ends), [s.name for s in cluster.front_ends]
    names += [site.name for site in cluster.back_ends]
    imported, exported, sharing = np.zeros((3, len(names)))
    payments = (trade_prices(tables) * tables.energy_mwh).sum(axis=0)
    for index, ends in enumerate(_tie_ends(tables)):
        for end, sign in zip(ends, (-1, 1), strict=True):
            inflow_mwh = sign * tables.energy_mwh[:, index]
            imported[fronts + end] += np.maximum(inflow_mwh, 0).sum()
            exported[fronts + end] += np.maximum(-inflow_mwh, 0).sum()
            sharing[fronts + end] += sign * payments[index]
    nothing = np.zeros(len(names))
    parts = {part: costs[part].sum(axis=0) if part in costs else nothing for part in _COSTS}
    parts |= {part: values.sum(axis=0) for part, values in costs.items() if part not in _COSTS}
    total, closing = sum(parts.values(), sharing), closing_costs(tables)
    work = np.hstack([tables.front_ends["accepted_mwh"], tables.back_ends["processed_mwh"]])
    columns = {
        "work_mwh": work.sum(axis=0),
        "imported_mwh": imported,
        "exported_mwh": exported,
        **parts,
        "sharing": sharing,
        "total": total,
        "closing": closing,
        "adjusted": total + closing,
    }
    return {
        name: {column: float(values[index]) + 0.0 for column, values in columns.items()}
        for index, name in enumerate(names)
    }


def _tie_ends(tables: Tables) -> list[list[int]]:
    names = [site.name for site in tables.cluster.back_ends]
    return [[names.index(end) for end in tie.between] for tie in tables.cluster.ties]

"""What a run saved against no controller, and where that came from.

In each slot, each back end's energy costs something more or less than with no controller. That
difference is divided among its causes in proportion to their MWh: the battery, the ties, and the
work that ran. Work that one site ran in place of another was routed. Work that the cluster ran
more or less of was rejected, as far as the slot's rejections explain it, and otherwise delayed.
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from wattmesh.model.quantities import LIMITS, generation_mwh, power_balance
from wattmesh.results.costs import closing_prices
from wattmesh.results.epochs import spans
from wattmesh.results.network import Network
from wattmesh.results.tables import Array, Tables

PARTS = ("battery", "delay", "routing", "sharing", "peaks", "rejection", "breach", "other")
# The costs that belong to one part, whole.
_OWNERS = {"battery": "battery", "late": "delay", "peak": "peaks", "breach": "breach"}
_PIECE_VALUES = 50_000
_ROUNDING = 1e-9  # of the costs

Parts = dict[str, float]


def saving_parts(tables: Tables, plain: Tables, own: Parts, base: Parts) -> Parts:
    """`plain` is `immediate`, and `own` and `base` are the two runs' costs. The parts add up.

    `other` is what no decision explains: measured levels that corrected the model's, energy that a
    fault left unmatched, and generation that was curtailed needlessly.
    """
    parts: Parts = dict.fromkeys(PARTS, 0.0)
    for cost, part in _OWNERS.items():
        parts[part] += base.get(cost, 0.0) - own.get(cost, 0.0)
    length = max(1, _PIECE_VALUES // (len(tables.cluster.links) + len(tables.cluster.back_ends)))
    for first, end, cluster in spans(tables):
        network = Network(cluster)
        for start in range(first, end, length):
            slots = slice(start, min(start + length, end))
            for part, cost in _added_costs(tables, plain, network, slots).items():
                parts[part] -= cost
    if tables.slots:
        (queues, batteries), (_, idle) = _left_by_decisions(tables), _left_by_decisions(plain)
        parts["delay"] -= queues
        parts["battery"] -= batteries - idle
    saving = base["adjusted"] - own["adjusted"]
    parts["other"] = saving - sum(parts.values())
    noise = _ROUNDING * sum(abs(cost) for costs in (own, base) for cost in costs.values())
    parts = {part: value if abs(value) > noise else 0.0 for part, value in parts.items()}
    largest = max(parts, key=lambda part: abs(parts[part]))
    parts[largest] += saving - sum(parts.values())
    return parts


def battery_cycles(tables: Tables) -> dict[str, float]:
    """By site with a battery: what it discharged, in multiples of its range."""
    cycles: dict[str, float] = {}
    for first, end, cluster in spans(tables):
        discharged = tables.back_ends["discharged_mwh"][first:end].sum(axis=0)
        for site, mwh in zip(cluster.back_ends, discharged, strict=True):
            if site.battery and (range_mwh := site.battery.max_mwh - site.battery.min_mwh) > 0:
                cycles[site.name] = cycles.get(site.name, 0.0) + float(mwh / range_mwh)
    return cycles


def rejected_for_price_mwh(plain: Tables) -> float:
    """What no controller rejects although a site has room, since it is dearer to run there."""
    total_mwh, hours = 0.0, plain.run.timeline.slot_hours
    for first, end, cluster in spans(plain):
        network = Network(cluster)
        backs = {c: v[first:end] for c, v in plain.site_columns("back_end").items()}
        running = network.pue * network.deciding_prices(backs)[0]
        has_room = backs["processed_mwh"] < backs["capacity_mwh"] * (1 - 1e-6)
        is_dear = np.zeros((end - first, len(cluster.front_ends)), dtype=np.bool_)
        for index, link in enumerate(cluster.links):
            front, back = network.senders[index], network.receivers[index]
            is_open = plain.work_mwh[first:end, index] < link.capacity_mw * hours * (1 - 1e-6)
            costs_more = running[:, back] + link.cost > cluster.front_ends[front].reject_cost
            is_dear[:, front] |= is_open & has_room[:, back] & costs_more
        fronts = plain.front_ends
        total_mwh += (fronts["demand_mwh"] - fronts["accepted_mwh"])[first:end][is_dear].sum()
    return float(total_mwh)


def _added_costs(tables: Tables, plain: Tables, network: Network, slots: slice) -> Parts:
    """What the run paid more for energy, transfers and rejections, by cause."""
    own, base = (
        {c: v[slots] for c, v in one.site_columns("back_end").items()} for one in (tables, plain)
    )
    more = {c: own[c] - base[c] for c in ("processed_mwh", "charged_mwh", "discharged_mwh")}
    stored = more["charged_mwh"] - more["discharged_mwh"]
    imported = network.imported(tables.energy_mwh[slots] - plain.energy_mwh[slots])
    prices, curtailing = _energy_prices(own, base, network, tables.run.timeline.slot_hours)
    accepted = tables.front_ends["accepted_mwh"][slots] - plain.front_ends["accepted_mwh"][slots]
    sent, cluster = tables.work_mwh[slots] - plain.work_mwh[slots], network.cluster

    running = network.pue * prices
    costs, ran_share = _by_cause(more["processed_mwh"], running, accepted.sum(axis=1))
    link_costs = np.array([link.cost for link in cluster.links])
    for index, site in enumerate(cluster.front_ends):
        at = network.senders == index
        # Work that was taken in and then waited owes its acceptance to the delay.
        at_once = np.where(accepted[:, index] > 0, ran_share, 1.0) * accepted[:, index]
        costs.update(_by_cause(sent[:, at], link_costs[at], at_once)[0])
        costs["rejection"] -= site.reject_cost * at_once.sum()
        costs["delay"] -= site.reject_cost * (accepted[:, index] - at_once).sum()
    costs.update({"battery": (prices * stored).sum(), "sharing": -(prices * imported).sum()})
    # At a negative price it pays to curtail and buy, which a site forgoes to keep its peak low.
    costs["peaks"] = curtailing[:, [bool(site.charges) for site in cluster.back_ends]].sum()
    return {part: float(cost) for part, cost in costs.items()}


def _energy_prices(
    own: Mapping[str, Array], base: Mapping[str, Array], network: Network, hours: float
) -> tuple[Array, Array]:
    """By slot and back end: the difference in cost, over that in the energy that the site needed.

    Both costs are with the curtailment that is best for the slot, so energy that would have been
    curtailed is free. What the run paid for curtailing otherwise is returned second.
    """
    (buy, deciding_sell), sell = network.deciding_prices(own), own["sell_price"]
    most_in, most_out = (own[key] * hours for key in LIMITS)
    wanted = np.select([deciding_sell >= 0, buy >= 0], [-most_out, 0.0], most_in)

    def cost(grid_mwh: Array) -> Array:
        return grid_mwh * np.where(grid_mwh > 0, buy, sell)

    grids = [one["bought_mwh"] - one["sold_mwh"] for one in (own, base)]
    needs = [grid - one["curtailed_mwh"] for grid, one in zip(grids, (own, base), strict=True)]
    own_cost, base_cost = (cost(wanted.clip(need, need + generation_mwh(own))) for need in needs)
    more_mwh = needs[0] - needs[1]
    differs = np.abs(more_mwh) > 1e-9 * np.add(*power_balance(own, network.pue)).max()
    # Where the need is the same, the price is that of one more MWh with no controller.
    usual = np.select([grids[1] > 0, grids[1] < 0], [buy, sell], base["marginal_price"])
    prices = np.divide(own_cost - base_cost, more_mwh, out=usual, where=differs)
    return prices, cost(grids[0]) - cost(grids[1]) - prices * more_mwh


def _by_cause(more_mwh: Array, prices: Array, accepted_mwh: Array) -> tuple[Counter, Array]:
    """Divide the cost of more work at some sites, or on some links, and less at others.

    Also returns, by slot, the share of the further work accepted that went on at once.
    """
    rise, fall = more_mwh.clip(min=0), more_mwh.clip(max=0)
    rise_mwh, fall_mwh = rise.sum(axis=1), fall.sum(axis=1)
    rise_price = _ratio((rise * prices).sum(axis=1), rise_mwh)
    fall_price = _ratio((fall * prices).sum(axis=1), fall_mwh)
    net_mwh = rise_mwh + fall_mwh
    price = np.where(net_mwh > 0, rise_price, fall_price)
    at_once = accepted_mwh.clip(net_mwh.clip(max=0), net_mwh.clip(min=0))
    # Where older work took a rejected MWh's place, its energy is still no merit of the delay.
    replaced = (accepted_mwh - at_once).clip(max=0) * (prices.mean(axis=-1) if prices.size else 0)
    costs = {
        "routing": np.minimum(rise_mwh, -fall_mwh) @ (rise_price - fall_price),
        "rejection": at_once @ price + replaced.sum(),
        "delay": (net_mwh - at_once) @ price - replaced.sum(),
    }
    return Counter(costs), np.where(accepted_mwh > 0, _ratio(at_once, accepted_mwh), 1.0)


def _left_by_decisions(tables: Tables) -> tuple[float, float]:
    """The closing cost of the queues, and of the batteries, without what measurements added."""
    waiting, running, gained, lost = closing_prices(tables)
    fronts, backs = tables.front_ends, tables.back_ends

    def level(columns: Mapping[str, Array], name: str) -> Array:
        return columns[f"{name}_mwh"][-1] - columns[f"{name}_correction_mwh"].sum(axis=0)

    lost_mwh = Network(tables.cluster).battery("initial_mwh") - level(backs, "battery")
    queues = level(fronts, "queue") @ waiting + level(backs, "queue") @ running
    return float(queues), float(lost_mwh @ np.where(lost_mwh > 0, lost, gained))


def _ratio(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.zeros_like(above), where=below != 0)

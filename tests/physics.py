"""The model restated from its equations, sharing no code with the product's."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog


def levels_before(tables, slot):
    """Front queues, back queues and batteries at the start of a slot."""
    if slot:
        backs = tables.back_ends
        columns = tables.front_ends["queue_mwh"], backs["queue_mwh"], backs["battery_mwh"]
        return [column[slot - 1] for column in columns]
    sites = tables.cluster.back_ends
    charge = np.array([site.battery.initial_mwh if site.battery else 0 for site in sites])
    return np.zeros(len(tables.cluster.front_ends)), np.zeros(len(sites)), charge


def assert_feasible(scenario, tables):
    cluster, hours = scenario.cluster, scenario.timeline.slot_hours
    assert tables.slots == scenario.timeline.slots

    def within(values, low, high):
        assert np.all(values >= low - 1e-9) and np.all(values <= high + 1e-9)

    def equal(left, right):
        np.testing.assert_allclose(left, right, rtol=0, atol=1e-8)

    def total(flows, chosen):
        return flows[:, np.array(chosen, dtype=bool)].sum(axis=1)

    within(tables.work_mwh, 0, np.array([link.capacity_mw * hours for link in cluster.links]))
    within(abs(tables.energy_mwh), 0, np.array([tie.capacity_mw * hours for tie in cluster.ties]))
    for index, site in enumerate(cluster.front_ends):
        row = {column: values[:, index] for column, values in tables.front_ends.items()}
        sent = total(tables.work_mwh, [link.front_end == site.name for link in cluster.links])
        within(row["accepted_mwh"], 0, scenario.series[site.name]["demand_mw"] * hours)
        within(row["queue_mwh"], 0, site.queue_mwh)
        equal(np.diff(row["queue_mwh"], prepend=0), row["accepted_mwh"] - sent)
    for index, site in enumerate(cluster.back_ends):
        row = {column: values[:, index] for column, values in tables.back_ends.items()}
        solar = scenario.series[site.name]["solar_mw"] * hours
        received = total(tables.work_mwh, [link.back_end == site.name for link in cluster.links])
        imported = total(tables.energy_mwh, [tie.between[1] == site.name for tie in cluster.ties])
        exported = total(tables.energy_mwh, [tie.between[0] == site.name for tie in cluster.ties])
        charged, discharged = row["charged_mwh"], row["discharged_mwh"]
        within(row["processed_mwh"], 0, site.capacity_mw * hours)
        within(row["queue_mwh"], 0, site.queue_mwh)
        within(row["curtailed_mwh"], 0, solar)
        equal(np.diff(row["queue_mwh"], prepend=0), received - row["processed_mwh"])
        own = solar - row["curtailed_mwh"] + discharged - charged
        equal(row["processed_mwh"], row["bought_mwh"] - row["sold_mwh"] + own + imported - exported)
        assert np.all(np.minimum(row["bought_mwh"], row["sold_mwh"]) == 0)
        assert np.all(np.minimum(charged, discharged) == 0)
        if battery := site.battery:
            within(charged, 0, battery.charge_mw * hours)
            within(discharged, 0, battery.discharge_mw * hours)
            within(row["battery_mwh"], battery.min_mwh, battery.max_mwh)
            change = battery.charge_efficiency * charged - discharged / battery.discharge_efficiency
            equal(np.diff(row["battery_mwh"], prepend=battery.initial_mwh), change)
        else:
            assert not charged.any() and not discharged.any()


def _pieces(curve, low, high):
    edges = [low, *(level for level in curve.breaks_mwh if low < level < high), high]
    return [(end - start, curve.price_at((start + end) / 2)) for start, end in pairwise(edges)]


def settled_objective(tables, slot, curves_of):
    """The slot's cost, plus the curves' value of the levels that it ended at."""
    cluster = tables.cluster

    def value(curve, low, level):
        return sum(width * price for width, price in _pieces(curve, low, level))

    cost = sum(k.cost * mwh for k, mwh in zip(cluster.links, tables.work_mwh[slot], strict=True))
    for index, site in enumerate(cluster.front_ends):
        row = {column: values[slot, index] for column, values in tables.front_ends.items()}
        cost -= site.reject_cost * row["accepted_mwh"]
        cost += value(curves_of(site, slot).queue, 0, row["queue_mwh"])
    for index, site in enumerate(cluster.back_ends):
        row = {column: values[slot, index] for column, values in tables.back_ends.items()}
        curves = curves_of(site, slot)
        cost += row["buy_price"] * row["bought_mwh"] - row["sell_price"] * row["sold_mwh"]
        cost += value(curves.queue, 0, row["queue_mwh"])
        if site.battery:
            cost += site.battery.wear_cost * (row["charged_mwh"] + row["discharged_mwh"])
            cost += value(curves.battery, site.battery.min_mwh, row["battery_mwh"])
    return cost


class Optimum(NamedTuple):
    objective: float
    burns: bool  # charges and discharges at once, which no settled slot may


def central_optimum(scenario, slot, levels, curves_of):
    """One slot of the whole cluster as one LP."""
    cluster, hours = scenario.cluster, scenario.timeline.slot_hours
    costs, bounds, columns, sides, pairs = [], [], [], {}, []

    def add(cost, high, terms, low=0):
        costs.append(cost)
        bounds.append((low, high))
        columns.append(terms)
        return len(costs) - 1

    def add_level(row, curve, low, high, before):
        sides[row] = low - before
        for width, price in _pieces(curve, low, high):
            add(price, width, {row: -1})

    for site, queue in zip(cluster.front_ends, levels[0], strict=True):
        demand = scenario.series[site.name]["demand_mw"][slot] * hours
        add(-site.reject_cost, demand, {(site.name, "work"): 1})
        add_level((site.name, "work"), curves_of(site, slot).queue, 0, site.queue_mwh, queue)
    for site, queue, charge in zip(cluster.back_ends, levels[1], levels[2], strict=True):
        seen = {key: values[slot] for key, values in scenario.series[site.name].items()}
        work, energy, store = ((site.name, row) for row in ("work", "energy", "store"))
        curves, sides[energy] = curves_of(site, slot), 0
        add(0, site.capacity_mw * hours, {work: -1, energy: -1})
        add(seen["buy_price"], None, {energy: 1})
        add(-seen["sell_price"], None, {energy: -1})
        add(0, seen["solar_mw"] * hours, {energy: 1})
        add_level(work, curves.queue, 0, site.queue_mwh, queue)
        if b := site.battery:
            into = add(b.wear_cost, b.charge_mw * hours, {energy: -1, store: b.charge_efficiency})
            drawn = -1 / b.discharge_efficiency
            out_of = add(b.wear_cost, b.discharge_mw * hours, {energy: 1, store: drawn})
            pairs.append((into, out_of))
            add_level(store, curves.battery, b.min_mwh, b.max_mwh, charge)
    for k in cluster.links:
        add(k.cost, k.capacity_mw * hours, {(k.front_end, "work"): -1, (k.back_end, "work"): 1})
    for tie in cluster.ties:
        most, (source, target) = tie.capacity_mw * hours, tie.between
        add(0, most, {(source, "energy"): -1, (target, "energy"): 1}, low=-most)
    matrix = [[terms.get(row, 0) for terms in columns] for row in sides]
    result = linprog(costs, A_eq=matrix, b_eq=list(sides.values()), bounds=bounds)
    assert result.success
    return Optimum(result.fun, any(min(result.x[a], result.x[b]) > 1e-9 for a, b in pairs))

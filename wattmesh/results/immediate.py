"""The baseline `immediate`: what a run's own inputs would have cost with no controller.

Nothing waits and batteries idle, so each slot stands alone, and takes the cheapest routes, trades
and rejections. Peaks are paid as they fall. Slots are solved a few at a time, which takes a year
no more memory than a day, and a slot that repeats the one before it is not solved again.
"""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from wattmesh.model.quantities import LIMITS, NO_LIMIT, SERIES, generation_mwh, power_balance
from wattmesh.model.sites import USUAL_BREACH_COST, Cluster
from wattmesh.model.solvers.linear import Indices, LinearProgram, Solver
from wattmesh.results.epochs import spans
from wattmesh.results.network import Network, enter_meter
from wattmesh.results.tables import Array, Tables

_PIECE_COLUMNS = 2_000  # of one linear program
# Where choices cost the same in a slot, they may still set different peaks. So this share of the
# slot's prices decides: buy at the site that is listed first, and trade, curtail or reject last.
_PREFERENCE = 1e-6
_INPUTS = {series.column for role in SERIES.values() for series in role.values()}

Columns = dict[str, Array]


def immediate_of(tables: Tables) -> Tables:
    """It is solved once for each run, and shares the run's arrays of inputs."""
    if tables.run.control.policy == "immediate":
        return tables
    if tables.immediate is None:
        tables.immediate = solve_immediate(tables)
    return tables.immediate


def solve_immediate(tables: Tables) -> Tables:
    plain, solver = _undecided(tables), Solver(dual_tolerance=_PREFERENCE / 1000)
    level_mwh = Network(tables.cluster).battery("initial_mwh")
    for first, end, cluster in spans(tables):
        network = Network(cluster)
        width = 5 * len(cluster.back_ends) + len(cluster.front_ends)
        length = max(1, _PIECE_COLUMNS // (width + len(cluster.links) + 2 * len(cluster.ties)))
        level_mwh = _rest_batteries(plain, network, slice(first, end), level_mwh)
        given = {name: plain.back_ends[name] for name in _INPUTS & plain.back_ends.keys()}
        given |= {name: plain.back_ends[name] for name in ("charged_mwh", "discharged_mwh")}
        given["demand_mwh"] = plain.front_ends["demand_mwh"]
        is_new = np.arange(first, end) == first
        for values in given.values():
            is_new[1:] |= (values[first + 1 : end] != values[first : max(first, end - 1)]).any(1)
        edges = np.append(first + np.flatnonzero(is_new), end)
        for start in range(0, len(edges) - 1, length):
            own = edges[start : start + length + 1]
            inputs = {name: values[own[:-1]] for name, values in given.items()}
            found = _cheapest(cluster, network, inputs, tables.run.timeline.slot_hours, solver)
            repeated = {name: values.repeat(np.diff(own), 0) for name, values in found.items()}
            _enter(plain, network, slice(own[0], own[-1]), repeated)
    return plain


def _undecided(tables: Tables) -> Tables:
    """Columns of zeros take no memory until they are written."""
    control = tables.run.control.model_copy(update={"policy": "immediate", "solver": "highs"})
    fronts, backs = (
        {name: own if name in _INPUTS else np.zeros(own.shape) for name, own in columns.items()}
        for columns in (tables.front_ends, tables.back_ends)
    )
    blank = Tables.blank(tables.run.model_copy(update={"control": control}), tables.cluster, 0)
    arrays = {
        name: np.zeros((tables.slots, *values.shape[1:]), values.dtype)
        for name, values in vars(blank).items()
        if isinstance(values, np.ndarray)
    }
    return replace(
        blank,
        **arrays,
        front_ends=fronts,
        back_ends=backs,
        outcomes=["converged"] * tables.slots,
        absent=[()] * tables.slots,
        lost_charge_price=tables.lost_charge_price,
        epochs=tables.epochs,
    )


def _rest_batteries(plain: Tables, network: Network, slots: slice, opening: Array) -> Array:
    """One that is outside its range returns to it as fast as it can. Returns the last levels."""
    battery, backs = network.battery, plain.back_ends
    target = opening.clip(battery("min_mwh"), battery("max_mwh"))
    if slots.start == slots.stop or (target == opening).all():
        backs["battery_mwh"][slots] = opening
        return opening
    gain, given = battery("charge_efficiency"), battery("discharge_efficiency")
    hours = np.arange(slots.stop - slots.start + 1)[:, None] * plain.run.timeline.slot_hours
    fall, rise = hours * battery("discharge_mw") / given, hours * battery("charge_mw") * gain
    levels = np.clip(target, opening - fall, opening + rise)
    changes = np.diff(levels, axis=0)
    backs["battery_mwh"][slots] = levels[1:]
    backs["charged_mwh"][slots] = changes.clip(0) / gain
    backs["discharged_mwh"][slots] = (-changes).clip(0) * given
    return levels[-1]


def _cheapest(
    cluster: Cluster, network: Network, inputs: Columns, hours: float, solver: Solver
) -> Columns:
    """One linear program, with a block for each slot."""
    program, sites, demand_mwh = LinearProgram(), cluster.back_ends, inputs["demand_mwh"]
    buy, sell = network.deciding_prices(inputs)
    # The middle site's price, so that one absurd price cannot sway the other sites.
    sizes = np.sort(np.maximum(np.abs(buy), np.abs(sell)), axis=1)
    usual = sizes[:, [(len(sites) - 1) // 2]]
    nudge = _PREFERENCE * np.where(usual > 0, usual, 1.0)
    order = np.arange(1, len(sites) + 1) / (len(sites) + 1)
    buy, sell = buy + nudge * order, sell - nudge * order

    def columns(upper: Array, cost: Array | list[float] | float) -> Indices:
        return program.columns(upper.shape, 0.0, upper, cost)

    def capacities(lines_mw: list[float]) -> Array:
        return np.full((len(buy), len(lines_mw)), lines_mw) * hours

    reject_costs = np.array([site.reject_cost for site in cluster.front_ends])
    rejected = columns(demand_mwh, reject_costs + 3 * nudge)
    links, ties_mwh = cluster.links, capacities([tie.capacity_mw for tie in cluster.ties])
    work = columns(capacities([link.capacity_mw for link in links]), [k.cost for k in links])
    arrivals = program.rows(demand_mwh)
    program.add(arrivals, rejected)
    program.add(arrivals[:, network.senders], work)
    if links:
        program.add(program.rows(inputs["capacity_mwh"], at_most=True)[:, network.receivers], work)

    lack_mwh = np.subtract(*power_balance(defaultdict(float, inputs), network.pue))
    balances = program.rows(lack_mwh)
    program.add(balances[:, network.receivers], work, -network.pue[network.receivers])
    curtailed = columns(generation_mwh(inputs), 2 * nudge)
    program.add(balances, curtailed, -1.0)
    forth, back = columns(ties_mwh, 1.5 * nudge), columns(ties_mwh, 1.5 * nudge)
    for trade, sign in ((forth, 1.0), (back, -1.0)):
        program.add(balances[:, network.importers], trade, sign)
        program.add(balances[:, network.exporters], trade, -sign)

    most_in, most_out = (
        np.where(inputs[k] < NO_LIMIT, inputs[k] * hours, math.inf) for k in LIMITS
    )
    program.add(balances, columns(most_in, buy))
    program.add(balances, columns(most_out, -sell), -1.0)
    breach_costs = np.array([site.breach_cost for site in sites])
    is_firm = np.array([site.limit_is_firm for site in sites])
    if np.isfinite(most_in).any():  # a site breaches a firm limit only for its own fixed load
        beyond_mwh = np.where(is_firm, (lack_mwh - most_in).clip(0), math.inf)
        program.add(balances, columns(beyond_mwh, buy + breach_costs))
    if np.isfinite(most_out).any():  # which is never only a price
        costs = np.where(is_firm, breach_costs, np.maximum(breach_costs, USUAL_BREACH_COST))
        program.add(balances, columns(inputs["discharged_mwh"], costs - sell), -1.0)

    values, prices = solver.solve(program)
    return {
        "accepted_mwh": demand_mwh - values[rejected],
        "work_mwh": values[work],
        "energy_mwh": values[forth] - values[back],
        "curtailed_mwh": values[curtailed],
        "marginal_price": prices[balances],
    }


def _enter(plain: Tables, network: Network, slots: slice, found: Columns) -> None:
    backs = {column: values[slots] for column, values in plain.back_ends.items()}
    plain.front_ends["accepted_mwh"][slots] = found["accepted_mwh"]
    plain.work_mwh[slots], plain.energy_mwh[slots] = found["work_mwh"], found["energy_mwh"]
    plain.marginal_prices[slots] = found["marginal_price"]
    backs["processed_mwh"][:] = network.received(found["work_mwh"])
    backs["curtailed_mwh"][:] = found["curtailed_mwh"]
    enter_meter(backs, network, found["energy_mwh"], plain.run.timeline.slot_hours)
    plain.solver["solves"] += 1

"""What the cluster did: its answer to prices, its levels, and each site's energy."""

from functools import partial

import numpy as np

from wattmesh.model.quantities import GENERATION, generation_mwh, power_balance
from wattmesh.model.sites import Cluster
from wattmesh.report import charts, colors
from wattmesh.report.page import Page
from wattmesh.report.plots import (
    Panel,
    Runs,
    Trace,
    View,
    Views,
    areas,
    lines_or_range,
    show_runs,
    show_sites,
)
from wattmesh.results.tables import Array, Tables


def overview_name(cluster: Cluster) -> str:
    """A picker's option for all the sites together, which is no site's name."""
    name, taken = "All sites", {site.name for site in (*cluster.front_ends, *cluster.back_ends)}
    while name in taken:
        name += " together"
    return name


def tie_inflows_mwh(tables: Tables, name: str) -> dict[str, Array]:
    """Into one back end, by the tie's far end."""
    return {
        tie.far_end(name): tables.energy_mwh[:, index] * (1 if name == tie.between[1] else -1)
        for index, tie in enumerate(tables.cluster.ties)
        if name in tie.between
    }


def add_prices(page: Page, runs: Runs) -> None:
    page.section("Prices", "Prices, and what the cluster did")
    show_runs(page, runs, _response)


def add_levels(page: Page, runs: Runs) -> None:
    page.section("Levels", "Queues and batteries against their limits")
    show_sites(page, runs, "Site", level_views)


def add_energy(page: Page, runs: Runs) -> None:
    page.section("Energy", "Each site's energy")
    show_runs(page, runs, _mix)
    show_sites(page, runs, "Back end", _energy_views)


def level_views(tables: Tables) -> Views:
    cluster = tables.cluster
    views = {overview_name(cluster): partial(_all_levels, tables)}
    for index, front in enumerate(cluster.front_ends):
        views[front.name] = partial(_front_levels, tables, index)
    for index, back in enumerate(cluster.back_ends):
        views[back.name] = partial(_back_levels, tables, index)
    return views


def _response(tables: Tables) -> View:
    fronts, backs, cluster = tables.front_ends, tables.back_ends, tables.cluster
    names = [site.name for site in cluster.back_ends]

    def mw(mwh: Array) -> Array:
        return mwh.sum(axis=1) / tables.run.timeline.slot_hours

    prices = lines_or_range(names, backs["buy_price"], "rate")
    work = areas(
        Trace("Run", mw(backs["processed_mwh"]), colors.WORK, "above"),
        Trace("Rejected", mw(fronts["demand_mwh"] - fronts["accepted_mwh"]), colors.RED, "above"),
    )
    work.append(Trace("Arriving", mw(fronts["demand_mwh"]), colors.INK, "mean"))
    power = areas(
        Trace("Batteries discharge", mw(backs["discharged_mwh"]), colors.BATTERY, "above"),
        Trace("Batteries charge", mw(backs["charged_mwh"]), colors.CHARGE, "below"),
    )
    grid_mw = mw(backs["bought_mwh"] - backs["sold_mwh"])
    power.append(Trace("Bought less sold", grid_mw, colors.INK, "mean"))
    return [
        Panel("Buy price", f"{tables.run.currency}/MWh", prices, spiky=True),
        Panel("Work", "MW", work),
        Panel("Batteries and the grid", "MW", power),
    ]


def _all_levels(tables: Tables) -> View:
    cluster, panels = tables.cluster, []
    fronts, backs = cluster.front_ends, cluster.back_ends
    kinds = {
        "Front ends' queues": (
            tables.front_ends["queue_mwh"],
            {index: (site.name, 0.0, site.queue_mwh) for index, site in enumerate(fronts)},
        ),
        "Back ends' queues": (
            tables.back_ends["queue_mwh"],
            {index: (site.name, 0.0, site.queue_mwh) for index, site in enumerate(backs)},
        ),
        "Batteries": (
            tables.back_ends["battery_mwh"],
            {
                index: (site.name, site.battery.min_mwh, site.battery.max_mwh)
                for index, site in enumerate(backs)
                if site.battery
            },
        ),
    }
    for order, (title, (levels, ranges)) in enumerate(kinds.items()):
        ranges = {index: found for index, found in ranges.items() if found[2] > found[1]}
        if ranges:
            names, low, high = zip(*ranges.values(), strict=True)
            shares = 100 * (levels[:, list(ranges)] - low) / np.subtract(high, low)
            traces = lines_or_range(names, shares, "level", 0 if order else len(backs))
            panels.append(Panel(title, "% of range", traces, {"empty": 0, "full": 100}))
    return panels


def _queue(levels_mwh: Array, size_mwh: float) -> Panel:
    trace = Trace("Queued work", levels_mwh, colors.nth(0), "level")
    return Panel("Queue", "MWh", [trace], {"empty": 0, "full": size_mwh}, 220)


def _front_levels(tables: Tables, index: int) -> View:
    site = tables.cluster.front_ends[index]
    return [_queue(tables.front_ends["queue_mwh"][:, index], site.queue_mwh)]


def _back_levels(tables: Tables, index: int) -> View:
    site, backs = tables.cluster.back_ends[index], tables.back_ends
    panels = [_queue(backs["queue_mwh"][:, index], site.queue_mwh)]
    if site.battery:
        trace = Trace("Stored energy", backs["battery_mwh"][:, index], colors.BATTERY, "level")
        limits = {"min": site.battery.min_mwh, "max": site.battery.max_mwh}
        panels.append(Panel("Battery", "MWh", [trace], limits, 220))
    return panels


def _balance(tables: Tables, index: int) -> tuple[list[Trace], Array]:
    """One back end's sources and outlets, and the load that is their difference, in MW."""
    site, hours = tables.cluster.back_ends[index], tables.run.timeline.slot_hours
    mw = {column: values[:, index] / hours for column, values in tables.back_ends.items()}
    shared_mw = sum(tie_inflows_mwh(tables, site.name).values(), np.zeros(tables.slots)) / hours
    own = " and ".join(s.name[:-3] for s in GENERATION if mw[s.column].any()) or "solar"
    traces = [
        Trace(own.capitalize(), generation_mwh(mw) - mw["curtailed_mwh"], colors.SOLAR, "above"),
        Trace("Bought", mw["bought_mwh"], colors.GRID, "above"),
        Trace("Discharged", mw["discharged_mwh"], colors.BATTERY, "above"),
        Trace("From ties", np.maximum(shared_mw, 0), colors.TIE, "above"),
        Trace("Sold", mw["sold_mwh"], colors.nth(1), "below"),
        Trace("Charged", mw["charged_mwh"], colors.CHARGE, "below"),
        Trace("To ties", np.maximum(-shared_mw, 0), colors.nth(7), "below"),
    ]
    return traces, power_balance(mw | {"charged_mwh": 0.0}, site.pue)[0]


def _mix(tables: Tables) -> View:
    names, hours = [s.name for s in tables.cluster.back_ends], tables.run.timeline.slot_hours
    sources: dict[str, charts.Bars] = {}
    uses: dict[str, charts.Bars] = {}
    for index in range(len(names)):
        traces, load_mw = _balance(tables, index)
        for trace in [Trace("Load", load_mw, colors.WORK, "below"), *traces]:
            side = sources if trace.kind == "above" else uses
            so_far = side[trace.name].values if index else []
            total_mwh = float(trace.values.sum()) * hours
            side[trace.name] = charts.Bars(trace.name, [*so_far, total_mwh], trace.color)
    return [
        charts.bars(title, "MWh", names, [bars for bars in side.values() if any(bars.values)])
        for title, side in (("Where it came from", sources), ("Where it went", uses))
    ]


def _energy_views(tables: Tables) -> Views:
    sites = tables.cluster.back_ends
    return {site.name: partial(_site_energy, tables, index) for index, site in enumerate(sites)}


def _site_energy(tables: Tables, index: int) -> View:
    backs, hours = tables.back_ends, tables.run.timeline.slot_hours
    traces, load_mw = _balance(tables, index)
    curtailed_mw = backs["curtailed_mwh"][:, index] / hours
    curtailed = Trace("Solar curtailed", curtailed_mw, colors.RED, "mean", "dot")
    prices = [
        Trace("Buy", backs["buy_price"][:, index], colors.nth(0)),
        Trace("Sell", backs["sell_price"][:, index], colors.nth(1)),
    ]
    power = [*areas(*traces, curtailed), Trace("Load", load_mw, colors.INK, "mean")]
    return [
        Panel("Sources above zero, outlets below", "MW", power, height=290),
        Panel("Its prices", f"{tables.run.currency}/MWh", prices, height=175, spiky=True),
    ]

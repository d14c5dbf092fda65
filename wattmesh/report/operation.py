"""What the cluster did: its response to prices, its levels, and each site's energy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wattmesh.model.quantities import GENERATION, generation_mwh, power_balance
from wattmesh.report import charts, colors
from wattmesh.report.page import Page
from wattmesh.report.plots import (
    Panel,
    Runs,
    Trace,
    View,
    areas,
    lines_or_range,
    show_runs,
    show_sites,
)
from wattmesh.results.tables import Array, Tables


class _Level(NamedTuple):
    """One site's queue or battery over the run, and its limits."""

    group: str
    site: str
    mwh: Array
    low: float
    high: float
    reserve_mwh: Array = np.zeros(0)


def tie_inflows_mwh(tables: Tables, name: str) -> dict[str, Array]:
    """Into one back end, by the tie's far end."""
    return {
        tie.far_end(name): tables.energy_mwh[:, index] * (1 if name == tie.between[1] else -1)
        for index, tie in enumerate(tables.cluster.ties)
        if name in tie.between
    }


def add_prices(page: Page, runs: Runs) -> None:
    cluster = next(iter(runs.values())).cluster
    subject = "cluster" if cluster.front_ends or cluster.back_ends[1:] else "site"
    page.section("Prices", f"Prices, and what the {subject} did")
    show_runs(page, runs, _price_response)


def add_levels(page: Page, runs: Runs) -> None:
    tables = next(iter(runs.values()))
    if any(True for _ in _levels(tables)):
        stores = "Queues and batteries" if tables.cluster.front_ends else "Batteries"
        page.section("Levels", f"{stores} against their limits")
        show_levels(page, runs)


def add_energy(page: Page, runs: Runs) -> None:
    page.section("Energy", "Each site's energy")
    show_runs(page, runs, _energy_mix)
    names = [site.name for site in next(iter(runs.values())).cluster.back_ends]
    show_sites(page, runs, "Back end", names, _site_energy)


def show_levels(page: Page, runs: Runs) -> None:
    cluster = next(iter(runs.values())).cluster
    names = [site.name for site in (*cluster.front_ends, *cluster.back_ends)]
    overview = "All sites"
    while overview in names:  # a site may have that name
        overview += " together"

    def view(tables: Tables, name: str) -> View:
        if name == overview:
            return _all_levels(tables)
        return [_level_panel(level) for level in _levels(tables) if level.site == name]

    show_sites(page, runs, "Site", [overview, *names] if names[1:] else names, view)


def _price_response(tables: Tables) -> View:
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
        *([Panel("Work", "MW", work)] if cluster.front_ends else []),
        Panel("Batteries and the grid", "MW", power),
    ]


def _levels(tables: Tables) -> Iterator[_Level]:
    cluster, fronts, backs = tables.cluster, tables.front_ends, tables.back_ends
    for site, mwh in zip(cluster.front_ends, fronts["queue_mwh"].T, strict=True):
        yield _Level("Front ends' queues", site.name, mwh, 0.0, site.queue_mwh)
    for site, mwh in zip(cluster.back_ends, backs["queue_mwh"].T, strict=True):
        if cluster.front_ends:
            yield _Level("Back ends' queues", site.name, mwh, 0.0, site.queue_mwh)
    for index, site in enumerate(cluster.back_ends):
        if battery := site.battery:
            mwh, reserve_mwh = backs["battery_mwh"][:, index], backs["reserve_mwh"][:, index]
            yield _Level("Batteries", site.name, mwh, battery.min_mwh, battery.max_mwh, reserve_mwh)


def _all_levels(tables: Tables) -> View:
    groups: dict[str, dict[str, Array]] = {}
    for group, site, mwh, low, high, _ in _levels(tables):
        if high > low:
            groups.setdefault(group, {})[site] = 100 * (mwh - low) / (high - low)
    panels = []
    for title, shares in groups.items():
        color = len(tables.cluster.back_ends) if title == "Front ends' queues" else 0
        traces = lines_or_range(list(shares), np.transpose(list(shares.values())), "level", color)
        panels.append(Panel(title, "% of range", traces, {"empty": 0, "full": 100}))
    return panels


def _level_panel(level: _Level) -> Panel:
    if level.group == "Batteries":
        traces = [Trace("Stored energy", level.mwh, colors.BATTERY, "level")]
        if level.reserve_mwh.any():
            traces.append(Trace("Reserve", level.reserve_mwh, colors.RED, dash="dash"))
        return Panel("Battery", "MWh", traces, {"min": level.low, "max": level.high}, 220)
    trace = Trace("Queued work", level.mwh, colors.nth(0), "level")
    return Panel("Queue", "MWh", [trace], {"empty": 0, "full": level.high}, 220)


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


def _energy_mix(tables: Tables) -> View:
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


def _site_energy(tables: Tables, name: str) -> View:
    index = [site.name for site in tables.cluster.back_ends].index(name)
    backs, hours = tables.back_ends, tables.run.timeline.slot_hours
    traces, load_mw = _balance(tables, index)
    curtailed_mw = backs["curtailed_mwh"][:, index] / hours
    curtailed = Trace("Curtailed", curtailed_mw, colors.RED, "mean", "dot")
    prices = [
        Trace("Buy", backs["buy_price"][:, index], colors.nth(0)),
        Trace("Sell", backs["sell_price"][:, index], colors.nth(1)),
    ]
    power = [*areas(*traces, curtailed), Trace("Load", load_mw, colors.INK, "mean")]
    return [
        Panel("Sources above zero, outlets below", "MW", power, height=290),
        Panel("Its prices", f"{tables.run.currency}/MWh", prices, height=175, spiky=True),
    ]

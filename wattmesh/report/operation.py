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
    if groups := {
        level.group for one in runs.values() for level in _levels(one) if level.mwh.any()
    }:
        kinds = ["queues"] * (groups != {"Batteries"}) + ["batteries"] * ("Batteries" in groups)
        page.section("Levels", f"{' and '.join(kinds).capitalize()} against their limits")
        show_levels(page, runs)


def add_energy(page: Page, runs: Runs) -> None:
    names = [site.name for site in next(iter(runs.values())).cluster.back_ends]
    page.section("Energy", "Each site's energy" if names[1:] else "The site's energy")
    show_runs(page, runs, _energy_mix)
    show_sites(page, runs, "Site", names, _site_energy)


def show_levels(page: Page, runs: Runs) -> None:
    names = list(dict.fromkeys(level.site for level in _levels(next(iter(runs.values())))))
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

    prices = lines_or_range(cluster, names, backs["buy_price"], "rate")
    if len(names) == 1:
        prices = [Trace("Buy price", backs["buy_price"][:, 0], colors.BUY)]
    work = areas(
        Trace("Work run", mw(backs["processed_mwh"]), colors.WORK, "above"),
        Trace(
            "Rejected work",
            mw(fronts["demand_mwh"] - fronts["accepted_mwh"]),
            colors.REJECTED,
            "above",
        ),
    )
    work.append(Trace("Arriving work", mw(fronts["demand_mwh"]), colors.ARRIVING, "mean"))
    power = areas(
        Trace("Discharge", mw(backs["discharged_mwh"]), colors.DISCHARGE, "above"),
        Trace("Charge", mw(backs["charged_mwh"]), colors.CHARGE, "below"),
    )
    grid_mw = mw(backs["bought_mwh"] - backs["sold_mwh"])
    title = "Batteries and the grid" if power else "The grid"
    power.append(Trace("Net import", grid_mw, colors.NET_IMPORT, "mean"))
    return [
        Panel("Buy price", f"{tables.run.currency}/MWh", prices, spiky=True),
        Panel("Work", "MW", work),
        Panel(title, "MW", power),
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
        values = np.transpose(list(shares.values()))
        traces = lines_or_range(tables.cluster, list(shares), values, "level")
        panels.append(Panel(title, "% of range", traces, {"empty": 0, "full": 100}))
    return panels


def _level_panel(level: _Level) -> Panel:
    if level.group == "Batteries":
        traces = [Trace("Stored energy", level.mwh, colors.STORED, "level")]
        if level.reserve_mwh.any():
            traces.append(Trace("Reserve", level.reserve_mwh, colors.RESERVE, dash="dash"))
        return Panel("Battery", "MWh", traces, {"min": level.low, "max": level.high}, 220)
    trace = Trace("Queued work", level.mwh, colors.QUEUED, "level")
    return Panel("Queue", "MWh", [trace], {"empty": 0, "full": level.high}, 220)


def _balance(tables: Tables, index: int) -> tuple[list[Trace], Array]:
    """One back end's sources and outlets, and the load that is their difference, in MW."""
    site, hours = tables.cluster.back_ends[index], tables.run.timeline.slot_hours
    mw = {column: values[:, index] / hours for column, values in tables.back_ends.items()}
    shared_mw = sum(tie_inflows_mwh(tables, site.name).values(), np.zeros(tables.slots)) / hours
    kinds = (s.name[:-3] for s in GENERATION if tables.back_ends[s.column].any())
    own = " and ".join(kinds) or "solar"
    traces = [
        Trace(own.capitalize(), generation_mwh(mw) - mw["curtailed_mwh"], colors.SOLAR, "above"),
        Trace("Import", mw["bought_mwh"], colors.IMPORT, "above"),
        Trace("Discharge", mw["discharged_mwh"], colors.DISCHARGE, "above"),
        Trace("From ties", np.maximum(shared_mw, 0), colors.FROM_TIES, "above"),
        Trace("Export", mw["sold_mwh"], colors.EXPORT, "below"),
        Trace("Charge", mw["charged_mwh"], colors.CHARGE, "below"),
        Trace("To ties", np.maximum(-shared_mw, 0), colors.TO_TIES, "below"),
    ]
    return traces, power_balance(mw | {"charged_mwh": 0.0}, site.pue)[0]


def _energy_mix(tables: Tables) -> View:
    names, hours = [s.name for s in tables.cluster.back_ends], tables.run.timeline.slot_hours
    sources: dict[str, charts.Bars] = {}
    uses: dict[str, charts.Bars] = {}
    for index in range(len(names)):
        traces, load_mw = _balance(tables, index)
        for trace in [Trace("Load", load_mw, colors.LOAD, "below"), *traces]:
            side = sources if trace.kind == "above" else uses
            so_far = side[trace.name].values if index else []
            total_mwh = float(trace.values.sum()) * hours
            side[trace.name] = charts.Bars(trace.name, [*so_far, total_mwh], trace.color)
    sides = {
        title: [bars for bars in side.values() if any(bars.values)]
        for title, side in (("Where it came from", sources), ("Where it went", uses))
    }
    # One bar of one colour would say nothing.
    return [
        charts.bars(t, "MWh", names, bars)
        for t, bars in sides.items()
        if len(bars) * len(names) > 1
    ]


def _site_energy(tables: Tables, name: str) -> View:
    index = [site.name for site in tables.cluster.back_ends].index(name)
    backs, hours = tables.back_ends, tables.run.timeline.slot_hours
    traces, load_mw = _balance(tables, index)
    curtailed_mw = backs["curtailed_mwh"][:, index] / hours
    curtailed = Trace("Curtailed", curtailed_mw, colors.CURTAILED, "mean", "dot")
    prices = [Trace("Buy price", backs["buy_price"][:, index], colors.BUY)]
    if backs["sell_price"][:, index].any():
        prices.append(Trace("Sell price", backs["sell_price"][:, index], colors.SELL))
    power = [*areas(*traces, curtailed), Trace("Load", load_mw, colors.LOAD, "mean")]
    return [
        Panel("Sources above zero, outlets below", "MW", power, height=290),
        Panel("Its prices", f"{tables.run.currency}/MWh", prices, height=175, spiky=True),
    ]

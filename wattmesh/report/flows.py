"""Work over links and energy over ties."""

from collections.abc import Mapping

import numpy as np

from wattmesh.model.sites import Cluster
from wattmesh.report import charts, colors
from wattmesh.report.operation import tie_inflows_mwh
from wattmesh.report.page import Page
from wattmesh.report.plots import (
    MOST_TRACES,
    Panel,
    Runs,
    Trace,
    View,
    areas,
    show_runs,
    show_sites,
)
from wattmesh.results.tables import Array, Tables

_ROUNDING = 1e-6  # of the largest flow


def add_flows(page: Page, runs: Runs) -> None:
    cluster = next(iter(runs.values())).cluster
    if not cluster.front_ends and not cluster.ties:
        return
    page.section("Flows", "Flows of work and energy")
    if not any(tables.work_mwh.any() or tables.energy_mwh.any() for tables in runs.values()):
        page.text("No work and no energy moved between the sites.")
        return
    show_runs(page, runs, _totals)
    names = [site.name for site in (*cluster.front_ends, *cluster.back_ends)]
    show_sites(page, runs, "Site", names, _site_flows)


def _site_colors(cluster: Cluster) -> dict[str, str]:
    sites = (*cluster.back_ends, *cluster.front_ends)
    return {site.name: colors.nth(index) for index, site in enumerate(sites)}


def _totals(tables: Tables) -> View:
    cluster = tables.cluster
    work = [
        charts.Flow(link.front_end, link.back_end, float(mwh))
        for link, mwh in zip(cluster.links, tables.work_mwh.sum(axis=0), strict=True)
    ]
    energy = [
        charts.Flow(ends[0], ends[1], float(np.maximum(sign * mwh, 0).sum()))
        for tie, mwh in zip(cluster.ties, tables.energy_mwh.T, strict=True)
        for ends, sign in ((tie.between, 1), (tie.between[::-1], -1))
    ]
    panels = []
    for title, flows in (("Work sent, in MWh", work), ("Energy shared, in MWh", energy)):
        least = _ROUNDING * max((flow.mwh for flow in flows), default=0.0)
        if real := [flow for flow in flows if flow.mwh > least]:
            panels.append(charts.flows(title, real, _site_colors(cluster)))
    return panels


def _site_flows(tables: Tables, name: str) -> View:
    cluster = tables.cluster
    is_front = any(site.name == name for site in cluster.front_ends)
    work = {
        link.back_end if is_front else link.front_end: tables.work_mwh[:, index]
        for index, link in enumerate(cluster.links)
        if name in (link.front_end, link.back_end)
    }
    title = "Work sent, by back end" if is_front else "Work received, by front end"
    panels = [Panel(title, "MW", areas(*_largest(tables, work)), height=220)]
    if shared := _largest(tables, tie_inflows_mwh(tables, name)):
        lines = [Trace(trace.name, trace.values, trace.color, "mean") for trace in shared]
        panels.append(Panel("Energy received over each tie (below zero: sent)", "MW", lines))
    return panels


def _largest(tables: Tables, flows_mwh: Mapping[str, Array]) -> list[Trace]:
    """As areas in MW, with the smallest added together if there are too many."""
    hours, color = tables.run.timeline.slot_hours, _site_colors(tables.cluster)
    if len(flows_mwh) <= MOST_TRACES:
        return [Trace(name, mwh / hours, color[name], "above") for name, mwh in flows_mwh.items()]
    names = sorted(flows_mwh, key=lambda name: -np.abs(flows_mwh[name]).sum())
    shown, rest = names[:4], names[4:]
    rest_mw = np.sum([flows_mwh[name] for name in rest], axis=0) / hours
    return [
        *(Trace(n, flows_mwh[n] / hours, colors.nth(k), "above") for k, n in enumerate(shown)),
        Trace(f"The other {len(rest)}", rest_mw, colors.GREY, "above"),
    ]

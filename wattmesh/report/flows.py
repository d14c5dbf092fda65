"""Work over links and energy over ties."""

from collections.abc import Mapping

import numpy as np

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
    site_colors,
)
from wattmesh.results.tables import Array, Tables

_ROUNDING = 1e-6  # of the largest flow


def add_flows(page: Page, runs: Runs) -> None:
    cluster = next(iter(runs.values())).cluster
    if len(cluster.links) < 2 and not cluster.ties:  # one link carries all the work
        return
    has_work = any(tables.work_mwh.any() for tables in runs.values())
    has_energy = any(tables.energy_mwh.any() for tables in runs.values())
    if not has_work and not has_energy:
        return
    page.section("Flows", f"Flows of {' and '.join(['work'] * has_work + ['energy'] * has_energy)}")
    show_runs(page, runs, _totals)
    names = [site.name for site in (*cluster.front_ends, *cluster.back_ends)]
    show_sites(page, runs, "Site", names, _site_flows)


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
            panels.append(charts.flows(title, real, site_colors(cluster)))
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
    hours, color = tables.run.timeline.slot_hours, site_colors(tables.cluster)
    if len(flows_mwh) <= MOST_TRACES:
        return [Trace(name, mwh / hours, color[name], "above") for name, mwh in flows_mwh.items()]
    names = sorted(flows_mwh, key=lambda name: -np.abs(flows_mwh[name]).sum())
    # So many sites share colours, and two in one plot must not.
    shown = [n for at, n in enumerate(names) if color[n] not in map(color.get, names[:at])][:4]
    rest = [name for name in names if name not in shown]
    rest_mw = np.sum([flows_mwh[name] for name in rest], axis=0) / hours
    return [
        *(Trace(n, flows_mwh[n] / hours, color[n], "above") for n in shown),
        Trace(f"The other {len(rest)}", rest_mw, colors.GREY, "above"),
    ]

"""Quality of service, and what else matters besides cost: waits, peaks and carbon."""

import numpy as np

from wattmesh.report import charts, colors
from wattmesh.report.page import Page
from wattmesh.report.plots import Chart, Panel, Runs, Trace, View, lines_or_range, show, show_sites
from wattmesh.report.words import NOTHING, duration, number, policy
from wattmesh.results.costs import carbon_tonnes
from wattmesh.results.peak_charges import billed_peaks_mw
from wattmesh.results.tables import Tables
from wattmesh.results.waits import wait_histograms
from wattmesh.studies.results import Summary

_STATISTICS = ("mean", "p99", "longest")
_CURVE_POINTS = 200


def add_waits(page: Page, runs: Runs, name: str, summary: Summary) -> None:
    tables, waits = runs[name], summary["wait_minutes"]
    cluster, minutes = tables.cluster, tables.run.timeline.slot_minutes
    if not any(
        t.front_ends["queue_mwh"].any() or t.back_ends["queue_mwh"].any() for t in runs.values()
    ):
        return
    page.section("Waits", "How long work waited")
    histograms = wait_histograms(tables) if "late" in summary["cost"] else None
    show(page, _wait_curves(runs))
    head = [f"In each queue, with {policy(name)}", "Mean", "99th percentile", "Longest"]
    with_limits = "late" in summary["cost"]
    rows = []
    for group, sites in (("front_ends", cluster.front_ends), ("back_ends", cluster.back_ends)):
        for site in sites:
            row = [site.name, *(duration(waits[group][site.name][key]) for key in _STATISTICS)]
            if site.deadline:
                late_mwh = getattr(histograms, group)[site.name][site.deadline.slots + 1 :].sum()
                row += [duration(site.deadline.slots * minutes), number(late_mwh)]
            elif with_limits:
                row += [NOTHING, NOTHING]
            rows.append(row)
    fronts = tables.front_ends
    demand_mwh = fronts["demand_mwh"].sum(axis=0)
    rejected_mwh = demand_mwh - fronts["accepted_mwh"].sum(axis=0)
    page.table(
        [
            f"Arrival to completion, with {policy(name)}",
            *head[1:],
            "Arrived (MWh)",
            "Rejected work (MWh)",
        ],
        (
            [
                site.name,
                *(duration(waits["classes"][site.name][key]) for key in _STATISTICS),
                number(demand_mwh[index], demand_mwh.max()),
                number(rejected_mwh[index], demand_mwh.max() / 100),
            ]
            for index, site in enumerate(cluster.front_ends)
        ),
    )
    with page.folded("In each queue"):
        page.table(head + ["Wait limit", "Late work (MWh)"] * with_limits, rows)
    page.text("Work that is still queued at the end counts as leaving in the next slot.", "note")


def add_peaks(page: Page, runs: Runs, name: str) -> None:
    """Only where a site has a demand charge."""
    billed = {site.name: site for site in runs[name].cluster.back_ends if site.charges}
    if not billed:
        return
    page.section("Peaks", "Peaks under demand charges")
    before = [
        f" {site.name} had already set {number(one.so_far_mw)} MW ({one.name})."
        for site in billed.values()
        for one in site.charges
        if one.so_far_mw
    ]
    page.text(
        "A peak is the highest import in a charge's window, averaged over its interval. The cost "
        f"is for its rise during the run.{''.join(before)}",
        "note",
    )
    show_sites(page, runs, "Site", list(billed), _imports)


def add_carbon(page: Page, runs: Runs) -> None:
    """Only where a site has a carbon intensity or a carbon price."""
    tables = next(iter(runs.values()))
    intensity, sites = tables.back_ends["carbon_intensity"], tables.cluster.back_ends
    lacking = [s.name for i, s in enumerate(sites) if s.carbon_price and not intensity[:, i].any()]
    if lacking or intensity.any():
        page.section("Carbon", "Carbon in the energy bought")
    if lacking:
        page.text(
            f"There is a carbon price but no carbon intensity at {', '.join(lacking)}, so energy "
            "bought there counts as free of carbon.",
            "warning",
        )
    if not intensity.any():
        return
    tonnes = [
        Trace(
            policy(name),
            carbon_tonnes(run).sum(axis=1).cumsum(),
            colors.of_policy(name, index),
            "level",
        )
        for index, (name, run) in enumerate(runs.items())
    ]
    names = [site.name for site in tables.cluster.back_ends]
    show(
        page,
        Panel("Carbon so far (exports earn no credit)", "tonnes", tonnes, height=220),
        Panel(
            "Carbon intensity",
            "g/kWh",
            lines_or_range(tables.cluster, names, intensity, "rate"),
            height=170,
        ),
    )


def _imports(tables: Tables, name: str) -> View:
    index = [site.name for site in tables.cluster.back_ends].index(name)
    bought_mw = tables.back_ends["bought_mwh"][:, index] / tables.run.timeline.slot_hours
    traces = [Trace("Import", bought_mw, colors.IMPORT)]
    for count, tariff in enumerate(tables.cluster.back_ends[index].charges):
        peaks_mw = billed_peaks_mw(tables, index, tariff)
        if not np.isnan(peaks_mw).all():
            traces.append(
                Trace(
                    f"Peak: {tariff.name}",
                    peaks_mw,
                    colors.PEAKS[count % len(colors.PEAKS)],
                    dash="dash",
                )
            )
    title = "Import in each slot (one slot may be above its interval's average)"
    return [Panel(title, "MW", traces, height=260)]


def _wait_curves(runs: Runs) -> Chart:
    data = []
    for index, (name, tables) in enumerate(runs.items()):
        mwh = np.sum(list(wait_histograms(tables).classes.values()), axis=0)
        if not mwh[1:].any():
            continue
        done = 100 * np.cumsum(mwh) / mwh.sum()
        longest = np.flatnonzero(mwh)[-1]
        # Closer together at the start, where the curve is steep.
        slots = np.unique((np.linspace(0, 1, _CURVE_POINTS) ** 2 * longest).round().astype(int))
        minutes = slots * tables.run.timeline.slot_minutes
        data.append(
            {
                "type": "scatter",
                "mode": "lines",
                "name": policy(name),
                "x": (minutes / 60).round(5).tolist(),
                "y": done[slots].round(2).tolist(),
                "line": {"color": colors.of_policy(name, index), "shape": "hv"},
                "hovertext": [
                    f"{policy(name)}: {share:.1f}% within {duration(wait)}"
                    for share, wait in zip(done[slots], minutes, strict=True)
                ],
            }
        )
    return charts.chart(
        "Share of the work that was finished within a given time of its arrival",
        data,
        260,
        wide=True,
        showlegend=True,
        xaxis=charts.axis("Wait (hours)", rangemode="tozero"),
        yaxis=charts.axis("% of work", range=[0, 104]),
    )

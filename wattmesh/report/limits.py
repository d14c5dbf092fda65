"""Grid limits: each event, and each site's draw against its limits."""

from datetime import datetime

import numpy as np

from wattmesh.model.quantities import LIMITS, NO_LIMIT
from wattmesh.report import colors
from wattmesh.report.page import Page
from wattmesh.report.plots import Panel, Runs, Trace, View, show_sites
from wattmesh.report.words import count, duration, moment, number, policy
from wattmesh.results.events import RELIEFS
from wattmesh.results.tables import Tables
from wattmesh.studies.results import Summary

MOST_EVENTS = 50


def add_limits(page: Page, runs: Runs, name: str, summary: Summary) -> None:
    """Only where a site has a limit."""
    tables = runs[name]
    is_limited = np.any([(tables.back_ends[key] < NO_LIMIT).any(axis=0) for key in LIMITS], axis=0)
    if not is_limited.any():
        return
    page.section("Limits", "Grid limits")
    if breach_mwh := summary["breach_mwh"]:
        slots = count(int(tables.back_ends["breach_mwh"].any(axis=1).sum()), "slot")
        cost = f"{number(summary['cost']['breach'])} {summary['currency']}"
        beyond = f"{number(breach_mwh)} MWh went beyond a limit, in {slots}"
        page.text(f"With {policy(name)}, {beyond}, for a penalty of {cost}.", "warning")
    else:
        page.text(f"With {policy(name)}, every limit held in every slot.")
    _add_measured(page, tables)
    if summary["events"]:
        _add_events(page, tables, summary)
    names = [s.name for s, has in zip(tables.cluster.back_ends, is_limited, strict=True) if has]
    show_sites(page, runs, "Site", names, _draw)


def _add_measured(page: Page, tables: Tables) -> None:
    """The rest of the section is about the plan, which real equipment may not have followed."""
    own = tables.back_ends
    is_judged = (own["metered"] > 0) & (own["import_limit_mw"] < NO_LIMIT)
    if not is_judged.any():
        return
    over_mw = own["measured_grid_mwh"] / tables.run.timeline.slot_hours - own["import_limit_mw"]
    slots = count(int(is_judged.any(axis=1).sum()), "slot")
    if missed := int((is_judged & (over_mw > 1e-6)).any(axis=1).sum()):
        most = f"by up to {number(over_mw[is_judged].max())} MW"
        text = f"That is the plan. The meter was above an import limit in {missed:,} of {slots}"
        page.text(f"{text}, {most}.", "warning")
    else:
        page.text(f"The meter agrees: it kept to the import limit in {slots}, and missed in none.")


def _add_events(page: Page, tables: Tables, summary: Summary) -> None:
    cluster, events = tables.cluster, summary["events"]
    if len(events) > MOST_EVENTS:
        text = f"These are the dearest {MOST_EVENTS} of {len(events):,} events."
        page.text(f"{text} summary.json has them all.", "note")
        events = sorted(events, key=lambda event: -event["cost"]["total"])[:MOST_EVENTS]
    parts = [
        part
        for part in RELIEFS
        if part == "battery" or (cluster.ties if part == "ties" else cluster.front_ends)
    ]
    size_mw = max(event["reference_mwh"] / event["hours"] for event in events)
    size = max(abs(event["cost"]["total"]) for event in events)
    rows = []
    for event in events:
        energies = event["reference_mwh"], *(event["relief_mwh"][p] for p in parts)
        powers = [mwh / event["hours"] for mwh in (*energies, event["draw_mwh"])]
        powers += event["highest_draw_mw"], event["limit_mw"]
        when = f"{event['site']}, {moment(datetime.fromisoformat(event['start']))}"
        figures = [number(mw, size_mw * 10) for mw in powers]
        rows.append(
            [when, duration(60 * event["hours"]), *figures, number(event["cost"]["total"], size)]
        )
    head = ["Event, in MW", "Lasted", "Reference", *map(str.capitalize, parts), "Net import"]
    page.table([*head, "Highest import", "Limit", f"Cost ({summary['currency']})"], rows)
    reference, costs = "with its battery idle", "battery wear and breaches"
    if cluster.front_ends:
        reference = "running its usual share of the arriving work at once, battery and ties idle"
        costs = f"rejected and late work, dearer links and energy elsewhere, {costs}"
    page.text(
        f"The reference is what the site would have drawn on average, {reference}. Take away the "
        f"columns after it, and the mean net import is left. The cost is of {costs} during the "
        "event, and leaves out energy bought earlier or later.",
        "note",
    )


def _draw(tables: Tables, name: str) -> View:
    index = [site.name for site in tables.cluster.back_ends].index(name)
    own = {column: values[:, index] for column, values in tables.back_ends.items()}
    draw_mw = (own["bought_mwh"] - own["sold_mwh"]) / tables.run.timeline.slot_hours
    traces = [Trace("Net import", draw_mw, colors.NET_IMPORT)]
    if own["metered"].any():
        measured_mw = own["measured_grid_mwh"] / tables.run.timeline.slot_hours
        traces = [
            Trace("Planned net import", draw_mw, colors.PLANNED),
            Trace("Measured", np.where(own["metered"], measured_mw, np.nan), colors.DONE),
        ]
    for key, label, sign in zip(LIMITS, ("Import limit", "Export limit"), (1, -1), strict=True):
        if (is_set := own[key] < NO_LIMIT).any():
            limit_mw = np.where(is_set, sign * own[key], np.nan)
            traces.append(Trace(label, limit_mw, colors.LIMIT, dash="dash" if sign > 0 else "dot"))
    return [Panel("The grid meter against its limits", "MW", traces, height=250)]

"""The report of one run."""

from pathlib import Path

from wattmesh.report import costs, operation, service
from wattmesh.report.answer import add_answer
from wattmesh.report.convergence import add_convergence
from wattmesh.report.decisions import add_decisions
from wattmesh.report.flows import add_flows
from wattmesh.report.limits import add_limits
from wattmesh.report.page import Page
from wattmesh.report.references import LIGHT, THOROUGH, affords_offline, references
from wattmesh.report.shadow import add_shadow
from wattmesh.report.words import count, listed, period
from wattmesh.results.repairs import repair_notes
from wattmesh.results.tables import Tables
from wattmesh.studies.results import Comparison


def page_for(tables: Tables, kind: str) -> Page:
    run, cluster = tables.run, tables.cluster
    sites = count(len(cluster.front_ends), "front end"), count(len(cluster.back_ends), "back end")
    sites = sites if cluster.front_ends else [count(len(cluster.back_ends), "site")]
    subtitle = f"{kind}: {listed(sites)}, {period(run.timeline, tables.slots)}"
    return Page(run.scenario, subtitle, run.timeline, tables.slots)


def build(folder: Path, tables: Tables, thorough: bool) -> Page:
    page, name = page_for(tables, "One run"), tables.run.control.policy
    if tables.slots == 0:
        page.text("No slot has finished, so there is nothing to report yet.", "answer")
        return page
    own = {name: tables}
    others = references(tables, THOROUGH if thorough else LIGHT)
    runs = own | {other: found for other, found in others.items() if other != name}
    comparison = Comparison(runs)
    summaries = comparison.summaries
    add_answer(page, name, summaries)
    _add_caveats(page, tables, [other for other in ("immediate", "offline") if other not in runs])
    add_shadow(page, tables)

    page.section("Cost", "Cost")
    costs.add_accumulated(page, runs)
    costs.add_tables(page, summaries, name)
    page.text(costs.closing_note(summaries[name]), "note")
    if others:
        notes = {
            "immediate": "immediate is the cluster with no controller: nothing waits and "
            "batteries idle, but work is routed and energy shared at the least cost.",
            "offline": "offline has perfect foresight, which no controller has.",
        }
        if not tables.cluster.front_ends:
            notes["immediate"] = "immediate has no controller: batteries idle."
        explained = " ".join(notes[other] for other in others)
        page.text(f"On this run's recorded inputs, {explained}", "note")
    for note in comparison.notes:
        page.text(note, "note")
    add_limits(page, runs, name, summaries[name])
    operation.add_prices(page, own)
    add_decisions(page, folder, tables)
    operation.add_levels(page, own)
    operation.add_energy(page, own)
    add_flows(page, own)
    service.add_waits(page, own, name, summaries[name])
    service.add_peaks(page, runs, name, summaries)
    service.add_carbon(page, runs)
    page.section("Bills", "Each site's statement")
    costs.add_statements(page, tables)
    add_convergence(page, own)
    return page


def _add_caveats(page: Page, tables: Tables, missing: list[str]) -> None:
    planned = tables.run.timeline.slots
    if planned is not None and tables.slots < planned:
        page.text(
            f"This run is unfinished: the report covers {tables.slots:,} of its "
            f"{count(planned, 'slot')}.",
            "warning",
        )
    for note in repair_notes(tables):
        page.text(note, "warning")
    corrections = [tables.front_ends["queue_correction_mwh"]]
    corrections += [tables.back_ends[f"{level}_correction_mwh"] for level in ("queue", "battery")]
    if any(values.any() for values in corrections) and len(missing) < 2:
        page.text(
            "Measured levels corrected the model's during this run. The baselines have no such "
            "corrections, so the comparison is approximate.",
            "warning",
        )
    if missing and not tables.epochs:  # `compare` takes one scenario
        aims = {"immediate": "no controller (immediate)", "offline": "perfect foresight (offline)"}
        policies = ",".join([tables.run.control.policy, "immediate", "offline"])
        command, where = f"wattmesh compare SCENARIO --policies {policies} --out DIR", ""
        if affords_offline(tables, THOROUGH):
            command, where = "wattmesh report DIR", ", give this folder to"
        wanted = listed([aims[name] for name in missing])
        page.command(f"To set this run beside {wanted}{where}:", command)

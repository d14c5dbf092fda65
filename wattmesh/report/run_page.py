"""The report of one run."""

from pathlib import Path

from wattmesh.inputs.notes import InputNotes
from wattmesh.report import costs, operation, service
from wattmesh.report.answer import add_answer
from wattmesh.report.bill import add_bill, add_bill_details
from wattmesh.report.convergence import add_convergence
from wattmesh.report.decisions import add_decisions
from wattmesh.report.done import add_done
from wattmesh.report.flows import add_flows
from wattmesh.report.inputs import add_inputs, point_to_warnings
from wattmesh.report.limits import add_limits
from wattmesh.report.page import Page
from wattmesh.report.references import LIGHT, THOROUGH, affords_offline, references
from wattmesh.report.shadow import add_shadow
from wattmesh.report.words import count, listed, period
from wattmesh.results.scores import summarise
from wattmesh.results.tables import Tables
from wattmesh.storage.run_folder import RUN_FILE, read_run_file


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
    own, summary = {name: tables}, summarise(tables)
    others = references(tables, THOROUGH if thorough else LIGHT)
    runs = own | {other: found for other, found in others.items() if other != name}
    summaries = {name: summary}
    if "offline" in others and name != "offline":
        summaries["offline"] = summarise(others["offline"])
    notes = read_run_file(folder).inputs if (folder / RUN_FILE).exists() else InputNotes()
    add_answer(page, name, tables, summaries)
    point_to_warnings(page, notes)
    add_shadow(page, tables)

    page.section("Bill", "The bill")
    add_bill(page, name, tables, summary)
    costs.add_accumulated(page, runs)
    _explain_baselines(page, tables, "offline" in runs)
    add_bill_details(page, name, tables, summary)
    add_inputs(page, tables, notes)
    add_done(page, name, tables)
    add_limits(page, runs, name, summary)
    service.add_peaks(page, runs, name)
    operation.add_prices(page, own)
    add_decisions(page, folder, tables)
    operation.add_levels(page, own)
    operation.add_energy(page, own)
    add_flows(page, own)
    service.add_waits(page, own, name, summary)
    service.add_carbon(page, runs)
    add_convergence(page, own)
    return page


def _explain_baselines(page: Page, tables: Tables, has_offline: bool) -> None:
    plain = "batteries idle"
    if tables.cluster.front_ends:
        plain = (
            "nothing waits and batteries idle, but each slot takes its cheapest routes and trades"
        )
    text = f"With no controller, on the same inputs, {plain}."
    if has_offline:
        text += " Perfect foresight knows the whole run in advance, as no controller can."
    if has_offline or tables.epochs:  # `compare` takes one scenario
        page.text(text, "note")
    elif affords_offline(tables, THOROUGH):
        page.command(f"{text} To add perfect foresight:", "wattmesh report DIR")
    else:
        policies = f"{tables.run.control.policy},immediate,offline"
        command = f"wattmesh compare SCENARIO --policies {policies} --out DIR"
        page.command(f"{text} To add perfect foresight:", command)

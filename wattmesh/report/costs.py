"""What each run cost: over time, by part and by site."""

from collections.abc import Mapping, Sequence

from wattmesh.model.text import COST_LABELS
from wattmesh.report import colors
from wattmesh.report.page import Page
from wattmesh.report.plots import Panel, Runs, Trace, show
from wattmesh.report.words import duration, number, numbers, percent
from wattmesh.results.bills import statements
from wattmesh.results.costs import closing_costs
from wattmesh.results.shown import has_work, shown_costs
from wattmesh.results.tables import Array, Tables
from wattmesh.studies.results import Summary, accumulated_cost


def closing_note(summary: Summary) -> str:
    if not has_work(summary):
        return "The adjusted cost counts the charge that a battery lost or gained over the run."
    return (
        "The adjusted cost adds what was left at the end: unfinished work at the run's mean price, "
        "and the charge that the batteries lost. Otherwise delay would pass for a saving."
    )


def accumulated_adjusted(tables: Tables) -> Array:
    """With every slot's levels valued as the last one's are, so it ends at the adjusted cost."""
    return accumulated_cost(tables) + closing_costs(tables, slice(None)).sum(axis=1)


def add_accumulated(page: Page, runs: Runs) -> None:
    first = next(iter(runs.values()))
    currency = first.run.currency

    def line(index: int, name: str, values: Array) -> Trace:
        dash = "dot" if name == "offline" else "solid"
        return Trace(name, values, colors.of_policy(name, index), "level", dash)

    costs = [line(index, name, accumulated_cost(t)) for index, (name, t) in enumerate(runs.items())]
    panels = [Panel("Accumulated cost", currency, costs, height=250)]
    if "immediate" in runs and len(runs) > 1:
        plain = accumulated_adjusted(runs["immediate"])
        savings = [
            line(index, name, plain - accumulated_adjusted(tables))
            for index, (name, tables) in enumerate(runs.items())
            if name != "immediate"
        ]
        stores = "queues and batteries" if first.cluster.front_ends else "batteries"
        title = f"Saved against immediate so far, counting what is in {stores}"
        panels.append(Panel(title, currency, savings, height=220))
    show(page, *panels)


def add_tables(page: Page, summaries: Mapping[str, Summary], strong: str) -> None:
    """Of cost and of service: a row for each run, with the columns that any of them has."""
    names, rows = list(summaries), list(summaries.values())
    bold = [names.index(strong)]
    page.columns({f"Costs in {rows[0]['currency']}": names} | _cost_columns(rows), bold)
    page.columns({"Service": names} | _service_columns(rows), bold)


def _cost_columns(rows: Sequence[Summary]) -> dict[str, list[str]]:
    parts = [part for part in COST_LABELS if any(part in shown_costs(row) for row in rows)]
    size = max(abs(value) for row in rows for value in row["cost"].values())
    columns = {
        COST_LABELS[part]: [number(row["cost"].get(part, 0.0), size) for row in rows]
        for part in parts
    }
    for key, label in (("ratio_to_offline", "Of offline"), ("saving_captured", "Saving captured")):
        if any(row.get(key) is not None for row in rows):
            columns[label] = [percent(row.get(key)) for row in rows]
    return columns


def _work_columns(rows: Sequence[Summary]) -> dict[str, list[str]]:
    columns = {
        "Mean wait": [duration(row["wait_minutes"]["mean"]) for row in rows],
        "99th percentile": [duration(row["wait_minutes"]["p99"]) for row in rows],
        "Longest wait": [duration(row["wait_minutes"]["longest"]) for row in rows],
    }
    size = max(
        max(work["demand_mwh"] / 100, work["rejected_mwh"], work["late_mwh"], work["queued_mwh"])
        for work in (row["work"] for row in rows)
    )
    columns["Rejected (MWh)"] = [number(row["work"]["rejected_mwh"], size) for row in rows]
    if any("late" in row["cost"] for row in rows):
        columns["Late (MWh)"] = [number(row["work"]["late_mwh"], size) for row in rows]
    columns["Unfinished (MWh)"] = [number(row["work"]["queued_mwh"], size) for row in rows]
    return columns


def _service_columns(rows: Sequence[Summary]) -> dict[str, list[str]]:
    columns = _work_columns(rows) if has_work(rows[0]) else {}
    columns["Highest import of a site (MW)"] = numbers(
        max(peak["import_mw"] for peak in row["peaks"].values()) for row in rows
    )
    if any(row["carbon_tonnes"] for row in rows):
        columns["Carbon (tonnes)"] = numbers(row["carbon_tonnes"] for row in rows)
    broken = "Limits broken"
    if any("breach_mwh" in row for row in rows):
        columns["Breach (MWh)"] = numbers(row.get("breach_mwh", 0.0) for row in rows)
        broken = "Levels out of range"
    columns[broken] = [f"{row['violations']:,}" for row in rows]
    return columns


def add_statements(page: Page, tables: Tables) -> None:
    bills = statements(tables)
    rows = list(bills.values())
    rows.append({key: sum(row[key] for row in rows) for key in rows[0]})
    size = max(abs(row.get(part, 0.0)) for row in rows for part in COST_LABELS)
    columns = {
        label: [number(row[part], size) for row in rows]
        for part, label in COST_LABELS.items()
        if part in ("total", "adjusted") or any(row.get(part) for row in rows)
    }
    names = {f"Pays, in {tables.run.currency}": [*bills, "All sites"]}
    page.columns(names | columns, strong=[len(bills)])
    if tables.cluster.ties:
        page.text(
            "Energy sent over a tie is paid for at the tie's fixed price or else midway between "
            "its two ends' marginal prices. These payments sum to zero.",
            "note",
        )

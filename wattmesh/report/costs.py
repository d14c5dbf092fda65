"""What each run cost: over time, by part and by site."""

from collections.abc import Mapping, Sequence

import numpy as np

from wattmesh.model.text import COST_LABELS
from wattmesh.report import colors
from wattmesh.report.page import Page
from wattmesh.report.plots import Panel, Runs, Trace, show
from wattmesh.report.words import duration, number, numbers, percent, policy
from wattmesh.results.costs import closing_costs, slot_costs
from wattmesh.results.shown import has_work
from wattmesh.results.tables import Array, Tables
from wattmesh.results.verdict import money
from wattmesh.studies.results import Summary


def closing_note(summary: Summary) -> str:
    if not has_work(summary):
        return "The adjusted cost adds the closing cost: the charge that a battery lost or gained."
    return (
        "The adjusted cost adds the closing cost: work that is still queued, at the run's mean "
        "price, and the charge that the batteries lost. Otherwise leaving work undone would pass "
        "for a saving."
    )


def running_costs(tables: Tables) -> Array:
    """By slot, without penalties."""
    return np.sum([cost for part, cost in slot_costs(tables).items() if part != "breach"], axis=0)


def add_accumulated(page: Page, runs: Runs) -> None:
    """Every slot's levels are valued as the last one's are, so a line ends at the adjusted cost."""
    first = next(iter(runs.values()))
    so_far = {
        name: running_costs(tables).cumsum() + closing_costs(tables, slice(None)).sum(axis=1)
        for name, tables in runs.items()
    }

    def lines(base: Array | float, sign: int) -> list[Trace]:
        return [
            Trace(
                policy(name),
                sign * (values - base),
                colors.of_policy(name, index),
                "level",
                "dot" if name == "offline" else "solid",
            )
            for index, (name, values) in enumerate(so_far.items())
            if values is not base
        ]

    currency = first.run.currency
    aside = ", penalties aside" * any(t.back_ends["breach_mwh"].any() for t in runs.values())
    panels = [Panel(f"Adjusted cost so far{aside}", currency, lines(0.0, 1), height=220)]
    if "immediate" in runs:
        saved = lines(so_far["immediate"], -1)
        panels.insert(0, Panel(f"Saving so far{aside}", currency, saved, height=220))
    show(page, *panels)


def add_tables(page: Page, summaries: Mapping[str, Summary], strong: str) -> None:
    """Of cost and of service: a row for each run, with the columns that any of them has."""
    names, rows = list(map(policy, summaries)), list(summaries.values())
    bold = [list(summaries).index(strong)]
    page.columns({f"Costs in {rows[0]['currency']}": names} | _cost_columns(rows), bold)
    page.columns({"Service": names} | _service_columns(rows), bold)


def _cost_columns(rows: Sequence[Summary]) -> dict[str, list[str]]:
    """The answers come first, where a narrow screen shows them."""
    size = max(abs(value) for row in rows for value in row["cost"].values())
    columns = {"Adjusted cost": [number(row["cost"]["adjusted"], size) for row in rows]}
    if all(savings := [money(row) for row in rows]):
        aside = ", penalties aside" * any(one and one.penalty_saved for one in savings)
        columns[f"Saving{aside}"] = [number(one.saving, size) for one in savings if one]
    for key, label in (
        ("saving_captured", "Saving captured"),
        ("ratio_to_offline", "Ratio to perfect foresight"),
    ):
        if any(row.get(key) is not None for row in rows):
            columns[label] = [percent(row.get(key)) for row in rows]
    for part, label in COST_LABELS.items():
        cells = [number(row["cost"].get(part, 0.0), size) for row in rows]
        if part not in ("total", "adjusted") and set(cells) != {"0"}:
            columns[label] = cells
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
    columns["Rejected work (MWh)"] = [number(row["work"]["rejected_mwh"], size) for row in rows]
    if any("late" in row["cost"] for row in rows):
        columns["Late work (MWh)"] = [number(row["work"]["late_mwh"], size) for row in rows]
    columns["Queued at the end (MWh)"] = [number(row["work"]["queued_mwh"], size) for row in rows]
    return columns


def _service_columns(rows: Sequence[Summary]) -> dict[str, list[str]]:
    columns = _work_columns(rows) if has_work(rows[0]) else {}
    columns["Highest import of a site (MW)"] = numbers(
        max(peak["import_mw"] for peak in row["peaks"].values()) for row in rows
    )
    if any(row["carbon_tonnes"] for row in rows):
        columns["Carbon (tonnes)"] = numbers(row["carbon_tonnes"] for row in rows)
    if any(row.get("battery_cycles") for row in rows):
        each = [list(row["battery_cycles"].values()) or [0.0] for row in rows]
        label = "Battery cycles" + ", mean" * any(len(cycles) > 1 for cycles in each)
        columns[label] = [f"{np.mean(cycles):,.1f}" for cycles in each]
    if any("breach_mwh" in row for row in rows):
        columns["Beyond grid limits (MWh)"] = numbers(row.get("breach_mwh", 0.0) for row in rows)
    if any(row["violations"] for row in rows):
        columns["Queues or batteries out of range"] = [f"{row['violations']:,}" for row in rows]
    return columns

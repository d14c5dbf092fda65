"""The bill beside that of no controller: by month, by part, by the utility's line and by site."""

import calendar

import numpy as np

from wattmesh.model.text import COST_LABELS
from wattmesh.report.costs import closing_note, running_costs
from wattmesh.report.page import Page
from wattmesh.report.words import NOTHING, number, policy
from wattmesh.results.bills import statements
from wattmesh.results.immediate import immediate_of
from wattmesh.results.peak_charges import months
from wattmesh.results.tables import Tables
from wattmesh.results.utility_bills import utility_bills
from wattmesh.results.verdict import Money, money
from wattmesh.studies.results import Summary

_PARTS = ("grid", "peak", "fixed")
_ITEMS = {"energy bought": "Import", "energy sold": "Export", "fixed charge": "Fixed charge"}

Row = tuple[str, float, float]  # a label, and the cost with no controller and in the run


def add_bill(page: Page, name: str, tables: Tables, summary: Summary) -> None:
    """Each table ends at the first screen's figures."""
    if (found := money(summary)) is None:
        return
    plain, own = summary["immediate"]["cost"], summary["cost"]
    has_penalty = bool(plain.get("breach") or own.get("breach"))

    def part(key: str) -> Row:
        return COST_LABELS[key], plain.get(key, 0.0), own.get(key, 0.0)

    def table(first: str, rows: list[Row]) -> None:
        rows += [part("closing")] * bool(plain["closing"] or own["closing"])
        rows.append(("Adjusted cost" + ", penalties aside" * has_penalty, found.plain, found.cost))
        page.table(
            [
                f"{first}, in {summary['currency']}",
                "No controller",
                f"With {policy(name)}",
                "Saving",
            ],
            ([label, *map(found.text, (base, cost, base - cost))] for label, base, cost in rows),
            strong=[len(rows) - 1],
        )

    by_slot = [running_costs(one) for one in (immediate_of(tables), tables)]
    by_month = [
        (_month(tables, month, slots), by_slot[0][slots].sum(), by_slot[1][slots].sum())
        for month, slots in months(tables).items()
    ]
    apart = ("breach", "total", "closing", "adjusted")
    by_part = [part(key) for key in COST_LABELS if key not in apart]
    with page.side_by_side():
        with page.block("By month"):
            table("Cost", by_month)
        with page.block("By part"):
            table(
                "Cost", [row for row in by_part if any(round(x, found.decimals) for x in row[1:])]
            )
    page.text(closing_note(summary), "note")
    if has_penalty:
        base, cost = map(found.text, part("breach")[1:])
        page.text(
            f"The penalties at breach_cost are {base} {summary['currency']} with no controller and "
            f"{cost} with {policy(name)}. summary.json counts them in the adjusted cost.",
            "note",
        )


def add_bill_details(page: Page, name: str, tables: Tables, summary: Summary) -> None:
    if (found := money(summary)) is None:
        return
    with page.folded("The utility's bill, line by line"):
        _add_utility_lines(page, name, tables, found)
    if len(tables.cluster.back_ends) + len(tables.cluster.front_ends) > 1:
        with page.folded(f"Each site's statement, with {policy(name)}"):
            _add_statements(page, tables, found)


def _month(tables: Tables, month: str, slots: slice) -> str:
    """With its days, where the run covers only some."""
    year, number_ = map(int, month.split("-"))
    first, last = (tables.run.timeline.local_time(s).day for s in (slots.start, slots.stop - 1))
    label = f"{calendar.month_abbr[number_]} {year}"
    if (first, last) == (1, calendar.monthrange(year, number_)[1]):
        return label
    return f"{first} {label}" if first == last else f"{first} to {last} {label}"


def _add_utility_lines(page: Page, name: str, tables: Tables, found: Money) -> None:
    sites = {site.name: index for index, site in enumerate(tables.cluster.back_ends)}
    bills = {
        label: {(*line[:4], line.unit): line for line in utility_bills(run)}
        for label, run in {"immediate": immediate_of(tables), name: tables}.items()
    }
    keys = list(dict.fromkeys(key for bill in bills.values() for key in bill))
    keys.sort(key=lambda key: (sites[key[0]], key[1], _PARTS.index(key[2])))
    columns = {"Site": [key[0] for key in keys]} if len(sites) > 1 else {}
    columns["Month"] = [key[1] for key in keys]
    columns["Item"] = [f"Peak: {k[3]}" if k[2] == "peak" else _ITEMS.get(k[3], k[3]) for k in keys]
    for label, bill in bills.items():
        lines = [bill.get(key) for key in keys]
        columns[f"With {policy(label)}"] = [
            f"{number(x.quantity)} {x.unit}" if x else NOTHING for x in lines
        ]
        costs = [found.text(x.cost) if x else NOTHING for x in lines]
        columns[f"{tables.run.currency} with {policy(label)}"] = costs
    page.columns(columns)


def _add_statements(page: Page, tables: Tables, found: Money) -> None:
    bills = statements(tables)
    rows = list(bills.values())
    rows.append({key: float(np.sum([row[key] for row in rows])) for key in rows[0]})
    columns = {
        label: [found.text(row[part]) for row in rows]
        for part, label in COST_LABELS.items()
        if part == "adjusted" or any(round(row.get(part, 0.0), found.decimals) for row in rows)
    }
    names = {f"Pays, in {tables.run.currency}": [*bills, "All sites"]}
    page.columns(names | columns, strong=[len(bills)])
    if tables.cluster.ties:
        page.text(
            "Energy sent over a tie is paid for at the tie's fixed price or else midway between "
            "its two ends' marginal prices. These payments sum to zero.",
            "note",
        )

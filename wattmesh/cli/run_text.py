"""How `run` and `gather` end: the costs, the files, the saving and what needs attention."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from wattmesh.cli.console import console, print_items, print_summary
from wattmesh.hosts.logs import printable
from wattmesh.results.repairs import repair_notes
from wattmesh.results.scores import summarise
from wattmesh.results.shadow import doubts
from wattmesh.results.tables import Tables
from wattmesh.results.verdict import PART_LABELS, Money, Summary, cautions, money
from wattmesh.storage.run_folder import read_run_file


def finish_run(folder: Path, tables: Tables) -> None:
    """Writes the report too. The saving is printed even if that fails."""
    from wattmesh.report import write_run_report

    summary = summarise(tables)
    print_summary(summary)
    print(f"Results: {folder}")
    try:
        print(f"Report: {write_run_report(folder, tables)}")
    finally:
        print_verdict(tables, summary, read_run_file(folder).inputs.warnings)


def print_verdict(tables: Tables, summary: Summary, warnings: Sequence[str] = ()) -> None:
    """`warnings` are those of the inputs, which the progress has scrolled away."""
    out, currency = console(), summary["currency"]
    out.print()
    if found := money(summary):
        out.print(_headline(found, currency), style="bold")
        if parts := found.rounded_parts():
            each = (f"{PART_LABELS[p].lower()} {found.text(value)}" for p, value in parts.items())
            out.print(f"  From: {'; '.join(each)}")
    for name, shadow in summary.get("shadow", {}).items():
        against = "its measured draw" if shadow["metered_slots"] else "no controller"
        amount = f"{round(shadow['saving'], 2) + 0.0:,.2f} {currency}"
        out.print(f"Shadow: {name} would have saved {amount}, against {against}")
    items = [*cautions(tables, summary), *_shadow_doubts(summary), *repair_notes(tables)]
    if items := [*items, *(f"In the inputs: {warning}" for warning in warnings)]:
        print_items("Needs attention", map(printable, items))
    else:
        out.print("Nothing needs attention.")


def _headline(found: Money, currency: str) -> str:
    share = "" if found.share is None else f" ({round(100 * found.share, 1) + 0.0:.1f}% of"
    plain = f"{share} {found.text(found.plain)})" if share else ""
    aside = ", penalties aside" if found.penalty_saved else ""
    return f"Saving against no controller: {found.text(found.saving)} {currency}{plain}{aside}"


def _shadow_doubts(summary: Summary) -> Iterator[str]:
    for name, shadow in summary.get("shadow", {}).items():
        yield from (f"{name}, in shadow: {doubt}" for doubt in doubts(shadow, summary["currency"]))

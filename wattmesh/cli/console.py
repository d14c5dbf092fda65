"""Terminal output. Users' text is never read as markup."""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rich import progress
from rich.console import Console
from rich.table import Column, Table

from wattmesh.model.control import DEFAULT_POLICY
from wattmesh.model.text import COST_LABELS
from wattmesh.results.shown import has_work, shown_costs
from wattmesh.results.verdict import figure

MOST_EVENTS = 5
MOST_SITES = 6
LINE_WIDTH = 96


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def progress_bar(total: int | None, unit: str = "slots") -> Iterator[Callable[[int], None]]:
    """Yields a function to call with how much is done. A log gets a line for each tenth."""
    errors = console(stderr=True)
    if errors.is_terminal:
        columns = (
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TextColumn(unit),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
        )
        with progress.Progress(*columns, console=errors, refresh_per_second=4) as bar:
            task = bar.add_task(unit, total=total)
            yield lambda done: bar.update(task, completed=done)
        return
    shown = 0

    def report(done: int) -> None:
        nonlocal shown
        mark = 10 * done // total if total else done
        if mark > shown:
            shown = mark
            errors.print(f"{done}/{total} {unit}" if total else f"{done} {unit}")

    yield report


def wrapped(text: str, first: str = "", rest: str = "") -> str:
    """`first` and `rest` are the lines' indents."""
    return textwrap.fill(
        text,
        LINE_WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


def print_items(heading: str, items: Iterable[str]) -> None:
    print(f"{heading}:", *(wrapped(item, "  - ", "    ") for item in items), sep="\n")


def print_summary(summary: Mapping[str, Any]) -> None:
    out, costs = console(), shown_costs(summary)
    policy = f", {summary['policy']} policy" * (summary["policy"] != DEFAULT_POLICY)
    out.print(f"{summary['scenario']}: {summary['slots']:,} slots{policy}")
    table = Table("Cost", Column(summary["currency"], justify="right"))
    decimals = 2 if max(map(abs, costs.values())) >= 10 else 5
    for part, value in costs.items():
        if part == "total":
            table.add_section()
        style = "bold" if part in ("total", "adjusted") else None
        table.add_row(COST_LABELS[part], fixed(value, decimals), style=style)
    out.print(table)
    lines = [*_site_lines(summary), *_limit_lines(summary)]
    if has_work(summary):
        lines = [*_work_lines(summary), *lines]
    if has_work(summary) or summary["iterations"]["max"]:
        lines += _solver_lines(summary)
    if costs.get("closing"):
        lines.insert(0, "The closing cost values the work and charge that are left at the end.")
    lines.append(f"Time: {summary['seconds']:.1f} s")
    for line in lines:
        out.print(line)


def _solver_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    iterations, solver = summary["iterations"], summary["solver"]
    outcomes = ", ".join(
        f"{count:,} {name}" for name, count in summary["outcomes"].items() if count
    )
    yield (
        f"Iterations a slot: mean {iterations['mean']:.1f}, most {iterations['max']} ({outcomes})"
    )
    if solver["name"] == "highs" and solver["fallbacks"]:
        yield (
            f"The HiGHS solver left {solver['fallbacks']:,} of {solver['solves']:,} problems to "
            "wattmesh's own."
        )


def _work_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    work, waits, has_deadlines = summary["work"], summary["wait_minutes"], "late" in summary["cost"]
    fates = ("processed", "rejected", "queued", *(("late",) if has_deadlines else ()))
    yield "Work, MWh: " + ", ".join(f"{figure(work[f'{fate}_mwh'])} {fate}" for fate in fates)

    def waited(minutes: Mapping[str, float]) -> str:
        mean, p99, longest = (figure(minutes[key]) for key in ("mean", "p99", "longest"))
        return f"mean {mean}, 99% within {p99}, longest {longest}"

    yield f"Wait, minutes: {waited(waits)}"
    if has_deadlines and len(waits["classes"]) > 1:
        yield from (f"  {name}: {waited(minutes)}" for name, minutes in waits["classes"].items())


def _site_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    """Peaks, cycles and carbon appear only where a site has them."""
    billed = {name: peak["import_mw"] for name, peak in summary["peaks"].items() if peak["months"]}
    if billed:
        yield "Highest import, MW: " + ", ".join(f"{n} {figure(mw)}" for n, mw in billed.items())
    if cycles := summary["battery_cycles"]:
        each = ", ".join(f"{name} {figure(count)}" for name, count in cycles.items())
        extremes = f"{figure(min(cycles.values()))} to {figure(max(cycles.values()))} at each site"
        yield f"Battery cycles: {each if len(cycles) <= MOST_SITES else extremes}"
    if summary["carbon_tonnes"]:
        yield f"Carbon: {figure(summary['carbon_tonnes'])} tonnes"


def _limit_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    if "breach_mwh" not in summary:
        return
    breach_mwh, events = summary["breach_mwh"], summary["events"]
    yield f"Grid limits: BREACHED by {breach_mwh:.3g} MWh" if breach_mwh else "Grid limits: held"
    for event in events[:MOST_EVENTS]:
        hours, cost = event["hours"], f"{figure(event['cost']['total'])} {summary['currency']}"
        parts = ((part, figure(mwh / hours)) for part, mwh in event["relief_mwh"].items())
        relief = ", ".join(f"{part} {mw}" for part, mw in parts if mw != "0") or "none"
        yield (
            f"  {event['site']}, {event['start'][:16].replace('T', ' ')} for {figure(hours)} h: "
            f"limit {figure(event['limit_mw'])} MW, drew {figure(event['draw_mwh'] / hours)} "
            f"in place of {figure(event['reference_mwh'] / hours)}, at a cost of {cost}"
        )
        yield f"    relief, MW: {relief}"
    if len(events) > MOST_EVENTS:
        yield f"  and {len(events) - MOST_EVENTS:,} more events in summary.json"


def fixed(value: float, decimals: int) -> str:
    """With thousands separators, and never a negative zero."""
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"

"""How the agents came to agree, and what went wrong on the way."""

from collections.abc import Mapping, Sequence

import numpy as np

from wattmesh.report import charts, colors
from wattmesh.report.page import Page
from wattmesh.report.plots import Chart, Panel, Runs, Trace, View, areas, show_runs
from wattmesh.report.words import count, moment, percent
from wattmesh.results.scores import outcome_counts
from wattmesh.results.tables import Tables

_MOST_BARS = 60


def add_convergence(page: Page, runs: Runs) -> None:
    runs = {name: t for name, t in runs.items() if t.iterations.any() or any(t.absent)}
    if not runs:
        return
    page.section("Convergence", "Convergence and faults")
    for name, tables in runs.items():
        page.text(f"{name}: {_sentence(tables)}" if len(runs) > 1 else _sentence(tables))
    show_runs(page, runs, _view)
    for tables in runs.values():
        _add_faults(page, tables)


def histogram(title: str, iterations: Mapping[str, Sequence[int]], wide: bool = False) -> Chart:
    most = max(max(counts, default=0) for counts in iterations.values())
    # A long tail would squeeze everything else into the first bar, so it gets the last one.
    usual = max(float(np.quantile(counts, 0.98)) for counts in iterations.values())
    top = most if most <= 2 * _MOST_BARS else int(usual) + 1
    width = top // _MOST_BARS + 1
    data = []
    for index, (name, counts) in enumerate(iterations.items()):
        color = colors.nth(index) if len(iterations) > 1 else colors.ITERATIONS
        slots = np.bincount(np.minimum(counts, top) // width)
        starts = (np.flatnonzero(slots) * width).tolist()
        spans = [
            f"{start} to {most}"
            if start + width > top and most > top
            else f"{start} to {start + width - 1}"
            if width > 1
            else str(start)
            for start in starts
        ]
        data.append(
            {
                "type": "bar",
                "name": name,
                "x": [start + (width - 1) / 2 for start in starts],
                "y": slots[slots > 0].tolist(),
                "width": 0.9 * width,
                "marker": {"color": colors.faded(color, 0.7)},
                "hovertext": [
                    f"{name}\n{span} iterations: {count(int(number), 'slot')}"
                    for span, number in zip(spans, slots[slots > 0], strict=True)
                ],
            }
        )
    label = "Iterations" + (f" (the last bar holds all up to {most:,})" if most > top else "")
    return charts.chart(
        title,
        data,
        240,
        wide,
        barmode="overlay",
        showlegend=len(data) > 1,
        xaxis=charts.axis(label, rangemode="tozero"),
        yaxis=charts.axis("Slots"),
    )


def _sentence(tables: Tables) -> str:
    outcomes, iterations = outcome_counts(tables), tables.iterations
    parts = [
        f"The agents agreed in {outcomes['converged']:,} of {count(tables.slots, 'slot')}. A slot "
        f"took {iterations.mean():.1f} iterations on average and {iterations.max():,} at most."
    ]
    for outcome, cause in (("truncated", "the iteration limit"), ("deadline", "the deadline")):
        if cut := outcomes[outcome]:
            parts.append(
                f"{count(cut, 'slot')} ({percent(cut / tables.slots)}) stopped at {cause}."
            )
    if rebuilt := outcomes.get("rebuilt"):
        parts.append(
            f"The ledger was rebuilt for {count(rebuilt, 'slot')}, and lost how those ended."
        )
    if absences := sum(map(bool, tables.absent)):
        parts.append(f"{count(absences, 'slot')} settled with an agent absent.")
    else:
        parts.append("No agent was ever absent.")
    if fallbacks := tables.solver["fallbacks"]:
        solves = count(tables.solver["solves"], "solve")
        parts.append(f"{fallbacks:,} of {solves} fell back on the direct solver's answer.")
    return " ".join(parts)


def _view(tables: Tables) -> View:
    iterations, limit = tables.iterations.astype(float), tables.run.control.max_iterations
    limits = {"limit": float(limit)} if 2 * iterations.max() >= limit else {}
    line = Trace("Iterations", iterations, colors.ITERATIONS)
    panels: list[Panel | Chart] = [Panel("Iterations in each slot", "iterations", [line], limits)]
    if any(outcome != "converged" for outcome in tables.outcomes):
        gap = Trace("Largest gap", tables.residuals[:, 0], colors.GAP)
        title = "Gap between the two ends' copies of a flow when the slot was settled"
        panels.append(Panel(title, "tolerances", [gap], {"agreed": 1}, 160, spiky=True))
    fallbacks = sum(side["fallback"].sum(axis=1) for side in (tables.front_ends, tables.back_ends))
    if faults := areas(
        Trace("Absent", np.array([len(names) for names in tables.absent], float), colors.ABSENT),
        Trace("On their fallback", np.asarray(fallbacks), colors.FALLBACK, dash="dot"),
    ):
        panels.append(Panel("Faults", "agents", faults, height=160))
    return [*panels, histogram("Slots by iterations", {"Slots": tables.iterations.tolist()}, True)]


def _add_faults(page: Page, tables: Tables) -> None:
    cluster, timeline = tables.cluster, tables.run.timeline
    absences: dict[str, list[int]] = {}
    for slot, names in enumerate(tables.absent):
        for name in names:
            absences.setdefault(name, []).append(slot)
    flags = np.hstack([tables.front_ends["fallback"], tables.back_ends["fallback"]])
    fallbacks = {
        site.name: np.flatnonzero(flags[:, index]).tolist()
        for index, site in enumerate((*cluster.front_ends, *cluster.back_ends))
        if flags[:, index].any()
    }
    rows = []
    for name in absences | fallbacks:
        absent, alone = absences.get(name, []), fallbacks.get(name, [])
        times = (moment(timeline.local_time(pick(absent + alone))) for pick in (min, max))
        rows.append([name, f"{len(absent):,}", f"{len(alone):,}", *times])
    if rows:
        page.table(["Agent", "Slots absent", "Slots on its fallback", "First", "Last"], rows)
        page.text(
            "Nothing is settled with an absent agent. A site on its fallback decided alone, "
            "without hearing the settlement.",
            "note",
        )

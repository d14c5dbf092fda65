"""The report of a sweep, and the same plots for a study's sweeps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wattmesh.inputs.notes import InputNotes
from wattmesh.model.text import COST_LABELS
from wattmesh.report import charts, colors, costs
from wattmesh.report.inputs import add_inputs, point_to_warnings
from wattmesh.report.page import Page, Tile
from wattmesh.report.plots import MOST_TRACES, Chart, Panel, Trace, show
from wattmesh.report.words import count, listed, number, percent, period, policy
from wattmesh.results.tables import Array
from wattmesh.results.verdict import money
from wattmesh.studies.results import Summary, Sweep

_UNITS = {"_mw": "MW", "_mwh": "MWh", "_minutes": "minutes", "_days": "days"}


def build(sweep: Sweep) -> Page:
    first, slots = sweep.summaries[0], max(map(len, sweep.accumulated))
    policies = listed(list(dict.fromkeys(policy(summary["policy"]) for summary in sweep.summaries)))
    subtitle = f"A sweep of {sweep.key}, with {policies}: {period(sweep.timeline, first['slots'])}"
    page = Page(first["scenario"], subtitle, sweep.timeline, slots)
    adjusted, labels = [s["cost"]["adjusted"] for s in sweep.summaries], _labels(sweep)
    best, worst = int(np.argmin(adjusted)), int(np.argmax(adjusted))
    currency, spread = first["currency"], adjusted[worst] - adjusted[best]
    page.text(effect_sentence(sweep, sweep.key), "answer")
    if carbon := _carbon_sentence(sweep):
        page.text(carbon)
    share = f"{percent(spread / adjusted[worst], 1)} of the highest" if adjusted[best] > 0 else ""
    page.tiles(
        [
            Tile(f"Lowest adjusted cost, {currency}", number(adjusted[best]), f"at {labels[best]}"),
            Tile(
                f"Highest adjusted cost, {currency}", number(adjusted[worst]), f"at {labels[worst]}"
            ),
            Tile(f"Difference, {currency}", number(spread, adjusted[worst]), share),
            Tile("Runs", f"{len(labels):,}", listed(labels)),
        ]
    )
    penalties = [summary["cost"].get("breach", 0.0) for summary in sweep.summaries]
    if penalty := penalties[worst] - penalties[best]:
        page.text(
            f"{number(penalty, adjusted[worst])} {currency} of the difference is penalty at "
            "breach_cost, which is not money unless a contract charges it.",
            "warning",
        )
    point_to_warnings(page, sweep.inputs)
    page.section("Effect", f"The effect of {sweep.key}")
    units = [f" ({unit})" for ending, unit in _UNITS.items() if sweep.key.endswith(ending)]
    add_effect(page, sweep, sweep.key + "".join(units), f"{sweep.key.rpartition('.')[2]} = ")
    page.text(costs.closing_note(first), "note")
    if sweep.inputs != InputNotes():
        add_inputs(page, None, sweep.inputs)
    return page


def effect_sentence(sweep: Sweep, what: str) -> str:
    adjusted, labels = [s["cost"]["adjusted"] for s in sweep.summaries], _labels(sweep)
    best, worst = int(np.argmin(adjusted)), int(np.argmax(adjusted))
    currency, spread = sweep.summaries[0]["currency"], adjusted[worst] - adjusted[best]
    cost = f"{number(adjusted[best])} {currency}"
    if len(labels) == 1:
        return f"The adjusted cost is {cost} where {what} is {labels[0]}."
    if spread <= 1e-7 * abs(adjusted[worst]):
        return f"The adjusted cost is {cost} at all {count(len(labels), 'value')} of {what}."
    share = f" ({percent(spread / adjusted[worst], 1)})" if adjusted[best] > 0 else ""
    return (
        f"The adjusted cost is lowest, {cost}, where {what} is {labels[best]}: {number(spread)} "
        f"{currency}{share} less than at {labels[worst]}, the dearest value tried."
    )


def add_effect(page: Page, sweep: Sweep, title: str, prefix: str) -> None:
    """`prefix` goes before each value, where it names a run."""
    labels, summaries = [prefix + label for label in _labels(sweep)], sweep.summaries
    currency = summaries[0]["currency"]
    x, x_axis = _positions(sweep, title)
    order = np.argsort(x).tolist()

    def line(name: str, read: Callable[[Summary], float], color: str) -> charts.Points:
        y = [read(summaries[index]) for index in order]
        is_joined = not isinstance(sweep.values[0], str | bool)
        return charts.Points(name, [x[index] for index in order], y, color, joined=is_joined)

    def versus(name: str, unit: str, read: Callable[[Summary], float]) -> list[Chart]:
        """Only for a figure that the sweep moves."""
        if np.ptp([read(summary) for summary in summaries]) < 1e-9:
            return []
        y_axis = charts.axis(unit, rangemode="tozero")
        return [charts.points(name, x_axis, y_axis, [line(name, read, colors.INK)])]

    cost = line("Adjusted cost", lambda s: s["cost"]["adjusted"], colors.INK)
    changes = []
    for part, color in colors.COSTS.items():
        base = summaries[order[0]]["cost"].get(part, 0.0)
        change = line(COST_LABELS[part], lambda s, p=part, b=base: s["cost"].get(p, 0.0) - b, color)
        if max(map(abs, change.y)) > 1e-7 * max(map(abs, cost.y)):
            changes.append(change)
    panels = [charts.points("Adjusted cost", x_axis, charts.axis(currency), [cost])]
    if changes:
        heading = f"Change in each part of the cost, from {labels[order[0]]}"
        panels.append(charts.points(heading, x_axis, charts.axis(currency), changes))
        panels[-1]["layout"]["showlegend"] = True
    if any(summary["carbon_tonnes"] for summary in summaries):
        panels.append(_cost_against_carbon(sweep, order))
    if all(map(money, summaries)):
        aside = ", penalties aside" * any(s["saving_parts"]["breach"] for s in summaries)
        panels[1:1] = versus(
            f"Saving{aside}", currency, lambda s: s["saving"] - s["saving_parts"]["breach"]
        )
    panels += versus("Mean wait", "minutes", lambda s: s["wait_minutes"]["mean"])
    panels += versus("Rejected work", "MWh", lambda s: round(s["work"]["rejected_mwh"], 6))
    panels += versus("Beyond grid limits", "MWh", lambda s: s.get("breach_mwh", 0.0))
    panels += versus("Mean iterations", "iterations a slot", lambda s: s["iterations"]["mean"])
    show(page, *panels)
    rows = dict(zip(labels, summaries, strict=True))
    best = min(rows, key=lambda label: rows[label]["cost"]["adjusted"])
    costs.add_tables(page, rows, best)
    # Runs on different clocks cannot share a time axis.
    if not sweep.key.startswith("time.") or sweep.key == "time.slots":
        _add_accumulated(page, sweep, order, labels)


def _carbon_sentence(sweep: Sweep) -> str:
    tonnes, labels = [summary["carbon_tonnes"] for summary in sweep.summaries], _labels(sweep)
    least, most = int(np.argmin(tonnes)), int(np.argmax(tonnes))
    if tonnes[most] - tonnes[least] <= 1e-4 * tonnes[most]:
        return ""
    return (
        f"Carbon is lowest at {labels[least]}: {number(tonnes[least])} tonnes, against "
        f"{number(tonnes[most])} at {labels[most]}."
    )


def _cost_against_carbon(sweep: Sweep, order: list[int]) -> Chart:
    """What was paid for carbon is left out, or a higher price would count twice."""
    labels, summaries = _labels(sweep), [sweep.summaries[index] for index in order]
    runs = charts.Points(
        "Runs",
        [summary["carbon_tonnes"] for summary in summaries],
        [summary["cost"]["adjusted"] - summary["cost"].get("carbon", 0.0) for summary in summaries],
        colors.INK,
        [labels[index] for index in order],
    )
    is_priced = any("carbon" in summary["cost"] for summary in summaries)
    title = "Cost against carbon" + " (without the charge for carbon)" * is_priced
    y_axis = charts.axis(summaries[0]["currency"])
    return charts.points(title, charts.axis("Carbon (tonnes)"), y_axis, [runs])


def _add_accumulated(page: Page, sweep: Sweep, order: list[int], labels: list[str]) -> None:
    currency = sweep.summaries[0]["currency"]

    def so_far(index: int) -> Array:
        return np.append(sweep.accumulated[index][:-1], sweep.summaries[index]["cost"]["adjusted"])

    picks = np.unique(np.linspace(0, len(order) - 1, MOST_TRACES).round().astype(int))
    lines = [
        Trace(labels[index], so_far(index), colors.ramp(at / max(len(picks) - 1, 1)), "level")
        for at, index in enumerate(order[pick] for pick in picks)
    ]
    some = f", for {len(lines)} of the {len(order)} values" if len(lines) < len(order) else ""
    panels = [Panel(f"Adjusted cost so far{some}", currency, lines, height=230)]
    base = lines[0]
    if len(lines) > 1 and len({len(line.values) for line in lines}) == 1:
        extras = [Trace(t.name, t.values - base.values, t.color, "level") for t in lines]
        panels.append(Panel(f"The same, less the cost with {base.name}", currency, extras))
    show(page, *panels)
    page.text("Here, the closing cost is added in the last slot.", "note")


def _labels(sweep: Sweep) -> list[str]:
    """As few digits as tell the values apart."""
    for digits in (4, 8, 17):
        labels = [f"{v:.{digits}g}" if isinstance(v, float) else str(v) for v in sweep.values]
        if len(set(labels)) == len(set(sweep.values)) and not any("e+" in text for text in labels):
            return labels
    return [str(value) for value in sweep.values]


def _positions(sweep: Sweep, title: str) -> tuple[list[float], dict[str, Any]]:
    if any(isinstance(value, str | bool) for value in sweep.values):
        places = [float(index) for index in range(len(sweep.values))]
        return places, charts.categories(_labels(sweep), title)
    x = [float(value) for value in sweep.values]
    if min(x) > 0 and max(x) >= 30 * min(x):
        ticks = {"tickvals": x} if len(x) <= MOST_TRACES else {}
        return x, charts.axis(f"{title}, log scale", type="log", tickformat=".3~g", **ticks)
    return x, charts.axis(title)

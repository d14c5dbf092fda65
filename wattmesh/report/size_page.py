"""The report of a sizing."""

import math
from collections.abc import Callable

from wattmesh.report import charts, colors, size_words
from wattmesh.report.page import Page, Tile
from wattmesh.report.plots import Chart, show
from wattmesh.report.size_words import named, years
from wattmesh.report.words import number, percent, period
from wattmesh.studies.sizing.results import Candidate, Limits, Sizing

_LOSS, _NEITHER, _GAIN = "#e9a19b", "#f7f8fa", "#7cc7a4"  # pale, so that figures on them show
_MOST_LABELLED = 8  # columns of a heat map that a phone can label


def build(found: Sizing) -> Page:
    slots = found.timeline.slots or 0
    subtitle = f"Sizing, with the {found.policy} policy: {period(found.timeline, slots)}"
    page = Page(found.scenario, subtitle, found.timeline, 0)
    if found.candidates:
        _add_answer(page, *size_words.battery_answer(found))
    if best := found.best:
        page.tiles(_tiles(found, best))
    if found.limits:
        _add_answer(page, *size_words.limit_answer(found, found.limits))
    page.warnings([*found.warnings, *found.input_warnings])
    if found.candidates:
        _add_batteries(page, found)
    if found.limits:
        _add_limits(page, found, found.limits)
    page.section("Assumptions", "What this rests on")
    for assumption in found.assumptions:
        page.text(assumption)
    return page


def _add_answer(page: Page, first: str, *rest: str) -> None:
    page.text(first, "answer")
    page.text(" ".join(rest))


def _tiles(found: Sizing, best: Candidate) -> list[Tile]:
    gain, ideal, currency = best.controller, best.foresight, found.currency
    tone = "good" if gain.net_present_value > 0 else "bad"
    figures = {
        f"Saving a year, {currency}": (number(gain.saving), number(ideal.saving)),
        "Payback, years": (years(gain.payback_years), years(ideal.payback_years)),
        "Cycles a year": (f"{gain.cycles:,.0f}", f"{ideal.cycles:,.0f}"),
    }
    value = number(gain.net_present_value), f"{number(ideal.net_present_value)} with foresight"
    return [
        Tile(f"Net present value, {currency}", *value, tone),
        *(Tile(label, own, f"{other} with foresight") for label, (own, other) in figures.items()),
    ]


def _add_batteries(page: Page, found: Sizing) -> None:
    page.section("Batteries", f"Which battery pays at {found.site}")
    page.text(
        "Net present value is the savings of a battery's life, discounted to today, less its "
        "price. The controller knows only what the site would know at the time. Perfect foresight "
        "knows every price and load in advance, which is what sizing tools usually assume."
    )
    every, currency = found.candidates, found.currency
    reach = max(abs(g.net_present_value) for one in every for g in (one.controller, one.foresight))
    most = max(abs(one.controller.saving) for one in every)
    maps = {
        f"Net present value with the controller, {currency}": (
            lambda one: one.controller.net_present_value,
            reach,
        ),
        f"Net present value with perfect foresight, {currency}": (
            lambda one: one.foresight.net_present_value,
            reach,
        ),
        f"Saving a year with the controller, {currency}": (lambda one: one.controller.saving, most),
    }
    panels = [_heat_map(found, title, read, size, _short) for title, (read, size) in maps.items()]
    if any(one.captured is not None for one in every):
        title = "The controller's share of the saving with perfect foresight"
        panels.append(_heat_map(found, title, lambda one: one.captured, 1.0, percent))
    show(page, *panels)
    strong = [every.index(found.best)] if found.best else []
    columns = size_words.battery_columns(found)
    columns["Battery"] = [name.replace(" M", "\N{NO-BREAK SPACE}M") for name in columns["Battery"]]
    page.columns(columns, strong)
    lowest = " The lowest import limit is with perfect foresight." * bool(found.limits)
    page.text(f"Money is in {currency}. Payback is not discounted.{lowest}", "note")


def _short(value: float) -> str:
    """Three digits, to fit a cell."""
    value = float(f"{value:.3g}")
    thousands = min(3, int(math.log10(abs(value)) // 3)) if abs(value) >= 1 else 0
    return f"{value / 1000**thousands + 0.0:g}{['', 'k', 'M', 'bn'][thousands]}"


def _heat_map(
    found: Sizing,
    title: str,
    read: Callable[[Candidate], float | None],
    reach: float,
    spelt: Callable[[float], str],
) -> Chart:
    key, unit = ("energy_mwh", "MWh") if found.is_by_energy else ("hours", "hours at full power")
    cells = {(one.power_mw, getattr(one, key)): one for one in found.candidates}
    powers, energies = (sorted(set(axis)) for axis in zip(*cells, strict=True))
    grid = [[cells[power, energy] for energy in energies] for power in powers]

    def label(one: Candidate) -> str:
        value = read(one)
        return "" if value is None else spelt(value)

    heat = {
        "type": "heatmap",
        "z": [[read(one) for one in row] for row in grid],
        "zmin": -(reach or 1),
        "zmax": reach or 1,
        "colorscale": [[0, _LOSS], [0.5, _NEITHER], [1, _GAIN]],
        "showscale": len(energies) > _MOST_LABELLED,
        "text": [[label(one) for one in row] for row in grid],
        "texttemplate": "%{text}" if len(energies) <= _MOST_LABELLED else None,
        "textfont": {"color": colors.INK, "size": 13 if len(energies) <= 5 else 10},
        "hovertext": [[f"{named(one)}\n{label(one)}" for one in row] for row in grid],
        "xgap": 2,
        "ygap": 2,
    }
    outlines = []
    if best := found.best:
        x, y = energies.index(getattr(best, key)), powers.index(best.power_mw)
        corners = {"x0": x - 0.5, "x1": x + 0.5, "y0": y - 0.5, "y1": y + 0.5}
        outlines.append({"type": "rect", **corners, "line": {"color": colors.INK, "width": 2}})
    return charts.chart(
        title,
        [heat],
        80 + len(powers) * (46 if len(powers) <= 6 else 26),
        shapes=outlines,
        margin={"l": 50, "r": 8, "t": 8, "b": 30},
        xaxis=charts.categories([f"{e:g}" for e in energies], f"Energy, {unit}", fixedrange=True),
        yaxis=charts.categories([f"{p:g}" for p in powers], "Power, MW", fixedrange=True),
    )


def _add_limits(page: Page, found: Sizing, limits: Limits) -> None:
    page.section("Import limit", "What a lower import limit costs")
    page.text(
        "A limit is kept if the meter never exceeds it, and hardly any more work is rejected or "
        "late. Its cost is what the bills rise by, against running without it. Perfect foresight "
        "is compared with its own run, which is cheaper, so it can have more to lose."
    )
    if len(limits.steps) > 1:
        ideal = [step for step in limits.steps if step.foresight_cost is not None]
        lines = [
            charts.Points(
                "Controller",
                [step.limit_mw for step in limits.kept],
                [step.controller_cost for step in limits.kept],
                colors.of_policy(found.policy, 0),
            ),
            charts.Points(
                "Perfect foresight",
                [step.limit_mw for step in ideal],
                [step.foresight_cost or 0.0 for step in ideal],
                colors.of_policy("offline", 0),
            ),
        ]
        x_axis, y_axis = charts.axis("Import limit, MW"), charts.axis(f"{found.currency} a year")
        chart = charts.points("The cost of each limit that is kept", x_axis, y_axis, lines)
        # So that the controller shows through, where the two agree.
        chart["data"][1]["line"]["dash"], chart["data"][1]["marker"]["size"] = "dot", 4
        show(page, chart)
    page.columns(size_words.limit_columns(limits), [len(limits.kept) - 1])
    page.text(f"Money is in {found.currency} a year, and energy is for the period.", "note")
    if len(limits.steps[0].sites_mw) > 1:
        page.text("A cluster's limit is the sum of one limit for each site.")
        page.columns(size_words.split_columns(limits))

"""A study's evidence on the distributed algorithm: iterations, truncation and scale."""

import numpy as np

from wattmesh.report import charts, colors
from wattmesh.report.convergence import histogram
from wattmesh.report.page import Page
from wattmesh.report.plots import Chart, Panel, Trace, show
from wattmesh.report.words import NOTHING, count, number, percent
from wattmesh.studies.results import PAPERS_LIMIT, CopyGap, MethodResult, Study

_MOST_POINTS = 400  # of each method, in the plot of copies


def iterations_sentence(study: Study) -> str:
    textbook, ours = np.array(study.methods["textbook"].iterations), study.methods["distributed"]
    return (
        f"Textbook ADMM took {textbook.mean():.1f} iterations a slot, and more than "
        f"{PAPERS_LIMIT} in {percent(float((textbook > PAPERS_LIMIT).mean()))} of the slots. "
        f"wattmesh's took {np.mean(ours.iterations):.1f}, and was cut at its limit of "
        f"{ours.max_iterations} in {percent(ours.truncated_slots / len(ours.iterations))}."
    )


def truncation_sentence(study: Study) -> str:
    cut = study.methods["truncated"]
    return (
        f"Against the central solve, the distributed one cost "
        f"{_vs_central(study, study.methods['distributed'])}, and when cut at "
        f"{count(cut.max_iterations or 0, 'iteration')} it cost {_vs_central(study, cut)}."
    )


def scale_sentence(study: Study) -> str:
    textbook_seconds = study.methods["textbook"].seconds or 1.0
    cut, whole = (
        percent(study.methods[name].seconds / textbook_seconds)
        for name in ("textbook truncated", "distributed")
    )
    sentence = (
        f"Cut at {PAPERS_LIMIT} iterations, textbook ADMM took {cut} of its full time; "
        f"wattmesh's took {whole}."
    )
    if not study.timings:
        return sentence
    ours = [t for t in study.timings if not t.method.startswith("textbook")] or study.timings
    slowest = max(ours, key=lambda timing: timing.slowest_agent_seconds)
    sizes = [timing.front_ends + timing.back_ends for timing in ours]
    return (
        f"{sentence} With {min(sizes)} to {max(sizes)} sites, its slowest agent needed up to "
        f"{1000 * slowest.slowest_agent_seconds:.3g} ms of processor time in an average slot."
    )


def add_iterations(page: Page, study: Study) -> None:
    page.section("Iterations", "Iterations to agree")
    page.text(iterations_sentence(study))
    show(
        page,
        histogram("Textbook ADMM", {"textbook": study.methods["textbook"].iterations}),
        histogram("wattmesh's ADMM", {"distributed": study.methods["distributed"].iterations}),
    )


def add_truncation(page: Page, study: Study) -> None:
    methods, currency = study.methods, study.without_limits.run.currency
    page.section("Truncation", "Central, distributed and truncated")
    page.text(truncation_sentence(study))
    page.table(
        [
            *("Method", "Iteration limit", "Mean iterations", "Slots cut short"),
            *(f"Adjusted cost ({currency})", "Against central", "Processor time (s)"),
        ],
        (
            [
                name,
                NOTHING if method.max_iterations is None else f"{method.max_iterations:,}",
                NOTHING if method.max_iterations is None else f"{np.mean(method.iterations):.1f}",
                f"{method.truncated_slots:,}",
                number(method.adjusted, methods["central"].adjusted),
                NOTHING if name == "central" else _vs_central(study, method),
                f"{method.seconds:,.2f}",
            ]
            for name, method in methods.items()
        ),
    )
    page.text(
        "A small difference in one slot changes the levels that every later slot starts from, so "
        "a method can also end up cheaper than the central solve.",
        "note",
    )
    page.table(
        ["Method", "What it is"], [(n, m.description) for n, m in methods.items()], prose=True
    )
    lines = [
        Trace(name, np.array(method.accumulated), _color(study, name), "level")
        for name, method in methods.items()
    ]
    central = np.array(methods["central"].accumulated)
    extras = [Trace(line.name, line.values - central, line.color, "level") for line in lines]
    show(
        page,
        Panel("Total so far, less the central solve's", currency, extras),
    )
    page.heading("The gap between the two copies of a flow, where a slot was cut short")
    if not study.copy_gaps:
        page.text("No slot was cut short.")
        return
    groups: dict[tuple[str, str], list[CopyGap]] = {}
    for gap in study.copy_gaps:
        groups.setdefault((gap.method, gap.kind), []).append(gap)
    rows = []
    for (method, kind), gaps in groups.items():
        quantiles = np.quantile([gap.share_of_capacity for gap in gaps], [0.5, 0.99, 1])
        rows.append([f"{method}: {kind}s", f"{len(gaps):,}", *(percent(q, 2) for q in quantiles)])
    head = ["As a share of the flow's capacity", "Flows", "Median", "99th percentile", "Largest"]
    page.table(head, rows)
    kinds = dict.fromkeys(kind for _, kind in groups)
    show(page, *(_copies_chart(study, kind, groups) for kind in kinds))
    if any(len(gaps) > _MOST_POINTS for gaps in groups.values()):
        page.text(
            f"Each method shows up to {_MOST_POINTS} flows, evenly spread from its smallest gap "
            "to its largest.",
            "note",
        )


def add_scale(page: Page, study: Study) -> None:
    page.section("Scale", "Time per agent as the cluster grows")
    page.text(scale_sentence(study))
    times, iterations = [], []
    for varied in dict.fromkeys(timing.varied for timing in study.timings):
        timings = [timing for timing in study.timings if timing.varied == varied]
        grown, kept = ("front_ends", "back_ends")[:: 1 if varied == "front ends" else -1]
        others = count(getattr(timings[0], kept), kept.replace("_ends", " end"))
        x_axis = charts.axis(f"{varied.capitalize()} (with {others})")
        milliseconds, counts = [], []
        for method in dict.fromkeys(timing.method for timing in timings):
            own = [timing for timing in timings if timing.method == method]
            x, color = [getattr(timing, grown) for timing in own], _color(study, method)
            y = [1000 * timing.seconds_per_agent for timing in own]
            milliseconds.append(charts.Points(method, x, y, color))
            counts.append(charts.Points(method, x, [t.mean_iterations for t in own], color))
        y_axis = charts.axis("ms a slot", rangemode="tozero")
        times.append(
            charts.points("Processor time of the mean agent", x_axis, y_axis, milliseconds)
        )
        y_axis = charts.axis("iterations a slot", rangemode="tozero")
        iterations.append(charts.points("Mean iterations", x_axis, y_axis, counts))
    if times:
        show(page, *times, *iterations)


def _color(study: Study, method: str) -> str:
    names = [name for name in study.methods if name != "central"]
    return colors.nth(names.index(method)) if method in names else colors.INK


def _vs_central(study: Study, method: MethodResult) -> str:
    central = study.methods["central"].adjusted
    extra = method.adjusted - central
    if abs(extra) <= 5e-7 * abs(central):
        return "the same"
    way = "more" if extra > 0 else "less"
    if central > 0:
        return f"{number(100 * abs(extra) / central, 1e4 * abs(extra) / central)}% {way}"
    return f"{number(abs(extra))} {study.without_limits.run.currency} {way}"


def _copies_chart(study: Study, kind: str, groups: dict[tuple[str, str], list[CopyGap]]) -> Chart:
    marks = []
    for (method, of_kind), gaps in groups.items():
        if of_kind == kind:
            ranked = sorted(gaps, key=lambda gap: gap.share_of_capacity)
            picks = np.unique(np.linspace(0, len(gaps) - 1, _MOST_POINTS).round().astype(int))
            shown = [ranked[pick] for pick in picks]
            marks.append(
                charts.Points(
                    method,
                    [gap.answered_mwh for gap in shown],
                    [gap.proposed_mwh for gap in shown],
                    colors.faded(_color(study, method)),
                    [f"{gap.source} to {gap.target}, slot {gap.slot}" for gap in shown],
                    joined=False,
                )
            )
    sender = "front end" if kind == "link" else "grid operator"
    figure = charts.points(
        f"{kind.capitalize()}s: copies that agree lie on the diagonal",
        charts.axis("The back end's copy (MWh)"),
        charts.axis(f"The {sender}'s copy (MWh)"),
        marks,
    )
    for trace in figure["data"]:
        trace["mode"], trace["marker"]["size"] = "markers", 6
    low, high = (pick(x for mark in marks for x in mark.x) for pick in (min, max))
    line = {"color": colors.GREY, "width": 1}
    diagonal = {"type": "line", "x0": low, "y0": low, "x1": high, "y1": high, "line": line}
    figure["layout"] |= {"shapes": [diagonal], "showlegend": True}
    return figure

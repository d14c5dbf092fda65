"""The tables that `compare`, `sweep`, `size` and `study` print."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from rich import box
from rich.table import Table

from wattmesh.cli.console import console, fixed, print_items, wrapped
from wattmesh.report import size_words
from wattmesh.results.shown import has_work, shown_costs
from wattmesh.results.verdict import money
from wattmesh.studies.results import (
    PAPERS_LIMIT,
    Comparison,
    Study,
    Summary,
    Sweep,
    slots_out_of_range,
)
from wattmesh.studies.sizing.results import Sizing

_UNLIMITED_WIDTH = 1_000  # a narrow terminal must not cut figures short


def print_comparison(comparison: Comparison) -> None:
    summaries = comparison.summaries
    first = next(iter(summaries.values()))
    print(f"{first['scenario']}: {first['slots']:,} slots, costs in {first['currency']}")
    _print_results("Policy", summaries)
    _print_costs("Policy", summaries)
    if gains := comparison.sharing_gains:
        decimals = _decimals(g["gain"] for sites in gains.values() for g in sites.values())
        rows = [
            [site, *(fixed(sites[site]["gain"], decimals) for sites in gains.values())]
            for site in next(iter(gains.values()))
        ]
        totals = (sum(g["gain"] for g in sites.values()) for sites in gains.values())
        rows.append(["(all sites)", *(fixed(total, decimals) for total in totals)])
        _print_table(["Gain from sharing", *gains], rows)
    for note in comparison.notes:
        print(note)
    for name, reason in comparison.skipped.items():
        print(f"{name} was left out: {reason}")


def print_sweep(sweep: Sweep) -> None:
    first = sweep.summaries[0]
    policies = ", ".join(dict.fromkeys(summary["policy"] for summary in sweep.summaries))
    print(f"{first['scenario']}: {policies}, costs in {first['currency']}")
    summaries = dict(zip(map(str, sweep.values), sweep.summaries, strict=True))
    _print_results(sweep.key, summaries)
    _print_costs(sweep.key, summaries)


def print_sizing(found: Sizing) -> None:
    """The answers come last, where a terminal leaves them in view."""
    print(f"{found.scenario}: {found.policy} policy, money in {found.currency}")
    answers = []
    if found.candidates:
        _print_columns(size_words.battery_columns(found))
        answers.append(" ".join(size_words.battery_answer(found)))
    if limits := found.limits:
        _print_columns(size_words.limit_columns(limits))
        if len(limits.steps[0].sites_mw) > 1:
            _print_columns(size_words.split_columns(limits))
        answers.append(" ".join(size_words.limit_answer(found, limits)))
    print()
    print_items("Assumed", found.assumptions)
    for answer in answers:
        print(f"\n{wrapped(answer)}")
    if found.warnings:
        print()
        print_items("Needs attention", found.warnings)


def _print_columns(columns: Mapping[str, Sequence[str]]) -> None:
    headings = [textwrap.fill(heading, 11) for heading in columns]
    _print_table(headings, zip(*columns.values(), strict=True))


def print_study(study: Study) -> None:
    print_comparison(study.comparison)
    failing = "; ".join(condition.name for condition in study.conditions if not condition.holds)
    broken, slots = slots_out_of_range(study.without_limits), study.without_limits.slots
    print(f"\nProposition 1: {f'these conditions fail: {failing}' if failing else 'all hold'}.")
    print(f"Without the limits, a level is out of range in {broken:,} of {slots:,} slots.")
    bound = study.gap_bound
    print(
        f"Proposition 2: the gap to offline is {bound.gap:,.4g} a slot; "
        f"the bound at V = {bound.v:.4g} is {bound.bound:,.6g}."
    )
    for heading, sweep in (("V", study.v_sweep), ("Ties, times", study.tie_sweep)):
        if sweep:
            labels = (f"{value:g}" for value in sweep.values)
            _print_costs(heading, dict(zip(labels, sweep.summaries, strict=True)))
    _print_methods(study)
    methods = list(dict.fromkeys(timing.method for timing in study.timings))
    times = {(t.front_ends, t.back_ends, t.method): t.seconds_per_agent for t in study.timings}
    _print_table(
        ["Front, back ends", *(f"{name}\nms per agent" for name in methods)],
        [
            [f"{fronts}, {backs}", *(f"{1000 * times[fronts, backs, m]:.2f}" for m in methods)]
            for fronts, backs in dict.fromkeys(key[:2] for key in times)
        ],
    )


def _print_methods(study: Study) -> None:
    central, rows = study.methods["central"].adjusted, []
    for name, method in study.methods.items():
        iterations = np.array(method.iterations)
        gaps = [g.share_of_capacity for g in study.copy_gaps if g.method == name and g.capacity_mwh]
        rows.append(
            [
                name,
                f"{(method.adjusted - central) / abs(central):+.2%}" if central else "-",
                f"{iterations.mean():.1f}",
                f"{iterations.max():,}",
                f"{(iterations > PAPERS_LIMIT).mean():.1%}",
                f"{method.truncated_slots:,}",
                f"{np.mean(gaps):.1%}" if gaps else "-",
                f"{max(gaps):.0%}" if gaps else "-",
                f"{method.seconds:.1f}",
            ]
        )
    headings = ["Method", "Cost over\ncentral", "Mean\niter.", "Most\niter."]
    _print_table(
        [*headings, f"Over\n{PAPERS_LIMIT}", "Slots\ncut", "Mean\ngap", "Most\ngap", "Time\ns"],
        rows,
    )
    print("A gap is between a flow's two copies in a slot that was cut, over the flow's capacity.")


def _print_results(heading: str, summaries: Mapping[str, Summary]) -> None:
    every = summaries.values()
    decimals = _decimals(summary["cost"]["adjusted"] for summary in every)
    work_decimals = _decimals(summary["work"]["demand_mwh"] for summary in every)
    columns = {"Adjusted\ncost": [fixed(s["cost"]["adjusted"], decimals) for s in every]}
    savings = [money(summary) for summary in every]
    aside = "\n(no penalties)" * any(found and found.penalty_saved for found in savings)
    columns[f"Saving{aside}"] = [
        fixed(found.saving, decimals) if found else "-" for found in savings
    ]
    for key, label in (
        ("ratio_to_offline", "Ratio to\noffline"),
        ("saving_captured", "Saving\ncaptured"),
    ):
        if any(summary.get(key) is not None for summary in every):
            columns[label] = [f"{fixed(100 * summary[key], 1)}%" for summary in every]
    if any(map(has_work, every)):
        if not any("saving_captured" in summary for summary in every):
            columns["Mean\niterations"] = [f"{s['iterations']['mean']:.1f}" for s in every]
        columns["Mean wait\nminutes"] = [fixed(s["wait_minutes"]["mean"], 1) for s in every]
        columns["Rejected\nMWh"] = [fixed(s["work"]["rejected_mwh"], work_decimals) for s in every]
    if any("breach_mwh" in summary for summary in every):
        columns["Breach\nMWh"] = [fixed(s.get("breach_mwh", 0.0), 3) for s in every]
    if any(summary["carbon_tonnes"] for summary in every):
        columns["Carbon\ntonnes"] = [fixed(s["carbon_tonnes"], work_decimals) for s in every]
    columns["Out of\nrange"] = [f"{summary['violations']:,}" for summary in every]
    _print_table([heading, *columns], zip(summaries, *columns.values(), strict=True))


def _print_costs(heading: str, summaries: Mapping[str, Summary]) -> None:
    costs = {name: shown_costs(summary) for name, summary in summaries.items()}
    parts = list(dict.fromkeys(part for cost in costs.values() for part in cost))
    parts = [part for part in parts if part not in ("total", "closing", "adjusted")]
    parts += ["closing", "adjusted"]
    decimals = _decimals(value for cost in costs.values() for value in cost.values())
    _print_table(
        [heading, *(part.capitalize() for part in parts)],
        [
            [name, *(fixed(cost.get(part, 0.0), decimals) for part in parts)]
            for name, cost in costs.items()
        ],
    )


def _print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="right" if index else "left")
    for row in rows:
        table.add_row(*row)
    out = console()
    out.width = _UNLIMITED_WIDTH
    out.print()
    out.print(table)


def _decimals(values: Iterable[float]) -> int:
    largest = max(map(abs, values), default=0.0)
    return 0 if largest >= 10_000 else 2 if largest >= 10 or not largest else 5

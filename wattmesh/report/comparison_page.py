"""The report of several policies on one scenario."""

from wattmesh.report import charts, colors, costs, operation, service
from wattmesh.report.answer import add_answer
from wattmesh.report.bill import add_bill, add_bill_details
from wattmesh.report.convergence import add_convergence
from wattmesh.report.flows import add_flows
from wattmesh.report.inputs import add_inputs, point_to_warnings
from wattmesh.report.limits import add_limits
from wattmesh.report.page import Page
from wattmesh.report.plots import show
from wattmesh.report.run_page import page_for
from wattmesh.report.words import number, policy
from wattmesh.studies.results import DESCRIPTIONS, Comparison

_BASELINES = ("offline", "immediate", "greedy", "mpc", "traditional", "no-sharing")


def build(comparison: Comparison) -> Page:
    summaries = comparison.summaries
    name = _featured(comparison)
    runs = {name: comparison.tables[name]} | comparison.tables
    page = page_for(runs[name], "A comparison")
    add_answer(page, name, runs[name], summaries, _runner_up_sentence(comparison, name))
    point_to_warnings(page, comparison.inputs)
    add_ranking(page, comparison, name)
    page.section("Bill", f"The bill with {policy(name)}")
    add_bill(page, name, runs[name], summaries[name])
    add_bill_details(page, name, runs[name], summaries[name])
    add_sharing_gains(page, comparison)
    add_inputs(page, runs[name], comparison.inputs)
    add_limits(page, runs, name, summaries[name])
    service.add_peaks(page, runs, name)
    operation.add_prices(page, runs)
    operation.add_levels(page, runs)
    operation.add_energy(page, runs)
    add_flows(page, runs)
    service.add_waits(page, runs, name, summaries[name])
    service.add_carbon(page, runs)
    add_convergence(page, runs)
    return page


def add_ranking(page: Page, comparison: Comparison, strong: str) -> None:
    summaries = comparison.summaries
    for name, reason in comparison.skipped.items():
        page.text(f"{name} did not run: {reason}", "warning")
    page.section("Ranking", "The runs, from the cheapest")
    names = sorted(summaries, key=lambda name: summaries[name]["cost"]["adjusted"])
    ranked = {name: summaries[name] for name in names}
    labels = [
        policy(name) + " (out of range)" * bool(summaries[name]["violations"]) for name in names
    ]
    paints = [colors.of_policy(name, list(summaries).index(name)) for name in names]
    adjusted = charts.Bars(
        "Adjusted cost", [s["cost"]["adjusted"] for s in ranked.values()], paints
    )
    panels = [charts.bars("Adjusted cost", summaries[strong]["currency"], labels, [adjusted])]
    if summaries[strong]["saving_captured"] is not None:
        shares = charts.Bars(
            "Saving captured", [100 * s["saving_captured"] for s in ranked.values()], paints
        )
        title = "Saving captured"
        panels.append(charts.bars(title, "%", labels, [shares]))
    show(page, *panels)
    for note in comparison.notes:
        page.text(note, "note")
    costs.add_tables(page, ranked, strong)
    page.text(costs.closing_note(summaries[strong]), "note")
    costs.add_accumulated(page, comparison.tables)
    described = [(policy(name), name, DESCRIPTIONS[name]) for name in names if name in DESCRIPTIONS]
    if described:
        page.table(["Run", "In commands", "What it is"], described, prose=True)


def add_sharing_gains(page: Page, comparison: Comparison) -> None:
    for run, gains in comparison.sharing_gains.items():
        currency, rows = comparison.tables[run].run.currency, list(gains.values())
        rows.append({key: sum(row[key] for row in rows) for key in rows[0]})
        size = max(abs(row["without_sharing"]) for row in rows)
        work_size = max(abs(row["extra_work_mwh"]) for row in rows)
        money = ("without_sharing", "with_sharing", "gain", "payments")
        page.heading(f"What each site gains from sharing energy, with {run}")
        page.table(
            [currency, "Ties closed", "Ties open", "Gain", "Paid over ties", "Extra work (MWh)"],
            (
                [
                    name,
                    *(number(row[key], size) for key in money),
                    "" if row is rows[-1] else number(row["extra_work_mwh"], max(work_size, 1e-3)),
                ]
                for name, row in zip([*gains, "All sites"], rows, strict=True)
            ),
            strong=[len(gains)],
        )
    if comparison.sharing_gains:
        page.text(
            "Ties also change where work runs, and nobody is paid for running it. So a back end "
            "that takes on extra work may lose although every trade suited it.",
            "note",
        )


def _featured(comparison: Comparison) -> str:
    """The cheapest policy, or failing that the cheapest baseline that a site could follow."""

    def rank(name: str) -> tuple[bool, bool, bool, float]:
        summary = comparison.summaries[name]
        is_broken = summary["violations"] > 0
        return name == "offline", is_broken, name in _BASELINES, summary["cost"]["adjusted"]

    return min(comparison.tables, key=rank)


def _runner_up_sentence(comparison: Comparison, name: str) -> str:
    summaries = comparison.summaries
    rivals = {
        other: summary["cost"]["adjusted"]
        for other, summary in summaries.items()
        if other not in (name, "offline", "immediate") and not summary["violations"]
    }
    if not rivals:
        return ""
    rival = min(rivals, key=rivals.__getitem__)
    extra = rivals[rival] - summaries[name]["cost"]["adjusted"]
    if abs(extra) <= 1e-7 * abs(rivals[rival]):
        return f"{rival} cost the same."
    amount = f"{number(abs(extra))} {summaries[name]['currency']}"
    if extra < 0:
        return f"But {rival} cost {amount} less."
    return f"The next best, {rival}, cost {amount} more."

"""The report of the paper's case study on one scenario."""

from wattmesh.report import study_methods
from wattmesh.report.answer import add_answer
from wattmesh.report.comparison_page import add_ranking, add_sharing_gains
from wattmesh.report.operation import show_levels
from wattmesh.report.page import Page, Tile
from wattmesh.report.run_page import page_for
from wattmesh.report.sweep_page import add_effect, effect_sentence
from wattmesh.report.words import count, number, percent
from wattmesh.results.scores import out_of_range
from wattmesh.studies.results import Study, slots_out_of_range

_CENTRAL = "Each of these runs is lyapunov with every slot solved centrally."


def build(study: Study) -> Page:
    comparison = study.comparison
    page = page_for(study.without_limits, "The paper's case study")
    add_answer(page, "lyapunov", comparison.tables["lyapunov"], comparison.summaries)
    findings = [
        ("Proposition 1", _limits_sentence(study)),
        ("Proposition 2", _bound_sentence(study)),
        ("V", effect_sentence(study.v_sweep, "V")),
        ("Sharing", _sharing_sentence(study)),
        ("Iterations", study_methods.iterations_sentence(study)),
        ("Truncation", study_methods.truncation_sentence(study)),
        ("Scale", study_methods.scale_sentence(study)),
    ]
    page.table(["Question", "On this scenario"], findings, prose=True)
    add_ranking(page, comparison, "lyapunov")
    _add_limits(page, study)
    _add_bound(page, study)
    page.section("V", "The effect of V")
    page.text(effect_sentence(study.v_sweep, "V"))
    add_effect(page, study.v_sweep, f"V (MWh² per {study.without_limits.run.currency})", "V = ")
    page.text(_CENTRAL, "note")
    page.section("Sharing", "The effect of tie capacity")
    page.text(_sharing_sentence(study))
    if study.tie_sweep:
        add_effect(
            page,
            study.tie_sweep,
            "Multiple of every tie's capacity",
            "ties \N{MULTIPLICATION SIGN} ",
        )
        page.text(_CENTRAL, "note")
    add_sharing_gains(page, comparison)
    study_methods.add_iterations(page, study)
    study_methods.add_truncation(page, study)
    study_methods.add_scale(page, study)
    return page


def _limits_sentence(study: Study) -> str:
    failing = [condition.name for condition in study.conditions if not condition.holds]
    broken, slots = slots_out_of_range(study.without_limits), study.without_limits.slots
    start = (
        f"Some of its conditions fail ({'; '.join(failing)})."
        if failing
        else "Its conditions hold."
    )
    if not broken:
        return f"{start} With the limits off, every level stays in range in all {slots:,} slots."
    return f"{start} With the limits off, a level is out of range in {broken:,} of {slots:,} slots."


def _bound_sentence(study: Study) -> str:
    found, currency = study.gap_bound, study.without_limits.run.currency
    side = "within" if found.gap <= found.bound else "beyond"
    sentence = (
        f"lyapunov cost {number(found.gap)} {currency} a slot more than perfect foresight, "
        f"{side} the bound of {number(found.bound)}."
    )
    if not all(condition.holds for condition in study.conditions):
        sentence += " The bound is not guaranteed here, as it rests on Proposition 1's conditions."
    return sentence


def _sharing_sentence(study: Study) -> str:
    if study.tie_sweep is None:
        return "The scenario has no ties."
    sweep, currency = study.tie_sweep, study.without_limits.run.currency
    costs = {v: s["cost"]["adjusted"] for v, s in zip(sweep.values, sweep.summaries, strict=True)}
    largest = max(map(float, costs))
    if 0 not in costs or 1 not in costs:
        return effect_sentence(sweep, "the multiple of every tie's capacity")

    def change(factor: float) -> str:
        extra = costs[factor] - costs[1]
        return f"{number(abs(extra), costs[1])} {currency} {'more' if extra > 0 else 'less'}"

    return (
        f"With every tie closed the cluster cost {change(0)}, and with {largest:g} times their "
        f"capacity {change(largest)}."
    )


def _add_limits(page: Page, study: Study) -> None:
    page.section("Proposition 1", "Proposition 1: do the levels stay in range by themselves?")
    page.text(_limits_sentence(study))
    page.table(
        ["Condition", "Holds", "What it asks", "Here"],
        (
            [
                c.name,
                "yes" if c.holds else "no",
                c.statement,
                "\n".join([*c.findings, *([] if c.holds else [c.consequence])]),
            ]
            for c in study.conditions
        ),
        prose=True,
    )
    tables = study.comparison.tables
    runs = {"lyapunov, limits off": study.without_limits}
    runs |= {name: tables[name] for name in ("lyapunov", "traditional") if name in tables}
    kinds = list(out_of_range(study.without_limits))
    page.table(
        ["Slots out of range", *(f"A {kind}" for kind in kinds), "Any level"],
        (
            [
                name,
                *(f"{broken.any(axis=1).sum():,}" for broken in out_of_range(run).values()),
                f"{slots_out_of_range(run):,}",
            ]
            for name, run in runs.items()
        ),
    )
    traditional = runs.pop("traditional", None)
    show_levels(page, runs)
    if traditional:
        page.heading("With traditional virtual queues")
        broken = count(slots_out_of_range(traditional), "slot")
        page.text(f"They know nothing of the limits, and a level is out of range in {broken}.")
        show_levels(page, {"traditional": traditional})


def _add_bound(page: Page, study: Study) -> None:
    found, currency = study.gap_bound, study.without_limits.run.currency
    page.section("Proposition 2", "Proposition 2: how far from the best possible?")
    page.text(_bound_sentence(study))
    page.tiles(
        [
            Tile(
                f"Real gap, {currency} a slot", number(found.gap), "lyapunov less perfect foresight"
            ),
            Tile(f"Bound, {currency} a slot", number(found.bound), f"at V = {found.v:.4g}"),
            Tile(
                "Gap as a share of the bound",
                percent(found.gap / found.bound if found.bound else None),
            ),
        ]
    )

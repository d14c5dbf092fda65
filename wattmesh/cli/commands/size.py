"""`wattmesh size`."""

import math
from typing import Annotated, Any

from typer import Option

from wattmesh.cli import study_options as shared
from wattmesh.model.errors import InputError


def _text(metavar: str, help: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=help)


def command(
    scenario: shared.ScenarioFile = None,
    site: Annotated[
        str | None,
        _text("NAME", "The back end. Default: the largest, and the whole cluster for the limit."),
    ] = None,
    power: Annotated[
        str | None, _text("A,B,C", "MW. Default: four sizes, up to about half the site's load.")
    ] = None,
    hours: Annotated[str | None, _text("A,B,C", "Hours at full power. Default: 1,2,4.")] = None,
    energy: Annotated[str | None, _text("A,B,C", "Usable MWh, in place of --hours.")] = None,
    per_kw: Annotated[str | None, _text("PRICE", "For each kW of power. Default: 300.")] = None,
    per_kwh: Annotated[str | None, _text("PRICE", "For each kWh, on top. Default: 250.")] = None,
    life: Annotated[str | None, _text("YEARS", "Default: 15.")] = None,
    discount_rate: Annotated[str | None, _text("RATE", "A year. Default: 7%.")] = None,
    upkeep: Annotated[str | None, _text("RATE", "Of the price, each year. Default: 0%.")] = None,
    efficiency: Annotated[
        str | None, _text("RATE", "Round trip. Default: the site's own battery's, or 90.25%.")
    ] = None,
    wear_cost: Annotated[
        str | None, _text("PRICE", "Per MWh in or out. Default: the site's own battery's, or 5.")
    ] = None,
    import_limit: Annotated[
        str | None, _text("A,B,C", "Limits to try, in MW. Default: search for the lowest.")
    ] = None,
    only: Annotated[str | None, _text("battery|limit", "Answer one question only.")] = None,
    policy: Annotated[str | None, _text("NAME", "Default: the scenario's policy.")] = None,
    out: shared.Out = None,
    slots: shared.Slots = None,
    max_iterations: shared.MaxIterations = None,
    solver: shared.Solver = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Find which battery pays, and the lowest import limit that can be kept."""
    from wattmesh.cli.scenario_argument import load_for_command
    from wattmesh.cli.study_tables import print_sizing
    from wattmesh.report import write_sizing_report
    from wattmesh.studies.folders import SIZE_TABLE, save_sizing
    from wattmesh.studies.sizing.results import Finance
    from wattmesh.studies.sizing.study import Question, size

    if only not in (None, "battery", "limit"):
        raise InputError(f"--only {only!r} is not known. Write battery or limit.")
    terms = {
        "price_per_kw": _number("--per-kw", per_kw, 0, 1e12),
        "price_per_kwh": _number("--per-kwh", per_kwh, 0, 1e12),
        "life_years": _number("--life", life, 0.1, 100),
        "discount_rate": _rate("--discount-rate", discount_rate, 0),
        "upkeep": _rate("--upkeep", upkeep, 0),
    }
    question = Question(
        site=site,
        powers_mw=_numbers("--power", power, 1e-6),
        hours=_numbers("--hours", hours, 1e-3),
        energies_mwh=_numbers("--energy", energy, 1e-6),
        finance=Finance(**{key: value for key, value in terms.items() if value is not None}),
        round_trip=1.0 if efficiency == "1" else _rate("--efficiency", efficiency, 0.1),
        wear_cost=_number("--wear-cost", wear_cost, 0, 1e12),
        limits_mw=_numbers("--import-limit", import_limit, 0),
        batteries=only != "limit",
        limits=only != "battery",
    )
    loaded = load_for_command(scenario, shared.overrides(slots, max_iterations, solver, policy))
    out = shared.results_folder(out, scenario, "-size")
    with shared.workers_for(out, overwrite, jobs, scheduler) as workers:
        found = size(loaded, question, workers)
        save_sizing(out, found)
        report = write_sizing_report(out, found)
    print_sizing(found)
    print(
        f"\nTable:  {out / SIZE_TABLE}\nReport: {report}"
        if found.candidates
        else f"\nReport: {report}"
    )


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _number(option: str, text: str | None, low: float, high: float) -> float | None:
    if text is not None and not low <= _float(text) <= high:
        raise InputError(
            f"{option} {text!r}: give a number from {low:g} to {high:,.0f}, without a unit."
        )
    return None if text is None else float(text)


def _numbers(option: str, text: str | None, low: float) -> list[float]:
    return [_number(option, cell, low, 1e6) or 0.0 for cell in text.split(",")] if text else []


def _rate(option: str, text: str | None, low: float) -> float | None:
    """7%, 7 and 0.07 are the same."""
    if text is None:
        return None
    rate = _float(text.strip().removesuffix("%"))
    rate /= 100 if "%" in text or rate >= 1 else 1
    if not low <= rate <= 1:
        raise InputError(f"{option} {text!r}: give a percentage from {low:.0%} to 100%.")
    return rate

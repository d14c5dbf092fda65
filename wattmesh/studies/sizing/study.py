"""Runs a scenario with each battery of a range at one site, and without any."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from wattmesh.inputs.problems import quoted, suggest
from wattmesh.inputs.scenario import Scenario
from wattmesh.model.errors import InputError
from wattmesh.model.sites import BackEnd, Battery
from wattmesh.studies.contenders import why_cannot_run
from wattmesh.studies.sizing import caveats
from wattmesh.studies.sizing.limits import rounded_up, study_limits
from wattmesh.studies.sizing.results import Candidate, Finance, Gain, Sizing
from wattmesh.studies.sizing.yearly import Outcome, controlled, foreseen, periods_a_year
from wattmesh.studies.variants import in_a_usual_month, with_battery, without_priced_limits
from wattmesh.studies.workers import ONE_AT_A_TIME, Workers

USUAL_HOURS = (1.0, 2.0, 4.0)
USUAL_BATTERY = Battery(
    min_mwh=0,
    max_mwh=1,
    initial_mwh=0.5,
    charge_mw=1,
    discharge_mw=1,
    charge_efficiency=0.95,
    discharge_efficiency=0.95,
    wear_cost=5,
)
MOST_CANDIDATES = 400

Size = tuple[float, float]  # MW and MWh


@dataclass(frozen=True)
class Question:
    """What is left empty takes a default, which the answer states."""

    site: str | None = None
    powers_mw: Sequence[float] = ()
    hours: Sequence[float] = ()
    energies_mwh: Sequence[float] = ()  # in place of the hours
    finance: Finance = field(default_factory=Finance)
    round_trip: float | None = None
    wear_cost: float | None = None
    limits_mw: Sequence[float] = ()
    batteries: bool = True
    limits: bool = True


def size(scenario: Scenario, question: Question, workers: Workers = ONE_AT_A_TIME) -> Sizing:
    site = _site(scenario, question.site)
    model, usual = _model(site, question), in_a_usual_month(scenario)
    sizes = _sizes(scenario, site, question) if question.batteries else []
    limited = tuple(
        one.name
        for one in scenario.cluster.back_ends
        if question.limits and (one is site or not question.site)
    )
    variants: dict[Size | None, Scenario] = {
        one: with_battery(usual, site.name, one and _battery(model, *one))
        for one in [*sizes, *[None] * bool(sizes)]
    }
    for variant in (*variants.values(), *[usual] * bool(limited)):
        if reason := why_cannot_run(scenario.control.policy, variant):
            raise InputError(f"{reason} To size with the default policy, add --policy adaptive.")
    tasks: dict[Hashable, Callable[[], Outcome]] = {
        (one, controlled): partial(controlled, variant) for one, variant in variants.items()
    }
    as_it_is = without_priced_limits(usual, limited)
    if limited:
        tasks["free"] = partial(controlled, as_it_is)
        tasks["ideal"] = partial(foreseen, as_it_is, limited, split=True)
    for one, variant in variants.items():
        tasks[one, foreseen] = partial(foreseen, variant, limited if one else ())
    runs = workers.run(tasks)

    def candidate(one: Size) -> Candidate:
        gain = partial(_gain, scenario, site.name, question.finance, one)
        lowest_mw = runs[one, foreseen].lowest_limits_mw or {}
        return Candidate(
            power_mw=one[0],
            energy_mwh=one[1],
            price=question.finance.price(*one),
            controller=gain(runs[None, controlled], runs[one, controlled]),
            foresight=gain(runs[None, foreseen], runs[one, foreseen]),
            lowest_limit_mw=rounded_up(sum(lowest_mw.values()), runs["free"]) if limited else None,
        )

    limits = None
    if limited:
        limits = study_limits(as_it_is, runs["free"], runs["ideal"], question.limits_mw, workers)
    found = Sizing(
        scenario=scenario.name,
        currency=scenario.currency,
        policy=scenario.control.policy,
        timeline=scenario.timeline,
        site=site.name,
        model=model,
        finance=question.finance,
        is_by_energy=bool(question.energies_mwh),
        candidates=list(map(candidate, sizes)),
        limits=limits,
        assumptions=[],
        warnings=[],
        input_warnings=scenario.warnings,
    )
    cold = [one for one in sizes if site.name in runs[one, controlled].cold_peaks]
    return found.model_copy(
        update={
            "assumptions": list(caveats.assumptions(scenario, site, found, bool(question.site))),
            "warnings": list(caveats.warnings(scenario, found, map(candidate, cold))),
        }
    )


def _gain(
    scenario: Scenario, site: str, finance: Finance, one: Size, without: Outcome, run: Outcome
) -> Gain:
    less = partial(without.above, run)
    saving, price, periods = less("cost"), finance.price(*one), periods_a_year(scenario.timeline)
    return Gain(
        saving=saving,
        demand_charges=less("demand_charges"),
        end_effect=less("end_effect"),
        cycles=run.discharged_mwh[site] / one[1] * periods,
        breach_mwh=less("breach_mwh") * periods,
        net_present_value=finance.net_present_value(price, saving),
        payback_years=finance.payback_years(price, saving),
        break_even_per_kwh=finance.break_even_price(saving) / (1000 * one[1]),
    )


def _site(scenario: Scenario, name: str | None) -> BackEnd:
    sites = {site.name: site for site in scenario.cluster.back_ends}
    if name is None:
        return max(sites.values(), key=partial(_size_mw, scenario))
    if name not in sites:
        raise InputError(f"there is no back end {quoted(name)}. {suggest(name, sites)}")
    return sites[name]


def _size_mw(scenario: Scenario, site: BackEnd) -> float:
    """The most that the site can draw or generate, batteries aside."""
    own = scenario.series[site.name]
    links = scenario.cluster.links_of(site.name)
    reaching_mw = sum(
        np.minimum(scenario.series[k.front_end]["demand_mw"], k.capacity_mw) for k in links
    )
    load_mw = own["base_load_mw"] + site.pue * np.minimum(own["capacity_mw"], reaching_mw)
    return float(max(load_mw.max(), (own["solar_mw"] + own["wind_mw"]).max()))


def _sizes(scenario: Scenario, site: BackEnd, question: Question) -> list[Size]:
    if question.hours and question.energies_mwh:
        raise InputError("the energy is given both in hours and in MWh. Leave one out.")
    own_mw = site.battery.discharge_mw if site.battery else 0.0
    powers_mw = question.powers_mw or [*_round_figures(_size_mw(scenario, site) or 2 * own_mw or 2)]
    sizes = {
        (power_mw, float(f"{energy_mwh:.12g}"))
        for power_mw in powers_mw
        for energy_mwh in question.energies_mwh
        or [power_mw * hours for hours in question.hours or USUAL_HOURS]
    }
    if len(sizes) > MOST_CANDIDATES:
        raise InputError(f"that makes {len(sizes):,} batteries. Try at most {MOST_CANDIDATES}.")
    return sorted(sizes)


def _round_figures(site_mw: float) -> Iterator[float]:
    """Four of 1, 2, 5, 10 and so on, up to about half of the site's size."""
    exponent = math.floor(math.log10(site_mw))
    figures = (float(f"{n}e{e}") for e in range(exponent - 2, exponent + 1) for n in (1, 2, 5))
    yield from [figure for figure in figures if figure <= 0.75 * site_mw][-4:]


def _model(site: BackEnd, question: Question) -> Battery:
    changes: dict[str, float] = {}
    if question.round_trip is not None:
        each_way = math.sqrt(question.round_trip)
        changes = {"charge_efficiency": each_way, "discharge_efficiency": each_way}
    if question.wear_cost is not None:
        changes["wear_cost"] = question.wear_cost
    return (site.battery or USUAL_BATTERY).model_copy(update=changes)


def _battery(model: Battery, power_mw: float, energy_mwh: float) -> Battery:
    sizes = {"min_mwh": 0.0, "max_mwh": energy_mwh, "initial_mwh": energy_mwh / 2}
    return model.model_copy(update=sizes | {"charge_mw": power_mw, "discharge_mw": power_mw})

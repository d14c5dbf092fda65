"""What a sizing rests on, and where it should not be trusted, in words."""

from collections.abc import Iterable, Iterator

from wattmesh.inputs.problems import quoted
from wattmesh.inputs.scenario import Scenario
from wattmesh.model.sites import BackEnd
from wattmesh.studies.sizing.results import Candidate, Finance, Sizing
from wattmesh.studies.sizing.yearly import periods_a_year

LIKE_THE_DOLLAR = ("USD", "EUR", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD", "$", "€", "£")
LARGE_END_EFFECT = 0.1  # of a saving
WELL_CAPTURED = 0.9  # of the saving with foresight
USUAL_CYCLE_LIFE = 8000
_OPTIONS = {
    "price_per_kw": "--per-kw",
    "price_per_kwh": "--per-kwh",
    "life_years": "--life",
    "discount_rate": "--discount-rate",
}


def assumptions(scenario: Scenario, site: BackEnd, found: Sizing, is_named: bool) -> Iterator[str]:
    sites = scenario.cluster.back_ends
    if found.candidates:
        yield from _finance(found.finance, found.currency)
        model, cycles = found.model, found.model.max_cycles_per_day
        yield (
            f"Each battery has a round-trip efficiency of "
            f"{100 * model.charge_efficiency * model.discharge_efficiency:.4g}% and a wear cost of "
            f"{model.wear_cost:g} per MWh in or out, which the saving has already paid"
            + (f". Its cycles a day are limited to {cycles:g}" if cycles is not None else "")
            + ". All of its energy is usable, and none fades."
        )
        if len(sites) > 1 and not is_named:
            yield f"The battery stands at {quoted(site.name)}, the largest site (--site)."
        if site.battery:
            yield "Each takes the place of the site's own battery, and is compared with none."
        if scenario.series[site.name]["reserve_mwh"].any():
            yield "The site's reserve_mwh is left out. Energy that is kept for outages costs extra."
    if any(tariff.so_far_mw for one in sites for tariff in one.charges):
        yield "A peak that was already set in the first month is left out, as in any later month."
    if found.limits:
        limited = found.limits.steps[0].sites_mw
        owning = any(one.battery for one in sites)
        yield (
            f"The steps of the import limit use the scenario as it is, with "
            f"{'its own batteries' if owning else 'no battery'}. A limit is on each slot's mean."
        )
        if any(one.name in limited and not one.limit_is_firm for one in sites):
            yield "They replace any import limit whose low breach_cost makes it only a price."
        if len(limited) == 1 and scenario.cluster.ties_of(site.name):
            yield "Energy that comes over a tie does not count against the limit."


def _finance(finance: Finance, currency: str) -> Iterator[str]:
    upkeep = f"{100 * finance.upkeep:g}% of the price a year" if finance.upkeep else "not counted"
    yield (
        f"A battery costs {finance.price_per_kw:,g} {currency} per kW plus "
        f"{finance.price_per_kwh:,g} per kWh, and lasts {finance.life_years:g} years. The discount "
        f"rate is {100 * finance.discount_rate:g}%, and upkeep is {upkeep}."
    )
    if usual := [option for key, option in _OPTIONS.items() if key not in finance.model_fields_set]:
        yield f"These were left at their defaults, which are round figures: {', '.join(usual)}."


def warnings(scenario: Scenario, found: Sizing, cold: Iterable[Candidate]) -> Iterator[str]:
    """`cold` has the batteries with which the first day set the month's peak."""
    periods = periods_a_year(scenario.timeline)
    has_charges = any(site.charges for site in scenario.cluster.back_ends)
    if periods > 1.01:
        days, factor = 365 / periods, float(f"{periods:.3g}")
        length = f"{days:.3g} days" if days >= 2 else f"{24 * days:.3g} hours"
        charges = " Demand charges count as twelve such months." * has_charges
        yield (
            f"The scenario covers {length}, so yearly figures are scaled up {factor:,g} times."
            f"{charges} Other seasons will differ, and may hold a higher peak: before you decide, "
            "run a whole year."
        )
    if not found.candidates:
        return
    if count := sum(one.captured is not None and one.captured < WELL_CAPTURED for one in cold):
        yield (
            f"With {count} of {len(found.candidates)} batteries, the month's peak was set on the "
            "first day, before the site had learned its load. So the controller's saving may be "
            "far too low. Set warmup_days = 7 under [control], with data that reaches back so far."
        )
    given = found.finance.model_fields_set
    if (
        found.currency.upper() not in LIKE_THE_DOLLAR
        and not {"price_per_kw", "price_per_kwh"} <= given
    ):
        yield (
            "The default prices of a battery suit dollars or euros, but were taken as "
            f"{found.currency}. Give --per-kw and --per-kwh."
        )
    if avoided_mwh := max(one.controller.breach_mwh for one in found.candidates):
        yield (
            f"A battery also avoids up to {avoided_mwh:,.4g} MWh a year beyond a grid limit. "
            "The saving puts no price on that."
        )
    if best := found.best:
        yield from _about_the_best(found, best)


def _about_the_best(found: Sizing, best: Candidate) -> Iterator[str]:
    gain = best.controller
    if (share := abs(gain.end_effect) / gain.saving) > LARGE_END_EFFECT:
        yield (
            f"The closing cost, which values the charge and the work left at the end, is "
            f"{share:.0%} as large as this battery's saving. A longer period makes it matter less."
        )
    if (cycles := gain.cycles * found.finance.life_years) > USUAL_CYCLE_LIFE:
        yield (
            f"This battery would do {round(cycles, -2):,.0f} cycles in its life. Check that "
            "against its warranty, and if need be raise --wear-cost."
        )
    if gain.net_present_value > 0:
        ranges = {"--power": "power_mw"}
        ranges |= {"--energy": "energy_mwh"} if found.is_by_energy else {"--hours": "hours"}
        tried = {o: [getattr(one, key) for one in found.candidates] for o, key in ranges.items()}
        edges = [
            o for o, key in ranges.items() if min(tried[o]) < getattr(best, key) == max(tried[o])
        ]
        if edges:
            yield (
                f"The best battery has the highest {' and '.join(edges)} of those tried, so a "
                "larger one may be better still."
            )

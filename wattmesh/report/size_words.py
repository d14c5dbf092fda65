"""A sizing's answers and tables as text, for its page and for the terminal alike."""

from collections.abc import Iterable, Iterator

from wattmesh.report.words import NOTHING, number, percent
from wattmesh.studies.sizing.results import Candidate, Limits, LimitStep, Sizing

Columns = dict[str, list[str]]  # by heading
_BETTER = (
    "The controller may do better with a longer period, with warmup_days, or with prices that are "
    "known ahead."
)


def named(one: Candidate) -> str:
    return f"{one.power_mw:g} MW / {one.energy_mwh:g} MWh"


def years(payback: float | None) -> str:
    return "never" if payback is None else "over 100" if payback > 100 else f"{payback:.1f}"


def battery_answer(found: Sizing) -> Iterator[str]:
    """The first sentence can stand alone."""
    best, currency = found.best, found.currency
    if best is None:
        yield f"No battery that was tried saves anything at {found.site}."
        ideal = max(found.candidates, key=lambda one: one.foresight.saving)
        if ideal.foresight.saving > 0:
            yield (
                f"With perfect foresight, {named(ideal)} would save "
                f"{number(ideal.foresight.saving)} {currency} a year."
            )
            yield from list(_with_foresight(found)) or [_BETTER]
        else:
            yield (
                "Perfect foresight would do no better. A battery needs a demand charge on a peak, "
                "or a load or a sell_price at hours that are dearer by more than its losses."
            )
        return
    gain, ideal = best.controller, best.foresight
    value = f"{number(gain.net_present_value)} {currency}"
    if gain.net_present_value > 0:
        yield (
            f"The best battery at {found.site} is {named(best)}: it pays back in "
            f"{years(gain.payback_years)} years, for a net present value of {value}."
        )
    else:
        yield (
            f"No battery that was tried pays at {found.site}. The nearest is {named(best)}, with a "
            f"net present value of {value}."
        )
    charges = f", {number(gain.demand_charges)} of it in demand charges" * bool(gain.demand_charges)
    share = f"{percent(best.captured)} of the {number(ideal.saving)} that" if best.captured else ""
    yield (
        f"It costs {number(best.price)} and saves {number(gain.saving)} a year{charges}. "
        + (f"That is {share} it would save with perfect foresight. " if share else "")
        + f"It breaks even at {number(gain.break_even_per_kwh)} per kWh all in, against the "
        f"{number(best.price / best.energy_mwh / 1000)} assumed."
    )
    yield from _with_foresight(found)


def _with_foresight(found: Sizing) -> Iterator[str]:
    """Where perfect foresight gives another answer."""
    ideal_best = max(found.candidates, key=lambda one: one.foresight.net_present_value)
    if ideal_best.foresight.net_present_value <= 0:
        return
    if found.best is None or found.best.controller.net_present_value <= 0:
        yield (
            f"With perfect foresight {named(ideal_best)} would pay, for a net present value of "
            f"{number(ideal_best.foresight.net_present_value)}. It does not pay under the "
            f"controller as it ran here. {_BETTER}"
        )
    elif ideal_best is not found.best:
        yield (
            f"Perfect foresight would choose {named(ideal_best)}, and promise a value of "
            f"{number(ideal_best.foresight.net_present_value)}. Under the controller that battery "
            f"is worth {number(ideal_best.controller.net_present_value)}."
        )


def limit_answer(found: Sizing, limits: Limits) -> Iterator[str]:
    top, lowest = limits.steps[0], limits.kept[-1]
    who = "the cluster" if len(top.sites_mw) > 1 else next(iter(top.sites_mw))
    summed = " in all" * (len(top.sites_mw) > 1)
    top_mw, lowest_mw, ideal_mw = _mw(limits, [top.limit_mw, lowest.limit_mw, limits.lowest_mw])
    tried = "" if limits.is_searched else " of those tried"
    keeps = f"As it is today, the lowest import limit{tried} that {who} keeps is"
    if lowest is top:
        yield f"{keeps} {top_mw} MW{summed}, which is the most that it draws anyway."
    else:
        each = lowest.controller_cost / (top.limit_mw - lowest.limit_mw)
        yearly = f"{number(abs(lowest.controller_cost))} {found.currency} a year"
        cost = f"costs {yearly}, or on average {number(each)} for each MW less"
        if lowest.controller_cost <= 0:
            hindsight = "since a limit that is chosen with hindsight guides the controller"
            cost = (
                f"even saves {yearly}, {hindsight}" if lowest.controller_cost else "costs nothing"
            )
        yield f"{keeps} {lowest_mw} MW{summed}, down from the {top_mw} that it would draw."
        yield f"That {cost}."
    if limits.lowest_mw < lowest.limit_mw and ideal_mw != lowest_mw:
        yield f"With perfect foresight it could keep {ideal_mw} MW."
    elif lowest is top and any(
        (one.lowest_limit_mw or 0) < 0.999 * top.limit_mw for one in found.candidates
    ):
        yield "The table of batteries shows how far each could lower it."


def battery_columns(found: Sizing) -> Columns:
    every = found.candidates
    columns = {
        "Battery": [named(one) for one in every],
        "Net present value": _money(one.controller.net_present_value for one in every),
        "Payback, years": [years(one.controller.payback_years) for one in every],
        "Saving a year": _money(one.controller.saving for one in every),
        "With foresight": _money(one.foresight.saving for one in every),
        "Captured": [percent(one.captured) for one in every],
        "Cycles a year": [f"{one.controller.cycles:,.0f}" for one in every],
        "Price": _money(one.price for one in every),
    }
    if found.limits:
        columns["Lowest limit, MW"] = _mw(found.limits, (one.lowest_limit_mw or 0 for one in every))
    return columns


def limit_columns(limits: Limits) -> Columns:
    steps, kept = limits.steps, len(limits.kept)
    costs = [step.controller_cost if n < kept else None for n, step in enumerate(steps)]
    return {
        "Limit, MW": _mw(limits, (step.limit_mw for step in steps)),
        "Cost a year": _money(costs),
        "Each MW less": _money(limits.marginal_costs("controller")),
        "With foresight": _money(step.foresight_cost for step in steps),
        "Each MW less, foresight": _money(limits.marginal_costs("foresight")),
        "Kept": [_verdict(limits, step) for step in steps],
    }


def split_columns(limits: Limits) -> Columns:
    top, lowest = limits.steps[0].sites_mw, limits.kept[-1].sites_mw
    return {
        "Site": list(top),
        "Draws at most, MW": _mw(limits, top.values()),
        "Lowest limit kept, MW": _mw(limits, lowest.values()),
    }


def _verdict(limits: Limits, step: LimitStep) -> str:
    if step.is_kept:
        return "yes"
    faults = {"over": step.breach_mwh, "rejected": step.rejected_mwh, "late": step.late_mwh}
    least_mwh = 1e-6 * limits.steps[0].limit_mw
    listed = [f"{number(mwh)} MWh {what}" for what, mwh in faults.items() if mwh > least_mwh]
    if listed:
        return f"no: {', '.join(listed)}"
    return "only by running its stores down" if step.foresight_cost is None else "no"


def _mw(limits: Limits, values: Iterable[float]) -> list[str]:
    return [number(value, limits.steps[0].limit_mw) for value in values]


def _money(values: Iterable[float | None]) -> list[str]:
    values = list(values)
    size = max(10.0, *(abs(value or 0) for value in values))
    return [NOTHING if value is None else number(value, size) for value in values]

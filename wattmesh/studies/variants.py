"""Copies of a loaded scenario with one thing changed."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wattmesh.inputs.cluster import dearest_way_out, firm_breach_cost
from wattmesh.inputs.known.terms import Term
from wattmesh.inputs.plan import public_constants
from wattmesh.inputs.scenario import Scenario, SiteSeries
from wattmesh.model.quantities import NO_LIMIT
from wattmesh.model.sites import Battery


def with_control(scenario: Scenario, **changes: Any) -> Scenario:
    return replace(scenario, control=scenario.control.model_copy(update=changes))


def with_ties_scaled(scenario: Scenario, factor: float) -> Scenario:
    """A factor of zero removes the ties, and with them the grid operator."""
    ties = tuple(
        tie.model_copy(update={"capacity_mw": factor * tie.capacity_mw})
        for tie in scenario.cluster.ties
        if factor
    )
    return replace(scenario, cluster=scenario.cluster.model_copy(update={"ties": ties}))


def lyapunov_v(scenario: Scenario) -> float:
    """The V that the paper's policy would use. It is an `InputError` if there is none."""
    v = public_constants(with_control(scenario, policy="lyapunov")).v
    assert v is not None
    return v


def with_battery(scenario: Scenario, name: str, battery: Battery | None) -> Scenario:
    """In place of the site's own, whose reserve goes with it."""
    changed = _with_series(scenario, name, "reserve_mwh", lambda values: 0.0 * values)
    return _with_site(changed, name, battery=battery)


def with_import_limits(scenario: Scenario, limits_mw: Mapping[str, float]) -> Scenario:
    """Firm ones, by site. A lower limit of the scenario's own still holds."""
    for site in scenario.cluster.back_ends:
        if site.name in limits_mw:
            capped = partial(np.minimum, limits_mw[site.name])
            dearest = dearest_way_out(site, scenario.cluster.front_ends, scenario.series[site.name])
            cost = max(site.breach_cost, firm_breach_cost(dearest))
            scenario = _with_series(scenario, site.name, "import_limit_mw", capped)
            scenario = _with_site(scenario, site.name, breach_cost=cost, limit_is_firm=True)
    return scenario


def without_priced_limits(scenario: Scenario, names: Collection[str]) -> Scenario:
    """Lifts those of these sites' import limits that are not firm."""
    for site in scenario.cluster.back_ends:
        if site.name in names and not site.limit_is_firm:
            lifted = partial(np.maximum, NO_LIMIT)
            scenario = _with_series(scenario, site.name, "import_limit_mw", lifted)
    return scenario


def in_a_usual_month(scenario: Scenario) -> Scenario:
    """One in which no peak has been set before the start."""
    for site in scenario.cluster.back_ends:
        charges = tuple(one.model_copy(update={"so_far_mw": 0.0}) for one in site.charges)
        peak, others = (charges[0], charges[1:]) if site.peak else (None, charges)
        scenario = _with_site(scenario, site.name, peak=peak, demand_charges=others)
    return scenario


def _with_site(scenario: Scenario, name: str, **changes: Any) -> Scenario:
    sites = tuple(
        site.model_copy(update=changes) if site.name == name else site
        for site in scenario.cluster.back_ends
    )
    return replace(scenario, cluster=scenario.cluster.model_copy(update={"back_ends": sites}))


def _with_series(scenario: Scenario, name: str, key: str, change: Callable[[Any], Any]) -> Scenario:
    """Changes each value, in the period, in the warm-up and in what is known ahead."""

    def changed(series: Mapping[str, SiteSeries]) -> Mapping[str, SiteSeries]:
        return series and {**series, name: {**series[name], key: change(series[name][key])}}

    def each(values: Iterable[float | None]) -> tuple[float | None, ...]:
        return tuple(None if value is None else float(change(value)) for value in values)

    def of_term(term: Term) -> Term:
        rows = term.rows.model_copy(update={"values": each(term.rows.values)})
        rules = tuple(r.model_copy(update={"value": float(change(r.value))}) for r in term.rules)
        return term.model_copy(update={"daily": each(term.daily), "rows": rows, "rules": rules})

    known = {site: dict(own) for site, own in scenario.known.items()}
    # A sum cannot be changed term by term, so of one only the present value stays known.
    if (old := known.get(name, {}).pop(key, None)) and max(len(old.terms), len(old.hint)) == 1:
        known[name][key] = old.each(of_term)
    series, history = changed(scenario.series), changed(scenario.history)
    return replace(scenario, series=series, history=history, known=known)

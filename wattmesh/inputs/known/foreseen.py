"""Series as a site can foresee them at the start, for the bounds that its decisions depend on."""

from collections.abc import Mapping

import numpy as np

from wattmesh.inputs.known.terms import Knowledge, Term, Values, notice_slot, values_in
from wattmesh.model.ahead import Steps
from wattmesh.model.sites import BackEnd, Cluster
from wattmesh.model.timeline import Timeline


def foreseen(
    series: Mapping[str, Mapping[str, Values]],
    known: Mapping[str, Mapping[str, Knowledge]],
    timeline: Timeline,
) -> dict[str, Mapping[str, Values]]:
    """What is published or noticed later is replaced by the first slot's value, or left out."""

    def of(site: str, key: str, values: Values) -> Values:
        terms = known[site][key].terms if key in known.get(site, ()) else ()
        # The highest demand sizes a fallback, which must suit every slot; no price depends on it.
        if key == "demand_mw" or not terms or any(term.is_live for term in terms):
            return values
        if not any(term.known == "day-ahead" or _later_rules(term, timeline) for term in terms):
            return values
        early = values_in(key, list(map(_whole_if_now, terms)), timeline, np.arange(len(values)), 0)
        return np.where(np.isnan(early), values[0], early)

    return {site: {k: of(site, k, v) for k, v in own.items()} for site, own in series.items()}


def _later_rules(term: Term, timeline: Timeline) -> bool:
    return any((notice_slot(rule, timeline) or 0) > 0 for rule in term.rules)


def _whole_if_now(term: Term) -> Term:
    """A series that declares nothing is bounded by its whole file, and so is such a term."""
    is_now = term.known == "now"
    return term.model_copy(update={"known": "always", "gaps": Steps()}) if is_now else term


def with_later_capacities(
    cluster: Cluster,
    known: Mapping[str, Mapping[str, Knowledge]],
    series: Mapping[str, Mapping[str, Values]],
) -> Cluster:
    def raised(site: BackEnd) -> BackEnd:
        most_mw = float(series[site.name]["capacity_mw"].max())
        declared = known.get(site.name, {}).get("capacity_mw")
        if declared and not any(term.is_live for term in declared.terms):
            most_mw = max(most_mw, highest(declared, {}))
        later_mw = most_mw if most_mw > site.capacity_mw else 0.0
        return site.model_copy(update={"later_capacity_mw": later_mw})

    return cluster.model_copy(update={"back_ends": tuple(map(raised, cluster.back_ends))})


def highest(known: Knowledge, live: Mapping[str, float]) -> float:
    """A ceiling for all time, since a run on the wall clock may outlast the scenario's period."""

    def of(term: Term) -> float:
        own = [live[term.name]] if term.is_live else (*term.daily, *term.rows.values)
        return max(v for v in (*own, *(rule.value for rule in term.rules)) if v is not None)

    return sum(map(of, known.terms))

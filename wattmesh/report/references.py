"""`immediate` on a run's own recorded inputs, and `offline` too where that is cheap enough."""

from contextlib import suppress

from wattmesh.inputs.scenario import Scenario
from wattmesh.model.errors import RunError
from wattmesh.model.quantities import SERIES
from wattmesh.results.immediate import immediate_of
from wattmesh.results.tables import Tables
from wattmesh.studies.baselines.foresight import offline

# The largest linear programs to solve, in variables. HiGHS takes about a kilobyte for each.
LIGHT = 12_000  # keeps a run's process under 100 MB
THOROUGH = 250_000


def affords_offline(tables: Tables, variables: int) -> bool:
    """It plans for one cluster, so not across epochs."""
    return tables.slots * _variables_per_slot(tables) <= variables and not tables.epochs


def references(tables: Tables, variables: int) -> dict[str, Tables]:
    found = {}
    # A program that HiGHS cannot solve costs the report a comparison, and the run nothing.
    with suppress(RunError):
        found["immediate"] = immediate_of(tables)
        if affords_offline(tables, variables):
            found["offline"] = offline(recorded_scenario(tables), tables.lost_charge_price)
            found["offline"].immediate = found["immediate"]
    return found


def recorded_scenario(tables: Tables) -> Scenario:
    """What the sites saw."""
    run, cluster, hours = tables.run, tables.cluster, tables.run.timeline.slot_hours
    series = {
        site.name: {
            name: tables.site_columns(role)[s.column][:, index] / s.in_column(1.0, hours)
            for name, s in SERIES[role].items()
        }
        for role, sites in (("front_end", cluster.front_ends), ("back_end", cluster.back_ends))
        for index, site in enumerate(sites)
    }
    timeline = run.timeline.model_copy(update={"slots": tables.slots})
    return Scenario(run.scenario, run.currency, timeline, run.control, cluster, series)


def _variables_per_slot(tables: Tables) -> int:
    cluster = tables.cluster
    sites = (*cluster.front_ends, *cluster.back_ends)
    extras = sum(bool(s.deadline) for s in sites) + sum(len(s.charges) for s in cluster.back_ends)
    flows = len(cluster.links) + len(cluster.ties)
    return 2 * len(cluster.front_ends) + 8 * len(cluster.back_ends) + flows + 2 * extras

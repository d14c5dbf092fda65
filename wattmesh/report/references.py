"""`immediate` and `offline` on a run's own recorded inputs, where that is cheap enough."""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from wattmesh.inputs.scenario import Scenario
from wattmesh.model.errors import RunError
from wattmesh.model.quantities import SERIES
from wattmesh.results.epochs import spans
from wattmesh.results.tables import Tables
from wattmesh.studies.baselines.foresight import immediate, offline
from wattmesh.studies.baselines.recorder import blank_tables


class Effort(NamedTuple):
    """The largest linear programs to solve, in variables. HiGHS takes about a kilobyte for each."""

    at_once: int
    in_pieces: int


LIGHT = Effort(at_once=12_000, in_pieces=300_000)  # keeps a run's process under 100 MB
THOROUGH = Effort(at_once=250_000, in_pieces=3_000_000)
_PIECE = 6_000


def affordable(tables: Tables, effort: Effort) -> list[str]:
    size = tables.slots * _variables_per_slot(tables)
    if size <= effort.at_once and not tables.epochs:  # `offline` plans for one cluster
        return ["immediate", "offline"]
    return ["immediate"] if size <= effort.in_pieces else []


def references(tables: Tables, effort: Effort) -> dict[str, Tables]:
    found, names = {}, affordable(tables, effort)
    # A program that HiGHS cannot solve costs the report a comparison, and the run nothing.
    with suppress(RunError):
        if "offline" in names:
            whole = recorded_scenario(tables, 0, tables.slots)
            found["immediate"] = immediate(whole)
            found["offline"] = offline(whole, tables.lost_charge_price)
        elif names:
            found["immediate"] = _immediate_in_pieces(tables)
    return found


def recorded_scenario(tables: Tables, first: int, end: int) -> Scenario:
    """What the sites saw from slot `first` up to `end`."""
    run, cluster, hours = tables.run, tables.cluster, tables.run.timeline.slot_hours
    series = {
        site.name: {
            name: tables.site_columns(role)[s.column][first:end, index] / s.in_column(1.0, hours)
            for name, s in SERIES[role].items()
        }
        for role, sites in (("front_end", cluster.front_ends), ("back_end", cluster.back_ends))
        for index, site in enumerate(sites)
    }
    window = {"start": run.timeline.utc_time(first), "slots": end - first}
    timeline = run.timeline.model_copy(update=window)
    return Scenario(run.scenario, run.currency, timeline, run.control, cluster, series)


def _immediate_in_pieces(tables: Tables) -> Tables:
    """Nothing waits in `immediate`, so its slots can be solved a few at a time."""
    whole = blank_tables(recorded_scenario(tables, 0, tables.slots), "immediate")
    whole.epochs, cluster = tables.epochs, tables.cluster
    length, changes = (
        max(1, _PIECE // _variables_per_slot(tables)),
        {f: c for f, _, c in spans(tables)},
    )
    for first, end in pairwise(sorted({*range(0, tables.slots, length), *changes, tables.slots})):
        cluster = changes.get(first, cluster)
        piece = immediate(replace(recorded_scenario(tables, first, end), cluster=cluster))
        for side in ("front_ends", "back_ends"):
            for column, values in getattr(piece, side).items():
                getattr(whole, side)[column][first:end] = values
        for name in ("marginal_prices", "work_mwh", "energy_mwh"):
            getattr(whole, name)[first:end] = getattr(piece, name)
        # A battery that starts outside its range may still be on its way back.
        sites = [
            site.model_copy(update={"battery": battery.model_copy(update={"initial_mwh": mwh})})
            if (battery := site.battery)
            else site
            for site, mwh in zip(cluster.back_ends, piece.back_ends["battery_mwh"][-1], strict=True)
        ]
        cluster = cluster.model_copy(update={"back_ends": tuple(sites)})
    return whole


def _variables_per_slot(tables: Tables) -> int:
    cluster = tables.cluster
    sites = (*cluster.front_ends, *cluster.back_ends)
    extras = sum(bool(s.deadline) for s in sites) + sum(len(s.charges) for s in cluster.back_ends)
    flows = len(cluster.links) + len(cluster.ties)
    return 2 * len(cluster.front_ends) + 8 * len(cluster.back_ends) + flows + 2 * extras

"""From the ledger and the journals to tables."""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import chain, islice, pairwise, repeat
from typing import Any

from wattmesh.model.overrides import Override
from wattmesh.model.sites import COORDINATOR, GRID_OPERATOR, BackEnd
from wattmesh.protocol.configs import first_slot_of
from wattmesh.results.missing import fill_missing
from wattmesh.results.shadow import ShadowAccount
from wattmesh.results.tables import Tables
from wattmesh.storage.journal_clusters import clusters_of, fill_outside, lifetimes
from wattmesh.storage.store import Store, as_dict

_LAG_SLOTS = 1
_COPYING_SLOTS = 12
Handed = dict[tuple[int, str], Mapping[str, float]]  # on standing routes, by slot and site


def covered_slots(stores: Mapping[str, Store]) -> tuple[int, dict[str, int]]:
    """How many slots the tables have, and by site how many of those its journal lacks.

    On the wall clock the ledger goes on without a site that is stopped, and so do the tables.
    """
    members = (COORDINATOR, *stores[COORDINATOR].config.peers())  # not those that were retired
    closed = {name: stores[name].slots_closed() for name in members if name != GRID_OPERATOR}
    slots = min(closed.values())
    if stores[COORDINATOR].config.run.clock == "wall" and closed[COORDINATOR] > slots + _LAG_SLOTS:
        # A site that is only a moment behind the ledger is not missing.
        slots = min(count for count in closed.values() if count >= closed[COORDINATOR] - _LAG_SLOTS)
    lacks = {n: own.stop - stores[n].slots_closed() for n, own in lifetimes(stores, slots).items()}
    return slots, {name: count for name, count in lacks.items() if count > 0}


def old_ledger_notes(stores: Mapping[str, Store]) -> list[str]:
    """A ledger that was copied only a little before the journals is not worth a word."""
    ledger, slots = stores[COORDINATOR], stores[COORDINATOR].slots_closed()
    own = (stores[name] for name in ledger.config.peers() if name in stores)
    ends = [end for store in own if (end := store.slots_closed()) > first_slot_of(store.config)]
    if max(ends, default=0) <= slots + _COPYING_SLOTS:
        return []
    return [
        f"The results end with the ledger, after {slots:,} slots, but a site has booked "
        f"{max(ends):,}. This is an old copy of the coordinator's state: gather its present one."
    ]


def site_rows(store: Store, first_slot: int = 0) -> Iterator[dict[str, Any]]:
    """Each slot that a site has closed: its record, and its row of the tables."""
    is_live = store.config.run.clock == "wall"
    hours = store.config.run.timeline.slot_hours
    seen = (
        (as_dict(f["observation"]) for _, f in store.fields("seen", first_slot)) if is_live else ()
    )
    observations = pairwise(chain(seen, repeat({})))
    for (_, closed), (now, following) in zip(
        store.fields("closed", first_slot), observations, strict=False
    ):
        row = closed | as_dict(closed["result"])
        row |= {"fallback": closed["mode"] != "settled", "assumed": closed["mode"] == "lost"}
        if is_live:
            overrides = map(Override.model_validate, now.get("overrides", ()))
            grid_mw = following.get("measured_grid_mw")
            done_mw = following.get("done_mw", {})
            row |= {
                "stale": bool(now.get("stale")),
                "overridden": any(override.holds(closed["slot"]) for override in overrides),
                "battery_held": now.get("battery_is_held", False),
                "shadow": now.get("shadow", False),
                "metered": grid_mw is not None,
                "measured_grid_mwh": (grid_mw or 0.0) * hours,
                "run_metered": "run_mw" in done_mw,
                "done_run_mwh": done_mw.get("run_mw", 0.0) * hours,
                "battery_metered": "charge_mw" in done_mw or "discharge_mw" in done_mw,
                "done_charged_mwh": done_mw.get("charge_mw", 0.0) * hours,
                "done_discharged_mwh": done_mw.get("discharge_mw", 0.0) * hours,
            }
        yield row


def site_history(store: Store) -> Callable[[int], Any]:
    """Gives the site's settings in a slot, which are those of that slot's epoch."""
    configs: list[tuple[float, Any]] = [*store.earlier_configs(), (math.inf, store.config)]
    return lambda slot: next(config.setting.site for end, config in configs if slot < end)


def collect(stores: Mapping[str, Store]) -> Tables:
    """`stores` is by name.

    Flows come from the ledger and all else from the journals, so an audit checks one against
    the other. Only where a fault may have parted the two is a difference shown as unmatched.
    """
    ledger, (slots, missing) = stores[COORDINATOR], covered_slots(stores)
    (cluster, epochs), lives = clusters_of(stores, slots), lifetimes(stores, slots)
    tables = Tables.blank(ledger.config.run, cluster, slots)
    tables.epochs = epochs
    unconfirmed = _add_ledger(tables, ledger)
    handed: Handed = {}
    idle: dict[str, set[int]] = {name: set() for name in lives}
    for role, group in (("front_end", cluster.front_ends), ("back_end", cluster.back_ends)):
        columns = tables.site_columns(role)
        for index, site in enumerate(group):
            life = lives[site.name]
            own_slots = life.stop - missing.get(site.name, 0)
            for slot in range(own_slots, slots):
                for column, mwh in _unmatched(tables, site.name, slot, {}).items():
                    if mwh:
                        columns[column][slot, index] = mwh
            account, before, site_in = ShadowAccount(), None, site_history(stores[site.name])
            for closed in islice(site_rows(stores[site.name]), max(0, own_slots - life.start)):
                if before and isinstance(site, BackEnd):
                    account.add(site_in(before["slot"]), tables.run.timeline, before, closed)
                before = closed if closed.get("shadow") else None
                # A ledger may have been rebuilt under an epoch that did not have this site.
                is_in_doubt = closed["assumed"] or (epochs and tables.rebuilt[closed["slot"]])
                if is_in_doubt or site.name in unconfirmed.get(closed["slot"], ()):
                    closed |= _unmatched(tables, site.name, closed["slot"], closed["flows_mwh"])
                if closed["mode"] == "idle":
                    idle[site.name].add(closed["slot"])
                if closed.get("handed_mwh"):
                    handed[closed["slot"], site.name] = closed["handed_mwh"]
                for column in columns.keys() & closed.keys():  # an older journal has fewer
                    columns[column][closed["slot"], index] = closed[column]
                count_solves(tables, closed)
            if account.slots and isinstance(site, BackEnd):
                tables.shadow[site.name] = account.report(site_in(account.last_slot))
    _add_handovers(tables, handed)
    for name, life in lives.items():
        _mark_lost_handovers(tables, stores[name], idle[name], handed)
        if len(life) < slots:
            fill_outside(tables, name, life)
    for name, count in missing.items():
        fill_missing(tables, name, lives[name].stop - count, lives[name].stop)
    if GRID_OPERATOR in stores:
        for _, traded in stores[GRID_OPERATOR].fields("traded"):
            if traded["slot"] < slots:
                count_solves(tables, traded)
    return tables


def _unmatched(tables: Tables, name: str, slot: int, own: Mapping[str, float]) -> dict[str, float]:
    """A site's own flows, which are by peer, less those of the tables."""
    work_mwh = energy_mwh = 0.0
    for link, mwh in zip(tables.cluster.links, tables.work_mwh[slot], strict=True):
        if name == link.back_end:
            work_mwh += own.get(link.front_end, 0.0) - mwh
        elif name == link.front_end:
            work_mwh -= own.get(link.back_end, 0.0) - mwh
    for tie, mwh in zip(tables.cluster.ties, tables.energy_mwh[slot], strict=True):
        if name in tie.between:
            energy_mwh += own.get(tie.far_end(name), 0.0) - (
                mwh if name == tie.between[1] else -mwh
            )
    return {"unmatched_work_mwh": work_mwh, "unmatched_energy_mwh": energy_mwh}


def _add_handovers(tables: Tables, handed: Handed) -> None:
    """Work on a standing route is what its front end booked or, failing that, its back end.
    A trade is what either end booked."""
    cluster = tables.cluster
    fronts, backs = ([s.name for s in sites] for sites in (cluster.front_ends, cluster.back_ends))
    for slot in {slot for slot, _ in handed}:
        for index, link in enumerate(cluster.links):
            sent = handed.get((slot, link.front_end), {}).get(link.back_end, 0.0)
            received = handed.get((slot, link.back_end), {}).get(link.front_end, 0.0)
            front, back = fronts.index(link.front_end), backs.index(link.back_end)
            tables.standing_mwh[slot, index] = mwh = sent or received
            tables.work_mwh[slot, index] += mwh
            tables.front_ends["unmatched_work_mwh"][slot, front] += mwh - sent
            tables.back_ends["unmatched_work_mwh"][slot, back] += received - mwh
        for index, tie in enumerate(cluster.ties):
            source, target = tie.between
            given = -handed.get((slot, source), {}).get(target, 0.0)
            taken = handed.get((slot, target), {}).get(source, 0.0)
            tables.standing_energy_mwh[slot, index] = mwh = (given or taken) + 0.0
            tables.energy_mwh[slot, index] += mwh
            tables.back_ends["unmatched_energy_mwh"][slot, backs.index(source)] += mwh - given
            tables.back_ends["unmatched_energy_mwh"][slot, backs.index(target)] += taken - mwh


def _mark_lost_handovers(tables: Tables, store: Store, idle: set[int], handed: Handed) -> None:
    """The ledger cannot tell a site of standing routes that its journal has lost, so it books those
    slots as idle. A peer's flow with it shows that it was not, unless it crashed after a grant."""
    name, is_front = store.config.name, store.config.role == "front_end"
    if slots := {slot for (slot, _), flows in handed.items() if slot in idle and flows.get(name)}:
        slots -= {record["slot"] for _, record in store.fields("granted", min(slots))}
        sites = tables.cluster.front_ends if is_front else tables.cluster.back_ends
        index = [site.name for site in sites].index(name)
        tables.site_columns(store.config.role)["assumed"][sorted(slots), index] = 1


def count_solves(tables: Tables, record: Mapping[str, int]) -> None:
    tables.solver["solves"] += record["solves"]
    tables.solver["fallbacks"] += record["solver_fallbacks"]


class LedgerRows:
    """Enters the ledger's entries in tables."""

    def __init__(self, tables: Tables) -> None:
        self._tables, cluster = tables, tables.cluster
        self._links = {(k.front_end, k.back_end): index for index, k in enumerate(cluster.links)}
        self._ties = {tie.between: index for index, tie in enumerate(cluster.ties)}

    def add(self, settled: Mapping[str, Any]) -> None:
        tables, ties, slot = self._tables, self._ties, settled["slot"]
        tables.iterations[slot] = settled["iterations"]
        tables.outcomes[slot], tables.absent[slot] = settled["outcome"], settled["absent"]
        tables.residuals[slot] = settled["gap"], settled["movement"]
        tables.rebuilt[slot] = settled.get("rebuilt", False)
        for source, target, mwh in settled["transfers"]:
            tables.work_mwh[slot, self._links[source, target]] = mwh
        for source, target, mwh in settled["trades"]:
            is_reversed = (source, target) not in ties
            index = ties[target, source] if is_reversed else ties[source, target]
            tables.energy_mwh[slot, index] = -mwh if is_reversed else mwh


def _add_ledger(tables: Tables, ledger: Store) -> dict[int, tuple[str, ...]]:
    """Returns, by slot, the agents that may have booked other flows."""
    # Time is counted from each opening after a start, so that a pause before a resume is not.
    openings = {began["slot"]: written for written, began in ledger.fields("began")}
    rows, last_time, unconfirmed = LedgerRows(tables), None, {}
    for written, settled in islice(ledger.fields("settled"), tables.slots):
        rows.add(settled)
        slot = settled["slot"]
        if names := settled.get("unconfirmed"):
            unconfirmed[slot] = names
        tables.seconds += max(0.0, written - openings.get(slot, last_time or written))
        last_time = written
    return unconfirmed

"""The laws that a run's tables must obey. They share no code with the model that they check."""

from collections.abc import Sequence

import numpy as np

from wattmesh.model.sites import GRID_OPERATOR, BackEnd, FrontEnd
from wattmesh.results.tables import Array, Tables
from wattmesh.studies.audit.findings import Audit, Check, Items


def check_physics(audit: Audit, tables: Tables, limits: bool = True) -> None:
    laws = Laws(tables)
    cluster = tables.cluster
    has_work, has_flows = bool(cluster.front_ends), bool(cluster.links or cluster.ties)

    def begin(name: str, applies: bool) -> Check:
        """A law about what the run lacks is still checked, but listed only if it fails."""
        check = audit.begin(name)
        check.is_listed = applies
        return check

    laws.queues_carry_over(begin("Queues follow from what entered and left", has_work))
    laws.batteries_carry_over(audit.begin("Batteries follow from charge and discharge"))
    if limits:
        stores = "Queues and batteries" if has_work else "Batteries"
        laws.levels_in_range(audit.begin(f"{stores} stay within their limits"))
    laws.rates_in_range(audit.begin("Sites stay within their rates"))
    laws.flows_in_range(begin("Links and ties stay within their capacities", has_flows))
    laws.power_balances(audit.begin("Power balances at every back end"))
    laws.work_is_conserved(begin("No work is invented or lost", has_work))
    laws.one_way(audit.begin("No site buys and sells, or charges and discharges, at once"))
    laws.absent_agents_move_nothing(begin("Nothing is settled with an absent agent", has_flows))
    laws.lateness_is_counted(begin("Late work is counted", has_work))
    if tables.run.control.policy == "offline":
        audit.notes.append("offline is a bound, and may charge and discharge a battery at once.")
    if not tables.run.control.limits:
        excused = "" if limits else ", which were therefore not checked"
        audit.notes.append(f"This run was made without the queue and battery limits{excused}.")


def battery_values(sites: Sequence[BackEnd], key: str, default: float = 0.0) -> Array:
    return np.array([getattr(site.battery, key, default) for site in sites])


def _before(levels: Array, initial: Array | float = 0.0) -> Array:
    """Each slot's opening level."""
    return np.vstack([np.broadcast_to(initial, levels.shape[1:]), levels])[:-1]


def _incidence(ends: Sequence[str], sites: Sequence[FrontEnd | BackEnd]) -> Array:
    matrix = [[end == site.name for site in sites] for end in ends]
    return np.array(matrix, dtype=float).reshape(len(ends), len(sites))


def _largest(columns: dict[str, Array]) -> Array:
    energies = [values for column, values in columns.items() if column.endswith("_mwh")]
    return np.abs(np.vstack(energies)).max(axis=0, initial=0.0)


class Laws:
    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self.cluster = cluster = tables.cluster
        self.hours = tables.run.timeline.slot_hours
        self.front, self.back = front, back = tables.front_ends, tables.back_ends
        links, ties, backs = cluster.links, cluster.ties, cluster.back_ends
        self.sent = tables.work_mwh @ _incidence([k.front_end for k in links], cluster.front_ends)
        self.received = tables.work_mwh @ _incidence([k.back_end for k in links], backs)
        exporters, importers = (_incidence([t.between[end] for t in ties], backs) for end in (0, 1))
        self.imported = tables.energy_mwh @ (importers - exporters)
        self.sent -= front["unmatched_work_mwh"]
        self.received += back["unmatched_work_mwh"]
        self.imported += back["unmatched_energy_mwh"]
        self.links_mwh = np.array([link.capacity_mw for link in links]) * self.hours
        self.ties_mwh = np.array([tie.capacity_mw for tie in ties]) * self.hours
        self.fronts = Items([f"front end {s.name!r}" for s in cluster.front_ends], _largest(front))
        self.backs = Items([f"back end {s.name!r}" for s in backs], _largest(back))
        self.links = Items(
            [f"link {k.front_end!r} to {k.back_end!r}" for k in links], self.links_mwh
        )
        self.ties = Items(["tie {!r} to {!r}".format(*t.between) for t in ties], self.ties_mwh)
        self.queues = (
            (self.fronts, cluster.front_ends, front, front["accepted_mwh"], self.sent),
            (self.backs, backs, back, self.received, back["processed_mwh"]),
        )
        self.generated = back["solar_mwh"] + back["wind_mwh"]
        initial = self._battery("initial_mwh")
        self.stored = _before(back["battery_mwh"], initial) + back["battery_correction_mwh"]

    def queues_carry_over(self, check: Check) -> None:
        for items, _, columns, inflow, outflow in self.queues:
            levels = columns["queue_mwh"]
            due = _before(levels) + columns["queue_correction_mwh"] + inflow - outflow
            items.equal(check, "queue_mwh", levels, "the last level and the flows give", due)

    def batteries_carry_over(self, check: Check) -> None:
        gained = self.back["charged_mwh"] * self._battery("charge_efficiency", 1.0)
        lost = self.back["discharged_mwh"] / self._battery("discharge_efficiency", 1.0)
        why = "the last level, the charge and the discharge give"
        due = self.stored + gained - lost
        self.backs.equal(check, "battery_mwh", self.back["battery_mwh"], why, due)

    def levels_in_range(self, check: Check) -> None:
        """A level that starts, or is measured, out of range may not move further out."""
        for items, sites, columns, _, _ in self.queues:
            sizes = np.array([site.queue_mwh for site in sites])
            levels, corrections = columns["queue_mwh"], columns["queue_correction_mwh"]
            _in_range(check, items, "queue_mwh", levels, corrections, 0 * sizes, 0 * sizes, sizes)
        _in_range(
            check,
            self.backs,
            "battery_mwh",
            self.back["battery_mwh"],
            self.back["battery_correction_mwh"],
            *(self._battery(key) for key in ("initial_mwh", "min_mwh", "max_mwh")),
        )

    def rates_in_range(self, check: Check) -> None:
        front, back, hours = self.front, self.back, self.hours
        capacity_mwh = np.array([s.highest_capacity_mw for s in self.cluster.back_ends]) * hours
        for items, columns, column, why, most in (
            (self.fronts, front, "accepted_mwh", "the demand", front["demand_mwh"]),
            (self.backs, back, "processed_mwh", "the capacity", back["capacity_mwh"]),
            (self.backs, back, "capacity_mwh", "the site's capacity", capacity_mwh),
            (self.backs, back, "curtailed_mwh", "the generation", self.generated),
            (self.backs, back, "charged_mwh", "the rate", self._battery("charge_mw") * hours),
            (self.backs, back, "discharged_mwh", "the rate", self._battery("discharge_mw") * hours),
        ):
            items.at_most(check, column, columns[column], why, most)
            items.at_least(check, column, columns[column], "the limit", 0.0)
        for column in ("bought_mwh", "sold_mwh", "base_load_mwh", "wind_mwh"):
            self.backs.at_least(check, column, back[column], "the limit", 0.0)

    def flows_in_range(self, check: Check) -> None:
        work, energy = self.tables.work_mwh, self.tables.energy_mwh
        self.links.at_most(check, "work_mwh", work, "the capacity", self.links_mwh)
        self.links.at_least(check, "work_mwh", work, "the limit", 0.0)
        self.ties.at_most(check, "energy_mwh", energy, "the capacity", self.ties_mwh)
        self.ties.at_least(check, "energy_mwh", energy, "the capacity", -self.ties_mwh)

    def power_balances(self, check: Check) -> None:
        back, pue = self.back, np.array([site.pue for site in self.cluster.back_ends])
        used = pue * back["processed_mwh"] + back["base_load_mwh"] + back["charged_mwh"]
        supplied = self.generated - back["curtailed_mwh"] + back["discharged_mwh"]
        self.backs.equal(
            check,
            "bought_mwh less sold_mwh",
            back["bought_mwh"] - back["sold_mwh"],
            "the load, generation, battery and ties leave",
            used - supplied - self.imported,
        )

    def work_is_conserved(self, check: Check) -> None:
        """Over the whole run, so that small losses cannot add up unseen."""

        def so_far(values: Array) -> Array:
            return values.sum(axis=1, keepdims=True).cumsum(axis=0)

        front, back = self.front, self.back
        found = np.hstack([front["queue_correction_mwh"], back["queue_correction_mwh"]])
        found += np.hstack([front["unmatched_work_mwh"], back["unmatched_work_mwh"]])
        came = so_far(front["accepted_mwh"]) + so_far(found)
        queued = np.hstack([front["queue_mwh"], back["queue_mwh"]]).sum(axis=1, keepdims=True)
        held = so_far(back["processed_mwh"]) + queued
        # Corrections may cancel what was accepted, and leave only its rounding.
        cluster = Items(["the cluster"], np.abs(front["accepted_mwh"]).sum() + np.abs(found).sum())
        cluster.equal(check, "the work run or queued", held, "the work taken in is", came)

    def one_way(self, check: Check) -> None:
        pairs = [("bought_mwh", "sold_mwh")]
        if self.tables.run.control.policy != "offline":
            pairs.append(("charged_mwh", "discharged_mwh"))
        for one, other in pairs:
            self.backs.not_both(check, one, self.back[one], other, self.back[other])

    def absent_agents_move_nothing(self, check: Check) -> None:
        tables, cluster = self.tables, self.cluster
        links = [{link.front_end, link.back_end} for link in cluster.links]
        ties = [{*tie.between, GRID_OPERATOR} for tie in cluster.ties]
        for items, column, flows, parties in (
            (self.links, "settled work_mwh", tables.work_mwh - tables.standing_mwh, links),
            (self.ties, "settled energy_mwh", tables.energy_mwh - tables.standing_energy_mwh, ties),
        ):
            due = flows.copy()
            for slot, absent in enumerate(tables.absent):
                if absent:
                    due[slot, [not own.isdisjoint(absent) for own in parties]] = 0.0
            items.equal(check, column, flows, "with an absent agent it must be", due)

    def lateness_is_counted(self, check: Check) -> None:
        """Late work is the queue, less what entered it within the deadline."""
        for items, sites, columns, inflow, _ in self.queues:
            due = np.zeros_like(inflow)
            for index, site in enumerate(sites):
                if site.deadline and len(inflow):
                    window = np.ones(min(site.deadline.slots, len(inflow)) + 1)
                    window[site.deadline.slots :] = 0.0
                    recent = np.convolve(inflow[:, index], window)[: len(inflow)]
                    if getattr(site, "takes_own_jobs", False):  # found a slot after it came
                        found = np.maximum(columns["queue_correction_mwh"][:, index], 0.0)
                        window[max(site.deadline.slots - 1, 0) :] = 0.0
                        recent += np.convolve(found, window)[: len(inflow)]
                    due[:, index] = np.maximum(columns["queue_mwh"][:, index] - recent, 0.0)
                    if self.tables.first_slot:  # inflows before this epoch may make it less
                        rows = slice(site.deadline.slots), index
                        due[rows] = columns["late_mwh"][rows].clip(0, due[rows])
            items.equal(check, "late_mwh", columns["late_mwh"], "the queue's inflows give", due)

    def _battery(self, key: str, default: float = 0.0) -> Array:
        return battery_values(self.cluster.back_ends, key, default)


def _in_range(
    check: Check,
    items: Items,
    column: str,
    levels: Array,
    corrections: Array,
    initial: Array,
    low: Array,
    high: Array,
) -> None:
    floors, ceilings = np.empty_like(levels), np.empty_like(levels)
    floor = ceiling = initial
    for slot, start in enumerate(_before(levels, initial) + corrections):
        measured = corrections[slot] != 0
        floors[slot] = floor = np.minimum(low, np.where(measured, start, np.maximum(floor, start)))
        ceiling = np.maximum(high, np.where(measured, start, np.minimum(ceiling, start)))
        ceilings[slot] = ceiling
    items.at_least(check, column, levels, "the limit", floors)
    items.at_most(check, column, levels, "the limit", ceilings)

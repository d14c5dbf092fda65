"""What must hold after any simulation. Flows come from the ledger, and all else from journals."""

from collections import defaultdict
from collections.abc import Container, Iterable
from datetime import date
from math import ceil, inf
from typing import Any

from wattmesh.agents.agent import EARLIER_GENERATION
from wattmesh.hosts.simulator.faults import RECOVERY_SLOTS, SLOT_PULSES
from wattmesh.hosts.simulator.simulation import Simulation
from wattmesh.inputs.plan import Plan
from wattmesh.model.errors import RunError
from wattmesh.model.quantities import (
    NO_LIMIT,
    BackEndResult,
    FrontEndResult,
    generation_mwh,
    power_balance,
)
from wattmesh.model.sites import COORDINATOR, GRID_OPERATOR, BackEnd, FrontEnd
from wattmesh.model.timeline import Timeline
from wattmesh.protocol.codec import pack
from wattmesh.protocol.configs import first_slot_of
from wattmesh.protocol.events import Exit
from wattmesh.protocol.records import Closed, Settled
from wattmesh.storage.store import closing_kind

_TOLERANCE_MWH = 1e-8


class Violation(RunError):
    """The product broke one of its promises."""


def check(simulation: Simulation, undisturbed: Simulation | None = None) -> None:
    """Everything. On the simulated clock the results must be those of `undisturbed`."""
    check_accounts(simulation)
    check_ending(simulation)
    check_set_points(simulation)
    check_losses(simulation)
    check_handovers(simulation)
    if simulation.plan.run.clock == "wall":
        check_recovery(simulation)
    if undisturbed:
        check_same_results(simulation, undisturbed)
    dropped = [entry for entry in simulation.dropped if entry[1].reason != EARLIER_GENERATION]
    _require(not dropped, "honest messages were dropped", dropped[:1])


def check_change(simulation: Simulation, later: Plan) -> None:
    """What holds across epochs. The accounts are left to the audit, which spans them."""
    for spec in later.specs:
        name, process = spec.config.name, simulation.processes[spec.config.name]
        slots = [record.slot for record in closing_records(simulation, name)]
        due = range(first_slot_of(spec.config), later.run.timeline.slots or 0)
        _require(slots == list(due), "not every slot once", name)
        _require(process.exit == Exit() and process.config == spec.config, "not changed", name)
    last = closing_records(simulation, COORDINATOR)[-1]
    _require(last.outcome != "deadline", "no recovery", last.absent)
    check_set_points(simulation)


def closing_records(simulation: Simulation, name: str) -> list[Any]:
    process = simulation.processes[name]
    return [
        record for record in process.disk.records if record.kind == closing_kind(process.config)
    ]


def check_ending(simulation: Simulation) -> None:
    for name, process in simulation.processes.items():
        slots = len(closing_records(simulation, name))
        _require(slots == simulation.plan.run.timeline.slots, "not every slot once", name, slots)
        _require(process.exit and not process.exit.failure, "no clean end", name, process.exit)


def check_accounts(simulation: Simulation, ignored: Iterable[str] = ()) -> None:
    """Slots in order and once each; both ends of a flow book the ledger's figure; all limits."""
    cluster, hours = simulation.plan.cluster, simulation.plan.run.timeline.slot_hours
    records = {name: closing_records(simulation, name) for name in simulation.processes}
    for name, own in records.items():
        _require([r.slot for r in own] == list(range(len(own))), "not every slot once", name)
    ledger: list[Settled] = records[COORDINATOR]
    capacities = {(k.front_end, k.back_end): (0.0, k.capacity_mw) for k in cluster.links}
    capacities |= {tie.between: (-tie.capacity_mw, tie.capacity_mw) for tie in cluster.ties}
    for entry in ledger:
        for source, target, mwh in entry.transfers + entry.trades:
            low, high = capacities[source, target]
            _within(mwh, low * hours, high * hours, "a flow", entry.slot, source, target)
            _require({source, target}.isdisjoint(entry.absent), "a flow with the absent", entry)
    for traded, entry in zip(records.get(GRID_OPERATOR, ()), ledger, strict=False):
        is_same = sorted(traded.trades) == sorted(entry.trades)
        _require(is_same or GRID_OPERATOR in entry.unconfirmed, "trades differ", entry.slot)
    for site in (*cluster.front_ends, *cluster.back_ends):
        if site.name not in ignored:
            pairs = zip(records[site.name], ledger, strict=False)
            _require(all(a.next_method == b.next_method for a, b in pairs), "methods", site.name)
            _require(len(records[site.name]) <= len(ledger), "ahead of the ledger", site.name)
            _check_site(site, hours, records[site.name], ledger)
            if isinstance(site, BackEnd):
                held = _check_overrides(simulation, site, records[site.name])
                held |= _unknown_levels(simulation, site.name)
                _check_limits(site, simulation.plan.run.timeline, records[site.name], held)


def check_set_points(simulation: Simulation) -> None:
    """One set a slot, issued in time and booked as issued. Only a restart repeats it."""
    cluster = simulation.plan.cluster
    for site in (*cluster.front_ends, *cluster.back_ends):
        own = [issued for issued in simulation.issued if issued.name == site.name]
        for closed in closing_records(simulation, site.name):
            place, done = (site.name, closed.slot), closed.decision
            issues = [issued for issued in own if issued.issue.slot == closed.slot]
            is_due = place in simulation.awake and place not in simulation.forgotten
            _require(issues or not is_due, "no set-points", *place)
            _require(all(later.issue.repeat for later in issues[1:]), "issued twice", *place)
            for _, clock_slot, issue in issues:
                _require((clock_slot or 0) <= issue.slot, "issued after the slot", *place)
                booked = issue.decision == done and closed.mode in (issue.mode, "lost")
                _require(booked, "booked other than issued", *place)
            if closed.mode == "idle":
                acted = done.charged_mwh or done.discharged_mwh or done.curtailed_mwh
                _require(not acted, "acted while down", *place)


def check_losses(simulation: Simulation) -> None:
    """Only what a disk really lost is assumed or rebuilt, and a lost level drives no battery."""
    restored = {restore.name for restore in simulation.faults.restores}
    for entry in closing_records(simulation, COORDINATOR):
        _require(not entry.rebuilt or COORDINATOR in restored, "rebuilt needlessly", entry.slot)
    cluster = simulation.plan.cluster
    for site in (*cluster.front_ends, *cluster.back_ends):
        records, is_lost = simulation.processes[site.name].disk.records, False
        for record in records:
            if record.kind == "closed" and record.mode == "lost":
                _require(site.name in restored, "assumed needlessly", site.name, record.slot)
                is_lost = simulation.faults.actuates and not simulation.faults.measured
            elif record.kind == "closed" and is_lost and record.mode == "settled":
                moved = record.decision.charged_mwh or record.decision.discharged_mwh
                _require(not moved, "a lost battery was driven", site.name, record.slot)


def check_handovers(simulation: Simulation) -> None:
    """All that a front end sent by a standing route reaches the back end once, if a little late."""
    hours, restored = simulation.plan.run.timeline.slot_hours, simulation.faults.restores
    ledger = closing_records(simulation, COORDINATOR)
    for link in simulation.plan.cluster.links:
        front, back = ends = link.front_end, link.back_end
        if any(restore.name in ends for restore in restored):
            continue
        sent = [closed.handed_mwh.get(back, 0.0) for closed in closing_records(simulation, front)]
        records = simulation.processes[back].disk.records
        late = {r.slot: r.found_mwh.get(front, 0.0) for r in records if r.kind == "seen"}
        found_mwh = 0.0
        for slot, closed in enumerate(closing_records(simulation, back)):
            _within(sent[slot], 0, link.capacity_mw * hours, "a handover", slot, *ends)
            _require(not sent[slot] or set(ends) <= set(ledger[slot].absent), "joined too", slot)
            found_mwh += late[slot] + closed.handed_mwh.get(front, 0.0)
            _within(found_mwh, 0, sum(sent[: slot + 1]), "work handed over", slot, *ends)
        _within(found_mwh, sum(sent[:-1]), sum(sent), "work handed over", *ends)


def check_recovery(simulation: Simulation) -> None:
    """Soon after the faults end, every slot is agreed with everyone, and heard by everyone."""
    first = ceil(simulation.faults.end / SLOT_PULSES) + RECOVERY_SLOTS
    for name in simulation.processes:
        for record in closing_records(simulation, name)[first:]:
            if isinstance(record, Settled):
                _require(record.outcome != "deadline", "no recovery", record.slot, record.absent)
            elif isinstance(record, Closed):
                _require(record.mode == "settled", "no recovery", name, record.slot)


def check_same_results(simulation: Simulation, undisturbed: Simulation) -> None:
    """Bit for bit. Only the count of solves may differ, since a restart repeats some."""

    def results(run: Simulation, name: str) -> list[bytes]:
        return [
            pack({key: value for key, value in vars(record).items() if "solve" not in key})
            for record in closing_records(run, name)
        ]

    for name in simulation.processes:
        pairs = zip(results(simulation, name), results(undisturbed, name), strict=True)
        for slot, (ours, theirs) in enumerate(pairs):
            _require(ours == theirs, "differs from an undisturbed run", name, slot)


def _check_site(
    site: FrontEnd | BackEnd, hours: float, accounts: list[Closed], ledger: list[Settled]
) -> None:
    battery = site.battery if isinstance(site, BackEnd) else None
    queue_mwh, battery_mwh = 0.0, battery.initial_mwh if battery else 0.0
    for account, entry in zip(accounts, ledger, strict=False):
        place, result = (site.name, entry.slot), account.result
        handed_mwh = dict(account.handed_mwh)
        flows = account.booking(site.name) if site.name in entry.unconfirmed else entry
        if isinstance(result, FrontEndResult):
            _within(result.accepted_mwh, 0, result.demand_mwh, "accepted work", *place)
            change_mwh = result.accepted_mwh
        else:
            assert isinstance(site, BackEnd)
            _within(result.processed_mwh, 0, result.capacity_mwh, "processed work", *place)
            change_mwh = -result.processed_mwh
            traded_mwh = sum(handed_mwh.pop(end, 0.0) for end in result.imported_mwh)
            _check_energy(site, result, _inflow_mwh(site.name, flows.trades) + traded_mwh, place)
            _check_battery(site, hours, result, battery_mwh + result.battery_correction_mwh, place)
            battery_mwh = result.battery_mwh
        start_mwh, queue_mwh = queue_mwh + result.queue_correction_mwh, result.queue_mwh
        change_mwh += _inflow_mwh(site.name, flows.transfers)
        change_mwh += sum(handed_mwh.values()) * (1 if isinstance(site, BackEnd) else -1)
        _within(queue_mwh - start_mwh - change_mwh, 0, 0, "work from nowhere", *place)
        _within(queue_mwh, 0, max(site.queue_mwh, start_mwh), "a queue", *place)


def _check_energy(
    site: BackEnd, result: BackEndResult, imported_mwh: float, place: tuple[str, int]
) -> None:
    _within(result.curtailed_mwh, 0, generation_mwh(vars(result)), "curtailment", *place)
    used, made = power_balance(vars(result), site.pue)
    outside_mwh = result.bought_mwh - result.sold_mwh + imported_mwh
    _within(made + outside_mwh - used, 0, 0, "energy from nowhere", *place)
    _require(min(result.bought_mwh, result.sold_mwh) == 0, "buys and sells at once", *place)


def _check_battery(
    site: BackEnd, hours: float, result: BackEndResult, start_mwh: float, place: tuple[str, int]
) -> None:
    charged, discharged, battery = result.charged_mwh, result.discharged_mwh, site.battery
    _within(charged, 0, battery.charge_mw * hours if battery else 0, "charging", *place)
    _within(discharged, 0, battery.discharge_mw * hours if battery else 0, "discharging", *place)
    _require(min(charged, discharged) == 0, "charges and discharges at once", *place)
    if battery:
        change = battery.charge_efficiency * charged - discharged / battery.discharge_efficiency
        _within(result.battery_mwh - start_mwh - change, 0, 0, "charge from nowhere", *place)
        low, high = min(battery.min_mwh, start_mwh), max(battery.max_mwh, start_mwh)
        _within(result.battery_mwh, low, high, "a battery", *place)


def _check_overrides(simulation: Simulation, site: BackEnd, accounts: list[Closed]) -> set[int]:
    """Returns the slots in which the battery is held."""
    hours, held = simulation.plan.run.timeline.slot_hours, set()
    for given, override in simulation.faults.overrides.get(site.name, ()):
        for account in accounts[max(given, override.first_slot) : override.end_slot]:
            result, place = vars(account.result), (site.name, account.slot, str(override))
            if override.key == "battery":
                held.add(account.slot)
                _within(result["charged_mwh"] + result["discharged_mwh"], 0, 0, "a hold", *place)
            elif override.key == "capacity_mw":
                _within(result["processed_mwh"], 0, override.value * hours, "a cap", *place)
            else:
                span = (
                    (override.value, inf) if override.key == "reserve_mwh" else (0, override.value)
                )
                _within(result[override.key], *span, "an override", *place)
    return held


def _unknown_levels(simulation: Simulation, name: str) -> set[int]:
    """The slots in which a battery rests, since its level may have been lost."""
    seen = (r for r in simulation.processes[name].disk.records if r.kind == "seen")
    return {r.slot for r in seen if "measured_battery_mwh" in r.observation.stale}


def _check_limits(
    site: BackEnd, timeline: Timeline, accounts: list[Closed], held: Container[int] = ()
) -> None:
    """A site that was down did nothing, and one that missed a trade may be pushed over a limit."""
    hours, battery = timeline.slot_hours, site.battery
    level_mwh = battery.initial_mwh if battery else 0.0
    discharged: dict[date, float] = defaultdict(float)
    for account in accounts:
        place, result, day = (
            (site.name, account.slot),
            account.result,
            timeline.local_time(account.slot).date(),
        )
        assert isinstance(result, BackEndResult)
        over_mwh = max(0.0, result.bought_mwh - result.import_limit_mw * hours)
        under_mwh = max(0.0, result.sold_mwh - result.export_limit_mw * hours)
        _within(result.breach_mwh - over_mwh - under_mwh, 0, 0, "a hidden breach", *place)
        lack_mwh = result.base_load_mwh - generation_mwh(vars(result))
        lack_mwh = max(0.0, lack_mwh - result.import_limit_mw * hours) * site.limit_is_firm
        usable_mwh, level_mwh = 0.0, level_mwh + result.battery_correction_mwh
        if battery and not battery.min_mwh <= level_mwh <= battery.max_mwh:
            usable_mwh, under_mwh = -result.charged_mwh, 0.0  # its range comes before all else
        elif battery:
            floor_mwh = min(max(result.reserve_mwh, battery.min_mwh), level_mwh)
            _within(result.battery_mwh, floor_mwh, inf, "the reserve", *place)
            left_mwh = max(battery.daily_mwh - discharged[day], lack_mwh)
            _within(result.discharged_mwh, 0, left_mwh, "the day's cycles", *place)
            usable_mwh = (level_mwh - floor_mwh) * battery.discharge_efficiency
            usable_mwh = min(usable_mwh, battery.discharge_mw * hours)
            usable_mwh *= account.slot not in held
        discharged[day] += result.discharged_mwh
        level_mwh = result.battery_mwh
        is_between_limits = max(result.import_limit_mw, result.export_limit_mw) < NO_LIMIT
        missed_a_trade = account.mode == "fallback" and any(
            map(account.flows_mwh.get, result.imported_mwh)
        )
        if account.mode not in ("idle", "lost") and not (missed_a_trade and is_between_limits):
            _within(under_mwh, 0, 0, "an export beyond the limit", *place)
            most_mwh = max(0.0, lack_mwh - usable_mwh) if site.limit_is_firm else inf
            _within(over_mwh, 0, most_mwh, "an import beyond the limit", *place)


def _inflow_mwh(name: str, flows: Iterable[tuple[str, str, float]]) -> float:
    return sum(mwh * ((target == name) - (source == name)) for source, target, mwh in flows)


def _within(value: float, low: float, high: float, what: str, *place: Any) -> None:
    if not low - _TOLERANCE_MWH <= value <= high + _TOLERANCE_MWH:
        raise Violation(f"{what}: {value!r} MWh is outside [{low!r}, {high!r}] at {place}")


def _require(condition: object, failure: str, *place: Any) -> None:
    if not condition:
        raise Violation(f"{failure}: {place}")

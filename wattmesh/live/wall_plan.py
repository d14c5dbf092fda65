"""From a scenario to a plan for the wall clock: when slot 0 opens, and which rows it reads."""

import math
import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from wattmesh.inputs.known.foreseen import highest
from wattmesh.inputs.known.terms import values_in
from wattmesh.inputs.live_settings import Live
from wattmesh.inputs.plan import Plan, ProcessSpec, make_plan
from wattmesh.inputs.problems import listed
from wattmesh.inputs.scenario import Scenario
from wattmesh.live.connectors.registry import make_connectors
from wattmesh.live.foreknowledge import can_end, on_the_run
from wattmesh.live.warm_up import live_history
from wattmesh.model.errors import InputError
from wattmesh.model.methods import LATEST_METHOD
from wattmesh.model.quantities import PRICES
from wattmesh.model.timeline import Timeline
from wattmesh.protocol.schedule import Schedule, iso_time

SHORTEST_SLOT_SECONDS = 0.02
_COMFORTABLE_SLOT_SECONDS = 0.5
_USUAL_DEADLINE_SECONDS = 30.0
_USUAL_DEADLINE_SHARE = 0.6
_LATEST_DEADLINE_SHARE = 0.8
_SNAPSHOT_SLOTS = 64  # keeps a restart, and so a rotation of the trace, short


@dataclass(frozen=True)
class WallOptions:
    speed: float | None = None  # None: real time. A number: a rehearsal from the scenario's start
    slots: int | None = None
    start_seconds: float | None = None  # slot 0 opens no sooner
    actuate: bool = False
    lead_seconds: float = 0.0  # or, without that, no sooner than this from now


def _startup_seconds(scenario: Scenario) -> float:
    """Enough for every process to start on this machine, as busy as it is now."""
    processes = len(scenario.series) + 2
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    rivals = min(os.getloadavg()[0] / (os.cpu_count() or 1), 4.0)  # for each core
    return 2 + 1.2 * processes / min(cores or 1, processes) + 2.5 * rivals


def plan_on_wall_clock(scenario: Scenario, options: WallOptions) -> tuple[Plan, list[str]]:
    """The plan, and lines that tell the user how its time and its files relate."""
    check_fallbacks(scenario)
    schedule = _schedule(scenario, options)
    timeline = scenario.timeline
    ends_with_files = options.speed and _from_files(scenario) and not schedule.repeat_files
    changes = {"slots": options.slots or (timeline.slots if ends_with_files else None)}
    if options.speed is None:
        start = datetime.fromtimestamp(schedule.epoch_seconds, UTC)
        timeline = timeline.model_copy(update={"start": start})
    timeline = timeline.model_copy(update=changes)
    pasts, remarks = live_history(scenario, timeline)
    plan = plan_with(scenario, timeline, schedule, options.actuate, pasts=pasts)
    return plan, remarks + _remarks(scenario, schedule, plan.run.timeline)


def plan_with(
    scenario: Scenario,
    timeline: Timeline,
    schedule: Schedule,
    actuate: bool,
    run_id: str | None = None,
    method: int = LATEST_METHOD,
    pasts: Mapping[str, Mapping[str, Any]] = {},
) -> Plan:
    """Also for a run that is resumed, whose times are already fixed. `pasts` has, by site, the
    warm-up of its live series."""
    inputs = scenario.live
    if inputs.table.repeat_files is not None:
        repeat = inputs.table.repeat_files
        schedule = schedule.model_copy(update={"repeat_files": repeat, "repeat_declared": repeat})
    history = _history(scenario, timeline, schedule, pasts)
    moved = replace(scenario, timeline=timeline, history=history)
    plan = make_plan(moved, "wall", run_id, _SNAPSHOT_SLOTS, method)
    specs = []
    for spec in plan.specs:
        name = spec.config.name
        live = Live(
            run=plan.run.id,
            schedule=schedule,
            actuate=actuate,
            trace_piece_hours=inputs.table.trace_piece_hours,
            keep_trace_days=inputs.table.keep_trace_days,
            feeds=dict(inputs.feeds.get(name, {})),
            webhook=inputs.webhooks.get(name),
            connectors=inputs.connectors.get(name, ()),
            **inputs.table.model_dump(include={"plan_tolerance", "shadow_levels"}),
        )
        if live.feeds or live.webhook or live.connectors:
            live = live.model_copy(update={"folder": inputs.folder.absolute()})
        # So that a feed which is later taken out of live.json leaves nothing that looks real.
        series = {
            key: np.full_like(values, np.nan) if key in live.feeds else values
            for key, values in spec.series.items()
        }
        specs.append(replace(spec, series=series, live=live))
        make_connectors(specs[-1])  # which checks their keys
    if actuate:
        check_repetition(specs)
    return replace(plan, specs=tuple(specs))


def _schedule(scenario: Scenario, options: WallOptions) -> Schedule:
    timeline, table = scenario.timeline, scenario.live.table
    speed = options.speed or 1.0
    slot_seconds = timeline.slot_minutes * 60 / speed
    if slot_seconds < SHORTEST_SLOT_SECONDS:
        raise InputError(
            f"a slot would last {slot_seconds:.3g} s, and needs {SHORTEST_SLOT_SECONDS} s or more. "
            "Lower --speed or lengthen slot_minutes; the simulated clock runs as fast as it can."
        )
    deadline = min(_USUAL_DEADLINE_SHARE * slot_seconds, _USUAL_DEADLINE_SECONDS)
    if table.deadline_seconds:
        latest = _LATEST_DEADLINE_SHARE * timeline.slot_minutes * 60
        if table.deadline_seconds > latest * (1 + 1e-9):
            raise InputError(
                f"live.deadline_seconds: {table.deadline_seconds:g} leaves no time to act in the "
                f"slot. Give at most {latest:g}."
            )
        deadline = min(table.deadline_seconds, _LATEST_DEADLINE_SHARE * slot_seconds)
    earliest = options.start_seconds or time.time() + max(
        options.lead_seconds, _startup_seconds(scenario)
    )
    if options.speed:
        first_row, epoch = 0, math.ceil(earliest / slot_seconds) * slot_seconds
    else:
        start = timeline.start.timestamp()
        first_row = max(0, math.ceil((earliest - start) / slot_seconds - 1e-6))
        epoch = round(start + first_row * slot_seconds, 6)
    is_over = first_row >= (timeline.slots or 0)
    return Schedule(
        epoch_seconds=epoch,
        slot_seconds=slot_seconds,
        deadline_seconds=deadline,
        speed=speed,
        first_row=first_row,
        repeat_files=is_over if table.repeat_files is None else table.repeat_files,
    )


def _from_files(scenario: Scenario) -> list[str]:
    """The series that can end."""
    return [
        f"{name}.{key}"
        for name, series in scenario.series.items()
        for key, values in series.items()
        if can_end(scenario.known.get(name, {}).get(key), values)
    ]


def _history(
    scenario: Scenario,
    timeline: Timeline,
    schedule: Schedule,
    pasts: Mapping[str, Mapping[str, Any]],
) -> dict[str, dict[str, np.ndarray]]:
    """The warm-up days that end at slot 0. A site has only as many as its live series have."""
    period = scenario.timeline.slots or 1
    row, repeating = schedule.first_row % period, schedule.model_copy(update={"repeat_files": True})

    def before_start(site: str, key: str, past: np.ndarray) -> np.ndarray:
        if (known := scenario.known.get(site, {}).get(key)) is None:
            return np.concatenate([past, scenario.series[site][key][:row]])[row:]
        terms = [on_the_run(term, repeating, period, (-len(past), 0)) for term in known.terms]
        values = values_in(key, terms, timeline, np.arange(-len(past), 0))
        return values if key in PRICES else np.maximum(values, 0)

    found = {}
    for site, history in scenario.history.items():
        live = {
            key: np.array(pasts.get(site, {}).get(key, ())) for key in scenario.live.series_of(site)
        }
        own = {
            key: live[key] if key in live else before_start(site, key, past)
            for key, past in history.items()
        }
        if count := min(map(len, own.values())):
            found[site] = {key: past[-count:] for key, past in own.items()}
    return found


def check_fallbacks(scenario: Scenario) -> None:
    """A1 and A2: a site that hears no settlement has a decision that suits every one."""
    cluster, hours = scenario.cluster, scenario.timeline.slot_hours
    rates = [("front_end", s, s.demand_max_mw, "highest demand") for s in cluster.front_ends]
    rates += [("back_end", s, s.capacity_mw, "capacity") for s in cluster.back_ends]
    faults = []
    for kind, site, rate_mw, what in rates:
        key = "demand_mw" if kind == "front_end" else "capacity_mw"
        if known := scenario.known.get(site.name, {}).get(key):
            feeds = scenario.live.feeds.get(site.name, {})
            ceilings = {name: feed.range[1] if feed.range else 0.0 for name, feed in feeds.items()}
            rate_mw = max(rate_mw, highest(known, ceilings))
        needed = (rate_mw + sum(link.capacity_mw for link in cluster.links_of(site.name))) * hours
        if site.queue_mwh < needed * (1 - 1e-12):
            faults.append(
                f"{kind} {listed([site.name])} has queue_mwh = {site.queue_mwh:g} and needs "
                f"{math.ceil(needed * 1e4 - 1e-6) / 1e4:.10g}, a slot of its {what} and its links "
                f"({'A1' if kind == 'front_end' else 'A2'})"
            )
    if faults:
        raise InputError(
            "on the wall clock a site needs room for any settlement that it may not hear: "
            f"{'; '.join(faults)}. Enlarge the queue, or lower the links' capacity_mw."
        )


def check_repetition(specs: Iterable[ProcessSpec]) -> None:
    """Before set-points are given out."""
    names = [
        f"{spec.config.name}.{key}"
        for spec in specs
        if (live := spec.live) and live.schedule.repeat_files and not live.schedule.repeat_declared
        for key, values in spec.series.items()
        if key not in live.feeds and can_end(spec.known.get(key), values)
    ]
    if names:
        raise InputError(
            f"--actuate would drive the sites by old values of {listed(names, 3)}, since the "
            "scenario's period is over. Give them live sources or, if they do repeat as a tariff "
            "does, write repeat_files = true under [live]."
        )


def _remarks(scenario: Scenario, schedule: Schedule, timeline: Timeline) -> list[str]:
    remarks = []
    rows = (scenario.timeline.slots or 0) - schedule.first_row
    if (names := _from_files(scenario)) and rows < (timeline.slots or math.inf):
        if not schedule.repeat_files:
            remarks.append(
                f"warning: {listed(names, 3)} end at {iso_time(schedule.opening(rows))}, and are "
                "then lost feeds. To repeat them, write repeat_files = true under [live]."
            )
        elif not scenario.live.table.repeat_files:
            remarks.append(
                f"warning: the scenario's period is over, so the values of {listed(names, 3)} "
                "repeat. To play them from their start, add --speed 1."
            )
    if schedule.slot_seconds < _COMFORTABLE_SLOT_SECONDS:
        remarks.append(
            f"warning: a slot lasts {schedule.slot_seconds:.3g} s, so a busy machine will miss "
            "deadlines."
        )
    return remarks

"""Reading a site's feeds and connectors once, through the code that a run uses, and working out
what it would write. No device is written to, and a site's state is neither read nor changed."""

import math
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from wattmesh.agents.site import SiteAgent
from wattmesh.hosts.logs import make_logger
from wattmesh.hosts.machines import make_machine
from wattmesh.inputs.credentials import FeedError
from wattmesh.inputs.feed_slips import feed_slip
from wattmesh.inputs.plan import ProcessSpec
from wattmesh.live.connectors.base import Call, Instruction
from wattmesh.live.connectors.driver import Driver, fault_of
from wattmesh.live.connectors.hub import Hub
from wattmesh.live.connectors.registry import missing_library
from wattmesh.live.feeds.readings import Answer
from wattmesh.live.observer import Observer
from wattmesh.live.setpoints import SetPoint, SetPoints
from wattmesh.model.peaks import meter
from wattmesh.model.policies.base import BackEndSetting
from wattmesh.model.quantities import ALL_SERIES, BackEndObservation, Observation, bounds_of
from wattmesh.model.solvers.checked import SolveCounts
from wattmesh.model.state import SiteState
from wattmesh.protocol.configs import BackEndConfig
from wattmesh.protocol.events import Issue

_LOOK_SECONDS = 0.2
_PATIENCE_SECONDS = 60.0  # for a connector that has no time-out of its own
_FAR = 3.0  # a meter that is off by this factor is not just noisy


class Reading(NamedTuple):
    name: str
    value: float | None
    unit: str
    age_seconds: float | None = None
    fault: str | None = None
    note: str | None = None


class ConnectorCheck(NamedTuple):
    name: str
    kind: str
    fault: str | None
    alerts: tuple[str, ...]
    readings: list[Reading]
    writes: tuple[str, ...]
    instruction: Instruction | None  # None if it drives nothing


@dataclass
class Commissioning:
    site: str
    role: str
    point: SetPoint
    feeds: list[Reading] = field(default_factory=list)
    connectors: list[ConnectorCheck] = field(default_factory=list)
    calls: list[Call] = field(default_factory=list)
    has_webhook: bool = False
    doubts: list[str] = field(default_factory=list)  # of values that were read without a fault

    @property
    def faults(self) -> int:
        failed = sum(bool(check.fault or check.alerts) for check in self.connectors)
        return failed + sum(bool(feed.fault) for feed in self.feeds)


def commission(spec: ProcessSpec, wait_seconds: float) -> Commissioning:
    """`wait_seconds` is for values that a connector must be sent, as by a broker."""
    assert spec.live is not None
    live = spec.live.model_copy(update={"actuate": False})
    spec, log, stopped_at = replace(spec, live=live), make_logger(spec.config.name), []

    def now() -> float:
        return stopped_at[0] if stopped_at else time.time()

    with tempfile.TemporaryDirectory() as scratch:
        observer, hub = Observer(spec, Path(scratch), now, log), Hub(spec, None, time.time, log)
        hub.serve(observer.pollers)
        faults = {name: missing_library(d.connector) for name, d in hub.drivers.items()}
        drivers = {name: d for name, d in hub.drivers.items() if not faults[name]}
        polls = [poller.poll for poller in observer.pollers.values() if not poller.source]
        reads = [lambda driver=d: _read(driver, observer, wait_seconds) for d in drivers.values()]
        _together([*polls, *reads], wait_seconds + _PATIENCE_SECONDS)

        stopped_at.append(time.time())  # so that the slot cannot end under us
        slot = max(0, live.schedule.position(now())[0])
        own = observer(slot)
        hub.see(slot, hub.observation(slot, own))
        # Only now can a utility's calls be judged, and those that are declined left out.
        again = [d.read for d in drivers.values() if d.connector.calls and d.has_read.is_set()]
        _together(again, _PATIENCE_SECONDS)
        hub.see(slot, seen := hub.observation(slot, own))
        points = SetPoints(spec.config, live, Path(scratch), now, observer)  # pyright: ignore[reportArgumentType]
        points.issue(_decided_alone(spec, slot, seen), seen.stale, bounds_of(seen))
        point = points.current()
        assert point is not None
        found = Commissioning(spec.config.name, spec.config.role, point)
        found.feeds, found.has_webhook = list(_feeds(observer)), live.webhook is not None
        given = hub.instruction(point, points.held_until(slot))
        for name, driver in hub.drivers.items():
            fault = faults[name] or (None if driver.has_read.is_set() else "no answer")
            found.connectors.append(_checked(driver, driver.prepared(*given), fault))
        found.calls, found.doubts = hub.calls(), list(_doubts(spec, found.feeds, seen))
    return found


def _together(tasks: list[Callable[[], None]], seconds: float) -> None:
    threads = [threading.Thread(target=task, daemon=True) for task in tasks]
    give_up_at = time.monotonic() + seconds
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(max(0.0, give_up_at - time.monotonic()))


def _read(driver: Driver, observer: Observer, wait_seconds: float) -> None:
    give_up_at = time.monotonic() + wait_seconds
    pollers = [observer.pollers[key] for key in driver.connector.site.feeds]
    driver.read()
    while driver.connector.listens and not driver.report()["fault"]:
        if time.monotonic() > give_up_at or all(poller.latest.readings for poller in pollers):
            return
        time.sleep(_LOOK_SECONDS)
        driver.read()


def _decided_alone(spec: ProcessSpec, slot: int, seen: Observation) -> Issue:
    """As in a site's first slot, if nothing flowed on its links and ties."""
    agent = make_machine(spec.config.model_copy(update={"first_slot": slot}))
    assert isinstance(agent, SiteAgent)
    accounts = agent.accounts
    if isinstance(spec.config, BackEndConfig) and isinstance(seen, BackEndObservation):
        accounts.state = _metered_so_far(spec.config.setting, accounts.state, slot, seen)
    accounts.enter(accounts.compute_inputs(seen, {}, 0.0, False, {}))
    return Issue(slot, "fallback", accounts.model.decide(accounts.situation, {}, SolveCounts()), {})


def _metered_so_far(
    setting: BackEndSetting, state: SiteState, slot: int, seen: BackEndObservation
) -> SiteState:
    """A run has metered the earlier slots of a demand charge's interval. Here they are taken to be
    like this one. Left empty, they would pass for room under the peak."""
    site, timeline, meters = setting.site, setting.timeline, []
    slot_mwh = max(0.0, seen.load_mw - seen.generation_mw) * timeline.slot_hours
    for tariff, reading in zip(site.charges, state.meters, strict=True):
        earlier = meter.slots_metered(tariff, timeline, slot)
        counted = int(meter.in_window(tariff, timeline, slot - earlier, earlier).sum())
        meters.append(reading.model_copy(update={"interval_mwh": counted * slot_mwh}))
    return state.model_copy(update=meter.state_fields(site, meters)) if meters else state


def _doubts(spec: ProcessSpec, feeds: list[Reading], seen: Observation) -> Iterator[str]:
    assert spec.live is not None
    for key, feed in spec.live.feeds.items():
        if slip := feed_slip(key, feed, spec.config.run.currency):
            yield f"{key}: {slip}"
    grid_mw = next((feed.value for feed in feeds if feed.name == "measured_grid_mw"), None)
    if grid_mw is None or any(feed.fault for feed in feeds):
        return
    assert isinstance(spec.config, BackEndConfig) and isinstance(seen, BackEndObservation)
    site, ties_mw = spec.config.setting.site, sum(t.capacity_mw for t in spec.config.setting.ties)
    charge_mw, discharge_mw = (getattr(site.battery, k, 0.0) for k in ("charge_mw", "discharge_mw"))
    most_mw = seen.load_mw + site.pue * site.capacity_mw + charge_mw + ties_mw
    least_mw = seen.load_mw - seen.generation_mw - discharge_mw - ties_mw
    is_large = 0 < _FAR * max(most_mw, -least_mw) < abs(grid_mw)
    if is_large or (least_mw > 0 and grid_mw < least_mw / _FAR):
        yield (
            f"measured_grid_mw: it is {grid_mw:,.4g} MW, but the site as described draws between "
            f"{least_mw:,.4g} and {most_mw:,.4g} MW now. Check its `unit`, that imports are "
            "positive, and that the scenario has all of the site's load."
        )


def _feeds(observer: Observer) -> Iterator[Reading]:
    for key, feed in observer.report().items():
        track = observer.tracks[key]
        value = track.good.value if track.good else None if feed["fault"] else feed["value"]
        fault = feed["fault"] if feed["health"] != "fresh" else None
        if key.endswith(".ahead") and not fault:
            continue
        yield Reading(key, value, unit_of(key), feed["age_seconds"], fault, feed["note"])


def _checked(driver: Driver, instruction: Instruction, fault: str | None) -> ConnectorCheck:
    connector, report, writes = driver.connector, driver.report(), ()
    if not (fault := fault or report["fault"]):
        try:
            writes = tuple(connector.describe(instruction))
            connector.close()
        except Exception as error:
            fault = fault_of(error)
    readings = [
        _reading(name, value, (connector.reads or {}).get(name) or unit_of(name))
        for name, value in driver.values.items()
        if name not in connector.site.feeds  # those are listed with the feeds
    ]
    drives = instruction if report["drives"] and connector.follows else None
    table = driver.table
    return ConnectorCheck(table.name, table.kind, fault, connector.alerts, readings, writes, drives)


def _reading(name: str, value: Any, unit: str) -> Reading:
    if isinstance(value, FeedError):
        return Reading(name, None, unit, fault=str(value))
    number = value.readings[-1].value if isinstance(value, Answer) else value
    return Reading(name, number if math.isfinite(number) else None, unit)


def unit_of(key: str) -> str:
    name = key.partition(".")[0]
    if name in ALL_SERIES:
        return ALL_SERIES[name].unit
    return {"mw": "MW", "mwh": "MWh"}.get(name.rpartition("_")[2], "")

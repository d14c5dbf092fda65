"""What a process can say of itself, as one JSON document. The page, the metrics and the terminal
all show this, so they hold only what that process knows.
"""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Collection, Mapping
from typing import Any

from wattmesh.agents.site import SiteAgent
from wattmesh.coordinator.machine import Coordinator
from wattmesh.hosts.epochs import EpochWatch
from wattmesh.hosts.node import Node
from wattmesh.live.host import WallHost
from wattmesh.model.quantities import shown
from wattmesh.protocol.configs import BackEndConfig, CoordinatorConfig, FrontEndConfig
from wattmesh.protocol.events import Event, Output, Persist, Pulse, Received, Staged
from wattmesh.protocol.messages import Open, Report
from wattmesh.protocol.schedule import iso_time
from wattmesh.status.concerns import condition
from wattmesh.storage import formats
from wattmesh.storage.files import versions
from wattmesh.storage.store import as_dict, closing_kind

RECENT_SLOTS = 48
UNHEALTHY_SLOTS = 2  # in a row, without a settlement
UNHEALTHY_SECONDS = 60.0  # on the simulated clock
_SILENT_PULSES = 4
_MOST_RESIDUALS = 200

Status = dict[str, Any]


class Monitor:
    """It listens in the process's own thread, and any thread may ask for its status."""

    def __init__(
        self,
        node: Node,
        host: WallHost | None,
        unconnected: Callable[[], Mapping[str, object]],
        watch: EpochWatch | None = None,
    ) -> None:
        self._node = node
        self._host = host
        self._watch, self._staged = watch, Staged(())
        self._config = config = node.store.config
        self._unconnected = unconnected
        self._monotonic = host.clock.monotonic if host else time.monotonic
        self._lock = threading.Lock()
        self._kind = closing_kind(config)
        self._closed = node.store.slots_closed()
        self._good_slot = -1  # the last that was settled with someone there
        self._good_at = self._monotonic()
        self._recent: deque[Status] = deque(maxlen=RECENT_SLOTS)
        self._last: Status = {}  # the last closing record
        self._totals: Counter[str] = Counter()
        self._solver_fallbacks = 0
        self._breached_mwh = 0.0
        self._heard_at: dict[str, float] = {}
        self._residuals: tuple[tuple[int, int], dict[int, float]] = (-1, 0), {}
        self._waiting_for = list(config.peers())
        self._opening: Open | None = None  # the last that was heard
        self._left_out: Collection[str] = ()  # the peers that the last slot was agreed without
        self._dropped: dict[str, int] = {}
        for _, fields in node.store.fields(self._kind, max(0, self._closed - RECENT_SLOTS)):
            self._remember(fields, None)
        node.listeners.append(self._listen)

    def status(self) -> Status:
        config, run = self._config, self._config.run
        with self._lock:
            status = {
                "format": formats.STATUS,
                "process": config.name,
                "role": config.role,
                "run": run.id,
                "epoch": run.epoch,
                "scenario": run.scenario,
                "currency": run.currency,
                "version": versions()["wattmesh"],
                "clock": run.clock,
                "slots": run.timeline.slots,
                "slots_closed": self._closed,
                **self._health(),
                **self._epochs(),
                "waiting_for": self._waiting_for,
                "left_out": sorted(self._left_out),
                "dropped": self._dropped,
                "totals": dict(self._totals),
                "solver_fallbacks": self._solver_fallbacks,
                "recent": list(self._recent),
            }
            if isinstance(config, CoordinatorConfig):
                status |= self._cluster(config)
            elif isinstance(config, FrontEndConfig | BackEndConfig):
                status |= self._site(config)
            else:
                status["trades"] = self._flows(config.ties, "trades")
        if self._host and self._host.oversight:
            status |= self._host.oversight.report(status["slot"])
        return status | condition(status)

    def _listen(self, event: Event, outputs: list[Output]) -> None:
        with self._lock:
            if type(event) is Received:
                self._heard_at[event.sender] = self._monotonic()
                if type(event.message) is Report:
                    self._add_residual(event.message)
                elif type(event.message) is Open:
                    self._opening = event.message
            elif type(event) is Staged:
                self._staged = event
            elif type(event) is Pulse:
                self._waiting_for = list(self._unconnected())
                self._dropped = dict(self._node.dropped)
            for output in outputs:
                if type(output) is Persist and output.record.kind == self._kind:
                    self._count(as_dict(output.record))

    def _add_residual(self, report: Report) -> None:
        if (report.slot, report.round) > self._residuals[0] and report.slot == self._closed:
            self._residuals = (report.slot, report.round), {}
        key, worst = self._residuals
        if key == (report.slot, report.round) and report.iteration <= _MOST_RESIDUALS:
            size = max(report.gap, report.movement)
            worst[report.iteration] = max(worst.get(report.iteration, 0.0), size)

    def _count(self, fields: Status) -> None:
        host, slot, seconds = self._host, fields["slot"], None
        if host:
            seconds = host.clock.now() - host.schedule.opening(slot)
            seconds = seconds if seconds < host.schedule.slot_seconds else None
        self._closed, opening = slot + 1, self._opening
        self._left_out = opening.excluded if opening and opening.slot == slot else ()
        self._totals[fields.get("outcome") or fields.get("mode") or "settled"] += 1
        self._solver_fallbacks += fields.get("solver_fallbacks", 0)
        self._remember(fields, seconds)
        self._breached_mwh += self._recent[-1].get("breach_mwh", 0.0)

    def _remember(self, fields: Status, seconds: float | None) -> None:
        slot, timeline = fields["slot"], self._config.run.timeline
        row = {"slot": slot, "time": timeline.local_time(slot).isoformat(), "seconds": seconds}
        row |= {
            key: fields[key] for key in ("outcome", "iterations", "absent", "mode") if key in fields
        }
        if "result" in fields:
            row |= {key: shown(key, value) for key, value in as_dict(fields["result"]).items()}
        self._recent.append(row)
        self._last = fields
        is_empty = len(fields.get("absent", ())) == len(self._config.peers())
        if fields.get("mode", "settled") == "settled" and not is_empty:
            self._good_slot, self._good_at = slot, self._monotonic()

    def _health(self) -> Status:
        """Worked out when asked, so that it also shows a loop that has stopped turning."""
        host, slots = self._host, self._config.run.timeline.slots
        if host is None:
            seconds = self._monotonic() - self._good_at
            stalled = seconds > UNHEALTHY_SECONDS and self._closed != slots
            fault = f"no slot has settled for {seconds:.0f} s" if stalled else None
            return {"healthy": not fault, "fault": fault}
        schedule, now = host.schedule, host.clock.now()
        slot, phase = schedule.position(now)
        due_slot = min(slot - (phase != "fallback"), slots - 1 if slots else slot)
        behind = max(0, due_slot - self._good_slot)
        fault = None
        if behind >= UNHEALTHY_SLOTS:
            fault = f"the last {behind:,} slots did not settle"
            fault += "" if host.has_started else ": waiting for the coordinator"
        return {
            "healthy": not fault,
            "fault": fault,
            "time": iso_time(now),
            "slot": slot,
            "next_slot_seconds": schedule.opening(slot + 1) - now,
            "slots_behind": behind,
            "slot_seconds": schedule.slot_seconds,
            "deadline_seconds": schedule.deadline_seconds,
            "speed": schedule.speed,
            "skew_seconds": host.clock.skew_seconds(),
        }

    def _epochs(self) -> Status:
        machine, own = self._node.machine, self._config.run.epoch
        latest, found = max([own, *self._staged.epochs]), {}
        if latest > own and self._host:
            slot = self._staged.first_slot
            found["next_epoch"] = {
                "epoch": latest,
                "slot": slot,
                "time": iso_time(self._host.schedule.opening(slot)),
                "lacking": machine.lacking_next_epoch() if isinstance(machine, Coordinator) else (),
            }
        fault = self._watch and self._watch.fault
        if not fault and (epoch := self._last.get("next_epoch") or 0) > latest:
            fault = f"the run is in epoch {epoch}: copy this process's bundle from the deployment"
        return found | {"epoch_fault": fault}

    def _cluster(self, config: CoordinatorConfig) -> Status:
        schedule = self._host and self._host.schedule
        silence = max(_SILENT_PULSES * schedule.idle_pulse_seconds if schedule else 0.0, 2.0)
        agents, now = {}, self._monotonic()
        for name, role in config.agents.items():
            quiet = now - self._heard_at[name] if name in self._heard_at else None
            agents[name] = {
                "role": role,
                "present": quiet is not None and quiet < silence,
                "heard_seconds_ago": quiet,
                "in_last_slot": name not in self._last["absent"] if self._last else None,
            }
        (slot, _), worst = self._residuals
        machine = self._node.machine
        return {
            "agents": agents,
            "lacks_majority": isinstance(machine, Coordinator) and machine.lacks_majority(),
            "transfers": self._flows(config.links, "transfers"),
            "trades": self._flows(config.ties, "trades"),
            "residuals": {"slot": slot, "by_iteration": [worst[key] for key in sorted(worst)]},
        }

    def _flows(self, edges: Any, kind: str) -> list[Status]:
        hours = self._config.run.timeline.slot_hours
        settled = {(source, target): mwh for source, target, mwh in self._last.get(kind, ())}
        return [
            {
                "from": edge.source,
                "to": edge.target,
                "mw": settled.get((edge.source, edge.target), 0.0) / hours,
                "capacity_mw": edge.capacity_mw,
            }
            for edge in edges
        ]

    def _loss(self, config: FrontEndConfig | BackEndConfig) -> str | None:
        """For a day, and for as long as it keeps a real battery at rest."""
        machine = self._node.machine
        if not isinstance(machine, SiteAgent) or (loss := machine.accounts.loss) is None:
            return None
        is_held = not loss.battery_is_known and bool(self._host and self._host.live.actuate)
        if not is_held and self._closed > loss.last_slot + config.run.timeline.slots_per_day:
            return None
        text = (
            f"the journal lost slots up to {loss.last_slot:,}, and its peak, cycles and overrides"
        )
        return text + "; the battery rests until it is measured or --battery-mwh is given" * is_held

    def _site(self, config: FrontEndConfig | BackEndConfig) -> Status:
        site, host = config.setting.site, self._host
        battery = config.setting.site.battery if isinstance(config, BackEndConfig) else None
        status: Status = {
            "slot_hours": config.run.timeline.slot_hours,
            "queue_limit_mwh": site.queue_mwh,
            "battery_range_mwh": battery and (battery.min_mwh, battery.max_mwh),
        }
        status["journal_lost"] = self._loss(config)
        if isinstance(config, BackEndConfig):
            status |= {"breached_mwh": self._breached_mwh, "has_work": bool(config.setting.links)}
        if host and host.observer and host.setpoints:
            status["feeds"] = host.observer.report()
            status["shadow"] = not host.live.actuate
            status["setpoints"] = host.setpoints.in_force()
            status |= host.hub.report()
            if host.poster:
                status["webhook"] = {**host.poster.counts, "fault": host.poster.fault}
        return status

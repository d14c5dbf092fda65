"""The wall-clock host: gives one node its ticks and pulses, and keeps it on the cluster's time.

The coordinator's host answers each Hello with an Open of round 0, which carries only the time.
No machine sees these. An agent needs one before its first tick: on a clock that ran ahead, it
would give up slots that have yet to come.
"""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

from wattmesh.hosts.logs import Logger
from wattmesh.hosts.node import Node
from wattmesh.inputs.plan import ProcessSpec
from wattmesh.live.clock import CLOCK_FILE, Clocks, ClusterClock
from wattmesh.live.connectors.hub import Hub
from wattmesh.live.observer import Observer
from wattmesh.live.oversight import Oversight
from wattmesh.live.rotation import Rotation
from wattmesh.live.setpoints import SetPoints
from wattmesh.live.webhook import Poster
from wattmesh.model.errors import InputError
from wattmesh.model.methods import METHODS
from wattmesh.model.quantities import bounds_of
from wattmesh.model.sites import COORDINATOR
from wattmesh.protocol.configs import BackEndConfig, FrontEndConfig
from wattmesh.protocol.events import (
    LEDGER_PULSES,
    PULSE_SECONDS,
    ClockPhase,
    Event,
    Issue,
    Output,
    Persist,
    Pulse,
    Received,
    Send,
    Staged,
    Start,
    Tick,
)
from wattmesh.protocol.messages import Hello, Open
from wattmesh.protocol.records import Closed
from wattmesh.protocol.schedule import iso_time

SKEW_SECONDS = 1.0  # beyond which it is logged
_MOST_MISSED_SLOTS = 200_000  # a wrong clock is likelier than such an outage
_TIME_WAIT_SECONDS = 10.0  # for the coordinator's time, after the machine was started again
_FEED_WAIT_SECONDS = 2.0  # for each feed's first answer
_LATE_SECONDS = 10.0  # after the first slot, beyond which an empty ledger may be a lost one
_REDIAL_SECONDS = 1.5
_LEDGER_SECONDS = 5.0  # the least wait for it, since short slots make dialling no faster
_ASK_SECONDS = 0.2
_LAST_POST_SECONDS = 5.0
_SAFE_SECONDS = 0.5  # for connectors at a stop; the launcher kills a process that takes much more


class WallHost:
    """Call `turn` with the messages that came, at the latest after `seconds_to_next`."""

    def __init__(
        self,
        node: Node,
        spec: ProcessSpec,
        folder: Path,
        log: Logger,
        clocks: Clocks,
        durable: bool = False,
        polls: bool = True,  # if not, the caller polls the feeds
    ) -> None:
        assert spec.live is not None
        self.node, self.live, self.schedule = node, spec.live, spec.live.schedule
        self._config = config = spec.config
        self._log = log
        self._leads = config.role == "coordinator"
        closed = node.store.slots_closed()
        not_before = self.schedule.opening(closed - 1) if closed else 0.0
        self.clock = ClusterClock(clocks, self._leads, folder / CLOCK_FILE, not_before)
        self._ledger_wait_seconds = 0.0
        is_late = self.clock.now() > self.schedule.opening(1) + _LATE_SECONDS
        if self._leads and is_late and not closed:
            # Or it would write the past again without the agents that have yet to dial.
            self._ledger_wait_seconds = self.schedule.idle_pulse_seconds + _REDIAL_SECONDS
        self.staged: Callable[[], Staged | None] = lambda: None  # the epochs that it has files for
        self._told: object = None
        self._folder = folder
        self._rotation = Rotation(node, self.live)
        self._position: tuple[int, ClockPhase] | None = (
            None  # of the last tick; None before the start
        )
        self._made_at = self._pulse_at = clocks.monotonic()
        self._asked_at = -math.inf
        self._polls = polls
        self._polling_since: float | None = None
        self._is_skewed = False
        self._bounds: dict[str, float] = {}
        self._stale: tuple[str, ...] = ()
        self.observer: Observer | None = None
        self.oversight: Oversight | None = None
        self.setpoints: SetPoints | None = None
        self.poster: Poster | None = None
        self.hub = hub = Hub(spec, folder, self.clock.now, log)
        if isinstance(config, FrontEndConfig | BackEndConfig):
            pulses = math.ceil(_LEDGER_SECONDS / self.schedule.idle_pulse_seconds)
            node.options.update(
                actuates=self.live.actuate, ledger_pulses=max(LEDGER_PULSES, pulses)
            )
            self.observer = observer = Observer(spec, folder, self.clock.now, log)
            hub.serve(observer.pollers)
            self.oversight = Oversight(
                node.store,
                self.live,
                folder,
                lambda slot: hub.observation(slot, observer(slot)),
                log,
            )
            node.source = self.oversight.observation
            self.setpoints = points = SetPoints(
                config, self.live, folder, self.clock.now, self.observer, durable
            )
            if self.live.webhook and self.live.actuate:
                self.poster = Poster(self.live.webhook, self.live.folder, points.seconds_left, log)
                points.receivers.append(self.poster.post)
            points.receivers.append(lambda point: hub.give(point, points.held_until(point["slot"])))
            node.listeners += self._pass_on_set_points, self.oversight.listen

    @property
    def has_started(self) -> bool:
        return self._position is not None

    def close(self) -> None:
        if self.observer:
            self.observer.close()
        # The last set-points of a run or an epoch are left to lapse.
        has_ended = self.node.exit is not None and self.node.exit.failure is None
        self.hub.close(not has_ended, _LAST_POST_SECONDS if has_ended else _SAFE_SECONDS)
        if self.poster:
            self.poster.close(_LAST_POST_SECONDS if self.node.exit else 0.0)

    def seconds_to_next(self) -> float:
        if self._position is None:
            return _ASK_SECONDS / 4
        to_pulse = self._pulse_at - self.clock.monotonic()
        # The clock may be running fast, and a tick must not be late for it.
        return min(to_pulse, 0.9 * (self.schedule.end_of(*self._position) - self.clock.now()))

    def turn(self, received: Sequence[Received]) -> list[Send]:
        received = [item for item in received if not self._is_only_the_time(item)]
        sends: list[Send] = []
        if self._position is None:
            if self._ledger_wait_seconds:
                self._check_nobody_is_ahead(received)
            if not self._is_ready():
                return self._ask_the_time()
            sends += self._start()
        # A new piece of the trace has a new machine, which must be told again.
        if (staged := self.staged()) and self._told != (self.node.machine, staged):
            self._told = self.node.machine, staged
            sends += self._handle(staged)
        for item in received:
            sends += self._tick()
            if self._leads and isinstance(item.message, Hello):
                sends.append(Send(item.sender, self._the_time()))
            sends += self._handle(item)
        sends += self._tick()
        # After the messages, so that a process that was held up blames nobody for the silence.
        if self.clock.monotonic() >= self._pulse_at:
            self._pulse_at = self.clock.monotonic() + self._pulse_seconds()
            sends += self._handle(Pulse())
            self._check_skew()
        return sends

    def _handle(self, event: Event) -> list[Send]:
        return [] if self.node.exit else self.node.handle(event)

    def _the_time(self) -> Open:
        return Open(run=self._config.run.id, slot=0, round=0, clock_seconds=self.clock.now())

    def _is_only_the_time(self, item: Received) -> bool:
        sender, message = item
        if sender != COORDINATOR or type(message) is not Open or message.run != self._config.run.id:
            return False
        ahead_slots = (message.clock_seconds - self.clock.now()) / self.schedule.slot_seconds
        if ahead_slots < _MOST_MISSED_SLOTS or not self.clock.is_sure:
            self.clock.hear(message.clock_seconds, is_fresh=message.round == 0)
        return message.round == 0

    def _check_nobody_is_ahead(self, received: Sequence[Received]) -> None:
        for sender, message in received:
            if type(message) is not Hello or message.run != self._config.run.id:
                continue
            if message.term or METHODS[self._config.run.method].has_terms:
                self.node.options["recalls"] = True
            elif message.slot and "recalls" not in self.node.options:
                raise InputError(
                    f"the ledger in {self._folder} is empty, but {sender} has closed "
                    f"{message.slot:,} slots of this run. Give the coordinator the state folder "
                    "that it had, or deploy a new run."
                )

    def _is_ready(self) -> bool:
        waited = self.clock.monotonic() - self._made_at
        if waited < self._ledger_wait_seconds:
            return False
        if not (self.clock.is_sure or (self.clock.is_set and waited > _TIME_WAIT_SECONDS)):
            return False
        if self._polling_since is None:
            # Not before, or readings would be dated by a clock that may yet be set.
            self._polling_since = waited
            if self.observer and self._polls:
                self.observer.start()
                self.hub.start()
        pollers = self.observer.pollers.values() if self.observer else ()
        firsts = [p.has_polled for p in pollers] + [d.has_read for d in self.hub.drivers.values()]
        patience = min(_FEED_WAIT_SECONDS, self.schedule.slot_seconds)
        return waited > self._polling_since + patience or all(first.is_set() for first in firsts)

    def _ask_the_time(self) -> list[Send]:
        now = self.clock.monotonic()
        if now >= self._pulse_at:
            self._pulse_at = now + PULSE_SECONDS
            for listener in self.node.listeners:  # they show that the process lives and waits
                listener(Pulse(), [])
        if self._leads or now < self._asked_at + _ASK_SECONDS:
            return []
        self._asked_at = now
        hello = Hello(run=self._config.run.id, slot=self.node.store.slots_closed())
        return [Send(COORDINATOR, hello)]

    def _start(self) -> list[Send]:
        now = self.clock.now()
        slot = min(self.schedule.position(now)[0], self._config.run.timeline.slots or math.inf)
        if (missed := slot - self.node.store.slots_closed()) > _MOST_MISSED_SLOTS:
            raise InputError(
                f"by the clock it is {iso_time(min(now, 2e11))}, so {self._config.name} has missed "
                f"{missed:,} slots. Correct the clock or, if it is right, start a new run."
            )
        self.clock.commit()
        self.clock.save()
        self._position = -2, "fallback"  # so that a tick follows
        return self.node.start()

    def _tick(self) -> list[Send]:
        now = self.clock.now()
        assert self._position is not None
        if now < self.schedule.end_of(*self._position) and self._position[0] > -2:
            return []
        slot, phase = self._position = self.schedule.position(now)
        sends = self._handle(tick := Tick(slot, phase, now))
        if phase == "open":
            self._pulse_at = self.clock.monotonic() + self._pulse_seconds()
        elif phase == "fallback" and not self.node.exit:
            self.clock.save()
            if self._rotation.is_due(slot):
                sends += self._rotation.rotate(slot) + self._handle(tick)
        return sends

    def _pulse_seconds(self) -> float:
        assert self._position is not None
        slot, phase = self._position
        if not 0 <= slot < (self._config.run.timeline.slots or math.inf):
            return PULSE_SECONDS
        return self.schedule.pulse_seconds if phase == "open" else self.schedule.idle_pulse_seconds

    def _check_skew(self) -> None:
        seconds = round(self.clock.skew_seconds(), 3)
        if not self._is_skewed and abs(seconds) > SKEW_SECONDS:
            self._is_skewed = True
            self._log.warning("clock skew: this machine's clock is off", ahead_seconds=seconds)
        elif self._is_skewed and abs(seconds) < SKEW_SECONDS / 2:
            self._is_skewed = False
            self._log.info("this machine's clock agrees with the cluster's again")

    def _pass_on_set_points(self, event: Event, outputs: list[Output]) -> None:
        assert self.setpoints is not None
        records = [output.record for output in outputs if type(output) is Persist]
        for record in event.records if type(event) is Start else records:
            if record.kind == "seen":
                self._stale, self._bounds = record.observation.stale, bounds_of(record.observation)
                self.hub.see(record.slot, record.observation)
            elif type(record) is Closed:
                self.hub.plan_level(record.slot, getattr(record.result, "battery_mwh", 0.0))
        for output in outputs:
            if type(output) is Issue:
                self.setpoints.issue(output, self._stale, self._bounds)

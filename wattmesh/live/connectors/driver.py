"""One connector's thread: it reads the device, gives it each instruction, and tries again."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from wattmesh.hosts.logs import Logger
from wattmesh.inputs.credentials import FeedError
from wattmesh.inputs.live_schema import ConnectorTable
from wattmesh.live.connectors.base import Cap, Connector, ConnectorError, Instruction, Value
from wattmesh.live.connectors.smoothing import Room, Smoother
from wattmesh.live.feeds.poller import usual_poll_seconds
from wattmesh.live.feeds.readings import Answer, Reading, finite
from wattmesh.protocol.schedule import Schedule

_FIRST_PAUSE_SECONDS = 0.05
_LONGEST_PAUSE_SECONDS = 10.0
_MOST_SAMPLES = 4_096


class Driver:
    """Other threads only leave it an instruction, or look at what it has left."""

    def __init__(
        self,
        connector: Connector[Any],
        table: ConnectorTable,
        schedule: Schedule,
        now: Callable[[], float],
        log: Logger,
    ) -> None:
        self.connector, self.table = connector, table
        self.after_read: list[Callable[[], None]] = []
        self.has_read = threading.Event()
        self.values: Mapping[str, Value] = {}
        self.writes: tuple[str, ...] = ()  # of the last instruction, made or not
        self._schedule, self._now, self._log = schedule, now, log
        self._poll_seconds = table.poll_seconds or usual_poll_seconds(schedule.slot_seconds)
        self._smooth = Smoother(table, connector.follows, 60 * connector.site.slot_hours)
        self._faults: dict[str, str | None] = dict.fromkeys(("write", "go safe", "read"))
        self._counts = {"applied": 0, "missed": 0, "failures": 0}
        self._drives = type(connector).apply is not Connector.apply
        self._alerts: set[str] = set()  # as last logged
        self._read_at = now()
        self._busy_since: float | None = None
        self._samples: deque[tuple[float, dict[str, float]]] = deque(maxlen=_MOST_SAMPLES)
        self._told: deque[Mapping[str, Any]] = deque(maxlen=2)
        self._changed = threading.Condition()
        self._given: tuple[Instruction, Room] | None = None
        self._due: Instruction | None = None  # not yet taken by the device
        self._applied: Instruction | None = None  # in force
        self._ending: str | None = None
        self._thread = threading.Thread(target=self._run, name=table.name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def give(self, instruction: Instruction, room: Room) -> None:
        """It takes the place of any that still waits."""
        with self._changed:
            self._given = instruction, room
            self._changed.notify()

    def stop(self, goes_safe: bool) -> None:
        with self._changed:
            self._ending = "safe" if goes_safe else "as it is"
            self._changed.notify()

    def join(self, seconds: float) -> None:
        if self._thread.is_alive():
            self._thread.join(max(0.0, seconds))

    def answer(self, name: str) -> Answer:
        """Of the last read, for a feed."""
        if fault := self._faults["read"]:
            raise FeedError(fault)
        value = self.values.get(name, ConnectorError(f"the connector gave no {name}"))
        if isinstance(value, FeedError):
            raise FeedError(str(value))
        if not isinstance(value, Answer):
            return Answer([Reading(self._read_at, finite(value))])
        return value if value.is_list else value._replace(sampled=value.readings[0].seconds)

    def done(self, slot: int) -> dict[str, float]:
        """The mean of what the device was measured to do in a slot, by set-point."""
        start, end = self._schedule.opening(slot), self._schedule.opening(slot + 1)
        samples = [mw for at, mw in self._samples.copy() if start <= at < end]
        found = {key: [mw[key] for mw in samples if key in mw] for key in self.connector.follows}
        return {key: sum(values) / len(values) for key, values in found.items() if values}

    def told(self, slot: int) -> Mapping[str, Any]:
        """The set-point that the device took for a slot, if it is one of the last."""
        return next((point for point in self._told.copy() if point["slot"] == slot), {})

    def report(self) -> dict[str, Any]:
        fault = next(filter(None, self._faults.values()), None)
        if (since := self._busy_since) and time.monotonic() - since > self._schedule.slot_seconds:
            fault = f"no answer for {time.monotonic() - since:,.0f} s"
        report = {"kind": self.table.kind, "fault": fault, "writes": list(self.writes)}
        report |= {"alerts": list(self.connector.alerts), "drives": self._drives}
        return report | self._counts | {"safe_state": self.table.safe_state or "release"}

    def read(self) -> None:
        def read() -> None:
            self.values, self._read_at = dict(self.connector.read()), self._now()

        if self._tried("read", read):
            self._samples.append((self._read_at, self.measured()))
        for poll in self.after_read:
            poll()
        # The figures after the colon may change with every read.
        alerts = {text.partition(": ")[0]: text for text in self.connector.alerts}
        for text in (text for gist, text in alerts.items() if gist not in self._alerts):
            self._log.warning("connector alerts", connector=self.table.name, cause=text)
        self._alerts = set(alerts)
        self.has_read.set()

    def prepared(self, instruction: Instruction, room: Room) -> Instruction:
        """With this connector's dead band, ramp limit and safe state."""
        before = self._applied.point if self._applied else self.measured()
        instruction = replace(instruction, point=self._smooth(instruction.point, before, room))
        if self.table.safe_state == "keep":
            return replace(instruction, lapses_at=math.inf)
        if self.table.safe_state == "idle":
            idle = Cap(instruction.starts_at, math.inf, "safe state", 0.0, battery_rests=True)
            return replace(instruction, caps=(idle,))
        return instruction

    def measured(self) -> dict[str, float]:
        """What the device was last read to do, by set-point. Nothing while it cannot be read."""
        values = {} if self._faults["read"] else self.values
        found = {key: values.get(key) for key in self.connector.follows}
        return {
            k: mw for k, mw in found.items() if isinstance(mw, int | float) and math.isfinite(mw)
        }

    def _run(self) -> None:
        read_at, write_at, pause_seconds = 0.0, math.inf, _FIRST_PAUSE_SECONDS
        while not self._ending:
            if (began := time.monotonic()) >= read_at:
                self.read()
                read_at = time.monotonic() + self._seconds_to_read(time.monotonic() - began)
                if self.connector.regulates and self._applied and not self._due:
                    self._due, write_at = self._applied, 0.0
            if self._take():
                write_at, pause_seconds = 0.0, _FIRST_PAUSE_SECONDS
            if time.monotonic() >= write_at:
                if self._write():
                    lapses_at = self._applied.lapses_at if self._applied else math.inf
                    write_at = time.monotonic() + lapses_at - time.time()
                else:
                    write_at = time.monotonic() + pause_seconds
                    pause_seconds = min(
                        2 * pause_seconds, _LONGEST_PAUSE_SECONDS, self._poll_seconds
                    )
            with self._changed:
                seconds = min(read_at, write_at) - time.monotonic()
                self._changed.wait_for(lambda: self._given or self._ending, max(0.0, seconds))
        if self._ending == "safe":
            self._fail_safe()
        elif self._take() or self._due:
            self._write()
        with suppress(Exception):
            self.connector.close()

    def _seconds_to_read(self, took_seconds: float) -> float:
        """One read ends just before each slot opens, so that the slot starts from true levels."""
        now, period = self._now(), self._poll_seconds
        lead_seconds = min(period / 2, 2 * took_seconds + min(period / 4, 1.0))
        slot = self._schedule.position(now + lead_seconds)[0]
        to_last = self._schedule.opening(slot + 1) - lead_seconds - now
        return max(min(period, to_last), period / 10)

    def _take(self) -> bool:
        with self._changed:
            given, self._given = self._given, None
        if given:
            self._drop_due()
            self._due = self.prepared(*given)
        return bool(given)

    def _drop_due(self) -> None:
        if self._due and self._due is not self._applied:
            self._counts["missed"] += 1
        self._due = None

    def _write(self) -> bool:
        """Whether nothing is left to do."""
        due, connector = self._due, self.connector
        if due and time.time() >= (due.lapses_at if due is self._applied else due.ends_at):
            self._drop_due()
        elif due:

            def write() -> None:
                self.writes = tuple(connector.describe(due))
                if connector.site.actuate:
                    connector.apply(due)

            if self._tried("write", write):
                if connector.site.actuate and self._drives:
                    if due is not self._applied:
                        self._told.append(due.point)
                        self._counts["applied"] += 1
                    self._applied, self._faults["go safe"] = due, None
                self._due = None
        if self._applied and time.time() >= self._applied.lapses_at:
            return self._fail_safe() and self._due is None
        return self._due is None

    def _fail_safe(self) -> bool:
        last = self._applied
        if last and last.lapses and self._tried("go safe", lambda: self.connector.fail_safe(last)):
            self._applied = None
            self._log.info("connector has let go of its set-point", connector=self.table.name)
        return self._applied is None

    def _tried(self, action: str, call: Callable[[], None]) -> bool:
        fault, self._busy_since = None, time.monotonic()
        try:
            call()
        except Exception as error:  # whatever a device does, the next attempt must come
            fault = fault_of(error)
            self._counts["failures"] += 1
            with suppress(Exception):
                self.connector.close()
        self._busy_since = None
        if fault and not self._faults[action]:
            self._log.warning(f"connector cannot {action}", connector=self.table.name, cause=fault)
        elif self._faults[action] and not fault:
            self._log.info(f"connector can {action} again", connector=self.table.name)
        self._faults[action] = fault
        return fault is None


def fault_of(error: Exception) -> str:
    """Any other error's text might quote a secret."""
    if isinstance(error, FeedError):
        return str(error) or type(error).__name__
    return (isinstance(error, OSError) and error.strerror) or type(error).__name__

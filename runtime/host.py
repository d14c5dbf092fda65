"""The real-process host: one node, driven by the network and a clock."""

import time
from collections.abc import Callable, Sequence
from typing import Protocol

from ..protocol.events import PULSE_SECONDS, Event, Pulse
from ..protocol.transport import Transport
from .node import Node


class Timer(Protocol):
    """A source of the events that time brings."""

    def due(self) -> Sequence[Event]:
        """The events whose time has come, each once."""
        ...

    def seconds_to_next(self) -> float: ...


class Pulses:
    """Each is timed from the last, so a process that was held up gets one, not a burst."""

    def __init__(self, seconds: float = PULSE_SECONDS) -> None:
        self._seconds = seconds
        self._next = time.monotonic() + seconds

    def due(self) -> Sequence[Event]:
        if (now := time.monotonic()) < self._next:
            return ()
        self._next = now + self._seconds
        return (Pulse(),)

    def seconds_to_next(self) -> float:
        return self._next - time.monotonic()


def run_node(node: Node, transport: Transport, timer: Timer, stopped: Callable[[], bool]) -> None:
    """Run until the machine exits, or `stopped` says so."""
    transport.send(node.start())
    events: Sequence[Event] = timer.due()
    while True:
        for event in events:
            if node.exit is None and not stopped():
                transport.send(node.handle(event))
        if node.exit is not None or stopped():
            return
        events = [*transport.receive(timer.seconds_to_next()), *timer.due()]

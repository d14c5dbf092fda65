"""What both ends of the transport share: socket options, and one wait on many sockets."""

import select
import time
from collections.abc import Callable
from typing import Any

import zmq
from structlog.typing import FilteringBoundLogger
from zmq.utils.monitor import parse_monitor_message

from wattmesh.protocol.codec import MAX_MESSAGE_BYTES, MalformedError, decode
from wattmesh.protocol.events import Received
from wattmesh.protocol.handshake import MARK, Control, Greeting, decode_control

# Plain integers: arithmetic on pyzmq's enums costs more than a system call.
EVENTS, POLLIN, DONTWAIT, SNDMORE = map(int, (zmq.EVENTS, zmq.POLLIN, zmq.DONTWAIT, zmq.SNDMORE))

HELD_MESSAGES = 16  # kept for a peer that is not connected; the machines repeat what is lost
MAX_FRAME_BYTES = 2 * MAX_MESSAGE_BYTES  # a longer frame is never read: its connection is cut
LINGER_MS = 300  # for the last messages to leave at exit
_READS_PER_TURN = 64  # so that one busy socket cannot starve the others, or the clock
_QUIET_SECONDS = 10.0
_WARNINGS_PER_QUIET = 32

_OPTIONS = {
    zmq.LINGER: 0,
    zmq.MAXMSGSIZE: MAX_FRAME_BYTES,
    zmq.SNDHWM: 2_000,
    zmq.RCVHWM: 64,
    zmq.HANDSHAKE_IVL: 30_000,
    # A machine that vanished, or a partition, ends the connection in about ten seconds.
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 4,
    zmq.TCP_KEEPALIVE_INTVL: 2,
    zmq.TCP_KEEPALIVE_CNT: 3,
    zmq.TCP_MAXRT: 10_000,
}

Drop = Callable[[str, str], None]  # sender, reason


class Hub:
    """One process's sockets, and the messages read from them.

    A ZeroMQ socket's descriptor signals only changes, and a send can use up the signal. So every
    socket that was sent on goes into `touched`, and is looked at before the next wait.
    """

    def __init__(self, greeting: Greeting, drop: Drop, log: FilteringBoundLogger) -> None:
        self.greeting = greeting
        self.drop = drop
        self.log = log
        self.context = zmq.Context()
        self.context.set(zmq.MAX_SOCKETS, self.context.get(zmq.SOCKET_LIMIT))
        self.inbox: list[Received] = []
        self.touched: set[int] = set()
        self._readers: dict[int, tuple[zmq.Socket, Callable[[], None]]] = {}
        self._poll = select.poll()
        self._warned: set[tuple[Any, ...]] = set()
        self._quiet_until = 0.0

    def tcp_socket(self, kind: int, address: str) -> zmq.Socket:
        socket = self.context.socket(kind)
        for option, value in _OPTIONS.items():
            socket.set(option, value)
        socket.set(zmq.IPV6, int(address.startswith("[")))
        return socket

    def watch(self, socket: zmq.Socket, read_one: Callable[[], None]) -> int:
        descriptor = socket.fileno()
        self._readers[descriptor] = socket, read_one
        self._poll.register(descriptor, select.POLLIN)
        self.touched.add(descriptor)
        return descriptor

    def monitor(
        self, socket: zmq.Socket, events: int, on: Callable[[int, int], None]
    ) -> zmq.Socket:
        """Call `on` with each of these events of a socket's connections, and its value."""
        # pyzmq's own address for a monitor is reused too soon when a socket is replaced.
        monitor = socket.get_monitor_socket(events, f"inproc://monitor-{time.monotonic_ns()}")

        def read_one() -> None:
            event = parse_monitor_message(monitor.recv_multipart())
            on(event["event"], event["value"])

        self.watch(monitor, read_one)
        return monitor

    def discard(self, socket: zmq.Socket, linger_ms: int = 0) -> None:
        descriptor = socket.fileno()
        del self._readers[descriptor]
        self._poll.unregister(descriptor)
        socket.close(linger_ms)

    def wait(self, seconds: float) -> None:
        """Read what has come, waiting this long at most if nothing has."""
        self._read_touched()
        for descriptor, _ in self._poll.poll(0 if self.inbox or self.touched else seconds * 1000):
            self.touched.add(descriptor)
        self._read_touched()

    def accept(self, sender: str, data: bytes | None) -> Control | None:
        """File a machine's message, or return a host's. None stands for several frames."""
        try:
            if data is None:
                raise MalformedError("in several frames")
            if data[:1] == MARK:
                return decode_control(data)
            self.inbox.append(Received(sender, decode(data)))
        except MalformedError as error:
            self.drop(sender, str(error))
        return None

    def warn(self, event: str, **fields: str) -> None:
        """Log a warning, but not one that a peer can repeat until the disk is full."""
        if (now := time.monotonic()) > self._quiet_until:
            self._warned.clear()
            self._quiet_until = now + _QUIET_SECONDS
        key = (event, *fields.values())
        if key not in self._warned and len(self._warned) < _WARNINGS_PER_QUIET:
            self._warned.add(key)
            self.log.warning(event, **fields)

    def _read_touched(self) -> None:
        touched, self.touched = self.touched, set()
        for descriptor in touched:
            if reader := self._readers.get(descriptor):
                socket, read_one = reader
                for _ in range(_READS_PER_TURN):
                    if not socket.get(EVENTS) & POLLIN:  # pyright: ignore[reportOperatorIssue]
                        break
                    read_one()
                else:
                    self.touched.add(descriptor)


def whole_message(socket: zmq.Socket, frame: zmq.Frame) -> bytes | None:
    """A frame's bytes. If more frames follow it, they are read away and the result is None."""
    if not frame.more:
        return frame.bytes
    while frame.more:
        frame = socket.recv(0, False)
    return None

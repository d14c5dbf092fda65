"""The dialling end of a connection.

A DEALER never reconnects after a refused key or an oversize frame, and delivers stale messages
when it does. So a socket serves one connection, and a new one is made for the next.
"""

import secrets
import socket as plain
import time
from collections import deque
from contextlib import suppress

import zmq

from wattmesh.model.errors import RunError
from wattmesh.protocol.handshake import Probe, Refusal, Welcome, encode_control
from wattmesh.protocol.keys import KeyPair
from wattmesh.protocol.network import split_address
from wattmesh.protocol.resolver import Resolver
from wattmesh.protocol.sockets import DONTWAIT, HELD_MESSAGES, LINGER_MS, Hub, whole_message

REDIAL_SECONDS = 0.1
REFUSED_REDIAL_SECONDS = 2.0
_CUT_HANDSHAKES = 3  # in a row, before a key is blamed
_EVENTS = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_DISCONNECTED


class RefusedError(RunError):
    """A peer will not work with this process."""


class Dialer:
    """If the peer `is_needed`, its refusal is an error until it has once made this process welcome.
    After that the peer has changed, not this process, which warns and keeps trying."""

    def __init__(
        self, hub: Hub, keys: KeyPair, name: str, address: str, public_key: str, is_needed: bool
    ) -> None:
        self.name = name
        self.address = address
        self.is_connected = False
        self.was_welcome = False
        self._is_needed = is_needed
        self._hub = hub
        self._keys = keys
        self._public_key = public_key
        self._held = deque[bytes](maxlen=HELD_MESSAGES)
        self._sockets: tuple[zmq.Socket, zmq.Socket] | None = None  # and its monitor
        self._descriptor = -1
        self._resolver = Resolver(address)
        self._dialled: str | None = None  # the address in numbers
        self._dial_at: float | None = None
        self.is_secure = False
        self._cut_handshakes = 0

    def dial(self) -> None:
        self.close()
        self.is_secure = False
        self._dialled = self._resolver.found
        if self._dialled is None:
            self._dial_at = 0.0
            return
        socket = self._hub.tcp_socket(zmq.DEALER, self._dialled)
        socket.set(zmq.CURVE_SERVERKEY, self._public_key.encode())
        socket.set(zmq.CURVE_PUBLICKEY, self._keys.public.encode())
        socket.set(zmq.CURVE_SECRETKEY, self._keys.secret.encode())
        socket.set(zmq.ROUTING_ID, secrets.token_hex(12).encode())
        socket.set(zmq.CONNECT_TIMEOUT, 3_000)
        socket.set(zmq.RECONNECT_IVL_MAX, 1_000)
        self._sockets = socket, self._hub.monitor(socket, _EVENTS, self._on_event)
        socket.connect(f"tcp://{self._dialled}")
        self._descriptor = self._hub.watch(socket, self._read_one)

    def send(self, _: str, data: bytes) -> None:
        if self.is_connected:
            self._send(data)
        else:
            self._held.append(data)

    def attend(self, now: float) -> None:
        if self._dial_at is not None:
            self._resolver.refresh(now)
            if now >= self._dial_at:
                self.dial()
        elif self._sockets and not self.is_secure:
            self._resolver.refresh(now)
            if self._resolver.found != self._dialled:
                self.dial()

    def close(self) -> None:
        if self._sockets:
            socket, monitor = self._sockets
            socket.disable_monitor()
            self._hub.discard(monitor)
            self._hub.discard(socket, LINGER_MS if self.is_connected else 0)
        self._sockets, self._dial_at, self.is_connected = None, None, False

    def _send(self, data: bytes) -> None:
        assert self._sockets is not None
        self._hub.touched.add(self._descriptor)
        try:  # noqa: SIM105 - `suppress` is slow, and this runs for every message
            self._sockets[0].send(data, DONTWAIT)
        except zmq.Again:
            pass

    def _read_one(self) -> None:
        assert self._sockets is not None
        socket = self._sockets[0]
        control = self._hub.accept(self.name, whole_message(socket, socket.recv(0, False)))
        match control:
            case None:
                pass
            case Welcome():
                self.is_connected = self.was_welcome = True
                while self._held:
                    self._send(self._held.popleft())
            case Probe():
                self._send(encode_control(self._hub.greeting))
            case Refusal():
                self._refused(control.reason, control.final)
            case _:
                self._hub.drop(self.name, "not allowed from this sender")

    def _on_event(self, event: int, _: int) -> None:
        if self._dial_at is not None:
            return
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.is_secure, self._cut_handshakes = True, 0
            self._send(encode_control(self._hub.greeting))
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self._refused(
                f"it does not know the public key {self._keys.public} of "
                f"{self._hub.greeting.name}. The key is wrong or stale: use bundles from one "
                f"`wattmesh deploy`, or give {self.name} this public key."
            )
        else:
            self._hang_up(REDIAL_SECONDS)
            is_cut = not self.is_secure and _speaks_zeromq(self._dialled or self.address)
            self._cut_handshakes = self._cut_handshakes + 1 if is_cut else 0
            if self._cut_handshakes >= _CUT_HANDSHAKES:
                self._refused(
                    f"it does not hold the key {self._public_key}. That key is wrong or stale, or "
                    "another process listens there: use bundles from one `wattmesh deploy`, and "
                    "check the address."
                )

    def _refused(self, reason: str, final: bool = False) -> None:
        if final or (self._is_needed and not self.was_welcome):
            printable = "".join(c if c.isprintable() else "?" for c in reason)
            raise RefusedError(f"{self.name} at {self.address} refused this process: {printable}")
        self._hub.warn("refused by a peer", peer=self.name, reason=reason)
        self._hang_up(REFUSED_REDIAL_SECONDS)

    def _hang_up(self, seconds: float) -> None:
        """The socket stays open until then, so that the peer's last messages are still read."""
        self.is_connected = False
        self._dial_at = time.monotonic() + seconds


def _speaks_zeromq(address: str) -> bool:
    """A listener with another key just hangs up. So does a tunnel or a proxy to a peer that has
    yet to start, but only the listener first sends ZeroMQ's signature."""
    with suppress(OSError), plain.create_connection(split_address(address), timeout=0.5) as probe:
        return probe.recv(1) == b"\xff"
    return False

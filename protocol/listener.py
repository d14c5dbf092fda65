"""The listening end: it admits known keys, and one process under each name."""

import secrets
import time
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple, cast

import zmq
from zmq.utils import z85

from wattmesh.protocol.handshake import (
    Control,
    Greeting,
    Probe,
    Refusal,
    Welcome,
    encode_control,
    mismatch,
)
from wattmesh.protocol.sockets import (
    DONTWAIT,
    HELD_MESSAGES,
    LINGER_MS,
    SNDMORE,
    Hub,
    whole_message,
)

PROBE_SECONDS = 3.0  # a process that is silent this long loses its name to a newcomer


class _Route(NamedTuple):
    routing_id: bytes
    instance: str


class _Claim(NamedTuple):
    route: _Route
    granted_at: float  # on the monotonic clock, unless the holder answers first


class Listener:
    """`keys` gives each caller's public key. Only the `arbiter` turns away a second process under
    one name; the others follow it, since no process dials them before it is welcome there."""

    def __init__(
        self,
        hub: Hub,
        secret_key: str,
        keys: Mapping[str, str],
        address: str,
        descriptor: int,
        arbiter: bool,
    ) -> None:
        self._hub = hub
        self._arbiter = arbiter
        self._names = {key: name for name, key in keys.items()}
        self._routes: dict[str, _Route] = {}
        self._claims: dict[str, _Claim] = {}
        self._held = {name: deque[bytes](maxlen=HELD_MESSAGES) for name in keys}

        self._zap = hub.context.socket(zmq.REP)
        self._zap.bind("inproc://zeromq.zap.01")
        hub.watch(self._zap, self._authenticate)
        self._socket = socket = hub.tcp_socket(zmq.ROUTER, address)
        socket.set(zmq.CURVE_SERVER, 1)
        socket.set(zmq.CURVE_SECRETKEY, secret_key.encode())
        socket.set(zmq.ZAP_DOMAIN, b"wattmesh")
        socket.set(zmq.ROUTER_HANDOVER, 1)
        socket.set(zmq.ROUTER_MANDATORY, 1)  # with DONTWAIT: tells of a lost peer, never blocks
        socket.set(zmq.USE_FD, descriptor)
        self._monitor = hub.monitor(socket, zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL, self._failed)
        # The descriptor is bound already; ZeroMQ still wants an address of its family.
        socket.bind("tcp://[::1]:1" if address.startswith("[") else "tcp://127.0.0.1:1")
        self._descriptor = hub.watch(socket, self._read_one)

    def is_connected(self, name: str) -> bool:
        return name in self._routes

    def send(self, name: str, data: bytes) -> None:
        route = self._routes.get(name)
        if route is None or not self._send(route.routing_id, data):
            self._routes.pop(name, None)
            self._held[name].append(data)

    def attend(self, now: float) -> None:
        for name, claim in list(self._claims.items()):
            if now >= claim.granted_at:
                self._admit(name, self._claims.pop(name).route)

    def close(self) -> None:
        self._socket.disable_monitor()
        self._hub.discard(self._monitor)
        self._hub.discard(self._zap)
        self._hub.discard(self._socket, LINGER_MS)

    def _send(self, routing_id: bytes, data: bytes) -> bool:
        """False if the connection is gone. A message to a peer whose queue is full is lost."""
        self._hub.touched.add(self._descriptor)
        try:
            self._socket.send(routing_id, SNDMORE | DONTWAIT)
            self._socket.send(data, DONTWAIT)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                raise
            return error.errno == zmq.EAGAIN
        return True

    def _tell(self, routing_id: bytes, control: Control) -> bool:
        return self._send(routing_id, encode_control(control))

    def _authenticate(self) -> None:
        """Answer a ZAP request. The key becomes the User-Id of all that its connection carries."""
        version, request, _, address, _, mechanism, *credentials = self._zap.recv_multipart()
        key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
        known = key.decode() in self._names
        self._zap.send_multipart([version, request, b"200" if known else b"400", b"", key, b""])
        if not known:
            self._hub.warn(
                "refused a key that is no peer's: it is wrong, or one of the two bundles is stale",
                address=address.decode(errors="replace"),
                public_key=key.decode(),
            )

    def _failed(self, _: int, cause: int) -> None:
        if cause == zmq.PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC:
            self._hub.warn("refused a caller that has a wrong or stale public key for this process")
        else:
            self._hub.warn("refused a caller that does not speak CURVE")

    def _read_one(self) -> None:
        socket = self._socket
        routing_id, frame = socket.recv(), socket.recv(0, False)
        name = self._names[cast(str, frame.get("User-Id"))]  # pyright: ignore[reportArgumentType]
        data, route = whole_message(socket, frame), self._routes.get(name)
        filed = len(self._hub.inbox)
        if control := self._hub.accept(name, data):
            self._controlled(name, routing_id, control)
        elif (route is None or route.routing_id != routing_id) and len(self._hub.inbox) > filed:
            self._hub.inbox.pop()
            self._hub.drop(name, "sent without a welcome")
            self._tell(routing_id, Probe())

    def _controlled(self, name: str, routing_id: bytes, control: Control) -> None:
        own = self._hub.greeting
        if not isinstance(control, Greeting):
            self._hub.drop(name, "not allowed from this sender")
        elif reason := mismatch(own, name, control):
            self._refuse(name, routing_id, Refusal(reason=reason))
        elif name != own.name:
            self._greeted(name, _Route(routing_id, control.instance))
        elif secrets.compare_digest(control.instance.encode(), own.instance.encode()):
            self._tell(routing_id, Welcome())
        else:
            self._refuse(name, routing_id, _taken(name))

    def _greeted(self, name: str, route: _Route) -> None:
        holder, claim = self._routes.get(name), self._claims.get(name)
        if holder and holder.instance == route.instance:
            if claim:
                self._refuse(name, self._claims.pop(name).route.routing_id, _taken(name))
            self._admit(name, route)
        elif holder and self._arbiter and self._tell(holder.routing_id, Probe()):
            if claim and claim.route.instance != route.instance:
                self._refuse(name, claim.route.routing_id, _taken(name))
            granted_at = claim.granted_at if claim else time.monotonic() + PROBE_SECONDS
            self._claims[name] = _Claim(route, granted_at)
        else:
            self._claims.pop(name, None)
            self._admit(name, route)

    def _admit(self, name: str, route: _Route) -> None:
        if not self._tell(route.routing_id, Welcome()):
            return
        old, self._routes[name] = self._routes.get(name), route
        if old and old.instance != route.instance and self._arbiter:
            reason = f"another process took the name {name} while this one was silent."
            if self._tell(old.routing_id, Refusal(reason=reason, final=True)):
                self._hub.warn("a new process replaced one that was silent", peer=name)
        held = self._held[name]
        while held:
            self._send(route.routing_id, held.popleft())

    def _refuse(self, name: str, routing_id: bytes, refusal: Refusal) -> None:
        self._tell(routing_id, refusal)
        self._hub.warn("refused", peer=name, reason=refusal.reason)


def _taken(name: str) -> Refusal:
    reason = f"another process is already running as {name}. Stop one of the two."
    return Refusal(reason=reason, final=True)

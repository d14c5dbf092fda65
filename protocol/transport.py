"""A process's connections to its peers, over ZeroMQ with CURVE.

The coordinator and the back ends listen. Every agent dials the coordinator first, and only when it
is welcome there does it listen or dial others, so a process that is refused disturbs nobody. Only
one that was in a live run before goes ahead if no coordinator answers, to keep work flowing.
Sending never blocks and may lose a message; the machines repeat what matters.
"""

import secrets
import socket
import time
from collections.abc import Iterable

from structlog.typing import FilteringBoundLogger

from wattmesh.model.errors import RunError
from wattmesh.model.sites import COORDINATOR
from wattmesh.protocol.codec import encode
from wattmesh.protocol.configs import Config
from wattmesh.protocol.dialer import Dialer
from wattmesh.protocol.events import Received, Send
from wattmesh.protocol.handshake import Greeting
from wattmesh.protocol.keys import KeyPair, public_key_of
from wattmesh.protocol.listener import Listener
from wattmesh.protocol.messages import VERSION
from wattmesh.protocol.network import Network, dials, listens, split_address
from wattmesh.protocol.sockets import Drop, Hub

ATTEND_SECONDS = 0.1  # the longest wait, so that connections are mended and a stop is noticed
_SELF_CALL_SECONDS = 10.0
ALONE_SECONDS = 2.0


def listening_socket(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    server = socket.create_server((host, port), family=family, backlog=socket.SOMAXCONN)
    server.setblocking(False)
    return server


class Transport:
    """`descriptor` is a listening socket to take over, in place of binding `network.listen`."""

    def __init__(
        self,
        config: Config,
        network: Network,
        secret_key: str,
        drop: Drop,
        log: FilteringBoundLogger,
        descriptor: int | None = None,
        is_returning: bool = False,
    ) -> None:
        greeting = Greeting(
            version=VERSION, run=config.run.id, name=config.name, instance=secrets.token_hex(8)
        )
        self._hub = Hub(greeting, drop, log)
        self._config = config
        self._network = network
        self._keys = KeyPair(public_key_of(secret_key), secret_key)
        self._descriptor = descriptor
        self._dialers = {
            name: self._dialer(name, network.peers[name].address, network.peers[name].public_key)
            for name, role in config.peers().items()
            if dials(config.role, role)
        }
        self._listener: Listener | None = None
        self._self_call: Dialer | None = None
        self._ends: dict[str, Dialer | Listener] = dict(self._dialers)
        self._has_joined = False
        self._may_join_alone = is_returning and config.run.clock == "wall"
        self._started_at = self._attend_at = time.monotonic()
        try:
            if COORDINATOR in self._dialers:
                self._dialers[COORDINATOR].dial()
            else:
                self._join()
        except BaseException:
            self.close()
            raise

    def send(self, sends: Iterable[Send]) -> None:
        for receiver, message in sends:
            if end := self._ends.get(receiver):
                end.send(receiver, encode(message))

    def receive(self, seconds: float) -> list[Received]:
        """The messages that have come, waiting at most this long for one. May return early."""
        hub = self._hub
        hub.wait(max(0.0, min(seconds, ATTEND_SECONDS)))
        if not self._has_joined and self._may_join():
            self._join()
        if (now := time.monotonic()) >= self._attend_at:
            self._attend(now)
        received, hub.inbox = hub.inbox, []
        return received

    def unconnected(self) -> dict[str, str | None]:
        """The peers that this process waits for, each with the address at which it dials it."""
        found: dict[str, str | None] = {}
        for name in self._config.peers() if self._has_joined else (COORDINATOR,):
            if dialer := self._dialers.get(name):
                if not dialer.is_connected:
                    found[name] = dialer.address
            elif not (self._listener and self._listener.is_connected(name)):
                found[name] = None
        return found

    def close(self) -> None:
        for end in (*self._dialers.values(), self._listener, self._self_call):
            if end:
                end.close()
        self._hub.context.term()

    def _dialer(self, name: str, address: str | None, public_key: str) -> Dialer:
        assert address is not None
        # A live cluster goes on without a back end, so one's stale key must not stop others.
        is_needed = name == COORDINATOR or self._config.run.clock == "simulated"
        return Dialer(self._hub, self._keys, name, address, public_key, is_needed)

    def _may_join(self) -> bool:
        coordinator = self._dialers[COORDINATOR]
        is_alone = not coordinator.is_secure and time.monotonic() > self._started_at + ALONE_SECONDS
        return coordinator.was_welcome or (self._may_join_alone and is_alone)

    def _join(self) -> None:
        self._has_joined = True
        if listens(self._config.role):
            self._listen()
        for name, dialer in self._dialers.items():
            if name != COORDINATOR:
                dialer.dial()

    def _listen(self) -> None:
        name, address = self._config.name, self._network.listen
        assert address is not None
        callers = [peer for peer in self._config.peers() if peer not in self._dialers]
        keys = {peer: self._network.peers[peer].public_key for peer in callers}
        is_coordinator = self._config.role == "coordinator"
        if is_coordinator:
            keys[name] = self._keys.public
        descriptor = _bind(name, address) if self._descriptor is None else self._descriptor
        self._listener = Listener(
            self._hub, self._keys.secret, keys, address, descriptor, arbiter=is_coordinator
        )
        self._ends |= dict.fromkeys(callers, self._listener)
        if is_coordinator and self._network.address:
            # If another coordinator answers where the agents dial, this one is the second.
            self._self_call = self._dialer(name, self._network.address, self._keys.public)
            self._self_call.dial()

    def _attend(self, now: float) -> None:
        self._attend_at = now + ATTEND_SECONDS
        for end in (*self._dialers.values(), self._listener, self._self_call):
            if end:
                end.attend(now)
        call = self._self_call
        if call and (call.was_welcome or now > self._started_at + _SELF_CALL_SECONDS):
            call.close()
            self._self_call = None


def _bind(name: str, address: str) -> int:
    try:
        return listening_socket(*split_address(address)).detach()
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise RunError(
            f"cannot listen on {address}: {cause}. If another process is already running as "
            f"{name}, stop one of the two. Otherwise choose another address with --listen."
        ) from None

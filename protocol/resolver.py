"""Host names, looked up beside the loop.

ZeroMQ would look them up on the one thread that carries all traffic, so that a slow answer about
one absent peer would stall every other.
"""

import ipaddress
import socket
import threading
from contextlib import suppress

from wattmesh.protocol.network import split_address

_REFRESH_SECONDS = 1.0


class Resolver:
    """`found` is the address with its host in numbers, once that is known."""

    def __init__(self, address: str) -> None:
        self._host, self._port = split_address(address)
        self.found: str | None = None
        with suppress(ValueError):
            ipaddress.ip_address(self._host)
            self.found = address
        self._is_name = self.found is None
        self._thread: threading.Thread | None = None
        self._next_at = 0.0

    def refresh(self, now: float) -> None:
        """A peer that comes back may have another number."""
        is_busy = self._thread is not None and self._thread.is_alive()
        if self._is_name and not is_busy and now >= self._next_at:
            self._next_at = now + _REFRESH_SECONDS
            self._thread = threading.Thread(target=self._look_up, daemon=True)
            self._thread.start()

    def _look_up(self) -> None:
        with suppress(OSError, UnicodeError):
            answers = socket.getaddrinfo(self._host, self._port, type=socket.SOCK_STREAM)
            family, *_, (host, *_) = min(answers, key=lambda answer: answer[0] != socket.AF_INET)
            number = host if family == socket.AF_INET else f"[{host}]"
            self.found = f"{number}:{self._port}"

"""openleadr's OpenADR 2.0b server on loopback, as a utility with one customer."""

import asyncio
import contextlib
import io
import logging
import threading
import warnings
from collections.abc import Callable, Coroutine
from datetime import UTC, datetime, timedelta
from typing import Any, Self

with warnings.catch_warnings(action="ignore"):  # of a cipher that its XML library names
    from openleadr import OpenADRServer

_CUSTOMER = "customer-1"


class Utility:
    """Use it in a `with` statement."""

    def __init__(self, port: int) -> None:
        self.port = port
        self.answers: list[str] = []
        logging.getLogger("openleadr").setLevel(logging.ERROR)
        poll = timedelta(seconds=2)
        self._server = OpenADRServer(
            "utility", http_port=port, requested_poll_freq=poll, show_fingerprint=False
        )
        self._server.add_handler("on_create_party_registration", self._register)
        self._loop = asyncio.new_event_loop()

    def __enter__(self) -> Self:
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        with contextlib.redirect_stdout(io.StringIO()):
            self._do(self._server.run)
        return self

    def __exit__(self, *_: object) -> None:
        self._do(self._server.stop)
        self._loop.call_soon_threadsafe(self._loop.stop)

    def call(self, start: float, end: float, share: float) -> None:
        """For this share of the customer's usual draw."""
        interval = {
            "dtstart": datetime.fromtimestamp(start, UTC),
            "duration": timedelta(seconds=end - start),
            "signal_payload": share,
        }

        async def add() -> None:
            self._server.add_event(_CUSTOMER, "LOAD_DISPATCH", "multiplier", [interval], self._hear)

        self._do(add)

    def _do(self, function: Callable[[], Coroutine[Any, Any, None]]) -> None:
        asyncio.run_coroutine_threadsafe(function(), self._loop).result()

    def _register(self, registration: dict[str, Any]) -> tuple[str, str]:
        return _CUSTOMER, "registration-1"

    def _hear(self, ven_id: str, event_id: str, opt_type: str) -> None:
        self.answers.append(opt_type)

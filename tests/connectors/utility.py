"""openleadr's own server, on loopback, as a utility that a test tells what to call."""

import asyncio
import contextlib
import io
import logging
import threading
from datetime import UTC, datetime, timedelta

import pytest

from tests.processes import free_ports


class Utility:
    def __init__(self, **options):
        openleadr = pytest.importorskip("openleadr", reason="pip install '.[openadr]'")
        logging.getLogger("openleadr").setLevel(logging.ERROR)
        self.port, self.answers, self.names = free_ports(1)[0], [], []
        scheme = "https" if "http_cert" in options else "http"
        self.url = f"{scheme}://127.0.0.1:{self.port}/OpenADR2/Simple/2.0b"
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        options |= {"requested_poll_freq": timedelta(0), "show_fingerprint": False}
        self.server = openleadr.OpenADRServer("UTILITY", http_port=self.port, **options)
        self.server.add_handler("on_create_party_registration", self._register)
        with contextlib.redirect_stdout(io.StringIO()):
            self._do(self.server.run)

    def call(self, event_id, start, *intervals, name="LOAD_DISPATCH", kind="setpoint", **keys):
        """Each interval is its seconds and its value. An event of the same id is changed."""
        unit, at, listed = keys.pop("unit", None), datetime.fromtimestamp(start, UTC), []
        for seconds, value in intervals:
            length = timedelta(seconds=seconds)
            listed.append({"dtstart": at, "duration": length, "signal_payload": value})
            at += length
        is_test = keys.pop("test_event", False)

        async def add():
            events = self.server.events.setdefault("hall-1", [])
            old = [e for e in events if e.event_descriptor.event_id == event_id]
            events[:] = [event for event in events if event not in old]
            self.server.add_event("hall-1", name, kind, listed, self._hear, None, event_id, **keys)
            events[-1].event_signals[0].measurement = unit
            events[-1].event_descriptor.test_event = is_test
            for event in old:
                number = event.event_descriptor.modification_number
                events[-1].event_descriptor.modification_number = number + 1

        self._do(add)

    def cancel(self, event_id):
        async def cancel():
            self.server.event_callbacks[event_id] = None, self._hear
            self.server.cancel_event("hall-1", event_id)

        self._do(cancel)

    def close(self):
        if self._thread.is_alive():
            self._do(self.server.stop)
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def _do(self, function):
        asyncio.run_coroutine_threadsafe(function(), self._loop).result()

    def _register(self, registration):
        self.names.append(registration["ven_name"])
        return False if registration["ven_name"] == "stranger" else ("hall-1", "registration-1")

    def _hear(self, ven_id, event_id, opt_type):
        self.answers.append((event_id, opt_type))

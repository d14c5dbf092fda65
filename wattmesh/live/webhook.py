"""Posting set-points, in a thread of its own. Each is tried until it is taken or has expired."""

import json
import threading
from collections.abc import Callable
from pathlib import Path

from wattmesh.hosts.logs import Logger
from wattmesh.inputs.credentials import FeedError
from wattmesh.inputs.live_schema import Webhook
from wattmesh.live.setpoints import SetPoint

_FIRST_PAUSE_SECONDS = 0.05
_LONGEST_PAUSE_SECONDS = 10.0
_WORTH_REPEATING = (408, 409, 425, 429)  # beside the server's own errors


class Poster:
    def __init__(
        self, webhook: Webhook, folder: Path, seconds_left: Callable[[SetPoint], float], log: Logger
    ) -> None:
        self.counts = {"delivered": 0, "retried": 0, "undelivered": 0}
        self.fault: str | None = None  # of the last attempt
        self._webhook = webhook
        self._folder = folder
        self._seconds_left = seconds_left
        self._log = log
        self._changed = threading.Condition()
        self._waiting: SetPoint | None = None
        self._stopped = False
        self._thread = threading.Thread(target=self._run, name="webhook", daemon=True)
        self._thread.start()

    def post(self, point: SetPoint) -> None:
        """It takes the place of any that still waits."""
        with self._changed:
            self._waiting = point
            self._changed.notify()

    def close(self, seconds: float = 0.0) -> None:
        """The last set-point is given this long to get through."""
        with self._changed:
            self._stopped = True
            self._changed.notify()
        self._thread.join(seconds)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._stopped)
                point, self._waiting = self._waiting, None
            if point is None:
                return
            if self._deliver(point):
                self.counts["delivered"] += 1
            else:
                self.counts["undelivered"] += 1
                cause = self.fault or "it expired first"
                self._log.warning("set-points not delivered", slot=point["slot"], cause=cause)

    def _deliver(self, point: SetPoint) -> bool:
        from wattmesh.live.feeds.http_client import (
            Request,
            StatusError,
            send,
        )  # only if there is a webhook

        hook, pause_seconds = self._webhook, _FIRST_PAUSE_SECONDS
        # The standard has the key in quotes, but a receiver may compare it with the body's id.
        key = f'"{point["id"]}"' if hook.idempotency_key == "quoted" else point["id"]
        headers = {"Content-Type": "application/json", "Idempotency-Key": key}
        body = json.dumps(point).encode()
        request = Request(hook.url, hook, self._folder, body=body, headers=headers)
        while (seconds_left := self._seconds_left(point)) > 0 and self._waiting is None:
            self.counts["retried"] += pause_seconds > _FIRST_PAUSE_SECONDS
            try:
                send(request, 0, min(hook.timeout_seconds, seconds_left))
            except FeedError as error:
                self.fault, retry_seconds = str(error), error.retry_seconds
                status = error.status if isinstance(error, StatusError) else 500
                if status < 500 and status not in _WORTH_REPEATING:
                    return False
            else:
                self.fault = None
                return True
            with self._changed:
                # Retry-After ends with the set-point, so that it never costs the next one.
                seconds = max(pause_seconds, retry_seconds)
                if seconds >= self._seconds_left(point):
                    return False
                self._changed.wait_for(lambda: self._waiting, seconds)
            pause_seconds = min(2 * pause_seconds, _LONGEST_PAUSE_SECONDS)
        return False

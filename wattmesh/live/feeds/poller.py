"""Reading a live source in a thread of its own, so that nobody ever waits for it."""

import math
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from wattmesh.inputs.clocks import find_zone
from wattmesh.inputs.credentials import FeedError
from wattmesh.inputs.limits import MAX_MONEY, MAX_SIZE
from wattmesh.inputs.live_schema import AnyFeed, CsvFeed, JsonFeed
from wattmesh.live.feeds.readings import Reading
from wattmesh.model.quantities import ALL_SERIES, GENERATION, PRICES


class Poll(NamedTuple):
    """What a source has given so far."""

    readings: tuple[Reading, ...] = ()  # of the last poll that gave any, oldest first
    fault: str | None = "no answer yet"  # of the last poll
    failures: int = 0


class Poller:
    """`latest` is replaced whole, so any thread may read it."""

    def __init__(
        self, key: str, feed: AnyFeed, folder: Path, timezone: str, now: Callable[[], float]
    ) -> None:
        self.latest = Poll()
        self.has_polled = threading.Event()
        self._key = key
        self._feed = feed
        self._folder = folder
        self._zone = find_zone(getattr(feed, "timezone", None) or timezone)
        self._now = now
        self._stopped = threading.Event()

    def start(self, seconds: float) -> None:
        threading.Thread(target=self._run, args=(seconds,), name=self._key, daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def poll(self) -> None:
        before = self.latest
        try:
            readings = tuple(Reading(at, self._converted(value)) for at, value in self._read())
            if len(readings) == 1 and math.isnan(readings[0].value):
                raise FeedError("the value is missing, or out of range")
            self.latest = Poll(readings, None, before.failures)
        except Exception as error:  # whatever a source does, the next poll must come
            fault = str(error) if isinstance(error, FeedError) else type(error).__name__
            self.latest = Poll(before.readings, fault, before.failures + 1)
        self.has_polled.set()

    def _run(self, seconds: float) -> None:
        while not self._stopped.is_set():
            began = time.monotonic()
            self.poll()
            self._stopped.wait(max(began + seconds - time.monotonic(), seconds / 10))

    def _read(self) -> list[Reading]:
        """Each reader is imported by the first process that needs it."""
        feed = self._feed
        if isinstance(feed, CsvFeed):
            from wattmesh.live.feeds.csv_tail import read_csv

            return read_csv(feed, self._folder, self._zone, self._now())
        from wattmesh.live.feeds.remote import read_json, read_prometheus

        if isinstance(feed, JsonFeed):
            return [read_json(feed, self._folder, self._zone, self._now())]
        return [read_prometheus(feed, self._folder, self._now())]

    def _converted(self, value: float) -> float:
        """NaN if it cannot be true."""
        value = value * self._feed.scale + self._feed.offset
        low, high = (-MAX_MONEY, MAX_MONEY) if self._key in PRICES else (0.0, MAX_SIZE)
        least, most = self._feed.range or (-high, high)
        if not least <= value <= most:
            return math.nan
        if ALL_SERIES.get(self._key) in GENERATION:
            value = max(value, 0.0)  # at night a meter shows the inverters' own use
        return value if low <= value <= high else math.nan

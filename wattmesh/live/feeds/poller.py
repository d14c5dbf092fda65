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
from wattmesh.inputs.live_schema import AnyFeed, ConnectorFeed, CsvFeed, JsonFeed
from wattmesh.live.feeds.readings import Answer, Reading
from wattmesh.model.quantities import ALL_SERIES, GENERATION, PRICES

_LONGEST_INTERVAL_SECONDS = 3_600.0  # that markets stamp with its end
_SKEW_SECONDS = 60.0
_POLL_SECONDS = 15.0
_LONGEST_RETRY_SECONDS = 900.0  # a mistaken Retry-After must not silence a feed for days


def usual_poll_seconds(slot_seconds: float) -> float:
    return min(_POLL_SECONDS, slot_seconds / 4)


class Poll(NamedTuple):
    """What a source has given so far."""

    readings: tuple[Reading, ...] = ()  # of the last poll that gave any, oldest first
    fault: str | None = "no answer yet"  # of the last poll
    failures: int = 0
    note: str | None = None  # a doubt about the readings' times


class Poller:
    """`latest` is replaced whole, so any thread may read it."""

    def __init__(
        self,
        key: str,
        feed: AnyFeed,
        folder: Path,
        timezone: str,
        now: Callable[[], float],
        slot_seconds: float = 0.0,
        highest: float = math.inf,  # that can be true, unless the feed has a `range`
    ) -> None:
        self.latest = Poll()
        self.has_polled = threading.Event()
        self.source: Callable[[], Answer] | None = None  # a connector, which then calls `poll`
        self._key = key
        self._feed = feed
        self._folder = folder
        self._zone = find_zone(timezone)
        self._now = now
        stale_seconds = 60 * (feed.stale_after_minutes or 0)
        self._interval_seconds = max(_LONGEST_INTERVAL_SECONDS, slot_seconds, stale_seconds)
        self._sampled: float | None = None
        self._highest = math.inf if feed.range else highest
        self._is_meter, self._slot_seconds = key == "measured_grid_mw", slot_seconds
        self._metered: dict[float, float] = {}  # the last two slots' readings, by time
        self._retry_seconds = 0.0
        self._stopped = threading.Event()

    def start(self, seconds: float) -> None:
        threading.Thread(target=self._run, args=(seconds,), name=self._key, daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def poll(self) -> None:
        before, self._retry_seconds = self.latest, 0.0
        try:
            answer = self._read(self._now())
            readings = tuple(Reading(at, self._converted(value)) for at, value in answer.readings)
            fault = self._impossibility(answer)
            if len(readings) == 1 and math.isnan(readings[0].value):
                raise FeedError(fault or "the value is missing, or out of range")
            if answer.sampled and answer.sampled == self._sampled:
                # One sample keeps one time, so that a measured level is not used twice.
                readings = (readings[0]._replace(seconds=before.readings[0].seconds),)
            self._sampled = answer.sampled
            self.latest = Poll(readings, fault, before.failures, answer.note)
            if self._is_meter:
                since = self._now() - 2 * self._slot_seconds
                taken = (*self._metered.items(), *readings)
                self._metered = {at: mw for at, mw in taken if at >= since and not math.isnan(mw)}
        except Exception as error:  # whatever a source does, the next poll must come
            fault = type(error).__name__
            if isinstance(error, FeedError):
                fault = str(error)
                self._retry_seconds = min(error.retry_seconds, _LONGEST_RETRY_SECONDS)
            self.latest = before._replace(fault=fault, failures=before.failures + 1)
        self.has_polled.set()

    def mean(self, start: float, end: float) -> float | None:
        """Of a meter's readings between these times."""
        values = [mw for at, mw in self._metered.items() if start <= at < end]
        return sum(values) / len(values) if values else None

    def _impossibility(self, answer: Answer) -> str | None:
        """Of the present reading."""
        now = self._now()
        for value in [value for at, value in answer.readings if at <= now][-1:]:
            if abs(value := value * self._feed.factor + self._feed.offset) > self._highest:
                return (
                    f"a reading of {value:,.6g} is impossible here, beyond {self._highest:,.6g}; "
                    "if it is true, give the feed a range"
                )
        return None

    def _run(self, seconds: float) -> None:
        while not self._stopped.is_set():
            began = time.monotonic()
            self.poll()
            pause_seconds = max(began + seconds - time.monotonic(), seconds / 10)
            self._stopped.wait(max(pause_seconds, self._retry_seconds))

    def _read(self, now: float) -> Answer:
        """Each reader is imported by the first process that needs it."""
        feed = self._feed
        if isinstance(feed, CsvFeed):
            from wattmesh.live.feeds.csv_tail import read_csv

            return read_csv(feed, self._folder, self._zone, now)
        if isinstance(feed, ConnectorFeed):
            if self.source is None:
                raise FeedError("the site has no such connector")
            answer = self.source()
        else:
            from wattmesh.live.feeds.remote import read_json, read_prometheus

            if isinstance(feed, JsonFeed):
                answer = read_json(feed, self._folder, self._zone, now)
            else:
                answer = read_prometheus(feed, self._folder, now)
        if answer.is_list:
            return answer
        # This is the present value, which may be stamped with its interval's end.
        ((seconds, value),) = answer.readings
        if seconds > now + self._interval_seconds + _SKEW_SECONDS:
            raise FeedError(
                f"the value's time is {(seconds - now) / 3600:,.1f} h in the future "
                "(check the source's clock and its time zone)"
            )
        return answer._replace(readings=[Reading(min(seconds, now), value)])

    def _converted(self, value: float) -> float:
        """NaN if it cannot be true."""
        value = value * self._feed.factor + self._feed.offset
        series, _, inner = self._key.partition(".")
        high = MAX_MONEY if series in PRICES else MAX_SIZE
        high = min(high, self._highest)
        is_signed = series in PRICES or "offset" in inner or self._is_meter
        low = -high if is_signed else 0.0
        least, most = self._feed.range or (-high, high)
        if not least <= value <= most:
            return math.nan
        if ALL_SERIES.get(series) in GENERATION and not is_signed:
            value = max(value, 0.0)  # at night a meter shows the inverters' own use
        return value if low <= value <= high else math.nan

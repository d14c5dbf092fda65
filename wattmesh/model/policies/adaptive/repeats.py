"""Recognises a tariff: a price that repeats exactly, by the day or the week, on the local clock."""

from bisect import bisect_right
from datetime import datetime
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh.model.policies.adaptive.horizon import Array
from wattmesh.model.policies.adaptive.running_means import RunningMean
from wattmesh.model.timeline import Timeline

_DAY, _QUARTER_HOUR = 86_400, 900  # seconds
_MOST_CHANGES = 700  # of price: a week of quarter-hours
_EXACT = 1e-4  # of the price
# By weekday, from Monday: the days back to the last one that is taken to be alike.
_LAGS = np.array([(3, 1, 1, 1, 1, 6, 1), (7,) * 7, (1,) * 7])
_LAGS_BY_DAY = _LAGS.T.tolist()
LEAST_HITS = 0.5  # the share of the last day or so that must have been foreseen exactly
MOST_ERROR = 0.5  # of the price's own variation, over the last week or so


class Repeats:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self._zone = timeline, ZoneInfo(timeline.timezone)
        self._first_second = timeline.start.timestamp()
        self._changes: list[float] = []  # each in seconds on the local clock
        self._prices: list[float] = []
        hours = timeline.slot_hours
        self._errors = [RunningMean(hours, 7 * 24.0) for _ in _LAGS]
        self._mean, self._variation = RunningMean(hours, 7 * 24.0), RunningMean(hours, 7 * 24.0)
        self._hits = RunningMean(hours)

    @property
    def is_tariff(self) -> bool:
        if self._hits.mean() <= LEAST_HITS:
            return False
        return min([error.mean() for error in self._errors]) <= MOST_ERROR * self._variation.mean()

    def observe(self, slot: int, price: float) -> None:
        now, changes, prices = self._clock_seconds(slot), self._changes, self._prices
        self._mean.add(price)
        self._variation.add(abs(price - self._mean.mean()))
        if changes and now - _DAY >= changes[0]:
            misses = []
            for error, lag in zip(self._errors, _LAGS_BY_DAY[_weekday(int(now))], strict=True):
                then = now - _DAY * (lag if now - _DAY * lag >= changes[0] else 1)
                misses.append(abs(price - prices[bisect_right(changes, then) - 1]))
                error.add(misses[-1])
            self._hits.add(min(misses) <= _EXACT * abs(price))
        if not prices or price != prices[-1]:
            # In an hour that the clock repeats, a change counts as just after the last.
            changes.append(max(now, changes[-1] + 1e-3) if changes else now)
            prices.append(price)
            old = max(bisect_right(changes, now - 8 * _DAY) - 1, len(changes) - _MOST_CHANGES, 0)
            del changes[:old], prices[:old]

    def over(self, slots: Any) -> Array:
        """The price in each of these later slots, by the rule with the best record."""
        first, last = self._clock_seconds(int(slots[0])), self._clock_seconds(int(slots[-1]))
        seconds = first + (slots - slots[0]) * self._timeline.slot_minutes * 60
        if abs(seconds[-1] - last) > 1:  # the clocks change
            seconds = np.array([self._clock_seconds(slot) for slot in slots.tolist()])
        lags = _LAGS[int(np.argmin([error.mean() for error in self._errors]))]
        then = seconds.copy()
        while (later := then >= first).any():
            back = then - _DAY * lags[_weekday(then.astype(np.int64))]
            then = np.where(later, np.where(back >= self._changes[0], back, then - _DAY), then)
        return np.array(self._prices)[np.searchsorted(self._changes, then, "right").clip(1) - 1]

    def snapshot(self) -> Any:
        return [self._changes.copy(), self._prices.copy(), [m.snapshot() for m in self._means()]]

    def restore(self, snapshot: Any) -> None:
        self._changes, self._prices = list(snapshot[0]), list(snapshot[1])
        for mean, saved in zip(self._means(), snapshot[2], strict=False):
            mean.restore(saved)

    def _means(self) -> list[RunningMean]:
        return [self._hits, self._mean, self._variation, *self._errors]

    def _clock_seconds(self, slot: int) -> float:
        """Since the start of 1970 on the local clock."""
        seconds = self._first_second + slot * self._timeline.slot_minutes * 60
        return float(round(seconds + _shift_seconds(self._zone, seconds // _QUARTER_HOUR)))


@lru_cache(maxsize=8)
def _shift_seconds(zone: ZoneInfo, quarter_hour: float) -> float:
    """Of the local clock from UTC. Clocks change only on a quarter of an hour."""
    try:
        shift = datetime.fromtimestamp(quarter_hour * _QUARTER_HOUR, zone).utcoffset()
    except (OverflowError, OSError, ValueError):  # past the calendar's end
        return 0.0
    return shift.total_seconds() if shift else 0.0


def _weekday(clock_seconds: Any) -> Any:
    return (clock_seconds // _DAY + 3) % 7

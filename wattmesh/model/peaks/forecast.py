"""What a site under a demand charge expects of the coming day, and how sure it is.

A series is what the site knows of it. Where it knows nothing, it is its hint, or else its daily
profile over the last week, plus the present departure from that, which fades.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wattmesh.model.ahead import Ahead
from wattmesh.model.peaks import history
from wattmesh.model.peaks.history import Means
from wattmesh.model.quantities import GENERATION, LOADS, BackEndObservation
from wattmesh.model.timeline import Timeline

Array = NDArray[np.float64]

SHORTEST_STEP_HOURS = 5 / 60  # shorter slots are sampled
# Of the last hour's departure from the profile, this share lasts. The rest is a passing one.
LASTING_SHARE, LASTING_HOURS, PASSING_HOURS = 0.6, 48.0, 1.5
ONE_DAY_TRUST = 0.125  # in a profile of a single day, whose noise cannot be told from its shape
NOISE_WEIGHT = 6.0  # how much a profile is flattened for its noise
# An error takes this long to build up, and the site this long to adapt to it.
ERROR_HOURS, ADAPTING_HOURS = 0.25, 12.0


class Expected(NamedTuple):
    """By step, from the present one."""

    values: Array
    error: Array  # a standard deviation
    usual: Array  # without the present departure


class ComingDay:
    def __init__(
        self,
        timeline: Timeline,
        slot: int,
        seen: BackEndObservation,
        week: Mapping[str, Means],
        ahead: Mapping[str, Ahead],
    ) -> None:
        self._timeline, self._slot, self._seen = timeline, slot, seen
        self._week, self._ahead = week, ahead
        self.stride = max(1, math.ceil(SHORTEST_STEP_HOURS / timeline.slot_hours - 1e-9))
        self.step_hours = self.stride * timeline.slot_hours
        self.steps = max(2, round(24 / self.step_hours))
        self.lead_hours = np.arange(self.steps) * self.step_hours
        self._slots = slot + np.arange(self.steps) * self.stride
        size = history.period_slots(timeline)
        self._periods = (self._slots - slot // size * size + 0.5) / size  # since this one began

    def fixed_load(self) -> Expected:
        """Must-run load less generation."""
        values, variance, usual = np.zeros((3, self.steps))
        for sign, declared in ((1, LOADS), (-1, GENERATION)):
            for name in (series.name for series in declared):
                if name in self._week or name in self._ahead or getattr(self._seen, name):
                    one = self._expected(name)
                    values += sign * np.maximum(one.values, 0.0)
                    usual += sign * one.usual
                    variance += one.error**2
        return Expected(values, np.sqrt(variance), usual)

    def buy_prices(self) -> Array:
        """Those that may be counted on every day: a departure from the profile is not."""
        return self._expected("buy_price", trusts_profile=True).usual

    def has_yesterday(self) -> bool:
        return self.as_yesterday(self._week.get("buy_price", ())) is not None

    def knows_load(self) -> bool:
        news = [self._ahead.get(series.name) for series in LOADS]
        return all(one and not np.isnan(one.known.at(self._slots[1])) for one in news)

    def as_yesterday(self, means: Means) -> Array | None:
        day = history.periods_a_day(self._timeline)
        past = history.finished(means, self._timeline, self._slot)[-day:]
        return np.array(past)[self._periods.astype(int) % day] if len(past) == day else None

    def _expected(self, name: str, trusts_profile: bool = False) -> Expected:
        now, means, news = (
            getattr(self._seen, name),
            self._week.get(name, ()),
            self._ahead.get(name),
        )
        known = news.known.at(self._slots) if news else np.full(self.steps, np.nan)
        known[0] = now
        is_open = np.isnan(known)
        if not is_open.any():
            return Expected(known, np.zeros(self.steps), known)
        is_solar = name == "solar_mw"
        past = history.finished(means, self._timeline, self._slot)
        day = history.periods_a_day(self._timeline)
        if len(past) >= day:
            days = np.reshape(past[len(past) % day :], (-1, day))
            profile, spread = _profile(days, trusts_profile or is_solar)
            usual = np.interp(self._periods - 0.5, np.arange(day), profile, period=day)
            lasting = LASTING_SHARE * self._last_hour(
                past[-1] - profile[-1], means[-1] - profile[0], now - usual[0]
            )
        else:
            so_far = np.array([*means, now])
            level, spread = float(so_far.mean()), float(so_far.std())
            usual = np.full(self.steps, 0.0 if is_solar else level)
            before, latest = (past or (now,))[-1], (means or (now,))[-1]
            lasting = LASTING_SHARE * (self._last_hour(before, latest, now) - level)
        if news and not np.isnan(hint := news.hint.at(self._slots)).all():
            usual, lasting = np.where(np.isnan(hint), usual, hint), 0.0
        lead = self.lead_hours
        departure = lasting * np.exp(-lead / LASTING_HOURS)
        departure += (now - usual[0] - lasting) * np.exp(-lead / PASSING_HOURS)
        error = spread * np.sqrt(1 - np.exp(-lead / ERROR_HOURS)) * np.exp(-lead / ADAPTING_HOURS)
        if is_solar and usual.any():  # the night is certain
            daylight = np.minimum(usual / usual.mean(), 1.0)
            departure, error = departure * daylight, error * daylight
        return Expected(
            np.where(is_open, usual + departure, known),
            error * is_open,
            np.where(is_open, usual, known),
        )

    def _last_hour(self, before: float, so_far: float, now: float) -> float:
        """A mean over one period's length, from the last period, the present one and this slot."""
        size = history.period_slots(self._timeline)
        earlier = self._slot % size
        return (before * (size - 1 - earlier) + so_far * earlier + now) / size


def _profile(days: Array, is_trusted: bool) -> tuple[Array, float]:
    """The usual day, flattened as far as its shape may be noise, and the spread around it."""
    count, level = len(days), days.mean()
    shape, trust = days.mean(axis=0) - level, 1.0 if is_trusted else ONE_DAY_TRUST
    if count > 1 and not is_trusted:
        noise = (days - shape - days.mean(axis=1, keepdims=True)).var() / (count - 1)
        trust = shape.var() / ((shape.var() + NOISE_WEIGHT * noise) or 1.0)
    profile = level + trust * shape
    return profile, float(np.sqrt(np.mean((days - profile) ** 2)))

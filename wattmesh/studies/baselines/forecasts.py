"""What `mpc` expects of the coming day: what the sites know, their hints, and daily profiles."""

import numpy as np

from wattmesh.inputs.scenario import Scenario
from wattmesh.model.ahead import Ahead
from wattmesh.model.quantities import ALL_SERIES, GENERATION, LOADS, PRICES
from wattmesh.model.timeline import Timeline
from wattmesh.results.tables import Array
from wattmesh.studies.baselines.recorder import Columns

PAST_DAYS = 7
FADE_HOURS = 3.0
LOAD_FADE_HOURS = 10.0  # must-run load keeps to a level for longer than prices do


class Forecast:
    """The mean daily profile of the past days, plus the present deviation from it, fading.

    `values` start with the warm-up. Nothing that is said of a slot depends on a later one.
    """

    def __init__(
        self,
        values: Array,
        timeline: Timeline,
        has_profile: bool = True,
        fade_hours: float = FADE_HOURS,
    ) -> None:
        self._values, self._day = values, timeline.slots_per_day
        self._means = _recent_means(values, len(values))
        self._fade = np.exp(-np.arange(self._day) * timeline.slot_hours / fade_hours)
        # A slot's profile uses only values at least a day older.
        sums, days = np.zeros((2, len(values) + self._day))
        last_lag = min(len(sums), (PAST_DAYS + 1) * self._day) * has_profile
        for lag in range(self._day, last_lag, self._day):
            sums[lag:] += values[: len(sums) - lag]
            days[lag:] += 1
        self._profile, self._is_seen = sums / np.maximum(days, 1), days > 0
        usual = np.where(self._is_seen[: len(values)], self._profile[: len(values)], self._means)
        self.errors = _recent_means(np.abs(values - usual), PAST_DAYS * self._day)  # by slot

    def day_from(self, now: int) -> Array:
        day = slice(now, now + self._day)
        profile = np.where(self._is_seen[day], self._profile[day], self._means[now])
        return profile + (self._values[now] - profile[0]) * self._fade


def _recent_means(values: Array, count: int) -> Array:
    sums = values.cumsum()
    sums[count:] -= sums[: max(0, len(sums) - count)].copy()
    return sums / np.minimum(np.arange(1, len(values) + 1), count)


class SeriesForecast:
    """Of one series at one site. `news` is what the site is told of it, by slot."""

    def __init__(
        self, key: str, past: Array, values: Array, news: dict[int, Ahead], timeline: Timeline
    ) -> None:
        self._key, self._news, self._ahead, self._warmup = key, news, Ahead(), len(past)
        self._values, self._day = np.append(past, values), timeline.slots_per_day
        # Each slot's own part and hint, as they stood in that slot.
        parts, hints = np.full((2, len(self._values)), np.nan)
        for (slot, ahead), end in zip(news.items(), [*news, len(values)][1:], strict=True):
            slots = np.arange(slot or -len(past), end)
            parts[slots + len(past)] = ahead.part.at(slots)
            hints[slots + len(past)] = ahead.hint.at(slots)
        hours = LOAD_FADE_HOURS if ALL_SERIES[key] in LOADS else FADE_HOURS
        self._own = Forecast(self._values - np.nan_to_num(parts), timeline, fade_hours=hours)
        self._misses = Forecast(np.nan_to_num(self._values - hints), timeline, has_profile=False)

    def day_from(self, slot: int) -> tuple[Array, Array]:
        """By slot: the forecast, and its mean error. Slots must be asked for in order."""
        self._ahead = ahead = self._news.get(slot, self._ahead)
        now, slots = self._warmup + slot, np.arange(slot, slot + self._day)
        error = np.full(self._day, self._own.errors[now])
        if ALL_SERIES[self._key].bound:  # a mean of limits means nothing
            values = np.full(self._day, self._values[now])
        else:
            values = self._own.day_from(now) + np.nan_to_num(ahead.part.at(slots))
        if self._news:
            # A hint is weighed by its record.
            own, missed = self._own.errors[now] ** 2, self._misses.errors[now] ** 2
            weight = own / (own + missed) if own + missed else 1.0
            hinted = ahead.hint.at(slots) + self._misses.day_from(now)
            values = np.where(np.isnan(hinted), values, values + weight * (hinted - values))
            known = ahead.known.at(slots)
            values, error = np.where(np.isnan(known), values, known), error * np.isnan(known)
        values[0], error[0] = self._values[now], 0.0
        return values if self._key in PRICES else np.maximum(values, 0.0), error


class Forecasts:
    """Of every series of a scenario."""

    def __init__(self, scenario: Scenario) -> None:
        timeline, cluster = scenario.timeline, scenario.cluster
        self._hours, self._day = timeline.slot_hours, timeline.slots_per_day
        self._series: dict[str, list[SeriesForecast | float]] = {key: [] for key in ALL_SERIES}
        for site in (*cluster.front_ends, *cluster.back_ends):
            slots = range(timeline.slots or 0) if site.name in scenario.known else ()
            told = [scenario.news(site.name, slot) for slot in slots]
            for key, values in scenario.series[site.name].items():
                past = scenario.history.get(site.name, {}).get(key, values[:0])
                news = {slot: one[key] for slot, one in enumerate(told) if key in one}
                is_plain = not news and not np.ptp(np.append(past, values))
                self._series[key].append(
                    values.item(0)
                    if is_plain
                    else SeriesForecast(key, past, values, news, timeline)
                )

    def day_from(self, slot: int) -> tuple[Columns, Array]:
        """The inputs as the tables hold them, and the mean error of each back end's fixed load."""
        columns, variance = {}, np.zeros((self._day, len(self._series["buy_price"])))
        for key, sites in self._series.items():
            series, (values, errors) = ALL_SERIES[key], np.zeros((2, self._day, len(sites)))
            for index, one in enumerate(sites):
                day = one.day_from(slot) if isinstance(one, SeriesForecast) else (one, 0.0)
                values[:, index], errors[:, index] = day
            columns[series.column] = series.in_column(values, self._hours)
            if series in (*LOADS, *GENERATION):
                variance += (errors * self._hours * (values > 0)) ** 2
        return columns, np.sqrt(variance)

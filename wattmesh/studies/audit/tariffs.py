"""Demand charges and fixed charges, worked out here a second time, slot by slot."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from wattmesh.model.periods import Period
from wattmesh.model.sites import BackEnd, PeakTariff
from wattmesh.model.timeline import Timeline
from wattmesh.results.tables import Tables


def demand_cost(tables: Tables, index: int, tariff: PeakTariff) -> float:
    timeline = tables.run.timeline
    if not tables.slots:
        return 0.0
    peaks_mw: dict[tuple[int, int], float] = defaultdict(float)
    interval_mwh = 0.0
    for slot, bought_mwh in enumerate(tables.back_ends["bought_mwh"][:, index]):
        time = timeline.local_time(slot)
        midnight = datetime(time.year, time.month, time.day, tzinfo=time.tzinfo)
        minutes = (time.timestamp() - midnight.timestamp()) / 60
        if int(minutes / timeline.slot_minutes + 1e-6) % tariff.interval_slots == 0:
            interval_mwh = 0.0
        if not tariff.window or any(
            _covers(period, moment)
            for moment in _clock_readings(timeline, slot)
            for period in tariff.window
        ):
            interval_mwh += bought_mwh * (slot >= tariff.first_slot)
        mw = interval_mwh / (tariff.interval_slots * timeline.slot_hours)
        month = time.year, time.month
        peaks_mw[month] = max(peaks_mw[month], mw, 0.0 if slot else tariff.so_far_mw)
    return tariff.charge * (sum(peaks_mw.values()) - tariff.so_far_mw)


def fixed_cost(tables: Tables, site: BackEnd) -> float:
    """Each local day and month pays by the share of its time that the run covers."""
    timeline, cost = tables.run.timeline, 0.0
    start, end = timeline.local_time(0), timeline.local_time(tables.slots)
    day = datetime(start.year, start.month, start.day, tzinfo=start.tzinfo)
    while day.timestamp() < end.timestamp():
        month, tomorrow = day.replace(day=1), day + timedelta(days=1)
        next_month = (month + timedelta(days=31)).replace(day=1)
        seconds = min(tomorrow.timestamp(), end.timestamp()) - max(
            day.timestamp(), start.timestamp()
        )
        cost += site.fixed_per_day * seconds / (tomorrow.timestamp() - day.timestamp())
        cost += site.fixed_per_month * seconds / (next_month.timestamp() - month.timestamp())
        day = tomorrow
    return cost


def _clock_readings(timeline: Timeline, slot: int) -> Iterator[datetime]:
    """At a slot's start, and at each whole minute within it: windows change only then."""
    time, end = timeline.local_time(slot), timeline.utc_time(slot + 1)
    moment = time.astimezone(UTC)
    while moment < end:
        yield moment.astimezone(time.tzinfo)
        moment = moment.replace(second=0, microsecond=0) + timedelta(minutes=1)


def _covers(period: Period, time: datetime) -> bool:
    (first, last), minute, day = period.minutes, 60 * time.hour + time.minute, time.date()
    if first < last:
        is_in_hours = first <= minute < last
    else:  # it crosses midnight, and belongs to the day on which it starts
        is_in_hours = minute >= first or minute < last
        day -= timedelta(days=minute < first)
    is_its_day = day.weekday() in period.days and day.month in period.months
    return is_in_hours and is_its_day and day not in period.holidays

"""The calendar and the meter behind a peak charge."""

import math
from datetime import UTC, datetime, timedelta

from wattmesh.model.sites import PeakTariff
from wattmesh.model.state import PeakMeter
from wattmesh.model.timeline import Timeline


def billing_month(timeline: Timeline, slot: int) -> str:
    return f"{timeline.local_time(slot):%Y-%m}"


def slots_into_interval(tariff: PeakTariff, timeline: Timeline, slot: int) -> int:
    """Intervals follow local midnight in elapsed time, so a change of clocks stretches none."""
    time = timeline.local_time(slot)
    midnight = time.replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
    minutes = (time.astimezone(UTC) - midnight.astimezone(UTC)) / timedelta(minutes=1)
    return math.floor(minutes / timeline.slot_minutes + 1e-6) % tariff.interval_slots


def hours_left(timeline: Timeline, slot: int, elapsed: bool = True) -> float:
    """Until the billing month ends, or the run if that is sooner."""
    time = timeline.local_time(slot)
    year, month = divmod(time.year * 12 + time.month, 12)
    end = datetime(year, month + 1, 1, tzinfo=time.tzinfo)
    # Python subtracts two times of one zone by their clocks' faces.
    hours = ((end.astimezone(UTC) if elapsed else end) - time) / timedelta(hours=1)
    if timeline.slots is None:
        return hours
    return min(hours, (timeline.slots - slot) * timeline.slot_hours)


def first_meter(tariff: PeakTariff, timeline: Timeline) -> PeakMeter:
    return PeakMeter(month=billing_month(timeline, 0), peak_mw=tariff.so_far_mw)


def metered(
    meter: PeakMeter, tariff: PeakTariff, timeline: Timeline, slot: int, bought_mwh: float
) -> PeakMeter:
    """The meter after a slot."""
    month = billing_month(timeline, slot + 1)
    if month != meter.month:
        return PeakMeter(month=month, peak_mw=0.0)
    interval_mwh = meter.interval_mwh + bought_mwh
    peak_mw = max(meter.peak_mw, interval_mwh / (tariff.interval_slots * timeline.slot_hours))
    if slots_into_interval(tariff, timeline, slot + 1) == 0:
        interval_mwh = 0.0
    return PeakMeter(month=month, peak_mw=peak_mw, interval_mwh=interval_mwh)


def headroom_mwh(
    meter: PeakMeter, tariff: PeakTariff, timeline: Timeline, slot: int, limit_mw: float
) -> float:
    """What this slot may buy with the interval's average so far staying within a limit."""
    elapsed = slots_into_interval(tariff, timeline, slot) + 1
    return max(0.0, limit_mw * elapsed * timeline.slot_hours - meter.interval_mwh)

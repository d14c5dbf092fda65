"""The calendar and the meter behind a demand charge."""

import math
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wattmesh.model.sites import BackEnd, PeakTariff
from wattmesh.model.state import PeakMeter
from wattmesh.model.timeline import Timeline

_BLOCK = 1024  # slots whose place in a window is worked out together


def in_window(
    tariff: PeakTariff, timeline: Timeline, first: int, count: int, stride: int = 1
) -> NDArray[np.bool_]:
    """Whether any part of each slot is in the window. With a stride, of every so many slots."""
    if not tariff.window or not count:
        return np.ones(count, dtype=np.bool_)
    block, skipped = divmod(first // stride, _BLOCK)
    blocks = range(block, block + math.ceil((skipped + count) / _BLOCK))
    key: Any = tariff, timeline  # frozen, and so hashable
    found = np.concatenate([_block(*key, number, stride) for number in blocks])
    return found[skipped : skipped + count]


@lru_cache(maxsize=1024)
def _block(tariff: PeakTariff, timeline: Timeline, number: int, stride: int) -> Any:
    slots = (number * _BLOCK + np.arange(_BLOCK)) * stride
    return np.array([period.shares(timeline, slots) > 0 for period in tariff.window]).any(axis=0)


def billing_month(timeline: Timeline, slot: int) -> str:
    return f"{timeline.local_time(slot):%Y-%m}"


def slots_into_interval(tariff: PeakTariff, timeline: Timeline, slot: int) -> int:
    """Intervals follow local midnight in elapsed time, so a change of clocks stretches none."""
    time = timeline.local_time(slot)
    midnight = time.replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
    minutes = (time.astimezone(UTC) - midnight.astimezone(UTC)) / timedelta(minutes=1)
    return math.floor(minutes / timeline.slot_minutes + 1e-6) % tariff.interval_slots


def month_end(time: datetime) -> datetime:
    year, month = divmod(time.year * 12 + time.month, 12)
    return datetime(year, month + 1, 1, tzinfo=time.tzinfo)


def hours_left(timeline: Timeline, slot: int, elapsed: bool = True) -> float:
    """Until the billing month ends, or the run if that is sooner."""
    time = timeline.local_time(slot)
    end = month_end(time)
    # Python subtracts two times of one zone by their clocks' faces.
    hours = ((end.astimezone(UTC) if elapsed else end) - time) / timedelta(hours=1)
    if timeline.slots is None:
        return hours
    return min(hours, (timeline.slots - slot) * timeline.slot_hours)


def first_meter(tariff: PeakTariff, timeline: Timeline) -> PeakMeter:
    return PeakMeter(month=billing_month(timeline, 0), peak_mw=tariff.so_far_mw)


def state_fields(site: BackEnd, meters: list[PeakMeter]) -> dict[str, Any]:
    """A meter for each of the site's charges, as its state stores them."""
    first = meters[0] if site.peak else None
    return {"meter": first, "demand_meters": tuple(meters[bool(first) :])}


def metered(
    meter: PeakMeter, tariff: PeakTariff, timeline: Timeline, slot: int, bought_mwh: float
) -> PeakMeter:
    """The meter after a slot."""
    month = billing_month(timeline, slot + 1)
    if month != meter.month:
        return PeakMeter(month=month, peak_mw=0.0)
    interval_mwh = meter.interval_mwh + bought_mwh * in_window(tariff, timeline, slot, 1).item()
    peak_mw = max(meter.peak_mw, interval_mwh / (tariff.interval_slots * timeline.slot_hours))
    if slots_into_interval(tariff, timeline, slot + 1) == 0:
        interval_mwh = 0.0
    return PeakMeter(month=month, peak_mw=peak_mw, interval_mwh=interval_mwh)


def slots_metered(tariff: PeakTariff, timeline: Timeline, slot: int) -> int:
    """Of this interval. What was drawn before the run is not known, so it leaves no room."""
    return min(slots_into_interval(tariff, timeline, slot), max(slot, 0))

"""The meter behind a peak charge, and the price that it puts on imports."""

import math

from .sites import Frozen, PeakTariff
from .timeline import Timeline


class PeakMeter(Frozen):
    month: str  # of the slot that is metered next, on the local calendar
    peak_mw: float
    interval_mwh: float = 0.0  # imported so far in the tariff's present interval


def billing_month(timeline: Timeline, slot: int) -> str:
    return f"{timeline.local_time(slot):%Y-%m}"


def slots_into_interval(tariff: PeakTariff, timeline: Timeline, slot: int) -> int:
    """Intervals are counted from local midnight, as a tariff's are."""
    time = timeline.local_time(slot)
    minutes = time.hour * 60 + time.minute + time.second / 60
    return math.floor(minutes / timeline.slot_minutes + 1e-9) % tariff.interval_slots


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


def import_surcharge(
    meter: PeakMeter, tariff: PeakTariff, timeline: Timeline, slot: int
) -> tuple[float, float]:
    """The MWh that this slot may buy within the peak, and the extra price of more."""
    elapsed = slots_into_interval(tariff, timeline, slot) + 1
    headroom_mwh = max(0.0, meter.peak_mw * elapsed * timeline.slot_hours - meter.interval_mwh)
    # A higher peak serves later slots too, so one slot bears a day's share of its charge.
    return headroom_mwh, tariff.charge / 24

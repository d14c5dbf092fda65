"""A back end's state when its settings change. All that still has a meaning is kept."""

from wattmesh.model.peaks.meter import billing_month, state_fields
from wattmesh.model.sites import BackEnd
from wattmesh.model.state import PeakMeter, SiteState
from wattmesh.model.timeline import Timeline


def carried_over(
    state: SiteState, old: BackEnd, new: BackEnd, timeline: Timeline, slot: int
) -> SiteState:
    battery_mwh = 0.0
    if new.battery:
        level_mwh = state.battery_mwh if old.battery else new.battery.initial_mwh
        is_smaller = old.battery and new.battery.max_mwh < old.battery.max_mwh
        battery_mwh = min(level_mwh, new.battery.max_mwh) if is_smaller else level_mwh
    # A charge keeps its peak for as long as it keeps its window.
    same = dict(zip(old.charges, state.meters, strict=True))
    by_window = {one.window: meter for one, meter in same.items()}
    month = billing_month(timeline, slot)
    is_first_month = month == billing_month(timeline, 0)
    meters = [
        same.get(one)
        or by_window.get(one.window)
        or PeakMeter(month=month, peak_mw=one.so_far_mw * is_first_month)
        for one in new.charges
    ]
    return state.model_copy(update={"battery_mwh": battery_mwh, **state_fields(new, meters)})

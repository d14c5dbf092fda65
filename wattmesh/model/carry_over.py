"""A back end's state when its settings change. All that still has a meaning is kept."""

from wattmesh.model.peaks.meter import billing_month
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
    meter = None
    if new.peak:
        month = billing_month(timeline, slot)
        meter = state.meter or PeakMeter(month=month, peak_mw=new.peak.so_far_mw)
    return state.model_copy(update={"battery_mwh": battery_mwh, "meter": meter})

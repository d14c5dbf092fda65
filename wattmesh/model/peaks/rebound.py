"""Keeps a call to curtail from setting a peak.

Work that is hurried before a call, or has piled up after it, looks like a growing load. But it
passes, so a higher peak would serve it only for as long as calls last in the rest of the month.
"""

import math

import numpy as np

from wattmesh.model.quantities import BackEndObservation
from wattmesh.model.sites import BackEnd
from wattmesh.model.state import Calls, Situation
from wattmesh.model.timeline import Timeline

BEFORE_HOURS, AFTER_HOURS = 12.0, 24.0  # a call distorts the load, or the last day's record of it
LEAST_HOURS = 4.0  # that a call is expected to last
MEMORY_HOURS = 168.0


def calls_after(calls: Calls | None, limit_mw: float, peak_mw: float, hours: float) -> Calls | None:
    """A call is a slot whose import limit is below the month's peak."""
    recent_hours = calls.recent_hours * math.exp(-hours / MEMORY_HOURS) if calls else 0.0
    if limit_mw < peak_mw:
        return Calls(recent_hours=recent_hours + hours, hours_since=0.0)
    return calls and Calls(recent_hours=recent_hours, hours_since=calls.hours_since + hours)


def paying_hours(
    site: BackEnd, timeline: Timeline, now: Situation[BackEndObservation], hours_left: float
) -> float | None:
    """Near a call: the hours of work that a MW more of peak would save from rejection.

    None at other times, and while the month is too young for its peak to have met the usual load.
    """
    hours, calls = timeline.slot_hours, now.state.outlook.calls
    is_first_day = now.slot * hours < 24
    is_given = is_first_day and any(tariff.so_far_mw for tariff in site.charges)
    if not is_given and (is_first_day or timeline.local_time(now.slot).day == 1):
        return None
    is_near = calls is not None and calls.hours_since < AFTER_HOURS
    if not is_near and (news := now.ahead.get("import_limit_mw")):
        coming_mw = news.known.at(now.slot + np.arange(math.ceil(BEFORE_HOURS / hours)))
        is_near = bool((coming_mw < max(meter.peak_mw for meter in now.state.meters)).any())
    if not is_near:
        return None
    return max(LEAST_HOURS, calls.recent_hours / MEMORY_HOURS * hours_left if calls else 0.0)

"""The limit of methods 1 and 2, which knew one charge and expected each day to be like the last."""

import math
from itertools import accumulate
from operator import add
from statistics import fmean

from wattmesh.model.peaks import history
from wattmesh.model.sites import Battery
from wattmesh.model.state import SiteState, clip
from wattmesh.model.timeline import Timeline

_FADE_HOURS = 3.0  # in which today's difference from yesterday is expected to pass
_GUESS_HOURS = 8.0  # how long a load is expected to last while there is no yesterday


def earlier_limit_mw(
    battery: Battery | None,
    timeline: Timeline,
    slot: int,
    state: SiteState,
    fixed_mw: float,
    room_mwh: float,
) -> float:
    """The lowest import that lasts through the coming day, and refills the battery."""
    past, period, day = (
        state.outlook,
        history.period_hours(timeline),
        history.periods_a_day(timeline),
    )
    fixed, drawn = (
        history.finished(means, timeline, slot)[-day:] for means in (past.fixed_mw, past.drawn_mw)
    )
    mean_drawn_mw, is_guess = fmean(past.drawn_mw or (0.0,)), len(fixed) < day
    work_mw = max(0.0, mean_drawn_mw)
    if is_guess:
        coming_mw = [fixed_mw + mean_drawn_mw] * math.ceil(_GUESS_HOURS / period)
    else:
        change_mw, kept = fixed_mw - fixed[0], math.exp(-period / _FADE_HOURS)
        coming_mw = [mw + change_mw * kept**lead + fmean(drawn) for lead, mw in enumerate(fixed)]

    loads_mw = list(map(add, past.fixed_mw, past.drawn_mw)) or [fixed_mw]
    mean_mw, stored_mwh, discharge_mw, refill_mwh = fmean(loads_mw), 0.0, 0.0, 0.0
    if battery:
        stored_mwh = max(0.0, state.battery_mwh - battery.min_mwh) * battery.discharge_efficiency
        stored_mwh *= 2 if is_guess else 1
        discharge_mw = battery.discharge_mw
        if state.meter and max(loads_mw) > state.meter.peak_mw:
            above_mwh = period * sum(max(0.0, mw - mean_mw) for mw in loads_mw)
            refill_mwh = clip(battery.max_mwh - state.battery_mwh, 0.0, above_mwh)
    limit_mw = mean_mw + refill_mwh / 24 - min(room_mwh / (len(coming_mw) * period), work_mw)
    for periods, total_mw in enumerate(accumulate(coming_mw), 1):
        hours = periods * period
        relief_mwh = min(stored_mwh, discharge_mw * hours) + min(room_mwh, work_mw * hours)
        limit_mw = max(limit_mw, total_mw / periods - relief_mwh / hours)
    return limit_mw

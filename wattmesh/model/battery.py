"""A battery's part of the slot problem, and its physics."""

import math

from wattmesh.model.curves import PriceCurve
from wattmesh.model.problem import OUTLET, STORE, Variable
from wattmesh.model.sites import Battery
from wattmesh.model.state import SiteState, clip, snap
from wattmesh.model.timeline import Timeline


def change_range(
    battery: Battery, level_mwh: float, hours: float, limits: bool
) -> tuple[float, float]:
    """The least and the most by which the level may change in a slot.

    A battery that is outside its range returns as fast as it can.
    """
    fall = battery.discharge_mw * hours / battery.discharge_efficiency
    rise = battery.charge_mw * hours * battery.charge_efficiency
    if not limits:
        return -fall, rise
    return (
        clip(battery.min_mwh - level_mwh, -fall, rise),
        clip(battery.max_mwh - level_mwh, -fall, rise),
    )


def variables(
    battery: Battery,
    level_mwh: float,
    span: tuple[float, float],
    curve: PriceCurve,
    hours: float,
    hold: bool,
) -> tuple[Variable, Variable, Variable]:
    """η_c·charged - discharged/η_d = battery_change, which is within `span`."""
    low, high = span
    charge_mw = 0.0 if hold else battery.charge_mw
    discharge_mw = 0.0 if hold and not low else battery.discharge_mw

    def worn(name: str, rate_mw: float, supplied: float, stored: float) -> Variable:
        segments = [(rate_mw * hours, battery.wear_cost)] if rate_mw > 0 else []
        return Variable(name, 0.0, segments, ((OUTLET, supplied), (STORE, stored)))

    steps = curve.segments(level_mwh + low, level_mwh + high)
    return (
        worn("charged", charge_mw, -1.0, battery.charge_efficiency),
        worn("discharged", discharge_mw, 1.0, -1 / battery.discharge_efficiency),
        Variable("battery_change", low, steps, ((STORE, -1.0),)),
    )


def actions(battery: Battery, change_mwh: float, hours: float) -> tuple[float, float]:
    """The charge or the discharge, never both, that changes the level by this much."""
    most_in, most_out = battery.charge_mw * hours, battery.discharge_mw * hours
    change_mwh = snap(change_mwh, most_in + most_out, 0.0)
    charged = snap(change_mwh / battery.charge_efficiency, most_in, most_in)
    discharged = snap(-change_mwh * battery.discharge_efficiency, most_out, most_out)
    return clip(charged, 0.0, most_in), clip(discharged, 0.0, most_out)


def cycles_left_mwh(battery: Battery | None, state: SiteState) -> float:
    return max(0.0, battery.daily_mwh - state.discharged_today_mwh) if battery else math.inf


def discharged_today_mwh(
    battery: Battery | None, timeline: Timeline, slot: int, state: SiteState, discharged: float
) -> float:
    """After a slot, which belongs to the local day on which it starts."""
    if battery is None or battery.max_cycles_per_day is None:
        return 0.0
    is_same_day = timeline.local_time(slot).date() == timeline.local_time(slot + 1).date()
    return state.discharged_today_mwh + discharged if is_same_day else 0.0


def next_level(battery: Battery, level_mwh: float, charged: float, discharged: float) -> float:
    level_mwh += battery.charge_efficiency * charged - discharged / battery.discharge_efficiency
    return snap(level_mwh, battery.max_mwh, battery.min_mwh, battery.max_mwh)

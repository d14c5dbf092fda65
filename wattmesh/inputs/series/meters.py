"""From a meter's running total of energy to power, through its resets and roll-overs."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wattmesh.inputs.clocks import DAY, HOUR, MINUTE
from wattmesh.inputs.series.sources import Values
from wattmesh.inputs.series.stamps import Moments

MOST_FALLS = 1 / 6  # of the rises. An hourly total of a day's solar power has one to about ten
FAR_ABOVE = 5  # times the highest rate nearby
_NEARBY = 48  # readings on either side
_BINARY_LIMITS = (2**16, 2**24, 2**31, 2**32)


class Drawn(NamedTuple):
    readings: Moments  # the indices of those that were used
    per_hour: Values  # between each and the next
    doubts: list[tuple[int, str]]  # each with the index of its reading


def rises_like_a_total(values: Values) -> tuple[int, bool]:
    """How often they rise, or 0 if they also fall as no total does; and whether by equal steps."""
    values = values[np.isfinite(values)]
    changes = np.diff(values)
    rises, falls = changes[changes > 0], np.flatnonzero(changes < 0)
    are_resets = 2 * (values[falls + 1] < values[falls] / 2).sum() >= len(falls)
    if not len(rises) or not are_resets or len(falls) > MOST_FALLS * len(rises):
        return 0, False
    return len(rises), bool(np.isclose(rises, np.median(rises)).mean() > 0.8)


def is_no_total(values: Values) -> bool:
    changes = np.diff(values[np.isfinite(values)])
    return (changes < 0).sum() > max(2, (changes >= 0).sum() / 3)


def differences(moments_us: Moments, totals: Values, wall_us: Moments, unit: float) -> Drawn:
    """`wall_us` is each reading's local time, and `unit` the size of the meter's own."""
    readings = np.flatnonzero(np.isfinite(totals))
    dips = _dips(totals[readings])
    doubts = [(int(index), "dips and comes back, so it was left out") for index in readings[dips]]
    readings = readings[~dips]
    totals, hours = totals[readings], np.diff(moments_us[readings]) / HOUR
    rates, wall_us = np.diff(totals) / hours, wall_us[readings]
    falls, began_us = np.flatnonzero(rates < 0), wall_us[0] if len(wall_us) else 0
    sound = np.where(rates < 0, np.nan, rates)
    for fall in falls.tolist():
        nearby = sound[max(0, fall - _NEARBY) : fall + _NEARBY + 1]
        highest = float(np.nanmax(nearby, initial=0))
        before, after, (early_us, late_us) = totals[fall], totals[fall + 1], wall_us[fall:][:2]
        most, limit = FAR_ABOVE * highest * hours[fall], _limit_above(before / unit) * unit
        at_midnight = (early_us - 1) // DAY != late_us // DAY
        # It cannot be a day's total if it is more than a day can gather.
        is_daily = at_midnight and before <= 25 * highest and late_us - began_us < 1.5 * DAY
        last = rates[fall - 1] if fall else next(iter(nearby[np.isfinite(nearby)]), 0.0)
        began_us, doubt = late_us, None
        if not is_daily and limit - before + after <= most:
            rates[fall] = (limit - before + after) / hours[fall]
            doubt = f"falls, which was taken as a roll-over at {limit / unit:,.0f}"
        elif 0 < after <= most or (after == 0 and last == 0):
            # If the reading at midnight is missing, this one covers only the time since then.
            since_us = late_us % DAY if at_midnight and late_us % DAY >= 5 * MINUTE else DAY
            rates[fall] = max(after / hours[fall], min(after * HOUR / since_us, highest))
            if not at_midnight:
                doubt = "falls, which was taken as a reset to 0 just after the reading before"
            elif late_us % DAY == 0 and after > 0:
                doubt = (
                    "is already above 0 at midnight, where it is reset. If each row includes the "
                    'interval that begins at its stamp, add stamp = "start"'
                )
        else:
            rates[fall] = last
            if after or not at_midnight or hours[fall] * HOUR > MINUTE:
                doubt = (
                    "falls, so the energy since the reading before is unknown: the last power holds"
                )
        doubts += [(int(readings[fall + 1]), doubt)] if doubt else []
    return Drawn(readings, rates, doubts)


def _dips(totals: Values) -> np.ndarray:
    """A logger that loses its meter for a while may write 0, or an older reading."""
    dips, changes = np.zeros(len(totals), dtype=bool), np.diff(totals)
    moves = np.flatnonzero(changes)
    for fall, back in pairwise(moves):
        if changes[fall] < 0 and totals[back + 1] >= totals[fall]:
            dips[fall + 1 : back + 1] = True
    return dips


def _limit_above(reading: float) -> float:
    """The least that a register which shows this could count to."""
    decimal = 10.0 ** (math.floor(math.log10(max(reading, 1))) + 1)
    return min([decimal, *(limit for limit in _BINARY_LIMITS if limit > reading)])

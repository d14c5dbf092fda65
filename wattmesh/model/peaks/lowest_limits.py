"""The cheapest limits, one for each demand charge, that a store can hold through a day's load.

Limits hold if in no span of the day the store must give more than it has. That is convex in the
limits, so each span that breaks gives a cut, and a linear program with one column for each charge
finds the cheapest limits under the cuts so far.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from wattmesh.model.peaks.forecast import Array
from wattmesh.model.solvers.engine import run

Windows = NDArray[np.bool_]  # by charge and step
_MOST_CUTS = 40
_TOLERANCE = 1e-7  # of the load


class Store(NamedTuple):
    """A battery and a queue's room together, by what they can take off the meter."""

    level_mwh: float
    size_mwh: float
    giving_mw: float
    taking_mw: float
    efficiency: float  # of a round trip


def caps_mw(limits_mw: Array, windows: Windows) -> Array:
    """By step, the lowest limit in force."""
    return np.where(windows, limits_mw[:, None], np.inf).min(axis=0, initial=np.inf)


def drains_mw(store: Store, excess_mw: Array) -> Array:
    """How fast the store empties with the load this far above its limit, or fills below it."""
    return np.maximum(excess_mw, store.efficiency * np.maximum(excess_mw, -store.taking_mw))


def needed_mwh(store: Store, excess_mw: Array, step_hours: float) -> float:
    """The least that the store must hold at the first of these steps."""
    drains = drains_mw(store, np.minimum(excess_mw, store.giving_mw))
    return float(drains.cumsum().max(initial=0.0)) * step_hours


def lowest_limits(
    store: Store, load_mw: Array, step_hours: float, windows: Windows, charges: Array, least: Array
) -> Array:
    """`least` is each limit's lower bound, in MW."""
    scale = float(np.abs(load_mw).max()) or 1.0
    least = np.maximum(least, np.where(windows, load_mw - store.giving_mw, 0.0).max(axis=1))
    limits_mw, program = least, None
    for _ in range(_MOST_CUTS):
        by_charge = np.where(windows, limits_mw[:, None], np.inf)
        excess_mw = load_mw - by_charge.min(axis=0)
        span, lacking_mwh = _worst_span(store, drains_mw(store, excess_mw) * step_hours)
        if lacking_mwh <= _TOLERANCE * scale:
            break
        slopes = np.where(excess_mw > 0, 1.0, store.efficiency) * (excess_mw > -store.taking_mw)
        hours = np.bincount(by_charge.argmin(axis=0)[span], slopes[span], len(least)) * step_hours
        if len(least) == 1:
            limits_mw = limits_mw + lacking_mwh / hours
            continue
        program = program or _program(charges)
        wanted = (lacking_mwh + hours @ (limits_mw - least)) / scale
        program.addRow(wanted, np.inf, len(hours), np.arange(len(hours), dtype=np.int32), hours)
        run(program)
        limits_mw = least + scale * np.maximum(program.getSolution().col_value, 0.0)
    return limits_mw


def _worst_span(store: Store, drains_mwh: Array) -> tuple[slice, float]:
    """The steps over which the store falls furthest short, and by how much."""
    totals = np.append(0.0, drains_mwh.cumsum())
    starts = totals.copy()
    starts[0] = store.level_mwh - store.size_mwh  # a later span may start with the store full
    lacking = totals[1:] - np.minimum.accumulate(starts[:-1]) - store.size_mwh
    last = int(lacking.argmax())
    return slice(int(starts[: last + 1].argmin()), last + 1), float(lacking[last])


def _program(charges: Array) -> Any:
    """Its columns are how far each limit rises."""
    program: Any = highspy.Highs()
    options = {"output_flag": False, "threads": 1, "presolve": "off"}
    for option, value in (options | {"primal_feasibility_tolerance": 1e-10}).items():
        program.setOptionValue(option, value)
    for cost in (charges / charges.max()).tolist():
        program.addCol(cost, 0.0, np.inf, 0, [], [])
    return program

"""A battery, seen from its site's energy balance as a merit order.

Going from the highest level that the slot can reach to the lowest, a battery normally charges
less and then discharges more. Where stored energy is worth so little that burning it pays, it
discharges more while still charging at full rate, and only then charges less.
"""

import math
from typing import NamedTuple

from wattmesh.model.problem import STORE, Variable


class Corner(NamedTuple):
    """An operating point, and the energy price at which the battery moves to it from the last."""

    price: float
    charged: float
    discharged: float

    @property
    def supply(self) -> float:
        return self.discharged - self.charged


def corners(charge: Variable, discharge: Variable, level: Variable) -> list[Corner]:
    """The battery's operating points, in the order of rising energy price."""
    gain, drain = dict(charge.terms)[STORE], -dict(discharge.terms)[STORE]
    most_in, most_out = charge.upper, discharge.upper
    wear_in = charge.segments[0][1] if charge.segments else 0.0
    wear_out = discharge.segments[0][1] if discharge.segments else 0.0
    can_burn = drain > gain and most_in > 0 and most_out > 0
    burn_below = -(wear_in + wear_out) / (drain - gain) if can_burn else -math.inf
    turn_burning = gain * most_in - drain * most_out

    def point(change: float, burning: bool) -> tuple[float, float]:
        if not burning:
            return max(change, 0.0) / gain, max(-change, 0.0) / drain
        if change >= turn_burning:
            return most_in, (gain * most_in - change) / drain
        return (change + drain * most_out) / gain, most_out

    change = level.upper
    burning = can_burn
    found = [Corner(-math.inf, *point(change, burning))]
    for width, price in reversed(level.segments):
        worth, end = -price, change - width
        if burning and worth >= burn_below:
            burning = False
            found.append(Corner(gain * burn_below - wear_in, *point(change, burning)))
        turn = turn_burning if burning else 0.0
        for stop in (turn, end) if end < turn < change else (end,):
            charges_less = (stop >= turn) != burning
            step_price = gain * worth - wear_in if charges_less else drain * worth + wear_out
            found.append(Corner(max(step_price, found[-1].price), *point(stop, burning)))
        change = end
    if burning:
        found.append(Corner(gain * burn_below - wear_in, *point(change, False)))
    return found


def operating_point(path: list[Corner], extra_supply: float) -> tuple[float, float]:
    """Charge and discharge when the battery supplies this much more than at its first corner."""
    before = path[0]
    for corner in path[1:]:
        size = corner.supply - before.supply
        if extra_supply < size:
            share = extra_supply / size if extra_supply > 0 else 0.0
            return (
                before.charged + share * (corner.charged - before.charged),
                before.discharged + share * (corner.discharged - before.discharged),
            )
        extra_supply -= size
        before = corner
    return before.charged, before.discharged

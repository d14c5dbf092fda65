"""A battery, seen from its site's energy balance as a merit order.

Going from the highest level that the slot can reach to the lowest, a battery normally charges
less and then discharges more. Where stored energy is worth so little that burning it pays, it
discharges more while still charging at full rate, and only then charges less.
"""

import math

from wattmesh.model.problem import Variable

# An operating point: the energy price at which the battery moves to it from the last, what it
# then charges, and what it discharges.
Corner = tuple[float, float, float]


def corners(charge: Variable, discharge: Variable, level: Variable) -> list[Corner]:
    """The battery's operating points, in the order of rising energy price."""
    gain, drain = charge.terms[-1][1], -discharge.terms[-1][1]  # in STORE
    most_in, most_out = charge.upper, discharge.upper
    wear_in = charge.segments[0][1] if charge.segments else 0.0
    wear_out = discharge.segments[0][1] if discharge.segments else 0.0
    can_burn = drain > gain and most_in > 0 and most_out > 0
    burn_below = -(wear_in + wear_out) / (drain - gain) if can_burn else -math.inf
    turn_burning = gain * most_in - drain * most_out

    def corner(price: float, change: float, burning: bool) -> Corner:
        if not burning:
            return (price, change / gain, 0.0) if change > 0 else (price, 0.0, -change / drain)
        if change >= turn_burning:
            return price, most_in, (gain * most_in - change) / drain
        return price, (change + drain * most_out) / gain, most_out

    change = level.upper
    burning = can_burn
    found = [corner(-math.inf, change, burning)]
    for width, price in reversed(level.segments):
        worth, end = -price, change - width
        if burning and worth >= burn_below:
            burning = False
            found.append(corner(gain * burn_below - wear_in, change, burning))
        turn = turn_burning if burning else 0.0
        for stop in (turn, end) if end < turn < change else (end,):
            charges_less = (stop >= turn) != burning
            step_price = gain * worth - wear_in if charges_less else drain * worth + wear_out
            found.append(corner(max(step_price, found[-1][0]), stop, burning))
        change = end
    if burning:
        found.append(corner(gain * burn_below - wear_in, change, False))
    return found


def operating_point(path: list[Corner], extra_supply: float) -> tuple[float, float]:
    """Charge and discharge when the battery supplies this much more than at its first corner."""
    _, charged, discharged = path[0]
    for _, next_charged, next_discharged in path[1:]:
        size = (next_discharged - next_charged) - (discharged - charged)
        if extra_supply < size:
            share = extra_supply / size if extra_supply > 0 else 0.0
            return (
                charged + share * (next_charged - charged),
                discharged + share * (next_discharged - discharged),
            )
        extra_supply -= size
        charged, discharged = next_charged, next_discharged
    return charged, discharged

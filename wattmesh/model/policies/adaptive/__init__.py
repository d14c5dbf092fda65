"""The adaptive policy: each site learns how its prices behave, and values its levels by that.

`kalman` and `outlook` turn past prices into a spread of prices for the day ahead, `valuation`
turns that spread into a price curve, and `front_end` and `back_end` say what each site values.
"""

from wattmesh.model.policies.adaptive.back_end import AdaptiveBackEnd
from wattmesh.model.policies.adaptive.front_end import AdaptiveFrontEnd
from wattmesh.model.policies.base import Policy

ADAPTIVE = Policy(front_end=AdaptiveFrontEnd, back_end=AdaptiveBackEnd)

__all__ = ["ADAPTIVE"]

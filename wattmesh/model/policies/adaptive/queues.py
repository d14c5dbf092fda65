"""The curve of a queue that shares its work with the other queues of the cluster."""

from dataclasses import dataclass

import numpy as np

from wattmesh.model.curves import PriceCurve
from wattmesh.model.policies.adaptive.horizon import Array, Horizon
from wattmesh.model.policies.adaptive.valuation import queue_prices
from wattmesh.model.sites import Deadline

USUAL_LOAD = 0.6  # of capacity, where a site has no better knowledge


@dataclass(frozen=True, slots=True)
class Queue:
    size_mwh: float
    # Front and back queues fill and drain together, so each acts as a store this much larger.
    pooling: float
    deadline: Deadline | None
    inflow_mw: float
    capacity_mw: float
    overflow_cost: float

    def curve(self, horizon: Horizon, prices: Array, impatience: float) -> PriceCurve:
        """`impatience` is added at every level, so that work waits only for a gain."""
        useful_mwh = self.size_mwh
        if self.deadline:
            hours = self.deadline.slots * horizon.step_hours / horizon.stride
            useful_mwh = min(useful_mwh, hours * self.inflow_mw)
        pooled_mwh = max(self.pooling * useful_mwh, 1e-9)
        rates = self.inflow_mw / pooled_mwh, (self.capacity_mw - self.inflow_mw) / pooled_mwh
        slopes = queue_prices(horizon, prices, *rates, self.overflow_cost) + impatience
        # Just under the cost of turning work away, so that none is while there is room.
        ceiling = self.overflow_cost - 1e-3 * abs(self.overflow_cost)
        return PriceCurve.steps(0.0, useful_mwh, np.minimum(slopes, ceiling).tolist())

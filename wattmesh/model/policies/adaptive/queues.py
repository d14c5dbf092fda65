"""The curve of a queue that shares its work with the other queues of the cluster."""

from typing import NamedTuple

import numpy as np

from wattmesh.model.curves import PriceCurve
from wattmesh.model.policies.adaptive.horizon import Array, Horizon
from wattmesh.model.policies.adaptive.valuation import queue_prices
from wattmesh.model.sites import Deadline

USUAL_LOAD = 0.6  # of capacity, where a site has no better knowledge
FIRM_INFLOW = 0.9  # of a back end's mean inflow; the rest can go to another


class Queue(NamedTuple):
    size_mwh: float
    # Front and back queues fill and drain together, so each acts as a store this much larger.
    pooling: float
    deadline_hours: float | None
    inflow_mw: float
    capacity_mw: float
    overflow_cost: float

    @property
    def ceiling(self) -> float:
        """Just under the cost of turning work away, so that none is while there is room."""
        return self.overflow_cost - 1e-3 * abs(self.overflow_cost)

    def useful_mwh(self) -> float:
        if self.deadline_hours is None:
            return self.size_mwh
        return min(self.size_mwh, self.deadline_hours * self.inflow_mw)

    def curve(self, horizon: Horizon, prices: Array, impatience: float) -> PriceCurve:
        """`impatience` is added at every level, so that work waits only for a gain."""
        pooled_mwh = max(self.pooling * self.useful_mwh(), 1e-9)
        rates = self.inflow_mw / pooled_mwh, (self.capacity_mw - self.inflow_mw) / pooled_mwh
        slopes = queue_prices(horizon, prices, *rates, self.overflow_cost) + impatience
        return PriceCurve.steps(0.0, self.useful_mwh(), np.minimum(slopes, self.ceiling).tolist())


def deadline_hours(deadline: Deadline | None, slot_hours: float) -> float | None:
    return deadline and deadline.slots * slot_hours

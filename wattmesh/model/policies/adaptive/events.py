"""How a back end prepares for a limit, a reserve or a loss of capacity that it expects."""

import math

import numpy as np

from wattmesh.model.curves import PriceCurve
from wattmesh.model.policies.adaptive.expectations import Prospect
from wattmesh.model.policies.adaptive.horizon import Horizon
from wattmesh.model.policies.adaptive.plans import BatteryPlan, periods
from wattmesh.model.policies.adaptive.queues import FIRM_INFLOW, Queue
from wattmesh.model.policies.base import BackEndView
from wattmesh.model.sites import SLOWEST_QUEUE, BackEnd


def room_mwh(
    site: BackEnd, queue: Queue, view: BackEndView, prospect: Prospect, horizon: Horizon
) -> float:
    """The most work that may wait now, so that the queue never overflows. Below zero, it is the
    work that will have to wait, or run, somewhere else."""
    rates_mw, tops_mwh = prospect.capacity_mw, np.full_like(prospect.buy, site.queue_mwh)
    is_cut = np.zeros(len(rates_mw), dtype=bool)
    if "capacity_mw" in view.ahead and site.capacity_mw:
        is_cut = rates_mw < site.capacity_mw
        tops_mwh *= np.minimum(SLOWEST_QUEUE * rates_mw / site.capacity_mw, 1.0)
    if site.breach_cost * site.pue > queue.ceiling or site.limit_is_firm:
        allowed_mw = ((prospect.import_limit_mw - prospect.net_load_mw) / site.pue).clip(0)
        is_cut, rates_mw = is_cut | (allowed_mw < rates_mw), np.minimum(rates_mw, allowed_mw)
    if not is_cut.any():
        return math.inf
    if queue.deadline_hours is not None:
        tops_mwh = np.minimum(tops_mwh, queue.deadline_hours * rates_mw)
    spare_mw = rates_mw - queue.inflow_mw / FIRM_INFLOW
    # It counts on half of its spare capacity, since the front ends' queues must drain too.
    drained_mwh = np.minimum(spare_mw, spare_mw / 2).cumsum() * horizon.step_hours
    return float(np.float32((tops_mwh + drained_mwh)[is_cut].min()))


def with_bounds(
    curve: PriceCurve, plan: BatteryPlan, prospect: Prospect, horizon: Horizon
) -> PriceCurve:
    """A battery's curve under uncertain prices, and what limits and reserves would add to it under
    the expected ones."""
    battery = plan.battery
    most_mw = prospect.net_load_mw + plan.work_mw + plan.doubt_mw + battery.charge_mw
    least_mw = prospect.net_load_mw + plan.work_mw - battery.discharge_mw
    if not (
        (most_mw > prospect.import_limit_mw).any()
        or (least_mw < -prospect.export_limit_mw).any()
        or prospect.reserve_mwh.max() > plan.low_mwh
    ):
        return curve
    bounded, free = (plan.curve(periods(p, horizon)) for p in (prospect, prospect.unbounded()))
    breaks = sorted({*curve.breaks_mwh, *bounded.breaks_mwh, *free.breaks_mwh})
    prices = [
        curve.price_at(level) + bounded.price_at(level) - free.price_at(level)
        for level in (-math.inf, *breaks)
    ]
    return PriceCurve(tuple(np.minimum.accumulate(prices[::-1])[::-1]), tuple(breaks))

"""How a back end prepares for a limit, a reserve or a loss of capacity that it expects."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from wattmesh.model.curve_bounds import capped_below, floored_above
from wattmesh.model.curves import PriceCurve
from wattmesh.model.policies.adaptive.expectations import Prospect
from wattmesh.model.policies.adaptive.horizon import Horizon
from wattmesh.model.policies.adaptive.plans import SURE_SHARE, BatteryPlan, periods
from wattmesh.model.policies.adaptive.queues import FIRM_INFLOW, Queue
from wattmesh.model.policies.base import BackEndView
from wattmesh.model.sites import SLOWEST_QUEUE, BackEnd, storing_cost

PREMIUM = 0.25  # over the dearest way to prepare
LEAST_PACE = 0.1  # of a battery's rate. Until that is needed, it charges as prices allow


class Squeeze(NamedTuple):
    """Work that the site expects to be unable to run. A back end is not told what rejecting it
    costs. So it values `SURE_SHARE` of it as overflow, and the rest at only `price`: enough to
    prepare, and too little to leave a queue's room or a battery's charge unused."""

    price: float  # per MWh of energy
    # The most that may wait now, so that the queue never overflows. Below zero, it is the work
    # that will have to wait, or run, somewhere else.
    room_mwh: float = math.inf
    sure_room_mwh: float = math.inf  # the same, for the sure share

    def on(self, curve: PriceCurve, site: BackEnd, queue: Queue) -> PriceCurve:
        likely = self.room_mwh, min(site.pue * self.price, queue.ceiling)
        for level_mwh, price in (likely, (self.sure_room_mwh, queue.ceiling)):
            curve = floored_above(curve, level_mwh, price) if level_mwh < site.queue_mwh else curve
        return curve


def squeeze(
    site: BackEnd, queue: Queue, view: BackEndView, prospect: Prospect, horizon: Horizon
) -> Squeeze:
    rates_mw, tops_mwh = prospect.capacity_mw, np.full_like(prospect.buy, site.queue_mwh)
    is_cut = np.zeros(len(rates_mw), dtype=bool)
    if "capacity_mw" in view.ahead and site.capacity_mw:
        is_cut = rates_mw < site.capacity_mw
        tops_mwh *= np.minimum(SLOWEST_QUEUE * rates_mw / site.capacity_mw, 1.0)
    if site.limit_is_firm:
        allowed_mw = ((prospect.import_limit_mw - prospect.net_load_mw) / site.pue).clip(0)
        is_cut, rates_mw = is_cut | (allowed_mw < rates_mw), np.minimum(rates_mw, allowed_mw)
    if queue.deadline_hours is not None:
        tops_mwh = np.minimum(tops_mwh, queue.deadline_hours * rates_mw)
    spare_mw = rates_mw - queue.inflow_mw / FIRM_INFLOW
    first = int(np.argmax(is_cut & (spare_mw < 0)))
    dearest = max(view.buy_price, float(prospect.buy[: first + 1].max()), prospect.buy.mean() / 2)
    if battery := site.battery:
        stored = storing_cost(battery, dearest) / battery.discharge_efficiency + battery.wear_cost
        dearest = max(dearest, stored)
    price = float(np.float32(dearest + PREMIUM * abs(dearest)))
    if not is_cut.any():
        return Squeeze(price)

    def room_mwh(share: float) -> float:
        # It counts on half of its spare capacity, since the front ends' queues must drain too.
        drained_mw = np.where(spare_mw > 0, spare_mw / 2, share * spare_mw)
        rooms_mwh = tops_mwh + drained_mw.cumsum() * horizon.step_hours
        return float(np.float32(rooms_mwh[is_cut].min()))

    return Squeeze(price, room_mwh(1.0), room_mwh(SURE_SHARE))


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


def paced(
    curve: PriceCurve, plan: BatteryPlan, prospect: Prospect, horizon: Horizon, level_mwh: float
) -> PriceCurve:
    """Under a demand charge, what a limit will need is stored evenly, since charging at the last
    moment would set a peak."""
    is_short = prospect.net_load_mw + plan.doubt_mw > prospect.import_limit_mw
    if not is_short.any() or is_short[0]:
        return curve
    hours = (int(is_short.argmax()) + 1) * horizon.step_hours
    then = plan.curve([p for p in periods(prospect, horizon) if p.lead_hours > hours - 1e-9])
    steps = bisect_left(then.prices, -plan.site.breach_cost / 2)
    needed_mwh = (plan.low_mwh, *then.breaks_mwh, plan.battery.max_mwh)[steps]
    rate_mw = (needed_mwh - level_mwh) / hours
    if not steps or rate_mw < LEAST_PACE * plan.battery.charge_mw:
        return curve
    slot_hours = horizon.step_hours / horizon.stride
    return capped_below(curve, level_mwh + rate_mw * slot_hours, then.prices[steps - 1])

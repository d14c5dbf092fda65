"""How a back end keeps its peaks low, whatever its policy.

In each slot it sets a limit for each demand charge: the month's peak, or the lowest import that its
battery and queue can hold through the coming day, if that is higher. Energy within the limits has
its own price. Beyond one the price climbs a ladder, whose first rung is above all that the site
would bid for itself: so only load that has nowhere else to go raises a peak. The part of the
battery and of the queue that the coming day needs is priced near that rung, as a reserve.
"""

import math
from statistics import median
from typing import Any

from wattmesh.model import deadlines
from wattmesh.model.curve_bounds import capped_below, floored_above, held_within
from wattmesh.model.curves import PriceCurve
from wattmesh.model.methods import Method
from wattmesh.model.peaks import history, meter, rebound
from wattmesh.model.peaks.plan import RUNG, SLACK, Plan, full_load_mw
from wattmesh.model.policies.base import BackEndSetting, Curves
from wattmesh.model.price_scale import glitch_limit
from wattmesh.model.quantities import BackEndObservation, BackEndResult
from wattmesh.model.sites import Battery, earning, storing_cost
from wattmesh.model.state import LoadHistory, SiteState, Situation, clip

PAYBACK_HOURS = 240.0  # the first rung spreads a charge on all hours over a third of a month
LEAST_ROUND_TRIPS = 2.0  # it is at least this many times what the battery loses on a MWh
RUNGS = 8  # each doubles the surcharge
FIRST_DAY_RUNG = 0.16  # of the full load: wider, while the site finds out how much work it gets
# How much of the reserve is left, and the share of the surcharge that it is then worth.
RESERVE_STEPS = ((1.0, 0.3), (0.5, 0.7))
CEILING = 0.9  # of the surcharge: the most that the site bids for itself
SPIKE_HOURS = 8.0  # a battery's reserve is sold only at a price that repays the charge this fast
NUDGE = 0.02  # of the surcharge: keeps a battery that should charge clear of a tie
REGRET_HOURS = 72.0
RELIEF = 4.0  # how fast the regret shrinks as the peak rises by shares of the full load


class Shaving:
    """A slot's plan, as prices. `price` is the buy price to decide by."""

    def __init__(
        self, setting: BackEndSetting, now: Situation[BackEndObservation], price: float
    ) -> None:
        self._site, self._timeline, self._slot = setting.site, setting.timeline, now.slot
        self._plan = plan = Plan(setting, now, price)
        self._price, self._usual_price = price, plan.usual_price
        from_start = now.method.meters_from_start
        self._earlier_slots = meter.slots_metered if from_start else meter.slots_into_interval
        self.matters = bool(plan.tariffs)
        self._in_force = [index for index, window in enumerate(plan.windows) if window[0]]
        self._surcharges = [
            max(
                tariff.charge / (PAYBACK_HOURS * max(float(window.mean()), 1 / 24)),
                LEAST_ROUND_TRIPS * plan.round_trip_cost,
            )
            for tariff, window in zip(plan.tariffs, plan.windows, strict=True)
        ]
        # The site's own bids stay under the first rung of every ladder that stands now.
        standing = [self._surcharges[index] for index in self._in_force]
        self._surcharge = min(standing or self._surcharges, default=0.0)

    @property
    def work_mwh(self) -> float:
        """What the site can run in a slot within its limits."""
        plan = self._plan
        limit_mw = min((plan.limits_mw[index] for index in self._in_force), default=math.inf)
        spare_mwh = (limit_mw - plan.fixed_mw) * self._timeline.slot_hours
        return clip(spare_mwh / self._site.pue, 0.0, plan.capacity_mwh)

    def import_curve(self, settling: bool) -> PriceCurve:
        """The price of each MWh bought in this slot."""
        ladders = [self._ladder(index, settling) for index in self._in_force]
        breaks = sorted({mwh for ladder in ladders for mwh in ladder.breaks_mwh})
        extras = (sum(ladder.price_at(mwh) for ladder in ladders) for mwh in breaks)
        return PriceCurve((self._price, *(self._base + extra for extra in extras)), tuple(breaks))

    def repriced(self, curves: Curves) -> Curves:
        battery = self._site.battery
        stored = battery and curves.battery and self._stored(battery, curves.battery)
        return Curves(self._queued(curves.queue), stored, curves.announce)

    @property
    def _base(self) -> float:
        """A cheap slot is no reason to raise a peak, so it counts as a usual one."""
        return max(self._price, self._usual_price)

    @property
    def _ceiling(self) -> float:
        return self._base + CEILING * self._surcharge if self._in_force else math.inf

    def _ladder(self, index: int, settling: bool) -> PriceCurve:
        """What one charge adds to the price."""
        plan, timeline, slot = self._plan, self._timeline, self._slot
        tariff, full_mwh = plan.tariffs[index], plan.full_mw * timeline.slot_hours
        limit_mw = plan.limits_mw[index]
        # What this slot may buy with the interval's average so far staying within the limit.
        elapsed = self._earlier_slots(tariff, timeline, slot) + 1
        free_mwh = max(
            0.0, limit_mw * elapsed * timeline.slot_hours - plan.meters[index].interval_mwh
        )
        if not settling:
            free_mwh = max(0.0, free_mwh - SLACK * full_mwh)
        share = FIRST_DAY_RUNG if plan.is_first_day else RUNG
        share *= tariff.interval_slots * timeline.slot_hours
        width_mwh = full_mwh * max(share, 0.5 ** (slot * timeline.slot_hours))
        surcharge = max(self._surcharges[index], tariff.charge / (plan.rebound_hours or math.inf))
        return PriceCurve(
            (0.0, *(2**rung * surcharge for rung in range(RUNGS))),
            tuple(free_mwh + rung * width_mwh for rung in range(RUNGS)),
        )

    def _queued(self, curve: PriceCurve) -> PriceCurve:
        pue, top_mwh, reserve = self._site.pue, self._plan.top_mwh, self._plan.reserve
        for left, share in RESERVE_STEPS if reserve else ():
            price = pue * (self._usual_price + share * self._surcharge)
            curve = floored_above(curve, top_mwh * (1 - reserve * left), price)
        curve = held_within(curve, -math.inf, pue * self._ceiling)
        # Work that cannot meet its deadline within the limit would raise the peak later.
        within_mwh = deadlines.admissible_mwh(self._site.deadline, top_mwh, self.work_mwh)
        if within_mwh < top_mwh:
            curve = floored_above(
                curve, within_mwh, pue * (self._base + 2**RUNGS * self._surcharge)
            )
        return curve

    def _stored(self, battery: Battery, curve: PriceCurve) -> PriceCurve:
        plan, surcharge = self._plan, self._surcharge
        floor_mwh = plan.floor_mwh

        def charging_at(price: float) -> float:
            return -storing_cost(battery, price + NUDGE * surcharge)

        if due_mwh := plan.due_mwh():
            curve = capped_below(curve, floor_mwh + due_mwh, charging_at(self._price))
        spike = self._usual_price + max(tariff.charge for tariff in plan.tariffs) / SPIKE_HOURS
        basis = clip(self._price, self._usual_price, spike)
        refilling = charging_at(min(self._price, self._usual_price + max(self._surcharges)))
        for left, share in RESERVE_STEPS if plan.reserve else ():
            level_mwh = floor_mwh + (battery.max_mwh - floor_mwh) * plan.reserve * left
            keeping = -earning(battery, basis + share * surcharge)
            curve = capped_below(curve, level_mwh, min(keeping, refilling))
        if plan.reserve or not plan.work_mw:
            return held_within(curve, -earning(battery, self._ceiling), math.inf)
        return held_within(curve, -storing_cost(battery, self._ceiling), math.inf)


def after_slot(
    setting: BackEndSetting,
    slot: int,
    state: SiteState,
    seen: BackEndObservation,
    result: BackEndResult,
    method: Method,
) -> dict[str, Any]:
    """The fields of the next state that demand charges add."""
    site, timeline, before = setting.site, setting.timeline, state.outlook
    if not site.charges:
        return {}
    hours, full_mw = timeline.slot_hours, full_load_mw(site, seen)
    meters = [
        meter.metered(reading, tariff, timeline, slot, result.bought_mwh)
        for tariff, reading in zip(site.charges, state.meters, strict=True)
    ]
    peak_mw, new_peak_mw = (max(one.peak_mw for one in each) for each in (state.meters, meters))
    price = site.with_carbon(seen.buy_price, seen.carbon_intensity)
    usual_price = median(before.prices or (price,))
    is_glitch = method.bounds_scales and abs(price) > glitch_limit(usual_price)
    held_back = result.bought_mwh / hours >= peak_mw - 2 * SLACK * full_mw
    missed = max(0.0, usual_price - price) if held_back and not is_glitch else 0.0
    regret = before.regret + (missed - before.regret) * min(1.0, hours / REGRET_HOURS)
    if new_peak_mw > peak_mw and full_mw:
        regret *= math.exp(-RELIEF * (new_peak_mw - peak_mw) / full_mw)
    drawn_mwh = site.pue * sum(result.received_mwh.values()) - sum(result.imported_mwh.values())
    week = before.week if slot else history.warm_week(setting.history, timeline)
    outlook = LoadHistory(
        fixed_mw=history.extended(
            before.fixed_mw, seen.load_mw - seen.generation_mw, timeline, slot
        ),
        drawn_mw=history.extended(before.drawn_mw, drawn_mwh / hours, timeline, slot),
        prices=history.extended(before.prices, price, timeline, slot),
        regret=regret,
        calls=rebound.calls_after(before.calls, seen.import_limit_mw, new_peak_mw, hours),
        week=history.week_after(week, seen, timeline, slot) if method.plans_all_charges else {},
    )
    return meter.state_fields(site, meters) | {"outlook": outlook}

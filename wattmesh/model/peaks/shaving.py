"""How a back end keeps its peak low, whatever its policy.

In each slot it sets a limit: the month's peak, or the lowest import that its battery and queue
can hold through the coming day, if that is higher. Energy within the limit has its own price.
Beyond it the price climbs a ladder, whose first rung is above all that the site would bid for
itself: so only load that has nowhere else to go raises the peak. The part of the battery and of
the queue that the coming day needs is priced near that rung, which keeps it in reserve.
"""

import math
from itertools import accumulate
from statistics import fmean, median

from wattmesh.model import deadlines
from wattmesh.model.curve_bounds import capped_below, floored_above, held_within
from wattmesh.model.curves import PriceCurve
from wattmesh.model.methods import Method
from wattmesh.model.peaks import load_forecast, meter
from wattmesh.model.policies.base import BackEndSetting, Curves
from wattmesh.model.price_scale import glitch_limit
from wattmesh.model.quantities import BackEndObservation
from wattmesh.model.sites import Battery
from wattmesh.model.state import LoadHistory, SiteState, clip

PAYBACK_HOURS = 240.0  # the first rung spreads the charge over a third of a month
NEGLIGIBLE_HOURS = 1.0  # a charge below this much energy at the usual price is just paid
RUNGS = 8  # each doubles the surcharge
# Shares of the site's full load:
RUNG = 0.04  # a rung's width, for each hour of the tariff's interval
FIRST_DAY_RUNG = 0.16  # wider, while the site finds out how much work it gets
SAFETY = 0.1  # added to the expected load when the reserve is sized
SLACK = 0.01  # left unplanned, because settled flows differ a little from planned ones
# How much of the reserve is left, and the share of the surcharge that it is then worth.
RESERVE_STEPS = ((1.0, 0.3), (0.5, 0.7))
CEILING = 0.9  # of the surcharge: the most that the site bids for itself
SPIKE_HOURS = 8.0  # a battery's reserve is sold only at a price that repays the charge this fast
REGRET_HOURS = 72.0
RELIEF = 4.0  # how fast the regret shrinks as the peak rises by shares of the full load


class Shaving:
    """One slot's plan under a peak charge. `price` is the buy price to decide by."""

    def __init__(
        self,
        setting: BackEndSetting,
        slot: int,
        state: SiteState,
        seen: BackEndObservation,
        price: float,
        method: Method,
    ) -> None:
        self._method = method
        site, timeline = setting.site, setting.timeline
        assert site.peak is not None and state.meter is not None
        self._site, self._tariff, self._timeline = site, site.peak, timeline
        self._slot, self._state, self._meter, self._price = slot, state, state.meter, price
        self._fixed_mw = seen.load_mw - seen.generation_mw
        self._full_mw = site.pue * site.capacity_mw + seen.load_mw
        self._full_mw += site.battery.charge_mw if site.battery else 0.0
        self._capacity_mwh = seen.capacity_mw * timeline.slot_hours
        self._top_mwh = deadlines.admissible_mwh(site.deadline, site.queue_mwh, self._capacity_mwh)
        self._usual_price = median(state.outlook.prices or (price,))
        self._surcharge = site.peak.charge / PAYBACK_HOURS
        self._forecast = load_forecast.forecast(state.outlook, timeline, slot, self._fixed_mw)
        # A queue can put off work, but not the fixed load.
        self._work_mw = max(0.0, fmean(state.outlook.drawn_mw or (0.0,)))
        self._limit_mw = self._limit()
        reach_mw = self._full_mw + sum(tie.capacity_mw for tie in setting.ties)
        negligible = NEGLIGIBLE_HOURS * median(map(abs, state.outlook.prices or (price,)))
        self.matters = site.peak.charge > negligible and state.meter.peak_mw < reach_mw

    @property
    def work_mwh(self) -> float:
        """What the site can run in a slot within its limit."""
        spare_mwh = (self._limit_mw - self._fixed_mw) * self._timeline.slot_hours
        return clip(spare_mwh / self._site.pue, 0.0, self._capacity_mwh)

    def import_curve(self, settling: bool) -> PriceCurve:
        """The price of each MWh bought in this slot."""
        timeline, slot = self._timeline, self._slot
        full_mwh = self._full_mw * timeline.slot_hours
        free_mwh = meter.headroom_mwh(self._meter, self._tariff, timeline, slot, self._limit_mw)
        if not settling:
            free_mwh = max(0.0, free_mwh - SLACK * full_mwh)
        share = FIRST_DAY_RUNG if self._forecast.is_guess else RUNG
        share *= self._tariff.interval_slots * timeline.slot_hours
        width_mwh = full_mwh * max(share, 0.5 ** (slot * timeline.slot_hours))
        return PriceCurve(
            (self._price, *(self._above_limit(2**rung) for rung in range(RUNGS))),
            tuple(free_mwh + rung * width_mwh for rung in range(RUNGS)),
        )

    def repriced(self, curves: Curves) -> Curves:
        reserve, battery = self._reserve(), self._site.battery
        stored = battery and curves.battery and self._stored(battery, curves.battery, reserve)
        return Curves(self._queued(curves.queue, reserve), stored, curves.announce)

    def learned(self, drawn_mwh: float, bought_mwh: float, peak_mw: float) -> LoadHistory:
        """The history after this slot, which left the month's peak at `peak_mw`."""
        before, hours = self._state.outlook, self._timeline.slot_hours
        held_back = bought_mwh / hours >= self._meter.peak_mw - 2 * SLACK * self._full_mw
        price = self._price
        if self._method.bounds_scales and abs(price) > glitch_limit(self._usual_price):
            price = self._usual_price
        missed = max(0.0, self._usual_price - price) if held_back else 0.0
        regret = before.regret + (missed - before.regret) * min(1.0, hours / REGRET_HOURS)
        if peak_mw > self._meter.peak_mw and self._full_mw:
            regret *= math.exp(-RELIEF * (peak_mw - self._meter.peak_mw) / self._full_mw)
        when = self._timeline, self._slot
        return LoadHistory(
            fixed_mw=load_forecast.extended(before.fixed_mw, self._fixed_mw, *when),
            drawn_mw=load_forecast.extended(before.drawn_mw, drawn_mwh / hours, *when),
            prices=load_forecast.extended(before.prices, self._price, *when),
            regret=regret,
        )

    def _above_limit(self, surcharges: float) -> float:
        """A cheap slot is no reason to raise the peak, so it counts as a usual one."""
        return max(self._price, self._usual_price) + surcharges * self._surcharge

    def _limit(self) -> float:
        site, state, timeline = self._site, self._state, self._timeline
        limit_mw = self._meter.peak_mw
        hours_left = meter.hours_left(timeline, self._slot, self._method.counts_elapsed_hours)
        if state.outlook.regret * hours_left >= self._tariff.charge:
            # Cheap energy alone would pay for a higher peak.
            limit_mw += RUNG * self._full_mw * self._tariff.interval_slots * timeline.slot_hours
        given_mw = self._tariff.so_far_mw
        if self._forecast.is_guess and given_mw and abs(limit_mw - given_mw) <= SLACK * given_mw:
            return limit_mw  # a peak from earlier in the month says more than a guess does
        room_mwh = site.pue * max(0.0, self._top_mwh - state.queue_mwh)
        return max(limit_mw, self._bridging_mw(room_mwh), self._sustaining_mw(room_mwh))

    def _bridging_mw(self, room_mwh: float) -> float:
        """The lowest import with which the battery and the queue last through the forecast."""
        stored_mwh = discharge_mw = 0.0
        if battery := self._site.battery:
            stored_mwh = max(0.0, self._state.battery_mwh - battery.min_mwh)
            stored_mwh *= battery.discharge_efficiency
            # The top of a first day's load is likely to be over in half the time guessed.
            stored_mwh *= 2 if self._forecast.is_guess else 1
            discharge_mw = battery.discharge_mw
        needed_mw, period = 0.0, load_forecast.period_hours(self._timeline)
        for periods, total_mw in enumerate(accumulate(self._forecast.levelled_mw), 1):
            hours = periods * period
            relief_mwh = min(stored_mwh, discharge_mw * hours) + min(
                room_mwh, self._work_mw * hours
            )
            needed_mw = max(needed_mw, total_mw / periods - relief_mwh / hours)
        return needed_mw

    def _sustaining_mw(self, room_mwh: float) -> float:
        """The last day's mean load, and enough more to refill a battery that has peaks to shave."""
        loads_mw = load_forecast.past_mw(self._state.outlook) or [self._fixed_mw]
        mean_mw, period = fmean(loads_mw), load_forecast.period_hours(self._timeline)
        refill_mwh = 0.0
        if (battery := self._site.battery) and max(loads_mw) > self._meter.peak_mw:
            above_mwh = period * sum(max(0.0, mw - mean_mw) for mw in loads_mw)
            refill_mwh = clip(battery.max_mwh - self._state.battery_mwh, 0.0, above_mwh)
        hours = len(self._forecast.levelled_mw) * period
        return mean_mw + refill_mwh / 24 - min(room_mwh / hours, self._work_mw)

    def _reserve(self) -> float:
        """The share of the battery and the queue that the coming day needs under the limit."""
        buffers_mwh = min(self._site.pue * self._top_mwh, self._work_mw * load_forecast.GUESS_HOURS)
        if battery := self._site.battery:
            buffers_mwh += (battery.max_mwh - battery.min_mwh) * battery.discharge_efficiency
        safe_mw = self._limit_mw - SAFETY * self._full_mw
        excess_mw = max(accumulate(mw - safe_mw for mw in self._forecast.as_yesterday_mw))
        needed_mwh = excess_mw * load_forecast.period_hours(self._timeline)
        return clip(needed_mwh / buffers_mwh, 0.0, 1.0) if buffers_mwh else 0.0

    def _queued(self, curve: PriceCurve, reserve: float) -> PriceCurve:
        pue = self._site.pue
        for left, share in RESERVE_STEPS if reserve else ():
            price = pue * (self._usual_price + share * self._surcharge)
            curve = floored_above(curve, self._top_mwh * (1 - reserve * left), price)
        curve = held_within(curve, -math.inf, pue * self._above_limit(CEILING))
        # Work that cannot meet its deadline within the limit would raise the peak later.
        within_mwh = deadlines.admissible_mwh(self._site.deadline, self._top_mwh, self.work_mwh)
        if within_mwh < self._top_mwh:
            curve = floored_above(curve, within_mwh, pue * self._above_limit(2**RUNGS))
        return curve

    def _stored(self, battery: Battery, curve: PriceCurve, reserve: float) -> PriceCurve:
        def discharging_at(price: float) -> float:
            return (battery.wear_cost - price) * battery.discharge_efficiency

        ceiling = self._above_limit(CEILING)
        if not reserve:
            charging = -(ceiling + battery.wear_cost) / battery.charge_efficiency
            return held_within(curve, charging, math.inf)
        spike = self._usual_price + self._tariff.charge / SPIKE_HOURS
        basis = clip(self._price, self._usual_price, spike)
        for left, share in RESERVE_STEPS:
            level_mwh = battery.min_mwh + (battery.max_mwh - battery.min_mwh) * reserve * left
            curve = capped_below(curve, level_mwh, discharging_at(basis + share * self._surcharge))
        return held_within(curve, discharging_at(ceiling), math.inf)

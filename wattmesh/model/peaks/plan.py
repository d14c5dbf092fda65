"""One slot's plan under demand charges: a limit for each, and what to keep in reserve."""

from functools import cached_property
from statistics import fmean, median

import numpy as np

from wattmesh.model import deadlines
from wattmesh.model.peaks import history, meter, rebound
from wattmesh.model.peaks.arbitrage import Arbitrage
from wattmesh.model.peaks.earlier_limit import earlier_limit_mw
from wattmesh.model.peaks.forecast import Array, ComingDay
from wattmesh.model.peaks.lowest_limits import Store, Windows, caps_mw, lowest_limits, needed_mwh
from wattmesh.model.policies.base import BackEndSetting
from wattmesh.model.quantities import BackEndObservation
from wattmesh.model.sites import BackEnd, storing_cost
from wattmesh.model.state import Situation, clip

NEGLIGIBLE_HOURS = 1.0  # a charge below this much energy at the usual price is just paid
WORK_HOURS = 8.0  # for which a queue can put work off, and a first day's work is expected to last
# Standard deviations of the forecast's error:
HEDGE = 0.4  # in the limits, with a whole month to go: a later day may well raise them anyway
WORK_HEDGE = 0.6  # the same at a site with work, which keeps no spare
STRESS = 4.0  # in the reserve
# A short spike is cheap to shave and dear to miss, so some of the battery waits for one.
SPIKE, SPIKE_HOURS, SPIKE_SHARE = 5.0, 2.0, 0.8
# A battery that runs dry loses a whole peak. So the limits do not count on this many hours of the
# error, or at most on this share of it.
SPARE_HOURS, SPARE_SHARE = 1.75, 0.25
TRADING_DAYS = 5 / 7  # of the days to come, those on which today's prices are counted on
# Shares of the site's full load:
RUNG = 0.04  # a step of the limit, for each hour of the tariff's interval
SAFETY = 0.1  # added to the expected load in the reserve, for work or on a first day
SLACK = 0.01  # left unplanned, because settled flows differ a little from planned ones


def full_load_mw(site: BackEnd, seen: BackEndObservation) -> float:
    charge_mw = site.battery.charge_mw if site.battery else 0.0
    return site.pue * site.capacity_mw + seen.load_mw + charge_mw


class Plan:
    """Its arrays are by charge, of those that are worth planning for, and by step of the day."""

    def __init__(
        self, setting: BackEndSetting, now: Situation[BackEndObservation], price: float
    ) -> None:
        site, timeline, seen, past = (
            setting.site,
            setting.timeline,
            now.observation,
            now.state.outlook,
        )
        self._site, self._timeline, self._now, self._price = site, timeline, now, price
        self.is_earlier = not now.method.plans_all_charges and not site.demand_charges
        self.fixed_mw, self.full_mw = seen.load_mw - seen.generation_mw, full_load_mw(site, seen)
        self.capacity_mwh = seen.capacity_mw * timeline.slot_hours
        self.top_mwh = deadlines.admissible_mwh(site.deadline, site.queue_mwh, self.capacity_mwh)
        self._room_mwh = site.pue * max(0.0, self.top_mwh - now.state.queue_mwh)
        self.usual_price = median(past.prices or (price,))
        # A queue can put off work, but not the fixed load.
        self._drawn_mw = fmean(past.drawn_mw or (0.0,))
        self.work_mw = max(0.0, self._drawn_mw)
        self._hours_left = meter.hours_left(timeline, now.slot, now.method.counts_elapsed_hours)

        self.rebound_hours = None
        if self.work_mw:
            self.rebound_hours = rebound.paying_hours(site, timeline, now, self._hours_left)

        week = past.week if now.slot else history.warm_week(setting.history, timeline)
        self._day = day = ComingDay(timeline, now.slot, seen, week, now.ahead)
        self._fixed, self._yesterday_mw = day.fixed_load(), day.as_yesterday(past.drawn_mw)
        self.is_first_day = self._yesterday_mw is None
        self._is_guess = self.is_first_day  # of the fixed load
        if not self.is_earlier:
            self._is_guess = not day.has_yesterday() and not day.knows_load()

        windows = np.array([self._window(index) for index in range(len(site.charges))])
        reach_mw = self.full_mw + sum(tie.capacity_mw for tie in setting.ties)
        if not self.is_earlier:
            reach_mw += (self._fixed.values + SPIKE * self._fixed.error).max() - self.fixed_mw
        negligible = NEGLIGIBLE_HOURS * median(map(abs, past.prices or (price,)))
        # A battery alone cannot defend a charge that its losses in one day's window would exceed.
        daily_loss = 0.0 if self.work_mw or setting.ties else 24 * self.round_trip_cost
        chosen = [
            index
            for index, (tariff, reading) in enumerate(
                zip(site.charges, now.state.meters, strict=True)
            )
            if windows[index].any()
            and tariff.charge > max(negligible, daily_loss * windows[index].mean())
            and reading.peak_mw < reach_mw
        ]
        self.tariffs = [site.charges[index] for index in chosen]
        self.meters = [now.state.meters[index] for index in chosen]
        self.windows: Windows = windows[chosen]
        self._charges = np.array([tariff.charge for tariff in self.tariffs])

    @property
    def round_trip_cost(self) -> float:
        """What a MWh from the battery costs more than one from the grid."""
        if self.is_earlier or (battery := self._site.battery) is None:
            return 0.0
        price = max(self._price, self.usual_price, 0.0)
        return (
            storing_cost(battery, price) / battery.discharge_efficiency + battery.wear_cost - price
        )

    @cached_property
    def limits_mw(self) -> list[float]:
        lowest = self._earlier_limits() if self.is_earlier else self._lowest_limits()
        if self.rebound_hours:  # only the fixed load is a reason to raise a peak now
            lowest = np.minimum(lowest, self._fixed.values.max()).tolist()
        limits = []
        for tariff, least_mw, needed_mw in zip(self.tariffs, self._least_mw(), lowest, strict=True):
            # A peak from earlier in the month says more than a guess does.
            given_mw = tariff.so_far_mw if self._is_guess else 0.0
            is_given = given_mw and abs(least_mw - given_mw) <= SLACK * given_mw
            limits.append(least_mw if is_given else max(least_mw, needed_mw))
        return limits if self.is_earlier else self._raised_for_arbitrage(np.array(limits)).tolist()

    @cached_property
    def reserve(self) -> float:
        """The share of the battery and the queue that the coming day may need."""
        store, fixed, day = self._store, self._fixed, self._day
        is_unsure = bool(self.work_mw) or self._is_guess
        margin_mw = np.maximum(STRESS * fixed.error, SAFETY * self.full_mw * is_unsure)
        drawn_mw = self._levelled_mw() if self._yesterday_mw is None else self._yesterday_mw
        excess_mw = (fixed.values + drawn_mw - self._caps_mw)[1:]
        kept_mwh = needed_mwh(store, excess_mw + margin_mw[1:], day.step_hours)
        # Work can make way for a spike, as far as it goes.
        spike_mw = SPIKE * fixed.error.max() - self.work_mw + excess_mw[: day.steps // 2].max()
        kept_mwh = max(kept_mwh, min(SPIKE_HOURS * spike_mw, SPIKE_SHARE * store.size_mwh))
        return clip(kept_mwh / store.size_mwh, 0.0, 1.0) if store.size_mwh else 0.0

    @property
    def floor_mwh(self) -> float:
        """The battery's lowest level."""
        battery = self._site.battery
        reserve_mwh = self._now.observation.reserve_mwh
        return clip(reserve_mwh, battery.min_mwh, battery.max_mwh) if battery else 0.0

    def due_mwh(self) -> float:
        """What the battery should hold above its floor by now, to fill in time under the limits."""
        return self._arbitrage.due_mwh(self._caps_mw) if self._arbitrage else 0.0

    @cached_property
    def _caps_mw(self) -> Array:
        return caps_mw(np.array(self.limits_mw), self.windows)

    def _window(self, index: int) -> Windows:
        when, day = (self._site.charges[index], self._timeline, self._now.slot), self._day
        return np.append(
            meter.in_window(*when, 1), meter.in_window(*when, day.steps, day.stride)[1:]
        )

    def _least_mw(self) -> list[float]:
        """Each month's peak so far, or a step more if cheap energy for work would pay for that."""
        regret = self._now.state.outlook.regret if self.is_earlier or self.work_mw else 0.0
        hours = self._timeline.slot_hours
        return [
            reading.peak_mw + RUNG * self.full_mw * tariff.interval_slots * hours
            if window.all() and regret * self._hours_left >= tariff.charge
            else reading.peak_mw
            for tariff, reading, window in zip(self.tariffs, self.meters, self.windows, strict=True)
        ]

    def _earlier_limits(self) -> list[float]:
        now, site = self._now, (self._site.battery, self._timeline)
        return [earlier_limit_mw(*site, now.slot, now.state, self.fixed_mw, self._room_mwh)]

    def _levelled_mw(self) -> Array:
        """The work, spread evenly. Yesterday's bursts followed prices, and need not return."""
        is_over = self.is_first_day & (self._day.lead_hours >= WORK_HOURS)
        return np.where(is_over, 0.0, self._drawn_mw)

    @cached_property
    def _store(self) -> Store:
        site, work_mw = self._site, self.work_mw
        size_mwh = min(site.pue * self.top_mwh, work_mw * WORK_HOURS)
        spare_mw = max(0.0, site.pue * self._now.observation.capacity_mw - work_mw) * bool(work_mw)
        store = Store(min(self._room_mwh, size_mwh), size_mwh, work_mw, spare_mw, 1.0)
        if (battery := site.battery) is None:
            return store
        level_mwh, size_mwh = (
            min(max(0.0, mwh - self.floor_mwh) * battery.discharge_efficiency, battery.daily_mwh)
            for mwh in (min(self._now.state.battery_mwh, battery.max_mwh), battery.max_mwh)
        )
        return Store(
            store.level_mwh + level_mwh,
            store.size_mwh + size_mwh,
            store.giving_mw + battery.discharge_mw,
            store.taking_mw + battery.charge_mw,
            battery.charge_efficiency * battery.discharge_efficiency,
        )

    def _lowest_limits(self) -> list[float]:
        day, fixed, store = self._day, self._fixed, self._store
        if store.size_mwh and not self.work_mw:
            used = 1 - min(SPARE_SHARE, SPARE_HOURS * float(fixed.error.max()) / store.size_mwh)
            store = store._replace(level_mwh=used * store.level_mwh, size_mwh=used * store.size_mwh)
        hedge = (WORK_HEDGE if self.work_mw else HEDGE) * min(1.0, self._hours_left / 720)
        load_mw = fixed.values + hedge * fixed.error + self._levelled_mw()
        is_this_month = day.lead_hours < max(self._hours_left, day.step_hours) - 1e-9
        # Under a charge on all hours, a limit below the mean load cannot last the month.
        mean_mw = fixed.usual[is_this_month].mean() + self._drawn_mw
        lasting_mw = mean_mw - min(
            self._room_mwh / (WORK_HOURS if self.is_first_day else 24), self.work_mw
        )
        lasting_mw -= store.level_mwh / max(self._hours_left, day.step_hours)
        least_mw = np.array(self._least_mw())
        least_mw = np.where(self.windows.all(axis=1), np.maximum(least_mw, lasting_mw), least_mw)
        windows = self.windows & is_this_month
        return lowest_limits(
            store, load_mw, day.step_hours, windows, self._charges, least_mw
        ).tolist()

    @cached_property
    def _arbitrage(self) -> Arbitrage | None:
        """None unless energy that is stored now can be sold at a gain."""
        if (battery := self._site.battery) is None:
            return None
        prices = self._day.buy_prices() + self._price - self._now.observation.buy_price
        size_mwh = battery.max_mwh - self.floor_mwh
        size_mwh = min(size_mwh, battery.daily_mwh / battery.discharge_efficiency)
        load_mw = self._fixed.usual + self._drawn_mw
        found = Arbitrage(battery, size_mwh, prices, load_mw, self._day.step_hours)
        return found if found.pays_now and not self.work_mw else None

    def _raised_for_arbitrage(self, limits_mw: Array) -> Array:
        """The limits that hold the battery back now rise, as far as its cycles repay that."""
        caps = caps_mw(limits_mw, self.windows)
        if self._arbitrage is None or caps[0] == np.inf:
            return limits_mw
        is_binding = self.windows[:, 0] & (limits_mw <= caps[0] + SLACK * self.full_mw)
        # Steps under any other charge keep their cap.
        is_raised = np.where(self.windows[~is_binding].any(axis=0), 0.0, 1.0)
        days = TRADING_DAYS * max(self._hours_left, self._day.step_hours) / 24
        daily_charge = float(self._charges[is_binding].sum()) / days
        return limits_mw + is_binding * self._arbitrage.paying_rise_mw(
            caps, is_raised, daily_charge
        )

"""A back end values its queue and battery by its own prices, generation and load."""

import math
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np

from wattmesh.model.curve_bounds import floored_above, lowered_below
from wattmesh.model.curves import PriceCurve
from wattmesh.model.policies.adaptive import cycles, events, plans
from wattmesh.model.policies.adaptive.expectations import Expectations, Foreseen, Known, Prospect
from wattmesh.model.policies.adaptive.horizon import Array
from wattmesh.model.policies.adaptive.kept_curve import KeptCurve
from wattmesh.model.policies.adaptive.outlook import WINDOW_HOURS
from wattmesh.model.policies.adaptive.plans import BatteryPlan, Period
from wattmesh.model.policies.adaptive.queues import FIRM_INFLOW, USUAL_LOAD, Queue, deadline_hours
from wattmesh.model.policies.adaptive.running_means import DailyProfile, RunningMean
from wattmesh.model.policies.adaptive.valuation import LEVELS, battery_prices, closing_price
from wattmesh.model.policies.base import BackEndPolicy, BackEndSetting, BackEndView, Curves
from wattmesh.model.quantities import GENERATION, BackEndObservation, BackEndResult
from wattmesh.model.sites import Battery, earning, storing_cost

POOLING = 2.0
IMPATIENCE = 0.002  # of the typical price
RELUCTANCE = 0.01  # of the typical price: keeps a resting battery clear of a tie
LOAD_GUESS_HOURS = 6.0
# A site that has been this little idle, for this long, will find no time for waiting work.
BUSY_IDLE, BUSY_HOURS = 0.01, 4.0
BUSY_PRICES = 1.5  # typical ones: what it then asks for taking any
FLOW_DOUBT = 0.003  # of its work: settled flows differ a little from planned ones
KNOWN_USE = 1.0  # of its capacity: what a site can run in the sun when it knows of it ahead
SOLD_SHARE = 0.2  # of what a battery releases; the rest takes the place of buying
# A back end is not told what rejection costs. It takes it that no work is worth more than this
# many typical prices, and so keeps room in its queue for a spike.
OVERFLOW_PRICES = 4.0
_FREE = PriceCurve.flat(0.0)


class AdaptiveBackEnd(BackEndPolicy):
    def __init__(self, setting: BackEndSetting) -> None:
        super().__init__(setting)
        self._hours = setting.timeline.slot_hours
        self._expectations = Expectations(setting)
        self._capacity_mw = RunningMean(self._hours)
        self._inflow_mw = RunningMean(self._hours)
        self._idle = RunningMean(self._hours)  # the share of its capacity that it leaves unused
        self._margin = RunningMean(self._hours)  # of the buy price over the sell price
        self._load_mw = RunningMean(self._hours)
        self._solar_discount = DailyProfile(self._expectations.horizon)
        self._kept = KeptCurve(setting, self._expectations.learner)

    def curves(self, view: BackEndView) -> Curves:
        site, expectations = self.setting.site, self._expectations
        told = self._warm_up(view.ahead) if view.slot == 0 else []
        self._note(view.slot, view.observation, view.ahead)
        found = expectations.prospect(view.slot, view.observation, view.ahead)
        if not found and (stored := self._kept.at(view.slot)):
            waiting = _FREE
        else:
            waiting, stored, told = self._drawn(view, found, told)
        if self._idle.mean(1.0, BUSY_IDLE * BUSY_HOURS) < BUSY_IDLE:
            waiting = floored_above(waiting, 0.0, BUSY_PRICES * site.pue * self._typical(found))
        return Curves(waiting, stored, (*told, site.pue * view.buy_price))

    def missed_curves(self, view: BackEndView) -> Curves:
        """It only learns, since a site that has lost its disk may have months to go through."""
        if view.slot == 0:
            self._warm_up(view.ahead)
        self._note(view.slot, view.observation, view.ahead)
        return Curves(_FREE, _FREE if self.setting.site.battery else None)

    def _typical(self, found: Foreseen) -> float:
        size = self._expectations.learner.scale.size
        return max(size, float(np.abs(found[0].buy).sum()) / len(found[0].buy)) if found else size

    def _drawn(
        self, view: BackEndView, found: Foreseen, told: list[float]
    ) -> tuple[PriceCurve, PriceCurve | None, list[float]]:
        """The queue's curve, the battery's, and what the front ends are told beside the price."""
        site, expectations = self.setting.site, self._expectations
        prospect, prices = found or (None, expectations.learner.outlook())
        typical = self._typical(found)
        queue, plan, squeeze = self._queue(typical), None, events.Squeeze(0.0)
        if prospect and self.setting.links:
            squeeze = events.squeeze(site, queue, view, prospect, expectations.horizon)
        if prospect and site.battery:
            plan = self._plan(site.battery, prospect, queue, typical, squeeze.price)
        if prices is None:
            assert prospect is not None
            waiting, stored = self._planned(view, prospect, queue, typical, plan)
        else:
            waiting, stored = self._learned_curves(view, prospect, prices, queue, typical)
            if stored and prospect and plan:
                stored = events.with_bounds(stored, plan, prospect, expectations.horizon)
        if stored and prospect and plan and site.charges:
            stored = events.paced(stored, plan, prospect, expectations.horizon, view.battery_mwh)
        summary = waiting.prices if prices is None or expectations.learner.trusts_hint else ()
        if view.slot and self.setting.links and (summary or squeeze.room_mwh < 0):
            told = [*summary, max(-squeeze.room_mwh, 0.0)]
        waiting = squeeze.on(waiting, site, queue)
        # A battery that rests, or whose cycles are rationed, has a curve that follows its level.
        is_of_level = stored and (len(stored.prices) < LEVELS or view.cycles_left_mwh < math.inf)
        self._kept.keep(view.slot, None if found or is_of_level else stored)
        return waiting, stored, told

    def settled(self, slot: int, result: BackEndResult) -> None:
        own_mwh = result.queue_correction_mwh if self.setting.site.takes_own_jobs else 0.0
        inflow_mwh = sum(result.received_mwh.values()) + own_mwh
        self._inflow_mw.add(FIRM_INFLOW * inflow_mwh / self._hours)
        self._idle.add(1 - result.processed_mwh / result.capacity_mwh if result.capacity_mwh else 1)

    def snapshot(self) -> dict[str, Any]:
        means = {name: part.snapshot() for name, part in self._learned().items()}
        return means | self._expectations.snapshot()

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._expectations.restore(snapshot)
        for name, part in self._learned().items():
            if name in snapshot:  # an earlier release may not have learned it
                part.restore(snapshot[name])

    def _learned(self) -> dict[str, Any]:
        return {
            "capacity_mw": self._capacity_mw,
            "inflow_mw": self._inflow_mw,
            "idle": self._idle,
            "margin": self._margin,
            "load_mw": self._load_mw,
            "solar_discount": self._solar_discount,
            "kept": self._kept,
        }

    def _warm_up(self, ahead: Known) -> list[float]:
        """Learn from the site's history, and return what running work then cost."""
        site, history, horizon = self.setting.site, self.setting.history, self._expectations.horizon
        steps = min(
            len(history.get("buy_price", ())) // horizon.stride, horizon.steps(WINDOW_HOURS)
        )
        prices = []
        for slot in range(-steps * horizon.stride, 0):
            values: dict[str, Any] = {key: series[slot] for key, series in history.items()}
            seen = BackEndObservation(**{"capacity_mw": site.capacity_mw, **values})
            prices.append(site.pue * site.with_carbon(seen.buy_price, seen.carbon_intensity))
            self._note(slot, seen, ahead)
        self._expectations.learner.refit_next()
        return prices[:: horizon.stride]

    def _note(self, slot: int, seen: BackEndObservation, ahead: Known) -> None:
        self._expectations.observe(slot, seen, ahead)
        buy = self.setting.site.with_carbon(seen.buy_price, seen.carbon_intensity)
        sell, net_mw = min(seen.sell_price, buy), seen.load_mw - seen.generation_mw
        self._capacity_mw.add(seen.capacity_mw)
        self._load_mw.add(max(net_mw, 0.0))
        if self._expectations.learner.believes(max(abs(buy), abs(sell))):
            self._margin.add(buy - sell)
            discount = self._discount(buy, sell, net_mw, seen.capacity_mw) if net_mw < 0 else 0.0
            self._solar_discount.add(slot, float(discount))

    def _discount(
        self, buy: Any, sell: Any, net_load_mw: Any, capacity_mw: Any, used: float = USUAL_LOAD
    ) -> Any:
        """Generation that the site cannot use itself makes energy worth its sell price only."""
        covered = -net_load_mw / np.maximum(self.setting.site.pue * capacity_mw, 1e-12)
        # Work can be moved into the sun, so a site exports more often the more of it there is.
        exporting = np.minimum(np.maximum(2 * covered - used, 0.0), 1.0)
        return exporting * np.maximum(buy - np.maximum(sell, 0.0), 0.0)

    def _queue(self, typical: float) -> Queue:
        site, capacity_mw = self.setting.site, self._capacity_mw.mean()
        inflow_mw = self._inflow_mw.mean(USUAL_LOAD * capacity_mw, LOAD_GUESS_HOURS)
        gets_work = self.setting.links or site.takes_own_jobs
        inflow_mw = min(max(inflow_mw, 0.0), FIRM_INFLOW * capacity_mw) if gets_work else 0.0
        hours, overflow = (
            deadline_hours(site.deadline, self._hours),
            OVERFLOW_PRICES * site.pue * typical,
        )
        return Queue(site.queue_mwh, POOLING, hours, inflow_mw, capacity_mw, overflow)

    def _plan(
        self, battery: Battery, prospect: Prospect, queue: Queue, typical: float, delay_price: float
    ) -> BatteryPlan:
        site = self.setting.site
        low_mwh = min(max(float(prospect.reserve_mwh.min()), battery.min_mwh), battery.max_mwh)
        work_mw, lost_price = site.pue * queue.inflow_mw / FIRM_INFLOW, queue.ceiling / site.pue
        doubt_mw = self._expectations.doubt_mw() + FLOW_DOUBT * work_mw
        doubt_mw += 1e-6 * float(
            prospect.net_load_mw.max(initial=0)
        )  # a plan's figures are rounded
        return BatteryPlan(
            site, battery, low_mwh, typical, work_mw, delay_price, lost_price, doubt_mw
        )

    def _planned(
        self,
        view: BackEndView,
        prospect: Prospect,
        queue: Queue,
        typical: float,
        plan: BatteryPlan | None,
    ) -> tuple[PriceCurve, PriceCurve | None]:
        """The queue's and the battery's curve, where prices are as good as certain."""
        site, seen, waiting = self.setting.site, view.observation, _FREE
        periods = plans.periods(prospect, self._expectations.horizon)
        if site.capacity_mw:
            impatience = IMPATIENCE * site.pue * typical
            waiting = plans.queue_curve(site, queue, periods, impatience, typical)
        if plan is None:
            return waiting, None
        level_mwh = view.battery_mwh
        if view.cycles_left_mwh == math.inf:
            stored = plan.curve(periods)
        else:
            now = Period(
                *(0.0, self._hours, view.buy_price, view.sell_price),
                *(seen.load_mw - seen.generation_mw, seen.capacity_mw),
                *(seen.import_limit_mw, seen.export_limit_mw, seen.reserve_mwh),
            )
            left = view.cycles_left_mwh, self._hours_left_today(view.slot)
            stored = cycles.planned_curve(plan, periods, now, level_mwh, *left)
        return waiting, lowered_below(stored, level_mwh, plan.reluctance)

    def _learned_curves(
        self,
        view: BackEndView,
        prospect: Prospect | None,
        prices: Array,
        queue: Queue,
        typical: float,
    ) -> tuple[PriceCurve, PriceCurve | None]:
        """The same, where `prices` gives each stage several."""
        site, horizon, waiting = self.setting.site, self._expectations.horizon, _FREE
        discounts = self._solar_discounts(view, prospect)
        if discounts is not None:
            prices = prices - discounts[:, None]
        if site.capacity_mw:
            waiting = queue.curve(horizon, site.pue * prices, IMPATIENCE * site.pue * typical)
        if site.battery is None:
            return waiting, None
        return waiting, self._battery_curve(site.battery, view, prices, discounts, prospect)

    def _solar_discounts(self, view: BackEndView, prospect: Prospect | None) -> Array | None:
        """By stage. None where the site has never exported, and knows of no generation ahead."""
        horizon = self._expectations.horizon
        if prospect:
            told = [view.ahead[series.name] for series in GENERATION if series.name in view.ahead]
            if any(any((*a.known.values, *a.hint.values)) for a in told):
                return horizon.by_stage(self._discount(*prospect[:4], KNOWN_USE))
        if self._solar_discount.is_zero:
            return None
        return self._solar_discount.over(view.slot + horizon.stride * horizon.leads, 0.0)

    def _hours_left_today(self, slot: int) -> float:
        now = self.setting.timeline.local_time(slot)
        midnight = datetime.combine(now.date() + timedelta(days=1), time(), now.tzinfo)
        return (midnight.timestamp() - now.timestamp()) / 3600

    def _battery_curve(
        self,
        battery: Battery,
        view: BackEndView,
        prices: Array,
        discounts: Array | None,
        prospect: Prospect | None,
    ) -> PriceCurve:
        horizon, learner = self._expectations.horizon, self._expectations.learner
        lowest, highest = self._expectations.price_range(view.slot, view.ahead, prospect)
        lowest -= 0.0 if discounts is None else float(discounts.max())
        low_mwh = max(battery.min_mwh, view.observation.reserve_mwh)
        range_mwh, best = battery.max_mwh - low_mwh, earning(battery, highest)
        if best <= storing_cost(battery, lowest) or range_mwh <= 0:
            # No two prices would pay for a round trip, so it rests.
            nudge = RELUCTANCE * learner.scale.size
            return PriceCurve((-best - nudge, -best + nudge), (view.battery_mwh,))
        discharge_mw = battery.discharge_mw or 1.0
        if prospect:
            load_mw = horizon.by_stage(prospect.net_load_mw).clip(0)
            sold = 1 - np.minimum(load_mw / discharge_mw, 1.0)[:, None]
        else:
            sold = 1 - min(self._load_mw.mean() / discharge_mw, 1.0)
        sold *= SOLD_SHARE if self.setting.links or self.setting.ties else 1.0
        margin = min(self._margin.mean(), learner.scale.size)
        if discounts is None:
            released = prices - sold * max(margin, 0.0)
        else:
            released = prices - sold * np.maximum(margin - discounts, 0.0)[:, None]
        slopes = battery_prices(
            horizon,
            storing_cost(battery, prices),
            earning(battery, released),
            closing_price(released),
            battery.charge_mw * battery.charge_efficiency / range_mwh,
            battery.discharge_mw / battery.discharge_efficiency / range_mwh,
        )
        # It never pays more than the best price seen would earn, nor sells for less than the
        # lowest would cost. So it cannot lose by trading one price against itself.
        slopes = np.minimum(np.maximum(slopes, -best), -storing_cost(battery, lowest))
        curve = PriceCurve.steps(low_mwh, battery.max_mwh, slopes.tolist())
        if view.cycles_left_mwh == math.inf or not battery.discharge_mw:
            return curve
        hours = view.cycles_left_mwh / battery.discharge_mw, self._hours_left_today(view.slot)
        return cycles.rationed(curve, view.battery_mwh, horizon, earning(battery, released), *hours)

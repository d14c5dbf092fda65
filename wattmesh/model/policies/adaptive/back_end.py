"""A back end values its queue and battery by its own prices, generation and load."""

from typing import Any

import numpy as np

from wattmesh.model.curves import PriceCurve
from wattmesh.model.policies.adaptive.horizon import Array, horizon_for
from wattmesh.model.policies.adaptive.outlook import WINDOW_HOURS, PriceLearner
from wattmesh.model.policies.adaptive.queues import USUAL_LOAD, Queue
from wattmesh.model.policies.adaptive.running_means import DailyProfile, RunningMean
from wattmesh.model.policies.adaptive.valuation import battery_prices, closing_price
from wattmesh.model.policies.base import BackEndPolicy, BackEndSetting, BackEndView, Curves
from wattmesh.model.quantities import BackEndObservation, BackEndResult
from wattmesh.model.sites import Battery

POOLING = 2.0
IMPATIENCE = 0.002  # of the typical price
RELUCTANCE = 0.01  # of the typical price: keeps a resting battery clear of a tie
LOAD_GUESS_HOURS = 6.0
FIRM_INFLOW = 0.9  # of its mean inflow; the rest can go to another back end
SOLD_SHARE = 0.2  # of what a battery releases; the rest takes the place of buying
# A back end is not told what rejection costs. It takes it that no work is worth more than this
# many typical prices, and so keeps room in its queue for a spike.
OVERFLOW_PRICES = 4.0


class AdaptiveBackEnd(BackEndPolicy):
    def __init__(self, setting: BackEndSetting) -> None:
        super().__init__(setting)
        self._hours = setting.timeline.slot_hours
        self._horizon = horizon_for(self._hours)
        self._learner = PriceLearner(self._horizon)
        self._capacity_mw = RunningMean(self._hours)
        self._inflow_mw = RunningMean(self._hours)
        self._margin = RunningMean(self._hours)  # of the buy price over the sell price
        self._solar_discount = DailyProfile(self._horizon)
        self._warm_up_prices = self._warm_up()

    def curves(self, view: BackEndView) -> Curves:
        site, learner, seen = self.setting.site, self._learner, view.observation
        learner.observe(view.slot, view.buy_price)
        self._note(view.slot, seen, view.buy_price, view.sell_price)
        discounts = self._solar_discount.ahead(view.slot)
        prices = learner.outlook() - discounts[:, None]
        told = (*self._warm_up_prices, view.buy_price) if view.slot == 0 else (view.buy_price,)
        battery = site.battery
        return Curves(
            queue=self._queue_curve(site.pue * prices),
            battery=battery and self._battery_curve(battery, view.battery_mwh, prices, discounts),
            announce=tuple(site.pue * price for price in told),
        )

    def settled(self, slot: int, result: BackEndResult) -> None:
        self._inflow_mw.add(FIRM_INFLOW * sum(result.received_mwh.values()) / self._hours)

    def snapshot(self) -> dict[str, Any]:
        return {name: part.snapshot() for name, part in self._learned().items()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        for name, part in self._learned().items():
            if name in snapshot:  # an earlier release may not have learned it
                part.restore(snapshot[name])

    def _learned(self) -> dict[str, Any]:
        return {
            "learner": self._learner,
            "capacity_mw": self._capacity_mw,
            "inflow_mw": self._inflow_mw,
            "margin": self._margin,
            "solar_discount": self._solar_discount,
        }

    def _warm_up(self) -> list[float]:
        """Learn from the site's history, and return the buy prices that were taken from it."""
        site, history, stride = self.setting.site, self.setting.history, self._horizon.stride
        slots = len(history.get("buy_price", ()))
        steps = min(slots // stride, self._horizon.steps(WINDOW_HOURS))
        prices = []
        for slot in range(-steps * stride, 0):
            values: dict[str, Any] = {key: series[slot] for key, series in history.items()}
            seen = BackEndObservation(**{"capacity_mw": site.capacity_mw, **values})
            prices.append(site.with_carbon(seen.buy_price, seen.carbon_intensity))
            self._note(slot, seen, prices[-1], min(seen.sell_price, prices[-1]))
        self._learner.warm_up(prices[::stride])
        return prices[::stride]

    def _note(self, slot: int, seen: BackEndObservation, buy: float, sell: float) -> None:
        """Generation that the site cannot use itself makes energy worth its sell price only."""
        self._capacity_mw.add(seen.capacity_mw)
        if not (self._learner.believes(buy) and self._learner.believes(sell)):
            return
        self._margin.add(buy - sell)
        full_load_mw = self.setting.site.pue * seen.capacity_mw
        spare_mw = seen.generation_mw - seen.load_mw
        covered = spare_mw / full_load_mw if full_load_mw else float(spare_mw > 0)
        # Work can be moved into the sun, so a site exports more often the more of it there is.
        exporting = min(max(2 * covered - USUAL_LOAD, 0.0), 1.0)
        self._solar_discount.add(slot, exporting * max(buy - max(sell, 0.0), 0.0))

    def _queue_curve(self, prices: Array) -> PriceCurve:
        site, scale = self.setting.site, self._learner.scale
        capacity_mw = self._capacity_mw.mean()
        inflow_mw = self._inflow_mw.mean(USUAL_LOAD * capacity_mw, LOAD_GUESS_HOURS)
        inflow_mw = min(inflow_mw, FIRM_INFLOW * capacity_mw)
        typical = site.pue * scale.size
        overflow = OVERFLOW_PRICES * typical
        queue = Queue(site.queue_mwh, POOLING, site.deadline, inflow_mw, capacity_mw, overflow)
        return queue.curve(self._horizon, prices, IMPATIENCE * typical)

    def _battery_curve(
        self, battery: Battery, level_mwh: float, prices: Array, discounts: Array
    ) -> PriceCurve:
        def cost(price: Any) -> Any:
            return (price + battery.wear_cost) / battery.charge_efficiency

        def earning(price: Any) -> Any:
            return (price - battery.wear_cost) * battery.discharge_efficiency

        least_cost = cost(self._learner.lowest - float(discounts.max()))
        best_earning = earning(self._learner.highest)
        range_mwh = battery.max_mwh - battery.min_mwh
        if best_earning <= least_cost or range_mwh <= 0:
            # No two prices seen so far would have paid for a round trip, so it rests.
            nudge = RELUCTANCE * self._learner.scale.size
            return PriceCurve((-best_earning - nudge, -best_earning + nudge), (level_mwh,))
        margin = min(self._margin.mean(), self._learner.scale.size)
        released = prices - SOLD_SHARE * np.maximum(margin - discounts, 0.0)[:, None]
        slopes = battery_prices(
            self._horizon,
            cost(prices),
            earning(released),
            closing_price(released),
            battery.charge_mw * battery.charge_efficiency / range_mwh,
            battery.discharge_mw / battery.discharge_efficiency / range_mwh,
        )
        return PriceCurve.steps(battery.min_mwh, battery.max_mwh, slopes.tolist())

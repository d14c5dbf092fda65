"""A front end values its queue by the prices that its back ends announce."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wattmesh.model.curve_bounds import floored_above
from wattmesh.model.curves import PriceCurve
from wattmesh.model.policies.adaptive.horizon import horizon_for
from wattmesh.model.policies.adaptive.outlook import PriceLearner
from wattmesh.model.policies.adaptive.queues import USUAL_LOAD, Queue, deadline_hours
from wattmesh.model.policies.adaptive.running_means import RunningMean
from wattmesh.model.policies.adaptive.valuation import LEVELS
from wattmesh.model.policies.base import Curves, FrontEndPolicy, FrontEndSetting, FrontEndView

POOLING = 3.0
IMPATIENCE = 0.004  # of the typical price; above a back end's, so that work moves on
SILENCE_HOURS = 1.0  # for so long a silent back end's last price stands


class AdaptiveFrontEnd(FrontEndPolicy):
    def __init__(self, setting: FrontEndSetting) -> None:
        super().__init__(setting)
        hours = setting.timeline.slot_hours
        self._horizon = horizon_for(hours)
        self._links = {link.back_end: link for link in setting.links if link.capacity_mw > 0}
        self._learner = PriceLearner(self._horizon)
        self._blind = Curves(PriceCurve.flat(setting.site.reject_cost / 2))  # before any price
        self._links_mw = sum(link.capacity_mw for link in self._links.values())
        self._dearest_link = max((link.cost for link in self._links.values()), default=0.0)
        self._demand_mw = RunningMean(hours)
        self._heard: dict[str, tuple[int, float]] = {}  # each back end's last slot and price
        for demand_mw in setting.history.get("demand_mw", ()):
            self._demand_mw.add(demand_mw)

    def curves(self, view: FrontEndView) -> Curves:
        site, learner = self.setting.site, self._learner
        self._demand_mw.add(view.observation.demand_mw)
        self._listen(view)
        if not learner.knows_prices:
            return self._blind
        demand_mw, links_mw = self._demand_mw.mean(), self._links_mw
        capacity_mw = max(demand_mw, min(demand_mw / USUAL_LOAD, links_mw))
        hours = deadline_hours(site.deadline, self.setting.timeline.slot_hours)
        queue = Queue(site.queue_mwh, POOLING, hours, demand_mw, capacity_mw, site.reject_cost)
        impatience = IMPATIENCE * (learner.scale.size + self._dearest_link)
        # After the first slot, a back end may announce its curve and a shortfall before its price.
        heard = [
            (name, p) for name, p in view.announced.items() if view.slot and name in self._links
        ]
        told = {name: prices[:-2] for name, prices in heard if len(prices) == LEVELS + 2}
        shortfall_mwh = sum([prices[-2] for _, prices in heard if len(prices) > 1])
        shortfall_mwh += self._surge_mwh(view, queue, links_mw)
        if not told and shortfall_mwh <= 0:
            return Curves(queue.curve(self._horizon, learner.outlook(), impatience))
        # The curve is the mean over the links. One that tells nothing gets the learned curve.
        prices = np.zeros(LEVELS)
        if other_mw := sum(k.capacity_mw for name, k in self._links.items() if name not in told):
            own = queue.curve(self._horizon, learner.outlook(), impatience)
            prices += other_mw / links_mw * np.array(own.prices)
        for name, theirs in told.items():
            link = self._links[name]
            prices += link.capacity_mw / links_mw * (np.sort(theirs) + link.cost + impatience / 2)
        curve = PriceCurve.steps(0.0, queue.useful_mwh(), prices.clip(max=queue.ceiling).tolist())
        if shortfall_mwh > 0:
            curve = floored_above(curve, queue.useful_mwh() - shortfall_mwh, queue.ceiling)
        return Curves(curve)

    def snapshot(self) -> dict[str, Any]:
        return {
            "learner": self._learner.snapshot(),
            "demand_mw": self._demand_mw.snapshot(),
            "heard": {name: list(last) for name, last in self._heard.items()},
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._learner.restore(snapshot["learner"])
        self._demand_mw.restore(snapshot["demand_mw"])
        self._heard = {name: (slot, price) for name, (slot, price) in snapshot["heard"].items()}

    def _surge_mwh(self, view: FrontEndView, queue: Queue, links_mw: float) -> float:
        """The room needed for demand that is known to outrun the links."""
        if (ahead := view.ahead.get("demand_mw")) is None:
            return 0.0
        horizon = self._horizon
        demand_mw = ahead.known.at(view.slot + horizon.stride * np.arange(1, horizon.steps(24) + 1))
        # Before a surge it counts on the capacity that it usually finds.
        rate_mw = np.where(demand_mw > queue.capacity_mw, links_mw, queue.capacity_mw)
        return max(float(np.nan_to_num(demand_mw - rate_mw).cumsum().max()), 0) * horizon.step_hours

    def _listen(self, view: FrontEndView) -> None:
        announced = {name: view.announced[name] for name in self._links if view.announced.get(name)}
        if not announced:
            return
        if view.slot == 0:
            steps = min(map(len, announced.values()))
            past = {name: np.array(prices[-steps:-1]) for name, prices in announced.items()}
            self._learner.warm_up(self._delivered(past).tolist())
        self._heard |= {name: (view.slot, prices[-1]) for name, prices in announced.items()}
        oldest_slot = view.slot - SILENCE_HOURS / self.setting.timeline.slot_hours
        latest = {name: price for name, (slot, price) in self._heard.items() if slot >= oldest_slot}
        self._learner.observe(view.slot, self._delivered(latest))

    def _delivered(self, prices: Mapping[str, Any]) -> Any:
        """The mean cost of sending work and running it, weighted by the links' capacities."""
        total = links_mw = 0.0
        for name, link in self._links.items():
            if name in prices:
                total += link.capacity_mw * (prices[name] + link.cost)
                links_mw += link.capacity_mw
        return total / links_mw

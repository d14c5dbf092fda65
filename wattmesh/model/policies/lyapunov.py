"""The paper's policy: flat price curves from shifted queue and battery levels."""

from collections import deque
from collections.abc import Sequence
from statistics import median
from typing import Any

from wattmesh.model.curves import PriceCurve
from wattmesh.model.errors import InputError
from wattmesh.model.policies.base import (
    BackEndPolicy,
    BackEndSetting,
    BackEndView,
    Curves,
    FrontEndPolicy,
    FrontEndView,
    Policy,
)
from wattmesh.model.sites import Battery, Cluster, FrontEnd, Link


def front_end_shift_mwh(links: Sequence[Link], largest_capacity_mw: float, hours: float) -> float:
    """θ = E_max + ΣM."""
    return (largest_capacity_mw + sum(link.capacity_mw for link in links)) * hours


def reserved_mwh(cluster: Cluster, site: FrontEnd, hours: float) -> float:
    """A_max + θ: a front end's queue must be larger than this for V to be positive."""
    largest_mw = max(back_end.capacity_mw for back_end in cluster.back_ends)
    shift_mwh = front_end_shift_mwh(cluster.links_of(site.name), largest_mw, hours)
    return site.demand_max_mw * hours + shift_mwh


def largest_v(cluster: Cluster, hours: float) -> float:
    """min (Q - A_max - θ)/γ, the largest V that Proposition 1 allows."""
    bounding = [site for site in cluster.front_ends if site.reject_cost > 0]
    if not bounding:
        raise InputError(
            "the lyapunov policy takes V from the front ends' reject_cost, and every one is 0. "
            "Set v under [control], or give a front end a reject_cost."
        )
    spare = {site.name: site.queue_mwh - reserved_mwh(cluster, site, hours) for site in bounding}
    too_small = [
        f"front end {site.name!r} has queue_mwh = {site.queue_mwh:g} and needs more than "
        f"{site.queue_mwh - spare[site.name]:.6g}"
        for site in bounding
        if spare[site.name] <= 0
    ]
    if too_small:
        raise InputError(
            f"the lyapunov policy has no positive V: {'; '.join(too_small)} (one slot of its "
            "highest demand, its links and the largest back end). Enlarge the queue, set v "
            "under [control], or use the adaptive policy."
        )
    return min(spare[site.name] / site.reject_cost for site in bounding)


def storage_v(cluster: Cluster, price_range: tuple[float, float]) -> float:
    """Without front ends: the V at which the smallest battery's range spans the prices'."""
    batteries = (site.battery for site in cluster.back_ends)
    ranges_mwh = [b.max_mwh - b.min_mwh for b in batteries if b and b.max_mwh > b.min_mwh]
    lowest, highest = price_range
    if ranges_mwh and not (lowest or highest):
        raise InputError(
            "the lyapunov policy takes V from the range of the prices, which is unknown or zero. "
            "Set price_range or v under [control]."
        )
    return min(ranges_mwh, default=1.0) / (highest - lowest or abs(highest) or 1.0)


def reference_price_range(
    battery: Battery, price_range: tuple[float, float]
) -> tuple[float, float]:
    """The bounds on r in Proposition 1. A4 holds exactly when the first is below the second."""
    lowest, highest = price_range
    return (
        battery.discharge_efficiency * (highest - battery.wear_cost),
        (lowest + battery.wear_cost) / battery.charge_efficiency,
    )


class LyapunovFrontEnd(FrontEndPolicy):
    def curves(self, view: FrontEndView) -> Curves:
        setting = self.setting
        constants, hours = setting.constants, setting.timeline.slot_hours
        assert constants.v is not None
        shift_mwh = front_end_shift_mwh(setting.links, constants.largest_capacity_mw, hours)
        return Curves(PriceCurve.flat((view.queue_mwh - shift_mwh) / constants.v))


class LyapunovBackEnd(BackEndPolicy):
    def __init__(self, setting: BackEndSetting) -> None:
        super().__init__(setting)
        self._day_of_prices: deque[float] = deque(maxlen=setting.timeline.slots_per_day)

    def curves(self, view: BackEndView) -> Curves:
        site, hours, v = (
            self.setting.site,
            self.setting.timeline.slot_hours,
            self.setting.constants.v,
        )
        assert v is not None
        queue = PriceCurve.flat((view.queue_mwh - site.capacity_mw * hours) / v)
        if site.battery is None:
            return Curves(queue)
        self._day_of_prices.append(view.buy_price)
        battery = site.battery
        shift_mwh = battery.max_mwh - battery.charge_efficiency * battery.charge_mw * hours
        price = (view.battery_mwh - shift_mwh) / v - self._reference_price(battery)
        return Curves(queue, PriceCurve.flat(price))

    def snapshot(self) -> Any:
        return list(self._day_of_prices)

    def restore(self, snapshot: Any) -> None:
        self._day_of_prices.clear()
        self._day_of_prices.extend(snapshot)

    def _reference_price(self, battery: Battery) -> float:
        """r: as the paper has it where A4 holds, and otherwise the last day's median price."""
        price_range = self.setting.constants.price_range
        if price_range is not None:
            low, high = reference_price_range(battery, price_range)
            if low < high:
                return (low + high) / 2
        return median(self._day_of_prices)


LYAPUNOV = Policy(LyapunovFrontEnd, LyapunovBackEnd)

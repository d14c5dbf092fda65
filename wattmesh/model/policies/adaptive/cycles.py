"""Gives the cycles that a battery has left today to the day's best hours."""

import numpy as np

from wattmesh.model.curve_bounds import capped_below, lowered_below
from wattmesh.model.curves import PriceCurve
from wattmesh.model.policies.adaptive.exact import as_curve, best_falls_mwh, slope_before
from wattmesh.model.policies.adaptive.horizon import CHANCES, Array, Horizon
from wattmesh.model.policies.adaptive.plans import BatteryPlan, Period
from wattmesh.model.sites import earning, storing_cost

CHOOSINESS = 0.8  # an outlook blurs peaks, so a battery holds out for this share of its best hours
_HALVINGS = 8


def planned_curve(
    plan: BatteryPlan,
    ahead: list[Period],
    now: Period,
    level_mwh: float,
    left_mwh: float,
    hours: float,
) -> PriceCurve:
    """Under certain prices. Each MWh released in the day's last `hours` pays a toll, which is
    raised until the plan releases no more than `left_mwh`."""
    battery, stored_mwh = plan.battery, max(level_mwh - plan.low_mwh, 0.0)
    today = [period for period in ahead if period.lead_hours < hours - 1e-9]
    slope = slope_before(plan.stages(ahead[: len(ahead) - len(today)]), plan.closing(ahead))
    stages, left_mwh = plan.stages([*today, now]), left_mwh / battery.discharge_efficiency

    def releases_mwh(toll: float) -> list[float]:
        falls = best_falls_mwh([stage.tolled(toll) for stage in stages], slope, stored_mwh)
        return [max(fall, 0.0) for fall in falls]

    if sum(releases_mwh(0.0)) <= left_mwh * (1 + 1e-9):
        return as_curve(slope_before(stages[:-1], slope), plan.low_mwh)
    dearest = max(period.buy for period in (*today, now))
    cheapest = min(min(period.buy, period.sell) for period in (*ahead, now))
    low = 0.0
    high = most = max(earning(battery, dearest) - storing_cost(battery, cheapest), plan.typical)
    for _ in range(_HALVINGS):
        toll = (low + high) / 2
        low, high = (toll, high) if sum(releases_mwh(toll)) > left_mwh * (1 + 1e-9) else (low, toll)
    curve = as_curve(slope_before([s.tolled(low) for s in stages[:-1]], slope), plan.low_mwh)
    # An hour that only just pays the toll may not take what the better ones need.
    spare_mwh = max(left_mwh - sum(releases_mwh(high)[1:]), 0.0)
    return lowered_below(lowered_below(curve, level_mwh, low), level_mwh - spare_mwh, most)


def rationed(
    curve: PriceCurve,
    level_mwh: float,
    horizon: Horizon,
    earnings: Array,
    release_hours: float,
    hours: float,
) -> PriceCurve:
    """Under uncertain `earnings`, by [stage, rank]. It releases nothing for less than it expects
    in the best `release_hours` of the day's last `hours`."""
    begins = horizon.hours.cumsum() - horizon.hours + horizon.step_hours
    shares = np.outer((hours - begins).clip(0, horizon.hours), CHANCES)
    order = np.argsort(-earnings, axis=None, kind="stable")
    best_hours = shares.ravel()[order].cumsum()
    release_hours *= CHOOSINESS
    if best_hours[-1] <= release_hours:
        return curve
    least = np.interp(release_hours, best_hours, earnings.ravel()[order])
    return capped_below(curve, level_mwh, -float(np.float32(least)))

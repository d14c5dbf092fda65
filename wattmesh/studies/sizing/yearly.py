"""One run, under a policy or with perfect foresight, as the figures of a year."""

from calendar import monthrange
from dataclasses import dataclass, replace

import numpy as np

from wattmesh.inputs.scenario import Scenario
from wattmesh.model.sites import BackEnd, earning, storing_cost
from wattmesh.model.timeline import Timeline
from wattmesh.results.costs import closing_prices, initial_charge, site_costs
from wattmesh.results.peak_charges import billed_peaks_mw, months, peaks_set_cold
from wattmesh.results.scores import work_totals
from wattmesh.results.tables import Array, Tables
from wattmesh.studies.baselines.recorder import input_tables
from wattmesh.studies.baselines.repeating import RepeatingPeriod
from wattmesh.studies.contenders import run_named

YEAR_HOURS = 8760


@dataclass(frozen=True)
class Outcome:
    """Money is for a year, and energy for the period. It is small, so as to leave a worker."""

    cost: float  # with the next two, but without the penalty at a firm limit
    demand_charges: float
    end_effect: float
    discharged_mwh: dict[str, float]
    highest_import_mw: dict[str, float]
    demand_mwh: float
    rejected_mwh: float
    late_mwh: float
    breach_mwh: float
    lowest_limits_mw: dict[str, float] | None = None
    cold_peaks: tuple[str, ...] = ()  # the sites whose first day set a month's peak

    def above(self, other: "Outcome", key: str = "cost") -> float:
        """A difference that is only the solver's rounding is none."""
        own, others = getattr(self, key), getattr(other, key)
        return own - others if abs(own - others) > 1e-7 * abs(others) else 0.0


def periods_a_year(timeline: Timeline) -> float:
    return YEAR_HOURS / (timeline.slot_hours * (timeline.slots or 1))


def controlled(scenario: Scenario) -> Outcome:
    tables = run_named(scenario.control.policy, scenario)
    found = _outcome(tables, _left_at_the_end(tables), _peaks_of_refilling(tables))
    return replace(found, cold_peaks=tuple(peaks_set_cold(tables)))


def foreseen(scenario: Scenario, limited: tuple[str, ...] = (), split: bool = False) -> Outcome:
    """Also finds the lowest limits of the `limited` sites: with `split`, the cheapest such."""
    # A week's peak stands for a month's, so it must be weighed against a month's energy.
    share = float(np.mean(_month_shares(input_tables(scenario, "offline"))))
    sites = tuple(_with_charges_scaled(site, share) for site in scenario.cluster.back_ends)
    period = RepeatingPeriod(
        replace(scenario, cluster=scenario.cluster.model_copy(update={"back_ends": sites}))
    )
    tables = period.cheapest()
    tables.cluster = scenario.cluster
    found = _outcome(tables)
    return replace(found, lowest_limits_mw=period.lowest_limits_mw(limited, split) or None)


def _with_charges_scaled(site: BackEnd, share: float) -> BackEnd:
    charges = tuple(one.model_copy(update={"charge": share * one.charge}) for one in site.charges)
    return site.model_copy(update={"peak": None, "demand_charges": charges})


def _month_shares(tables: Tables) -> Array:
    """The part of each billing month that the period covers."""
    timeline, shares = tables.run.timeline, []
    for slots in months(tables).values():
        first = timeline.local_time(slots.start)
        hours = (slots.stop - slots.start) * timeline.slot_hours
        shares.append(min(1.0, hours / (24 * monthrange(first.year, first.month)[1])))
    return np.array(shares)


def _outcome(tables: Tables, closing: float = 0.0, refilling: float = 0.0) -> Outcome:
    sites, backs, timeline = tables.cluster.back_ends, tables.back_ends, tables.run.timeline
    costs = site_costs(tables)
    peak = costs.pop("peak", np.zeros(tables.slots))
    by_month = [peak[slots].sum() for slots in months(tables).values()]
    demand_charges = 12 * (float(np.average(by_month, weights=_month_shares(tables))) + refilling)
    is_firm = np.array([site.limit_is_firm for site in sites])
    if "breach" in costs:
        costs["breach"] = costs["breach"][:, -len(sites) :] * ~is_firm
    running = sum(float(part.sum()) for part in costs.values())
    work, names = work_totals(tables), [site.name for site in sites]
    highest_mw = backs["bought_mwh"].max(axis=0) / timeline.slot_hours
    return Outcome(
        cost=(running + closing) * periods_a_year(timeline) + demand_charges,
        demand_charges=demand_charges,
        end_effect=closing * periods_a_year(timeline) + 12 * refilling,
        discharged_mwh=dict(zip(names, backs["discharged_mwh"].sum(axis=0).tolist(), strict=True)),
        highest_import_mw=dict(zip(names, highest_mw.tolist(), strict=True)),
        demand_mwh=work["demand_mwh"],
        rejected_mwh=work["rejected_mwh"],
        late_mwh=work["late_mwh"],
        breach_mwh=float((backs["breach_mwh"] * is_firm).sum()),
    )


def _left_at_the_end(tables: Tables) -> float:
    """Waiting work is valued as in a run's summary."""
    backs, prices = tables.back_ends, closing_prices(tables)
    value = tables.front_ends["queue_mwh"][-1] @ prices.waiting
    value += backs["queue_mwh"][-1] @ prices.queued
    for index, site in enumerate(tables.cluster.back_ends):
        value += _lost_charge(site, {column: values[:, index] for column, values in backs.items()})
    return float(value)


def _lost_charge(site: BackEnd, own: dict[str, Array]) -> float:
    """What the period would cost more if it began with the charge that it ends with.

    A summary values a gain in charge at the sell price, which is often 0. That caution would be
    multiplied by 52 in a week that is scaled up, though the next week would use the charge.
    """
    if (battery := site.battery) is None:
        return 0.0
    buy = site.with_carbon(own["buy_price"], own["carbon_intensity"])
    levels_mwh, charged_mwh = own["battery_mwh"], own["charged_mwh"]
    # Charge that was not bought would have been sold, or else curtailed or shared.
    bought_mwh = np.minimum(own["bought_mwh"], charged_mwh)
    other = np.maximum(own["sell_price"], 0) * (own["curtailed_mwh"] <= 0)
    paid = bought_mwh @ buy + (charged_mwh - bought_mwh) @ other
    usual = storing_cost(battery, paid / charged_mwh.sum() if charged_mwh.any() else buy.mean())
    lost_mwh = battery.initial_mwh - levels_mwh[-1]
    # Until it is first full, a battery that began lower would run out, and forgo those earnings.
    is_early = np.maximum.accumulate(levels_mwh) < battery.max_mwh
    short_mwh = (battery.min_mwh + lost_mwh - levels_mwh).clip(0, max(lost_mwh, 0)) * is_early
    forgone_mwh = np.diff(np.maximum.accumulate(short_mwh), prepend=0)
    earned = earning(battery, np.where(own["sold_mwh"] > 0, own["sell_price"], buy))
    return float(lost_mwh * usual + forgone_mwh @ (earned - usual).clip(0))


def _peaks_of_refilling(tables: Tables) -> float:
    """A month's charges for putting lost charge back, evenly, where the peaks leave no room.

    Otherwise a flat load would seem to lower its peak for ever with the battery's first charge.
    """
    cost, hours, backs = 0.0, tables.run.timeline.slot_hours, tables.back_ends
    lost_mwh = initial_charge(tables) - backs["battery_mwh"][-1]
    for index, site in enumerate(tables.cluster.back_ends):
        if site.battery and site.charges:
            peaks_mw = [billed_peaks_mw(tables, index, tariff) for tariff in site.charges]
            spare_mwh = np.fmin.reduce(peaks_mw) * hours - backs["bought_mwh"][:, index]
            room_mwh = np.nan_to_num(spare_mwh, nan=np.inf).clip(0).sum()
            lack_mwh = max(0.0, lost_mwh[index] / site.battery.charge_efficiency - room_mwh)
            rate = sum(
                t.charge for t, mw in zip(site.charges, peaks_mw, strict=True) if (mw >= 0).any()
            )
            cost += rate * lack_mwh / (tables.slots * hours)
    return float(cost)

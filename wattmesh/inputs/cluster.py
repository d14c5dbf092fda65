"""Turns a checked file and its series into the model's cluster, filling in the defaults."""

import math
from collections.abc import Mapping
from statistics import fmean

from wattmesh.inputs.scenario import SiteSeries
from wattmesh.inputs.schema import BackEndTable, FrontEndTable, ScenarioFile, SiteTable
from wattmesh.inputs.tariffs.site_tariffs import tariff_fields
from wattmesh.model.quantities import LIMITS
from wattmesh.model.sites import (
    USUAL_BREACH_COST,
    BackEnd,
    Battery,
    Cluster,
    Deadline,
    FrontEnd,
    Link,
    Tie,
)

BREACH_MARGIN = 10.0  # times the dearest way to keep a limit


def build_cluster(file: ScenarioFile, series: Mapping[str, SiteSeries]) -> Cluster:
    return Cluster(
        front_ends=tuple(_front_end(file, site, series[site.name]) for site in file.front_end),
        back_ends=tuple(_back_end(file, site, series[site.name]) for site in file.back_end),
        links=tuple(Link(**dict(link)) for link in file.link),
        ties=tuple(
            Tie(
                between=tie.between,
                capacity_mw=tie.capacity_mw,
                sharing_price=(
                    file.control.sharing_price if tie.sharing_price is None else tie.sharing_price
                ),
            )
            for tie in file.tie
        ),
    )


def _front_end(file: ScenarioFile, site: FrontEndTable, series: SiteSeries) -> FrontEnd:
    declared = site.demand_max_mw
    return FrontEnd(
        name=site.name,
        queue_mwh=site.queue_mwh,
        reject_cost=site.reject_cost,
        demand_max_mw=float(series["demand_mw"].max()) if declared is None else declared,
        deadline=_deadline(file, site),
    )


def _back_end(file: ScenarioFile, site: BackEndTable, series: SiteSeries) -> BackEnd:
    battery = site.battery and Battery(
        **{key: value for key, value in site.battery if key in Battery.model_fields}
    )
    built = BackEnd(
        name=site.name,
        capacity_mw=float(series["capacity_mw"].max()),
        queue_mwh=site.queue_mwh,
        battery=battery,
        pue=site.pue,
        deadline=_deadline(file, site),
        carbon_price=file.control.carbon_price if site.carbon_price is None else site.carbon_price,
        **tariff_fields(site, file.time.slot_minutes),
    )
    if site.breach_cost is None and not any(map(site.gives, LIMITS)):
        return built
    dearest = _dearest_way_out(file, site, built, series)
    cost = site.breach_cost
    if cost is None:
        cost = max(USUAL_BREACH_COST, BREACH_MARGIN * dearest)
    return built.model_copy(update={"breach_cost": cost, "limit_is_firm": cost > dearest})


def _dearest_way_out(
    file: ScenarioFile, table: BackEndTable, site: BackEnd, series: SiteSeries
) -> float:
    """The most that it can cost to buy a MWh less in one slot: by turning work away, making it
    late, or buying the energy at another time."""
    price = site.with_carbon(series["buy_price"], series["carbon_intensity"])
    shifted = float(price.max() - min(price.min(), 0.0))
    shifted += sum(tariff.charge for tariff in site.charges)  # for higher peaks over an hour
    if battery := site.battery:
        shifted += 2 * battery.wear_cost
        shifted /= battery.charge_efficiency * battery.discharge_efficiency
    deadlines = (_deadline(file, one) for one in (table, *file.front_end))
    late_costs = [deadline.late_cost for deadline in deadlines if deadline]
    return max([shifted, *late_costs, *(front_end.reject_cost for front_end in file.front_end)])


def _deadline(file: ScenarioFile, site: SiteTable) -> Deadline | None:
    if site.max_wait_minutes is None:
        return None
    return Deadline(
        slots=math.floor(site.max_wait_minutes / file.time.slot_minutes + 1e-9),
        late_cost=_usual_late_cost(file, site) if site.late_cost is None else site.late_cost,
    )


def _usual_late_cost(file: ScenarioFile, site: SiteTable) -> float:
    """A slot of lateness costs as much as turning the dearest work away."""
    own_costs = [link.cost for link in file.link if site.name in (link.front_end, link.back_end)]
    if isinstance(site, BackEndTable) and site.battery:
        own_costs.append(site.battery.wear_cost)
    dearest = max((front_end.reject_cost for front_end in file.front_end), default=0.0)
    return dearest or 10 * fmean(own_costs or [0]) or 1.0

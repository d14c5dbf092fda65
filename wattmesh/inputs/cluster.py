"""Turns a checked file and its series into the model's cluster, filling in the defaults."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean

from wattmesh.inputs.live_schema import ConnectorFeed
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
    fronts = tuple(_front_end(file, site, series[site.name]) for site in file.front_end)
    return Cluster(
        front_ends=fronts,
        back_ends=tuple(_back_end(file, site, fronts, series[site.name]) for site in file.back_end),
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


def _back_end(
    file: ScenarioFile, site: BackEndTable, front_ends: Sequence[FrontEnd], series: SiteSeries
) -> BackEnd:
    battery = site.battery and Battery(
        **{key: value for key, value in site.battery if key in Battery.model_fields}
    )
    built = BackEnd(
        name=site.name,
        capacity_mw=float(series["capacity_mw"].max()),
        queue_mwh=site.queue_mwh,
        battery=battery,
        pue=site.pue,
        takes_own_jobs=isinstance(site.measured_queue_mwh, ConnectorFeed),
        deadline=_deadline(file, site),
        carbon_price=file.control.carbon_price if site.carbon_price is None else site.carbon_price,
        **tariff_fields(site, file.time.slot_minutes),
    )
    if site.breach_cost is None and not any(map(site.gives, LIMITS)):
        return built
    dearest = dearest_way_out(built, front_ends, series)
    cost = firm_breach_cost(dearest) if site.breach_cost is None else site.breach_cost
    return built.model_copy(update={"breach_cost": cost, "limit_is_firm": cost > dearest})


def firm_breach_cost(dearest_way_out: float) -> float:
    return max(USUAL_BREACH_COST, BREACH_MARGIN * dearest_way_out)


def dearest_way_out(site: BackEnd, front_ends: Sequence[FrontEnd], series: SiteSeries) -> float:
    """The most that it can cost to buy a MWh less in one slot: by turning work away, making it
    late, or buying the energy at another time."""
    price = site.with_carbon(series["buy_price"], series["carbon_intensity"])
    shifted = float(price.max() - min(price.min(), 0.0))
    shifted += sum(tariff.charge for tariff in site.charges)  # for higher peaks over an hour
    if battery := site.battery:
        shifted += 2 * battery.wear_cost
        shifted /= battery.charge_efficiency * battery.discharge_efficiency
    late_costs = [one.deadline.late_cost for one in (site, *front_ends) if one.deadline]
    return max([shifted, *late_costs, *(front_end.reject_cost for front_end in front_ends)])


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

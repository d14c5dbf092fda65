"""In words, each site's settings as they were understood, for `wattmesh check` and the report."""

from collections.abc import Iterator

from wattmesh.model.sites import BackEnd, Battery, Cluster, FrontEnd


def site_settings(cluster: Cluster, slot_minutes: float, currency: str) -> dict[str, str]:
    """By site."""
    found = {site.name: list(_front_end(site, currency)) for site in cluster.front_ends}
    found |= {site.name: list(_back_end(site, currency)) for site in cluster.back_ends}
    for site in (*cluster.front_ends, *cluster.back_ends):
        if site.deadline:
            minutes = _plain(site.deadline.slots * slot_minutes)
            found[site.name].append(f"wait limit {minutes} minutes")
    return {name: "; ".join(facts) or "no work and no battery" for name, facts in found.items()}


def _front_end(site: FrontEnd, currency: str) -> Iterator[str]:
    yield f"takes in up to {_plain(site.demand_max_mw)} MW of work"
    yield f"queue {_plain(site.queue_mwh)} MWh"
    yield f"rejecting costs {_plain(site.reject_cost)} {currency}/MWh"


def _back_end(site: BackEnd, currency: str) -> Iterator[str]:
    if site.highest_capacity_mw:
        yield f"runs up to {_plain(site.highest_capacity_mw)} MW of work"
        yield f"queue {_plain(site.queue_mwh)} MWh"
    if site.pue != 1:
        yield f"PUE {_plain(site.pue)}"
    if site.battery:
        yield _battery(site.battery, currency)
    for tariff in site.charges:
        yield f"demand charge {_plain(tariff.charge)} {currency}/MW a month ({tariff.name})"
    for charge, period in ((site.fixed_per_month, "month"), (site.fixed_per_day, "day")):
        if charge:
            yield f"fixed charge {_plain(charge)} {currency} a {period}"
    if site.carbon_price:
        yield f"carbon {_plain(site.carbon_price)} {currency}/tonne"


def _battery(battery: Battery, currency: str) -> str:
    round_trip = battery.charge_efficiency * battery.discharge_efficiency
    cycles = battery.max_cycles_per_day
    return (
        f"battery {_plain(battery.min_mwh)} to {_plain(battery.max_mwh)} MWh, "
        f"{_plain(battery.charge_mw)} MW in and {_plain(battery.discharge_mw)} out, "
        f"{round_trip:.0%} round trip, wear {_plain(battery.wear_cost)} {currency}/MWh"
        + ("" if cycles is None else f", cycles a day at most {_plain(cycles)}")
    )


def _plain(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"

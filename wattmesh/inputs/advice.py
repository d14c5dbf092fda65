"""Warnings about settings that are allowed, but will not do what their author expects."""

from collections.abc import Iterator

import numpy as np

from wattmesh.inputs.bounds import AllSeries
from wattmesh.inputs.live_schema import LiveInputs
from wattmesh.inputs.problems import Findings, listed, quoted
from wattmesh.inputs.schema import ScenarioFile, site_label
from wattmesh.model.admm.consensus import gap_tolerance_mwh
from wattmesh.model.quantities import LIMITS, NO_LIMIT

# IANA knows these names, as zones without daylight saving.
_WINTER_ONLY = {"EST": "America/New_York", "MST": "America/Denver"}
FAR_ABOVE = 100  # times all that a site can draw or export
PRICED_OUT = 0.0025  # of a front end's work: about an hour in a fortnight
COARSE = 0.25  # of the most work that a front end can have in hand in a slot


def review_settings(
    file: ScenarioFile, series: AllSeries, findings: Findings, live: LiveInputs
) -> None:
    findings.warnings += [
        *_winter_zone(file),
        *_unused_defaults(file),
        *_coarse_links(file, series),
        *_odd_limits(file, series),
        *_dear_work(file, series, live),
    ]


def _winter_zone(file: ScenarioFile) -> Iterator[str]:
    if meant := _WINTER_ONLY.get(file.time.timezone.strip().upper()):
        yield (
            f"time.timezone: {quoted(file.time.timezone)} has no daylight saving. "
            f'For the local clock, write "{meant}".'
        )


def _unused_defaults(file: ScenarioFile) -> Iterator[str]:
    control, sites = file.control, file.back_end
    if control.carbon_price and all(site.carbon_price is not None for site in sites):
        yield (
            "control.carbon_price changes nothing, since every back end has its own. "
            "Change back_end.carbon_price instead."
        )
    priced = [
        s for s in sites if (control.carbon_price if s.carbon_price is None else s.carbon_price)
    ]
    lacking = [site.name for site in priced if "carbon_intensity" not in site.model_fields_set]
    if lacking and not any("carbon_intensity" in site.model_fields_set for site in sites):
        yield "carbon_price changes nothing, since no back end has a carbon_intensity. Add one."
    elif lacking:
        yield (
            f"there is a carbon_price but no carbon_intensity at {listed(lacking)}, so energy "
            "there counts as clean and draws work. Add one, or write carbon_intensity = 0."
        )


def _odd_limits(file: ScenarioFile, series: AllSeries) -> Iterator[str]:
    for site in file.back_end:
        own, battery, place = series[site.name], site.battery, site_label(site)
        if battery and (reserve_mwh := own["reserve_mwh"].max()) > battery.max_mwh:
            yield (
                f"{place}, battery: reserve_mwh reaches {reserve_mwh:g}, above max_mwh "
                f"({battery.max_mwh:g}). The battery is then kept full, and never used."
            )
        size_mw = site.pue * own["capacity_mw"].max() + own["base_load_mw"].max()
        size_mw += own["solar_mw"].max() + own["wind_mw"].max()
        size_mw += max(battery.charge_mw, battery.discharge_mw) if battery else 0.0
        for key in LIMITS:
            if 0 < FAR_ABOVE * size_mw < (lowest_mw := own[key].min()) < NO_LIMIT:
                yield (
                    f"{place}, {key}: {lowest_mw:g} MW never binds a site of {size_mw:.3g} MW. "
                    "If that is kW, divide by 1000."
                )


def _dear_work(file: ScenarioFile, series: AllSeries, live: LiveInputs) -> Iterator[str]:
    """Only slots count in which the cheaper sites have too little room for the demand."""
    pues = {site.name: site.pue for site in file.back_end}
    for site in file.front_end:
        left_mw, running = series[site.name]["demand_mw"], {}
        for link in (link for link in file.link if link.front_end == site.name):
            own, is_live = series[link.back_end], "buy_price" in live.series_of(link.back_end)
            price = pues[link.back_end] * own["buy_price"] * (not is_live)
            room_mw = np.minimum(own["capacity_mw"], link.capacity_mw)
            left_mw = left_mw - room_mw * (price <= site.reject_cost)
            running[link.back_end] = price * (room_mw > 0)
        is_dear = {n: (price > site.reject_cost) & (left_mw > 0) for n, price in running.items()}
        if not (names := [name for name, slots in is_dear.items() if slots.any()]):
            continue
        at_any = np.any(list(is_dear.values()), axis=0)
        if left_mw[at_any].sum() > PRICED_OUT * series[site.name]["demand_mw"].sum():
            count = at_any.sum()
            yield (
                f"{site_label(site)}: buy_price times pue is above its reject_cost of "
                f"{site.reject_cost:,g} at {listed(names, 3)}, in {count:,} of {len(left_mw):,} "
                f"slots, and reaches {max(running[name].max() for name in names):,.6g}. Work that "
                "cannot wait is then rejected, with or without a controller. If you would run it "
                "at that price, raise reject_cost."
            )


def _coarse_links(file: ScenarioFile, series: AllSeries) -> Iterator[str]:
    """Agreement is measured against capacities, so boundless ones make it loose."""
    hours = file.time.slot_minutes / 60
    sizes_mwh = {
        site.name: series[site.name]["capacity_mw"].max() * hours for site in file.back_end
    }
    loosest: dict[str, tuple[float, str]] = {}
    for link in file.link:
        if link.capacity_mw:
            gap_mwh = gap_tolerance_mwh(sizes_mwh[link.back_end], link.capacity_mw * hours)
            found = gap_mwh, link.back_end
            loosest[link.front_end] = max(found, loosest.get(link.front_end, found))
    for site in file.front_end:
        gap_mwh, back_end = loosest.get(site.name, (0.0, ""))
        demand_mw = series[site.name]["demand_mw"].max()
        if demand_mw and gap_mwh > COARSE * (demand_mw * hours + site.queue_mwh):
            yield (
                f"{site_label(site)}: its link to {quoted(back_end)} is so large that its flow is "
                f"agreed only to within {gap_mwh / hours:.3g} MW, beside a demand of "
                f"{demand_mw:.3g} MW. That can cost money. Lower the link's capacity_mw."
            )

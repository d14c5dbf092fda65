"""Warnings about settings that are allowed, but will not do what their author expects."""

from collections.abc import Iterator

from wattmesh.inputs.bounds import AllSeries
from wattmesh.inputs.problems import Findings, listed, quoted
from wattmesh.inputs.schema import ScenarioFile, site_label
from wattmesh.model.admm.consensus import gap_tolerance_mwh
from wattmesh.model.quantities import LIMITS, NO_LIMIT

# IANA knows these names, as zones without daylight saving.
_WINTER_ONLY = {"EST": "America/New_York", "MST": "America/Denver"}
FAR_ABOVE = 100  # times all that a site can draw or export
COARSE = 0.25  # of the most work that a front end can have in hand in a slot


def review_settings(file: ScenarioFile, series: AllSeries, findings: Findings) -> None:
    findings.warnings += [
        *_winter_zone(file),
        *_unused_defaults(file),
        *_coarse_links(file, series),
        *_odd_limits(file, series),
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

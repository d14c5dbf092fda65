"""The most that a site's sensors can truthfully read. The margins are wide, since a declared size
is what the controller may use, and the equipment may be larger."""

import math

from wattmesh.model.quantities import GENERATION, LOADS
from wattmesh.model.sites import BackEnd
from wattmesh.protocol.configs import BackEndConfig, Config, FrontEndConfig

_LEVEL_TIMES = 2.0
_DEMAND_TIMES = 10.0
_POWER_TIMES, _LEAST_POWER_MW = 100.0, 1_000.0  # for loads and plants, which declare no size
_DIRTIEST = 5_000.0  # g per kWh; lignite is near 1,200


def highest_possible(config: Config, key: str) -> float:
    """`key` may be that of a part, such as "solar_mw.forecast". Prices have no physical bound."""
    found = {}
    if isinstance(config, FrontEndConfig | BackEndConfig):
        found["measured_queue_mwh"] = _LEVEL_TIMES * config.setting.site.queue_mwh
    if isinstance(config, FrontEndConfig):
        found["demand_mw"] = _DEMAND_TIMES * config.setting.site.demand_max_mw
    if isinstance(config, BackEndConfig):
        site = config.setting.site
        power_mw = max(_POWER_TIMES * steered_mw(site), _LEAST_POWER_MW)
        powers = ("measured_grid_mw", *(series.name for series in (*GENERATION, *LOADS)))
        found |= dict.fromkeys(powers, power_mw) | {"carbon_intensity": _DIRTIEST}
        if site.battery:
            level_mwh = _LEVEL_TIMES * site.battery.max_mwh
            found |= dict.fromkeys(("measured_battery_mwh", "reserve_mwh"), level_mwh)
    return found.get(key.partition(".")[0]) or math.inf


def steered_mw(site: BackEnd) -> float:
    """The power that its set-points can move."""
    battery_mw = max(site.battery.charge_mw, site.battery.discharge_mw) if site.battery else 0.0
    return site.pue * site.capacity_mw + battery_mw

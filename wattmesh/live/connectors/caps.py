"""What a back end must keep to without wattmesh: the caps that serve its limits and overrides."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from wattmesh.live.connectors.base import Cap
from wattmesh.model.ahead import AHEAD_HOURS, Ahead
from wattmesh.model.quantities import LOADS, NO_LIMIT, BackEndObservation
from wattmesh.protocol.configs import BackEndConfig


def caps_from(
    slot: int,
    seen: BackEndObservation,
    ahead: Mapping[str, Ahead],
    config: BackEndConfig,
    opening: Callable[[int], float],
) -> tuple[Cap, ...]:
    """A limit whose end is not known has none, just as a lost feed does not lift one."""
    site = config.setting.site
    last = slot + math.ceil(AHEAD_HOURS / config.run.timeline.slot_hours)
    keys = ("import_limit_mw", *(series.name for series in LOADS))
    known = {key: ahead.get(key, Ahead()).known for key in keys}
    changes = {edge for steps in known.values() for edge in steps.edges if edge < last}
    changes |= {edge for o in seen.overrides for edge in (o.first_slot, o.end_slot or slot)}
    firsts = [slot, *sorted(edge for edge in changes if edge > slot)]
    values = {key: getattr(seen, key) for key in keys}
    caps: list[Cap] = []
    for first, end in zip(firsts, [*map(opening, firsts[1:]), math.inf], strict=True):
        for key, steps in known.items():
            if first > slot and not math.isnan(value := float(steps.at(first))):
                values[key] = value
        holding = [override for override in seen.overrides if override.holds(first)]
        most = [override.value for override in holding if override.key == "capacity_mw"]
        limit_mw = values["import_limit_mw"] if values["import_limit_mw"] < NO_LIMIT else None
        if limit_mw is not None:
            room_mw = max(0.0, limit_mw - sum(values[series.name] for series in LOADS)) / site.pue
            most += [room_mw] if room_mw < site.highest_capacity_mw else []
        rests = any(override.key == "battery" for override in holding)
        if not (most or rests or limit_mw is not None):
            continue
        is_overridden = any(o.key in ("import_limit_mw", "capacity_mw", "battery") for o in holding)
        cause = "override" if is_overridden else "import limit"
        cap = Cap(opening(first), end, cause, min(most, default=None), limit_mw, rests)
        if caps and replace(cap, start=caps[-1].start, end=cap.start) == caps[-1]:
            cap = replace(cap, start=caps.pop().start)
        caps.append(cap)
    return tuple(caps)

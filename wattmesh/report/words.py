"""Numbers and names as a reader wants them. Everything here is plain text."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime

from wattmesh.model.timeline import Timeline

NOTHING = "\N{EN DASH}"
_BASELINES = {"immediate": "no controller", "offline": "perfect foresight"}


def policy(name: str) -> str:
    """What a run is called in every page."""
    return _BASELINES.get(name, name)


def number(value: float, size: float | None = None) -> str:
    """With the decimals that show four digits of `size`, so that a column lines up."""
    size = abs(value if size is None else size)
    decimals = min(max(3 - math.floor(math.log10(size)), 0), 12) if size else 0
    if round(value, decimals) == 0:
        return "0"
    return f"{value:,.{decimals}f}"


def numbers(values: Iterable[float]) -> list[str]:
    values = list(values)
    size = max(map(abs, values), default=0.0)
    return [number(value, size) for value in values]


def percent(share: float | None, decimals: int = 0) -> str:
    if share is None:
        return NOTHING
    if 0 < abs(share) < 0.0095:
        decimals = max(decimals, 1 if abs(share) >= 0.00095 else 2)
    return f"{round(100 * share, decimals) + 0.0:,.{decimals}f}%"


def duration(minutes: float) -> str:
    for unit, size, least in (("days", 1440, 2880), ("h", 60, 120), ("min", 1, 1)):
        if minutes >= least:
            return f"{round(minutes / size, 0 if size == 1 and minutes >= 10 else 1):g} {unit}"
    return f"{minutes * 60:.2g} s" if minutes * 60 >= 0.01 else "0 min"


def count(how_many: int, thing: str) -> str:
    return f"{how_many:,} {thing}{'' if how_many == 1 else 's'}"


def listed(names: Sequence[str], most: int = 5) -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def moment(time: datetime) -> str:
    return f"{time.day} {time:%b %Y %H:%M}"


def period(timeline: Timeline, slots: int) -> str:
    start, end = moment(timeline.local_time(0)), moment(timeline.local_time(slots))
    length = f"{count(slots, 'slot')} of {duration(timeline.slot_minutes)}"
    return f"{start} to {end} ({timeline.timezone}), {length}"

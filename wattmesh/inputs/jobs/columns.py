"""Which column of a log holds what, by the names that schedulers and traces use."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from wattmesh.inputs.series.headers import Row, find_column, fold

_MOMENT = "(time|timestamp|date|datetime|at|on|ts)?(utc)?"
_COUNT = "(alloc|allocated|resourcesusedn|n|num|numberof|total)?({})(count|alloc|allocated|used)?"
_ASKED = "(req|requested|resourcelistn)({0})|({0})(req|request|requested)"
_CPU, _GPU = "cpus?|cores?|cpucores|procs|processors|vcpus?", "gpus?"
# For each role, patterns of folded names without their unit. An earlier pattern is preferred.
NAMES = {
    "id": ("jobid", "jobidraw|idjob|jobnumber|id"),
    "cluster": ("cluster(name)?",),
    "submit": (
        f"(job|time)?(submit|submitted|submission|arrival|creation|created|queued){_MOMENT}",
        "eligible|qtime|qsubtime",
    ),
    "start": (f"(job|time)?(start|started|begin|scheduled){_MOMENT}",),
    "end": (f"(job|time)?(end|ended|finish|finished|completion|completed|deletion){_MOMENT}",),
    "wait": ("(queue)?wait(ing)?(time)?",),
    "run": (
        "elapsedraw",
        "elapsed(time)?|run(time)?|(job)?duration|resourcesusedwalltime|ruwallclock",
    ),
    "state": ("(job)?(state|status)|podphase",),
    "tres": ("alloctres|tresalloc", "reqtres|tresreq"),
    "gres": ("allocgres", "reqgres|gres"),
    "cpus": (_COUNT.format(_CPU), "cpunum|cpumilli"),
    "asked_cpus": (_ASKED.format(_CPU),),
    "gpus": (_COUNT.format(_GPU), "gpunum", _ASKED.format(_GPU)),
    "cpus_per_node": (f"(n|num)?({_CPU})pernode|ppn",),
    "gpus_per_node": (f"(n|num)?({_GPU})pernode",),
    "gpu_share": ("gpumilli",),
    "nodes": (_COUNT.format("nodes"), "nodenum", _ASKED.format("nodes")),
    "watts": ("(avg|average|mean)?(power|watts)",),
    "energy": ("consumedenergyraw", "(consumed)?energy"),
}
_TIME_UNITS = {
    "ms|millis|milliseconds": 1e-3,
    "s|secs?|seconds": 1.0,
    "mins?|minutes": 60.0,
    "h|hrs?|hours": 3600.0,
    "days": 86400.0,
}
# What a unit at the end of a name is worth, in seconds, watts or joules.
_UNITS = {
    **dict.fromkeys(("submit", "start", "end", "wait", "run"), _TIME_UNITS),
    "watts": {"w|watts": 1.0, "kw": 1e3, "mw": 1e6},
    "energy": {"j|joules": 1.0, "kj": 1e3, "wh": 3600.0, "kwh": 3.6e6, "mwh": 3.6e9},
}
_IMPLIED = {
    "elapsedraw": 1.0,
    "watts": 1.0,
    "consumedenergy": 1.0,
    "consumedenergyraw": 1.0,
    "cpumilli": 1e-3,
    "gpumilli": 1e-3,
}
_OF_SACCT = {"elapsed", "elapsedraw", "alloccpus", "ncpus", "nnodes", "alloctres", "reqtres"}
# Names that mark a header row among titles.
USUAL = ("JobID", "Submit", "submit_time", "creation_time", "start_time", "Elapsed", "run_time")


class Field(NamedTuple):
    position: int
    name: str
    unit: float | None  # None where the name does not give one


def find_fields(header: Row, given: Mapping[str, str]) -> dict[str, Field]:
    """By role. `given` holds the user's own choices, where "" means that there is none."""
    names = [fold(cell) for cell in header]
    chosen = {role: find_column(header, name) for role, name in given.items() if name}
    for role, patterns in NAMES.items():
        unit = "|".join(_UNITS.get(role, ()))
        found = (
            position
            for pattern in patterns
            for position, name in enumerate(names)
            if position not in chosen.values() and re.fullmatch(f"({pattern})(in)?({unit})?", name)
        )
        if role not in given and (position := next(found, None)) is not None:
            chosen[role] = position
    return {
        role: Field(position, header[position].strip(), _unit(role, header[position]))
        for role, position in chosen.items()
    }


def _unit(role: str, name: str) -> float | None:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())
    for unit, worth in _UNITS.get(role, {}).items():
        glued = (f"({pattern})(in)?({unit})" for pattern in NAMES[role])
        if (words and re.fullmatch(unit, words[-1])) or re.fullmatch("|".join(glued), fold(name)):
            return worth
    return _IMPLIED.get(fold(name))


def is_sacct(header: Row) -> bool:
    names = {fold(cell) for cell in header}
    own = len(names & _OF_SACCT)
    return own >= 2 or (own == 1 and bool(names & {"jobid", "jobidraw"}))

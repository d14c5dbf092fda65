"""The options of the wall clock, which `run` and `deploy` share."""

import math
import sys
import time
from collections.abc import Mapping
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from typer import Option

from wattmesh.model.errors import InputError

if TYPE_CHECKING:
    from wattmesh.inputs.plan import Plan


class ClockName(StrEnum):
    simulated = "simulated"
    wall = "wall"


Clock = Annotated[
    ClockName | None,
    Option(help="simulated (the default): as fast as it goes. wall: in real time, without end."),
]
Speed = Annotated[
    float | None,
    Option(metavar="N", help="Rehearse on the wall clock: play the scenario N times as fast."),
]
Start = Annotated[
    str | None,
    Option(metavar="TIME|+SECONDS", help="On the wall clock, open the first slot no sooner."),
]
Actuate = Annotated[
    bool, Option("--actuate", help="Give out the set-points. Without it they are only recorded.")
]


class Timing(NamedTuple):
    clock: ClockName | None
    speed: float | None
    start: str | None
    actuate: bool

    @property
    def is_wall(self) -> bool:
        return self.clock == "wall" or (self.clock is None and self.speed is not None)


def plan_for_command(
    scenario: Path | None, overrides: Mapping[str, object], timing: Timing, lead_seconds: float = 0
) -> "Plan":
    """`lead_seconds` is the least time until the first slot, unless --start says otherwise."""
    from wattmesh.cli.scenario_argument import load_for_command
    from wattmesh.inputs.plan import make_plan

    if not timing.is_wall:
        given = {
            "--speed": timing.speed,
            "--start": timing.start,
            "--actuate": timing.actuate or None,
        }
        if options := [name for name, value in given.items() if value is not None]:
            raise InputError(f"{options[0]} is for the wall clock. Add --clock wall.")
        return make_plan(load_for_command(scenario, overrides))

    from wattmesh.live.wall_plan import WallOptions, plan_on_wall_clock

    if timing.speed is not None and not 1e-3 <= timing.speed <= 1e9:
        raise InputError(f"--speed: {timing.speed:g} is not a speed. Give a number such as 60.")
    # The files keep their whole period: --slots only says when the run ends.
    settings = dict(overrides)
    slots = settings.pop("time.slots", None)
    if slots is not None and not (isinstance(slots, int) and 1 <= slots <= 2**40):
        raise InputError(f"--slots: {slots} is not a number of slots. Give 1 or more.")
    loaded = load_for_command(scenario, settings, live=True)
    start_seconds = parse_time("--start", timing.start) if timing.start else None
    options = WallOptions(timing.speed, slots, start_seconds, timing.actuate, lead_seconds)
    plan, remarks = plan_on_wall_clock(loaded, options)
    for remark in remarks:
        print(remark, file=sys.stderr)
    return plan


def describe_timing(plan: "Plan") -> str:
    from wattmesh.protocol.schedule import iso_time
    from wattmesh.status.views import length

    live, slots = plan.specs[0].live, plan.run.timeline.slots
    assert live is not None
    schedule = live.schedule
    wait = schedule.epoch_seconds - time.time()
    opens = f"opens in {length(wait)}, at" if wait > 0 else "opened at"
    return (
        f"Slot 0 {opens} {iso_time(schedule.epoch_seconds)}. A slot lasts "
        f"{length(schedule.slot_seconds)}, with {length(schedule.deadline_seconds)} to agree. "
        f"{f'The run ends after {slots:,} slots' if slots else 'The run has no end'}.\n"
        + (
            "Set-points are given out."
            if live.actuate
            else "This is a shadow run: it only records."
        )
    )


def parse_time(option: str, text: str) -> float:
    now = time.time()
    try:
        is_delay = text.startswith("+")
        seconds = now + float(text) if is_delay else datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError):
        seconds = math.nan
    if not now - 86_400 < seconds < now + 366 * 86_400:
        raise InputError(
            f"{option} {text!r}: not a time in the coming year. Write it like "
            "2030-01-31T08:00:00Z, or like +60 for a minute from now."
        )
    return seconds

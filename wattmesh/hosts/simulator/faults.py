"""What goes wrong in a simulation, written out or drawn from a seed. Times are in pulses."""

import random
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from wattmesh.inputs.plan import Plan
from wattmesh.model.methods import METHODS
from wattmesh.model.overrides import Override, OverrideKey
from wattmesh.model.sites import COORDINATOR
from wattmesh.protocol.messages import ROUTES

# A slot on the wall clock.
SLOT_PULSES = 16
PHASE_PULSES = {"open": 0.0, "deadline": 11.5, "fallback": 13.5}
# After the faults end, the slots in which outages end, late messages arrive and all catch up.
RECOVERY_SLOTS = 2
LATEST_PULSES = 12  # the most by which a message is late
_BATTERY_KEYS: list[OverrideKey] = ["reserve_mwh", "battery"]


class Outage(NamedTuple):
    """A process is killed and later restarted, or else frozen with its messages waiting."""

    name: str
    start: float
    end: float
    frozen: bool = False


class Restore(NamedTuple):
    """A process is killed, and its disk put back as it was at an earlier time: at 0, empty."""

    name: str
    backup: float
    time: float


class Cut(NamedTuple):
    """Messages are lost in one direction."""

    sender: str
    receiver: str
    start: float
    end: float


@dataclass(frozen=True)
class Faults:
    hop: float = 0.01  # every message's delay
    jitter: float = 0.0  # the most that is added to it, which reorders messages
    skews: Mapping[str, float] = field(default_factory=dict)  # how far a clock is ahead
    measured: bool = False  # sites measure their levels, and no two readings are the same
    outages: tuple[Outage, ...] = ()
    cuts: tuple[Cut, ...] = ()
    restores: tuple[Restore, ...] = ()
    actuates: bool = False
    needs_majority: bool = True
    # By back end: each override, with the slot in which it is first seen.
    overrides: Mapping[str, tuple[tuple[int, Override], ...]] = field(default_factory=dict)
    # Chances for each message or event, until `end`.
    end: float = 0.0
    loss: float = 0.0
    duplication: float = 0.0
    lateness: float = 0.0
    # By kind of message: it is lost, and so is all that follows it that way for a while.
    blackout: Mapping[str, float] = field(default_factory=dict)
    crash_on_write: float = 0.0  # just before it, just after it, or between the sends that follow
    crash_on_event: float = 0.0
    longest: float = 3.0  # of a blackout, and of the wait for a restart


def random_restores(plan: Plan, end: float, rng: random.Random) -> tuple[Restore, ...]:
    """Either the coordinator's disk or some agents'. What all of its witnesses lose is gone."""
    agents = [spec.config.name for spec in plan.specs[1:]]
    if plan.run.clock != "wall" or rng.random() < 0.6:
        return ()
    can_rebuild = METHODS[plan.run.method].has_terms
    names = [COORDINATOR] if can_rebuild and rng.random() < 0.5 else rng.choices(agents, k=2)
    times = [rng.uniform(0, end) for _ in names]
    return tuple(
        Restore(name, rng.choice([0, rng.uniform(0, min(times))]), time)
        for name, time in zip(names, times, strict=True)
    )


def random_overrides(plan: Plan, rng: random.Random) -> dict[str, tuple[tuple[int, Override], ...]]:
    if plan.run.clock != "wall" or rng.random() < 0.6:
        return {}
    site, found = rng.choice(plan.cluster.back_ends), []
    keys: list[OverrideKey] = ["import_limit_mw", "export_limit_mw", "capacity_mw"]
    for number, key in enumerate(rng.choices(keys + _BATTERY_KEYS * bool(site.battery), k=3)):
        most = site.battery.max_mwh if site.battery and key == "reserve_mwh" else site.capacity_mw
        given = rng.randrange(plan.run.timeline.slots or 1)
        first = given + rng.choice([0, 0, 2])
        span = {"first_slot": first, "end_slot": rng.choice([None, first + 1, first + 3])}
        value = most * rng.choice([0, rng.random()])
        found.append((given, Override(id=number, key=key, value=value, **span)))
    return {site.name: tuple(found)}


def random_faults(plan: Plan, rng: random.Random) -> Faults:
    """Each kind of fault is left out of some seeds, so that none hides another."""
    on_wall_clock, slots = plan.run.clock == "wall", plan.run.timeline.slots or 0
    names = [spec.config.name for spec in plan.specs]
    pairs = [(spec.config.name, peer) for spec in plan.specs for peer in spec.config.peers()]
    # The simulated clock's slots have no set times, so its faults may last to the run's end.
    end = (slots - RECOVERY_SLOTS - 1) * SLOT_PULSES if on_wall_clock else rng.uniform(5, 80)

    def sometimes(most: float) -> float:
        return rng.uniform(0, most) if rng.random() < 0.5 else 0.0

    def period() -> tuple[float, float]:
        start = rng.uniform(0, end) * (1 if on_wall_clock else rng.random() ** 2)
        if on_wall_clock and rng.random() < 0.5:  # while a slot is being agreed
            start = start // SLOT_PULSES * SLOT_PULSES + rng.uniform(0, 2)
        return start, min(end, start + rng.choice([2, 8, 24, end]) * rng.random())

    cuts = []
    for _ in range(rng.choice([0, 0, 1, 2, 4])):
        (first, second), span = rng.choice(pairs), period()
        side = {first} if rng.random() < 0.5 else set(rng.sample(names, len(names) // 2))
        cut = rng.choice(
            [
                [(first, second)],
                [(first, second), (second, first)],
                [(a, b) for a, b in pairs if a in side and b not in side],
                [(a, b) for a, b in pairs if (a in side) != (b in side)],
            ]
        )
        cuts += (Cut(*pair, *span) for pair in cut)
    skews = {name: rng.uniform(-0.5, 0.5) for name in names if on_wall_clock}
    if on_wall_clock and rng.random() < 0.3:
        skews[rng.choice(names)] = rng.uniform(-6, 6)
    return Faults(
        hop=rng.uniform(0.005, 0.1),
        jitter=sometimes(0.15),
        skews=skews,
        measured=on_wall_clock and rng.random() < 0.4,
        outages=tuple(
            Outage(rng.choice([COORDINATOR, *names]), *period(), frozen=rng.random() < 0.3)
            for _ in range(rng.choice([0, 0, 1, 2, 4]))
        ),
        cuts=tuple(cuts),
        end=end,
        loss=sometimes(0.2) * rng.random(),
        duplication=sometimes(0.1),
        lateness=sometimes(0.05),
        blackout={"settle": sometimes(0.5), rng.choice(list(ROUTES)): sometimes(0.1)},
        crash_on_write=sometimes(0.3),
        crash_on_event=sometimes(0.01),
        longest=rng.choice([1, 4, SLOT_PULSES, 2 * SLOT_PULSES, 4 * SLOT_PULSES]),
        restores=random_restores(plan, end, rng),
        actuates=on_wall_clock and rng.random() < 0.5,
        overrides=random_overrides(plan, rng),
    )

"""The interface that every connector has. docs/reference/connectors.md shows how to write one.

A connector has a thread of its own, from which every method is called, one at a time. So it needs
no locks, and however long it takes, no slot waits. Its times are Unix times on this machine's
clock, and its lengths are real seconds, whatever the speed of the run.
"""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

from wattmesh.inputs.credentials import FeedError, filled, secrets_in
from wattmesh.inputs.fields import Table
from wattmesh.inputs.live_schema import ConnectorFeed
from wattmesh.live.feeds.readings import Answer
from wattmesh.model.text import file_stem
from wattmesh.protocol.configs import BackEndConfig, FrontEndConfig
from wattmesh.protocol.schedule import iso_time

Value = (
    float | Answer | FeedError
)  # a number for now, numbers with their times, or why there is none
CallKind = Literal["import_limit_mw", "price", "price_added", "price_factor"]
_Settings = TypeVar("_Settings", bound=Table)


class ConnectorError(FeedError):
    """Why a device could not be read or written. The text is shown, so it must hold no secret."""


class Call(NamedTuple):
    """A utility's limit, or its buy price for each MWh, from `start` up to `end`."""

    kind: CallKind
    start: float
    end: float  # math.inf: until it is withdrawn
    value: float

    def document(self) -> dict[str, Any]:
        return self._asdict() | {"start": iso_time(self.start), "end": _time_or_none(self.end)}


@dataclass(frozen=True)
class Site:
    """What a connector is told of the site that it serves."""

    config: FrontEndConfig | BackEndConfig
    connector: str  # its own name
    actuate: bool  # if not, it must write nothing, to any device or server
    slot_seconds: float
    speed: float = 1.0  # a real second stands for this many of the scenario's
    folder: Path = Path()  # that the scenario's paths are relative to
    state_folder: Path | None = None  # for what must outlive a restart; None in commissioning
    feeds: Mapping[str, ConnectorFeed] = field(default_factory=dict)  # its own, by series
    now: Callable[[], float] = time.time  # the cluster's time, for the readings of an `Answer`
    # What the site's connectors last measured it to do, by set-point, such as "run_mw".
    measured: Callable[[], Mapping[str, float]] = dict
    # Why the site does not expect to keep these calls, with a margin or without: "" if it does,
    # and None if it cannot yet say.
    objection: Callable[[Sequence[Call], bool], str | None] = lambda calls, margin: None

    @property
    def name(self) -> str:
        return self.config.name

    @property
    def slot_hours(self) -> float:
        """On the scenario's clock, so that MW times this are a slot's MWh."""
        return self.config.run.timeline.slot_hours

    @property
    def set_points(self) -> tuple[str, ...]:
        """Those of this site's that a connector can follow."""
        if self.config.role == "front_end":
            return ("admit_mw",)
        site = self.config.setting.site
        work = ("run_mw",) if site.highest_capacity_mw else ()
        return *work, *(("charge_mw", "discharge_mw") if site.battery else ()), "curtail_mw"

    @property
    def state_file(self) -> Path | None:
        """A name of its own in the state folder."""
        folder = self.state_folder
        return folder and folder.absolute() / f"connector-{file_stem(self.connector)}.json"

    def secrets(self, settings: object) -> list[str]:
        """Those that the placeholders in these stand for, to keep them out of an error."""
        return secrets_in(settings, self.folder)

    def filled(self, template: str) -> str:
        """With each secret in the place of its ${NAME} or ${file:PATH}."""
        return filled(template, self.folder)


@dataclass(frozen=True)
class Cap:
    """What a back end must keep to for a time, even if wattmesh is no longer there."""

    start: float
    end: float  # math.inf: until a later instruction says otherwise
    cause: Literal["import limit", "override", "safe state"]
    run_mw: float | None = None  # the most work, with no help from the battery, sun or ties
    import_limit_mw: float | None = None
    battery_rests: bool = False

    def document(self) -> dict[str, Any]:
        return asdict(self) | {"start": iso_time(self.start), "end": _time_or_none(self.end)}


@dataclass(frozen=True)
class Instruction:
    """One slot's set-points, and what is to happen if no others follow.

    `point` holds until `lapses_at`, by when the device must have dropped it without being told.
    From then on only `caps` hold. The user's choice of a safe state is already in both.
    """

    point: Mapping[str, Any]  # the set-point, after the dead band and the ramp limit
    starts_at: float  # the slot's opening
    ends_at: float
    lapses_at: float  # at most a slot after `ends_at`; math.inf if the user chose "keep"
    caps: tuple[Cap, ...] = ()  # present and known ahead, in order, and none overlaps another
    other_mw: float = 0.0  # a back end's planned draw, apart from its work and its battery
    spare_mwh: float = 0.0  # what its battery could still give after the slot, above the reserve
    # The caps to heed while `point` holds. They differ from `caps` only by the safe state "idle".
    limits: tuple[Cap, ...] = ()

    @property
    def battery_mw(self) -> float:
        """Positive when it discharges."""
        return self.point.get("discharge_mw", 0.0) - self.point.get("charge_mw", 0.0)

    def cap_at(self, seconds: float) -> Cap | None:
        return next((cap for cap in self.caps if cap.start <= seconds < cap.end), None)

    @property
    def lapses(self) -> bool:
        return self.lapses_at < math.inf

    def summary(self, keys: Sequence[str]) -> str:
        return ", ".join(f"{key} = {round(self.point[key], 9) + 0.0:.6g}" for key in keys)

    def document(self) -> dict[str, Any]:
        """As JSON has it: the set-point, with `lapses_at` and `caps`."""
        caps = [cap.document() for cap in self.caps]
        return {**self.point, "lapses_at": _time_or_none(self.lapses_at), "caps": caps}


def _time_or_none(seconds: float) -> str | None:
    return iso_time(seconds) if seconds < math.inf else None


class Connector(Generic[_Settings]):
    """Override what the device can do. Raise `ConnectorError` if it fails: the call is repeated."""

    Settings: ClassVar[type[Table]] = Table  # its keys in the scenario
    roles: ClassVar[tuple[str, ...]] = ("front_end", "back_end")
    needs: ClassVar[Mapping[str, str]] = {}  # for each module that it imports, the extra with it
    reads: ClassVar[Mapping[str, str] | None] = None  # names and units; None: whatever is asked
    follows: tuple[str, ...] = ()  # the set-points that it carries out, such as "run_mw"
    regulates: ClassVar[bool] = False  # whether `apply` is repeated after each `read`
    listens: ClassVar[bool] = False  # whether its values are sent to it, and so may take a while
    makes_calls: ClassVar[bool] = False
    service: ClassVar[tuple[str, ...]] = ()  # lines that its systemd unit needs, such as a User=
    deployment_note: ClassVar[str] = ""  # what else it needs of its machine, for `deploy` to say
    # Other threads look at these two, so replace them whole.
    calls: tuple[Call, ...] = ()  # all that stand. Of two prices for one time, the later wins
    alerts: tuple[str, ...] = ()  # what the operator must see to; any makes the site degraded

    def __init__(self, settings: _Settings, site: Site) -> None:
        """No I/O here, for `wattmesh check` makes one too. A ValueError refuses the settings."""
        self.settings, self.site = settings, site

    def read(self) -> Mapping[str, Value]:
        """By name. A series such as `demand_mw = { connector = "NAME" }` takes the value of its own
        name. One that is named like a set-point in `follows` is shown as what was done."""
        return {}

    def describe(self, instruction: Instruction) -> Sequence[str]:
        """What `apply` would write, in a line for each write. It follows a `read`."""
        return ()

    def apply(self, instruction: Instruction) -> None:
        """Only with --actuate. It may be given the same instruction twice."""

    def fail_safe(self, last: Instruction) -> None:
        """Only with --actuate: the last instruction has lapsed, or the process is being stopped.
        A killed process cannot call this, so `apply` should leave the device a timer."""

    def close(self) -> None:
        """Let go of connections. It is also called after a failure, and more calls may follow."""

"""What passes between a state machine and its host: events in, outputs out.

A host gives `Start` first (on the wall clock, then a `Tick`), and one event at a time. It carries
out outputs in order, and a `Persist` is durable before any later `Send` or `Issue` happens.
It answers `Observe` with `Observed`, and `Fetch` with `Fetched`, before any other event.
It gives a `Tick` that is due before any message that has been waiting.

Traces store these classes' names and the order of their fields, so a new field goes last.
"""

from typing import Literal, NamedTuple, Protocol, TypeVar

from wattmesh.model.quantities import Observation
from wattmesh.model.state import Decision
from wattmesh.protocol.messages import Message, Open
from wattmesh.protocol.records import Closing, Mode, Record

PULSE_SECONDS = 0.5  # on the simulated clock

# Within a wall-clock slot: it opens, agreement must end, and agents stop waiting to hear of it.
ClockPhase = Literal["open", "deadline", "fallback"]
LEDGER_PULSES = 8  # how long a site that is catching up waits to hear of the next missed slot


class Start(NamedTuple):
    """What the store recovered: a site's last snapshot and all that followed it, or, for the grid
    operator and the coordinator, the last record of each kind."""

    records: tuple[Record, ...]
    latest_method: int = 1  # of the release that runs the machine
    actuates: bool = False  # whether the site follows its set-points
    battery_mwh: float | None = None  # its operator's word, used only if the level was lost
    needs_majority: bool = True  # False: the coordinator may take over with any one agent
    recalls: bool = False  # the coordinator's host has heard that the agents follow a term
    ledger_pulses: int = LEDGER_PULSES


class Received(NamedTuple):
    sender: str  # authenticated by the transport
    message: Message


class Observed(NamedTuple):
    slot: int
    observation: Observation


class Fetched(NamedTuple):
    agent: str
    records: tuple[Closing, ...]


class Pulse(NamedTuple):
    """Regular, on a monotonic clock. A machine that made no progress since the last asks again."""


class Tick(NamedTuple):
    """The wall clock has reached this phase of a slot. Earlier ticks may have been skipped."""

    slot: int
    phase: ClockPhase
    clock_seconds: float = 0.0  # Unix time


class Staged(NamedTuple):
    """The host has this process's configuration for each of these epochs."""

    epochs: tuple[int, ...]
    first_slot: int = 0  # the latest begins no sooner
    agents: tuple[str, ...] = ()  # of the latest, for the coordinator


Event = Start | Received | Observed | Fetched | Pulse | Tick | Staged


class Send(NamedTuple):
    receiver: str
    message: Message


class Persist(NamedTuple):
    record: Record


class Observe(NamedTuple):
    slot: int


class Fetch(NamedTuple):
    """Read up to `most` of this process's closed slots from one on, for a peer that is behind."""

    agent: str
    slot: int
    most: int


class Issue(NamedTuple):
    """A site's set-points for the present slot. A fallback's only flows are by standing routes."""

    slot: int
    mode: Mode
    decision: Decision
    flows_mwh: dict[str, float]
    repeat: bool = False  # after a restart: the same may have gone out before the crash


class Dropped(NamedTuple):
    sender: str
    kind: str
    reason: str


class Notice(NamedTuple):
    """Something for the log."""

    level: Literal["info", "warning"]
    event: str
    slot: int
    peers: tuple[str, ...] = ()


class Exit(NamedTuple):
    failure: str | None = None
    epoch: int | None = None  # the host is to start the machine again, configured for this one


Output = Send | Persist | Observe | Fetch | Issue | Dropped | Notice | Exit


class Machine(Protocol):
    def handle(self, event: Event) -> list[Output]: ...


_Record = TypeVar("_Record", bound=Record)


class ReplayHook:
    """Returns what the agent computed. A replay puts the traced value in its place where the two
    differ only by rounding, so that last digits cannot grow into another decision."""

    def record(self, own: _Record) -> _Record:
        return own

    def copies(self, opening: Open, iteration: int, own: dict[str, float]) -> dict[str, float]:
        return own

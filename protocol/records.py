"""What agents write to their journals, and the coordinator to its ledger.

Kinds and field names are stored, so they never change. A new field needs a default.
"""

from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter

from wattmesh.model.ahead import Ahead
from wattmesh.model.curves import PriceCurve
from wattmesh.model.quantities import FrontEndResult, Observation, Result
from wattmesh.model.sites import BackEnd, Frozen
from wattmesh.model.state import Decision, SiteState
from wattmesh.protocol.messages import Booking, SettledFlow, Term

# settled: solved with the settled flows. fallback: decided without them. idle: it was down.
# lost: it took part, but its journal no longer says what it did.
Mode = Literal["settled", "fallback", "idle", "lost"]
Outcome = Literal["converged", "truncated", "deadline"]


class SlotInputs(Frozen):
    """A site's inputs for a slot, written before it tells anyone anything about the slot."""

    kind: Literal["seen"] = "seen"
    slot: int
    observation: Observation
    announced: dict[str, tuple[float, ...]] = {}
    service_mwh: float = 0.0
    joined: bool  # whether it takes part, so that flows may be settled with it
    # Its policy's curves, repriced for any peak charge. The slot is decided by these, whatever
    # the policy would draw after a restart.
    queue_curve: PriceCurve
    battery_curve: PriceCurve | None = None
    # By front end: work that it handed over in an earlier slot, of which this site has just heard.
    found_mwh: dict[str, float] = {}


class Granted(Frozen):
    """The most that each front end may hand over by its standing route in this slot."""

    kind: Literal["granted"] = "granted"
    slot: int
    most_mwh: dict[str, float]


class Acted(Frozen):
    """A decision taken before the slot's settlement was known."""

    kind: Literal["acted"] = "acted"
    slot: int
    mode: Mode
    decision: Decision
    handed_mwh: dict[str, float] = {}  # over standing routes, by peer


class Closed(Frozen):
    """A site's final account of a slot."""

    kind: Literal["closed"] = "closed"
    slot: int
    mode: Mode
    decision: Decision
    flows_mwh: dict[str, float]
    result: Result
    solves: int = 0
    solver_fallbacks: int = 0
    next_method: int | None = None
    handed_mwh: dict[str, float] = {}  # in the result, beside the ledger's `flows_mwh`
    next_epoch: int | None = None

    def booking(self, site: str) -> Booking:
        result, own = self.result, self.flows_mwh
        if isinstance(result, FrontEndResult):
            work, energy = [(site, peer, own.get(peer, 0.0)) for peer in result.sent_mwh], []
        else:
            work = [(peer, site, own.get(peer, 0.0)) for peer in result.received_mwh]
            energy = [(peer, site, own.get(peer, 0.0)) for peer in result.imported_mwh]
        transfers, trades = (tuple(flow for flow in flows if flow[2]) for flows in (work, energy))
        joined = self.mode in ("settled", "lost")
        return Booking(joined, transfers, trades, self.next_method, self.next_epoch)


class Traded(Frozen):
    """The grid operator's final account of a slot."""

    kind: Literal["traded"] = "traded"
    slot: int
    trades: tuple[SettledFlow, ...]
    solves: int = 0
    solver_fallbacks: int = 0
    next_method: int | None = None
    next_epoch: int | None = None

    def booking(self, _: str) -> Booking:
        return Booking(True, (), self.trades, self.next_method, self.next_epoch)


class Archived(Frozen):
    """Stands for a closed slot whose archive is not at hand. It is never stored."""

    kind: Literal["archived"] = "archived"
    slot: int

    def booking(self, _: str) -> None:
        return None


class Loss(Frozen):
    """The latest slots that a site's journal lost."""

    first_slot: int
    last_slot: int
    queue_mwh: float  # before the first
    battery_is_known: bool  # whether its level has been measured since


class Snapshot(Frozen):
    """A site at the start of `slot`. Recovery needs nothing older."""

    kind: Literal["snapshot"] = "snapshot"
    slot: int
    state: SiteState
    last_flows_mwh: dict[str, float]
    price_scale: float
    policy: Any
    ahead: dict[str, Ahead] = {}
    next_method: int | None = None
    loss: Loss | None = None
    handovers: dict[str, tuple[int, float]] = {}
    next_epoch: int | None = None
    back_end: BackEnd | None = None  # at an epoch's end, the settings that its state is of


class Followed(Frozen):
    """From this slot on, the agent refuses every coordinator of an earlier term."""

    kind: Literal["followed"] = "followed"
    slot: int
    term: Term


class Began(Frozen):
    """The coordinator began a term, or opened a slot for the first time since it was started."""

    kind: Literal["began"] = "began"
    slot: int
    starts: int  # rises with each. From method 3 on the wall clock, it is the Unix time
    generation: int = 0  # how often the ledger has been rebuilt


class Settled(Frozen):
    """The only truth about a slot. Flows that are not listed are zero."""

    kind: Literal["settled"] = "settled"
    slot: int
    iterations: int
    outcome: Outcome
    absent: tuple[str, ...] = ()
    transfers: tuple[SettledFlow, ...] = ()
    trades: tuple[SettledFlow, ...] = ()
    gap: float = 0.0  # the last iteration's primal residual, as a multiple of its tolerance
    movement: float = 0.0  # and its dual residual
    # The method of the slots that follow, where that is not the one that the run began with.
    next_method: int | None = None
    rebuilt: bool = False  # from the agents' journals, which hold no iterations or residuals
    unconfirmed: tuple[str, ...] = ()  # who may have booked other flows, under another coordinator
    next_epoch: int | None = None  # of the slots that follow, from the first change on
    retired: tuple[str, ...] = ()  # the agents whose last slot this is


class Ended(Frozen):
    """Every agent has closed every slot."""

    kind: Literal["ended"] = "ended"
    slot: int


Record = (
    SlotInputs | Granted | Acted | Closed | Traded | Snapshot | Followed | Began | Settled | Ended
)
Closing = Settled | Closed | Traded | Archived  # with which a process has finished a slot
RECORD: TypeAdapter[Record] = TypeAdapter(Annotated[Record, Field(discriminator="kind")])

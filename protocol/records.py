"""What agents write to their journals, and the coordinator to its ledger.

Kinds and field names are stored, so they never change. A new field needs a default.
"""

from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter

from wattmesh.model.ahead import Ahead
from wattmesh.model.curves import PriceCurve
from wattmesh.model.quantities import Observation, Result
from wattmesh.model.sites import Frozen
from wattmesh.model.state import Decision, SiteState
from wattmesh.protocol.messages import SettledFlow

# settled: solved with the settled flows. fallback: decided without them. idle: it was down.
Mode = Literal["settled", "fallback", "idle"]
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


class Acted(Frozen):
    """A decision taken before the slot's settlement was known."""

    kind: Literal["acted"] = "acted"
    slot: int
    mode: Mode
    decision: Decision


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


class Traded(Frozen):
    """The grid operator's final account of a slot."""

    kind: Literal["traded"] = "traded"
    slot: int
    trades: tuple[SettledFlow, ...]
    solves: int = 0
    solver_fallbacks: int = 0
    next_method: int | None = None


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


class Began(Frozen):
    """The coordinator opened a slot for the first time since it was started."""

    kind: Literal["began"] = "began"
    slot: int
    starts: int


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


class Ended(Frozen):
    """Every agent has closed every slot."""

    kind: Literal["ended"] = "ended"
    slot: int


Record = SlotInputs | Acted | Closed | Traded | Snapshot | Began | Settled | Ended
RECORD: TypeAdapter[Record] = TypeAdapter(Annotated[Record, Field(discriminator="kind")])

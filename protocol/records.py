"""What agents write to their journals, and the coordinator to its ledger."""

from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter

from wattmesh.model.curves import PriceCurve
from wattmesh.model.quantities import Observation, Result
from wattmesh.model.sites import Frozen
from wattmesh.model.state import Decision, SiteState
from wattmesh.protocol.messages import SettledFlow

# settled: solved with the settled flows. fallback: decided without them. idle: it was down.
Mode = Literal["settled", "fallback", "idle"]
Outcome = Literal["converged", "truncated", "deadline"]


class Staircase(Frozen):
    prices: tuple[float, ...]
    breaks_mwh: tuple[float, ...]

    @classmethod
    def of(cls, curve: PriceCurve) -> "Staircase":
        return cls(prices=curve.prices, breaks_mwh=curve.breaks_mwh)


class SlotInputs(Frozen):
    """A site's inputs for a slot, written before it tells anyone anything about the slot."""

    kind: Literal["seen"] = "seen"
    slot: int
    observation: Observation
    announced: dict[str, tuple[float, ...]] = {}
    service_mwh: float = 0.0
    joined: bool  # whether it takes part, so that flows may be settled with it
    # What its policy drew, to explain the decision. Recovery draws them again.
    queue_curve: Staircase
    battery_curve: Staircase | None = None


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


class Traded(Frozen):
    """The grid operator's final account of a slot."""

    kind: Literal["traded"] = "traded"
    slot: int
    trades: tuple[SettledFlow, ...]
    solves: int = 0
    solver_fallbacks: int = 0


class Snapshot(Frozen):
    """A site at the start of `slot`. Recovery needs nothing older."""

    kind: Literal["snapshot"] = "snapshot"
    slot: int
    state: SiteState
    last_flows_mwh: dict[str, float]
    price_scale: float
    policy: Any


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
    gap: float = 0.0  # the last iteration's residuals, as multiples of their tolerances
    movement: float = 0.0


class Ended(Frozen):
    """Every agent has closed every slot."""

    kind: Literal["ended"] = "ended"
    slot: int


Record = SlotInputs | Acted | Closed | Traded | Snapshot | Began | Settled | Ended
RECORD: TypeAdapter[Record] = TypeAdapter(Annotated[Record, Field(discriminator="kind")])

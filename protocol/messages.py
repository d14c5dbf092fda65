"""Every message. docs/method/protocol.md says who may send each, and what it gives away.

A slot goes: Open, then Offer and Ready; then Proposal, Answer and Report once an iteration, with
Proceed where it is needed; then Settle. A repeated Open asks for everything again. On the wall
clock a coordinator that starts first sends Recall, which Booked answers. Without a coordinator,
sites move work by Request, Grant and Handover, and energy by Bid and Match.

Kinds and field names are stored in traces, so they never change. A new field is None by default.
"""

from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

from pydantic import ConfigDict, Field, TypeAdapter

from wattmesh.model.control import MAX_ITERATIONS

VERSION = 1
LARGEST_NUMBER = 1e18
MOST_PEERS = 2_000
MOST_ANNOUNCED = 16_384
MOST_TRADES = 100_000
FETCH_SLOTS = 256  # how many settlements a Hello brings
MOST_BOOKINGS = 256
LAST_START = 2**32 - 2

Name = Annotated[str, Field(strict=True, min_length=1, max_length=200)]
Count = Annotated[int, Field(strict=True, ge=0, le=2**48)]
Iteration = Annotated[int, Field(strict=True, ge=1, le=MAX_ITERATIONS)]
Number = Annotated[float, Field(strict=True, ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
Amount = Annotated[float, Field(strict=True, ge=0, le=LARGEST_NUMBER)]
Penalty = Annotated[float, Field(strict=True, ge=1e-30, le=1e30)]
Names = Annotated[tuple[Name, ...], Field(max_length=MOST_PEERS)]
# Flows are keyed as their back end sees them: by the front end, or by the tie's far end.
Flows = Annotated[dict[Name, Number], Field(max_length=MOST_PEERS)]
Terms = Annotated[dict[Name, tuple[Number, Number, Penalty]], Field(max_length=MOST_PEERS)]
Quotes = Annotated[dict[Name, tuple[Number, Penalty]], Field(max_length=MOST_PEERS)]
SettledFlow = tuple[Name, Name, Number]  # from, to, MWh
Transfers = Annotated[tuple[SettledFlow, ...], Field(max_length=MOST_PEERS)]
Trades = Annotated[tuple[SettledFlow, ...], Field(max_length=MOST_TRADES, fail_fast=True)]
Announced = Annotated[tuple[Number, ...], Field(max_length=MOST_ANNOUNCED, fail_fast=True)]
Steps = Annotated[tuple[tuple[Amount, Number], ...], Field(max_length=64)]  # MWh, and a price
Flag = Annotated[bool, Field(strict=True)]
_Start = Annotated[int, Field(strict=True, ge=0, le=LAST_START)]
Term = tuple[_Start, _Start]  # of a coordinator: its ledger's generation, and when it started


class Booking(NamedTuple):
    """An agent's own part of a slot's ledger entry, as its journal has it."""

    joined: Flag
    transfers: Transfers
    trades: Trades
    next_method: Count | None
    next_epoch: Count | None = None


@dataclass(kw_only=True)
class Envelope:
    """A message is validated when it is decoded, and so not where it never leaves its process.
    Nothing may change one once it is made."""

    __pydantic_config__ = ConfigDict(extra="forbid", allow_inf_nan=False)

    version: Literal[1] = VERSION
    run: Name
    slot: Count


@dataclass(kw_only=True)
class Hello(Envelope):
    """Agent to coordinator: I am here, and `slot` is the first whose settlement I lack."""

    kind: Literal["hello"] = "hello"
    term: Term | None = None  # that I follow


@dataclass(kw_only=True)
class Upgrade(Envelope):
    """Agent to coordinator: I have a later method, or a later epoch, than the run's."""

    kind: Literal["upgrade"] = "upgrade"
    method: Count
    epoch: Count | None = None


@dataclass(kw_only=True)
class Open(Envelope):
    """Coordinator to agent: start agreeing. A higher round replaces a lower one."""

    kind: Literal["open"] = "open"
    round: Count
    closed: Names = ()  # peers with whom this round has no flow
    clock_seconds: Amount = 0.0  # on the wall clock, the coordinator's Unix time
    term: Term | None = None
    epoch: Count | None = None

    @property
    def excluded(self) -> tuple[str, ...]:
        """In the code only a slot is ever closed, but the field's name is part of the protocol."""
        return self.closed


@dataclass(kw_only=True)
class Offer(Envelope):
    """Back end to proposer: the copy, price and penalty that each flow starts from."""

    kind: Literal["offer"] = "offer"
    round: Count
    terms: Terms
    announce: Announced = ()
    service_mwh: Amount = 0.0  # to a front end with a deadline: its share of the capacity


@dataclass(kw_only=True)
class Ready(Envelope):
    """Agent to coordinator: my observation is journalled, so flows may be settled with me."""

    kind: Literal["ready"] = "ready"
    round: Count
    send_limit_mwh: Amount = 0.0  # from a front end


@dataclass(kw_only=True)
class Proposal(Envelope):
    """Front end or grid operator to back end: my copies, and my price and slope at each."""

    kind: Literal["proposal"] = "proposal"
    round: Count
    iteration: Iteration
    copies_mwh: Flows
    quotes: Quotes | None = None


@dataclass(kw_only=True)
class Answer(Envelope):
    """Back end to proposer: the copy, price and penalty of each flow after my solve."""

    kind: Literal["answer"] = "answer"
    round: Count
    iteration: Iteration
    terms: Terms
    agreed: Flag  # if not, the next iteration is certain


@dataclass(kw_only=True)
class Report(Envelope):
    """Back end to coordinator: residuals as multiples of their tolerances, and flows to settle."""

    kind: Literal["report"] = "report"
    round: Count
    iteration: Iteration
    gap: Amount  # the primal residual
    movement: Amount  # the dual residual
    flows_mwh: Flows  # its own copies of work, and the grid operator's of energy


@dataclass(kw_only=True)
class Proceed(Envelope):
    """Coordinator to proposer: your back ends agreed in this iteration, but another did not."""

    kind: Literal["proceed"] = "proceed"
    round: Count
    iteration: Iteration


@dataclass(kw_only=True)
class Waiting(Envelope):
    """Agent to coordinator, on a repeated Open: whose messages I lack, and how far I have got."""

    kind: Literal["waiting"] = "waiting"
    round: Count
    step: Count  # 2k for iteration k's answers (offers are 0), and 2k - 1 for its proposals
    peers: Names


@dataclass(kw_only=True)
class Settle(Envelope):
    """Coordinator to agent: your part of the ledger's entry."""

    kind: Literal["settle"] = "settle"
    transfers: Transfers = ()
    trades: Trades = ()
    next_method: Count | None = None
    term: Term | None = None
    joined: Flag | None = None  # whether you took part
    next_epoch: Count | None = None
    retired: Flag | None = None  # that epoch is without you


@dataclass(kw_only=True)
class Recall(Envelope):
    """Coordinator to agent: follow me, and say what you have booked from this slot on."""

    kind: Literal["recall"] = "recall"
    term: Term


@dataclass(kw_only=True)
class Booked(Envelope):
    """Agent to coordinator: I follow you, and have closed so many slots. These start at `slot`."""

    kind: Literal["booked"] = "booked"
    term: Term
    closed: Count
    # None stands for a slot that was archived, and moved away.
    bookings: Annotated[tuple[Booking | None, ...], Field(max_length=MOST_BOOKINGS)] = ()


@dataclass(kw_only=True)
class Request(Envelope):
    """Front end to back end: I have not joined this slot, and would send you about this much."""

    kind: Literal["request"] = "request"
    want_mwh: Amount


@dataclass(kw_only=True)
class Grant(Envelope):
    """Back end to front end: nor have I. Send any part of these MWh, each at its price."""

    kind: Literal["grant"] = "grant"
    steps: Steps = ()
    announce: Announced = ()
    service_mwh: Amount = 0.0


@dataclass(kw_only=True)
class Handover(Envelope):
    """Front end to back end: of your grant, my journal says that I sent this much."""

    kind: Literal["handover"] = "handover"
    mwh: Amount


@dataclass(kw_only=True)
class Bid(Envelope):
    """Back end to grid operator: I have not joined this slot. Each step adds this to my cost."""

    kind: Literal["bid"] = "bid"
    exports: Steps = ()
    imports: Steps = ()


@dataclass(kw_only=True)
class Match(Envelope):
    """Grid operator to back end: your imports, of those that were bid."""

    kind: Literal["match"] = "match"
    flows_mwh: Flows


@dataclass(kw_only=True)
class Stop(Envelope):
    """Coordinator to agent: the run is over, or has failed for this reason."""

    kind: Literal["stop"] = "stop"
    failure: Annotated[str, Field(strict=True, max_length=2_000)] | None = None


Message = (
    Hello
    | Upgrade
    | Open
    | Offer
    | Ready
    | Proposal
    | Answer
    | Report
    | Proceed
    | Waiting
    | Settle
    | Recall
    | Booked
    | Request
    | Grant
    | Handover
    | Bid
    | Match
    | Stop
)
MESSAGE: TypeAdapter[Message] = TypeAdapter(Annotated[Message, Field(discriminator="kind")])
Role = Literal["front_end", "back_end", "grid_operator", "coordinator"]

_AGENTS: frozenset[Role] = frozenset({"front_end", "back_end", "grid_operator"})
_PROPOSERS: frozenset[Role] = frozenset({"front_end", "grid_operator"})
_FRONT_ENDS: frozenset[Role] = frozenset({"front_end"})
_GRID_OPERATOR: frozenset[Role] = frozenset({"grid_operator"})
_BACK_ENDS: frozenset[Role] = frozenset({"back_end"})
_COORDINATOR: frozenset[Role] = frozenset({"coordinator"})
# kind: who may send it, and who may receive it
ROUTES: dict[str, tuple[frozenset[Role], frozenset[Role]]] = {
    "hello": (_AGENTS, _COORDINATOR),
    "upgrade": (_AGENTS, _COORDINATOR),
    "open": (_COORDINATOR, _AGENTS),
    "offer": (_BACK_ENDS, _PROPOSERS),
    "ready": (_AGENTS, _COORDINATOR),
    "proposal": (_PROPOSERS, _BACK_ENDS),
    "answer": (_BACK_ENDS, _PROPOSERS),
    "report": (_BACK_ENDS, _COORDINATOR),
    "proceed": (_COORDINATOR, _PROPOSERS),
    "waiting": (_AGENTS, _COORDINATOR),
    "settle": (_COORDINATOR, _AGENTS),
    "recall": (_COORDINATOR, _AGENTS),
    "booked": (_AGENTS, _COORDINATOR),
    "request": (_FRONT_ENDS, _BACK_ENDS),
    "grant": (_BACK_ENDS, _FRONT_ENDS),
    "handover": (_FRONT_ENDS, _BACK_ENDS),
    "bid": (_BACK_ENDS, _GRID_OPERATOR),
    "match": (_GRID_OPERATOR, _BACK_ENDS),
    "stop": (_COORDINATOR, _AGENTS),
}


def refusal(message: Message, run: str, sender: Role | None, receiver: Role) -> str | None:
    """Why a party must drop this message whatever its state, if it must."""
    senders, receivers = ROUTES[message.kind]
    if message.run != run:
        return "from another run"
    if sender not in senders or receiver not in receivers:
        return "not allowed from this sender"
    return None

"""Work that moves between two sites in a slot that neither has joined, for want of a coordinator.

A front end sends Request, a back end answers with Grant, and the front end journals what it takes
and says so in Handover. Its journal is the truth about that work, which is in no ledger.

A back end makes no new grant to a front end until it has heard what came of the last, and asks
until it does. So a front end need only remember its latest handover. Work whose handover is heard
too late for its own slot is booked in a later one, as a correction.

A back end with ties then sends Bid, and trades what the grid operator's Match says. Each end books
only what it heard in time, and nothing is owed later.
"""

from collections.abc import Collection, Mapping
from itertools import islice

from wattmesh.agents.accounts import SiteAccounts
from wattmesh.model.curves import Segment
from wattmesh.model.sites import GRID_OPERATOR
from wattmesh.model.standing import (
    Ends,
    matched_trades,
    shares_mwh,
    split_mwh,
    supply_curves,
    trade_curve,
)
from wattmesh.model.state import Situation, clip
from wattmesh.protocol.events import Send
from wattmesh.protocol.messages import LARGEST_NUMBER, Bid, Grant, Handover, Match, Request

_LEAST_WANT = 1e-6  # of a link, so that a front end without demand can still clear its queue
_RECENT_SLOTS = 64  # how far back a front end looks for where it last sent work


class Sender:
    """A front end's part."""

    def __init__(self, run: str, accounts: SiteAccounts) -> None:
        self._run, self._accounts = run, accounts
        self._grants: dict[str, Grant] = {}

    def grants(self) -> dict[str, Grant]:
        """Those of the first undecided slot."""
        slot = self._accounts.slot
        return {name: grant for name, grant in sorted(self._grants.items()) if grant.slot == slot}

    def requests(self, want_mwh: float) -> list[Send]:
        accounts = self._accounts
        latest = (pending.acted.handed_mwh for pending in reversed(accounts.pending))
        sent_mwh = next(filter(_has_work, islice(latest, _RECENT_SLOTS)), accounts.last_flows_mwh)
        wants_mwh = split_mwh(max(0.0, want_mwh), sent_mwh, accounts.model.links_mwh)
        return [
            Send(name, Request(run=self._run, slot=accounts.slot, want_mwh=mwh))
            for name, mwh in wants_mwh.items()
        ]

    def hear(self, back_end: str, grant: Grant) -> list[Send]:
        known = self._grants.get(back_end)
        if grant.slot < self._accounts.slot:
            return [self.handover(back_end, grant.slot)]
        if known is None or known.slot != grant.slot or not known.steps:
            self._grants[back_end] = grant
        return []

    def handover(self, back_end: str, slot: int) -> Send:
        """Of a slot that is decided."""
        last_slot, mwh = self._accounts.handovers.get(back_end, (slot, 0.0))
        return Send(back_end, Handover(run=self._run, slot=slot, mwh=mwh * (last_slot == slot)))


class Receiver:
    """A back end's part."""

    def __init__(self, run: str, accounts: SiteAccounts) -> None:
        self._run, self._accounts = run, accounts
        self._requests: dict[str, Request] = {}
        self._grants: dict[str, Grant] = {}  # the latest, to be sent again
        self._heard: dict[str, Handover] = {}
        self._bid: Bid | None = None
        self._match: Match | None = None

    def hear(self, front_end: str, message: Request | Handover | Match) -> None:
        if message.kind == "match":
            if self._bid and message.slot == self._bid.slot:
                self._match = message
        elif message.kind == "request":
            if message.slot >= self._accounts.slot:
                self._requests[front_end] = message
        elif message.slot == self._accounts.handovers.get(front_end, (None,))[0]:
            self._heard[front_end] = message

    def handed_mwh(self) -> dict[str, float]:
        """What is known to have come of the open grants."""
        return {
            name: min(self._heard[name].mwh, granted_mwh)
            for name, (slot, granted_mwh) in self._accounts.handovers.items()
            if name in self._heard and self._heard[name].slot == slot
        }

    def unheard(self) -> list[str]:
        return sorted(self._accounts.handovers.keys() - self.handed_mwh().keys())

    def wants_mwh(self) -> dict[str, float]:
        """Of those that may be granted work in the first undecided slot."""
        links_mwh, unheard = self._accounts.model.links_mwh, self.unheard()
        return {
            name: max(request.want_mwh, _LEAST_WANT * links_mwh[name])
            for name, request in sorted(self._requests.items())
            if request.slot == self._accounts.slot and name not in unheard and links_mwh[name]
        }

    def grant(self, now: Situation, promised: Collection[str]) -> dict[str, float]:
        """Returns the most that each front end may send. `reminders` then has the messages."""
        model, wants_mwh = self._accounts.model, self.wants_mwh()
        slot = model.slot(now)
        curves = supply_curves(slot.problem, slot.room_mwh, wants_mwh, model.links_mwh)
        rate_mwh = min(slot.headroom.lasting_work_mwh(), slot.room_mwh)
        timed = {name: mwh for name, mwh in wants_mwh.items() if name in promised}
        services_mwh = shares_mwh(rate_mwh, timed, model.links_mwh)
        for name, curve in curves.items():
            self._grants[name] = Grant(
                run=self._run,
                slot=now.slot,
                steps=tuple(map(_sendable, curve)),
                announce=now.curves.announce,
                service_mwh=max(0.0, services_mwh.get(name, 0.0)),
            )
        return {name: sum(mwh for mwh, _ in curve) for name, curve in curves.items()}

    def bid(self, now: Situation, work_mwh: Mapping[str, float]) -> list[Send]:
        """Once in a slot."""
        if self._bid and self._bid.slot == now.slot:
            return []
        slot, tie = self._accounts.model.slot(now), next(iter(self._accounts.model.ties_mwh))
        exports, imports = (
            tuple(map(_sendable, trade_curve(slot.problem, work_mwh, tie, sign * reach_mwh)))
            for sign, reach_mwh in zip((-1, 1), slot.trade_range_mwh, strict=True)
        )
        self._bid = Bid(run=self._run, slot=now.slot, exports=exports, imports=imports)
        return [Send(GRID_OPERATOR, self._bid)]

    def traded_mwh(self, now: Situation) -> dict[str, float] | None:
        """By far end, once it is known. A match beyond what was bid counts as none."""
        if self._match is None or self._match.slot != now.slot:
            return None
        model, flows = self._accounts.model, self._match.flows_mwh
        out_mwh, in_mwh = model.slot(now).trade_range_mwh
        slack = 1e-12 * sum(model.ties_mwh.values())
        is_own = all(abs(mwh) <= model.ties_mwh.get(end, -1) for end, mwh in flows.items())
        return (
            dict(flows)
            if is_own and -out_mwh - slack <= sum(flows.values()) <= in_mwh + slack
            else {}
        )

    def reminders(self) -> list[Send]:
        """What has had no answer. After a restart a grant offers nothing, and only asks."""
        bid = self._bid
        sends = [Send(GRID_OPERATOR, bid)] if bid and bid.slot == self._accounts.slot else []
        for name in self.unheard():
            slot, grant = self._accounts.handovers[name][0], self._grants.get(name)
            is_kept = grant is not None and grant.slot == slot
            sends.append(
                Send(name, grant if grant and is_kept else Grant(run=self._run, slot=slot))
            )
        return sends


class Exchange:
    """The grid operator's part. It keeps nothing on disk, since both ends journal a trade."""

    def __init__(self, run: str, ties_mwh: Mapping[Ends, float]) -> None:
        self._run, self._ties_mwh = run, ties_mwh
        self._slot, self._is_quiet = -1, False
        self._bids: dict[str, Bid] = {}
        self._trades: dict[Ends, float] | None = None

    def hear(self, back_end: str, bid: Bid) -> list[Send]:
        if bid.slot > self._slot:
            self._slot, self._bids, self._trades = bid.slot, {}, None
        if bid.slot < self._slot:
            return []
        if self._trades is not None:
            return [self._answer(back_end, self._trades)]
        self._is_quiet &= back_end in self._bids
        self._bids[back_end] = bid
        is_whole = all(end in self._bids for ends in self._ties_mwh for end in ends)
        return self._match() if is_whole else []

    def pulse(self, is_late: bool) -> list[Send]:
        """It goes on without the rest after a whole pulse with no new bid, or past the deadline."""
        is_due, self._is_quiet = is_late or self._is_quiet, True
        return self._match() if is_due and self._trades is None and len(self._bids) > 1 else []

    def _match(self) -> list[Send]:
        bids = sorted(self._bids.items())
        exports, imports = {n: b.exports for n, b in bids}, {n: b.imports for n, b in bids}
        self._trades = trades = matched_trades(exports, imports, self._ties_mwh)
        return [self._answer(name, trades) for name, _ in bids]

    def _answer(self, name: str, trades: Mapping[Ends, float]) -> Send:
        flows = {a: mwh for (a, b), mwh in trades.items() if b == name}
        flows |= {b: -mwh for (a, b), mwh in trades.items() if a == name}
        return Send(name, Match(run=self._run, slot=self._slot, flows_mwh=flows))


def _has_work(sent_mwh: Mapping[str, float]) -> bool:
    return sum(sent_mwh.values()) > 0


def _sendable(step: Segment) -> Segment:
    return step[0], clip(step[1], -LARGEST_NUMBER, LARGEST_NUMBER)

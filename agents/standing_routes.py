"""Work that moves between two sites in a slot that neither has joined, for want of a coordinator.

A front end sends Request, a back end answers with Grant, and the front end journals what it takes
and says so in Handover. Its journal is the truth about that work, which is in no ledger.

A back end makes no new grant to a front end until it has heard what came of the last, and asks
until it does. So a front end need only remember its latest handover. Work whose handover is heard
too late for its own slot is booked in a later one, as a correction.
"""

from collections.abc import Collection

from wattmesh.agents.accounts import SiteAccounts
from wattmesh.model.curves import Segment
from wattmesh.model.standing import shares_mwh, supply_curves
from wattmesh.model.state import Situation, clip
from wattmesh.protocol.events import Send
from wattmesh.protocol.messages import LARGEST_NUMBER, Grant, Handover, Request

_LEAST_WANT = 1e-6  # of a link, so that a front end without demand can still clear its queue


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
        request = Request(run=self._run, slot=self._accounts.slot, want_mwh=max(0.0, want_mwh))
        return [Send(name, request) for name in self._accounts.model.links_mwh]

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

    def hear(self, front_end: str, message: Request | Handover) -> None:
        if message.kind == "request":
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

    def reminders(self) -> list[Send]:
        """The grants that have had no answer. After a restart they offer nothing, and only ask."""
        sends = []
        for name in self.unheard():
            slot, grant = self._accounts.handovers[name][0], self._grants.get(name)
            is_kept = grant is not None and grant.slot == slot
            sends.append(
                Send(name, grant if grant and is_kept else Grant(run=self._run, slot=slot))
            )
        return sends


def _sendable(step: Segment) -> Segment:
    return step[0], clip(step[1], -LARGEST_NUMBER, LARGEST_NUMBER)

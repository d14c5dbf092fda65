"""What an agent can truthfully tell the coordinator: only of its own flows and peers."""

import math

from wattmesh.coordinator.roster import Roster
from wattmesh.model.methods import METHODS
from wattmesh.model.sites import GRID_OPERATOR
from wattmesh.protocol.configs import CoordinatorConfig
from wattmesh.protocol.messages import Booking, Message


class Limits:
    def __init__(self, config: CoordinatorConfig, everyone: Roster) -> None:
        self._max_iterations = config.run.control.max_iterations
        self._has_changed = config.run.epoch > 0
        hours = config.run.timeline.slot_hours
        self._flows_mwh = {(e.target, e.source): (0.0, e.capacity_mw * hours) for e in config.links}
        for tie in config.ties:
            span = -tie.capacity_mw * hours, tie.capacity_mw * hours
            self._flows_mwh |= {(tie.source, tie.target): span, (tie.target, tie.source): span}
        self._peers: dict[str, set[str]] = {name: set() for name in config.agents}
        for proposer, back_ends in everyone.back_ends_of.items():
            self._peers[proposer] |= back_ends
            for back_end in back_ends:
                self._peers[back_end].add(proposer)

    def allow(self, sender: str, message: Message) -> bool:
        if message.kind == "waiting":
            return self._peers[sender].issuperset(message.peers)
        if message.kind == "booked":
            has_all = bool(message.bookings) == (message.closed > message.slot)
            return has_all and all(self._is_own(sender, b) for b in message.bookings if b)
        if message.kind != "report":
            return True
        for peer, mwh in message.flows_mwh.items():
            low, high = self._flows_mwh.get((sender, peer), (1.0, 0.0))
            if not low <= mwh <= high:
                return False
        return message.iteration <= self._max_iterations

    def _is_own(self, sender: str, booking: Booking) -> bool:
        for source, target, mwh in booking.transfers + booking.trades:
            low, high = self._flows_mwh.get((target, source), (1.0, 0.0))
            if booking.next_epoch or self._has_changed:  # it may be of other links and ties
                low, high = -math.inf, math.inf
            if not (low <= mwh <= high and sender in (source, target, GRID_OPERATOR)):
                return False
        return booking.next_method is None or booking.next_method in METHODS

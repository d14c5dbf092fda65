"""Telling a coordinator that has just started what this agent has booked beyond its ledger."""

from wattmesh.model.sites import COORDINATOR
from wattmesh.protocol.events import Fetch, Fetched, Output, Send
from wattmesh.protocol.messages import MOST_BOOKINGS, MOST_TRADES, Booked, Booking, Recall, Term


class Bookings:
    """In each method, `closed` is the agent's first unsettled slot."""

    def __init__(self, run: str, name: str, first_slot: int) -> None:
        self._run, self._name, self._first_slot = run, name, first_slot
        self._answered: Recall | None = None  # since the last pulse

    def pulse(self) -> None:
        self._answered = None

    def answer(self, recall: Recall, closed: int, term: Term | None) -> list[Output]:
        # An answer is costly. Repeats that piled up meanwhile would bury the next question.
        if recall == self._answered:
            return []
        self._answered, slot = recall, recall.slot
        if self._first_slot <= slot < closed:
            return [Fetch(COORDINATOR, slot, MOST_BOOKINGS)]
        before_joining = self._first_slot - slot if slot < self._first_slot < closed else 0
        return [self._booked(slot, [None] * min(before_joining, MOST_BOOKINGS), closed, term)]

    def from_journal(self, fetched: Fetched, closed: int, term: Term | None) -> Send:
        bookings, flows = [], 0
        for record in fetched.records:
            assert record.kind != "settled"
            booking = record.booking(self._name)
            flows += len(booking.transfers) + len(booking.trades) if booking else 0
            if bookings and flows > MOST_TRADES // 20:  # so that it fits in a message
                break
            bookings.append(booking)
        return self._booked(fetched.records[0].slot, bookings, closed, term)

    def _booked(
        self, slot: int, bookings: list[Booking | None], closed: int, term: Term | None
    ) -> Send:
        facts = {"term": term or (0, 0), "closed": closed if closed > self._first_slot else 0}
        return Send(
            COORDINATOR, Booked(run=self._run, slot=slot, bookings=tuple(bookings), **facts)
        )

"""Asking the agents what they have booked beyond the ledger, and making entries of it.

A coordinator that starts cannot tell a whole ledger from a restored backup, so it asks before it
writes. An agent that answers has stopped following every earlier coordinator.
"""

from collections.abc import Iterator, Mapping

from wattmesh.model.sites import GRID_OPERATOR
from wattmesh.protocol.configs import CoordinatorConfig
from wattmesh.protocol.messages import Booked, Booking, SettledFlow
from wattmesh.protocol.records import Settled

# How long the last agents are waited for: longer where entries would be made without their word.
RESTART_PULSES, REBUILD_PULSES = 4, 24


def is_majority(config: CoordinatorConfig, names: Mapping[str, object] | set[str]) -> bool:
    sites = [name for name in config.agents if name != GRID_OPERATOR]
    return 2 * sum(name in names for name in sites) > len(sites)


class Recollection:
    """The answers to one Recall, which asks for the slots from `slot` on."""

    def __init__(self, config: CoordinatorConfig, slot: int, given_up: set[str]) -> None:
        self._config = config
        self._given_up = given_up  # in an earlier Recall
        self.slot = slot
        self.answers: dict[str, Booked] = {}
        self.pulses = 0

    @property
    def silent(self) -> tuple[str, ...]:
        return tuple(name for name in self._config.agents if name not in self.answers)

    @property
    def end_slot(self) -> int:
        """The first that nobody has booked."""
        return max([self.slot, *(answer.closed for answer in self.answers.values())])

    def is_complete(self, needs_majority: bool) -> bool:
        patience = REBUILD_PULSES if self.end_slot > self.slot else RESTART_PULSES
        if not self._given_up.issuperset(self.silent) and self.pulses < patience:
            return False
        return is_majority(self._config, self.answers) if needs_majority else bool(self.answers)

    def entries(self) -> Iterator[Settled]:
        """As far as every answer reaches. The rest takes another Recall."""
        ends = [(self.slot + len(a.bookings), a.closed) for a in self.answers.values()]
        for slot in range(self.slot, min([self.end_slot, *(e for e, all_ in ends if e < all_)])):
            words = {
                name: word
                for name, answer in sorted(self.answers.items())
                if slot < answer.closed and (word := answer.bookings[slot - self.slot])
            }
            yield self._entry(slot, words)

    def _entry(self, slot: int, words: dict[str, Booking]) -> Settled:
        config = self._config
        ties = {(tie.source, tie.target) for tie in config.ties}

        def is_reversed(a: str, b: str) -> bool:
            return (b, a) in ties or ((a, b) not in ties and a > b)

        def flows(word: Booking) -> dict[tuple[str, str], float]:
            trades = (
                (b, a, -mwh) if is_reversed(a, b) else (a, b, mwh) for a, b, mwh in word.trades
            )
            return {(a, b): mwh for a, b, mwh in (*word.transfers, *trades)}

        merged = {ends: mwh for word in words.values() for ends, mwh in flows(word).items()}
        links = {flow[:2] for word in words.values() for flow in word.transfers}
        transfers: list[SettledFlow] = [(*e, mwh) for e, mwh in merged.items() if e in links]
        trades: list[SettledFlow] = [(*e, mwh) for e, mwh in merged.items() if e not in links]
        present = {name for name, word in words.items() if word.joined}
        present.update(*merged, [GRID_OPERATOR] if trades else [])

        def agrees(name: str) -> bool:
            """Only agents that followed different coordinators can disagree."""
            own = trades if name == GRID_OPERATOR else transfers + trades
            due = {(a, b): mwh for a, b, mwh in own if name in (a, b, GRID_OPERATOR)}
            if name in words:
                return flows(words[name]) == due
            return name in self.answers and self.answers[name].closed <= slot

        return Settled(
            slot=slot,
            iterations=0,
            outcome="deadline",
            absent=tuple(name for name in config.agents if name not in present),
            transfers=tuple(transfers),
            trades=tuple(trades),
            next_method=max([0, *(word.next_method or 0 for word in words.values())]) or None,
            next_epoch=max([0, *(word.next_epoch or 0 for word in words.values())]) or None,
            rebuilt=True,
            unconfirmed=tuple(
                name for name in sorted({*config.agents, *present}) if not agrees(name)
            ),
        )

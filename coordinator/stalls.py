"""Whom to blame when a slot makes no progress."""

from wattmesh.coordinator.roster import Pair, Roster
from wattmesh.protocol.messages import Waiting


class Stall:
    """The pulses since the last progress, and the answers to the Opens repeated since."""

    def __init__(self) -> None:
        self.pulses = 0
        self._answers: dict[str, tuple[int, Waiting]] = {}

    @property
    def is_time_to_repeat(self) -> bool:
        """Each repeat has the whole round sent again, which must not swamp a slow cluster."""
        return self.pulses <= 8 or self.pulses % 4 == 0

    def answered(self, sender: str, waiting: Waiting) -> None:
        self._answers[sender] = self.pulses, waiting

    def silent(self, roster: Roster) -> tuple[str, ...]:
        """Those who gave no answer in the later half of the stall."""
        return tuple(
            name
            for name in roster.present
            if name not in self._answers or self._answers[name][0] < self.pulses // 2
        )

    def cuts(self) -> set[Pair]:
        """The pairs who cannot hear each other: all other waiting follows from the earliest."""
        blocked = {name: waiting for name, (_, waiting) in self._answers.items() if waiting.peers}
        earliest = min((waiting.step for waiting in blocked.values()), default=0)
        return {
            frozenset((name, peer))
            for name, waiting in blocked.items()
            if waiting.step == earliest
            for peer in waiting.peers
        }

    def describe(self, roster: Roster) -> str:
        if silent := self.silent(roster):
            return f"no answer from {', '.join(silent)}"
        pairs = sorted(" and ".join(sorted(pair)) for pair in self.cuts())
        return f"no messages pass between {'; '.join(pairs)}" if pairs else "no progress"

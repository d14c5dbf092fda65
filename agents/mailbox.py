"""Messages of the iteration, kept until their step comes."""

from collections.abc import Iterable
from typing import Any

from ..model.sites import COORDINATOR
from ..protocol.messages import Answer, Offer, Open, Proceed, Proposal

ROUNDS_KEPT = 3  # for each sender, so that none can use up the memory or another's place

Filed = Offer | Answer | Proposal | Proceed


def step_of(message: Filed) -> int:
    if isinstance(message, Offer):
        return 0
    return 2 * message.iteration - isinstance(message, Proposal)


class Mailbox:
    def __init__(self) -> None:
        self._rounds: dict[str, dict[tuple[int, int], dict[int, Filed]]] = {}

    def file(self, sender: str, message: Filed) -> None:
        rounds = self._rounds.setdefault(sender, {})
        rounds.setdefault((message.slot, message.round), {}).setdefault(step_of(message), message)
        if len(rounds) > ROUNDS_KEPT:
            del rounds[next(iter(rounds))]

    def forget_before(self, slot: int) -> None:
        for rounds in self._rounds.values():
            for key in [key for key in rounds if key[0] < slot]:
                del rounds[key]

    def collect(self, opening: Open, step: int, senders: Iterable[str]) -> dict[str, Any] | None:
        """Each sender's message for a step, or None while any is missing."""
        key, found = (opening.slot, opening.round), {}
        try:
            for sender in senders:
                found[sender] = self._rounds[sender][key][step]
        except KeyError:
            return None
        return found

    def missing(self, opening: Open, step: int, senders: Iterable[str]) -> tuple[str, ...]:
        return tuple(sender for sender in senders if not self.collect(opening, step, (sender,)))

    def may_proceed(self, opening: Open, step: int) -> bool:
        return self.collect(opening, step, (COORDINATOR,)) is not None

"""Messages of the iteration, kept until they are awaited."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, get_args

from wattmesh.model.sites import COORDINATOR
from wattmesh.protocol.messages import Answer, Offer, Open, Proceed, Proposal

ROUNDS_KEPT = 3  # for each sender, so that none can use up the memory or another's place

Filed = Offer | Answer | Proposal | Proceed
_NOTHING: dict[Any, Any] = {}
FILED = frozenset(get_args(Filed))


class Mailbox:
    def __init__(self) -> None:
        self._rounds: dict[str, dict[tuple[int, int], dict[int, Filed]]] = defaultdict(dict)

    def file(self, sender: str, message: Filed) -> None:
        rounds, key = self._rounds[sender], (message.slot, message.round)
        if key not in rounds:
            rounds[key] = {}
            if len(rounds) > ROUNDS_KEPT:
                del rounds[next(iter(rounds))]
        rounds[key].setdefault(0 if message.kind == "offer" else message.iteration, message)

    def forget_before(self, slot: int) -> None:
        for rounds in self._rounds.values():
            for key in list(rounds):
                if key[0] < slot:
                    del rounds[key]

    def forget_iteration(self, opening: Open, iteration: int) -> None:
        key = opening.slot, opening.round
        for rounds in self._rounds.values():
            if key in rounds:
                rounds[key].pop(iteration, None)

    def collect(
        self, opening: Open, iteration: int, senders: Sequence[str]
    ) -> dict[str, Any] | None:
        """Each sender's message of an iteration, or None while any is missing."""
        key, rounds = (opening.slot, opening.round), self._rounds
        # Messages tend to come in the senders' order, so the last is the likeliest to be missing.
        for sender in reversed(senders):
            if iteration not in rounds[sender].get(key, _NOTHING):
                return None
        return {sender: rounds[sender][key][iteration] for sender in senders}

    def missing(self, opening: Open, iteration: int, senders: Iterable[str]) -> tuple[str, ...]:
        return tuple(
            sender for sender in senders if not self.collect(opening, iteration, (sender,))
        )

    def may_proceed(self, opening: Open, iteration: int) -> bool:
        return self.collect(opening, iteration, (COORDINATOR,)) is not None

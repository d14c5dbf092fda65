"""Messages of the iteration, kept until they are awaited."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeGuard, get_args

from wattmesh.model.sites import COORDINATOR
from wattmesh.protocol.messages import Answer, Message, Offer, Open, Proceed, Proposal

ROUNDS_KEPT = 3  # for each sender, so that none can use up the memory or another's place

Filed = Offer | Answer | Proposal | Proceed
_NOTHING: dict[Any, Any] = {}
_FILED = frozenset(get_args(Filed))


def is_filed(message: Message) -> TypeGuard[Filed]:
    return type(message) in _FILED  # `isinstance` is slow on pydantic's models


class Mailbox:
    def __init__(self) -> None:
        self._rounds: dict[str, dict[tuple[int, int], dict[int, Filed]]] = {}

    def file(self, sender: str, message: Filed) -> None:
        rounds = self._rounds.setdefault(sender, {})
        iteration = 0 if message.kind == "offer" else message.iteration
        rounds.setdefault((message.slot, message.round), {}).setdefault(iteration, message)
        if len(rounds) > ROUNDS_KEPT:
            del rounds[next(iter(rounds))]

    def forget_before(self, slot: int) -> None:
        for rounds in self._rounds.values():
            for key in [key for key in rounds if key[0] < slot]:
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
        key = opening.slot, opening.round
        # Messages tend to come in the senders' order, so the last is the likeliest to be missing.
        for sender in reversed(senders):
            if iteration not in self._rounds.get(sender, _NOTHING).get(key, _NOTHING):
                return None
        return {sender: self._rounds[sender][key][iteration] for sender in senders}

    def missing(self, opening: Open, iteration: int, senders: Iterable[str]) -> tuple[str, ...]:
        return tuple(
            sender for sender in senders if not self.collect(opening, iteration, (sender,))
        )

    def may_proceed(self, opening: Open, iteration: int) -> bool:
        return self.collect(opening, iteration, (COORDINATOR,)) is not None

"""Messages of the iteration, kept until they are awaited."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, get_args

from wattmesh.model.sites import COORDINATOR
from wattmesh.protocol.messages import Answer, Offer, Open, Proceed, Proposal

ROUNDS_KEPT = 3  # for each sender, so that none can use up the memory or another's place

Filed = Offer | Answer | Proposal | Proceed
_Key = tuple[int, int]  # a slot, and a round
_NOTHING: dict[Any, Any] = {}
FILED = frozenset(get_args(Filed))


class Mailbox:
    def __init__(self) -> None:
        self._rounds: dict[_Key, dict[int, dict[str, Filed]]] = {}  # then by iteration and sender
        self._senders: dict[str, list[_Key]] = defaultdict(list)  # their rounds, oldest first

    def file(self, sender: str, message: Filed) -> int:
        """Returns how many senders have now been heard in its iteration."""
        key, iteration = (
            (message.slot, message.round),
            0 if message.kind == "offer" else message.iteration,
        )
        if key not in (keys := self._senders[sender]):
            keys.append(key)
            self._rounds.setdefault(key, {})
            if len(keys) > ROUNDS_KEPT:
                self._forget_sender(sender, keys.pop(0))
        heard = self._rounds[key].setdefault(iteration, {})
        heard.setdefault(sender, message)
        return len(heard)

    def forget_before(self, slot: int) -> None:
        for key in [key for key in self._rounds if key[0] < slot]:
            del self._rounds[key]
            for keys in self._senders.values():
                if key in keys:
                    keys.remove(key)

    def forget_iteration(self, opening: Open, iteration: int) -> None:
        self._rounds.get((opening.slot, opening.round), _NOTHING).pop(iteration, None)

    def collect(
        self, opening: Open, iteration: int, senders: Sequence[str]
    ) -> dict[str, Any] | None:
        """Each sender's message of an iteration, or None while any is missing."""
        heard = self._rounds.get((opening.slot, opening.round), _NOTHING).get(iteration, _NOTHING)
        if len(heard) < len(senders):
            return None
        try:
            return {sender: heard[sender] for sender in senders}
        except KeyError:
            return None

    def missing(self, opening: Open, iteration: int, senders: Iterable[str]) -> tuple[str, ...]:
        return tuple(
            sender for sender in senders if not self.collect(opening, iteration, (sender,))
        )

    def may_proceed(self, opening: Open, iteration: int) -> bool:
        return self.collect(opening, iteration, (COORDINATOR,)) is not None

    def _forget_sender(self, sender: str, key: _Key) -> None:
        for heard in self._rounds[key].values():
            heard.pop(sender, None)
        if not any(key in keys for keys in self._senders.values()):
            del self._rounds[key]

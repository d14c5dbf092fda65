"""An agent's phases, and its part in one attempt to agree on a slot."""

from collections.abc import Iterable
from enum import Enum, auto

from wattmesh.agents.mailbox import Mailbox
from wattmesh.agents.outbox import Outbox
from wattmesh.model.admm.consensus import FROZEN_FROM
from wattmesh.model.control import Control
from wattmesh.model.methods import Method
from wattmesh.model.solvers.checked import CheckedSolver
from wattmesh.protocol.messages import Answer, Offer, Open


class Phase(Enum):
    """
    role      on                             from                to
    any       Open                           any but FINISHED    AWAITING_OFFERS or _PROPOSALS
    back end  an iteration's proposals       AWAITING_PROPOSALS  the same, one iteration on
    proposer  the offers, or the answers     AWAITING_OFFERS     AWAITING_ANSWERS, one iteration on
                                             or _ANSWERS         or, after the last, _SETTLEMENT
    any       Settle, or the fallback time   any                 BETWEEN_SLOTS, or FINISHED
    """

    BETWEEN_SLOTS = auto()
    AWAITING_OFFERS = auto()
    AWAITING_PROPOSALS = auto()
    AWAITING_ANSWERS = auto()
    AWAITING_SETTLEMENT = auto()
    FINISHED = auto()


class Round:
    def __init__(self, opening: Open, peers: Iterable[str], phase: Phase) -> None:
        self.opening = opening
        self.peers = list(peers)
        self.phase = phase
        # Whose messages are awaited. The offers count as iteration 0.
        self.iteration = 0 if phase is Phase.AWAITING_OFFERS else 1
        self.sent = Outbox()

    @property
    def hops(self) -> int:
        """How far it has got, in a count that proposers and back ends share."""
        return 2 * self.iteration - (self.phase is Phase.AWAITING_PROPOSALS)


class ProposerRound(Round):
    """The first block of ADMM, which front ends and the grid operator share."""

    solver: CheckedSolver  # made once the offers are in

    def __init__(
        self, opening: Open, peers: Iterable[str], control: Control, method: Method
    ) -> None:
        super().__init__(opening, peers, Phase.AWAITING_OFFERS)
        self._max_iterations = control.max_iterations
        self._has_quotes = method.has_quotes and control.tuning.textbook_penalty is None

    @property
    def is_quoting(self) -> bool:
        return self._has_quotes and self.iteration <= FROZEN_FROM

    def next_terms(self, mailbox: Mailbox) -> dict[str, Offer | Answer] | None:
        """The back ends' last messages, once they are all in and another iteration is certain.

        One back end that has not agreed makes it certain. Only when all have agreed is the
        coordinator's word needed, so it is seldom on the critical path.
        """
        if self.phase is Phase.AWAITING_SETTLEMENT:
            return None
        heard = mailbox.collect(self.opening, self.iteration, self.peers)
        if heard and self.iteration and all(answer.agreed for answer in heard.values()):
            return heard if mailbox.may_proceed(self.opening, self.iteration) else None
        return heard

    def begin_iteration(self) -> None:
        self.iteration += 1
        is_last = not self.peers or self.iteration >= self._max_iterations
        self.phase = Phase.AWAITING_SETTLEMENT if is_last else Phase.AWAITING_ANSWERS

"""The first block of ADMM, which front ends and the grid operator share."""

from wattmesh.agents.agent import Round
from wattmesh.agents.mailbox import Mailbox
from wattmesh.model.solvers.checked import CheckedSolver
from wattmesh.protocol.messages import Answer, Offer


class ProposingRound(Round):
    solver: CheckedSolver  # made once the offers are in

    @property
    def iteration(self) -> int:
        """The one that the next proposals belong to."""
        return self.step // 2 + 1

    def next_terms(self, mailbox: Mailbox, max_iterations: int) -> dict[str, Offer | Answer] | None:
        """The back ends' last messages, once they are all in and another iteration is certain.

        One back end that has not agreed makes it certain. Only when all have agreed is the
        coordinator's word needed, so it is seldom on the critical path.
        """
        if self.step and (not self.peers or self.iteration > max_iterations):
            return None
        heard = mailbox.collect(self.opening, self.step, self.peers)
        if heard and self.step and all(answer.agreed for answer in heard.values()):
            return heard if mailbox.may_proceed(self.opening, self.step) else None
        return heard

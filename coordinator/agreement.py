"""The stopping rule: what the coordinator has heard of one slot, and what follows from it."""

from wattmesh.coordinator import settlement
from wattmesh.coordinator.roster import Roster
from wattmesh.model.admm.consensus import Residuals
from wattmesh.protocol.configs import CoordinatorConfig
from wattmesh.protocol.messages import Report
from wattmesh.protocol.records import Outcome, Settled


def _agreed(report: Report) -> bool:
    return Residuals(report.gap, report.movement).agreed


class Agreement:
    def __init__(self, config: CoordinatorConfig, slot: int, number: int, roster: Roster) -> None:
        self._config = config
        self.slot = slot
        self.send_limits_mwh: dict[str, float] = {}  # has every agent that said Ready in the slot
        self._finished: dict[str, Report] = {}  # the last iteration that all finished
        self._earlier_iterations = 0
        self.iteration = 0
        self.restart(number, roster)

    def restart(self, number: int, roster: Roster) -> None:
        """Begin a round. The last finished iteration stays, in case this one finishes none."""
        self.round, self.roster = number, roster
        self._earlier_iterations += self.iteration
        self.iteration = 0
        self._reports: dict[int, dict[str, Report]] = {}
        self._outcome: Outcome | None = None
        if not roster.reporters:
            self._outcome = "converged"
        elif not self._config.run.control.max_iterations:
            self._outcome = "truncated"

    @property
    def outcome(self) -> Outcome | None:
        """Set once the iteration has stopped and everyone present is ready."""
        if self._outcome and all(name in self.send_limits_mwh for name in self.roster.present):
            return self._outcome
        return None

    def add(self, sender: str, report: Report) -> bool:
        """File a report, and say whether it was news."""
        if sender not in self.roster.reporters or report.iteration <= self.iteration:
            return False
        reports = self._reports.setdefault(report.iteration, {})
        if sender in reports:
            return False
        reports[sender] = report
        return True

    def finish_iteration(self) -> list[str] | None:
        """If the next iteration is complete, take it, and name the proposers who cannot tell by
        themselves that another follows."""
        reports = self._reports.get(self.iteration + 1, {})
        if self._outcome or len(reports) < len(self.roster.reporters):
            return None
        self.iteration += 1
        self._finished = self._reports.pop(self.iteration)
        not_agreed = {name for name, report in reports.items() if not _agreed(report)}
        if not not_agreed:
            self._outcome = "converged"
        elif self.iteration >= self._config.run.control.max_iterations:
            self._outcome = "truncated"
        if self._outcome:
            return []
        return [
            name for name, own in self.roster.back_ends_of.items() if own.isdisjoint(not_agreed)
        ]

    def settle(self) -> Settled:
        """The ledger entry if the slot ends now."""
        config, reports = self._config, self._finished
        absent = tuple(
            name
            for name in config.agents
            if name in self.roster.absent or name not in self.send_limits_mwh
        )
        return Settled(
            slot=self.slot,
            iterations=self._earlier_iterations + self.iteration,
            outcome=(None if absent or self.roster.cuts else self.outcome) or "deadline",
            absent=absent,
            transfers=settlement.transfers(config, reports, self.send_limits_mwh, set(absent)),
            trades=settlement.trades(config, reports, set(absent)),
            gap=max((report.gap for report in reports.values()), default=0.0),
            movement=max((report.movement for report in reports.values()), default=0.0),
        )

"""What was found in a job log, for `wattmesh check`."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Suggestion:
    """Settings for a front end. They rest on the jobs' waits or, lacking those, their run times."""

    queue_mwh: float
    max_wait_minutes: float
    basis: Literal["waits", "run times"]


@dataclass(frozen=True)
class JobsReport:
    counted: int  # the jobs that make up the series, in or out of the period
    running: int  # those of them that had not ended
    never_ran: int
    unknown: int  # left out for lack of a time or a size
    steps: int
    repeats: int
    unmatched: int  # not picked by `where`
    columns: tuple[str, ...]  # those that were used
    before_mwh: float  # the log's energy before the warm-up, in it, in the period and after it
    warmup_mwh: float
    within_mwh: float
    after_mwh: float
    suggestion: Suggestion | None = None

    def facts(self) -> list[str]:
        running = f" ({self.running:,} still running, up to the log's end)" if self.running else ""
        left_out = {
            "that never ran": self.never_ran,
            "with an unknown time or size": self.unknown,
            "steps": self.steps,
            "repeats": self.repeats,
            "that do not match `where`": self.unmatched,
        }
        listed = ", ".join(f"{count:,} {what}" for what, count in left_out.items() if count)
        total_mwh = self.before_mwh + self.warmup_mwh + self.within_mwh + self.after_mwh
        return [
            f"columns: {', '.join(self.columns)}",
            f"{self.counted:,} job{'s' * (self.counted != 1)}{running}",
            f"left out: {listed or 'none'}",
            f"{self.within_mwh:,.6g} of the log's {total_mwh:,.6g} MWh fall in the period"
            + f", and {self.warmup_mwh:,.6g} more in the warm-up" * bool(self.warmup_mwh),
        ]

    def advice(self) -> str | None:
        if (found := self.suggestion) is None:
            return None
        keys = (
            f"queue_mwh = {found.queue_mwh:.10g} and "
            f"max_wait_minutes = {found.max_wait_minutes:.10g}"
        )
        if found.basis == "waits":
            return (
                f"The log suggests {keys}: that is the most work that waited at once, "
                "and 95% of the work started within that time."
            )
        return (
            f"The log suggests {keys}. It records no waits, so that is a typical job's run "
            "time, and the most work that arrived within it."
        )

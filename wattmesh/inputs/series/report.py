"""What was detected about a series, for `wattmesh check`."""

from dataclasses import dataclass

from wattmesh.inputs.clocks import MINUTE, duration
from wattmesh.inputs.problems import quoted
from wattmesh.inputs.series.job_report import JobsReport


@dataclass(frozen=True)
class SeriesReport:
    format: str  # "constant", "list", or the kind of file
    site: str = ""
    key: str = ""
    low: float = 0.0  # as used, after scale and offset
    high: float = 0.0
    file: str | None = None
    column: str | None = None
    unit: str | None = None  # where the publisher's files do not name it
    clock: str | None = None
    stamp: str | None = None
    step_minutes: float | None = None
    gaps: int = 0
    filled_minutes: float = 0.0
    repeats: int = 0
    superseded: int = 0
    jobs: JobsReport | None = None  # for a job log

    def describe(self) -> str:
        name = f"{self.site}.{self.key}"
        if self.format == "constant" and self.low == self.high:
            return f"{name}: constant {self.low:g}"
        facts = [self.format]
        if self.jobs:
            facts = [f"{self.file} ({self.format})", f"clock: {self.clock}", *self.jobs.facts()]
        elif self.file is not None:
            sides = {"start": "at the start", "end": "at the end", "inside": "inside"}
            filled = duration(round(self.filled_minutes * MINUTE))
            facts = [
                f"{quoted(self.column)} in {self.file} ({self.format})",
                f"clock: {self.clock}",
                f"step {duration(round((self.step_minutes or 0) * MINUTE))}"
                + (f", stamped {sides[self.stamp]}" if self.stamp else ""),
                f"gaps filled: {self.gaps} ({filled})" if self.gaps else "no gaps",
                *([f"repeats dropped: {self.repeats}"] if self.repeats else []),
                *([f"superseded rows dropped: {self.superseded}"] if self.superseded else []),
            ]
        return f"{name}: {'; '.join(facts)}; range {self.low:g} to {self.high:g}"

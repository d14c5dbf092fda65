"""What was detected about a series, for `wattmesh check`."""

from dataclasses import dataclass
from typing import NamedTuple

from wattmesh.inputs.clocks import MINUTE, duration
from wattmesh.inputs.problems import quoted
from wattmesh.inputs.series.job_report import JobsReport
from wattmesh.inputs.unit_names import NamedUnit, Unit


class Rises(NamedTuple):
    """Of values that never fall, except as a meter's total does when it is reset."""

    times: int
    are_even: bool
    are_intervals: bool  # the file says that each row has a start or an end


@dataclass(frozen=True)
class SeriesReport:
    format: str  # "constant", "list", or the kind of file
    site: str = ""
    key: str = ""
    low: float = 0.0  # as used, after scale and offset
    high: float = 0.0
    file: str | None = None
    column: str | None = None
    unit: Unit | None = None  # that a file's values were converted from
    named_unit: NamedUnit | None = None
    is_running_total: bool = False
    rises: Rises | None = None
    clock: str | None = None
    is_dated: bool = False
    is_clock_assumed: bool = False
    has_numbered_hours: bool = False
    stamp: str | None = None
    step_minutes: float | None = None
    span_us: tuple[int, int] | None = None  # of all of a file's values
    gaps: int = 0
    filled_minutes: float = 0.0
    longest_gap_minutes: float = 0.0
    gap_examples: str = ""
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
            filled = duration(round(self.filled_minutes * MINUTE))
            facts = [
                f"{quoted(self.column)} in {self.file} ({self.format})",
                f"clock: {self.clock}",
                self.step_words(),
                *([f"converted from {self.unit_words(self.unit)}"] if self.unit else []),
                f"gaps filled: {self.gaps} ({filled})" if self.gaps else "no gaps",
                *([f"repeats dropped: {self.repeats}"] if self.repeats else []),
                *([f"superseded rows dropped: {self.superseded}"] if self.superseded else []),
            ]
        return f"{name}: {'; '.join(facts)}; range {self.low:g} to {self.high:g}"

    def step_words(self) -> str:
        sides = {"start": "at the start", "end": "at the end", "inside": "inside"}
        step = duration(round((self.step_minutes or 0) * MINUTE))
        return f"step {step}" + (f", stamped {sides[self.stamp]}" if self.stamp else "")

    def unit_words(self, unit: Unit) -> str:
        if self.is_running_total:
            return f"a running total in {unit.name}"
        return unit.name + " per row" * (unit.kind == "energy" and "_mwh" not in self.key)

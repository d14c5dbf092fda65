"""What the equipment did, by Slurm's job records and the battery's registers. None of it comes
from wattmesh, whose only part here is to draw the page."""

from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from examples.closed_loop.private_slurm import Record
from wattmesh.model.timeline import Timeline
from wattmesh.report import colors
from wattmesh.report.page import Page
from wattmesh.report.plots import Panel, Trace, areas, show

# The truth that scenario.toml describes.
START, SLOTS, SLOT_HOURS = datetime(2030, 6, 3, 13, tzinfo=UTC), 32, 0.25
BASE_MW, CPU_MW, USUAL_MW = 0.8, 0.05, 2.0

CALL, SHARE = range(10, 22), 0.75  # three hours, at three quarters of the usual draw
LIMIT_MW = SHARE * USUAL_MW
_ROUNDING_MW = 1e-6

Check = tuple[bool, str]


class Sample(NamedTuple):
    """Of the battery."""

    seconds: float
    discharge_mw: float
    percent: float


@dataclass(frozen=True)
class Evidence:
    opens_at: float
    slot_seconds: float
    jobs: dict[str, int]  # the CPUs of each that arrived, by name
    records: dict[str, list[Record]]  # by site
    samples: list[Sample]
    answers: list[str]  # that the utility got
    is_left_open: bool

    @property
    def edges(self) -> NDArray[np.float64]:
        return self.opens_at + self.slot_seconds * np.arange(SLOTS + 1)

    def jobs_mw(self, site: str) -> NDArray[np.float64]:
        """Each slot's mean, as are the others."""
        ran = (r for r in self.records[site] if r.name in self.jobs)
        cpu_seconds = sum(
            (r.cpus * np.clip(self.edges, r.start, r.end) for r in ran), 0 * self.edges
        )
        return CPU_MW * np.diff(cpu_seconds) / self.slot_seconds

    def battery_mw(self) -> NDArray[np.float64]:
        seconds, mw, _ = np.array(self.samples).T
        given = np.append(0.0, np.cumsum(mw[:-1] * np.diff(seconds)))
        return np.diff(np.interp(self.edges, seconds, given)) / self.slot_seconds

    def draw_mw(self) -> NDArray[np.float64]:
        return BASE_MW + self.jobs_mw("east") - self.battery_mw()

    def checks(self) -> list[Check]:
        draw_mw = self.draw_mw()
        before, during = draw_mw[1 : CALL.start - 2].mean(), draw_mw[CALL]
        own = [r for site in self.records.values() for r in site if r.name in self.jobs]
        done = Counter(record.name for record in own if record.state == "COMPLETED")
        once = sum(done[name] == 1 for name in self.jobs)
        work_mw = self.jobs_mw("east")[CALL].mean()
        answers = ", ".join(self.answers) or "nothing"
        return [
            (self.answers == ["optIn"], f"East answered the utility's call: {answers}."),
            (before > LIMIT_MW, f"Before the call east drew {before:.2f} MW on average."),
            (
                during.max() <= LIMIT_MW + _ROUNDING_MW,
                f"In the call's {len(CALL)} slots it drew at most {during.max():.3f} MW, and "
                f"{during.mean():.2f} MW on average, against a limit of {LIMIT_MW:g} MW.",
            ),
            (
                work_mw > (LIMIT_MW - BASE_MW) / 2,
                f"Its jobs went on meanwhile, at {work_mw:.2f} MW on average.",
            ),
            (
                once == len(own) == len(self.jobs),
                f"Of {len(self.jobs)} jobs, {once} ran to their end, each just once.",
            ),
            (self.is_left_open, "Afterwards Slurm's partitions were open."),
        ]

    def write_page(self, folder: Path, checks: list[Check]) -> Path:
        timeline = Timeline(start=START, slot_minutes=60 * SLOT_HOURS, slots=SLOTS)
        source = "From Slurm's job records and the battery's registers, as each slot's mean."
        page = Page("A utility's call, kept by real jobs and a battery", source, timeline, SLOTS)
        limit_mw = np.array([LIMIT_MW if slot in CALL else np.nan for slot in range(SLOTS)])
        battery_mw, (seconds, _, percent) = self.battery_mw(), np.array(self.samples).T
        east = [
            Trace("Base load", np.full(SLOTS, BASE_MW), colors.LOAD, "above"),
            Trace("Slurm's jobs", self.jobs_mw("east"), colors.WORK, "above"),
            Trace("Charging", np.maximum(0, -battery_mw), colors.CHARGE, "above"),
            Trace("Discharging", np.maximum(0, battery_mw), colors.DISCHARGE, "below"),
            Trace("Draw from the grid", self.draw_mw(), colors.DONE, "mean"),
            Trace("The utility's limit", limit_mw, colors.LIMIT, dash="dash"),
        ]
        west = Trace("Slurm's jobs", self.jobs_mw("west"), colors.WORK, "above")
        level = Trace("Charge", np.interp(self.edges[1:], seconds, percent), colors.STORED, "level")
        show(
            page,
            Panel(
                "East, which the utility calls", "MW", [*areas(*east[:4]), *east[4:]], height=330
            ),
            Panel("West, which takes over work", "MW", [west], height=150),
            Panel("East's battery", "%", [level], height=150),
        )
        rows = [("Held" if has_held else "Failed", text) for has_held, text in checks]
        page.table(["Check", "Finding"], rows, prose=True)
        return page.write(folder, "evidence.html")

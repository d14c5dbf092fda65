"""From a log's cells to its jobs: when each was due, how long it ran, and at what power."""

from dataclasses import dataclass
from datetime import tzinfo
from enum import IntEnum
from itertools import repeat
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wattmesh.inputs.clocks import find_zone
from wattmesh.inputs.jobs.formats import SACCT_COMMAND, logs_at
from wattmesh.inputs.jobs.rows import Cells, scan
from wattmesh.inputs.jobs.values import Moments, ValueReader, gpus_in_gres, in_tres
from wattmesh.inputs.problems import listed, quoted, suggest
from wattmesh.inputs.series.extracts import row_label
from wattmesh.inputs.series.sources import JobsSource, Values
from wattmesh.model.errors import InputError

LONGEST_S = 10 * 366 * 86400  # a longer run is a placeholder, such as 2**32 - 1
LATEST_S = 7e9  # and so is a later moment
RESOURCES = {"cpus": "watts_per_cpu", "gpus": "watts_per_gpu", "nodes": "watts_per_node"}
WAITING, ACTIVE, CANCELLED, OTHER = range(4)
_STATES = {
    **dict.fromkeys(("pending", "pd", "queued", "waiting", "held"), WAITING),
    **dict.fromkeys(("running", "r", "suspended", "s", "completing", "cg"), ACTIVE),
    **dict.fromkeys(("cancelled", "canceled", "ca", "revoked", "deadline", "boot_fail"), CANCELLED),
}


class Fate(IntEnum):
    ENDED = 0
    RUNNING = 1
    NEVER_RAN = 2
    UNKNOWN = 3
    REPEAT = 4


_JOB = np.dtype(
    [(name, np.float64) for name in ("submit_s", "start_s", "run_s", "watts")]
    + [("id", np.int64), ("fate", np.int8)]
)


@dataclass(frozen=True)
class Jobs:
    """One record for each job, with the fields of `_JOB`. A start of NaN is not known."""

    records: NDArray[np.void]
    is_dated: bool
    zone: tzinfo
    clock: str
    form: str
    columns: tuple[str, ...]
    steps: int
    unmatched: int
    doubts: list[str]

    def count(self, *fates: Fate) -> int:
        return int(np.isin(self.records["fate"], fates).sum())

    @property
    def counted(self) -> NDArray[np.void]:
        return self.records[self.records["fate"] <= Fate.RUNNING]


def read_jobs(folder: Path, source: JobsSource, scenario_zone: tzinfo) -> Jobs:
    files: list[_File] = []
    for log in logs_at(folder, source):
        zone = find_zone(source.timezone) if source.timezone else log.zone or scenario_zone
        files.append(_File(scan(log, source), source, zone))
    filled = [file for file in files if len(file.records)]
    if not filled:
        raise InputError(f"{source.jobs}: {_why_empty([file.cells for file in files], source)}")
    first, doubts = filled[0], [doubt for file in filled for doubt in file.doubts]
    if other := next((file for file in filled if file.is_dated != first.is_dated), None):
        raise InputError(
            f"only one of {first.cells.log.label} and {other.cells.log.label} has dates. "
            "Read each as a series of its own."
        )
    records = np.concatenate([file.records for file in filled])
    repeats = _repeats(records)
    if first.cells.log.is_sacct:
        records["fate"][repeats] = Fate.REPEAT
    elif len(repeats):  # they may be the tasks of one job
        doubts.append(
            f"{len(repeats):,} rows have the id and the times of another, and count as jobs too. "
            "If they are copies, remove them."
        )
    is_assumed = first.is_local and not source.timezone
    clock = f"{first.zone}{', assumed from the scenario' * is_assumed}"
    if not first.is_local:
        clock = "exact, from the log" if first.is_dated else "time counted from the log's zero"
    return Jobs(
        records=records,
        is_dated=first.is_dated,
        zone=first.zone,
        clock=clock,
        form=first.cells.log.form + (f", {len(files)} files" if len(files) > 1 else ""),
        columns=tuple(first.cells.used),
        steps=sum(file.cells.steps for file in files),
        unmatched=sum(file.cells.unmatched for file in files),
        doubts=list(dict.fromkeys(doubts)),
    )


def _why_empty(files: list[Cells], source: JobsSource) -> str:
    for name, wanted in source.where.items():
        seen = sorted({text for cells in files for text in cells.seen[name]} - {""})
        if seen and not set(map(row_label, wanted)) & set(map(row_label, seen)):
            hint = suggest(wanted[0], seen, 3)
            return f"no job has {listed(wanted)} in the column {quoted(name)}. {hint}"
    if any(cells.unmatched for cells in files):
        return "no job matches all of `where`. Loosen it."
    if any(cells.steps for cells in files):
        return 'every row looks like a step of a job. If they are jobs, add columns = { id = "" }.'
    return "it lists no job. Without -a and -S, sacct gives only your own jobs since midnight."


def _repeats(records: NDArray[np.void]) -> NDArray[np.intp]:
    """Exports that overlap list a job twice. The row in which it got furthest is the one kept."""
    ids, submits = records["id"], records["submit_s"]
    starts = np.where(records["fate"] == Fate.NEVER_RAN, -np.inf, records["start_s"])
    starts = np.nan_to_num(starts, nan=np.inf)
    order = np.lexsort((-records["fate"], np.nan_to_num(records["run_s"]), starts, submits, ids))
    one, following = order[:-1], order[1:]
    is_same = (ids[one] != 0) & (ids[one] == ids[following]) & (submits[one] == submits[following])
    never_ran = records["fate"][one] == Fate.NEVER_RAN
    return one[is_same & ((starts[one] == starts[following]) | never_ran)]


class _File:
    def __init__(self, cells: Cells, source: JobsSource, zone: tzinfo) -> None:
        self.cells, self.zone, self.doubts = cells, zone, list[str]()
        self._source, self._read = source, ValueReader(cells, source, zone, self.doubts)
        self.records = np.zeros(len(cells.lines), dtype=_JOB)
        self._nothing = np.full(len(cells.lines), np.nan)
        self.is_dated = self.is_local = False
        if len(cells.lines):
            self._fill()
        cells.columns.clear()

    def _fill(self) -> None:
        cells, records, state = self.cells, self.records, self._states()
        submit, start, end = self._moments()
        due_s = np.where(np.isnan(submit.seconds), start.seconds, submit.seconds)
        start_s = start.not_before(due_s) if "submit" in cells else self._nothing
        if "wait" in cells and "start" not in cells:
            start_s = due_s + self._read.durations("wait")
        began_s = np.where(np.isnan(start_s), due_s, start_s)
        has_started = ~np.isnan(start.seconds) | ("start" not in cells)
        is_open = np.isnan(end.seconds) & ("end" in cells) & ("state" not in cells)
        is_running = has_started & ((state == ACTIVE) | is_open)

        run_s = self._read.durations("run") if "run" in cells else self._nothing
        if "end" in cells:
            moments = np.concatenate([due_s, end.seconds, began_s[state != WAITING], [0.0]])
            last_s = np.where(is_running, np.nanmax(moments[~(moments > LATEST_S)]), np.nan)
            end_s = np.where(np.isnan(end.seconds), last_s, end.not_before(began_s))
            run_s = np.where(np.isnan(run_s) & has_started, end_s - began_s, run_s)
            if not cells.fields.keys() & {"run", "start", "wait"}:
                self.doubts.append("it has no start or run time, so waiting counts as running.")
        watts = self._watts(run_s)

        did_nothing = ~(run_s > 0)
        never_ran = (state == WAITING) | (state == CANCELLED) & (run_s == 0)
        never_ran |= did_nothing & (~has_started | (state == CANCELLED) & np.isnan(start.seconds))
        is_known = (due_s < LATEST_S) & (run_s >= 0) & (run_s < LONGEST_S)
        is_known &= np.isfinite(watts) | (run_s == 0)
        fates = {
            Fate.NEVER_RAN: never_ran & ~np.isnan(due_s),
            Fate.UNKNOWN: ~is_known,
            Fate.RUNNING: is_running,
        }
        records["fate"] = np.select(list(fates.values()), list(fates), Fate.ENDED)
        records["submit_s"], records["run_s"] = due_s, run_s
        records["start_s"] = np.where(start_s < LATEST_S, np.maximum(start_s, due_s), np.nan)
        records["watts"] = np.nan_to_num(watts)
        if "id" in cells:
            texts = cells.texts("id")
            # Each cluster numbers its own jobs.
            homes = cells.columns["cluster"].cells() if "cluster" in cells else repeat("")
            pairs = zip(texts, homes, strict=False)
            records["id"] = [hash(pair) if pair[0][-1:] not in "+" else 0 for pair in pairs]
        elif cells.log.is_sacct and "id" not in self._source.columns:
            self.doubts.append(
                "it has no JobID, so any steps count as jobs. Add JobID to sacct's --format or, "
                'if it ran with -X, add columns = { id = "" } here.'
            )
        if len(unknown := np.flatnonzero(records["fate"] == Fate.UNKNOWN)):
            self.doubts.append(
                f"{len(unknown):,} of {len(records):,} jobs are left out, since their time or "
                f"size is unknown. The first is at {cells.place(int(unknown[0]))}."
            )

    def _states(self) -> Values:
        def state(text: str) -> int:
            if self.cells.log.is_swf:
                return CANCELLED if text == "5" else OTHER
            return _STATES.get(text.partition(" ")[0].removesuffix("+"), OTHER)

        has_state = "state" in self.cells
        return self._read.each("state", state) if has_state else np.full(len(self.records), OTHER)

    def _moments(self) -> list[Moments]:
        absent = Moments(self._nothing, self._nothing, None)
        roles = ("submit", "start", "end")
        found = [self._read.moments(role) if role in self.cells else absent for role in roles]
        kinds = {moments.is_dated for moments in found} - {None}
        if len(kinds) > 1:
            names = [self.cells.fields[role].name for role in roles if role in self.cells]
            raise InputError(
                f"{self.cells.log.label}: of the columns {listed(names)}, some hold dates and "
                'some counts. Leave one out, as with columns = { end = "" }.'
            )
        self.is_dated, self.is_local = True in kinds, any(moments.is_local for moments in found)
        return found

    def _watts(self, run_s: Values) -> Values:
        rates = {role: getattr(self._source, key) for role, key in RESOURCES.items()}
        if all(rate is None for rate in rates.values()):
            return self._own_watts(run_s)
        watts = np.zeros(len(run_s))
        for role, rate in rates.items():
            if rate and (counts := self._counts(role)) is not None:
                watts += rate * counts
                if not counts[run_s > 0].any():
                    self.doubts.append(f"no job has {role}, so {RESOURCES[role]} changes nothing.")
            elif rate:
                fix = f'Name it with columns = {{ {role} = "..." }}'
                fix = "Add AllocTRES to sacct's --format" if self.cells.log.is_sacct else fix
                raise InputError(
                    f"{self.cells.log.label}: no column counts a job's {role}. "
                    f"{fix}, or remove {RESOURCES[role]}."
                )
        if rates["gpus"] is None and rates["nodes"] is None and self._has_gpus():
            self.doubts.append("its jobs use GPUs, which draw nothing here. Add watts_per_gpu.")
        return watts

    def _has_gpus(self) -> bool:
        try:
            counts = self._counts("gpus")
        except InputError:  # the column is not needed
            return False
        return counts is not None and bool((counts > 0).any())

    def _counts(self, role: str) -> Values | None:
        """From the first column that knows, and from what was asked for only as a last resort."""
        cells, read = self.cells, self._read
        blank = 0.0 if role == "gpus" else np.nan
        ways = {
            role: lambda: read.amounts(role, blank),
            "tres": lambda: read.each("tres", in_tres(role)),
            "gres" if role == "gpus" else "": lambda: read.each("gres", gpus_in_gres),
            f"{role}_per_node": lambda: self._on_all_nodes(f"{role}_per_node", blank),
            f"asked_{role}": lambda: read.amounts(f"asked_{role}"),
        }
        counts = None
        for column, way in ways.items():
            if column in cells and (counts is None or np.isnan(counts).any()):
                counts = way() if counts is None else np.where(np.isnan(counts), way(), counts)
        if counts is not None and role == "gpus" and "gpu_share" in cells:
            counts = counts * read.amounts("gpu_share", 1000)
        return counts

    def _on_all_nodes(self, role: str, blank: float) -> Values:
        if (nodes := self._counts("nodes")) is None:
            raise InputError(
                f"{self.cells.log.label}: {quoted(self.cells.fields[role].name)} is for each node, "
                'but no column counts them. Name it with columns = { nodes = "..." }.'
            )
        return nodes * self._read.amounts(role, blank)

    def _own_watts(self, run_s: Values) -> Values:
        cells = self.cells
        role = next((role for role in ("watts", "energy") if role in cells), None)
        if role is None or not ((amounts := self._read.amounts(role)) > 0).any():
            fix = "Add watts_per_cpu, watts_per_gpu or watts_per_node, as in watts_per_cpu = 10."
            if not cells.fields.keys() & {*RESOURCES, "tres"} and cells.log.is_sacct:
                fix += f" Ask sacct for the jobs' sizes too: {SACCT_COMMAND}"
            raise InputError(f"{cells.log.label} does not say what power its jobs draw. {fix}")
        field = cells.fields[role]
        if field.unit is None:
            unit = "kWh" if role == "energy" else "W"
            raise InputError(
                f"{cells.log.label}: the column {quoted(field.name)} names no unit. "
                f"End its name with one, as in {quoted(f'{field.name} ({unit})')}."
            )
        if role == "watts":
            return amounts
        if cells.log.is_sacct:
            self.doubts.append(
                f"{field.name} is a job's own only where it has whole nodes to itself. "
                "If jobs share nodes, give watts_per_cpu."
            )
        return np.where(amounts > 0, amounts, np.nan) / np.where(run_s > 0, run_s, np.nan)

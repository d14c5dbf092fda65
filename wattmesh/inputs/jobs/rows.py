"""One pass over a log, which keeps the cells of its jobs and drops their steps."""

import re
from array import array
from dataclasses import dataclass, field
from itertools import islice
from operator import itemgetter

from wattmesh.inputs import limits
from wattmesh.inputs.jobs.columns import Field, find_fields
from wattmesh.inputs.jobs.formats import SACCT_COMMAND, Log
from wattmesh.inputs.problems import listed, quoted
from wattmesh.inputs.series.extracts import Column, row_label
from wattmesh.inputs.series.headers import Row, find_column, fold
from wattmesh.inputs.series.sources import JobsSource
from wattmesh.model.errors import InputError

BATCH_ROWS = 2048
NAMED_STEPS = ("batch", "extern", "interactive")
_TOTALS = ("total", "totals", "grand total")
_STEP = re.compile(rf"{'|'.join(NAMED_STEPS)}|TBD|\d+(\+\d+)?|\w*\+")


@dataclass
class Cells:
    """The columns of one file's jobs, by role."""

    log: Log
    fields: dict[str, Field]
    columns: dict[str, Column]
    lines: "array[int]" = field(default_factory=lambda: array("i"))
    steps: int = 0
    unmatched: int = 0
    seen: dict[str, set[str]] = field(default_factory=dict)  # the values in each `where` column
    used: dict[str, None] = field(default_factory=dict)  # the columns that were asked for

    def __contains__(self, role: str) -> bool:
        return role in self.fields

    def texts(self, role: str) -> list[str]:
        name, texts = self.fields[role].name, self.columns[role].cells()
        self.used[name] = None
        if self.log.cuts_cells and role not in ("id", "state"):
            for row in (row for row, text in enumerate(texts) if text.endswith("+")):
                raise cut_short(self.place(row), name, texts[row])
        return texts

    def place(self, row: int) -> str:
        return f"{self.log.label}, line {self.lines[row]}"


def cut_short(place: str, name: str, text: str) -> InputError:
    return InputError(
        f"{place}: sacct has cut {name} short, to {quoted(text)}. "
        f"Run it again with --parsable2, or widen the column with {name}%200."
    )


def scan(log: Log, source: JobsSource) -> Cells:
    try:
        fields = find_fields(log.header, source.columns)
        where = [(find_column(log.header, name), name) for name in source.where]
    except InputError as error:
        raise InputError(f"{log.label}: {error}") from None
    _require_times(log, fields)
    cells = Cells(log, fields, {role: Column() for role in fields})
    cells.seen = {name: set() for name in source.where}
    is_step, is_wanted = _StepTest(log, fields), _Filter(cells, source, where)
    pick = itemgetter(*(found.position for found in fields.values()))
    width, batch = len(log.header), []

    def flush() -> None:
        for column, texts in zip(cells.columns.values(), zip(*batch, strict=True), strict=False):
            column.extend(texts)
        batch.clear()

    for line, row in islice(log.rows, limits.MAX_ROWS):
        # Joined exports repeat the header.
        if row == log.header or not any(row) or row[0].lower() in _TOTALS:
            continue
        if len(row) < width:
            # Only a spreadsheet leaves empty cells off. Elsewhere the line is broken.
            row = [""] * width if log.is_sacct or log.is_swf else row + [""] * (width - len(row))
        elif "".join(row[width:]).strip() and not log.is_swf:
            raise InputError(
                f"{log.label}, line {line}: it has more cells than the header. Put cells that "
                "hold the separator in quotes or, for sacct, leave out --delimiter."
            )
        if is_step(line, row):
            cells.steps += 1
        elif where and not is_wanted(line, row):
            cells.unmatched += 1
        else:
            cells.lines.append(line)
            batch.append(pick(row))
            if len(batch) == BATCH_ROWS:
                flush()
    if next(log.rows, None):
        raise InputError(f"{log.label} is over the limit of {limits.MAX_ROWS:,} rows. Split it.")
    flush()
    return cells


def _require_times(log: Log, fields: dict[str, Field]) -> None:
    if not fields.keys() & {"submit", "start"}:
        role, what = "submit", "when a job was submitted"
    elif not fields.keys() & {"run", "end"}:
        role, what = "run", "how long a job ran"
    else:
        return
    fix = f'Name it with columns = {{ {role} = "..." }}, from {listed(log.header, 20)}.'
    if log.is_sacct:
        fix = f"Ask sacct for it, as in: {SACCT_COMMAND}"
    raise InputError(f"{log.label}: no column says {what}. {fix}")


class _StepTest:
    """A step is a part of a job, such as `1234.batch`, whose resources the job's row includes."""

    def __init__(self, log: Log, fields: dict[str, Field]) -> None:
        names = list(map(fold, log.header))
        self._log, self._job = log, ""
        self._id = fields["id"].position if "id" in fields else None
        self._name = names.index("jobname") if "jobname" in names else None
        # sacct leaves these empty for a step.
        self._of_job = next((names.index(n) for n in ("partition", "user") if n in names), None)

    def __call__(self, line: int, row: Row) -> bool:
        log = self._log
        if self._id is None:
            if self._name is not None and row[self._name].strip() in NAMED_STEPS[:2]:
                raise InputError(
                    f"{log.label}, line {line}: this looks like a step of a job, and without a "
                    "JobID column it would be counted twice. Add JobID to sacct's --format."
                )
            return False
        job, dot, step = row[self._id].strip().partition(".")
        if dot:
            is_known = log.is_sacct or job == self._job or step in NAMED_STEPS
            return is_known and bool(_STEP.fullmatch(step))
        if log.cuts_cells and job.endswith("+") and "[" not in job:  # the dot may be cut off
            if self._of_job is None:
                raise cut_short(f"{log.label}, line {line}", log.header[self._id], job)
            return not row[self._of_job]
        self._job = job
        return False


class _Filter:
    def __init__(self, cells: Cells, source: JobsSource, where: list[tuple[int, str]]) -> None:
        self._cells, self._where = cells, where
        self._wanted = {name: set(map(row_label, values)) for name, values in source.where.items()}
        self._verdicts: dict[tuple[str, ...], bool] = {}

    def __call__(self, line: int, row: Row) -> bool:
        key = tuple(row[position] for position, _ in self._where)
        if key not in self._verdicts:
            matches = [
                self._matches(line, name, text.strip())
                for text, (_, name) in zip(key, self._where, strict=True)
            ]
            self._verdicts[key] = all(matches)
        return self._verdicts[key]

    def _matches(self, line: int, name: str, text: str) -> bool:
        log, label = self._cells.log, row_label(text)
        if log.is_sacct and fold(name) == "state":  # as in "CANCELLED by 1000"
            label = label.partition(" ")[0].removesuffix("+")
        could_match = any(wanted.startswith(label[:-1]) for wanted in self._wanted[name])
        if log.cuts_cells and label.endswith("+") and could_match:
            raise cut_short(f"{log.label}, line {line}", name, text)
        self._cells.seen[name].add(text)
        return label in self._wanted[name]

"""The forms in which logs are written, each as a header and numbered rows."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from functools import partial
from itertools import chain, islice
from pathlib import Path

from wattmesh.inputs.clocks import find_zone
from wattmesh.inputs.jobs.columns import USUAL, find_fields, is_sacct
from wattmesh.inputs.limits import MEGABYTE
from wattmesh.inputs.series.archives import (
    DAMAGE,
    Allowance,
    Member,
    find_files,
    members,
    unreadable,
)
from wattmesh.inputs.series.headers import HEAD_ROWS, Row, fold
from wattmesh.inputs.series.sheets import Location, Rows, Sheet, sheets_in
from wattmesh.inputs.series.sources import JobsSource
from wattmesh.inputs.series.stamps import clock_of
from wattmesh.inputs.text import LENIENT, encoding_with
from wattmesh.model.errors import InputError

SACCT_COMMAND = "sacct -a -X -P -S 2025-06-01 -o JobID,Submit,Start,End,Elapsed,State,AllocTRES"
SWF_HEADER = [
    *("job number", "submit time (s)", "wait time (s)", "run time (s)", "processors", "cpu time"),
    *("memory", "requested processors", "requested time", "requested memory", "status", "user"),
    *("group", "executable", "queue", "partition", "preceding job", "think time"),
]
_SWF_ROW = re.compile(r"\s*(-?\d[\d.e+]*\s+){17}-?\d[\d.e+]*\s*")
_SWF_PARTS = ("2", "3", "4")  # the statuses of the spells of a job that was interrupted
_DASHES = re.compile(r"\s*-+( +-+)+\s*")
_TIME_OF_DAY = re.compile(r"\s*\d\d?:\d\d")
_FREE_TEXT = ("jobname", "constraints", "submitline", "comment")  # these may hold a bar

Lines = Iterator[tuple[int, str]]


@dataclass(frozen=True)
class Log:
    label: str
    form: str
    header: Row
    rows: Rows
    is_sacct: bool = False
    is_swf: bool = False
    cuts_cells: bool = False  # and marks those with a +
    zero_s: float = 0.0  # the Unix time from which its seconds count, if it says
    zone: tzinfo | None = None


def logs_at(folder: Path, source: JobsSource) -> Iterator[Log]:
    allowance, location = Allowance(), Location(folder, source.jobs, source.encoding, source.sheet)
    wanted = [*USUAL, *filter(None, source.columns.values()), *source.where]
    for label, path in find_files(folder, source.jobs):
        for member in members(label, path, allowance):
            if member.kind == "text" and (log := _scheduler_log(member, source)):
                yield log
                continue
            labels = list(chain(*source.where.values()))
            for sheet in sheets_in(member, location, allowance, wanted, labels):
                yield _table(sheet, source)


def _names_jobs(header: Row, source: JobsSource) -> int:
    """How much this row looks like a log's header. A job's own row may say COMPLETED."""
    if any(":" in cell and clock_of(cell) for cell in header):
        return 0
    named = {fold(name) for name in source.columns.values() if name} & set(map(fold, header))
    return len(named) + len(find_fields(header, {}))


def _table(sheet: Sheet, source: JobsSource) -> Log:
    top = [
        (line, [cell.lstrip("\ufeff") for cell in row])
        for line, row in islice(sheet.rows, HEAD_ROWS)
    ]
    scores = [_names_jobs(row[:200], source) for _, row in top]
    if not any(scores):
        raise InputError(
            f"{sheet.label}: no row names the columns of a job log, such as submit, run_time and "
            'cpus. Name them in the first row, or add columns = { submit = "...", run = "..." }. '
            "For sacct, leave out --noheader."
        )
    index = scores.index(max(scores))
    header, rows = top[index][1], chain(top[index + 1 :], sheet.rows)
    form = f"{'sacct' if is_sacct(header) else 'table of jobs'}, {sheet.form}"
    return Log(sheet.label, form, header, _with_whole_stamps(header, rows), is_sacct(header))


def _with_whole_stamps(header: Row, rows: Rows) -> Rows:
    """Columns such as `start_date` and `start_time` both get the date with the time."""
    names = list(map(fold, header))
    pairs = [
        (column, names.index(name.replace("date", "time")))
        for column, name in enumerate(names)
        if "date" in name and name.replace("date", "time") in names
    ]
    for line, row in rows:
        for day, time in pairs:
            if max(day, time) < len(row) and _TIME_OF_DAY.match(row[time]):
                row[day] = row[time] = f"{row[day].removesuffix(' 00:00:00')} {row[time]}"
        yield line, row


def _scheduler_log(member: Member, source: JobsSource) -> Log | None:
    """Schedulers do not quote their cells, so a CSV reader would trip over a job's name."""
    head = member.stream.read(MEGABYTE // 4)
    member.stream.seek(0)
    encoding = source.encoding or encoding_with(head, chain(*source.where.values()))
    top = [line.lstrip("\ufeff") for line in io.StringIO(head.decode(encoding, LENIENT), None)]
    lines = _lines(member, encoding)
    filled = [line for line in top if line.strip() and not line.lstrip().startswith(";")]
    if any(_SWF_ROW.fullmatch(line[:500]) for line in filled[:3]):
        return _swf(member.label, top, lines)
    for count, line in enumerate(top[:HEAD_ROWS], 1):
        if _DASHES.fullmatch("".join(top[count : count + 1])[:10_000]):
            return _fixed_width(member.label, line, top[count], islice(lines, count + 1, None))
        marks = set(re.findall(r"[^\w\r\n]+", line.strip()))
        marks = {mark.strip(" ") for mark in marks}
        if len(marks) == 1 and (mark := marks.pop()) not in ("", ",", ";", "\t"):
            header = line.strip().removesuffix(mark).split(mark)
            if is_sacct(header):
                rows = _parsable(header, mark, line.rstrip(), islice(lines, count, None))
                return Log(member.label, "sacct, parsable", header, rows, is_sacct=True)
    return None


def _lines(member: Member, encoding: str) -> Lines:
    text = io.TextIOWrapper(member.stream, encoding, LENIENT)
    try:
        for count, line in enumerate(iter(partial(text.readline, MEGABYTE), ""), 1):
            yield count, line.rstrip("\n").lstrip("\ufeff")
    except DAMAGE as error:
        raise unreadable(member.label, error) from None
    finally:
        text.close()


def _parsable(header: Row, mark: str, heading: str, lines: Lines) -> Rows:
    names, ending = list(map(fold, header)), mark if heading.endswith(mark) else ""
    free = next((names.index(name) for name in _FREE_TEXT if name in names), None)
    for count, line in lines:
        row = line.rstrip(" ").removesuffix(ending).split(mark)
        if free is not None and (extra := len(row) - len(header)) > 0:
            row[free : free + extra + 1] = [mark.join(row[free : free + extra + 1])]
        yield count, row


def _fixed_width(label: str, heading: str, dashes: str, lines: Lines) -> Log:
    spans = [slice(*match.span()) for match in re.finditer("-+", dashes)]
    header = [heading[span].strip() for span in spans]

    def cells(line: str) -> Row:
        if line.isascii():
            return [line[span].strip() for span in spans]
        data = line.encode()  # sacct pads to a width in bytes
        return [data[span].decode(errors="replace").strip() for span in spans]

    rows = ((count, cells(line)) for count, line in lines if not line.startswith(dashes[:3]))
    form = f"{'sacct' if is_sacct(header) else 'table of jobs'}, fixed width"
    return Log(label, form, header, rows, is_sacct(header), cuts_cells=True)


def _swf(label: str, top: list[str], lines: Lines) -> Log:
    comments = (re.match(r"\s*;\s*(\w+)\s*:\s*(\S+)", line) for line in top)
    stated = {match[1].lower(): match[2] for match in comments if match}
    zone, zero = None, stated.get("unixstarttime", "")
    with suppress(ValueError):
        zone = find_zone(stated.get("timezonestring", "?"))
    zero_s = float(zero) if re.fullmatch(r"\d{1,10}", zero) else 0.0
    form = "Standard Workload Format"
    return Log(label, form, SWF_HEADER, _swf_rows(lines), is_swf=True, zero_s=zero_s, zone=zone)


def _swf_rows(lines: Lines) -> Rows:
    """A job's spells become its steps where a line before them gives the whole job."""
    whole, last = None, None
    for count, line in lines:
        row = line.partition(";")[0].split()
        if len(row) < len(SWF_HEADER) or row[10] not in _SWF_PARTS:
            whole = row[0] if row else whole
        elif row[0] == whole:
            row[0] += ".0"
        else:
            if last and last[0] == row[0]:  # a later spell is due when the one before it ends
                with suppress(ValueError):
                    row[1] = str(sum(max(0.0, float(cell)) for cell in last[1:4]))
            last = row
        yield count, row

"""The jobs and the partitions, as `squeue` and `sinfo` list them.

Fields are asked for by name, since the JSON of those commands changes from release to release.
None of them is text of a user's own, such as a job's name.
"""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple

from wattmesh.live.connectors.slurm.commands import Commands, SlurmError

FIELDS = (
    *("JobArrayID", "StateCompact", "Partition", "UserID", "PriorityLong", "Dependency"),
    *("NumCPUs", "NumNodes", "NumTasks", "OverSubscribe"),
    *("tres-alloc", "tres-per-job", "tres-per-node", "tres-per-task"),
    *("TimeLimit", "TimeUsed", "SubmitTime", "EligibleTime", "Reason"),
)
# Such as gpu:2, gres:gpu:a100:2, gres/gpu=2 and gpu:a100:4(S:0-1). The count may be left out.
_GPUS = re.compile(
    r"(?:^|,)(?:gres[:/])?gpu(?::([^,:=(]*[^\d,:=(][^,:=(]*))?(?:[:=](\d+))?(?=$|[,(])"
)
_YEAR_SECONDS = 365 * 86_400  # the limit that the backfill scheduler gives a job that has none
_SHORTEST_REST = 0.1  # of its expected length, for a job that has outlived that

# "blocked": held, or waiting for another job, for its own begin time or for its array's throttle.
State = Literal["running", "suspended", "ready", "blocked"]


@dataclass(frozen=True)
class Rates:
    """What turns a job into power and work."""

    watts_per_cpu: float
    watts_per_gpu: float
    job_seconds: float  # the length of a job that has no time limit
    share_of_limit: float

    def mw(self, cpus: float, gpus: float) -> float:
        return (cpus * self.watts_per_cpu + gpus * self.watts_per_gpu) / 1e6


class Partition(NamedTuple):
    state: str  # "up", "down", "drain" or "inact"
    is_exclusive: bool  # each job takes whole nodes
    nodes: dict[str, tuple[int, int]]  # the CPUs in service, and the GPUs


class Job(NamedTuple):
    """One job, or one task of an array."""

    id: str
    record: str  # the waiting tasks of an array share one, such as "12_[3-9]"
    state: State
    mw: float
    work_seconds: float = 0.0  # that it is expected still to run
    most_seconds: float = 0.0  # that it may still run
    used_seconds: float = 0.0
    priority: int = 1  # 0: held
    submitted: float = 0.0
    begins: float = 0.0  # the earliest start, or 0
    user: str = ""
    shape: str = ""  # the same for jobs that ask for the same resources
    reason: str = ""

    @property
    def family(self) -> str:
        return self.id.partition("_")[0]

    @property
    def is_pending(self) -> bool:
        return self.state in ("ready", "blocked")


def list_partitions(run: Commands, names: Sequence[str]) -> dict[str, Partition]:
    found: dict[str, Partition] = {}
    for line in run("sinfo", "--noheader", "--all", "--Node", "--format=%a %h %N %C %G %R").split(
        "\n"
    ):
        if len(line.split()) == 6:  # a partition without nodes has fewer
            state, sharing, node, cpus, gres, name = line.split()
            partition = found.setdefault(name, Partition(state, sharing == "EXCLUSIVE", {}))
            in_service = sum(map(int, cpus.split("/")[:2]))
            partition.nodes[node] = in_service, count_gpus(gres) if in_service else 0
    if missing := [name for name in names if name not in found]:
        raise SlurmError(
            f"Slurm has no partition {missing[0]!r} with nodes. It has: {', '.join(sorted(found))}"
        )
    return {name: found[name] for name in names}


def full_mw(partitions: Mapping[str, Partition], rates: Rates) -> float:
    """With every node in service busy."""
    nodes = {name: node for part in partitions.values() for name, node in part.nodes.items()}
    return sum(rates.mw(*node) for node in nodes.values())


def list_jobs(
    run: Commands,
    partitions: Mapping[str, Partition],
    rates: Rates,
    now: float,
    deferrals: Collection[float] = (),
) -> list[Job]:
    """`deferrals` are the begin times that wattmesh has set, which block nothing."""
    which = f"--partition={','.join(partitions)}", "--states=PD,R,CF,S"
    form = "--Format=" + ",".join(f"{field}:0|" for field in FIELDS)
    text = run("squeue", "--noheader", "--all", *which, form)
    return parse_jobs(text, partitions, rates, now, deferrals)


def parse_jobs(
    text: str,
    partitions: Mapping[str, Partition],
    rates: Rates,
    now: float,
    deferrals: Collection[float] = (),
) -> list[Job]:
    jobs: list[Job] = []
    throttles: dict[str, int] = {}
    for line in filter(str.strip, text.split("\n")):
        try:
            row = dict(zip(FIELDS, map(str.strip, line.split("|")[: len(FIELDS)]), strict=True))
            job = _job(row, partitions, rates, now, deferrals)
            if array := re.fullmatch(r"(\d+)_\[([^%]*)(?:%(\d+))?\]", job.id):
                family, tasks, throttle = array.groups()
                job = job._replace(record=f"{family}_[{tasks}]")
                jobs += (job._replace(id=f"{family}_{task}") for task in _tasks(tasks))
                throttles |= {family: int(throttle)} if throttle else {}
            else:
                jobs.append(job)
        except ValueError:
            raise SlurmError(f"squeue gave a line that is not understood: {line[:200]}") from None
    return list(_throttled(jobs, throttles))


def count_gpus(gres: str) -> int:
    """A total counts in place of the types that it sums."""
    found = [(kind, int(count or 1)) for kind, count in _GPUS.findall(gres)]
    return sum(count for kind, count in found if not kind) or sum(count for _, count in found)


def _job(
    row: Mapping[str, str],
    partitions: Mapping[str, Partition],
    rates: Rates,
    now: float,
    deferrals: Collection[float],
) -> Job:
    cpus, nodes, tasks = (_count(row[key]) for key in ("NumCPUs", "NumNodes", "NumTasks"))
    gpus = count_gpus(row["tres-alloc"]) or max(
        count_gpus(row[f"tres-per-{unit}"]) * times
        for unit, times in (("job", 1), ("node", nodes), ("task", tasks))
    )
    priority, begins = int(row["PriorityLong"]), _moment(row["EligibleTime"])
    state: State = "suspended" if row["StateCompact"] == "S" else "running"
    if row["StateCompact"] == "PD":
        # Its `Reason` would not tell: in a closed partition that is the same for all.
        depends = row["Dependency"] not in ("", "(null)")
        is_early = begins > now + 1 and begins not in deferrals
        state = "blocked" if not priority or depends or is_early else "ready"
        own = [partitions[name] for name in row["Partition"].split(",") if name in partitions]
        if row["OverSubscribe"] == "NO" or any(partition.is_exclusive for partition in own):
            sizes = (size for partition in own for size, _ in partition.nodes.values())
            cpus = max(cpus, nodes * max(sizes, default=0))
    used, limit = _seconds(row["TimeUsed"]) or 0.0, _seconds(row["TimeLimit"])
    limit = None if limit and limit >= _YEAR_SECONDS else limit
    length = rates.job_seconds if limit is None else limit * rates.share_of_limit
    work = max(length - used, _SHORTEST_REST * length)
    # Without a limit, a job that has outlived its expected length may well run as long again.
    most = max(work, used * (used > length)) if limit is None else max(limit - used, 1.0)
    name, shape = row["JobArrayID"], f"{row['Partition']} {cpus} {gpus} {nodes}"
    return Job(
        *(name, name, state, rates.mw(cpus, gpus), min(work, most), most, used, priority),
        *(_moment(row["SubmitTime"]), begins, row["UserID"], shape, row["Reason"]),
    )


def _throttled(jobs: Sequence[Job], throttles: Mapping[str, int]) -> Iterator[Job]:
    taken = Counter(job.family for job in jobs if not job.is_pending)
    for job in sorted(jobs, key=lambda job: job.id != job.record):
        if job.state == "ready":
            taken[job.family] += 1
            if taken[job.family] > throttles.get(job.family, math.inf):
                job = job._replace(state="blocked")
        yield job


def _tasks(text: str) -> Iterator[int]:
    """Of such as "1,4-6,10-20:5"."""
    for part in text.split(","):
        span, _, step = part.partition(":")
        first, _, last = span.partition("-")
        yield from range(int(first), int(last or first) + 1, int(step or 1))


def _count(text: str) -> int:
    """The low end of a range. Some releases write 2048 as "2K"."""
    low = text.partition("-")[0]
    return 1 if low == "N/A" else round(float(low.rstrip("K")) * (1024 if "K" in low else 1))


def _seconds(text: str) -> float | None:
    """Of [DAYS-][HOURS:]MINUTES:SECONDS. None for a word, such as UNLIMITED or NOT_SET."""
    if not text[:1].isdigit():
        return None
    days, _, clock = text.rpartition("-")
    parts = reversed(clock.split(":"))
    return 86_400.0 * int(days or 0) + sum(int(part) * 60**n for n, part in enumerate(parts))


def _moment(text: str) -> float:
    return datetime.fromisoformat(f"{text}Z").timestamp() if text[:1].isdigit() else 0.0

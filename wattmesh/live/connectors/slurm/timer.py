"""A timer inside Slurm, which undoes the keeper's work if the keeper is lost too.

A partition's state has no end time, and Slurm has no plain timers. But a trigger can run a program
some time after a job has ended. So the timer is a held job that is at once withdrawn.
"""

import math
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from wattmesh.live.connectors.slurm.commands import Commands, SlurmError, path_of

JOB_NAME = "wattmesh-timer"
_SHORTEST_SECONDS = 60  # since each timer costs a job's record, and Slurm looks only every 15 s
LONGEST_SECONDS = 32_000  # that a trigger allows

Timer = dict[str, Any]


def program(run: Commands, partitions: Sequence[str], jobs: Sequence[str]) -> str:
    """Slurm splits it at spaces and adds an argument, which the shell is there to drop."""
    scontrol = ["env", f"PATH={Path(path_of('scontrol')).parent}:/usr/bin:/usr/local/bin"]
    scontrol += [f"SLURM_CONF={run.conf}", "scontrol"] if run.conf else ["scontrol"]
    commands = [[*scontrol, "resume", ",".join(jobs)]] if jobs else []
    commands += [[*scontrol, "update", f"PartitionName={name}", "State=UP"] for name in partitions]
    script = ";".join("${IFS}".join(map(shlex.quote, words)) for words in commands)
    if " " in script:
        raise SlurmError("the path of slurm.conf or of scontrol has a space")
    return f"/bin/sh -c {script}"


def is_right(timer: Timer | None, undo: str, due: float, now: float) -> bool:
    if timer is None or timer["undo"] != undo:
        return False
    earliest = max(due, now + _SHORTEST_SECONDS / 4)
    return earliest <= timer["due"] <= max(due, now) + _SHORTEST_SECONDS + 1


def start(run: Commands, partition: str, undo: str, due: float, now: float) -> Timer:
    seconds = math.ceil(max(due - now, _SHORTEST_SECONDS))
    options = f"--job-name={JOB_NAME}", f"--partition={partition}", "--time=1", "--chdir=/"
    given = run("sbatch", "--parsable", "--hold", *options, "--output=/dev/null", "--wrap=true")
    job = given.strip().partition(";")[0]
    try:
        event = f"--jobid={job}", "--fini", f"--offset={seconds}"
        run("strigger", "--set", *event, f"--program={undo}")
    finally:
        run("scancel", job)
    return {"job": job, "undo": undo, "due": now + seconds}


def stop(run: Commands, timer: Timer) -> None:
    run("strigger", "--clear", f"--jobid={timer['job']}", may_fail=True)  # it may have run

"""Slurm's own commands, run without a shell."""

import os
import shutil
import subprocess
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

# These would change what a command selects, submits or prints.
_USERS_DEFAULTS = ("SQUEUE_", "SINFO_", "SBATCH_", "SCANCEL_", "SCONTROL_", "SLURM_CLUSTERS")
_PLAIN_OUTPUT = {"TZ": "UTC0", "SLURM_TIME_FORMAT": "standard", "SLURM_BITSTR_LEN": "0"}
_JOBS_A_CALL = 200


class SlurmError(Exception):
    pass


@dataclass(frozen=True)
class Commands:
    conf: str | None  # the path of slurm.conf, if not the usual one
    timeout_seconds: float

    def __call__(self, program: str, *arguments: str, may_fail: bool = False) -> str:
        """Gives its output or, if it `may_fail`, its complaint."""
        environment = {k: v for k, v in os.environ.items() if not k.startswith(_USERS_DEFAULTS)}
        environment |= _PLAIN_OUTPUT | ({"SLURM_CONF": self.conf} if self.conf else {})
        if self.conf and not os.access(self.conf, os.R_OK):  # Slurm would try for a minute
            raise SlurmError(f"{self.conf} cannot be read. Correct `conf`")
        try:
            done = subprocess.run(
                [path_of(program), *arguments],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                env=environment,
                timeout=self.timeout_seconds,
                encoding="utf-8",
                errors="replace",
            )
        except subprocess.TimeoutExpired:
            seconds = self.timeout_seconds
            raise SlurmError(f"{program} had no answer from Slurm in {seconds:g} s") from None
        complaint = (done.stderr.strip() or done.stdout.strip()).rpartition("\n")[2]
        if may_fail:
            return complaint if done.returncode else ""
        if done.returncode:
            raise SlurmError(f"{program} failed: {complaint}")
        return done.stdout

    def for_jobs(self, ids: Iterable[str], *words: str) -> str:
        """`scontrol` with the jobs in the place of "{}". Gives the last complaint, which is no
        error, since any job may have just ended."""
        complaint = ""
        for some in _in_parts(iter(ids)):
            filled = (word.replace("{}", some) for word in words)
            complaint = self("scontrol", *filled, may_fail=True) or complaint
        return complaint


def path_of(program: str) -> str:
    if not (path := shutil.which(program)):
        raise SlurmError(f"there is no {program} on the PATH. Install Slurm's client commands")
    return path


def _in_parts(ids: Iterator[str]) -> Iterator[str]:
    while part := ",".join(islice(ids, _JOBS_A_CALL)):
        yield part

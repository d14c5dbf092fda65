"""A real Slurm of one node, with a folder, a munge key and loopback ports of its own."""

import getpass
import math
import os
import secrets
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, Self

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch")
PACKAGES = "munge slurmctld slurmd slurm-client"
_PATH = os.environ.get("PATH", "") + ":/usr/sbin"
_PATIENCE_SECONDS = 60

# The node may claim any number of CPUs and GPUs, since the jobs only sleep.
_CONFIGURATION = """\
ClusterName=private
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/completed.txt
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/pgid
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0
SlurmdParameters=config_overrides
GresTypes=gpu
NodeName=localhost NodeAddr=127.0.0.1 CPUs={cpus} Gres=gpu:2
PartitionName=DEFAULT Nodes=localhost MaxTime=INFINITE
PartitionName=batch Default=YES
PartitionName=urgent
"""


class Record(NamedTuple):
    """Slurm's own record of a job that has ended."""

    name: str
    state: str
    cpus: int
    start: float
    end: float


def missing_programs() -> list[str]:
    return [name for name in PROGRAMS if not shutil.which(name, path=_PATH)]


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
        return [stack.enter_context(server).getsockname()[1] for server in servers]


class PrivateSlurm:
    """Use it in a `with` statement. Its partitions, `batch` and `urgent`, share the node."""

    def __init__(self, cpus: int, ports: list[int] | None = None) -> None:
        # A short path, since that of a socket must be.
        self.folder = Path(tempfile.mkdtemp(prefix="slurm-"))
        self.conf = self.folder / "slurm.conf"
        self.completions = self.folder / "completed.txt"
        self._environment = {"PATH": _PATH, "SLURM_CONF": str(self.conf), "TZ": "UTC"}
        self._daemons: list[subprocess.Popen[bytes]] = []
        settings = {"folder": self.folder, "user": getpass.getuser(), "cpus": cpus}
        self.conf.write_text(_CONFIGURATION.format(ports=ports or free_ports(2), **settings))
        (self.folder / "gres.conf").write_text("Name=gpu File=/dev/null\nName=gpu File=/dev/zero\n")

    def __enter__(self) -> Self:
        try:
            self._start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(subprocess.SubprocessError, OSError, TimeoutError):
            if len(self._daemons) == 3:
                self.cancel_all()
        for daemon in reversed(self._daemons):
            daemon.kill()
            daemon.wait()
        shutil.rmtree(self.folder, ignore_errors=True)

    def __call__(self, *command: object) -> str:
        words = [str(word) for word in command]
        options = {"env": self._environment, "cwd": self.folder, "timeout": _PATIENCE_SECONDS}
        return subprocess.run(words, check=True, capture_output=True, text=True, **options).stdout

    def submit(self, seconds: float, *options: str) -> str:
        """A job that sleeps. Gives its id."""
        script = f"--wrap=exec sleep {seconds}"
        return self("sbatch", "--parsable", "--output=/dev/null", *options, script).strip()

    def cancel_all(self) -> None:
        self("scancel", f"--user={getpass.getuser()}", "--state=PENDING")
        self("scancel", f"--user={getpass.getuser()}")
        self._wait_for(lambda: not self("squeue", "--noheader"))

    def records(self) -> list[Record]:
        found = []
        for line in self.completions.read_text().splitlines():
            job = dict(word.split("=", 1) for word in line.split() if "=" in word)
            start, end = (_seconds(job[key]) for key in ("StartTime", "EndTime"))
            found.append(Record(job["Name"], job["JobState"], int(job["ProcCnt"]), start, end))
        return found

    def _start(self) -> None:
        for name in ("state", "spool"):
            (self.folder / name).mkdir()
        key = self.folder / "munge.key"
        key.touch(0o600)
        key.write_bytes(secrets.token_bytes(128))
        files = (f"--{kind}-file={self.folder}/munge.{kind}" for kind in ("key", "pid", "seed"))
        self._daemon("munged", "-F", "--force", f"--socket={self.folder}/munge.socket", *files)
        self._wait_for((self.folder / "munge.socket").exists)
        self._daemon("slurmctld", "-D")
        self._wait_for(lambda: "Running as primary" in (self.folder / "slurmctld.log").read_text())
        self._daemon("slurmd", "-D", "-N", "localhost")
        self._wait_for(lambda: self("sinfo", "--noheader", "--format=%T").strip() == "idle")

    def _daemon(self, *command: str) -> None:
        with (self.folder / f"{command[0]}.log").open("wb") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self._daemons.append(
                subprocess.Popen(command, env=self._environment, process_group=0, **streams)
            )

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        give_up_at = time.monotonic() + _PATIENCE_SECONDS
        while not condition():
            if time.monotonic() > give_up_at or any(d.poll() is not None for d in self._daemons):
                logs = "\n".join(log.read_text()[-2_000:] for log in self.folder.glob("*.log"))
                raise TimeoutError(f"Slurm does not answer as it should. Its logs end:\n{logs}")
            time.sleep(0.1)


def _seconds(stamp: str) -> float:
    """A job that never started has no start."""
    return datetime.fromisoformat(f"{stamp}Z").timestamp() if stamp[0].isdigit() else math.nan

"""`wattmesh run` as a user starts it, with encryption, journals and traces."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import psutil

from wattmesh.runtime.folder import open_journals

from .clusters import POLICIES, week_path, write_synthetic


class Measured(NamedTuple):
    slots_seconds: float  # from the first opening to the last settlement
    command_seconds: float
    slowest_slot_seconds: float
    iterations: float
    launcher_mb: float  # resident, at the peak
    others_mb: list[float]
    folder_mb: float


def measure(scenario: Path, *options: str) -> Measured:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "wattmesh", "run", str(scenario), "--out", out, *options]
        began, peaks = time.perf_counter(), {}
        launcher = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while launcher.poll() is None:
            with suppress(psutil.Error, OSError):
                peaks |= {p.pid: _peak_mb(p) for p in (launcher, *launcher.children())}
            time.sleep(0.25)
        command_seconds = time.perf_counter() - began
        if launcher.returncode:
            raise RuntimeError(f"this failed: {' '.join(command)}")
        summary = json.loads(Path(out, "summary.json").read_text())
        with open_journals(Path(out)) as journals:
            ledger = journals["coordinator"]
            times = [at for kind in ("began", "settled") for at, _ in ledger.fields(kind)]
        return Measured(
            summary["seconds"],
            command_seconds,
            max(later - earlier for earlier, later in pairwise(times)),
            summary["iterations"]["mean"],
            peaks.pop(launcher.pid),
            list(peaks.values()),
            sum(path.stat().st_size for path in Path(out).rglob("*")) / 2**20,
        )


def _peak_mb(process: psutil.Process) -> float:
    for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
        if line.startswith("VmHWM:"):
            return int(line.split()[1]) / 1024
    raise psutil.ZombieProcess(process.pid)


def processes_against_in_process() -> Iterator[str]:
    """The pjm-2 week as seven processes and in one."""
    for policy in POLICIES:
        apart = measure(week_path("pjm-2"), "--policy", policy)
        together = measure(week_path("pjm-2"), "--policy", policy, "--in-process")
        yield (
            f"{policy}: {apart.slots_seconds:.1f} s against {together.slots_seconds:.1f} s, "
            f"{apart.slots_seconds / together.slots_seconds:.2f} times; whole command "
            f"{apart.command_seconds:.1f} s; largest process {max(apart.others_mb):.0f} MB, "
            f"launcher {apart.launcher_mb:.0f} MB; folder {apart.folder_mb:.0f} MB"
        )


def forty_two_processes() -> Iterator[str]:
    """20 front ends and 20 back ends, fully linked and tied, for six hours of slots."""
    for policy in POLICIES:
        with tempfile.TemporaryDirectory() as folder:
            run = measure(write_synthetic(Path(folder), 20, 20, 72, policy))
        yield (
            f"{policy}: slowest slot {run.slowest_slot_seconds:.2f} s "
            f"({run.slowest_slot_seconds / 300:.2%} of five minutes), mean "
            f"{run.slots_seconds / 72:.2f} s and {run.iterations:.1f} iterations; "
            f"{len(run.others_mb)} processes, largest {max(run.others_mb):.0f} MB, "
            f"together {sum(run.others_mb):.0f} MB resident"
        )


def ten_weeks_against_one() -> Iterator[str]:
    """One front end and one back end as processes, under adaptive with the direct solver."""
    with tempfile.TemporaryDirectory() as folder:
        path = write_synthetic(Path(folder), 1, 1, 20_160, "adaptive")
        one, ten = (measure(path, "--solver", "direct", "--slots", n) for n in ("2016", "20160"))
    yield (
        f"{ten.slots_seconds / one.slots_seconds:.1f} times the time; largest agent "
        f"{max(one.others_mb):.1f} MB, then {max(ten.others_mb):.1f} MB"
    )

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

from wattmesh.storage.run_folder import open_journals

from .clusters import week_path, write_synthetic

CROWD_SLOTS = 12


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
                peaks |= {p.pid: peak_mb(p) for p in (launcher, *launcher.children())}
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


def peak_mb(process: psutil.Process) -> float:
    for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
        if line.startswith("VmHWM:"):
            return int(line.split()[1]) / 1024
    raise psutil.ZombieProcess(process.pid)


def processes_against_in_process() -> Iterator[str]:
    """The first day of pjm-2 under adaptive, as seven processes and in one."""
    arguments = week_path("pjm-2"), "--slots", "288"
    for name, options in (("seven processes", ()), ("--in-process", ("--in-process",))):
        run = measure(*arguments, *options)
        yield (
            f"{name}: {run.slots_seconds:.1f} s for the slots, {run.command_seconds:.1f} s in all; "
            f"largest agent {max(run.others_mb, default=0):.0f} MB, launcher "
            f"{run.launcher_mb:.0f} MB; folder {run.folder_mb:.0f} MB"
        )


def forty_two_processes() -> Iterator[str]:
    """20 front ends and 20 back ends, fully linked and tied, for an hour of slots."""
    with tempfile.TemporaryDirectory() as folder:
        run = measure(write_synthetic(Path(folder), 20, 20, CROWD_SLOTS, "adaptive"))
    yield (
        f"slowest slot {run.slowest_slot_seconds:.2f} s ({run.slowest_slot_seconds / 300:.2%} of "
        f"five minutes), mean {run.slots_seconds / CROWD_SLOTS:.2f} s and {run.iterations:.1f} "
        f"iterations; {len(run.others_mb)} processes, largest {max(run.others_mb):.0f} MB, "
        f"together {sum(run.others_mb):.0f} MB resident"
    )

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

from .clusters import POLICIES, week_path, write_synthetic

PAIRS = 3  # a machine's speed drifts between two runs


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
    """The pjm-2 week as seven processes and in one, by turns; the pair with the middle ratio."""
    for policy in POLICIES:
        arguments = week_path("pjm-2"), "--policy", policy
        pairs = [(measure(*arguments), measure(*arguments, "--in-process")) for _ in range(PAIRS)]
        pairs.sort(key=lambda pair: pair[0].slots_seconds / pair[1].slots_seconds)
        ratios = ", ".join(f"{one.slots_seconds / other.slots_seconds:.2f}" for one, other in pairs)
        apart, together = pairs[PAIRS // 2]
        yield (
            f"{policy}: {apart.slots_seconds:.1f} s against {together.slots_seconds:.1f} s; "
            f"ratios {ratios}; whole command {apart.command_seconds:.1f} s; largest process "
            f"{max(apart.others_mb):.0f} MB, launcher {apart.launcher_mb:.0f} MB; "
            f"folder {apart.folder_mb:.0f} MB"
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
    """Three front ends and three back ends as processes, under adaptive with the direct solver."""
    with tempfile.TemporaryDirectory() as folder:
        path = write_synthetic(Path(folder), 3, 3, 20_160, "adaptive")
        one, ten = (measure(path, "--solver", "direct", "--slots", n) for n in ("2016", "20160"))
    yield (
        f"{one.slots_seconds:.0f} s, then {ten.slots_seconds:.0f} s: "
        f"{ten.slots_seconds / one.slots_seconds:.1f} times; {one.iterations:.1f} iterations, "
        f"then {ten.iterations:.1f}; largest agent "
        f"{max(one.others_mb):.1f} MB, then {max(ten.others_mb):.1f} MB"
    )

"""Starts the real components, runs wattmesh against them, checks what they did, and stops them.

python -m examples.closed_loop [--speed N] [--out DIR]
"""

import argparse
import json
import random
import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pymodbus.client import ModbusTcpClient

from examples.closed_loop import evidence
from examples.closed_loop.battery import Battery
from examples.closed_loop.evidence import BASE_MW, CALL, CPU_MW, SHARE, SLOT_HOURS, SLOTS, Sample
from examples.closed_loop.private_slurm import PACKAGES, PrivateSlurm, free_ports, missing_programs
from examples.closed_loop.utility import Utility

NOTICE_SLOT = 3
JOB_HOURS = 0.5
WORK_MWH = 1.5 * 6  # the scenario's demand
CPUS = {"east": 24, "west": 12}
WATTMESH = sys.executable, "-m", "wattmesh"
_LEAD_SECONDS = 20  # for the processes to start
_SAMPLE_SECONDS = 0.2


class Dispatcher:
    """The front end's own part: it submits the waiting jobs where the set-points route the work."""

    def __init__(self, slurms: dict[str, PrivateSlurm], speed: float) -> None:
        self._slurms, self._seconds = slurms, JOB_HOURS * 3_600 / speed - 0.5
        self._owed_mwh: Counter[str] = Counter()
        self.jobs: dict[str, int] = {}  # the CPUs of each, by name
        chance, cpus_left = random.Random(1), round(WORK_MWH / JOB_HOURS / CPU_MW)
        while cpus_left:
            cpus = self.jobs[f"job-{len(self.jobs)}"] = min(chance.randint(1, 4), cpus_left)
            cpus_left -= cpus
        self._waiting = list(self.jobs)

    def route(self, point: dict[str, Any]) -> None:
        for site, mw in point["route_mw"].items():
            self._owed_mwh[site] += mw * SLOT_HOURS
        while self._waiting:
            name, site = self._waiting[0], self._owed_mwh.most_common(1)[0][0]
            mwh = self.jobs[name] * CPU_MW * JOB_HOURS
            if self._owed_mwh.total() < mwh / 2:
                return
            self._owed_mwh[site] -= mwh
            options = f"--job-name={name}", f"--cpus-per-task={self.jobs[name]}"
            self._slurms[site].submit(self._seconds, *options)
            self._waiting.pop(0)


class Meter:
    """East's grid meter. It asks Slurm and the battery, as wattmesh does, but by itself."""

    def __init__(self, path: Path, slurm: PrivateSlurm, battery: Battery, client: Any) -> None:
        self._path, self._slurm, self._battery, self._client = path, slurm, battery, client
        self.samples: list[Sample] = []
        path.write_text("time,mw\n")

    def read(self) -> None:
        watts, percent = self._point("701.W", "701.W_SF"), self._point("713.SoC", "713.Pct_SF")
        self.samples.append(Sample(time.time(), watts / 1e6, percent))
        if len(self.samples) % 3 == 0:
            cpus = self._slurm("squeue", "--noheader", "--states=RUNNING", "--format=%C").split()
            mw = BASE_MW + CPU_MW * sum(map(int, cpus)) - watts / 1e6
            with self._path.open("a") as file:
                file.write(f"{datetime.now(UTC).isoformat()},{mw:.4f}\n")

    def _point(self, *names: str) -> float:
        addresses = map(self._battery.address_of, names)
        words = (self._client.read_holding_registers(at).registers[0] for at in addresses)
        value, power = (word - 0x10000 * (word >= 0x8000) for word in words)
        return value * 10.0**power


@contextmanager
def controller(folder: Path, speed: float) -> Iterator[subprocess.Popen[bytes]]:
    clock = "--clock=wall", f"--speed={speed}", f"--start=+{_LEAD_SECONDS}", f"--slots={SLOTS}"
    command = *WATTMESH, "run", "scenario.toml", *clock, "--actuate", "--out=run"
    with (folder / "wattmesh.log").open("wb") as log:
        process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()
        for order in folder.rglob("order.json"):
            order.unlink()  # which ends its keeper
        wait_for_keepers(folder)


def wait_for_keepers(folder: Path) -> None:
    for path in folder.rglob("keeper.lock"):
        subprocess.run(["flock", "--wait=30", path, "true"], check=False)


def set_points(folder: Path) -> list[dict[str, Any]]:
    """The front end's, so far."""
    lines = "".join(path.read_text() for path in folder.glob("run/*/jobs/setpoints.jsonl"))
    return [json.loads(line) for line in lines.split("\n")[:-1]]


def write_scenario(folder: Path, changes: dict[str, object]) -> None:
    text = Path(__file__).with_name("scenario.toml").read_text()
    for old, new in changes.items():
        text = text.replace(old, str(new))
    (folder / "scenario.toml").write_text(text)


def run(folder: Path, speed: float) -> evidence.Evidence:
    slot_seconds = SLOT_HOURS * 3_600 / speed
    with ExitStack() as stack:
        slurms = {site: stack.enter_context(PrivateSlurm(cpus)) for site, cpus in CPUS.items()}
        battery = stack.enter_context(Battery(1.2, 0.8, 0.3, efficiency=0.95, speed=speed))
        utility = stack.enter_context(Utility(*free_ports(1)))
        client = stack.enter_context(ModbusTcpClient("127.0.0.1", port=battery.port))
        meter = Meter(folder / "meter.csv", slurms["east"], battery, client)
        changes = {f"{site.upper()}_CONF": slurm.conf for site, slurm in slurms.items()}
        ports = {"port = 502": f"port = {battery.port}", ":8080": f":{utility.port}"}
        write_scenario(folder, changes | ports)
        dispatcher, slots_routed, opens_at, has_called = Dispatcher(slurms, speed), 0, 0.0, False
        with controller(folder, speed) as process:
            while process.poll() is None:
                meter.read()
                for point in set_points(folder)[slots_routed:]:
                    opened = datetime.fromisoformat(point["valid_from"]).timestamp()
                    opens_at = opened - point["slot"] * slot_seconds
                    dispatcher.route(point)
                    slots_routed += 1
                    print(f"\rSlot {point['slot'] + 1} of {SLOTS}", end="", file=sys.stderr)
                    if point["slot"] >= NOTICE_SLOT and not has_called:
                        start, end = (opens_at + n * slot_seconds for n in (CALL.start, CALL.stop))
                        utility.call(start, end, SHARE)
                        has_called = True
                time.sleep(_SAMPLE_SECONDS)
        print(file=sys.stderr)
        if process.returncode or not has_called:
            sys.exit(f"wattmesh failed:\n{(folder / 'wattmesh.log').read_text()[-2_000:]}")
        give_up_at = time.monotonic() + SLOTS * slot_seconds
        while any(s("squeue", "-h") for s in slurms.values()) and time.monotonic() < give_up_at:
            time.sleep(1)
        for site, slurm in slurms.items():
            (folder / f"{site}-jobs.txt").write_text(slurm.completions.read_text())
        return evidence.Evidence(
            opens_at,
            slot_seconds,
            dispatcher.jobs,
            {site: slurm.records() for site, slurm in slurms.items()},
            meter.samples,
            utility.answers,
            all(slurm("sinfo", "-h", "-o%a").split() == ["up"] for slurm in slurms.values()),
        )


def main() -> int:
    parser = argparse.ArgumentParser(description="Runs and checks the closed-loop example.")
    parser.add_argument("--speed", type=float, default=100, help="lower it on a very busy machine")
    parser.add_argument("--out", type=Path, help="a new folder; by default one under build/")
    options = parser.parse_args()
    if missing := missing_programs():
        sys.exit(f"{missing[0]} is not installed. On Debian or Ubuntu install: {PACKAGES}")
    folder = options.out or Path(f"build/closed-loop-{datetime.now():%Y%m%d-%H%M%S}")
    if folder.exists():
        sys.exit(f"{folder} exists. Name a new folder.")
    folder.mkdir(parents=True)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit("\nStopped before the end."))
    minutes = (SLOTS * SLOT_HOURS * 3_600 / options.speed + _LEAD_SECONDS) / 60
    print(f"This takes about {minutes:.0f} minutes, and writes to {folder}.", file=sys.stderr)
    found = run(folder, options.speed)
    audit = subprocess.run([*WATTMESH, "audit", folder / "run"], stdout=subprocess.DEVNULL)
    checks = [*found.checks(), (audit.returncode == 0, "The run's tables pass the audit.")]
    for has_held, text in checks:
        print("held  " if has_held else "FAILED", text)
    print(f"The evidence: {found.write_page(folder, checks)}")
    print(f"wattmesh's own report: {folder / 'run' / 'report.html'}")
    return int(not all(has_held for has_held, _ in checks))


if __name__ == "__main__":
    sys.exit(main())

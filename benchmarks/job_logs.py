"""Loads a year's log of a million jobs in each form, and gives the CPU time and the peak memory."""

import random
import resource
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

JOBS = 1_000_000
START = datetime(2025, 1, 1)
FORMS = ("parsable", "fixed", "swf", "table")
FIELDS = ("JobID", "Partition", "Submit", "Start", "End", "Elapsed", "State", "AllocTRES")
WIDTHS = (16, 10, 19, 19, 19, 12, 10, 50)


def write_log(path: Path, form: str) -> float:
    """Returns the jobs' CPU hours. In sacct's forms, each job has two steps as well."""
    draw, cpu_hours = random.Random(1), 0.0
    joined = "|".join if form == "parsable" else lambda row: " ".join(map(str.rjust, row, WIDTHS))
    head = {
        "parsable": joined(FIELDS),
        "fixed": f"{joined(FIELDS)}\n{joined(['-' * width for width in WIDTHS])}",
        "swf": "; UnixStartTime: 1735689600",
        "table": "job_id,submit_time,wait_s,run_s,cpus",
    }
    with path.open("w") as file:
        print(head[form], file=file)
        for job in range(1, JOBS + 1):
            submit, cpus = job * 30, 2 ** draw.randrange(8)
            wait, run = int(draw.expovariate(1 / 1800)), int(draw.expovariate(1 / 14400))
            cpu_hours += cpus * run / 3600
            if form == "swf":
                print(job, submit, wait, run, cpus, "-1 " * 4 + "-1 1" + " -1" * 7, file=file)
                continue
            moments = (submit, submit + wait, submit + wait + run)
            stamps = [(START + timedelta(seconds=moment)).isoformat() for moment in moments]
            if form == "table":
                file.write(f"{job},{stamps[0]}Z,{wait},{run},{cpus}\n")
                continue
            days = f"{run // 86400}-" * (run >= 86400)
            elapsed = f"{days}{run // 3600 % 24:02}:{run // 60 % 60:02}:{run % 60:02}"
            rest = (
                *stamps,
                elapsed,
                "COMPLETED",
                f"billing={cpus},cpu={cpus},mem={job % 999}M,node=1",
            )
            for step, partition in (("", "long"), (".batch", ""), (".extern", "")):
                file.write(joined((f"{job}{step}", partition, *rest)) + "\n")
    return cpu_hours


def load(path: Path, cpu_hours: float) -> None:
    from wattmesh.inputs.loader import build_scenario

    demand = {"jobs": path.name, "watts_per_cpu": 10}
    document = {
        "time": {"start": START, "slot_minutes": 5, "slots": 365 * 288},
        "front_end": [{"name": "jobs", "queue_mwh": 1, "reject_cost": 300, "demand_mw": demand}],
        "back_end": [{"name": "site", "capacity_mw": 1, "queue_mwh": 1, "buy_price": 50}],
        "link": [{"front_end": "jobs", "back_end": "site", "capacity_mw": 1, "cost": 0}],
    }
    energy_mwh = build_scenario(document, path.parent).series["jobs"]["demand_mw"].sum() / 12
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10  # Linux gives kB
    print(
        f"{path.name}: {path.stat().st_size >> 20} MB, {time.process_time():.1f} s of CPU, "
        f"{peak_mb} MB at most; energy off by {abs(energy_mwh / (cpu_hours / 1e5) - 1):.0e}"
    )


def main() -> None:
    if sys.argv[1:2] == ["--load"]:
        return load(Path(sys.argv[2]), float(sys.argv[3]))
    for form in sys.argv[1:] or FORMS:
        with tempfile.TemporaryDirectory() as folder:
            cpu_hours = write_log(path := Path(folder) / form, form)
            # A process of its own, so that its peak memory is the load's.
            subprocess.run([sys.executable, __file__, "--load", path, repr(cpu_hours)], check=True)


if __name__ == "__main__":
    main()

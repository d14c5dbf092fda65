"""What a bare file holds, if it is a job log, and the line that reads it in a scenario."""

import json
from datetime import UTC
from pathlib import Path

from wattmesh.inputs.jobs.columns import find_fields
from wattmesh.inputs.jobs.demand import busy_span_s, spelt, where_to_begin
from wattmesh.inputs.jobs.formats import logs_at
from wattmesh.inputs.jobs.records import Fate, read_jobs
from wattmesh.inputs.series.sources import JobsSource
from wattmesh.model.errors import InputError

EXAMPLE_WATTS = {"watts_per_cpu": 10, "watts_per_gpu": 400, "watts_per_node": 600}


def survey_log(path: Path) -> list[str] | None:
    source = JobsSource.model_validate({"jobs": str(path)})
    try:
        log = next(logs_at(Path(), source))
    except (InputError, StopIteration):
        return None
    roles = find_fields(log.header, {}).keys()
    has_cpus, has_gpus = roles & {"cpus", "asked_cpus", "tres"}, roles & {"gpus", "gres", "tres"}
    keys = ["watts_per_cpu"] * bool(has_cpus) + ["watts_per_gpu"] * bool(has_gpus)
    keys = keys or ["watts_per_node"] * ("nodes" in roles)
    # A meter's file has starts, ends and energy too, but neither ids with submissions nor CPUs.
    is_table = roles & {"submit", "start"} and roles & {"run", "end"}
    if not (log.is_sacct or (is_table and (keys or {"submit", "id"} <= roles))):
        return None
    watts = {key: EXAMPLE_WATTS[key] for key in keys}
    jobs = read_jobs(Path(), source.model_copy(update=watts), UTC)
    entries = [f"jobs = {json.dumps(path.as_posix(), ensure_ascii=False)}"]
    entries += [f"{key} = {value}" for key, value in watts.items()]
    lines = [
        f"{path}: a job log ({jobs.form})",
        f"  columns used: {', '.join(jobs.columns)}",
        f"  clock: {'that of the scenario' if 'assumed' in jobs.clock else jobs.clock}",
        f"  jobs: {len(jobs.counted):,}, of which {jobs.count(Fate.RUNNING):,} still running",
        f"  left out: {jobs.count(Fate.NEVER_RAN):,} that never ran, "
        f"{jobs.count(Fate.UNKNOWN):,} with an unknown time or size, {jobs.steps:,} steps, "
        f"{jobs.count(Fate.REPEAT):,} repeats",
    ]
    if len(jobs.counted):
        first, last = (spelt(jobs, moment_s) for moment_s in busy_span_s(jobs))
        lines.append(f"  submitted: from about {first} to {last}{' seconds' * (not jobs.is_dated)}")
        entries += [f"from = {where_to_begin(jobs)}"] * (not jobs.is_dated)
    lines += [f"  warning: {doubt}" for doubt in jobs.doubts]
    note = " The watts are examples: put in your own." * bool(watts)
    return [
        *lines,
        "",
        f"Paste this into a front end.{note}",
        f"demand_mw = {{ {', '.join(entries)} }}",
    ]

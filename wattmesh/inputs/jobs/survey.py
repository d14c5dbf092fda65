"""What a bare file holds, if it is a job log, and the line that reads it in a scenario."""

from collections.abc import Mapping
from datetime import UTC
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wattmesh.inputs.clocks import HOUR, MINUTE, SECOND
from wattmesh.inputs.jobs.columns import find_fields
from wattmesh.inputs.jobs.demand import busy_span_s, mean_power_mw, spelt, where_to_begin
from wattmesh.inputs.jobs.formats import logs_at
from wattmesh.inputs.jobs.records import Fate, Jobs, read_jobs
from wattmesh.inputs.series.conflicts import as_toml
from wattmesh.inputs.series.sources import JobsSource
from wattmesh.inputs.survey import Plotted, Survey, plotted, slots_over, source_of
from wattmesh.model.errors import InputError

EXAMPLE_WATTS = {"watts_per_cpu": 10, "watts_per_gpu": 400, "watts_per_node": 600}


def survey_log(path: Path, given: Mapping[str, Any] = {}) -> Survey | None:
    """`given` holds keys of the series that the user has settled."""
    keys = {"jobs": path.as_posix(), **given}
    if "column" in given or (watts := _example_watts(keys)) is None:
        return None
    watts = {} if given.keys() & EXAMPLE_WATTS else watts
    source = source_of(JobsSource, keys | watts)
    jobs = read_jobs(Path(), source, UTC)
    idle = {key: doubt for key in watts for doubt in jobs.doubts if f"so {key} changes" in doubt}
    keys |= {key: value for key, value in watts.items() if key not in idle}
    facts = [
        f"columns used: {', '.join(jobs.columns)}",
        f"clock: {'that of the scenario' if 'assumed' in jobs.clock else jobs.clock}",
        f"jobs: {len(jobs.counted):,}, of which {jobs.count(Fate.RUNNING):,} still running",
        f"left out: {jobs.count(Fate.NEVER_RAN):,} that never ran, "
        f"{jobs.count(Fate.UNKNOWN):,} with an unknown time or size, {jobs.steps:,} steps, "
        f"{jobs.count(Fate.REPEAT):,} repeats",
    ]
    if len(jobs.counted):
        first, last = (spelt(jobs, moment_s) for moment_s in busy_span_s(jobs))
        facts.append(f"submitted: from about {first} to {last}{' seconds' * (not jobs.is_dated)}")
        if not jobs.is_dated:
            keys.setdefault("from", int(where_to_begin(jobs)))
    facts += [f"warning: {doubt}" for doubt in jobs.doubts if doubt not in idle.values()]
    note = " The watts are examples: put in your own." * bool(watts)
    advice, line = f"Paste this into a front end.{note}", f"demand_mw = {as_toml(keys)}"
    plot = partial(_plot, jobs, source)
    return Survey(f"{path}: a job log ({jobs.form})", facts, advice, line, plot)


def _plot(jobs: Jobs, source: JobsSource) -> Plotted:
    if not len(counted := jobs.counted):
        raise InputError(f"{source.jobs}: none of its jobs ran, so there is nothing to plot.")
    due_s, run_s = counted["submit_s"], counted["run_s"]
    begins_s = np.fmax(due_s, counted["start_s"]) if source.at == "start" else due_s
    first_us = int(begins_s.min()) * SECOND // HOUR * HOUR
    last_us = int((begins_s + run_s).max()) * SECOND + HOUR
    window = slots_over(first_us, last_us, 15 * MINUTE, jobs.zone)
    begins, runs = (s * SECOND / window.slot_us for s in (begins_s - first_us / SECOND, run_s))
    power_mw = mean_power_mw(begins, runs, counted["watts"] / 1e6, window.slots)
    return plotted(window, "demand_mw", power_mw, source)


def _example_watts(keys: Mapping[str, Any]) -> dict[str, int] | None:
    """For the resources that the log counts, or None if the file is no log."""
    reading = {key: keys[key] for key in ("jobs", "columns", "encoding", "sheet") if key in keys}
    source = source_of(JobsSource, reading)
    try:
        log = next(logs_at(Path(), source))
    except (InputError, StopIteration):
        return None
    roles = find_fields(log.header, source.columns).keys()
    has_cpus = roles & {"cpus", "asked_cpus", "cpus_per_node", "tres"}
    has_gpus = roles & {"gpus", "gpus_per_node", "gres", "tres"}
    rates = ["watts_per_cpu"] * bool(has_cpus) + ["watts_per_gpu"] * bool(has_gpus)
    rates = rates or ["watts_per_node"] * ("nodes" in roles)
    # A meter's file has starts, ends and energy too, but neither ids with submissions nor CPUs.
    is_table = roles & {"submit", "start"} and roles & {"run", "end"}
    if log.is_sacct or source.columns or (is_table and (rates or {"submit", "id"} <= roles)):
        return {key: EXAMPLE_WATTS[key] for key in rates}
    return None

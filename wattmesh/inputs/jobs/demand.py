"""Puts jobs on the slot grid as power, and draws a queue size and a wait from them."""

import math
from datetime import datetime
from pathlib import Path

import numpy as np

from wattmesh.inputs.clocks import SECOND, local_time, localize, micros
from wattmesh.inputs.jobs.records import Fate, Jobs, read_jobs
from wattmesh.inputs.series.files import Reading
from wattmesh.inputs.series.job_report import JobsReport, Suggestion
from wattmesh.inputs.series.report import SeriesReport
from wattmesh.inputs.series.sources import JobsSource, Values
from wattmesh.inputs.series.window import Window
from wattmesh.model.errors import InputError

DAY_S = 86400
SERVED_IN_TIME = 0.95  # of the work, for the suggested wait
EDGE = 0.1  # of the period: a log that leaves more of it empty at an end gets a warning


def read_log(folder: Path, source: JobsSource, window: Window, is_demand: bool) -> Reading:
    """Demand is what the jobs would draw if none waited. Any other series is what they drew."""
    jobs = read_jobs(folder, source, window.zone)
    counted = jobs.counted
    if not len(counted):
        causes = " ".join(jobs.doubts[-1:]) or "Export a period in which some did."
        raise InputError(f"{source.jobs}: none of its jobs is known to have run. {causes}")
    slot_s, zero_s = window.slot_us / SECOND, _zero_s(jobs, source, window)
    first_s = zero_s - window.warmup_slots * slot_s
    # From here on, time is in slots from the first of the warm-up.
    due, started = ((counted[key] - first_s) / slot_s for key in ("submit_s", "start_s"))
    runs, power_mw = counted["run_s"] / slot_s, counted["watts"] / 1e6
    is_as_run = source.at == "start" or (source.at is None and not is_demand)
    begins = np.fmax(due, started) if is_as_run else due
    values = mean_power_mw(begins, runs, power_mw, window.count)

    ends, hours = begins + runs, slot_s / 3600
    period = window.count - window.optional_slots or window.count
    doubts = [*jobs.doubts, *_coverage(jobs, source, (begins, ends, period), first_s, window)]
    suggestion = None
    if is_demand and not is_as_run and source.scale > 0:
        suggestion = suggest_queue(due, started, runs, power_mw * source.scale, period, hours)
    found = JobsReport(
        counted=len(counted),
        running=jobs.count(Fate.RUNNING),
        never_ran=jobs.count(Fate.NEVER_RAN),
        unknown=jobs.count(Fate.UNKNOWN),
        steps=jobs.steps,
        repeats=jobs.count(Fate.REPEAT),
        unmatched=jobs.unmatched,
        columns=jobs.columns,
        before_mwh=float(power_mw @ np.clip(-begins, 0, runs)) * hours,
        warmup_mwh=float(values[: window.warmup_slots].sum()) * hours,
        within_mwh=float(values[window.warmup_slots : period].sum()) * hours,
        after_mwh=float(power_mw @ np.clip(ends - period, 0, runs)) * hours,
        suggestion=suggestion,
    )
    report = SeriesReport(jobs.form, file=source.jobs, clock=jobs.clock, jobs=found)
    lacking = np.arange(window.count) >= max(period, ends.max())
    return Reading(values, lacking, report, [f"{source.jobs}: {doubt}" for doubt in doubts])


def mean_power_mw(begins: Values, runs: Values, power_mw: Values, slots: int) -> Values:
    """Each slot's mean. A job that covers part of a slot adds that part of its power."""
    steps_mw, active = np.zeros(slots + 2), np.zeros(slots + 2, dtype=np.int64)
    for edges, sign in ((begins, 1), (begins + runs, -1)):
        edges = np.clip(edges, 0, slots)
        slot = edges.astype(np.int64)
        steps_mw += sign * np.bincount(slot, power_mw * (slot + 1 - edges), slots + 2)
        steps_mw += sign * np.bincount(slot + 1, power_mw * (edges - slot), slots + 2)
        counted_from = slot if sign > 0 else np.ceil(edges).astype(np.int64)
        active += sign * np.bincount(counted_from, minlength=slots + 2)
    # The running sum leaves rounding errors where nothing runs.
    return np.where(active.cumsum() > 0, np.maximum(steps_mw.cumsum(), 0), 0.0)[:slots]


def suggest_queue(
    due: Values, started: Values, runs: Values, power_mw: Values, slots: int, slot_hours: float
) -> Suggestion | None:
    """From the jobs that draw power in the period. Times are in slots."""
    work = power_mw * (np.clip(due + runs, 0, slots) - np.clip(due, 0, slots))
    if not (inside := work > 0).any():
        return None
    due, started, runs, power_mw, work = (a[inside] for a in (due, started, runs, power_mw, work))
    demand_mw = mean_power_mw(due, runs, power_mw, slots)
    if (timed := ~np.isnan(started)).any():
        wait = _quantile((started - due)[timed], work[timed], SERVED_IN_TIME)
        began = np.fmax(due, started)
        waiting_at_first = power_mw @ (np.clip(-due, 0, runs) - np.clip(-began, 0, runs))
        backlog = (
            waiting_at_first + (demand_mw - mean_power_mw(began, runs, power_mw, slots)).cumsum()
        )
        queue, basis = max(waiting_at_first, backlog.max()), "waits"
        wait_slots = math.ceil(round(wait, 6))
    else:
        wait_slots = max(1, math.ceil(round(_quantile(runs, work, 0.5), 6)))
        arrived = np.concatenate([np.zeros(min(wait_slots, slots)), demand_mw.cumsum()])
        queue, basis = (arrived[-slots:] - arrived[:slots]).max(), "run times"
    queue_mwh = _rounded_up(float(queue) * slot_hours) if queue > 1e-9 * demand_mw.max() else 0.0
    return Suggestion(queue_mwh, round(wait_slots * slot_hours * 60, 6), basis)


def _quantile(values: Values, weights: Values, share: float) -> float:
    order = np.argsort(values)
    below = weights[order].cumsum()
    return float(values[order][np.searchsorted(below, share * below[-1])])


def _rounded_up(value: float) -> float:
    """To two significant figures."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(round(value / unit, 6)) * unit:.2g}")


def _zero_s(jobs: Jobs, source: JobsSource, window: Window) -> float:
    """The log's own time for the scenario's start."""
    if not isinstance(source.origin, datetime):
        own_s = window.start_us / SECOND if jobs.is_dated else 0.0
        return own_s if source.origin is None else source.origin
    if not jobs.is_dated:
        raise InputError(
            f"{source.jobs} has no dates for `from` to refer to. "
            "Give it in seconds from the log's zero, as in from = 86400."
        )
    try:
        return micros(localize(source.origin, jobs.zone)) / SECOND
    except ValueError as error:
        raise InputError(f"from: {error}") from None


def spelt(jobs: Jobs, moment_s: float) -> str:
    """A moment as `from` takes it."""
    if not jobs.is_dated:
        return f"{moment_s:.0f}"
    return f"{local_time(round(moment_s) * SECOND, jobs.zone):%Y-%m-%dT%H:%M:%S}"


def busy_span_s(jobs: Jobs) -> tuple[float, float]:
    """When all but the first and last hundredth of the jobs were submitted."""
    submits_s = np.sort(jobs.counted["submit_s"])
    margin = len(submits_s) // 100
    return float(submits_s[margin]), float(submits_s[-1 - margin])


def where_to_begin(jobs: Jobs, period_s: float = math.inf, warmup_s: float = 0.0) -> str:
    """A value for `from`. It is a midnight, to keep the time of day, if the period has room."""
    first_s = busy_span_s(jobs)[0] + warmup_s  # `from` is where the warm-up ends
    if period_s < DAY_S:
        return spelt(jobs, math.floor(first_s))
    return (
        f"{spelt(jobs, first_s)[:10]}T00:00:00"
        if jobs.is_dated
        else f"{first_s // DAY_S * DAY_S:.0f}"
    )


def _coverage(
    jobs: Jobs,
    source: JobsSource,
    placed: tuple[Values, Values, int],
    first_s: float,
    window: Window,
) -> list[str]:
    """A log cannot show that it is incomplete, so an empty stretch at either end is suspect."""
    begins, ends, slots = placed
    busy_s, slot_s = busy_span_s(jobs), window.slot_us / SECOND
    warmup_s = window.warmup_slots * slot_s
    unit = "" if jobs.is_dated else " seconds"
    facts = (
        f"its jobs were submitted from about {spelt(jobs, busy_s[0])} to "
        f"{spelt(jobs, busy_s[1])}{unit}, and the period runs from "
        f"{spelt(jobs, first_s + warmup_s)} to {spelt(jobs, first_s + slots * slot_s)}"
        + f", after a warm-up from {spelt(jobs, first_s)}" * bool(warmup_s)
        + "."
    )
    begin = where_to_begin(jobs, slots * slot_s, warmup_s)
    follows_start = jobs.is_dated and source.origin is None
    fix = f"{'Change `start`, or write' if follows_start else 'Write'} from = {begin} to move the "
    fix += "log to it" + ", which leaves room for warmup_days" * bool(warmup_s) + "."
    if ends.max() <= 0 or begins.min() >= slots:
        raise InputError(f"{source.jobs}: {facts} {fix}")
    first, last = ((moment_s - first_s) / slot_s for moment_s in busy_s)
    # A quiet day is ordinary, and so is the time in which the log's first hundredth came.
    margin = max(EDGE * slots, DAY_S / slot_s, 0.02 * (last - first))
    if first > margin:
        return [f"{facts} {fix}"]
    if slots - max(last, 0) > margin:
        return [f"{facts} Demand dies away after that. Shorten the period, or export more."]
    return []

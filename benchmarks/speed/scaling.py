"""Time and memory as the cluster grows."""

import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import psutil

from wattmesh.hosts.local_run import run_in_memory
from wattmesh.inputs.loader import load_scenario
from wattmesh.inputs.scenario import Scenario
from wattmesh.studies.variants import with_control

from .clusters import timed_run, tuned, write_synthetic
from .hosts import peak_mb

SLOTS = 4
AGENTS = (100, 1_000)
FEW, MANY = 1, 9  # iterations a slot, of two runs whose difference is the iterations' own time


class Measured(NamedTuple):
    iteration_ms: float
    slot_seconds: float
    iterations: float
    truncated: int
    added_mb: float  # resident, at the peak, beyond a process that has run the smallest cluster


def _ring(agents: int) -> Scenario:
    with tempfile.TemporaryDirectory() as folder:
        path = write_synthetic(Path(folder), agents // 2, 3, SLOTS, "adaptive")
        return load_scenario(path, {"control.solver": "direct"})


def _measure(smallest: Scenario, scenario: Scenario, repeats: int) -> Measured:
    run_in_memory(smallest)  # imports are no part of any figure
    before_mb = psutil.Process().memory_info().rss / 2**20
    seconds, summary = timed_run(scenario)
    added_mb = peak_mb(psutil.Process()) - before_mb
    never_agreeing, extra_seconds, extra_iterations = tuned(scenario, tolerance=1e-9), 0.0, 0.0
    for sign, most in [(-1, FEW), (1, MANY)] * repeats:
        taken, capped = timed_run(with_control(never_agreeing, max_iterations=most))
        extra_seconds += sign * taken
        extra_iterations += sign * capped["iterations"]["mean"] * SLOTS
    counts = summary["iterations"]["mean"], summary["outcomes"]["truncated"]
    return Measured(1e3 * extra_seconds / extra_iterations, seconds / SLOTS, *counts, added_mb)


def ten_times_the_agents() -> Iterator[str]:
    """Rings with three links and two ties a site, in memory, under adaptive and direct."""
    smallest, rings = _ring(6), [_ring(agents) for agents in AGENTS]
    # At once and for equally long, so that a machine whose speed drifts treats them alike.
    repeats = [max(AGENTS) // agents for agents in AGENTS]
    with ProcessPoolExecutor(len(AGENTS), get_context("spawn")) as pool:
        small, large = pool.map(_measure, [smallest] * len(AGENTS), rings, repeats)
    for agents, run in zip(AGENTS, (small, large), strict=True):
        yield (
            f"{agents:,} agents: {run.iteration_ms:.1f} ms an iteration; {run.slot_seconds:.2f} s "
            f"and {run.iterations:.1f} iterations a slot ({run.truncated} of {SLOTS} truncated); "
            f"{run.added_mb:.1f} MB"
        )
    yield (
        f"{large.iteration_ms / small.iteration_ms:.1f} times the time an iteration, "
        f"{large.added_mb / small.added_mb:.1f} times the memory"
    )

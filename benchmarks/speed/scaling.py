"""Time and memory as the cluster grows."""

import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import NamedTuple

import psutil

from wattmesh.hosts.local_run import run_in_memory
from wattmesh.inputs.loader import load_scenario
from wattmesh.inputs.scenario import Scenario

from .clusters import POLICIES, timed_run, write_synthetic
from .hosts import peak_mb

SLOTS = 24
SIZES = (20, 200)
ROUNDS = 3


class Measured(NamedTuple):
    iteration_ms: float
    added_mb: float  # resident, at the peak, beyond a process that has run the smallest cluster
    iterations: float
    truncated: int


def _ring(size: int, policy: str) -> Scenario:
    with tempfile.TemporaryDirectory() as folder:
        return load_scenario(write_synthetic(Path(folder), size, 3, SLOTS, policy))


def _measure(smallest: Scenario, scenario: Scenario) -> Measured:
    run_in_memory(smallest)  # imports are no part of either figure
    before_mb = psutil.Process().memory_info().rss / 2**20
    seconds, summary = timed_run(scenario)
    iterations = summary["iterations"]["mean"]
    added_mb = peak_mb(psutil.Process()) - before_mb
    truncated = summary["outcomes"]["truncated"]
    return Measured(1e3 * seconds / SLOTS / iterations, added_mb, iterations, truncated)


def _in_new_process(*scenarios: Scenario) -> Measured:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measure, *scenarios).result()


def ten_times_the_agents() -> Iterator[str]:
    """From 20 + 20 to 200 + 200 sites with three links and two ties each, in memory; medians."""
    for policy in POLICIES:
        smallest, *rings = (_ring(size, policy) for size in (3, *SIZES))
        rounds = [[_in_new_process(smallest, ring) for ring in rings] for _ in range(ROUNDS)]
        small, large = (
            Measured(*map(median, zip(*runs, strict=True))) for runs in zip(*rounds, strict=True)
        )
        for size, run in zip(SIZES, (small, large), strict=True):
            yield (
                f"{policy} {size} + {size}: {run.iteration_ms:.1f} ms an iteration, "
                f"{run.iterations:.1f} iterations a slot ({run.truncated} of {SLOTS} truncated), "
                f"{run.added_mb:.1f} MB"
            )
        yield (
            f"{policy}: {large.iteration_ms / small.iteration_ms:.1f} times the time an iteration, "
            f"{large.added_mb / small.added_mb:.1f} times the memory"
        )

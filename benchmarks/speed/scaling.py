"""Time and memory as the cluster grows."""

import tempfile
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

from wattmesh.inputs.loading import load_scenario
from wattmesh.runtime.running import run_in_memory

from .clusters import POLICIES, timed_run, write_synthetic

SLOTS = 24


def ten_times_the_agents() -> Iterator[str]:
    """From 20 + 20 to 200 + 200 sites with three links and two ties each, in one process."""
    for policy in POLICIES:
        found = []
        for size in (20, 200):
            with tempfile.TemporaryDirectory() as folder:
                path = write_synthetic(Path(folder), size, 3, SLOTS, policy)
                scenario, short = load_scenario(path), load_scenario(path, {"time.slots": 4})
            run_in_memory(short)  # imports and caches are no part of either figure
            seconds, summary = timed_run(scenario)
            tracemalloc.start()
            run_in_memory(short)
            megabytes = tracemalloc.get_traced_memory()[1] / 2**20
            tracemalloc.stop()
            iterations = summary["iterations"]["mean"]
            found.append((1e3 * seconds / SLOTS / iterations, megabytes))
            yield (
                f"{policy} {size} + {size}: {found[-1][0]:.1f} ms an iteration, {iterations:.1f} "
                f"iterations a slot ({summary['outcomes']['truncated']} of {SLOTS} truncated), "
                f"{megabytes:.1f} MB of Python objects"
            )
        time, memory = (large / small for small, large in zip(*found, strict=True))
        yield f"{policy}: {time:.1f} times the time an iteration, {memory:.1f} times the memory"

"""Prints how much the adaptive policy's learning adds to the CPU time of a run."""

import os
import time
from pathlib import Path
from typing import Any

from wattmesh.hosts.local_run import run_in_memory
from wattmesh.model.policies.adaptive import ADAPTIVE
from wattmesh.model.policies.base import Curves, Policy
from wattmesh.studies.variants import with_control

from .weeks import development_week


def timed(site_policy: Any, seconds: list[float]) -> Any:
    class Timed(site_policy):
        def curves(self, view: Any) -> Curves:
            began = time.process_time()
            curves = super().curves(view)
            seconds.append(time.process_time() - began)
            return curves

    return Timed


def main() -> None:
    if not (folder := os.environ.get("WATTMESH_DATA")):
        print("skipped: WATTMESH_DATA is not set. It names the folder with scenarios/ and data/.")
        return
    for solver in ("highs", "direct"):
        scenario = with_control(development_week(Path(folder), "pjm-2"), solver=solver)
        seconds: list[float] = []
        policy = Policy(timed(ADAPTIVE.front_end, seconds), timed(ADAPTIVE.back_end, seconds))
        began = time.process_time()
        slots = run_in_memory(scenario, policy).slots
        whole, learning = time.process_time() - began, sum(seconds)
        print(
            f"pjm-2 in memory, {solver}: learning takes {1000 * learning / slots:.1f} ms a slot "
            f"over all sites, and adds {learning / (whole - learning):.0%} to the rest of the run"
        )


if __name__ == "__main__":
    main()

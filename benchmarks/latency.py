"""The time that a slot spends on the network, in the simulator, where computing takes none.

python benchmarks/latency.py [SCENARIO] [--slots N]
"""

import argparse
from pathlib import Path

import numpy as np

from wattmesh.hosts.simulator.checks import check, closing_records
from wattmesh.hosts.simulator.faults import Faults
from wattmesh.hosts.simulator.simulation import Simulation
from wattmesh.inputs.demo import demo_scenario
from wattmesh.inputs.loader import load_scenario
from wattmesh.inputs.plan import make_plan
from wattmesh.model.sites import COORDINATOR
from wattmesh.protocol.events import PULSE_SECONDS

HOPS_MS = (5, 20, 50)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", type=Path, nargs="?", help="default: the demo")
    parser.add_argument("--slots", type=int, default=288)
    options = parser.parse_args()
    overrides = {"time.slots": options.slots, "control.solver": "direct"}
    path = options.scenario
    plan = make_plan(load_scenario(path, overrides) if path else demo_scenario(overrides))
    print(f"{plan.run.scenario}, {plan.run.control.policy} policy, {options.slots} slots")
    print("| delay a hop | iterations | hops | mean slot | 99th percentile | longest |")
    print("|---|---|---|---|---|---|")
    for hop_ms in HOPS_MS:
        simulation = Simulation(plan, Faults(hop=hop_ms / 1000 / PULSE_SECONDS)).run()
        check(simulation)
        # From one entry in the ledger to the next.
        slots_ms = np.diff(simulation.settled_at) * PULSE_SECONDS * 1000
        iterations = [entry.iterations for entry in closing_records(simulation, COORDINATOR)[1:]]
        times = slots_ms.mean(), np.percentile(slots_ms, 99), slots_ms.max()
        print(
            f"| {hop_ms} ms | {np.mean(iterations):.1f} | {slots_ms.mean() / hop_ms:.1f} | "
            + "".join(f"{time_ms:,.0f} ms | " for time_ms in times).rstrip()
        )


if __name__ == "__main__":
    main()

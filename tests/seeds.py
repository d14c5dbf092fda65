"""A seed stands for a cluster, its settings and its faults. To run many, or one again:

python -m tests.seeds --count 10000
python -m tests.seeds --first 1234 --count 1 --traces seed-1234
"""

import argparse
import gc
import random
import sys
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

from tests.clusters import RANDOM_POLICY, random_curves, random_document
from tests.features import with_limits
from wattmesh.hosts.simulator.checks import check, closing_records
from wattmesh.hosts.simulator.faults import Faults, random_faults
from wattmesh.hosts.simulator.simulation import Simulation
from wattmesh.inputs.loader import build_scenario
from wattmesh.inputs.plan import make_plan
from wattmesh.model.control import Tuning
from wattmesh.model.curves import PriceCurve
from wattmesh.model.methods import LATEST_METHOD
from wattmesh.model.policies.base import BackEndPolicy, Curves, FrontEndPolicy, Policy


def small_plan(document, clock="simulated", snapshot_slots=256, method=LATEST_METHOD, **tuning):
    plan = make_plan(build_scenario(document), clock, run_id="run", method=method)
    control = plan.run.control.model_copy(update={"tuning": Tuning(**tuning)})
    run = plan.run.model_copy(update={"snapshot_slots": snapshot_slots, "control": control})
    specs = [replace(p, config=p.config.model_copy(update={"run": run})) for p in plan.specs]
    return replace(plan, run=run, specs=tuple(specs))


def add_features(document, rng):
    """Deadlines, overheads and peak charges, each of which adds to a site's state or limits."""
    minutes = document["time"]["slot_minutes"]
    for site in document["front_end"] + document["back_end"]:
        if rng.random() < 0.5:
            site["max_wait_minutes"] = minutes * rng.randint(0, 3)
    for site in document["back_end"]:
        if rng.random() < 0.5:
            site |= {"pue": rng.uniform(1, 1.6), "base_load_mw": rng.uniform(0, 20)}
        if rng.random() < 0.5:
            site |= {"peak_charge": 500, "peak_interval_minutes": 2 * minutes}


def add_odd_values(document, rng):
    """Free energy, glitches of either sign, and sites that are down."""
    for site in document["back_end"]:
        prices = [rng.choice([price, price, 0, 0, 1e9, -1e9]) for price in site["buy_price"]]
        capacities = [site["capacity_mw"] * rng.choice([1, 1, 0]) for _ in prices]
        site |= {"buy_price": prices, "sell_price": prices, "capacity_mw": capacities}


def crowd(document):
    """Full demand, and back ends with the smallest queues that A2 allows."""
    for site in document["front_end"]:
        site["demand_mw"] = 150
    for site in document["back_end"]:
        links_mw = sum(k["capacity_mw"] for k in document["link"] if k["back_end"] == site["name"])
        site["queue_mwh"] = (site["capacity_mw"] + links_mw) * document["time"]["slot_minutes"] / 60


def seed_plan(seed, solver="direct"):
    """Even seeds are on the simulated clock, and odd ones on the wall clock."""
    rng = random.Random(f"plan {seed}")
    clock = "wall" if seed % 2 else "simulated"
    document = random_document(
        seed,
        slots=rng.randint(6, 9) if clock == "wall" else rng.randint(3, 6),
        roomy=clock == "wall",
        solver=solver,
        policy=rng.choice(["lyapunov", "adaptive"]),
        max_iterations=rng.choice([1, 2, 3, 4, 8]),
    )
    if seed % 5 == 0:
        crowd(document)
    if rng.random() < 0.3:
        add_features(document, rng)
    if seed % 11 == 7:
        add_odd_values(document, random.Random(f"odd {seed}"))
    # Some runs begin under an earlier method, and take up the latest amid their faults.
    method = 1 + seed // 14 % LATEST_METHOD if seed % 14 == 13 else LATEST_METHOD
    if seed % 3 == 2 and method == LATEST_METHOD:
        with_limits(document, seed)
    return small_plan(document, clock, rng.choice([1, 2, 3, 256]), method)


class EmptyFrontEnd(FrontEndPolicy):
    """Accepts only what it can send on at once."""

    def curves(self, view):
        return Curves(PriceCurve.flat(2 * self.setting.site.reject_cost))


class FullBackEnd(BackEndPolicy):
    """Runs only what it has no room for."""

    def curves(self, view):
        return Curves(PriceCurve.flat(-300), random_curves(self.setting.site, view.slot).battery)


def seed_policy(seed):
    """Two seeds in five have curves that press on the limits as no sensible policy does."""
    return {0: Policy(EmptyFrontEnd, FullBackEnd), 1: RANDOM_POLICY}.get(seed % 5)


def run_seed(seed, folder=None):
    try:
        plan = seed_plan(seed)
        faults = random_faults(plan, random.Random(f"faults {seed}"))
        policy = seed_policy(seed)
        simulation = Simulation(plan, faults, seed, policy, folder).run()
        check(simulation, None if seed % 2 else Simulation(plan, Faults(), policy=policy).run())
    except Exception as error:
        error.add_note(f"seed {seed}: python -m tests.seeds --first {seed} --count 1")
        raise
    return simulation


def what_happened(simulation):
    counts = Counter(simulation.counts)
    for name in simulation.processes:
        for record in closing_records(simulation, name):
            if record.kind == "settled":
                counts[f"slots {record.outcome}"] += 1
                counts["slots under a method taken up"] += bool(record.next_method)
                counts["slots rebuilt"] += record.rebuilt
                counts["slots without someone"] += bool(record.absent)
            elif record.kind == "closed" and record.mode != "settled":
                moved = " with flows" if record.flows_mwh else ""
                counts[f"site slots {record.mode}{moved}"] += 1
                counts["site slots on standing routes"] += any(record.handed_mwh.values())
    counts["set-points repeated"] += sum(issued.issue.repeat for issued in simulation.issued)
    return counts


def main():
    parser = argparse.ArgumentParser(description="Run the fault simulator on a range of seeds.")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--traces", type=Path, help="a new folder for each seed's traces")
    options = parser.parse_args()
    gc.freeze()
    gc.set_threshold(50_000)  # saves an eighth of the time
    totals, failures = Counter(), 0
    for seed in range(options.first, options.first + options.count):
        try:
            totals += what_happened(run_seed(seed, options.traces and options.traces / str(seed)))
        except Exception as error:
            if options.count == 1:
                raise
            failures += 1
            print(f"seed {seed} failed: {type(error).__name__}: {error}", flush=True)
        if (seed + 1) % 500 == 0:
            print(f"up to seed {seed}: {failures} failed", file=sys.stderr)
    for name, count in sorted(totals.items()):
        print(f"{count:12,}  {name}")
    print(f"{options.count:,} seeds, {failures} failed, {time.process_time():.0f} s of CPU")
    return failures > 0


if __name__ == "__main__":
    sys.exit(main())

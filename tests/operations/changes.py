"""Seeded changes to a random cluster, amid the simulator's faults. To run many:

python -m tests.operations.changes 2000
"""

import copy
import random
import sys

from tests.clusters import random_document
from tests.seeds import add_features, seed_policy, small_plan
from wattmesh.hosts.simulator import checks
from wattmesh.hosts.simulator.epochs import ChangingSimulation
from wattmesh.hosts.simulator.faults import SLOT_PULSES, random_faults
from wattmesh.inputs.epoch_plans import as_epoch
from wattmesh.results.scores import summarise
from wattmesh.storage.journal_tables import collect
from wattmesh.studies.audit import audit_tables
from wattmesh.studies.audit.accounts import check_summary

SLOTS, FAULTY_SLOTS = 12, 8


def without(document, name):
    """The same with one site fewer, if that leaves a link."""
    found = copy.deepcopy(document)
    for kind in ("front_end", "back_end"):
        found[kind] = [site for site in found[kind] if site["name"] != name]
    found["link"] = [k for k in found["link"] if name not in (k["front_end"], k["back_end"])]
    found["tie"] = [tie for tie in found["tie"] if name not in tie["between"]]
    return found if found["link"] else copy.deepcopy(document)


def two_documents(seed, rng):
    policy = rng.choice(["lyapunov", "adaptive"])
    whole = random_document(seed, SLOTS, True, solver="direct", policy=policy, max_iterations=3)
    names = [site["name"] for site in whole["front_end"] + whole["back_end"]]
    pair = [without(whole, rng.choice([None, *names])) for _ in range(2)]
    for document in pair:
        add_features(document, rng)
        document["tie"] = [tie for tie in document["tie"] if rng.random() < 0.8]
        for line in document["link"] + document["tie"]:
            line["capacity_mw"] *= rng.choice([1, 0.5])
        for site in document["back_end"]:
            if (battery := site.pop("battery", None)) and rng.random() < 0.8:
                top = battery["min_mwh"] + rng.choice([1, 0.3]) * (
                    battery["max_mwh"] - battery["min_mwh"]
                )
                site["battery"] = battery | {
                    "max_mwh": top,
                    "initial_mwh": min(top, battery["initial_mwh"]),
                }
    return pair


def run_change(seed):
    rng = random.Random(f"change {seed}")
    before, after = two_documents(seed, rng)
    plan, slot = small_plan(before, "wall", 4), rng.randint(1, 4)
    later = as_epoch(small_plan(after, "wall", 4), [spec.config for spec in plan.specs], slot)
    short = plan.run.timeline.model_copy(update={"slots": FAULTY_SLOTS})
    shorter = plan.run.model_copy(update={"timeline": short})
    faults = random_faults(type(plan)(shorter, plan.cluster, plan.specs), rng)
    times = {spec.config.name: (slot + rng.random()) * SLOT_PULSES for spec in later.specs}
    simulation = ChangingSimulation(plan, later, times, faults, seed, seed_policy(seed)).run()
    checks.check_change(simulation, later)
    tables = collect({name: process.disk for name, process in simulation.processes.items()})
    audit = audit_tables(tables)
    check_summary(audit, tables, summarise(tables))
    assert audit.passed and tables.slots == SLOTS, (seed, audit.faults)
    return simulation, tables


if __name__ == "__main__":
    failures = 0
    for number in range(int(sys.argv[1])):
        try:
            run_change(number)
        except Exception as error:
            failures += 1
            print(f"seed {number} failed: {type(error).__name__}: {error}", flush=True)
    print(f"{failures} failed")
    sys.exit(failures > 0)

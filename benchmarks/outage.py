"""What an hour without the coordinator costs, against that hour with no controller.

python -m benchmarks.outage SCENARIO [--wait MINUTES] [--policy NAME]

The real machines run two days in the simulator, once undisturbed and once for each outage. The
hour's cost is its own in the undisturbed run, with the change in the value of its queues and
batteries, plus all that the outage adds to the adjusted cost of the two days.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from wattmesh.hosts.simulator.checks import check_accounts
from wattmesh.hosts.simulator.faults import SLOT_PULSES, Faults, Outage
from wattmesh.hosts.simulator.simulation import Simulation
from wattmesh.inputs.loader import load_scenario
from wattmesh.inputs.plan import Plan, make_plan
from wattmesh.model.sites import COORDINATOR, Deadline
from wattmesh.results.costs import closing_costs, slot_costs
from wattmesh.results.scores import summarise
from wattmesh.results.tables import Tables
from wattmesh.storage.journal_tables import collect
from wattmesh.studies.baselines.foresight import immediate

HOURS = (25, 29, 33, 37, 41)  # after the start, at which an outage begins


def tables_with(plan: Plan, *outages: Outage) -> Tables:
    simulation = Simulation(plan, Faults(outages=outages)).run()
    check_accounts(simulation)
    return collect({name: process.disk for name, process in simulation.processes.items()})


def hours_cost(tables: Tables, first: int, end: int) -> float:
    closing = closing_costs(tables, slice(first - 1, end)).sum(axis=1)
    return (
        np.sum(list(slot_costs(tables).values()), axis=0)[first:end].sum()
        + closing[-1]
        - closing[0]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the cost of a coordinator's outage.")
    parser.add_argument("scenario", type=Path)
    parser.add_argument("--wait", type=float, help="a deadline for every front end, in minutes")
    parser.add_argument("--policy", default="adaptive")
    options = parser.parse_args()
    settings = {"control.policy": options.policy, "control.solver": "direct"}
    hour = round(1 / load_scenario(options.scenario).timeline.slot_hours)
    scenario = load_scenario(options.scenario, settings | {"time.slots": 48 * hour})
    if options.wait is not None:
        slots = int(options.wait / scenario.timeline.slot_minutes)
        fronts = tuple(
            site.model_copy(update={"deadline": Deadline(slots=slots, late_cost=site.reject_cost)})
            for site in scenario.cluster.front_ends
        )
        scenario = replace(
            scenario, cluster=scenario.cluster.model_copy(update={"front_ends": fronts})
        )
    plan = make_plan(scenario, "wall")
    undisturbed, bare = tables_with(plan), immediate(scenario)
    usual = summarise(undisturbed)
    print("hour  no controller  undisturbed  outage  against no controller  more rejected MWh")
    for start in HOURS:
        first, end = start * hour, (start + 1) * hour
        outage = Outage(COORDINATOR, first * SLOT_PULSES - 1, end * SLOT_PULSES - 1)
        summary = summarise(tables_with(plan, outage))
        limit, own = hours_cost(bare, first, end), hours_cost(undisturbed, first, end)
        cost = own + summary["cost"]["adjusted"] - usual["cost"]["adjusted"]
        rejected = summary["work"]["rejected_mwh"] - usual["work"]["rejected_mwh"]
        print(
            f"{start:4} {limit:14,.0f} {own:12,.0f} {cost:7,.0f} "
            f"{(cost - limit) / abs(limit):+22.1%} {rejected:18.2f}"
        )


if __name__ == "__main__":
    main()

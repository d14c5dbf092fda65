"""Prints the figures of docs/method/savings.md.

python benchmarks/site_features.py example [--days 1 7 30] [--policies adaptive lyapunov]
WATTMESH_DATA=... python benchmarks/site_features.py carbon [--prices 0 100]
"""

import argparse
import os
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from wattmesh.hosts.local_run import run_in_memory
from wattmesh.inputs.loader import build_scenario, load_scenario
from wattmesh.inputs.scenario import Scenario
from wattmesh.results.scores import summarise
from wattmesh.results.tables import Tables
from wattmesh.studies.baselines.foresight import immediate, offline

EXAMPLE = Path(__file__).parents[1] / "examples" / "three-sites" / "scenario.toml"
CARBON = {
    "file": "../data/carbon/electricitymaps_hourly_PJM_2023.csv",
    "column": "Carbon Intensity gCO₂eq/kWh (direct)",
}


def ignoring_peaks(run: Callable[[Scenario], Tables], scenario: Scenario) -> Tables:
    """Decided as if there were no peak charge, and billed with it."""
    sites = tuple(site.model_copy(update={"peak": None}) for site in scenario.cluster.back_ends)
    cluster = scenario.cluster.model_copy(update={"back_ends": sites})
    return replace(run(replace(scenario, cluster=cluster)), cluster=scenario.cluster)


def without_storage(scenario: Scenario) -> Scenario:
    cluster, empty = scenario.cluster, {"queue_mwh": 0.0}
    sites = {
        "front_ends": tuple(site.model_copy(update=empty) for site in cluster.front_ends),
        "back_ends": tuple(
            site.model_copy(update=empty | {"battery": None}) for site in cluster.back_ends
        ),
    }
    return replace(scenario, cluster=cluster.model_copy(update=sites))


def example_runs(days: int, policies: list[str]) -> Iterator[tuple[str, Tables]]:
    for policy in policies:
        scenario = load_scenario(EXAMPLE, {"time.slots": 96 * days, "control.policy": policy})
        if policy == policies[0]:
            yield "offline", offline(scenario)
            yield "immediate", immediate(scenario)
            yield "offline, with no queues or batteries", offline(without_storage(scenario))
        yield policy, run_in_memory(scenario)
        yield f"{policy}, ignoring peaks", ignoring_peaks(run_in_memory, scenario)


def example(options: argparse.Namespace) -> None:
    print("days | run | adjusted | peak charges | rejected MWh | late MWh | tonnes | iterations")
    for days in options.days:
        for name, tables in example_runs(days, options.policies):
            summary = summarise(tables)
            cost, work = summary["cost"], summary["work"]
            waits = [waits["longest"] for waits in summary["wait_minutes"]["classes"].values()]
            print(
                f"{days} | {name} | {cost['adjusted']:,.0f} | {cost['peak']:,.0f} | "
                f"{work['rejected_mwh']:.1f} | {work['late_mwh']:.2f} | "
                f"{summary['carbon_tonnes']:,.0f} | {summary['iterations']['mean']:.1f}, "
                f"{summary['outcomes']['truncated']} truncated; longest waits {waits}",
                flush=True,
            )


def carbon(options: argparse.Namespace) -> None:
    if "WATTMESH_DATA" not in os.environ:
        raise SystemExit("Set WATTMESH_DATA to the folder that holds scenarios/ and data/.")
    folder = Path(os.environ["WATTMESH_DATA"]) / "scenarios"
    print("week | carbon price | tonnes | adjusted cost without carbon | rejected MWh")
    for week in options.weeks:
        document = tomllib.loads((folder / f"{week}.toml").read_text(encoding="utf-8"))
        for site in document["back_end"]:
            site["carbon_intensity"] = CARBON
        for price in options.prices:
            control = {"policy": "adaptive", "solver": "direct", "carbon_price": price}
            tables = run_in_memory(build_scenario(document | {"control": control}, folder))
            # Scored at no carbon price, so that the closing queues are valued alike in every run.
            summary = summarise(replace(tables, cluster=build_scenario(document, folder).cluster))
            print(
                f"{week} | {price:g} | {summary['carbon_tonnes']:,.0f} | "
                f"{summary['cost']['adjusted']:,.0f} | {summary['work']['rejected_mwh']:,.0f}",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the features of real sites.")
    commands = parser.add_subparsers(required=True)
    first = commands.add_parser("example", help="the 30 MW example, with and without shaving")
    first.add_argument("--days", type=int, nargs="+", default=[1, 7, 30])
    first.add_argument("--policies", nargs="+", default=["adaptive"])
    first.set_defaults(measure=example)
    second = commands.add_parser("carbon", help="the PJM weeks under a carbon price")
    second.add_argument("--weeks", nargs="+", default=["pjm-1", "pjm-2", "pjm-3"])
    second.add_argument("--prices", type=float, nargs="+", default=[0, 100])
    second.set_defaults(measure=carbon)
    options = parser.parse_args()
    options.measure(options)


if __name__ == "__main__":
    main()

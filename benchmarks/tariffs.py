"""Prints the savings under demand charges that docs/method/savings.md gives.

python benchmarks/tariffs.py flat
WATTMESH_DATA=... python benchmarks/tariffs.py urdb [--months 1 7] [--loads azure google]
"""

import argparse
import csv
import os
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from wattmesh.hosts.local_run import run_in_memory
from wattmesh.inputs.loader import build_scenario
from wattmesh.results.scores import summarise
from wattmesh.studies.baselines.foresight import immediate, offline
from wattmesh.studies.baselines.mpc import mpc

DAYS = 28  # the shortest of the load traces
TARIFFS = {"pge": "urdb_pge_e19_2019.json", "sce": "urdb_sce_gs2_tou_b_2015.json"}
LOADS = {
    "azure": ("azure2019_vm_5min_cpu_mem.csv", "cpu_usage"),
    "google": ("google2019_5min_usage.csv", "avg_cpu"),
    "google-power": ("google2019_power_5min_cella_pdu6.csv", "measured_power_util"),
}
BATTERY = {
    "min_mwh": 0,
    "max_mwh": 4,
    "initial_mwh": 2,
    "charge_mw": 2,
    "discharge_mw": 2,
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
    "wear_cost": 5,
}
RUNS = {"adaptive": run_in_memory, "mpc": mpc}
Cases = Iterator[tuple[str, dict[str, Any]]]


def one_site(month: int, minutes: int, site: dict[str, Any]) -> dict[str, Any]:
    time = {"start": f"2018-{month:02}-01", "timezone": "Etc/GMT+8", "slot_minutes": minutes}
    return {
        "time": time | {"slots": DAYS * 1440 // minutes},
        "control": {"policy": "adaptive", "solver": "direct"},
        "back_end": [{"name": "site", "battery": BATTERY} | site],
    }


def flat(options: argparse.Namespace) -> Cases:
    """Only arbitrage can pay, and only by raising the peak a little."""
    day = np.repeat([80.0] * 16 + [200.0] * 5 + [80.0] * 3, 60 // options.minutes).tolist()
    site = {"base_load_mw": 10, "peak_charge": 15_000, "battery": BATTERY | {"initial_mwh": 0}}
    for name, price in (("observed", day * DAYS), ("declared", {"daily": day})):
        yield f"flat load, prices {name}", one_site(6, options.minutes, site | {"buy_price": price})


def urdb(options: argparse.Namespace) -> Cases:
    if "WATTMESH_DATA" not in os.environ:
        raise SystemExit("Set WATTMESH_DATA to the folder that holds scenarios/ and data/.")
    data = Path(os.environ["WATTMESH_DATA"]) / "data"
    for load, tariff, month in product(options.loads, TARIFFS, options.months):
        file, column = LOADS[load]
        with (data / "workload" / file).open(encoding="utf-8") as stream:
            shape = np.array([float(row[column]) for row in csv.DictReader(stream)][: DAYS * 288])
        load_mw = (10 * shape / shape.max()).reshape(-1, options.minutes // 5).mean(axis=1)
        site = {
            "base_load_mw": {"value": load_mw, "known": options.known},
            "tariff": str(data / "tariffs" / TARIFFS[tariff]),
        }
        yield f"{load}, {tariff}, month {month}", one_site(month, options.minutes, site)


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure savings under demand charges.")
    parser.add_argument("cases", choices=["flat", "urdb"])
    parser.add_argument("--months", type=int, nargs="+", default=[6])
    parser.add_argument("--loads", nargs="+", choices=list(LOADS), default=list(LOADS))
    parser.add_argument("--minutes", type=int, choices=[5, 15, 60], default=15)
    parser.add_argument("--known", choices=["now", "day-ahead"], default="now", help="the load")
    parser.add_argument("--runs", nargs="+", choices=list(RUNS), default=list(RUNS))
    options = parser.parse_args()
    print(" | ".join(["case", "offline saves", *options.runs]))
    for name, document in {"flat": flat, "urdb": urdb}[options.cases](options):
        scenario = build_scenario(document)
        runs = (immediate, offline, *(RUNS[run] for run in options.runs))
        idle, best, *costs = (summarise(run(scenario))["cost"]["adjusted"] for run in runs)
        shares = (f"{(idle - cost) / (idle - best):.0%}" for cost in costs)
        print(" | ".join([name, f"{idle - best:,.0f}", *shares]), flush=True)


if __name__ == "__main__":
    main()

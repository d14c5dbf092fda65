"""The scenarios that speed is measured on."""

import json
import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from wattmesh.hosts.local_run import run_in_memory
from wattmesh.inputs.loader import load_scenario
from wattmesh.inputs.scenario import Scenario
from wattmesh.model.control import Tuning
from wattmesh.results.scores import summarise
from wattmesh.studies.variants import with_control

POLICIES = ("lyapunov", "adaptive")


def week_path(name: str) -> Path:
    folder = os.environ.get("WATTMESH_DATA")
    if not folder:
        raise FileNotFoundError("set WATTMESH_DATA to the folder that holds scenarios/pjm-2.toml")
    return Path(folder) / "scenarios" / f"{name}.toml"


def week(name: str, slots: int | None = None, **control: object) -> Scenario:
    overrides = {f"control.{key}": value for key, value in control.items()}
    return load_scenario(week_path(name), overrides | ({"time.slots": slots} if slots else {}))


def tuned(scenario: Scenario, **tuning: Any) -> Scenario:
    return with_control(scenario, tuning=Tuning(**tuning))


def timed_run(scenario: Scenario) -> tuple[float, dict[str, Any]]:
    """CPU seconds of a run in memory, and its summary."""
    began = time.process_time()
    tables = run_in_memory(scenario)
    seconds = time.process_time() - began
    if tables.solver["fallbacks"] > tables.solver["solves"] / 100:
        raise RuntimeError(f"this would time the direct solver, not HiGHS: {tables.solver}")
    return seconds, summarise(tables)


def write_synthetic(folder: Path, size: int, reach: int, slots: int, policy: str) -> Path:
    """A scenario file with `size` front ends and as many back ends, in a ring.

    Each front end is linked to `reach` back ends, and each back end is tied to its next
    `reach // 2`: 3 gives three links and two ties a site, and `size` joins everything.
    """
    rng = np.random.default_rng(size)
    day = np.arange(slots) / 288 * 2 * np.pi
    market = (
        40 - 18 * np.cos(day - 1) + np.convolve(rng.normal(0, 3, slots + 11), [1] * 12, "valid")
    )
    columns: dict[str, np.ndarray] = {}
    lines = ["format = 1", f'name = "synthetic ring of {size}"', 'currency = "USD"', "[time]"]
    lines += ["start = 2025-01-01T00:00:00Z", "slot_minutes = 5", f"slots = {slots}"]
    lines += ["[control]", f'policy = "{policy}"']

    def table(header: str, **keys: object) -> None:
        lines.append(header)
        for key, value in keys.items():
            if isinstance(value, np.ndarray):
                columns[column := f"c{len(columns)}"] = value
                lines.append(f'{key} = {{ file = "series.csv", column = "{column}" }}')
            else:
                lines.append(f"{key} = {json.dumps(value)}")

    for index in range(size):
        demand = 80 + 15 * np.sin(day + rng.uniform(0, 6)) + rng.uniform(-8, 8, slots)
        table("[[front_end]]", name=f"f{index}", queue_mwh=200, reject_cost=300, demand_mw=demand)
    for index in range(size):
        price = market + rng.normal(0, 4) + rng.normal(0, 3, slots)
        solar = np.maximum(0, -np.cos(day)) * rng.uniform(20, 100)
        series = {"buy_price": price + 15, "sell_price": price, "solar_mw": solar}
        table("[[back_end]]", name=f"b{index}", capacity_mw=120, queue_mwh=200, **series)
        sizes = {
            "min_mwh": 10,
            "max_mwh": 85,
            "initial_mwh": 45,
            "charge_mw": 50,
            "discharge_mw": 70,
        }
        losses = {"charge_efficiency": 0.9, "discharge_efficiency": 0.95, "wear_cost": 5}
        table("[back_end.battery]", **sizes, **losses)
    for index in range(size):
        for step in range(reach):
            ends = {"front_end": f"f{index}", "back_end": f"b{(index + step) % size}"}
            table("[[link]]", **ends, capacity_mw=288 / reach, cost=2 + 4 * step / reach)
    steps = range(1, reach // 2 + 1)
    pairs = {
        tuple(sorted((index, (index + step) % size))) for index in range(size) for step in steps
    }
    for pair in sorted(pairs):
        table("[[tie]]", between=[f"b{end}" for end in pair], capacity_mw=48 / (reach - 1))
    stamps = np.datetime64("2025-01-01T00:00") + np.arange(slots) * np.timedelta64(5, "m")
    rows = zip(stamps, np.column_stack(list(columns.values())), strict=True)
    text = "".join(f"{stamp}:00Z,{','.join(f'{x:.3f}' for x in row)}\n" for stamp, row in rows)
    (folder / "series.csv").write_text(f"time,{','.join(columns)}\n{text}")
    (path := folder / "ring.toml").write_text("\n".join(lines) + "\n")
    return path

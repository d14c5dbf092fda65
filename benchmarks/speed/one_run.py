"""One run through `api.run`, measured in a process of its own. It prints its figures as JSON.

It uses only what 0.2.0 documents, so that either release can run it. Memory is read from /proc.
"""

import ctypes
import json
import os
import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

import wattmesh
from wattmesh import api

BATTERY = {"min_mwh": 0, "max_mwh": 4, "initial_mwh": 0, "charge_mw": 2, "discharge_mw": 2}
BATTERY |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "wear_cost": 5}


def one_site(kind: str, days: float, minutes: int, data: Path) -> api.Scenario:
    """A battery beside a load of 10 MW. It has a front end without work, since 0.2.0 needs one."""
    slots = round(days * 24 * 60 / minutes)
    hours = np.arange(slots) * minutes / 60
    if kind == "tariff":  # as a list, so that neither release is told of it ahead
        is_peak = (hours % 24 >= 16) & (hours % 24 < 21)
        site: dict[str, Any] = {"buy_price": np.where(is_peak, 200.0, 80.0), "sell_price": 0}
    else:
        market = np.resize(_new_york_2018(minutes, data), slots)
        site = {"buy_price": market, "sell_price": market}
    site["base_load_mw"] = 10.0
    if kind == "demand charge":
        site |= {"base_load_mw": 9 - np.cos(hours / 24 * 2 * np.pi), "peak_charge": 15_000}
    return _built(site, slots, minutes)


def _new_york_2018(minutes: int, data: Path) -> np.ndarray:
    import pyarrow.parquet

    path = data / "data" / "prices" / "nyiso_rt_5min_4zones_2018.parquet"
    prices = pyarrow.parquet.read_table(path, columns=["NYC"])["NYC"].to_numpy()
    return prices.astype(float).reshape(-1, minutes // 5).mean(axis=1)


def _built(site: dict[str, Any], slots: int, minutes: int) -> api.Scenario:
    start = datetime(2018, 1, 1, tzinfo=UTC)
    return api.build(
        {
            "format": 1,
            "name": "one site",
            "currency": "USD",
            "time": {"start": start, "slot_minutes": minutes, "slots": slots},
            "control": {"solver": "direct"},
            "front_end": [{"name": "none", "queue_mwh": 0, "reject_cost": 0, "demand_mw": 0}],
            "back_end": [
                {"name": "site", "capacity_mw": 0, "queue_mwh": 0, "battery": BATTERY} | site
            ],
        }
    )


def _scenario(kind: str, days: float, minutes: int, data: Path) -> api.Scenario:
    if kind != "pjm":
        return one_site(kind, days, minutes, data)
    keys = {"time.slots": round(days * 288), "control.solver": "direct"}
    return api.load(data / "scenarios" / "pjm-2.toml", keys)


def _megabytes(key: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(key)) / 1024


def _start_counting() -> float:
    """Freed memory goes back first, since it would hide growth."""
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    return _megabytes("VmRSS")


def measure(kind: str, days: float, minutes: int) -> dict[str, Any]:
    data = Path(os.environ["WATTMESH_DATA"])
    api.run(_scenario(kind, minutes / 60, minutes, data))  # imports are no part of any figure
    unloaded_mb = _start_counting()
    scenario = _scenario(kind, days, minutes, data)
    loading_mb, loaded_mb, began = _megabytes("VmHWM"), _start_counting(), time.process_time()
    result = api.run(scenario, "adaptive")
    seconds, peak_mb = time.process_time() - began, _megabytes("VmHWM")
    arrays = [values for own in scenario.series.values() for values in own.values()]
    for table in ("front_ends", "back_ends", "links", "ties", "slots"):
        arrays += [values for values in result.table(table).values() if values.dtype.kind == "f"]
    return {
        "package": str(Path(wattmesh.__file__).parent),
        "seconds": seconds,
        "added_mb": peak_mb - loaded_mb,
        "with_inputs_mb": max(peak_mb, loading_mb) - unloaded_mb,
        "arrays_mb": sum(values.nbytes for values in arrays) / 2**20,
        "saving": api.run(scenario, "immediate").cost - result.cost,
        "faults": len(result.audit()),
    }


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], float(sys.argv[2]), int(sys.argv[3]))))

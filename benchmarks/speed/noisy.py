"""A sparse cluster whose every price, demand and output is drawn afresh in each slot.

The last slot's flows say nothing about the next one's, so this is a hard case for agreement.
"""

from datetime import UTC, datetime
from typing import Any

import numpy as np

from wattmesh.inputs.loader import build_scenario
from wattmesh.inputs.scenario import Scenario

LINKS = 3  # of each front end


def noisy_cluster(agents: int, seed: int, slots: int = 12, **control: object) -> Scenario:
    """Half are front ends, linked in a ring. The rest are back ends, tied in a line."""
    rng, size = np.random.default_rng([agents, seed]), agents // 2

    def series(low: float, high: float) -> list[float]:
        return rng.uniform(low, high, slots).round(2).tolist()

    def back_end(index: int) -> dict[str, Any]:
        sell = series(-30, 90)
        site = {"name": f"b{index}", "capacity_mw": 120, "queue_mwh": 300}
        site |= {"sell_price": sell, "buy_price": [p + 12 for p in sell], "solar_mw": series(0, 80)}
        battery = {"min_mwh": 10, "max_mwh": 85, "initial_mwh": rng.uniform(10, 85)}
        battery |= {"charge_mw": 48, "discharge_mw": 72, "wear_cost": 5 * int(rng.integers(2))}
        battery |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.95}
        return site if index % 4 == 3 else site | {"battery": battery}

    def link(index: int, step: int) -> dict[str, Any]:
        ends = {"front_end": f"f{index}", "back_end": f"b{(index + step) % size}"}
        return ends | {"capacity_mw": 96, "cost": round(rng.uniform(1, 8), 2)}

    document = {
        "format": 1,
        "name": f"noisy cluster of {agents}",
        "currency": "USD",
        "time": {"start": datetime(2025, 1, 1, tzinfo=UTC), "slot_minutes": 5, "slots": slots},
        "control": control,
        "front_end": [
            {"name": f"f{i}", "queue_mwh": 300, "reject_cost": 250, "demand_mw": series(10, 130)}
            for i in range(size)
        ],
        "back_end": [back_end(index) for index in range(size)],
        "link": [link(index, step) for index in range(size) for step in range(LINKS)],
        "tie": [{"between": [f"b{i}", f"b{i + 1}"], "capacity_mw": 24} for i in range(size - 1)],
    }
    return build_scenario(document)

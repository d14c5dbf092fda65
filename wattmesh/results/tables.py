"""The results of a run, or of a baseline, as arrays."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from wattmesh.model.sites import Cluster
from wattmesh.protocol.configs import Run

Array = NDArray[np.float64]

FRONT_END_COLUMNS = ("demand_mwh", "accepted_mwh", "queue_mwh")
BACK_END_COLUMNS = (
    "buy_price",
    "sell_price",
    "solar_mwh",
    "curtailed_mwh",
    "processed_mwh",
    "bought_mwh",
    "sold_mwh",
    "charged_mwh",
    "discharged_mwh",
    "queue_mwh",
    "battery_mwh",
)
# A file has these only where they differ from their defaults. `fallback` is 1 in a slot that the
# site decided without hearing the settlement, and `stale` where a feed gave no fresh value.
EXTRA_FRONT_END_COLUMNS = ("late_mwh", "queue_correction_mwh", "fallback", "stale")
EXTRA_BACK_END_COLUMNS = (
    "capacity_mwh",
    "base_load_mwh",
    "carbon_intensity",
    "late_mwh",
    "queue_correction_mwh",
    "battery_correction_mwh",
    "fallback",
    "stale",
)


@dataclass
class Tables:
    """Each array has a row per slot, and a column per item in the cluster's order."""

    run: Run
    cluster: Cluster
    front_ends: dict[str, Array]  # by column, extra ones included
    back_ends: dict[str, Array]
    marginal_prices: Array  # of energy, by back end
    work_mwh: Array  # by link
    energy_mwh: Array  # by tie, from its first end to its second
    iterations: NDArray[np.int64]
    outcomes: list[str]
    absent: list[tuple[str, ...]]
    residuals: Array  # gap and movement, as multiples of their tolerances
    seconds: float = 0.0
    solver: dict[str, int] = field(default_factory=lambda: {"solves": 0, "fallbacks": 0})

    @classmethod
    def blank(cls, run: Run, cluster: Cluster, slots: int) -> "Tables":
        """Tables of default values, to be filled in."""
        fronts, backs = (slots, len(cluster.front_ends)), (slots, len(cluster.back_ends))
        tables = cls(
            run,
            cluster,
            front_ends={c: np.zeros(fronts) for c in FRONT_END_COLUMNS + EXTRA_FRONT_END_COLUMNS},
            back_ends={c: np.zeros(backs) for c in BACK_END_COLUMNS + EXTRA_BACK_END_COLUMNS},
            marginal_prices=np.zeros(backs),
            work_mwh=np.zeros((slots, len(cluster.links))),
            energy_mwh=np.zeros((slots, len(cluster.ties))),
            iterations=np.zeros(slots, dtype=np.int64),
            outcomes=["converged"] * slots,
            absent=[()] * slots,
            residuals=np.zeros((slots, 2)),
        )
        hours = run.timeline.slot_hours
        tables.back_ends["capacity_mwh"][:] = [s.capacity_mw * hours for s in cluster.back_ends]
        return tables

    @property
    def slots(self) -> int:
        return len(self.iterations)

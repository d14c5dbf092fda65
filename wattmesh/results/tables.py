"""The results of a run, or of a baseline, as arrays."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from wattmesh.model.quantities import COLUMNS, Column
from wattmesh.model.sites import Cluster, Frozen
from wattmesh.protocol.configs import Run

Array = NDArray[np.float64]

_FLAGS = {
    "fallback": Column("1 where the site decided without hearing the settlement", False),
    "stale": Column("1 where a feed gave no fresh value", False),
    "assumed": Column("1 where its journal was lost, and only the flows are known", False),
    "missing": Column("1 where its journal ends too soon. Nothing of the site is counted", False),
    "outside": Column("1 before it was added or after it was retired; prices are its means", False),
    "unmatched_work_mwh": Column(
        "Work that it booked as coming in, less what the links say", False
    ),
}
_UNMATCHED_ENERGY = Column("Energy that it booked as coming in, less what the ties say", False)
# By role. Flows to peers have tables of their own.
TABLE_COLUMNS = {
    role: {name: c for name, c in columns.items() if not c.is_by_peer} | _FLAGS
    for role, columns in COLUMNS.items()
}
TABLE_COLUMNS["back_end"]["unmatched_energy_mwh"] = _UNMATCHED_ENERGY
TABLE_COLUMNS["back_end"] |= {
    "overridden": Column("1 where an override held", False),
    "battery_held": Column("1 where it held the battery", False),
    "metered": Column("1 where its grid power was measured", False),
    "measured_grid_mwh": Column("What was then bought, less what was sold", False),
    "run_metered": Column("1 where a connector measured the work that ran", False),
    "done_run_mwh": Column("That work; `processed_mwh` is the plan", False),
    "battery_metered": Column("1 where a connector measured the battery's power", False),
    "done_charged_mwh": Column("What then went into the battery", False),
    "done_discharged_mwh": Column("What then came from the battery", False),
}


class Epoch(Frozen):
    """The cluster from one slot on. It lists the same sites, links and ties as every other."""

    first_slot: int
    cluster: Cluster


@dataclass
class Tables:
    """Each array has a row per slot, and a column per item in the cluster's order."""

    run: Run
    cluster: Cluster
    front_ends: dict[str, Array]  # by column, written or not
    back_ends: dict[str, Array]
    marginal_prices: Array  # of energy, by back end
    work_mwh: Array  # by link
    standing_mwh: Array  # the part of it that went by standing routes
    energy_mwh: Array  # by tie, from its first end to its second
    standing_energy_mwh: Array  # the part of that which was traded without the coordinator
    iterations: NDArray[np.int64]
    outcomes: list[str]
    absent: list[tuple[str, ...]]
    residuals: Array  # primal and dual, as multiples of their tolerances
    rebuilt: NDArray[np.bool_]  # whether the ledger's entry was made from the sites' journals
    seconds: float = 0.0
    # How a battery's lost charge is valued: at the mean buy price, or up to 0.2.0 the sell price.
    lost_charge_price: Literal["buy", "sell"] = "buy"
    solver: dict[str, int] = field(default_factory=lambda: {"solves": 0, "fallbacks": 0})
    # If the cluster changed. `cluster` then has the latest settings: see `results.epochs`.
    epochs: tuple[Epoch, ...] = ()
    first_slot: int = 0  # in its run, if these are one epoch's rows
    # By back end: what following its set-points would have saved while it was in shadow.
    shadow: dict[str, dict[str, Any]] = field(default_factory=dict)
    # The same inputs with no controller, once `immediate_of` has solved them. A copy has none.
    immediate: "Tables | None" = field(default=None, init=False, repr=False, compare=False)

    @classmethod
    def blank(cls, run: Run, cluster: Cluster, slots: int) -> "Tables":
        """Tables of default values, to be filled in."""
        fronts, backs = (slots, len(cluster.front_ends)), (slots, len(cluster.back_ends))
        tables = cls(
            run,
            cluster,
            front_ends=_defaults("front_end", fronts),
            back_ends=_defaults("back_end", backs),
            marginal_prices=np.zeros(backs),
            work_mwh=np.zeros((slots, len(cluster.links))),
            standing_mwh=np.zeros((slots, len(cluster.links))),
            energy_mwh=np.zeros((slots, len(cluster.ties))),
            standing_energy_mwh=np.zeros((slots, len(cluster.ties))),
            iterations=np.zeros(slots, dtype=np.int64),
            outcomes=["converged"] * slots,
            absent=[()] * slots,
            residuals=np.zeros((slots, 2)),
            rebuilt=np.zeros(slots, dtype=bool),
        )
        hours = run.timeline.slot_hours
        tables.back_ends["capacity_mwh"][:] = [s.capacity_mw * hours for s in cluster.back_ends]
        return tables

    def site_columns(self, role: str) -> dict[str, Array]:
        """All that a site's result fills."""
        if role == "front_end":
            return self.front_ends
        return self.back_ends | {"marginal_price": self.marginal_prices}

    @property
    def slots(self) -> int:
        return len(self.iterations)


def _defaults(role: str, shape: tuple[int, int]) -> dict[str, Array]:
    """Columns of zeros take no memory until they are written."""
    columns = TABLE_COLUMNS[role].items()
    return {
        name: np.full(shape, c.default) if c.default else np.zeros(shape) for name, c in columns
    }


def always_written(role: str) -> tuple[str, ...]:
    return tuple(name for name, column in TABLE_COLUMNS[role].items() if column.is_always_written)

"""What a comparison, a sweep and a study find: plain values, for tables and reports."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from wattmesh.inputs.notes import InputNotes
from wattmesh.model.timeline import Timeline
from wattmesh.results.costs import slot_costs
from wattmesh.results.scores import out_of_range, summarise
from wattmesh.results.tables import Array, Tables
from wattmesh.results.verdict import figure

Summary = dict[str, Any]  # as in summary.json

PAPERS_LIMIT = 50  # the iterations at which the paper truncates ADMM
DESCRIPTIONS = {
    "adaptive": "Each site learns its price curves from its own past",
    "lyapunov": "The paper's policy",
    "offline": "Perfect foresight: a bound that no controller can beat",
    "greedy": "Charges when energy is cheap, and otherwise minimises each slot's own cost",
    "no-sharing": "The paper's policy with every tie closed",
    "traditional": "Textbook virtual queues, which ignore the limits",
    "immediate": "No controller: nothing is put off, and batteries idle",
    "mpc": "A central 24-hour plan on a forecast, made again in every slot",
}


def accumulated_cost(tables: Tables) -> Array:
    return np.sum(list(slot_costs(tables).values()), axis=0).cumsum()


def slots_out_of_range(tables: Tables) -> int:
    return int(np.hstack(list(out_of_range(tables).values())).any(axis=1).sum())


@dataclass(frozen=True)
class Comparison:
    """Several policies and baselines on one scenario."""

    tables: dict[str, Tables]  # by name, in the order to show them; never empty
    skipped: dict[str, str] = field(default_factory=dict)  # why each could not run
    # By policy: what `bills.sharing_gains` finds against the same policy with every tie closed.
    sharing_gains: dict[str, dict[str, dict[str, float]]] = field(default_factory=dict)
    inputs: InputNotes = field(default_factory=InputNotes)

    @cached_property
    def summaries(self) -> dict[str, Summary]:
        """Each run's summary, with `ratio_to_offline` and `saving_captured` as fractions.

        Either is None where it has no meaning: `offline` or `immediate` was not run, the offline
        cost is not positive, or there is nothing to save.
        """
        found = {name: summarise(tables) for name, tables in self.tables.items()}
        costs = {name: summary["cost"]["adjusted"] for name, summary in found.items()}
        best, plain = costs.get("offline"), costs.get("immediate")
        for name, summary in found.items():
            summary["ratio_to_offline"] = summary["saving_captured"] = None
            if best is not None and best > 0:
                summary["ratio_to_offline"] = costs[name] / best
            if best is not None and plain is not None and plain - best > 1e-7 * abs(plain):
                summary["saving_captured"] = (plain - costs[name]) / (plain - best)
        return found

    @property
    def notes(self) -> list[str]:
        """What a reader must know before ranking the runs by their cost."""
        notes = [
            f"{name} left a level out of range, so no real cluster could have its cost."
            for name, summary in self.summaries.items()
            if summary["violations"]
        ]
        if "peak" in self.summaries.get("immediate", {}).get("cost", {}):
            notes.append("With no controller, demand charges are paid as they fall.")
        if penalty := self.summaries.get("immediate", {}).get("cost", {}).get("breach"):
            notes.append(
                f"With no controller, the adjusted cost includes a penalty of {figure(penalty)} "
                "at breach_cost. The saving captured counts penalties, and the saving does not."
            )
        if best := self.tables.get("offline"):
            if (best.back_ends["sell_price"] > best.back_ends["buy_price"]).any():
                notes.append(
                    "A sell price is at times above the buy price: perfect foresight is no bound."
                )
            if self.summaries["offline"]["cost"]["adjusted"] <= 0:
                notes.append("Perfect foresight's cost is not positive, so no ratio is given.")
        return notes


@dataclass(frozen=True)
class Sweep:
    """One run for each value of a scenario's key. Its lists have one entry per value."""

    key: str  # such as control.v
    values: list[bool | int | float | str]
    summaries: list[Summary]
    timeline: Timeline  # of the first run
    accumulated: list[list[float]]  # the total cost so far, by slot
    runs: list[Tables] = field(default_factory=list, compare=False)  # not kept in a study
    inputs: InputNotes = field(default_factory=InputNotes)  # of the first run


@dataclass(frozen=True)
class Condition:
    """One of Proposition 1's conditions."""

    name: str  # such as A1
    statement: str  # what it asks, in plain words
    holds: bool
    findings: list[str]  # by how much it holds or fails, a line for each site that it covers
    consequence: str  # what follows where it fails


@dataclass(frozen=True)
class GapBound:
    """Proposition 2, in currency per slot."""

    v: float
    bound: float  # (N1 + N2 + N3) / V
    gap: float  # lyapunov's adjusted cost less offline's


@dataclass(frozen=True)
class MethodResult:
    """One way of solving the same slots of the paper's policy."""

    name: str
    description: str
    max_iterations: int | None  # None: the central solve
    iterations: list[int]  # by slot
    truncated_slots: int
    accumulated: list[float]  # the total cost so far, by slot
    adjusted: float
    seconds: float  # of processor time, for the whole cluster


@dataclass(frozen=True)
class CopyGap:
    """The two copies of one flow, in a slot whose iteration was cut short."""

    method: str
    slot: int
    kind: str  # "link" or "tie"
    source: str
    target: str
    proposed_mwh: float  # the front end's or the grid operator's
    answered_mwh: float  # the back end's
    capacity_mwh: float

    @property
    def share_of_capacity(self) -> float:
        gap_mwh = abs(self.proposed_mwh - self.answered_mwh)
        return gap_mwh / self.capacity_mwh if self.capacity_mwh else 0.0


@dataclass(frozen=True)
class Timing:
    """Processor time on a cluster of one size, made from the scenario's sites."""

    varied: str  # "front ends" or "back ends"
    front_ends: int
    back_ends: int
    method: str
    mean_iterations: float
    seconds_per_agent: float  # in one slot, on average
    slowest_agent_seconds: float  # in one slot, on average


@dataclass(frozen=True)
class Study:
    """The evidence of the paper's case study, on one scenario."""

    comparison: Comparison  # lyapunov, offline, greedy, no-sharing, traditional and immediate
    conditions: list[Condition]
    without_limits: Tables  # lyapunov with the queue and battery limits dropped
    gap_bound: GapBound
    v_sweep: Sweep
    tie_sweep: Sweep | None  # values are multiples of every tie's capacity; None without ties
    # "central", "distributed", "truncated", "textbook" and "textbook truncated", by name.
    methods: dict[str, MethodResult]
    copy_gaps: list[CopyGap]  # every flow of every truncated slot of the truncated methods
    timings: list[Timing]

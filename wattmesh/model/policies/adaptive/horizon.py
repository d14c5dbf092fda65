"""The day ahead, cut into stages that lengthen with distance, each with a few possible prices."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

SHORTEST_STEP_HOURS = 5 / 60  # shorter slots are sampled, which bounds memory and time
HORIZON_HOURS = 24.0
LONGEST_STAGE_HOURS = 1.0

# The chance of each rank of price, from the lowest to the highest. Spikes need a fine top end.
CHANCES = np.array([0.1, 0.25, 0.35, 0.2, 0.08, 0.02])
RANK_MEMORY_HOURS = 2.0  # how long a price that turns out high or low tends to stay so


def _normal_scores() -> Array:
    """The mean of a standard normal variable within each rank."""
    normal = NormalDist()
    densities = [0.0, *(normal.pdf(normal.inv_cdf(p)) for p in CHANCES.cumsum()[:-1]), 0.0]
    return -np.diff(densities) / CHANCES


SCORES = _normal_scores()


@dataclass(frozen=True, eq=False)
class Horizon:
    stride: int  # slots in one step of learning
    step_hours: float
    lengths: NDArray[np.int64]  # of each stage, in steps
    hours: Array  # the same
    leads: NDArray[np.int64]  # steps from now to the middle of each stage
    transitions: tuple[Array, ...]  # into each stage: the chance of [last rank, new rank]

    def steps(self, hours: float) -> int:
        return max(1, round(hours / self.step_hours))

    def by_stage(self, by_step: Array) -> Array:
        """The mean in each stage of values that start with the next step."""
        return (
            np.add.reduceat(by_step[: self.lengths.sum()], self.lengths.cumsum() - self.lengths)
            / self.lengths
        )

    def by_step(self, by_stage: Array, steps: int) -> Array:
        """Beyond the horizon, each step is as the one a day before."""
        return np.resize(by_stage.repeat(self.lengths)[: self.steps(24)], steps)


@lru_cache(maxsize=8)
def horizon_for(slot_hours: float) -> Horizon:
    stride = max(1, math.ceil(SHORTEST_STEP_HOURS / slot_hours - 1e-9))
    step_hours = stride * slot_hours
    longest = max(1, round(LONGEST_STAGE_HOURS / step_hours))
    lengths = [1]
    while sum(lengths) * step_hours < HORIZON_HOURS:
        lengths.append(min(sum(lengths), longest))
    steps = np.array(lengths)
    leads = steps.cumsum() - (steps - 1) // 2

    transitions = [CHANCES[None, :]]  # the present has one rank only
    for near, far in pairwise(leads.tolist()):
        kept = math.exp((near - far) * step_hours / RANK_MEMORY_HOURS) * math.sqrt(near / far)
        transitions.append(kept * np.eye(len(CHANCES)) + (1 - kept) * CHANCES)
    return Horizon(stride, step_hours, steps, steps * step_hours, leads, tuple(transitions))

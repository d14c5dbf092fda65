"""Dynamic programming under certain prices, against a linear program."""

import random

import numpy as np
import pytest
from scipy.optimize import linprog

from wattmesh.model.policies.adaptive.exact import Stage, as_curve, best_falls_mwh, slope_before

SIZE_MWH, CLOSING = 10.0, -40.0


def random_stages(rng):
    """Last first. In each the level can rise by 3, and fall by as much."""
    stages = []
    for _ in range(8):
        cost = rng.uniform(10, 90)
        steps = [(-cost, 3.0), (-cost + rng.uniform(0, 9), 1.0), (-cost + 10, 2.0)]
        stages.append(Stage(3.0, steps, rises=1))
    return stages


def optimum(stages, level_mwh):
    """Its cost, and the fall in each stage."""
    stages = stages[::-1]
    prices, widths = np.array([step for stage in stages for step in stage.steps]).T
    taken = np.kron(np.tri(len(stages)), np.ones(3))
    tops = level_mwh + np.cumsum([stage.rise_mwh for stage in stages])
    # A step's price is what the level saves by not taking it.
    found = linprog(
        prices - CLOSING,
        np.vstack([taken, -taken]),
        np.concatenate([tops, SIZE_MWH - tops]),
        bounds=[(0, width) for width in widths],
    )
    return found.fun + CLOSING * tops[-1], found.x.reshape(-1, 3).sum(axis=1) - 3


@pytest.mark.parametrize("seed", range(10))
def test_the_slope_and_the_moves_are_the_linear_programs(seed):
    rng = random.Random(seed)
    stages, level_mwh, closing = random_stages(rng), rng.uniform(0.1, 9.9), [(CLOSING, SIZE_MWH)]
    cost, falls_mwh = optimum(stages, level_mwh)
    slope = (optimum(stages, level_mwh + 1e-4)[0] - cost) / 1e-4
    curve = as_curve(slope_before(stages, closing), 0.0)
    assert curve.price_at(level_mwh) == pytest.approx(slope, rel=1e-4)
    assert best_falls_mwh(stages, closing, level_mwh) == pytest.approx(falls_mwh, abs=1e-6)


def test_a_floor_is_worth_reaching_only_from_where_it_cannot_be_reached_later():
    # 6 MWh are wanted after a stage in which 2 can be stored at 50.
    stage = Stage(2.0, [(-50.0, 2.0)], floor=(900.0, 6.0), rises=1)
    curve = as_curve(slope_before([stage], [(CLOSING, SIZE_MWH)]), 0.0)
    assert [curve.price_at(level) for level in (3.9, 4.1, 5.9, 6.1)] == [-900, -50, -50, CLOSING]

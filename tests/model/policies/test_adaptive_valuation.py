"""The recursion on slopes, against a plain dynamic programme on whole costs."""

import numpy as np
import pytest

from wattmesh.model.policies.adaptive.horizon import CHANCES, horizon_for
from wattmesh.model.policies.adaptive.valuation import (
    LEVELS,
    battery_prices,
    closing_price,
    queue_prices,
)

HORIZON = horizon_for(1.0)
# Rates that move a whole number of levels in an hour, and that have two digits.
QUARTER, HALF = 0.25, 0.5


def random_prices(seed):
    return np.sort(np.random.default_rng(seed).uniform(20, 150, (len(HORIZON.hours), len(CHANCES))))


def slopes_by_search(closing, cost_of_move):
    """Tries every move from every level. `cost_of_move(stage, rank, change)` may be infinite."""
    levels = range(LEVELS + 1)
    costs = np.tile(closing * np.arange(LEVELS + 1), (len(CHANCES), 1))
    for stage in reversed(range(len(HORIZON.hours))):
        best = [
            [min(cost_of_move(stage, rank, to - at) + row[to] for to in levels) for at in levels]
            for rank, row in enumerate(costs)
        ]
        costs = HORIZON.transitions[stage] @ np.array(best)
    return np.diff(costs[0])


@pytest.mark.parametrize("seed", range(3))
def test_a_queue(seed):
    prices, overflow = random_prices(seed), 120.0

    def cost_of_move(stage, rank, change):
        span, price = LEVELS * HORIZON.hours[stage], prices[stage, rank]
        leaving = HALF * span - change
        if not 0 <= leaving <= (HALF + QUARTER) * span:
            return np.inf
        turned_away = min(leaving, HALF * span) if price > overflow else 0
        return price * (leaving - turned_away) + overflow * turned_away

    expected = slopes_by_search(min(closing_price(prices), overflow), cost_of_move)
    assert queue_prices(HORIZON, prices, HALF, QUARTER, overflow) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(3))
def test_a_battery(seed):
    prices = random_prices(seed)
    costs, earnings = (prices + 5) / 0.9, (prices - 5) * 0.95

    def cost_of_move(stage, rank, change):
        span = LEVELS * HORIZON.hours[stage]
        if not -HALF * span <= change <= QUARTER * span:
            return np.inf
        return change * (costs if change > 0 else earnings)[stage, rank]

    found = battery_prices(HORIZON, costs, earnings, 70.0, QUARTER, HALF)
    assert found == pytest.approx(slopes_by_search(-70.0, cost_of_move))


@pytest.mark.parametrize("minutes", [0.05, 1, 5, 7, 60, 1440])
def test_the_horizon_covers_a_day_in_few_stages_and_keeps_the_chances(minutes):
    horizon = horizon_for(minutes / 60)
    assert 24 <= horizon.hours.sum() < 28
    assert len(horizon.hours) <= 28
    chances = np.ones(1)
    for transition in horizon.transitions:
        chances = chances @ transition
        assert chances == pytest.approx(CHANCES)

"""The work that the adaptive policy skips, against the same policy doing all of it."""

import math

import msgpack
import numpy as np
import pytest

from tests.model.policies.test_adaptive_sites import BATTERY, shared
from wattmesh.model.policies.adaptive import ADAPTIVE, kept_curve
from wattmesh.model.policies.adaptive.horizon import horizon_for
from wattmesh.model.policies.adaptive.kalman import filter_for
from wattmesh.model.policies.base import BackEndSetting, BackEndView
from wattmesh.model.quantities import BackEndObservation
from wattmesh.model.sites import BackEnd


@pytest.mark.parametrize(("minutes", "count"), [(5, 1), (5, 6), (5, 2100), (15, 800), (60, 200)])
def test_a_series_filtered_in_leaps_gives_the_states_of_single_steps(minutes, count):
    kalman, rng = filter_for(horizon_for(minutes / 60)), np.random.default_rng(count)
    values = np.sin(np.arange(count) / 40) + rng.normal(0, 0.2, count)
    values += rng.choice([0, 9, math.nan], count, p=[0.96, 0.02, 0.02])
    state, wanted = kalman.blank_state(), []
    for age, value in enumerate(values.tolist()):
        wanted.append(state := kalman.updated(state, value, age))
    sampled, last = kalman.states(values)
    np.testing.assert_allclose([*sampled, last], [*wanted[:: kalman.stride], state], atol=1e-11)


def lone(battery=BATTERY):
    site = BackEnd(name="a", capacity_mw=0, queue_mwh=0, battery=battery)
    return ADAPTIVE.back_end(BackEndSetting(site=site, links=(), ties=(), **shared(5, None)))


PRICES = 60 + 30 * np.sin(np.arange(260) / 30) + np.random.default_rng(0).normal(0, 1, 260)
PRICES[240] = 900


def curves(policy, slots):
    found = []
    for slot in slots:
        seen = BackEndObservation(capacity_mw=0, buy_price=PRICES[slot], sell_price=PRICES[slot])
        view = BackEndView(slot, seen, 0.0, 5.0, seen.buy_price, seen.sell_price)
        found.append(policy.curves(view).battery)
    return found


def test_a_lone_battery_keeps_its_curve_for_minutes_but_not_through_a_spike(monkeypatch):
    kept = curves(lone(), range(260))
    monkeypatch.setattr(kept_curve, "LONGEST_HOURS", 0)
    fresh = curves(lone(), range(260))
    assert all(kept[slot] in fresh[slot - 3 : slot + 1] for slot in range(3, 260))
    assert sum(kept[slot] != fresh[slot] for slot in range(100, 240)) > 70
    assert kept[240] == fresh[240] != fresh[239]


def test_a_kept_curve_survives_a_restart_but_not_a_change_of_battery():
    first = lone()
    curves(first, range(200))
    for slot in range(200, 205):
        saved = msgpack.unpackb(msgpack.packb(first.snapshot()))
        same, larger = lone(), lone(BATTERY.model_copy(update={"max_mwh": 90}))
        same.restore(saved)
        larger.restore(saved)
        assert curves(same, [slot]) == curves(first, [slot])
        assert curves(larger, [slot])[0].breaks_mwh[-1] > 80

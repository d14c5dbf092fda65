"""What one site's adaptive policy learns, keeps and tells."""

import math
import random
from datetime import UTC, datetime

import msgpack
import pytest

from wattmesh.model.policies.adaptive import ADAPTIVE
from wattmesh.model.policies.base import (
    BackEndSetting,
    BackEndView,
    FrontEndSetting,
    FrontEndView,
    PublicConstants,
)
from wattmesh.model.quantities import BackEndObservation, BackEndResult, FrontEndObservation
from wattmesh.model.sites import BackEnd, Battery, Deadline, FrontEnd, Link
from wattmesh.model.timeline import Timeline

BATTERY = Battery(
    min_mwh=1,
    max_mwh=9,
    initial_mwh=5,
    charge_mw=4,
    discharge_mw=4,
    charge_efficiency=0.9,
    discharge_efficiency=0.9,
    wear_cost=1,
)
LINKS = tuple(Link(front_end="f", back_end=name, capacity_mw=10, cost=2) for name in "ab")


def shared(minutes, history):
    start = datetime(2025, 1, 1, tzinfo=UTC)
    return {
        "timeline": Timeline(start=start, slot_minutes=minutes, slots=None),
        "constants": PublicConstants(largest_capacity_mw=10),
        "history": history or {},
    }


def back_end(minutes=60, history=None, **keys):
    site = BackEnd(**{"name": "a", "capacity_mw": 10, "queue_mwh": 20, "battery": BATTERY} | keys)
    setting = BackEndSetting(site=site, links=LINKS[:1], ties=(), **shared(minutes, history))
    return ADAPTIVE.back_end(setting)


def front_end(minutes=60, **keys):
    site = FrontEnd(name="f", queue_mwh=20, reject_cost=300, demand_max_mw=9, **keys)
    return ADAPTIVE.front_end(FrontEndSetting(site=site, links=LINKS, **shared(minutes, None)))


def price_in(slot):
    return 60 - 30 * math.cos(slot * math.pi / 12) + random.Random(slot).expovariate(0.1)


def step_back_end(policy, slot):
    price, rng = price_in(slot), random.Random(slot)
    seen = BackEndObservation(
        capacity_mw=rng.uniform(8, 10), buy_price=price, sell_price=5, solar_mw=rng.uniform(0, 9)
    )
    curves = policy.curves(BackEndView(slot, seen, 0.0, 5.0, price, 5.0))
    work = {"received_mwh": {"f": rng.uniform(0, 9)}, "processed_mwh": 4.5, "capacity_mwh": 9}
    policy.settled(slot, BackEndResult.model_construct(**work))
    return curves


def step_front_end(policy, slot, announced=None):
    if announced is None:
        heard = random.Random(slot).choice(["ab", "ab", "a", "b", ""])
        announced = {name: (price_in(slot) + ord(name) % 7,) for name in heard}
    seen = FrontEndObservation(demand_mw=random.Random(slot).uniform(3, 9))
    return policy.curves(FrontEndView(slot, seen, 0.0, announced))


SITES = [(back_end, step_back_end), (front_end, step_front_end)]


@pytest.mark.parametrize(("make", "step"), SITES)
@pytest.mark.parametrize(("minutes", "stop"), [(60, 0), (60, 1), (60, 50), (120, 200), (1, 33)])
def test_a_restored_policy_draws_the_very_same_curves(make, step, minutes, stop):
    first, second = make(minutes), make(minutes)
    for slot in range(stop):
        step(first, slot)
    second.restore(msgpack.unpackb(msgpack.packb(first.snapshot())))
    for slot in range(stop, stop + 40):
        assert step(first, slot) == step(second, slot)


@pytest.mark.parametrize(("make", "step"), SITES)
def test_what_is_kept_stops_growing(make, step):
    policy, sizes = make(180), []
    for slot in range(8 * 60):
        step(policy, slot)
        sizes.append(len(msgpack.packb(policy.snapshot())))
    assert sizes[10] < max(sizes[-160:]) < 1.02 * max(sizes[:160])


@pytest.mark.parametrize(("make", "step"), SITES)
def test_an_outage_of_any_length_is_survived(make, step):
    policy = make()
    for slot in [*range(30), *range(33, 60), *range(10**9, 10**9 + 30)]:
        prices = step(policy, slot).queue.prices
    assert 10 < prices[0] < prices[-1] < 300


def test_the_daily_shape_keeps_its_hour_through_a_gap():
    def curve_after(slots):
        policy = front_end()
        curves = [step_front_end(policy, slot, {"a": (price_in(slot),)}) for slot in slots]
        return curves[-1].queue.prices

    # At six in the morning prices are about to rise; half a day out, they would be about to fall.
    steady, interrupted = curve_after(range(127)), curve_after([*range(113), 125, 126])
    assert interrupted == pytest.approx(steady, rel=0.1)
    assert curve_after(range(115))[8] < 0.8 * steady[8]


def test_a_back_end_announces_only_the_price_of_running_work():
    policy = back_end(pue=1.25)
    assert [step_back_end(policy, s).announce for s in range(3)] == [
        (1.25 * price_in(slot),) for slot in range(3)
    ]


def test_a_warm_back_end_tells_its_past_prices_once_with_carbon_in_them():
    history = {"buy_price": (10, 20), "sell_price": (0, 0), "carbon_intensity": (100, 200)}
    policy = back_end(history=history, carbon_price=50)
    assert step_back_end(policy, 0).announce == (15, 30, price_in(0))
    assert step_back_end(policy, 1).announce == (price_in(1),)


def test_a_long_history_of_short_slots_fits_one_announcement():
    prices = tuple(50.0 + slot % 7 for slot in range(20 * 1440))
    policy = back_end(1, {"buy_price": prices, "sell_price": prices})
    assert len(step_back_end(policy, 0).announce) == 14 * 288 + 1


def test_a_front_end_starts_warm_from_what_it_is_told():
    def curve(sign):
        past = [60 - sign * 30 * math.sin(slot * math.pi / 12) for slot in range(-96, 1)]
        return step_front_end(front_end(), 0, dict.fromkeys("ab", tuple(past))).queue

    about_to_fall, about_to_rise = curve(1), curve(-1)
    assert about_to_fall.price_at(10) < 55 < 70 < about_to_rise.price_at(10)


def test_a_front_end_never_rejects_while_it_has_room():
    policy = front_end()
    assert step_front_end(policy, 0, {}).queue.prices[-1] < 300
    for slot in range(1, 30):
        assert step_front_end(policy, slot, {"a": (1000.0 + slot,)}).queue.prices[-1] < 300


def test_a_deadline_shrinks_the_useful_part_of_a_queue():
    free, bound = front_end(), front_end(deadline=Deadline(slots=1, late_cost=10))
    for slot in range(30):
        wide, narrow = (step_front_end(policy, slot).queue for policy in (free, bound))
    assert narrow.breaks_mwh[-1] < 9 < wide.breaks_mwh[-1]


@pytest.mark.parametrize(
    "keys",
    [
        {"queue_mwh": 0},
        {"capacity_mw": 0},
        {"deadline": Deadline(slots=0, late_cost=1)},
        {"battery": BATTERY.model_copy(update={"max_mwh": 1})},
        {"battery": BATTERY.model_copy(update={"charge_mw": 0, "discharge_mw": 1e6})},
    ],
)
@pytest.mark.parametrize("minutes", [0.1, 7, 1440])
def test_odd_sites_get_curves_within_the_range_of_prices(keys, minutes):
    policy = back_end(minutes, **keys)
    for slot in range(12):
        curves = step_back_end(policy, slot)
    assert all(-100 < price < 1000 for price in curves.queue.prices)
    assert all(-1000 < price < 100 for price in curves.battery.prices)

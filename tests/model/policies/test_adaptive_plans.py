"""What the adaptive policy makes of tariffs and other knowledge, through the agents."""

import math
import random
from datetime import datetime, timedelta

import pytest

from wattmesh.hosts.local_run import run_in_memory
from wattmesh.inputs.loader import build_scenario
from wattmesh.results.scores import summarise
from wattmesh.studies.audit import audit_tables
from wattmesh.studies.baselines.foresight import immediate, offline

START = datetime(2025, 6, 2)  # a Monday
BATTERY = {
    "min_mwh": 0,
    "max_mwh": 4,
    "initial_mwh": 0,
    "charge_mw": 2,
    "discharge_mw": 2,
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
    "wear_cost": 5,
}


def site(days, minutes=60, start=START, battery=None, front_end=None, **keys):
    """A load of 10 MW and a battery, or with `front_end` a back end that has work."""
    back_end = {"name": "dc", "capacity_mw": 0, "queue_mwh": 0, "sell_price": 0, "buy_price": 80}
    back_end |= {"capacity_mw": 10, "queue_mwh": 6} if front_end else {"base_load_mw": 10}
    web = {"name": "web", "queue_mwh": 6, "reject_cost": 300, "demand_mw": 0} | (front_end or {})
    return {
        "time": {
            "start": start,
            "timezone": "America/New_York",
            "slot_minutes": minutes,
            "slots": days * 24 * 60 // minutes,
        },
        "control": {"solver": "direct"},
        "front_end": [web],
        "back_end": [back_end | {"battery": BATTERY | (battery or {})} | keys],
        "link": [{"front_end": "web", "back_end": "dc", "capacity_mw": 20, "cost": 1}]
        * bool(front_end),
    }


def run(document):
    tables = run_in_memory(build_scenario(document))
    assert audit_tables(tables).faults == []
    return tables


def column(tables, name):
    return tables.back_ends[name][:, 0]


def cost(tables):
    """With the charge that is left credited at the least that it can have cost."""
    left = column(tables, "battery_mwh")[-1] * (column(tables, "buy_price").min() + 5) / 0.95
    return summarise(tables)["cost"]["total"] - left


def captured(document):
    scenario = build_scenario(document)
    plain, best, own = map(cost, (immediate(scenario), offline(scenario), run(document)))
    return (plain - own) / (plain - best)


def tariff(value, *rules):
    return {"value": value, "schedule": [{"hours": h, "value": v} | more for h, v, more in rules]}


def observed(document):
    """The same prices, each told only when it holds."""
    prices = build_scenario(document).series["dc"]["buy_price"].tolist()
    return document | {"back_end": [document["back_end"][0] | {"buy_price": prices}]}


def event(first_hour, hours, value, **more):
    start = START + timedelta(hours=first_hour)
    return {"start": start, "end": start + timedelta(hours=hours), "value": value} | more


def market(days, seed=0):
    rng = random.Random(seed)
    peaks = [rng.uniform(7, 21) for _ in range(days)]  # each day's comes at another hour
    return [50 + 90 * math.exp(-((hour - at) ** 2) / 3) for at in peaks for hour in range(24)]


TARIFFS = {
    "half an hour": tariff(80, ("17:30-18:00", 300, {})),
    "weekdays, barely paying": tariff(80, ("16:00-21:00", 110, {"days": "mon-fri"})),
    "a cheap night": tariff(120, ("00:00-05:00", 80, {})),
}


@pytest.mark.parametrize("name", TARIFFS)
def test_a_declared_tariff_is_used_as_well_as_with_perfect_foresight(name):
    assert captured(site(3, 30, START + timedelta(days=4), buy_price=TARIFFS[name])) > 0.999


def test_an_observed_tariff_is_followed_from_the_second_day_and_across_a_clock_change():
    document = site(5, start=datetime(2025, 3, 6), buy_price=tariff(80, ("17:00-19:00", 200, {})))
    tables = run(observed(document))
    released, is_peak = column(tables, "discharged_mwh"), column(tables, "buy_price") == 200
    assert released[is_peak].sum() == pytest.approx(4 * 4 * 0.95)
    assert released[~is_peak].sum() == 0


@pytest.mark.parametrize("seed", range(8))
def test_no_observed_tariff_costs_more_than_an_idle_battery(seed):
    rng = random.Random(seed)
    first, low = rng.randrange(24), rng.uniform(40, 120)
    hours = f"{first:02}:00-{(first + rng.randint(1, 20)) % 24:02}:00"
    days = {"days": rng.choice(["mon-sun", "mon-fri", "sat,sun", "tue,thu"])}
    price = tariff(low, (hours, low * rng.choice([1.1, 1.3, 1.5, 3]), days))
    start = START + timedelta(hours=rng.randrange(7 * 24))
    tables = run(observed(site(rng.choice([1, 3, 9]), start=start, buy_price=price)))
    assert cost(tables) <= 10 * column(tables, "buy_price").sum() + 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_at_a_constant_price_a_battery_does_not_cycle(seed):
    rng = random.Random(seed)
    price, size_mwh = 10 ** rng.uniform(-2, 5), 10 ** rng.uniform(-2, 2)
    battery = {
        "max_mwh": size_mwh,
        "initial_mwh": size_mwh * rng.choice([0, 0.4, 1]),
        "charge_mw": size_mwh * rng.uniform(0.1, 3),
        "discharge_efficiency": rng.choice([1, 0.9]),
        "charge_efficiency": rng.choice([1, 0.8]),
        "wear_cost": price * rng.choice([0, 0, 0.1]),
    }
    document = site(
        2,
        battery=battery,
        front_end=rng.choice([None, {"demand_mw": 7, "reject_cost": 9 * price + 9}]),
        buy_price=rng.choice([price, {"daily": [price] * 24}]),
        sell_price=price * rng.choice([0, 0.5, 1]),
    )
    tables = run(document)
    assert (column(tables, "charged_mwh") + column(tables, "discharged_mwh")).sum() < 1e-9


def test_day_ahead_prices_are_used_where_no_day_is_like_the_last():
    prices = market(5)
    known = {"value": prices, "known": "day-ahead"}
    assert captured(site(5, buy_price=known)) > 0.97 > 0.8 > captured(site(5, buy_price=prices))


def test_a_hint_counts_by_its_record():
    prices = market(10)

    def share(hint):
        return captured(site(10, buy_price={"value": prices, "forecast": hint}))

    alone = captured(site(10, buy_price=prices))
    assert share(prices) > alone + 0.1
    assert share([190 - price for price in prices]) > alone - 0.05


def test_a_grid_fee_on_top_of_a_market_price_is_used_on_the_first_day():
    noise = [random.Random(hour).gauss(50, 3) for hour in range(24)]
    price = {"value": noise, "offset": tariff(20, ("17:00-19:00", 150, {}))}
    assert column(run(site(1, buy_price=price)), "discharged_mwh")[17:19].sum() > 3.7


def test_known_solar_is_left_room_in_the_battery():
    solar = {"value": 0, "schedule": [event(10, 3, 13)]}
    price = tariff(100, ("00:00-05:00", 40, {}), ("17:00-20:00", 200, {}))
    tables = run(site(1, buy_price=price, solar_mw=solar))
    assert column(tables, "battery_mwh")[[9, 12]] == pytest.approx([0, 4])


def test_a_queue_is_drained_before_known_maintenance():
    """Prices fall all day, so work would otherwise be left waiting."""
    capacity = {"value": 10, "schedule": [event(12, 3, 0)]}
    price = {"daily": [100 - 3 * hour for hour in range(24)]}
    tables = run(site(1, 30, front_end={"demand_mw": 2}, buy_price=price, capacity_mw=capacity))
    assert column(tables, "queue_mwh")[12] > 3
    assert column(tables, "queue_mwh")[23] == pytest.approx(0, abs=0.01)
    assert summarise(tables)["cost"]["rejection"] < 0.02 * 300 * 6


def rejected_mwh(tables):
    return (tables.front_ends["demand_mwh"] - tables.front_ends["accepted_mwh"]).sum()


def called(limit_mw, hours=3, notice_minutes=360):
    return {"schedule": [event(16, hours, limit_mw, notice_minutes=notice_minutes)]}


@pytest.mark.parametrize(
    ("keys", "reject_cost"),
    [
        ({}, 300),
        ({"base_load_mw": 3, "pue": 1.3}, 200),
        ({"buy_price": tariff(60, ("08:00-15:00", 150, {}))}, 1000),
        ({"buy_price": [90 - 2 * hour + hour % 3 * 9 for hour in range(24)]}, 300),
    ],
)
def test_with_notice_of_a_limit_a_site_rejects_what_perfect_foresight_does(keys, reject_cost):
    web = {"demand_mw": 8, "reject_cost": reject_cost}
    document = site(1, front_end=web, import_limit_mw=called(2), **keys)
    tables, best = run(document), offline(build_scenario(document))
    assert rejected_mwh(best) > 2
    assert rejected_mwh(tables) == pytest.approx(rejected_mwh(best), rel=0.01)
    assert column(tables, "breach_mwh").sum() == pytest.approx(0, abs=1e-6)


def test_a_site_that_is_never_idle_keeps_its_queue_free_for_anothers_call():
    document = site(1, 30, front_end={"demand_mw": 9}, import_limit_mw=called(1, 4))
    cheap = {"name": "b", "capacity_mw": 2, "queue_mwh": 3, "buy_price": 60, "sell_price": 0}
    document["back_end"].append(cheap)
    document["link"].append({"front_end": "web", "back_end": "b", "capacity_mw": 20, "cost": 1})
    best = offline(build_scenario(document))
    assert rejected_mwh(run(document)) == pytest.approx(rejected_mwh(best), rel=0.01)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"buy_price": tariff(60, ("13:00-16:00", 400, {}))},  # which tempts it just before
        {"buy_price": [60 + 300 * (hour in (3, 15)) for hour in range(24)]},
        {"peak_charge": 15_000},
    ],
)
def test_a_battery_is_filled_in_time_for_a_limit_under_the_fixed_load(keys):
    tables = run(site(1, import_limit_mw=called(8.6, 2), **keys))
    assert column(tables, "breach_mwh").sum() == 0


def test_charging_for_a_limit_is_spread_over_the_notice_where_it_sets_a_peak():
    tables = run(site(1, 30, import_limit_mw=called(8.6, 2, 240), peak_charge=15_000))
    assert column(tables, "breach_mwh").sum() == 0
    assert column(tables, "bought_mwh").max() * 2 == pytest.approx(10 + 2.8 / 0.95**2 / 4, rel=0.01)


@pytest.mark.parametrize("limit", [6.5, {"daily": [6.5] * 24}])
def test_shaving_a_peak_does_not_spend_the_charge_that_a_standing_limit_will_need(limit):
    rng = random.Random(1)
    day = [4 + 2 * (8 <= hour < 20) + 2 * (hour in (17, 18)) for hour in range(24)]
    keys = {
        "base_load_mw": [mw + rng.gauss(0, 0.1) for mw in day * 10],
        "buy_price": [50 + 60 * (7 <= hour < 11) for hour in range(24)] * 10,
        "battery": {"max_mwh": 5, "initial_mwh": 5},
    }
    tables = run(site(10, import_limit_mw=limit, peak_charge=15_000, **keys))
    assert column(tables, "breach_mwh").sum() == 0


def test_a_standing_limit_makes_a_battery_start_charging_earlier():
    price = tariff(80, ("17:00-19:00", 200, {}))
    assert captured(site(2, buy_price=price, import_limit_mw=10.4)) > 0.99


def test_a_reserve_that_will_rise_is_charged_for_in_the_cheap_hours():
    price, reserve = tariff(100, ("02:00-05:00", 95, {})), {"schedule": [event(12, 6, 3)]}
    tables = run(site(1, buy_price=price, battery={"reserve_mwh": reserve}))
    assert column(tables, "battery_mwh")[[4, 12]] == pytest.approx([3, 3], abs=1e-3)


@pytest.mark.parametrize("cycles", [0.4, 1, 1.5])
def test_the_days_cycles_go_to_its_best_hours(cycles):
    price = tariff(60, ("07:00-10:00", 150, {}), ("17:00-22:00", 220, {}))
    assert captured(site(2, buy_price=price, battery={"max_cycles_per_day": cycles})) > 0.99


def test_under_uncertain_prices_the_days_cycles_wait_for_the_evening_too():
    rng = random.Random(0)
    shape = [50 + 70 * (7 <= hour < 10) + 150 * (18 <= hour < 21) for hour in range(24)]
    prices = [price + rng.gauss(0, 4) for price in shape * 8]
    tables = run(site(8, buy_price=prices, battery={"max_cycles_per_day": 0.9}))
    released = column(tables, "discharged_mwh").reshape(8, 24)[3:]
    assert released[:, 18:21].sum() > 0.8 * 5 * 3.6

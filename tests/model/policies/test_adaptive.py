"""The adaptive policy through the agents, ADMM and settlement."""

import copy
import math
import random

import numpy as np
import pytest

from benchmarks import savings
from benchmarks.weeks import market_week
from tests.clusters import one_site_document, random_document
from wattmesh.hosts.local_run import run_in_memory
from wattmesh.inputs.loader import build_scenario
from wattmesh.results.scores import summarise
from wattmesh.studies.audit import audit_tables
from wattmesh.studies.baselines.foresight import immediate, offline
from wattmesh.studies.workers import ONE_AT_A_TIME

CONTROL = {"policy": "adaptive", "solver": "direct"}


def document(prices, minutes=60, demand_mw=6, margin=0, **battery):
    found = one_site_document(
        len(prices),
        front_end={"demand_mw": demand_mw, "queue_mwh": 15},
        back_end={
            "buy_price": list(prices),
            "sell_price": [price - margin for price in prices],
            "queue_mwh": 15,
        },
        battery=battery,
        **CONTROL,
    )
    found["time"]["slot_minutes"] = minutes
    found["link"][0]["capacity_mw"] = 16
    return found


def run(prices, **options):
    return run_in_memory(build_scenario(document(prices, **options)))


def daily_prices(days, minutes=60, level=60, seed=0):
    rng, per_day = random.Random(seed), 24 * 60 // minutes
    return [
        level * (1 - 0.5 * math.cos(2 * math.pi * slot / per_day) + rng.gauss(0, 0.05))
        for slot in range(days * per_day)
    ]


def cost(tables):
    return summarise(tables)["cost"]["adjusted"]


def captured(scenario):
    plain = cost(immediate(scenario))
    return (plain - cost(run_in_memory(scenario))) / (plain - cost(offline(scenario)))


def cycled_mwh(tables):
    return (tables.back_ends["charged_mwh"] + tables.back_ends["discharged_mwh"]).sum(axis=1)


def waiting_mwh(tables):
    return tables.front_ends["queue_mwh"].sum(axis=1) + tables.back_ends["queue_mwh"].sum(axis=1)


def rejected_mwh(tables):
    return (tables.front_ends["demand_mwh"] - tables.front_ends["accepted_mwh"]).sum()


def decisions(tables):
    columns = [*tables.front_ends.values(), *tables.back_ends.values()]
    return np.hstack([*columns, tables.work_mwh, tables.energy_mwh])


@pytest.mark.parametrize("minutes", [15, 60, 120])
def test_it_learns_a_daily_pattern_at_any_slot_length(minutes):
    assert captured(build_scenario(document(daily_prices(5, minutes), minutes))) > 0.7


@pytest.mark.parametrize("seed", range(3))
def test_the_future_of_every_series_leaves_the_past_unchanged(seed):
    known, now = random_document(seed, slots=40, **CONTROL), 25
    changed = copy.deepcopy(known)
    for site in changed["front_end"] + changed["back_end"]:
        for series in site.values():
            if isinstance(series, list):
                series[now:] = [3 * value + 20 for value in series[now:]]
    first, second = (decisions(run_in_memory(build_scenario(each))) for each in (known, changed))
    assert np.array_equal(first[:now], second[:now])
    assert not np.array_equal(first[now:], second[now:])


def test_it_does_not_know_when_the_run_ends():
    prices = daily_prices(2)
    assert np.array_equal(decisions(run(prices[:30])), decisions(run(prices))[:30])


@pytest.mark.parametrize("seed", range(3, 11))
def test_random_clusters_stay_within_their_limits(seed):
    tables = run_in_memory(build_scenario(random_document(seed, slots=20, **CONTROL)))
    assert audit_tables(tables).faults == []


def test_neither_the_currency_nor_the_size_matters():
    prices = daily_prices(3)
    small = document([100 * price for price in prices], demand_mw=0.06)
    front, back, link = small["front_end"][0], small["back_end"][0], small["link"][0]
    for table in front, back, back["battery"], link:
        for key in table:
            if key.endswith("cost"):
                table[key] *= 100
            elif key.endswith(("_mw", "_mwh")) and key != "demand_mw":
                table[key] /= 100
    assert cost(run_in_memory(build_scenario(small))) == pytest.approx(cost(run(prices)), rel=1e-3)


@pytest.mark.parametrize("price", [50, 0.05, 0, -2])
@pytest.mark.parametrize("minutes", [5, 60])
def test_flat_prices_neither_cycle_nor_delay_nor_reject(price, minutes):
    tables = run([price] * 60, minutes=minutes)
    assert cycled_mwh(tables).sum() == 0
    assert rejected_mwh(tables) == pytest.approx(0, abs=1e-6)
    assert waiting_mwh(tables)[-1] < 0.5


@pytest.mark.parametrize("solver", ["direct", "highs"])
def test_flat_prices_do_not_cycle_even_a_perfect_battery(solver):
    perfect = document([50] * 30, wear_cost=0, charge_efficiency=1, discharge_efficiency=1)
    tables = run_in_memory(build_scenario(perfect, overrides={"control.solver": solver}))
    assert cycled_mwh(tables).sum() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("hold", [1, 12])
def test_prices_that_alternate_by_less_than_the_wear_do_not_cycle(hold):
    prices = [50 + 4.9 * (slot // hold % 2) for slot in range(96)]
    tables = run(prices, wear_cost=5, charge_efficiency=1, discharge_efficiency=1)
    assert cycled_mwh(tables).sum() == 0
    assert rejected_mwh(tables) == pytest.approx(0, abs=1e-6)


def test_one_huge_spike_is_sold_into_and_leaves_most_of_the_later_saving():
    calm = daily_prices(7)
    spiked = [*calm[:58], 1e5, *calm[59:]]
    tables = run(spiked)
    assert tables.back_ends["bought_mwh"][58, 0] == 0
    assert tables.back_ends["discharged_mwh"][58, 0] == pytest.approx(2)

    def last_days_price(found):
        bought = (found.back_ends["bought_mwh"] - found.back_ends["sold_mwh"])[96:, 0]
        return bought @ calm[96:] / bought.sum()

    usual = last_days_price(run(calm))
    # It holds some room back for another spike while this one is in its window.
    assert 60 - last_days_price(tables) > 0.6 * (60 - usual) > 6


@pytest.mark.parametrize("level", [12, 300])
def test_it_follows_a_lasting_change_of_level(level):
    prices = daily_prices(6) + daily_prices(6, level=level, seed=1)
    changed = document(prices)
    changed["front_end"][0]["reject_cost"] = 2000
    tables = run_in_memory(build_scenario(changed))
    processed = tables.back_ends["processed_mwh"][-72:, 0]
    assert rejected_mwh(tables) == pytest.approx(0, abs=1e-6)
    assert processed @ prices[-72:] / processed.sum() < 0.87 * level
    assert waiting_mwh(tables)[-24:].min() < 10


def test_a_step_between_flat_prices_does_not_set_the_battery_cycling():
    tables = run([40] * 72 + [120] * 120)
    assert cycled_mwh(tables).sum() <= 2 * 8


def test_without_demand_only_the_battery_works():
    scenario = build_scenario(document(daily_prices(4), demand_mw=0))
    tables = run_in_memory(scenario)
    assert waiting_mwh(tables).max() == 0
    assert cost(tables) < 0.5 * cost(offline(scenario)) < 0


def test_work_is_not_stranded_when_demand_stops():
    tables = run(daily_prices(4), demand_mw=[6] * 36 + [0] * 60)
    assert waiting_mwh(tables)[35] > 5
    assert waiting_mwh(tables)[-30:].min() < 0.1


def test_work_waits_for_solar_that_cannot_be_sold():
    sunny = document([50] * 96, demand_mw=3, margin=50, initial_mwh=0)  # no charge to buy back
    sunny["back_end"][0]["solar_mw"] = [20 * (9 <= slot % 24 < 16) for slot in range(96)]
    # Nothing can be saved in the first of the four nights, before any sun has been seen.
    assert captured(build_scenario(sunny)) > 0.5


def test_a_warm_start_saves_on_the_first_day(tmp_path):
    rows = (
        f"2025-01-{1 + slot // 24:02}T{slot % 24:02}:00:00Z,{price}\n"
        for slot, price in enumerate(daily_prices(5))
    )
    (tmp_path / "prices.csv").write_text("time,price\n" + "".join(rows))
    last_day = document([0] * 24)
    last_day["time"]["start"] = "2025-01-05T00:00:00Z"
    series = {"file": "prices.csv", "column": "price"}
    last_day["back_end"][0] |= {"buy_price": series, "sell_price": series}
    cold, warm = (
        captured(build_scenario(last_day, tmp_path, {"control.warmup_days": days}))
        for days in (0, 4)
    )
    assert warm > max(0.75, cold + 0.1)


def test_it_beats_mpc_on_a_week_of_real_prices(data_folder):
    week = market_week(data_folder, "pjm", "2025-05-08")
    shares = savings.captured(week, ("adaptive", "mpc"), ONE_AT_A_TIME)
    assert shares["adaptive"] > shares["mpc"] > 0

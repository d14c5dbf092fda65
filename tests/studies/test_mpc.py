"""`mpc` is told all that the sites know, and no more."""

import numpy as np
import pytest
from pytest import approx

from tests.clusters import one_site_document
from wattmesh.inputs.loader import build_scenario
from wattmesh.results.scores import summarise
from wattmesh.studies.baselines.forecasts import Forecast, Forecasts
from wattmesh.studies.baselines.foresight import immediate, offline
from wattmesh.studies.baselines.mpc import mpc, on_the_clock, step_lengths

HOURS = 96
PRICES = np.random.default_rng(3).uniform(10, 150, HOURS)


def scenario(**site):
    site = {"base_load_mw": 5, "sell_price": 0} | site
    document = one_site_document(HOURS, (), site, {"initial_mwh": 2})
    del document["front_end"], document["link"]
    return build_scenario(document)


def captured(**site):
    runs = (run(scenario(**site)) for run in (immediate, offline, mpc))
    idle, best, cost = (summarise(tables)["cost"]["adjusted"] for tables in runs)
    return (idle - cost) / (idle - best)


def test_the_forecast_is_the_daily_profile_and_a_fading_deviation():
    day = np.arange(24.0)
    forecast = Forecast(np.hstack([day, day + 2, day + 31]), scenario().timeline)
    assert forecast.day_from(48) == approx(day + 1 + 30 * np.exp(-day / 3))


@pytest.mark.parametrize("minutes", [1, 5, 7, 15, 60, 90])
def test_steps_cover_a_day_and_the_long_ones_end_on_the_hour(minutes):
    timeline = scenario().timeline.model_copy(update={"slot_minutes": minutes})
    for slot in range(60):
        steps = on_the_clock(step_lengths(timeline), timeline, slot)
        assert (steps[0], steps.min(), steps.sum()) == (1, 1, timeline.slots_per_day)
        assert 60 % minutes or not ((slot + steps.cumsum()[-12:-1]) * minutes % 60).any()


def test_known_prices_and_a_good_hint_pay_and_a_bad_hint_costs_little():
    blind = captured(buy_price=PRICES)
    assert blind < 0.7
    assert captured(buy_price={"value": PRICES, "known": "day-ahead"}) > 0.93
    assert captured(buy_price={"value": PRICES, "forecast": {"value": PRICES + 30}}) > 0.9
    wrong = {"value": 160 - 3 * PRICES}
    assert captured(buy_price={"value": PRICES, "forecast": wrong}) > blind - 0.15


def test_a_known_fee_on_an_unknown_price_is_expected_from_the_first_slot():
    fee = {"value": 0, "schedule": [{"hours": "17:00-19:00", "value": 90}]}
    inputs, _ = Forecasts(scenario(buy_price={"value": [40] * HOURS, "offset": fee})).day_from(0)
    assert inputs["buy_price"][:, 0] == approx([40] * 17 + [130] * 2 + [40] * 5)


@pytest.mark.parametrize("is_hint", [False, True])
def test_a_day_changes_nothing_before_it_is_published(is_hint):
    def bought(values):
        told = {"value": values, "known": "day-ahead"}
        price = {"value": PRICES, "forecast": told} if is_hint else told
        return mpc(scenario(buy_price=price)).back_ends["bought_mwh"][:, 0].tolist()

    usual, changed = bought(PRICES), bought(np.append(PRICES[:48], [900] * 48))
    assert usual[:37] == changed[:37]  # 13:00 on the second day
    assert usual[37:48] != changed[37:48]


def test_it_prepares_for_a_call_only_after_its_notice():
    call = {"start": "2025-01-02T16:00", "end": "2025-01-02T19:00", "value": 3}
    tables = mpc(scenario(import_limit_mw={"schedule": [call | {"notice_minutes": 300}]}))
    assert not tables.back_ends["charged_mwh"][:35].any()
    assert summarise(tables)["breach_mwh"] == 0

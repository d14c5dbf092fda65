"""Peak charges: the meter, the bill and the shaving."""

from datetime import datetime

import numpy as np
import pytest
from pytest import approx

from tests.clusters import one_site_document
from tests.features import column, flat_policy, run
from wattmesh.inputs.loader import build_scenario
from wattmesh.model.peaks import meter as peaks
from wattmesh.results.scores import summarise
from wattmesh.studies.baselines.foresight import offline

POLICIES = ("lyapunov", "adaptive")
CHARGE = 12_000


def billed(slots, minutes=60, battery=None, demand_mw=0, **back_end):
    back_end = {"peak_charge": CHARGE, "sell_price": 0} | back_end
    document = one_site_document(slots, {"demand_mw": demand_mw}, back_end, battery)
    document["time"]["slot_minutes"] = minutes
    return document


def cost_when_ignored(document, **control):
    """What the same controller pays if it does not know of the charge."""
    blind = document | {"back_end": [site | {"peak_charge": 0} for site in document["back_end"]]}
    tables = run(blind, **control)
    tables.cluster = build_scenario(document).cluster
    return summarise(tables)["cost"]["adjusted"]


def office_day(days):
    hours = np.arange(24 * days)
    return 4 + 3 * np.exp(-0.5 * ((hours % 24 - 14) / 1.5) ** 2), 50 + 15 * np.sin(hours / 2)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("solver", ["direct", "highs"])
@pytest.mark.parametrize("cheap_price", [45, -100])
def test_a_cheap_slot_does_not_make_the_battery_set_a_new_peak(policy, solver, cheap_price):
    prices = [50] * 7 + [cheap_price] + [50] * 4
    site = {"base_load_mw": 4.8, "peak_so_far_mw": 5, "buy_price": prices, "sell_price": -100}
    document = billed(12, 5, {"initial_mwh": 3}, **site)
    tables = run(document, policy=policy, solver=solver)
    assert summarise(tables)["cost"]["peak"] == approx(0, abs=1e-6)
    assert cheap_price > 0 or column(tables, "charged_mwh")[7] > 0


def test_the_battery_charges_in_the_room_under_the_peak():
    document = billed(2, battery={}, base_load_mw=4.8, peak_so_far_mw=5, buy_price=45)
    assert column(run(document, flat_policy(0, 0, 100)), "charged_mwh") == approx([0.2, 0.2])
    del document["back_end"][0]["peak_charge"], document["back_end"][0]["peak_so_far_mw"]
    assert column(run(document, flat_policy(0, 0, 100)), "charged_mwh") == approx([2, 2])


@pytest.mark.parametrize("policy", POLICIES)
def test_the_battery_defends_the_peak_so_far(policy):
    document = billed(4, battery={}, base_load_mw=[6.5, 5, 6, 5], peak_so_far_mw=5)
    assert column(run(document, policy=policy), "discharged_mwh") == approx([1.5, 0, 1, 0])


def test_the_charge_is_on_the_rise_of_the_intervals_average():
    # Quarter-hour means are 4 and 7 MW, and 5 MW are already paid for.
    document = billed(6, 5, base_load_mw=[2, 9, 1, 6, 6, 9], peak_so_far_mw=5)
    summary = summarise(run(document))
    assert summary["cost"]["peak"] == approx(2 * CHARGE)
    assert summary["peaks"]["site"]["months"] == {
        "2025-01": approx({"peak_mw": 7, "cost": 2 * CHARGE})
    }


def test_each_local_month_has_its_own_peak():
    document = billed(4, base_load_mw=[6, 3, 2, 4], peak_so_far_mw=5)
    document["time"] |= {"start": "2025-01-31T22:00:00", "timezone": "America/Chicago"}
    for tables in (run(document), offline(build_scenario(document))):
        months = summarise(tables)["peaks"]["site"]["months"]
        assert months["2025-01"] == approx({"peak_mw": 6, "cost": 1 * CHARGE})
        assert months["2025-02"] == approx({"peak_mw": 4, "cost": 4 * CHARGE})


@pytest.mark.parametrize("start", ["2025-03-29T22:00", "2025-10-25T22:00", "2025-10-31T20:00"])
@pytest.mark.parametrize("interval_minutes", [30, 60, 120, 420])
def test_the_meter_and_the_bill_agree_when_clocks_or_months_change(start, interval_minutes):
    document = billed(30, 30, base_load_mw=5, peak_interval_minutes=interval_minutes)
    document["time"] |= {"start": datetime.fromisoformat(start), "timezone": "Europe/Berlin"}
    tables = run(document)
    assert summarise(tables)["peaks"]["site"]["import_mw"] == approx(5)
    bought = np.random.default_rng(interval_minutes).uniform(0, 5, 30)
    tables.back_ends["bought_mwh"][:, 0] = bought
    tariff, timeline = tables.cluster.back_ends[0].peak, tables.run.timeline
    meter = peaks.first_meter(tariff, timeline)
    for slot, mwh in enumerate(bought):
        meter = peaks.metered(meter, tariff, timeline, slot, mwh)
    months = summarise(tables)["peaks"]["site"]["months"]
    assert meter.peak_mw == approx(months[meter.month]["peak_mw"])


@pytest.mark.parametrize("policy", POLICIES)
def test_the_battery_shaves_a_daily_peak(policy):
    load, prices = office_day(3)
    document = billed(72, battery={}, base_load_mw=load.tolist(), buy_price=prices.tolist())
    summary = summarise(run(document, policy=policy))
    assert summary["peaks"]["site"]["import_mw"] < load.max() - 0.3
    assert summary["cost"]["adjusted"] < cost_when_ignored(document, policy=policy)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("waits", [{}, {"max_wait_minutes": 0}, {"max_wait_minutes": 240}])
def test_a_site_with_no_peak_yet_runs_its_work(policy, waits):
    _, prices = office_day(3)
    document = billed(72, battery={}, demand_mw=5, buy_price=prices.tolist(), **waits)
    document["front_end"][0] |= waits | {"queue_mwh": 40}
    document["back_end"][0]["queue_mwh"] = 30
    summary = summarise(run(document, policy=policy))
    assert summary["work"]["rejected_mwh"] < 0.01 * summary["work"]["demand_mwh"]
    assert summary["cost"].get("late", 0) == 0
    assert summary["peaks"]["site"]["import_mw"] < 6.5
    assert summary["cost"]["adjusted"] < cost_when_ignored(document, policy=policy)


def test_a_peak_that_must_run_load_has_set_is_then_free():
    document = billed(3, base_load_mw=[9, 1, 1], demand_mw=[0, 10, 10])
    tables = run(document, flat_policy(70, 60))
    assert column(tables, "bought_mwh") == approx([9, 9, 9])


def test_a_small_charge_gives_way_to_cheap_energy():
    prices = [10, 10, 90, 90] * 24
    document = billed(96, battery={}, base_load_mw=3, buy_price=prices, peak_charge=100)
    tables = run(document, flat_policy(0, 0, 50))
    assert column(tables, "charged_mwh")[-4:-2] == approx([2, 2])


@pytest.mark.parametrize(
    "tariff", [{"peak_charge": 0}, {"peak_charge": 0.01}, {"peak_so_far_mw": 50}]
)
def test_a_charge_that_cannot_matter_changes_nothing(tariff):
    load, prices = office_day(1)
    site = {"base_load_mw": load.tolist(), "buy_price": prices.tolist(), "sell_price": 0}
    plain = one_site_document(24, {"demand_mw": 5}, site, {})
    charged = billed(24, battery={}, demand_mw=5, **site, **tariff)
    assert column(run(charged), "bought_mwh") == column(run(plain), "bought_mwh")

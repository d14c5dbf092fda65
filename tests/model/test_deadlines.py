"""The promise behind `max_wait_minutes`. Hand-worked cases have one-hour slots and 10 MW."""

import numpy as np
import pytest
from pytest import approx

from tests.clusters import RANDOM_POLICY, one_site_document, random_document
from tests.features import LAZY, column, flat_policy, run, with_deadlines
from wattmesh.inputs.loader import build_scenario
from wattmesh.model.deadlines import granted_mwh, pace_mwh, urgent_mwh
from wattmesh.results.scores import summarise
from wattmesh.studies.baselines.foresight import offline

POLICIES = ("lyapunov", "adaptive")


def limited(demand_mw, front_hours=None, back_hours=None, **back_end):
    front_end = {"demand_mw": demand_mw}
    for site, hours in ((front_end, front_hours), (back_end, back_hours)):
        if hours is not None:
            site["max_wait_minutes"] = 60 * hours
    return one_site_document(len(demand_mw), front_end, back_end)


def two_classes(slots, cheap, dear):
    document = one_site_document(slots, back_end={"max_wait_minutes": 0})
    document["front_end"] = [
        {"name": "cheap", "queue_mwh": 100, "reject_cost": 150} | cheap,
        {"name": "dear", "queue_mwh": 100, "reject_cost": 2000} | dear,
    ]
    document["link"] = [document["link"][0] | {"front_end": name} for name in ("cheap", "dear")]
    document["control"]["v"] = 1
    return document


def test_urgent_work_and_pace_by_hand():
    # 9 MWh are left of inflows of 4, 1 and 6: 2 are due now, 3 by the next slot, 9 by the third.
    queue = 3, 9.0, (4.0, 1.0, 6.0)
    assert urgent_mwh(*queue, 10.0) == 2
    assert urgent_mwh(*queue, 3.0) == 3
    assert urgent_mwh(*queue, 0.0) == 9
    assert pace_mwh(*queue) == 3


def test_room_goes_first_to_what_was_promised():
    own, proposed = {"a": 0.0, "b": 2.0, "free": 8.0}, {"a": 4.0, "b": 9.0, "free": 8.0}
    services = {"a": 5.0, "b": 5.0}
    assert granted_mwh(own, proposed, services, 10.0) == {"a": 4, "b": 6, "free": 0}
    assert granted_mwh(own, proposed, services, 15.0) == {"a": 4, "b": 9, "free": 2}


@pytest.mark.parametrize("solver", ["direct", "highs"])
def test_a_backlog_starts_just_early_enough(solver):
    # 16 MWh reach the back end at once. At 10 MW they need the last two of their three slots.
    document = limited([16, 0, 0, 0, 0], 0, 3)
    document["link"][0]["capacity_mw"] = 20
    tables = run(document, LAZY, solver=solver)
    assert column(tables, "processed_mwh") == approx([0, 0, 6, 10, 0])


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("solver", ["direct", "highs"])
def test_nothing_is_stranded_when_arrivals_stop_and_prices_soar(policy, solver):
    prices = [50] * 3 + [1e6] * 9
    document = limited([8] * 3 + [0] * 9, 3, 2, buy_price=prices, late_cost=1)
    summary = summarise(run(document, policy=policy, solver=solver))
    assert summary["work"]["processed_mwh"] == approx(24)
    assert summary["cost"]["late"] == 0
    assert summary["wait_minutes"]["longest"] <= 300


def test_without_a_limit_the_papers_policy_strands_its_backlog():
    tables = run(limited([8] * 3 + [0] * 9, buy_price=[50] * 3 + [1e6] * 9))
    assert summarise(tables)["work"]["queued_mwh"] > 10


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("hours", [(0, 0), (0, None), (1, 0), (0, 1), (1, 1)])
def test_a_short_limit_rejects_nothing_while_there_is_capacity(policy, hours):
    demand = np.random.default_rng(1).uniform(0, 10, 16).tolist()
    summary = summarise(run(limited(demand, *hours), policy=policy))
    assert summary["work"]["rejected_mwh"] == approx(0, abs=1e-9)
    assert summary["cost"]["late"] == 0


@pytest.mark.parametrize("hours", [1, 3])
def test_bursts_that_just_fit_are_always_accepted(hours):
    document = limited(([10 * (hours + 1)] + [0] * hours) * 8, hours, 0)
    summary = summarise(run(document, LAZY))
    assert summary["work"]["rejected_mwh"] == approx(0, abs=1e-9)
    assert summary["cost"]["late"] == 0


def test_overload_is_rejected_and_not_late():
    # Slot 0 can run 10 and leave 10 in each queue. After that only what runs makes room.
    document = limited([40] * 4, 1, 1)
    document["link"][0]["capacity_mw"] = 40
    tables = run(document, flat_policy(60, 55))
    assert column(tables, "processed_mwh") == approx([10] * 4)
    assert column(tables, "accepted_mwh")[0] == approx(30)
    assert summarise(tables)["cost"]["late"] == 0


def test_work_caught_by_an_outage_is_charged_and_then_run():
    # 6 MWh are due in slot 1, and run in slot 3: two slots late at 7 each.
    document = limited([6, 5, 5, 0], 0, 1, capacity_mw=[10, 0, 0, 10], late_cost=7)
    tables = run(document, LAZY)
    summary = summarise(tables)
    assert column(tables, "accepted_mwh") == approx([6, 0, 0, 0])
    assert column(tables, "processed_mwh") == approx([0, 0, 0, 6])
    assert summary["cost"]["late"] == approx(6 * 2 * 7)
    assert summary["work"]["late_mwh"] == approx(6)
    assert summary["wait_minutes"]["longest"] == 180


def test_offline_pays_for_lateness_too():
    # Slot 0 costs 1,000, so it is cheapest to run the work in slot 2, a slot late at 7.
    document = limited([6, 0, 0], 0, 1, capacity_mw=[10, 0, 10], late_cost=7)
    document["back_end"][0]["buy_price"] = [1000, 50, 50]
    costs = summarise(offline(build_scenario(document)))["cost"]
    assert (costs["late"], costs["adjusted"]) == approx((42, 6 * (1 + 7 + 50)))


def test_a_front_end_moves_its_work_when_one_back_end_is_serviced():
    document = limited([8] * 12, 3, 0, capacity_mw=[10] * 4 + [0] * 8)
    document["back_end"].append(document["back_end"][0] | {"name": "other", "capacity_mw": 10})
    document["link"].append(document["link"][0] | {"back_end": "other", "cost": 30})
    summary = summarise(run(document, LAZY))
    assert summary["work"]["rejected_mwh"] == approx(0, abs=1e-9)
    assert summary["cost"]["late"] == 0


def test_in_a_lasting_overload_dear_work_displaces_cheap_work():
    # Each class is promised 5 MW. Held to that, the dear one would get only 6 of its 9 MW.
    cheap, dear = {"demand_mw": 4, "max_wait_minutes": 480}, {"demand_mw": 9, "max_wait_minutes": 0}
    tables = run(two_classes(96, cheap, dear), LAZY)
    assert np.mean(column(tables, "accepted_mwh", 1)[64:]) > 8.5
    assert summarise(tables)["cost"]["late"] == 0


@pytest.mark.parametrize("seed", range(18))
def test_random_clusters_keep_every_promise_however_early_admm_is_cut(seed):
    document = with_deadlines(random_document(seed, 16), seed)
    document["control"]["policy"] = POLICIES[seed % 2]
    control = {"max_iterations": (50, 1, 3)[seed % 3], "solver": "direct" if seed % 5 else "highs"}
    summary = summarise(run(document, RANDOM_POLICY if seed >= 12 else None, **control))
    assert summary["cost"].get("late", 0) == summary["violations"] == 0
    for kind in ("front_end", "back_end"):
        for site in document[kind]:
            longest = summary["wait_minutes"][f"{kind}s"][site["name"]]["longest"]
            assert longest <= site.get("max_wait_minutes", np.inf)


def test_rounding_leaves_no_crumb_of_work_to_be_late():
    document = limited([5.000_000_01, 0, 0, 0], front_hours=1, back_hours=0, buy_price=299.9)
    tables = run(document, LAZY)
    assert tables.work_mwh.sum() == approx(5.000_000_01, abs=1e-10)
    assert summarise(tables)["cost"]["late"] == 0

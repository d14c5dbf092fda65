"""Several demand charges, each with its window: the bill, the limits and the savings."""

from datetime import date

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from tests.audits import passes_audit
from tests.features import column
from wattmesh.hosts.local_run import run_in_memory
from wattmesh.inputs.loader import build_scenario
from wattmesh.model.errors import InputError
from wattmesh.model.peaks import meter
from wattmesh.model.peaks.lowest_limits import Store, lowest_limits
from wattmesh.results.scores import summarise
from wattmesh.studies.contenders import run_named

BATTERY = {"min_mwh": 0, "max_mwh": 4, "initial_mwh": 0, "charge_mw": 2, "discharge_mw": 2}
BATTERY |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "wear_cost": 5}
AFTERNOON = {"per_kw": 20, "hours": "12:00-18:00", "name": "afternoon"}


def site(slots, charges, time=(), control=(), **keys):
    clock = {"start": "2025-06-02", "slot_minutes": 60, "slots": slots} | dict(time)
    keys = {"name": "site", "base_load_mw": 10, "buy_price": 80, "demand_charge": charges} | keys
    control = {"policy": "adaptive", "solver": "direct"} | dict(control)
    return build_scenario({"time": clock, "control": control, "back_end": [keys]})


def captured(scenario, name="adaptive"):
    runs = [run_named(one, scenario) for one in ("immediate", "offline", name)]
    summaries = list(map(summarise, runs))
    assert all(passes_audit(*pair) for pair in zip(runs, summaries, strict=True))
    idle, best, cost = (summary["cost"]["adjusted"] for summary in summaries)
    return (idle - cost) / (idle - best)


def test_each_charge_bills_its_own_window_by_hand():
    load_mw = np.ones(72)  # Monday to Wednesday
    load_mw[[9, 19, 21, 24 + 1, 24 + 9, 48 + 1]] = 2, 3, 4, 5, 6, 7
    charges = [
        {"per_mw": 1000, "hours": ["08:00-12:00", "18:00-21:00"], "except": [date(2025, 6, 3)]},
        {"per_kw": 10, "hours": "22:00-06:00", "days": "mon", "so_far_mw": 2, "name": "night"},
        {"per_kw": 99, "months": [1]},
    ]
    tables = run_in_memory(site(72, charges, base_load_mw=load_mw, peak_charge=100))
    summary = summarise(tables)
    found = {name: one["2025-06"] for name, one in summary["peaks"]["site"]["charges"].items()}
    assert found == {
        "all hours": {"peak_mw": 7, "cost": 700},
        "charge 1": {"peak_mw": 3, "cost": 3000},
        "night": {"peak_mw": 5, "cost": 30_000},
        "charge 3": {"peak_mw": 0, "cost": 0},
    }
    assert summary["cost"]["peak"] == approx(33_700)
    assert passes_audit(tables, summary)
    summary["cost"]["peak"] += 1000
    assert not passes_audit(tables, summary)


@pytest.mark.parametrize("start", ["2025-03-29T20:00", "2025-10-25T20:00", "2025-10-31T08:00"])
@pytest.mark.parametrize(("hours", "interval"), [("01:00-02:30", 30), ("23:10-02:40", 120)])
def test_the_meter_the_bill_the_audit_and_offline_agree(start, hours, interval):
    time = {"start": start, "slot_minutes": 30, "timezone": "Europe/Berlin"}
    load_mw = np.random.default_rng(interval).uniform(3, 9, 60)
    charges = [{"per_kw": 9, "hours": hours, "interval_minutes": interval}, {"per_kw": 3}]
    scenario = site(60, charges, time, base_load_mw=load_mw, battery=BATTERY)
    assert captured(scenario) <= 1 and captured(scenario, "mpc") <= 1
    tables = run_named("offline", scenario)
    for tariff in scenario.cluster.back_ends[0].charges:
        reading = meter.first_meter(tariff, scenario.timeline)
        for slot, mwh in enumerate(column(tables, "bought_mwh")):
            reading = meter.metered(reading, tariff, scenario.timeline, slot, mwh)
        months = summarise(tables)["peaks"]["site"]["charges"][tariff.name]
        assert reading.peak_mw == approx(months[reading.month]["peak_mw"])


@pytest.mark.parametrize("seed", range(12))
def test_the_limits_cost_what_a_whole_linear_program_finds(seed):
    rng, steps, count = np.random.default_rng(seed), 24, 1 + seed % 3
    store = Store(rng.uniform(0, 4), 4.0, 2.0, 1.5, 0.8)
    load_mw, charges, least = (
        rng.uniform(6, 12, steps),
        rng.uniform(1, 9, count),
        rng.uniform(0, 9, count),
    )
    windows = rng.random((count, steps)) < 0.7
    # Columns: taken and given by step, then the limits.
    eye, sums = np.eye(steps), np.tril(np.ones((steps, steps)))
    levels = np.hstack([0.8 * sums, -sums, np.zeros((steps, count))])
    caps = [np.hstack([eye, -eye, -np.eye(count)[[k] * steps]])[windows[k]] for k in range(count)]
    best = linprog(
        np.append(np.zeros(2 * steps), charges),
        np.vstack([levels, -levels, *caps]),
        np.hstack(
            [
                [4 - store.level_mwh] * steps,
                [store.level_mwh] * steps,
                *(-load_mw[w] for w in windows),
            ]
        ),
        bounds=[(0, 1.5)] * steps + [(0, 2)] * steps + [(mw, None) for mw in least],
    )
    assert lowest_limits(store, load_mw, 1.0, windows, charges, least) @ charges == approx(best.fun)


@pytest.mark.parametrize("policy", ["adaptive", "lyapunov"])
@pytest.mark.parametrize("solver", ["direct", "highs"])
def test_a_battery_fills_before_a_window_and_spreads_itself_over_it(policy, solver):
    control = {"policy": policy, "solver": solver}
    bought = column(
        run_in_memory(site(48, [AFTERNOON], (), control, battery=BATTERY)), "bought_mwh"
    )
    assert bought[12:18] + bought[36:42] == approx([10 - 3.8 / 6] * 12, abs=1e-3)


@pytest.mark.parametrize("name", ["adaptive", "mpc"])
def test_a_flat_load_raises_its_peak_a_little_for_arbitrage(name):
    prices = ([80] * 16 + [200] * 5 + [80] * 3) * 20
    scenario = site(480, [{"per_kw": 15}], buy_price=prices, battery=BATTERY)
    assert captured(scenario, name) > 0.8


def test_a_flat_load_keeps_its_peak_where_arbitrage_would_not_repay_it():
    price = {"daily": [80] * 16 + [200] * 5 + [80] * 3}
    tables = run_in_memory(site(96, [{"per_kw": 15}], buy_price=price, battery=BATTERY))
    assert max(column(tables, "bought_mwh")) == approx(10)


def test_a_known_load_and_known_solar_are_shaved_from_the_first_day():
    hours = np.arange(72)
    load_mw = 8 + 3 * np.isin(hours, [18, 19, 40, 41, 42]) + 0.3 * np.sin(hours)
    solar_mw = np.clip(3 * np.sin((hours % 24 - 6) / 12 * np.pi), 0, None) * (hours // 24 != 1)

    def share(known):
        series = {"base_load_mw": load_mw, "solar_mw": solar_mw}
        series = {key: {"value": values, "known": known} for key, values in series.items()}
        return captured(site(72, [{"per_kw": 15}, AFTERNOON], battery=BATTERY, **series))

    assert share("always") > 0.9 > share("now")


def test_work_is_put_off_until_a_window_ends():
    back = {"name": "site", "capacity_mw": 10, "queue_mwh": 40, "buy_price": 50}
    document = {
        "time": {"start": "2025-06-02", "slot_minutes": 60, "slots": 72},
        "control": {"policy": "adaptive", "solver": "direct"},
        "front_end": [{"name": "in", "queue_mwh": 10, "reject_cost": 5000, "demand_mw": 4}],
        "back_end": [back | {"demand_charge": [AFTERNOON]}],
        "link": [{"front_end": "in", "back_end": "site", "capacity_mw": 10, "cost": 0}],
    }
    assert captured(build_scenario(document)) > 0.9


@pytest.mark.parametrize(
    ("charges", "named"),
    [
        ([{"hours": "12:00-18:00"}], "demand_charge 1: give its monthly rate once"),
        ([AFTERNOON, {"per_kw": 1, "per_mw": 1}], "demand_charge 2: give its monthly rate once"),
        ([AFTERNOON, AFTERNOON], "is taken"),
        ([{"per_kw": -1}], "demand_charge 1, per_kw: cannot be negative"),
        ([{"per_kw": 1, "interval_minutes": 15}], "not a whole number of slots"),
        ([{"per_kw": 1, "month": [1]}], 'Did you mean "months"'),
        (AFTERNOON, r"\[\[back_end.demand_charge\]\]"),
    ],
)
def test_a_faulty_charge_is_refused(charges, named):
    with pytest.raises(InputError, match=named):
        site(1, charges)


def test_a_rate_in_the_wrong_unit_is_doubted():
    (warning,) = site(1, [{"per_mw": 15}]).warnings
    assert "Did you mean per_kw?" in warning


@pytest.mark.parametrize("minutes", [0.001, 7, 500, 1440])
@pytest.mark.parametrize("keys", [{"base_load_mw": 0, "buy_price": 0}, {"solar_mw": [0, 30] * 3}])
def test_odd_slots_and_idle_sites_run(minutes, keys):
    time = {"start": "2025-06-30T12:00", "slot_minutes": minutes}
    tables = run_in_memory(site(6, [AFTERNOON, {"per_kw": 9}], time, battery=BATTERY, **keys))
    assert passes_audit(tables, summarise(tables))

"""`wattmesh size`, against cases worked by hand."""

import csv

import pytest

from tests.inputs.helpers import write
from tests.studies.commands import wattmesh
from wattmesh.inputs.loader import build_scenario
from wattmesh.report.size_words import battery_answer
from wattmesh.results.scores import summarise
from wattmesh.results.verdict import cautions
from wattmesh.studies.contenders import run_named
from wattmesh.studies.sizing.results import Finance
from wattmesh.studies.sizing.study import Question, size
from wattmesh.studies.sizing.yearly import foreseen
from wattmesh.studies.variants import with_import_limits

EVENING = {"value": 50, "schedule": [{"hours": "16:00-20:00", "value": 150}]}
HUMP = {"daily": [8] * 12 + [10] * 2 + [8] * 10}
IDEAL = {"round_trip": 1.0, "wear_cost": 0.0}


def lone(days=2, start="2025-06-02T00:00:00", **keys):
    site = {"name": "campus", "base_load_mw": 10, "buy_price": EVENING} | keys
    time = {"start": start, "slot_minutes": 60, "slots": 24 * days}
    return build_scenario({"time": time, "back_end": [site]})


def one_battery(scenario, power_mw=1, energy_mwh=2, **keys):
    question = Question(powers_mw=[power_mw], energies_mwh=[energy_mwh], limits=False, **keys)
    return size(scenario, question)


def test_a_daily_spread_pays_what_arithmetic_says():
    finance = Finance(price_per_kw=100, price_per_kwh=50, life_years=2, discount_rate=0.1)
    found = one_battery(lone(), finance=finance, round_trip=0.81, wear_cost=5)
    (one,) = found.candidates
    saving = 365 * (2 * 0.9 * (150 - 5) - 2 / 0.9 * (50 + 5))
    for gain in one.controller, one.foresight:  # whatever charge the controller ends with
        assert (gain.saving, gain.cycles) == pytest.approx((saving, 365 * 0.9))
        assert gain.payback_years == pytest.approx(200_000 / saving)
        assert gain.net_present_value == pytest.approx(saving / 1.1 + saving / 1.21 - 200_000)
        assert gain.break_even_per_kwh == pytest.approx((saving / 1.1 + saving / 1.21) / 2000)
    assert "2 days" in found.warnings[0] and "scaled up 182 times" in found.warnings[0]


def test_upkeep_comes_off_each_years_saving():
    finance = Finance(life_years=10, discount_rate=0, upkeep=0.02)
    assert finance.net_present_value(1000, 220) == pytest.approx(1000)
    assert (finance.payback_years(1000, 220), finance.payback_years(1000, 20)) == (5, None)
    assert finance.net_present_value(finance.break_even_price(220), 220) == pytest.approx(0)


@pytest.mark.parametrize("start", ["2025-06-02T00:00:00", "2025-06-30T00:00:00"])
def test_a_demand_charge_counts_twelve_times_however_short_the_period(start):
    charge = [{"per_kw": 10, "so_far_mw": 50}]
    scenario = lone(start=start, base_load_mw=HUMP, buy_price=50, demand_charge=charge)
    gain = one_battery(scenario, **IDEAL).candidates[0].foresight
    assert (gain.saving, gain.demand_charges) == pytest.approx((120_000, 120_000))


def test_a_short_periods_peak_is_weighed_against_a_whole_months_energy():
    # Shaving earns 1,000 a month, but would use the energy that earns 200 a day in the evening.
    prices = {"daily": [50] * 12 + [150] * 2 + [250] * 10}
    scenario = lone(base_load_mw=HUMP, buy_price=prices, demand_charge=[{"per_kw": 1}])
    gain = one_battery(scenario, **IDEAL).candidates[0].foresight
    assert (gain.saving, gain.demand_charges) == pytest.approx((365 * 400, 0))


def test_the_first_charge_is_no_gift_to_a_flat_site():
    found = one_battery(lone(buy_price=80, demand_charge=[{"per_kw": 20}]))
    (one,) = found.candidates
    assert (one.foresight.saving, found.best) == (0, None) and one.controller.saving <= 0


def test_nor_is_it_to_a_site_that_charges_for_nothing():
    scenario = lone(base_load_mw=1, solar_mw={"daily": [0, 4, 0]}, buy_price=200)
    (one,) = one_battery(scenario, round_trip=1, wear_cost=5).candidates
    assert one.foresight.saving == pytest.approx(365 * 2 * (200 - 2 * 5))
    assert one.controller.saving == pytest.approx(one.foresight.saving)


def test_the_sites_own_battery_lends_its_kind_but_not_its_size_or_reserve():
    own = {"max_mwh": 40, "charge_mw": 9, "reserve_mwh": 30, "max_cycles_per_day": 0.5}
    own |= {"charge_efficiency": 1, "discharge_efficiency": 1, "wear_cost": 10}
    (one,) = one_battery(lone(battery=own)).candidates
    assert (one.controller.saving, one.foresight.saving) == pytest.approx((365 * 80,) * 2)


def test_a_breach_that_is_avoided_is_not_money():
    found = one_battery(lone(base_load_mw=HUMP, buy_price=50, import_limit_mw=9), **IDEAL)
    gain = found.candidates[0].foresight
    assert (gain.saving, gain.breach_mwh) == pytest.approx((0, 365 * 2))


def test_each_mw_less_costs_the_losses_and_wear_of_the_energy_above_it():
    own = {"max_mwh": 3, "charge_mw": 2, "charge_efficiency": 0.8, "discharge_efficiency": 1}
    scenario = lone(base_load_mw=HUMP, buy_price=40, battery=own | {"wear_cost": 4})
    found = size(scenario, Question(powers_mw=[0.5, 4], hours=[4]))
    assert found.limits.lowest_mw == pytest.approx(8.5)  # 3 MWh over the hump's two hours
    assert found.limits.kept[-1].limit_mw == pytest.approx(8.5)
    each_mw = 365 * 2 * (0.25 * 40 + 2.25 * 4)
    assert found.limits.marginal_costs("foresight")[1:] == pytest.approx([each_mw] * 5)
    assert found.limits.marginal_costs("controller")[1:] == pytest.approx([each_mw] * 5, rel=0.3)
    # The small one lacks power. The large one must refill: 0.8 * 22 * (L - 8) = 2 * (10 - L).
    lowest_mw = [one.lowest_limit_mw for one in found.candidates]
    assert lowest_mw == [9.5, 8.21]  # 8.204, rounded up so that it can be kept


def test_a_limit_that_the_controller_cannot_foresee_is_not_called_kept():
    load = [8] * 40 + [10] * 2 + [8] * 6
    own = {"max_mwh": 4, "charge_mw": 2, "wear_cost": 1, "initial_mwh": 0}
    found = size(
        lone(base_load_mw=load, buy_price=40, battery=own),
        Question(batteries=False, limits_mw=[7, 9]),
    )
    top, possible, impossible = found.limits.steps
    assert (top.limit_mw, possible.foresight_cost > 0, impossible.foresight_cost) == (
        10,
        True,
        None,
    )
    assert not impossible.is_kept and impossible.breach_mwh == pytest.approx(48 + 4)
    assert possible.is_kept == (possible.highest_import_mw <= 9 + 1e-6)


def test_a_cluster_keeps_its_mean_by_waiting_and_never_by_rejecting():
    site = {"capacity_mw": 10, "queue_mwh": 0}
    work = {"name": "web", "queue_mwh": 100, "reject_cost": 60, "demand_mw": {"daily": [8, 4]}}
    document = {
        "time": {"start": "2025-06-02T00:00:00", "slot_minutes": 240, "slots": 6},
        "front_end": [work],
        "back_end": [{"name": n, "buy_price": p} | site for n, p in (("a", 30), ("b", 50))],
        "link": [{"front_end": "web", "back_end": n, "capacity_mw": 10} for n in "ab"],
    }
    scenario = build_scenario(document)
    limits = size(scenario, Question(batteries=False, limits_mw=[6])).limits
    assert limits.lowest_mw == pytest.approx(6)
    assert limits.steps[-1].sites_mw == pytest.approx({"a": 6, "b": 0}, abs=1e-4)
    # Alone, the cheap site can hand all of its work to the other, at 20 more a MWh.
    limits = size(scenario, Question(site="a", batteries=False, limits_mw=[0])).limits
    assert (limits.lowest_mw, limits.steps[-1].foresight_cost) == pytest.approx((0, 8760 * 6 * 20))


@pytest.mark.parametrize(("wait_hours", "lowest_mw"), [(0, 8), (4, 6), (24, 4)])
def test_work_waits_across_the_periods_end_but_is_never_late(wait_hours, lowest_mw):
    work = {"name": "web", "queue_mwh": 100, "reject_cost": 600, "demand_mw": {"daily": [0, 8]}}
    document = {
        "time": {"start": "2025-06-02T00:00:00", "slot_minutes": 240, "slots": 6},
        "front_end": [work | {"max_wait_minutes": 60 * wait_hours, "late_cost": 1}],
        "back_end": [{"name": "a", "buy_price": 30, "capacity_mw": 10, "queue_mwh": 0}],
        "link": [{"front_end": "web", "back_end": "a", "capacity_mw": 10}],
    }
    # 96 MWh arrive in 12 hours, and have those and the wait to run in.
    scenario = build_scenario(document)
    assert foreseen(scenario, ("a",)).lowest_limits_mw["a"] == pytest.approx(lowest_mw, rel=1e-5)
    limited = foreseen(with_import_limits(scenario, {"a": lowest_mw}))
    assert (limited.cost, limited.late_mwh) == pytest.approx((365 * 96 * 30, 0), abs=1e-3)


SCENARIO = """\
time = { start = 2025-06-02T00:00:00, slot_minutes = 120, slots = 12 }
[[back_end]]
name = "=<b>campus"
base_load_mw = 10
buy_price = { value = 50, schedule = [{ hours = "16:00-20:00", value = 450 }] }
"""


def test_a_scenario_without_a_battery_is_enough(tmp_path):
    path, out = write(tmp_path, SCENARIO, "a.toml"), tmp_path / "out"
    done = wattmesh("size", path, "--out", out, "--jobs", 1)
    said = " ".join(done.out.split())
    assert done.status == 0 and "The best battery at =<b>campus is 5 MW / 20 MWh" in said
    assert "300 USD per kW plus 250 per kWh" in said and "keeps is 10.00 MW" in said
    with (out / "size.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["power_mw"]) for row in rows[::3]] == [0.5, 1, 2, 5]
    daily = 20 * 0.95 * (450 - 5) - 20 / 0.95 * (50 + 5)
    assert float(rows[-1]["saving"]) == pytest.approx(365 * daily)
    assert "'=<b>campus.import_limit_mw" in (out / "import_limits.csv").read_text("utf-8")

    page = (out / "report.html").read_text("utf-8")
    assert "<b>campus" not in page and '"type":"heatmap"' in page
    assert wattmesh("report", out).status == 0
    assert (out / "report.html").read_text("utf-8") == page
    assert wattmesh("size", path, "--out", out).status == wattmesh("audit", out).status == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--power", "1,2MW"], "'2MW': give a number"),
        (["--hours", "2", "--energy", "4"], "Leave one out"),
        (["--discount-rate", "700"], "give a percentage"),
        (["--site", "campos"], "Did you mean"),
    ],
)
def test_a_bad_option_says_why(tmp_path, options, message):
    done = wattmesh("size", write(tmp_path, SCENARIO, "a.toml"), "--out", tmp_path / "o", *options)
    assert done.status == 2 and message in done.err
    assert not (tmp_path / "o").exists()


def factory(control=None, **keys):
    """Its load is the same every day, and a battery of 6 MWh could take 1 MW off the peak."""
    site = {"name": "works", "buy_price": 50, "demand_charge": [{"per_kw": 15}]}
    site |= {"base_load_mw": {"file": "load.csv", "column": "mw"}} | keys
    time = {"start": "2025-06-04T00:00:00", "slot_minutes": 60, "slots": 48}
    return {"time": time, "control": control or {}, "back_end": [site]}


@pytest.fixture
def metered(tmp_path):
    hours = range(5 * 24)
    rows = (
        f"2025-06-{1 + n // 24:02} {n % 24:02}:00,{8 + 2 * (9 <= n % 24 < 15)}\n" for n in hours
    )
    (tmp_path / "load.csv").write_text("time,mw\n" + "".join(rows))
    return tmp_path


@pytest.mark.parametrize(
    ("control", "keys", "warns"),
    [
        ({}, {}, True),
        ({"warmup_days": 3}, {}, False),
        ({}, {"base_load_mw": 9}, False),
        ({}, {"demand_charge": [{"per_kw": 15, "so_far_mw": 10}]}, False),
    ],
)
def test_a_run_says_when_a_cold_start_set_the_peak(metered, control, keys, warns):
    battery = {"max_mwh": 6, "charge_mw": 1, "wear_cost": 1}
    tables = run_named(
        "adaptive", build_scenario(factory(control, battery=battery, **keys), metered)
    )
    assert ("before the site had learned" in " ".join(cautions(tables, summarise(tables)))) == warns


def test_size_says_when_a_battery_pays_only_with_foresight_and_why(metered):
    found = one_battery(build_scenario(factory(), metered), 1, 6)
    assert any("before the site had learned its load" in text for text in found.warnings)
    (one,) = found.candidates
    assert one.foresight.saving > one.controller.saving
    between = found.finance.break_even_price((one.foresight.saving + one.controller.saving) / 2)
    finance = Finance(price_per_kw=between / 1000, price_per_kwh=0)
    found = one_battery(build_scenario(factory(), metered), 1, 6, finance=finance)
    assert "With perfect foresight 1 MW / 6 MWh would pay" in " ".join(battery_answer(found))

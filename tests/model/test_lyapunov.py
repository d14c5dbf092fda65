"""The paper's policy: its curves by hand, and its results on real weeks."""

import pytest

from tests.clusters import one_site_document
from tests.physics import assert_feasible
from wattmesh.hosts.local_run import run_in_memory
from wattmesh.inputs.loader import build_scenario, load_scenario
from wattmesh.inputs.plan import make_plan
from wattmesh.model.policies.base import BackEndView, FrontEndView
from wattmesh.model.policies.lyapunov import LYAPUNOV
from wattmesh.results.scores import summarise
from wattmesh.studies.variants import with_control

PAPER = {"control.policy": "lyapunov"}


def policies(**document):
    _, front, back = make_plan(build_scenario(one_site_document(**document))).specs
    return LYAPUNOV.front_end(front.config.setting), LYAPUNOV.back_end(back.config.setting)


def battery_price(policy, buy_price):
    return policy.curves(BackEndView(0, None, 0, 6, buy_price, buy_price)).battery.prices


def test_queue_curves_are_the_shifted_levels_over_the_largest_v():
    front, back = policies(front_end={"demand_mw": 5})
    assert front.setting.constants.v == pytest.approx((100 - 5 - 20) / 300)
    assert front.curves(FrontEndView(0, None, 30, {})).queue.prices == pytest.approx((40,))
    assert back.curves(BackEndView(0, None, 30, 0, 50, 40)).queue.prices == pytest.approx((80,))


def test_where_a4_holds_the_battery_is_priced_from_the_middle_of_the_papers_range():
    _, back = policies(battery={"wear_cost": 14}, v=2)
    middle = (0.9 * (50 - 14) + (40 + 14) / 0.9) / 2
    assert battery_price(back, 50) == pytest.approx(((6 - 8.2) / 2 - middle,))


def test_where_a4_fails_the_battery_is_priced_from_the_last_days_median():
    _, back = policies(battery={}, v=2, price_range=[0, 500])
    for buy_price in [400] * 30 + list(range(23)):
        battery_price(back, buy_price)
    _, restarted = policies(battery={}, v=2, price_range=[0, 500])
    restarted.restore(back.snapshot())
    for policy in (back, restarted):
        assert battery_price(policy, 23) == pytest.approx(((6 - 8.2) / 2 - 11.5,))


def test_a_real_week_matches_the_reference_in_few_iterations(data_folder):
    lines = (data_folder / "scenarios/README.md").read_text().splitlines()
    cells = next(line for line in lines if line.startswith("| pjm-2 ")).split("|")
    scenario = load_scenario(data_folder / "scenarios/pjm-2.toml", PAPER)
    assert make_plan(scenario).specs[1].config.setting.constants.v == pytest.approx(
        float(cells[2]), abs=1e-4
    )
    tables = run_in_memory(scenario)
    assert_feasible(scenario, tables)
    summary = summarise(tables)
    assert summary["cost"]["adjusted"] == pytest.approx(float(cells[5].replace(",", "")), rel=0.005)
    assert summary["iterations"]["mean"] <= 10


def test_the_limits_never_bind_where_the_papers_conditions_hold(data_folder):
    overrides = PAPER | {"control.solver": "direct"}
    scenario = load_scenario(data_folder / "scenarios/paper-regime.toml", overrides)
    tables = run_in_memory(with_control(scenario, limits=False))
    assert_feasible(scenario, tables)

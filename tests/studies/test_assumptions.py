import pytest

from tests.clusters import one_site_document
from tests.studies.commands import wattmesh
from wattmesh.inputs.demo import write_demo
from wattmesh.inputs.loader import build_scenario, load_scenario
from wattmesh.results.scores import summarise
from wattmesh.studies.assumptions import conditions, gap_bound
from wattmesh.studies.central import run_central
from wattmesh.studies.variants import with_control

SOUND = one_site_document(front_end={"demand_mw": 5}, battery={})


def failing(scenario):
    return {c.name: " ".join(c.findings) for c in conditions(scenario) if not c.holds}


def test_all_hold_in_the_papers_regime():
    assert failing(build_scenario(SOUND)) == {}


@pytest.mark.parametrize(
    ("overrides", "name", "said"),
    [
        ({"front_end.queue_mwh": 14}, "A1", "needs 15: 1 too few"),
        ({"back_end.queue_mwh": 19.5}, "A2", "needs 20: 0.5 too few"),
        ({"back_end.battery.max_mwh": 6}, "A3", "has 4 MWh and needs 4.02222"),
        ({"back_end.buy_price": 100}, "A4", "needs more than 22.6519"),
        ({"control.v": 0.3}, "V, upper bound", "allows up to 0.25"),
        ({"front_end.queue_mwh": 25}, "V, upper bound", "needs more than 25"),
        ({"back_end.queue_mwh": 90}, "V, lower bound", "needs 9.75 MWh more"),
        ({"back_end.sell_price": -1}, "Prices", "the lowest is -1"),
        ({"back_end.max_wait_minutes": 60}, "Scope", "site has a deadline"),
        ({"front_end.demand_max_mw": 4}, "Scope", "above its demand_max_mw"),
    ],
)
def test_each_condition_fails_by_the_amount_worked_by_hand(overrides, name, said):
    assert said in failing(build_scenario(SOUND, overrides=overrides))[name]


def test_the_gap_bound_worked_by_hand():
    assert gap_bound(build_scenario(SOUND), 0.25) == pytest.approx((200 + (2 / 0.9) ** 2) / 0.5)


@pytest.mark.parametrize(("week", "holds"), [("paper-regime", True), ("pjm-2", False)])
def test_the_verdict_predicts_what_happens_without_limits(data_folder, week, holds):
    overrides = {"time.slots": 400, "control.policy": "lyapunov"}
    scenario = load_scenario(data_folder / "scenarios" / f"{week}.toml", overrides)
    assert set(failing(scenario)) == (set() if holds else {"A4"})
    violations = summarise(run_central(with_control(scenario, limits=False)))["violations"]
    assert (violations == 0) == holds


def test_check_passes_a_valid_scenario_whose_assumptions_fail(tmp_path):
    brief = wattmesh("check", path := write_demo(tmp_path))
    assert brief.out.startswith("The scenario is valid") and "fails" not in brief.out
    assert "Every queue is large enough" in brief.out and "battery 3 to 30 MWh" in brief.out
    done = wattmesh("check", path, "--assumptions")
    assert done.status == brief.status == 0
    for said in ("A1: holds", "A4: fails", "does not apply", "mesa.buy_price: ", "is valid"):
        assert said in done.out


@pytest.mark.parametrize(("policy", "status"), [("lyapunov", 2), ("adaptive", 0)])
def test_no_positive_v_is_an_error_only_for_lyapunov(tmp_path, policy, status):
    path = tmp_path / "small.toml"
    path.write_text(
        f'control = {{ policy = "{policy}" }}\n'
        "time = { start = 2025-01-01T00:00:00Z, slot_minutes = 60, slots = 2 }\n"
        'front_end = [{ name = "f", queue_mwh = 20, reject_cost = 99, demand_mw = 5 }]\n'
        'back_end = [{ name = "b", capacity_mw = 10, queue_mwh = 30, buy_price = 9, '
        "sell_price = 8 }]\n"
        'link = [{ front_end = "f", back_end = "b", capacity_mw = 10, cost = 1 }]\n'
    )
    done = wattmesh("check", path)
    assert done.status == status
    assert ("f has a queue of 20 MWh and needs more than 25" in done.out) == bool(status)
    assert done.out.startswith("The scenario cannot run" if status else "The scenario is valid")


def test_check_says_what_a_queue_lacks_for_the_wall_clock(tmp_path):
    path = write_demo(tmp_path)
    path.write_text(path.read_text().replace("queue_mwh = 50", "queue_mwh = 5", 1))
    done = wattmesh("check", path)
    assert done.status == 0
    assert "has queue_mwh = 5 and needs 8.5" in " ".join(done.out.split())


def test_help_groups_the_commands():
    shown = wattmesh("--help").out
    assert shown.index("  init ") < shown.index("Go live:") < shown.index("  deploy ")

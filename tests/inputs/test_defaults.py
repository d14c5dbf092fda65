"""What a scenario may leave out."""

import pytest

from tests.inputs.helpers import document
from wattmesh import api
from wattmesh.inputs.loader import build_scenario
from wattmesh.model.errors import InputError
from wattmesh.model.sites import Battery


def with_battery(overrides=None, **keys):
    content = document()
    content["back_end"][0]["battery"] = keys
    return build_scenario(content, overrides=overrides or {})


def with_waits(minutes, **time):
    content = document(**time)
    for site in content["front_end"] + content["back_end"]:
        del site["queue_mwh"]
        site["max_wait_minutes"] = minutes
    return content


def test_a_battery_needs_only_its_energy_and_its_power():
    scenario = with_battery(max_mwh=8, charge_mw=2)
    assert scenario.cluster.back_ends[0].battery == Battery(
        min_mwh=0,
        max_mwh=8,
        initial_mwh=4,
        charge_mw=2,
        discharge_mw=2,
        charge_efficiency=0.95,
        discharge_efficiency=0.95,
        wear_cost=0,
    )
    (warning,) = scenario.warnings
    assert 'no wear_cost at "east"' in warning


def test_a_given_zero_is_kept_and_draws_no_warning():
    scenario = with_battery(max_mwh=8, charge_mw=2, discharge_mw=0, initial_mwh=0, wear_cost=0)
    battery = scenario.cluster.back_ends[0].battery
    assert (battery.discharge_mw, battery.initial_mwh, scenario.warnings) == (0, 0, ())


def test_the_first_level_follows_a_swept_size():
    swept = {"back_end.battery.max_mwh": 3}
    scenario = with_battery(swept, min_mwh=1, max_mwh=8, charge_mw=2, wear_cost=5)
    assert (scenario.cluster.back_ends[0].battery.initial_mwh, scenario.warnings) == (2, ())


def test_a_link_is_free_unless_it_has_a_cost():
    content = document()
    del content["link"][0]["cost"]
    assert [link.cost for link in build_scenario(content).cluster.links] == [0, 4]


def test_a_wait_sizes_the_queue():
    scenario = build_scenario(with_waits(120, slot_minutes=15))
    # Two hours of what can leave, and a quarter of an hour of what can come and leave.
    assert scenario.cluster.front_ends[0].queue_mwh == 2 * 80 + (20 + 80) / 4
    assert scenario.cluster.back_ends[0].queue_mwh == 2 * 40 + (40 + 40) / 4
    assert scenario.warnings == ()


def test_a_larger_queue_than_the_default_would_take_no_more_work():
    content = with_waits(60, slot_minutes=30, slots=8)
    content["front_end"][0]["demand_mw"] = [0, 400, 0, 0, 0, 0, 0, 0]
    default, larger = (
        api.run(build_scenario(content, overrides=keys)).summary["work"]
        for keys in ({}, {"front_end.queue_mwh": 1000, "back_end.queue_mwh": 1000})
    )
    assert 100 < default["accepted_mwh"] == pytest.approx(larger["accepted_mwh"], rel=0.01)


@pytest.mark.parametrize(
    ("role", "key", "advice"),
    [
        ("front_end", "queue_mwh", "or give max_wait_minutes"),
        ("back_end", "queue_mwh", "or give max_wait_minutes"),
        ("front_end", "reject_cost", "what a MWh of work is worth"),
    ],
)
def test_a_key_without_a_default_says_how_to_choose_it(role, key, advice):
    content = document()
    del content[role][0][key]
    with pytest.raises(InputError, match=f'the key "{key}" is missing.*{advice}'):
        build_scenario(content)

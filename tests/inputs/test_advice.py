"""Settings that are allowed but mislead."""

import pytest

from tests.inputs.helpers import document
from wattmesh.inputs.demo import demo_scenario
from wattmesh.inputs.loader import build_scenario
from wattmesh.model.errors import InputError

CARBON = {"control.carbon_price": 50, "back_end.carbon_intensity": 400}
BOUNDLESS = {"link.capacity_mw": 5000, "back_end.capacity_mw": 3000}


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"time.timezone": "EST"}, "America/New_York"),
        ({"time.timezone": "UTC-5"}, None),
        ({"back_end.west.import_limit_mw": 90_000}, "If that is kW"),
        ({"back_end.battery.reserve_mwh": 900}, "kept full"),
        ({"control.carbon_price": 50}, "no back end has a carbon_intensity"),
        (CARBON | {"back_end.carbon_price": 10}, "every back end has its own"),
        (CARBON | {"back_end.east.carbon_price": 10}, None),
        (BOUNDLESS | {"front_end.queue_mwh": 0}, "agreed only to within 30 MW"),
        (BOUNDLESS, None),
        ({"link.capacity_mw": 1e6, "front_end.queue_mwh": 0}, None),
        ({"back_end.buy_price": [45, 190, 45]}, None),
        ({"back_end.west.buy_price": [45, 900, 45]}, None),
        ({"back_end.buy_price": [45, 190, 45], "back_end.pue": 1.2}, "in 1 of 3 slots"),
        ({"back_end.west.peak_charge": 140_000}, "yearly rate, write peak_charge = 11666.7"),
    ],
)
def test_a_misleading_setting_gets_one_warning(overrides, words):
    warnings = build_scenario(document(), overrides=overrides).warnings
    assert [words in warning for warning in warnings] == ([True] if words else [])


def test_a_carbon_price_without_an_intensity_at_one_site_is_warned_of():
    partly = {"control.carbon_price": 50, "back_end.mesa.carbon_intensity": 400}
    (warning,) = demo_scenario(partly | {"back_end.ridge.carbon_intensity": 0}).warnings
    assert 'no carbon_intensity at "harbor", so' in warning


def with_keys(**keys):
    content = document()
    content["back_end"][0] |= keys
    return build_scenario(content, live=True)


@pytest.mark.parametrize(
    ("charge", "words"),
    [
        ({"per_kw": 140}, "write per_kw = 11.6667"),
        ({"per_mw": 120_000}, "write per_mw = 10000"),
        ({"per_kw": 15_000}, "Did you mean per_mw?"),
        ({"per_kw": 55}, None),
    ],
)
def test_a_demand_charge_that_is_too_high_for_a_month_gets_one_warning(charge, words):
    warnings = with_keys(demand_charge=[charge]).warnings
    assert [words in warning for warning in warnings] == ([True] if words else [])


URL, FILE = {"url": "http://127.0.0.1:1/"}, {"follow": "meter.csv"}
METRICS = {"prometheus": "http://127.0.0.1:1"}


@pytest.mark.parametrize(
    ("key", "feed", "words"),
    [
        ("measured_grid_mw", FILE | {"column": "grid_kw"}, 'add unit = "kW"'),
        ("measured_grid_mw", FILE | {"column": "grid_kw", "unit": "kW"}, None),
        ("measured_grid_mw", FILE | {"column": "grid_kw", "scale": -0.001}, None),
        ("measured_grid_mw", FILE | {"column": "grid_kw", "unit": "W"}, 'write unit = "kW"'),
        ("measured_grid_mw", FILE | {"column": "grid", "unit": "kW", "scale": 1e-3}, "again"),
        ("measured_grid_mw", FILE | {"column": "grid_kwh"}, "must be power"),
        ("measured_battery_mwh", URL | {"pointer": "/soc_kwh/value"}, 'add unit = "kWh"'),
        ("base_load_mw", METRICS | {"query": 'sum(hall_kw{a="b"})'}, 'add unit = "kW"'),
        ("base_load_mw", METRICS | {"query": "hall_kw / 1000"}, None),
        ("buy_price", URL | {"pointer": "/price_kwh"}, 'add unit = "per kWh"'),
        ("buy_price", FILE | {"column": "Price (EUR/MWh)"}, "in EUR, not in USD"),
    ],
)
def test_a_feeds_name_is_set_against_its_unit(key, feed, words):
    warnings = [text for text in with_keys(**{key: feed}).warnings if f", {key}: " in text]
    assert [words in warning for warning in warnings] == ([True] if words else [])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"battery": {"max_kwh": 500, "charge_mw": 1}}, '"max_mwh"? That is in MWh, so divide'),
        ({"base_load_kw": 900}, '"base_load_mw"? That is in MW, so divide the value by 1,000.'),
    ],
)
def test_a_key_in_kilowatts_is_one_error_that_says_to_convert(keys, words):
    with pytest.raises(InputError) as error:
        with_keys(**keys)
    assert words in str(error.value) and "missing" not in str(error.value)

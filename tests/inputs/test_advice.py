"""Settings that are allowed but mislead."""

import pytest

from tests.inputs.helpers import document
from wattmesh.inputs.demo import demo_scenario
from wattmesh.inputs.loader import build_scenario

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
    ],
)
def test_a_misleading_setting_gets_one_warning(overrides, words):
    warnings = build_scenario(document(), overrides=overrides).warnings
    assert [words in warning for warning in warnings] == ([True] if words else [])


def test_a_carbon_price_without_an_intensity_at_one_site_is_warned_of():
    partly = {"control.carbon_price": 50, "back_end.mesa.carbon_intensity": 400}
    (warning,) = demo_scenario(partly | {"back_end.ridge.carbon_intensity": 0}).warnings
    assert 'no carbon_intensity at "harbor", so' in warning

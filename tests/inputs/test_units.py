"""Units and meters. Where a message gives advice, it is taken, and the values are checked."""

import tomllib
from datetime import datetime
from itertools import accumulate

import pytest

from tests.inputs.helpers import (
    advised,
    document,
    following,
    load,
    load_series,
    moments,
    read,
    write,
)
from tests.live.polling import polled
from wattmesh.inputs.loader import build_scenario
from wattmesh.inputs.unit_names import find_unit, unit_within
from wattmesh.model.errors import InputError

DAY, BERLIN = "2025-06-13", "Europe/Berlin"
USE = [1000, 1500, 500, 2000, 750, 1250, 250, 1750]  # kWh in each quarter of an hour
POWER = [4, 6, 2, 8, 3, 5, 1, 7]


def quarters(folder, header, cells, first=DAY, minutes=15):
    stamps = moments(first, len(cells), minutes)
    return write(folder, [f"time,{header}", *map("{},{}".format, stamps, cells)])


def east(overrides, **time):
    content = document(**time)
    content["back_end"][0] |= overrides
    return build_scenario(content)


@pytest.mark.parametrize(
    ("text", "factor"),
    [
        *[("kW", 1e-3), ("watts", 1e-6), ("GW", 1e3), ("kWh per row", 1e-3), ("kWh/h", 1e-3)],
        *[("cents per kWh", 10), ("p/kWh", 10), ("öre/kWh", 10), ("$/kWh", 1e3), ("per kWh", 1e3)],
        *[("EUR/MWh", 1), ("lbs/MWh", 0.45359237), ("kg CO2/kWh", 1e3), ("t/MWh", 1e3)],
    ],
)
def test_a_unit_has_its_size_and_a_name_that_means_the_same(text, factor):
    unit = find_unit(text)
    assert unit.factor == pytest.approx(factor) and find_unit(unit.name) == unit


@pytest.mark.parametrize(
    ("header", "name"),
    [
        *[("Consumption (kwh)", "kWh"), ("USAGE_KWH", "kWh"), ("ActivePowerkW", "kW")],
        *[("Active energy Wh (1)", "Wh"), ("Preis [ct/kWh]", "cents/kWh"), ("P kWh", "kWh")],
        *[("LBMP ($/MWHr)", "per MWh"), ("DollarsPerMegawattHour", "per MWh")],
        *[("price_eur_mwh", "EUR/MWh"), ("システムプライス(円/kWh)", "JPY/kWh")],
        *[("lbs_co2_per_mwh", "lbs/MWh"), ("Carbon Intensity gCO₂eq/kWh (direct)", "g/kWh")],
        *[("GHI (W/m²)", "W/m²"), ("Price w/ tax", None), ("West", None), ("kWp", None)],
    ],
)
def test_a_header_names_its_unit(header, name):
    assert getattr(unit_within(header), "name", None) == name


@pytest.mark.parametrize(
    ("key", "header", "cells", "scale", "right"),
    [
        ("base_load_mw", "load (kW)", [4000, 6000, 2000], 1, POWER[:3]),
        ("base_load_mw", "load_w", [4e6, 6e6, 2e6], 0.001, POWER[:3]),
        ("base_load_mw", "use (kWh)", USE[:3], 1, POWER[:3]),
        ("base_load_mw", "use (kWh)", USE[:3], 0.001, POWER[:3]),
        ("base_load_mw", "use (MWh)", [1, 1.5, 0.5], 1, POWER[:3]),
        ("base_load_mw", "use,Units", [f"{n},kWh" for n in USE[:3]], 1, POWER[:3]),
        ("base_load_mw", "load", [4000, 6000, 2000], 1, POWER[:3]),
        ("sell_price", "rate (cents/kWh)", [8, 9, 7], 1, [80, 90, 70]),
        ("sell_price", "rate (cents/kWh)", [8, 9, 7], 1000, [80, 90, 70]),
        ("sell_price", "price_kwh", [0.08, 0.09, 0.07], 1, [80, 90, 70]),
        ("carbon_intensity", "v,units", ["1000,lbs_co2_per_mwh"] * 3, 1, [453.59237] * 3),
        ("carbon_intensity", "carbon", [0.4, 0.5, 0.3], 1, [400, 500, 300]),
    ],
)
def test_without_a_unit_the_scale_is_kept_and_the_key_offered(
    tmp_path, key, header, cells, scale, right
):
    path, source = quarters(tmp_path, header, cells), {"column": 2, "scale": scale}
    before = load_series(path, DAY, 3, 15, key=key, **source)
    assert before.series["east"][key][0] == float(str(cells[0]).split(",")[0]) * scale
    (warning,) = (warning for warning in before.warnings if f"{key}:" in warning)
    after = load_series(path, DAY, 3, 15, key=key, **following(warning, source))
    assert after.series["east"][key] == pytest.approx(right) and after.warnings == ()


@pytest.mark.parametrize(("header", "scale"), [("kW", 0.001), ("kW", 0.0025), ("kWh", 0.004)])
def test_a_right_or_deliberate_scale_is_left_in_peace(tmp_path, header, scale):
    assert load(quarters(tmp_path, header, USE), DAY, 8, 15, column=2, scale=scale)[1] == []


def test_the_key_is_checked_against_the_file(tmp_path):
    path, source = quarters(tmp_path, "use\n,kWh", USE), {"column": "use", "unit": "kW"}
    _, (warning,) = load(path, DAY, 8, 15, **source)
    assert load(path, DAY, 8, 15, **following(warning, source, -1)) == (POWER, [])
    _, (warning,) = load(path, DAY, 8, 15, column="use", unit="kWh", scale=0.004)
    assert "Remove `scale`" in warning


def test_units_in_cells_or_beside_them_are_used(tmp_path):
    path = quarters(tmp_path, "it", ["980 kW", "1.02 MW", "0", "500000 W", "unavailable"])
    assert load(path, DAY, 5, 15, column="it")[0] == pytest.approx([0.98, 1.02, 0, 0.5, 0.5])
    assert read(quarters(tmp_path, "price", ["8.5p", "$0.09/kWh"]), DAY, 2, 15) == [85, 90]
    path = quarters(tmp_path, "it,unit", ["980,kW", "1.5,MW"])
    advice = following(load(path, DAY, 2, 15, column="it")[1][0], {"column": "it"})
    assert load(path, DAY, 2, 15, **advice) == ([0.98, 1.5], [])


@pytest.mark.parametrize(
    ("cells", "keys", "expected"),
    [
        (["980 kW", "990"], {}, 'line 3: "990" has no unit'),
        (["980 kW", "250 kWh"], {}, "line 3 is in kWh"),
        (["8 c/kWh", "9 c/kWh"], {}, "no unit for this series"),
        ([1, 2], {"unit": "cents/kWh"}, "a unit of price"),
        ([1, 2], {"unit": "kVA"}, "power factor"),
        ([1, 2], {"running_total": True}, 'unit = "kWh"'),
        (USE * 2, {"running_total": True, "unit": "kWh"}, "falls too often"),
    ],
)
def test_a_unit_that_cannot_be_is_refused(tmp_path, cells, keys, expected):
    with pytest.raises(InputError, match=expected):
        load(quarters(tmp_path, "price", cells), DAY, 2, 15, **keys)


def test_energy_is_spread_over_its_own_row(tmp_path):
    rows = [f"{t},{t:%Y-%m-%d %H}:{t.minute + 14}:59,1000" for t in moments(DAY, 4, 15)]
    path = write(tmp_path, ["start,end,price", *rows, f"{DAY} 01:00,{DAY} 01:59,1000"])
    assert load(path, DAY, 4, 30, unit="kWh") == ([4, 4, 1, 1], [])
    path = write(tmp_path, ["day,price", "2025-03-28,24", "2025-03-29,24", "2025-03-30,23"])
    assert load(path, "2025-03-28", 71, 60, BERLIN, unit="MWh")[0] == pytest.approx([1] * 71)
    path = write(tmp_path, ["month,price", "2024-12-01,744", "2025-01-01,744", "2025-02-01,672"])
    assert load(path, "2024-12-01", 90, 1440, unit="MWh")[0] == pytest.approx([1] * 90)
    stamps = [*moments(DAY, 3), *moments(f"{DAY} 03:00", 4, 15)]
    path = write(tmp_path, ["time,price", *(f"{stamp},1000" for stamp in stamps)])
    assert load(path, DAY, 4, unit="kWh")[0] == [1, 1, 1, 4]
    path = quarters(tmp_path, "price", [2000, "-", "-", "-"] * 2)
    assert load(path, DAY, 8, 15, unit="kWh")[0] == [2] * 8


def test_typed_values_take_a_unit_and_their_forecast_inherits_it():
    rule = {"hours": "00:05-00:10", "value": 20}
    own = east(
        {
            "buy_price": {"value": 8, "unit": "c/kWh", "offset": 1, "schedule": [rule]},
            "base_load_mw": {"value": [100, 200, 300], "unit": "kWh"},
            "solar_mw": {"daily": [500] * 48, "unit": "kWh"},
            "wind_mw": {"value": [1, 2, 3], "unit": "GW", "forecast": [3, 2, 1]},
        }
    )
    series = own.series["east"]
    assert series["buy_price"].tolist() == [81, 201, 81]
    assert series["base_load_mw"] == pytest.approx([1.2, 2.4, 3.6])
    assert series["solar_mw"].tolist() == [1, 1, 1]
    assert [r.high for r in own.series_reports if r.key == "wind_mw.forecast"] == [3000]
    with pytest.raises(InputError, match="single number"):
        east({"base_load_mw": {"value": 5, "unit": "kWh"}})
    with pytest.raises(InputError, match="its own `unit`"):
        east({"wind_mw": {"value": 1, "unit": "kW", "forecast": {"value": 1, "scale": 2}}})


def test_the_offer_of_a_unit_says_what_else_it_would_convert():
    rule = {"hours": "16:00-21:00", "value": 5}
    (warning,) = east({"base_load_mw": {"value": [4000] * 3, "schedule": [rule]}}).warnings
    assert advised(warning) == [{"unit": "kW"}] and "holds for its schedule" in warning


def test_a_reserve_in_kwh_is_a_level(tmp_path):
    content = document(slot_minutes=15)
    reserve = {"file": quarters(tmp_path, "kWh", [2000] * 3).name, "column": 2, "unit": "kWh"}
    content["back_end"][0]["battery"]["reserve_mwh"] = reserve
    assert build_scenario(content, tmp_path).series["east"]["reserve_mwh"].tolist() == [2, 2, 2]


def test_a_live_source_takes_a_unit(tmp_path):
    write(tmp_path, ["rate", "8.5"])
    assert polled(tmp_path, follow="data.csv", column="rate", unit="p/kWh").readings[0].value == 85
    content = document()
    content["back_end"][0]["measured_grid_mw"] = {"follow": "a", "column": "b", "unit": "kWh"}
    with pytest.raises(InputError, match="must be power"):
        build_scenario(content, live=True)


def test_cents_that_are_typed_are_pointed_out_until_both_prices_have_a_unit():
    prices = {key: [8.2, 7.9, 14.1] for key in ("buy_price", "sell_price")}
    for key in prices:
        warning = next(warning for warning in east(prices).warnings if f"{key}:" in warning)
        prices[key] = {"value": prices[key], **advised(warning)[0]}
    done = east(prices)
    assert done.series["east"]["sell_price"] == pytest.approx([82, 79, 141]) and not done.warnings
    assert not east({"buy_price": {"value": 8.2, "unit": "per MWh"}, "sell_price": 5}).warnings


def test_a_peak_charge_per_kw_is_put_right():
    (warning,) = east({"peak_charge": 18.5}).warnings
    assert advised(warning) == [{"peak_charge": 18_500}]
    assert east(advised(warning)[0]).warnings == ()


def test_a_list_with_a_step_is_led_to_daily_and_schedule():
    with pytest.raises(InputError, match="daily") as refusal:
        east({"buy_price": {"value": [70] * 24, "step_minutes": 60}})
    tariff = tomllib.loads("a = " + str(refusal.value).partition("such as ")[2][:-1])["a"]
    prices = east({"buy_price": tariff}, slots=48, slot_minutes=60).series["east"]["buy_price"]
    assert prices.tolist() == [70] * 16 + [180] * 5 + [70] * 27


def test_stamps_that_run_to_midnight_mark_the_ends(tmp_path):
    path = quarters(tmp_path, "price", POWER * 12, f"{DAY} 00:15")
    values, (warning,) = load(path, DAY, 8, 15)
    assert values == POWER and load(path, DAY, 8, 15, **following(warning, {})) == (POWER, [])
    path = quarters(tmp_path, "price", POWER * 13, f"{DAY} 00:15")
    _, (warning,) = load(path, f"{DAY} 02:00", 8, 15)
    assert load(path, f"{DAY} 02:00", 8, 15, **following(warning, {})) == (POWER, [])


@pytest.mark.parametrize(("header", "scale"), [("kWh", 1), ("kWh", 0.004), ("state", 1)])
def test_a_running_total_is_pointed_out(tmp_path, header, scale):
    path = quarters(tmp_path, header, list(accumulate(USE, initial=50_000)))
    source = {"column": header, "scale": scale}
    _, warnings = load(path, DAY, 8, 15, **source)
    advice = following(next(w for w in warnings if "only ever rises" in w), source)
    assert load(path, DAY, 8, 15, **advice) == (pytest.approx(POWER), [])


def test_rising_rows_may_be_no_total(tmp_path):
    path, source = quarters(tmp_path, "kWh", sorted(USE)), {"column": "kWh", "scale": 0.001}
    (warning,) = load(path, DAY, 8, 15, **source)[1]
    assert load(path, DAY, 8, 15, **following(warning, source, 1)) == (sorted(POWER), [])


def total(path, start=DAY, slots=8, zone="UTC", **keys):
    values, warnings = load(path, start, slots, 15, zone, unit="kWh", running_total=True, **keys)
    return [round(value, 6) for value in values], " ".join(warnings)


@pytest.mark.parametrize("limit", [100_000, 2**16, 2**32])
def test_a_total_rolls_over(tmp_path, limit):
    path = quarters(tmp_path, "price", [n % limit for n in accumulate(USE, initial=limit - 3200)])
    values, warning = total(path)
    assert values == POWER and "line 6, the total falls" in warning and f"{limit:,}" in warning


def test_a_total_is_reset_at_local_midnight(tmp_path):
    day = list(accumulate([1040] * 96))  # it ends just below 100,000
    path = quarters(tmp_path, "price", [0, *day, *day, *day], "2025-06-11 22:00Z")
    assert total(path, "2025-06-12", 288, BERLIN) == ([4.16] * 288, "")
    values, warning = total(quarters(tmp_path, "price", [0, *day[:-1]] * 2), slots=190)
    assert values == [4.16] * 190 and "unknown" in warning


def test_a_daily_total_may_include_the_interval_that_it_starts(tmp_path):
    path = quarters(tmp_path, "price", list(accumulate(USE * 12)) * 2)
    advice = following(total(path, slots=190)[1], {})
    assert total(path, f"{DAY} 02:00", 184, **advice) == (POWER * 23, "")


def test_a_total_keeps_its_energy_through_gaps_and_dips(tmp_path):
    readings = list(accumulate(USE, initial=7000))
    readings[2], readings[5] = "unavailable", 0
    values, warning = total(quarters(tmp_path, "price", readings))
    assert values == [4, 4, 4, 8, 4, 4, 1, 7] and "2 gaps" in warning and "dips" in warning


def test_a_new_meter_makes_no_spike(tmp_path):
    path = quarters(tmp_path, "price", [800_000, 801_000, 802_000, 300_000, 301_000])
    values, warning = total(path, slots=4)
    assert values == [4] * 4 and "line 5" in warning


def test_home_assistant_writes_only_changes(tmp_path):
    minutes = (0, 1, 2, 3, 4, 45, 60)
    rows = [f"sensor.p,{m},{datetime(2025, 6, 13, m // 60, m % 60)}Z" for m in minutes]
    path = write(tmp_path, ["entity_id,state,last_changed", *rows])
    assert load(path, f"{DAY} 00:30", 2, 15, column="state") == ([4, 45], [])


@pytest.mark.parametrize(
    ("prices", "is_doubted"),
    [([8, 9, 14], True), ([10, 20, 15], False), ([1, 2, 3], False), ([18, 24, 41], False)],
)
def test_whole_cents_are_pointed_out_unless_they_are_round(prices, is_doubted):
    warnings = east({"buy_price": prices, "sell_price": 0}).warnings
    assert any("cents/kWh" in warning for warning in warnings) == is_doubted


def test_a_daily_total_may_lack_its_reading_at_midnight(tmp_path):
    times = moments("2025-06-13 20:00", 9)
    rows = [f"{t},{4000 * t.hour if t.hour else 'unavailable'}" for t in times]
    path = write(tmp_path, ["time,price", *rows])
    assert load(path, times[0], 8, unit="kWh", running_total=True)[0] == pytest.approx([4] * 8)

import codecs
import math
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.inputs.helpers import SCENARIO, document, moments, write
from wattmesh.inputs.loader import build_scenario, load_scenario
from wattmesh.model.errors import InputError


def refusal(content, overrides={}):  # noqa: B006
    with pytest.raises(InputError) as caught:
        build_scenario(content, overrides=overrides)
    return str(caught.value)


@pytest.mark.parametrize(
    "data",
    [
        SCENARIO.encode(),
        codecs.BOM_UTF8 + SCENARIO.replace("\n", "\r\n").encode(),
        SCENARIO.replace("\n", "\r").encode(),
        SCENARIO.encode("utf-16"),
        SCENARIO.encode("utf-16-be"),
        SCENARIO.encode("cp1252"),
        SCENARIO.replace(" =", "\u00a0=").replace('"small"', "\u201csmall\u201d").encode(),
    ],
    ids=["clean", "bom", "old mac", "utf-16", "utf-16 unmarked", "cp1252", "pasted"],
)
def test_a_scenario_reads_the_same_however_it_was_saved(tmp_path, data):
    (tmp_path / "s.toml").write_bytes(data)
    scenario = load_scenario(tmp_path / "s.toml")
    assert scenario.name == "small"
    assert scenario.series["café"]["buy_price"].tolist() == [45.5] * 3
    assert scenario.series["web"]["demand_mw"].tolist() == [10, 30, 20]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("45.5", "45,5", r"line 19.*decimal point"),
        ('"small"', "small", r"line 2.*double quotes"),
        ("45.5", r'{ file = "data\prices.csv" }', r"line 19.*backslash"),
        ("slots = 3", "slots = 3\nslots = 4", r"line 8.*each key once"),
        ("reject_cost", "reject_cots", r'^\S+ front_end "web": unknown key.*mean "reject_cost"\?$'),
        ("[[link]]", "[link]", r"heading \[\[link\]\]"),
        ("[time]", "", r"(?s)\[time\] is missing.*belongs under \[time\]"),
        ("format = 1", "format = 2", "reads format 1, not 2"),
        ("45.5", "nan", "buy_price: must be a finite number"),
        ("[10, 30, 20]", "[10, nan, 20]", "demand_mw: the value for slot 1 must be a finite"),
        ("[10, 30, 20]", "[10, 30]", "2 values for 3 slots"),
        ("45.5", '"45.5"', "buy_price: must be a number, a list"),
    ],
)
def test_a_mistake_in_the_file_is_named(tmp_path, old, new, expected):
    path = write(tmp_path, SCENARIO.replace(old, new), "s.toml")
    with pytest.raises(InputError, match=expected) as caught:
        load_scenario(path)
    assert str(caught.value).startswith(str(path))


def test_a_missing_or_empty_scenario_is_named(tmp_path):
    with pytest.raises(InputError, match="is empty"):
        load_scenario(write(tmp_path, "", "week.toml"))
    with pytest.raises(InputError, match=r'Did you mean "week.toml"'):
        load_scenario(tmp_path / "weak.toml")
    with pytest.raises(InputError, match="is a folder"):
        load_scenario(tmp_path)


@pytest.mark.parametrize(
    ("key", "value", "expected"),
    [
        ("front_end.queue_mwh", True, "must be a number, not true"),
        ("front_end.queue_mwh", -1, "cannot be negative"),
        ("front_end.queue_mwh", math.inf, "finite"),
        ("front_end.queue_mwh", 10**400, "at most"),
        ("front_end.demand_mw", [1, -2, 3], "cannot be negative: -2 in slot 1"),
        ("front_end.demand_mw", np.array([1, np.nan, 3]), "slot 1 must be a finite"),
        ("front_end.late_cost", 5, "needs max_wait_minutes"),
        ("front_end.name", "east", 'two sites are named "east"'),
        ("front_end.name", "Coordinator", "reserved"),
        ("front_end.name", "a\x1b[31m", r'"a\x1b[31m" holds a control character'),
        ("front_end.name", "x" * 101, "at most 100"),
        ("back_end.battery.charge_efficiency", 90, "For 90% write 0.9"),
        ("back_end.battery.discharge_efficiency", 0, "above 0"),
        ("back_end.battery.min_mwh", 10, "above max_mwh"),
        ("back_end.pue", 0.8, "at least 1"),
        ("back_end.peak_so_far_mw", 3, "needs peak_charge"),
        ("back_end.peak_interval_minutes", 12, "multiple of 5"),
        ("link.web.west.back_end", "wset", 'no back end named "wset". Did you mean "west"'),
        ("link.web.west.back_end", "east", "links 1 and 2 both join"),
        ("tie.between", ["east", "east"], "to itself"),
        ("tie.between", ["east", "web"], 'no back end named "web"'),
        ("tie.between", ["east"], "list of two"),
        ("control.policy", "lyapnov", 'Did you mean "lyapunov"'),
        ("control.price_range", [9, 1], "lowest sell price first"),
        ("control.v", 0, "above 0"),
        ("time.slots", 2.5, "whole number"),
        ("time.slots", 10**9, "whole number from 1 to 1,100,000"),
        ("time.timezone", "America/NewYork", 'Did you mean "America/New_York"'),
        ("time.timezone", "../../etc/passwd", "not a time zone"),
        ("time.start", "13/06/2025", "not an ISO date"),
        ("tie.capacity", 1, 'Did you mean "tie.capacity_mw"'),
        ("back_end.west.battery.wear_cost", 1, "no battery"),
    ],
    ids=lambda value: str(value)[:30] if not isinstance(value, int) else "n",
)
def test_a_bad_value_is_refused_with_its_cause(key, value, expected):
    assert expected in refusal(document(), {key: value})


def test_errors_are_reported_together():
    content = document()
    content["tie"].append({"between": ["west", "east"], "capacity_mw": 1})
    content["back_end"][1]["solar_mw"] = [1]
    content["front_end"][0]["demand_mw"] = {"file": "absent.csv", "column": "x"}
    message = refusal(content)
    assert all(part in message for part in ("3 errors", "ties 1 and 2", "solar_mw", "absent.csv"))


def test_too_many_sites_are_refused():
    content = document()
    content["front_end"] = [content["front_end"][0] | {"name": f"f{n}"} for n in range(2001)]
    assert "over the limit of 2000" in refusal(content)


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"back_end.battery.initial_mwh": 0}, "below min_mwh"),
        ({"back_end.battery.initial_mwh": 12}, "above max_mwh"),
        ({"back_end.sell_price": 100}, "Decisions use the lower"),
        ({"front_end.demand_max_mw": 19}, "above the declared"),
        ({"control.price_range": [25, 50]}, "outside the declared"),
        ({"front_end.demand_mw": 20_000}, 'unit = "kW"'),
        ({"front_end.demand_mw": 0.2}, "a fraction"),
        ({"back_end.east.buy_price": 0.045, "back_end.sell_price": 0}, "per kWh"),
        ({"back_end.east.solar_mw": [5, 6, 7]}, "around midnight"),
        ({"back_end.east.carbon_intensity": 0.4}, "g per kWh"),
    ],
)
def test_an_odd_but_possible_scenario_gets_one_warning(overrides, expected):
    assert build_scenario(document()).warnings == ()
    (warning,) = build_scenario(document(), overrides=overrides).warnings
    assert expected in warning


def test_a_site_without_a_link_is_allowed():
    content = document()
    content["link"].pop()
    assert build_scenario(content).warnings == ('back_end "west" has no link, so it gets no work.',)


def test_overrides_reach_every_site_or_one_and_leave_the_document_alone():
    content = document()
    overrides = {
        "back_end.queue_mwh": 7,
        "back_end.west.queue_mwh": 8,
        "back_end.battery.wear_cost": 1,
        "back_end.buy_price.scale": 2,
        "back_end.buy_price.offset": 1,
        "tie.west.east.capacity_mw": 0,
        "control.max_iterations": 3.0,
        "control.policy": None,
    }
    scenario = build_scenario(content, overrides=overrides)
    east, west = scenario.cluster.back_ends
    assert (east.queue_mwh, west.queue_mwh, east.battery.wear_cost, west.battery) == (7, 8, 1, None)
    assert scenario.series["west"]["buy_price"].tolist() == [91] * 3
    assert (scenario.cluster.ties[0].capacity_mw, scenario.control.max_iterations) == (0, 3)
    assert content == document()


def test_a_shortened_run_keeps_the_bounds_of_the_whole_period():
    overrides = {"front_end.demand_mw": [1, 2, 30], "back_end.buy_price": [30, 40, 90]}
    scenario = build_scenario(
        document(), overrides=overrides | {"time.slots": 2, "control.policy": "lyapunov"}
    )
    assert scenario.series["web"]["demand_mw"].tolist() == [1, 2]
    assert scenario.cluster.front_ends[0].demand_max_mw == 30
    assert (scenario.timeline.slots, scenario.price_range) == (2, (20, 90))
    assert len(scenario.notes) == 2


def test_site_options_get_their_defaults():
    overrides = {
        "front_end.max_wait_minutes": 14,
        "back_end.peak_charge": 900,
        "back_end.west.peak_interval_minutes": 30,
        "back_end.west.capacity_mw": [40, 0, 55],
        "back_end.west.carbon_price": 0,
        "control.carbon_price": 60,
        "control.sharing_price": 33,
    }
    cluster = build_scenario(document(), overrides=overrides).cluster
    east, west = cluster.back_ends
    assert dict(cluster.front_ends[0].deadline) == {"slots": 2, "late_cost": 200}
    assert (east.peak.interval_slots, west.peak.interval_slots, west.capacity_mw) == (3, 6, 55)
    assert (east.carbon_price, west.carbon_price, cluster.ties[0].sharing_price) == (60, 0, 33)

    overrides = {"time.slot_minutes": 10, "back_end.peak_charge": 1, "front_end.reject_cost": 0}
    cluster = build_scenario(
        document(), overrides=overrides | {"front_end.max_wait_minutes": 0}
    ).cluster
    assert cluster.back_ends[0].peak.interval_slots == 1
    assert cluster.front_ends[0].deadline.late_cost == 30  # ten times the mean link cost


def test_a_start_without_an_offset_is_local():
    content = document(start=datetime(2025, 7, 1), timezone="america/new york")
    timeline = build_scenario(content).timeline
    assert (timeline.start, timeline.timezone) == (
        datetime(2025, 7, 1, 4, tzinfo=UTC),
        "America/New_York",
    )
    assert "happens twice" in refusal(content, {"time.start": datetime(2025, 11, 2, 1, 30)})
    assert "does not exist" in refusal(content, {"time.start": datetime(2025, 3, 9, 2, 30)})
    fixed = build_scenario(content, overrides={"time.timezone": "UTC+10"}).timeline
    assert fixed.local_time(0).isoformat() == "2025-07-01T00:00:00+10:00"


def test_warmup_comes_from_before_the_start(tmp_path):
    write(tmp_path, ["time,p", *(f"{t},{n}" for n, t in enumerate(moments("2025-06-12", 27)))])
    content = document(slot_minutes=60)
    overrides = {
        "back_end.sell_price": {"file": "data.csv", "column": "p"},
        "control.warmup_days": 1,
    }
    scenario = build_scenario(content, tmp_path, overrides)
    assert scenario.history["east"]["sell_price"].tolist() == list(range(24))
    assert scenario.history["web"]["demand_mw"].tolist() == [20] * 24
    assert scenario.series["east"]["sell_price"].tolist() == [24, 25, 26]
    assert scenario.price_range == (24, 45)
    with pytest.raises(InputError, match="does not reach back"):
        build_scenario(content, tmp_path, overrides | {"control.warmup_days": 2})
    with pytest.raises(InputError, match="a list has no values before the start"):
        build_scenario(content, tmp_path, overrides | {"front_end.demand_mw": [1, 2, 3]})

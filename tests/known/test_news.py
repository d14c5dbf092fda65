import numpy as np
import pytest

from tests.known.helpers import PEAK, described, hourly_file, known_in, listed, scenario
from wattmesh.inputs.loader import build_scenario
from wattmesh.inputs.plan import make_plan
from wattmesh.model.ahead import AHEAD_HOURS, Steps
from wattmesh.model.errors import InputError
from wattmesh.storage.spec_files import read_spec, write_spec

HOURS = list(range(1000, 1200))
FEE = {"value": 20, "schedule": [{"hours": "17:00-20:00", "value": 90}]}


def news_slots(loaded, key="buy_price"):
    return [slot for slot in range(loaded.timeline.slots) if key in loaded.news("east", slot)]


def test_numbers_are_told_once_and_only_where_something_else_is_declared():
    loaded = scenario(buy_price=PEAK)
    assert news_slots(loaded) == [0, 24, 48]
    assert news_slots(loaded, "capacity_mw") == [0]
    assert known_in(loaded, 0, "capacity_mw").known.at(10**9) == 40
    assert [spec.config.name for spec in make_plan(loaded).specs if spec.known] == ["east"]
    assert loaded.news("west", 0) == {} == scenario(buy_price=[1] * 72).known


@pytest.mark.parametrize("minutes", [0.01, 7, 60, 900, 1440])
def test_a_schedule_is_always_known_far_enough_ahead(minutes):
    loaded = scenario(buy_price=PEAK, minutes=minutes, slots=450)
    latest = known_in(loaded, 0)
    for slot in range(450):
        latest = loaded.news("east", slot).get("buy_price", latest)
        assert latest.known.at(slot) == loaded.series["east"]["buy_price"][slot]
        assert latest.known.edges[-1] > slot + AHEAD_HOURS * 60 / minutes


@pytest.mark.parametrize(
    ("start", "published", "midnights"),
    [
        ("2025-06-13", [13, 37, 61], [24, 48, 72, 96]),
        ("2025-03-29", [13, 36, 60], [24, 47, 71, 95]),
        ("2025-10-25", [13, 38, 62], [24, 49, 73, 97]),
    ],
)
def test_the_next_local_day_comes_out_at_one(tmp_path, start, published, midnights):
    given = hourly_file(tmp_path, start, HOURS) | {"known": "day-ahead"}
    loaded = scenario(tmp_path, start=start, buy_price=given)
    assert news_slots(loaded) == [0, *published]
    for slot, until in zip([0, *published], midnights, strict=True):
        known = known_in(loaded, slot).known
        assert listed(known, slot, until - slot + 1) == [*HOURS[slot:until], None]


def test_a_publication_inside_a_slot_or_a_skipped_hour_is_told_after_it(tmp_path):
    given = hourly_file(tmp_path, "2025-03-29", HOURS) | {"known": "day-ahead"}
    loaded = scenario(tmp_path, start="2025-03-29", buy_price=given | {"published_at": "02:30"})
    assert news_slots(loaded) == [0, 3, 26, 50]


def test_a_gap_is_filled_for_the_run_but_is_not_known_ahead(tmp_path):
    values = [None if n in (5, 30) else value for n, value in enumerate(HOURS[:40])]
    given = hourly_file(tmp_path, "2025-06-13", values) | {"known": "always"}
    loaded = scenario(tmp_path, slots=24, buy_price=given)
    assert loaded.series["east"]["buy_price"][5] == 1004
    assert listed(known_in(loaded, 0).known, 0, 41) == [*values, None]
    assert any("nothing is known ahead" in warning for warning in loaded.warnings)


def test_a_fee_is_a_known_part_and_a_hint_takes_it_and_the_scale(tmp_path):
    hint = hourly_file(tmp_path, "2025-06-13", range(30), "hint.csv")
    given = hourly_file(tmp_path, "2025-06-13", HOURS) | {"scale": 2, "offset": FEE}
    loaded = scenario(tmp_path, buy_price=given | {"forecast": hint})
    assert loaded.series["east"]["buy_price"][16:18].tolist() == [2052, 2124]
    news = known_in(loaded, 13)
    assert news.known == Steps()
    assert listed(news.part, 16, 2) == listed(news.part, 64, 2) == [20, 90]
    assert listed(news.hint, 16, 2) + listed(news.hint, 29, 2) == [52, 124, 78, None]
    assert listed(known_in(loaded, 12).hint, 23, 2) == [66, None]
    assert any("there is no hint" in warning for warning in loaded.warnings)
    own = scenario(tmp_path, buy_price=given | {"forecast": hint | {"scale": 1, "offset": 0}})
    assert listed(known_in(own, 0).hint, 16, 2) == [16, 17]


def test_a_forecast_of_another_period_is_refused(tmp_path):
    hint = hourly_file(tmp_path, "2024-06-13", HOURS)
    with pytest.raises(InputError, match=r"buy_price\.forecast: it has no value in the run's"):
        scenario(tmp_path, buy_price={"value": [1] * 72, "forecast": hint})


def test_the_first_news_reaches_over_the_warm_up(tmp_path):
    given = hourly_file(tmp_path, "2025-06-12", HOURS)
    content = described(buy_price=given | {"offset": FEE, "forecast": given})
    loaded = build_scenario(content | {"control": {"warmup_days": 1}}, tmp_path)
    news, past = known_in(loaded, 0), loaded.history["east"]["buy_price"].tolist()
    assert listed(news.hint, -25, 25) == [None, *past]
    assert listed(news.part, -8, 2) == [20, 90]


@pytest.mark.parametrize(("notice", "slot"), [(None, 0), (120, 29), (150, 28), (0, 30), (9e6, 0)])
def test_a_one_off_rule_is_unknown_before_its_notice(notice, slot):
    rule = {"start": "2025-06-14T06:30", "end": "2025-06-14T08:00", "value": 10}
    rule |= {} if notice is None else {"notice_minutes": notice}
    loaded = scenario(capacity_mw={"value": 40, "schedule": [rule]})
    assert listed(known_in(loaded, slot, "capacity_mw").known, 30, 3) == [25, 10, 40]
    if slot:
        assert listed(known_in(loaded, slot - 1, "capacity_mw").known, 30, 3) == [40, 40, 40]


def test_a_shorter_period_and_a_stored_share_are_told_the_same(tmp_path):
    given = hourly_file(tmp_path, "2025-06-13", HOURS) | {"known": "day-ahead", "offset": FEE}
    whole = scenario(tmp_path, buy_price=given)
    shorter = scenario(tmp_path, buy_price=given, slots=15)
    cut = scenario(tmp_path, {"time.slots": 15}, buy_price=given)
    write_spec(next(spec for spec in make_plan(whole).specs if spec.known), tmp_path / "east")
    stored = read_spec(tmp_path / "east")
    for slot in np.random.default_rng(0).permutation(15).tolist():
        wanted = whole.news("east", slot)
        assert shorter.news("east", slot) == cut.news("east", slot) == wanted
        assert stored.observation(slot).ahead == wanted

import random
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from tests.known.helpers import PEAK, described, hourly_file, known_in, listed, scenario
from wattmesh.inputs.loader import build_scenario
from wattmesh.inputs.period_keys import PeriodKeys
from wattmesh.model.errors import InputError
from wattmesh.model.quantities import NO_LIMIT
from wattmesh.model.timeline import Timeline


def prices(**keys):
    return scenario(**keys).series["east"]["buy_price"].tolist()


def test_a_weekday_peak_ends_at_its_hour_and_skips_the_weekend():
    assert prices(buy_price=PEAK) == [80] * 16 + [200] * 5 + [80] * 51  # from a Friday


def test_hours_across_midnight_go_by_the_day_on_which_they_start():
    night = {"days": "fri,sat", "hours": "22:00-06:00", "except": ["2025-06-14"], "value": 10}
    assert prices(buy_price={"value": 80, "schedule": [night]}) == [80] * 22 + [10] * 8 + [80] * 42


def test_a_later_rule_wins_and_scale_and_offset_apply_to_rules():
    rules = [{"hours": "01:00-04:00", "value": 2}, {"hours": "03:00-00:00", "value": 3}]
    given = {"daily": [1, 7], "schedule": rules, "scale": 10, "offset": 5}
    assert prices(buy_price=given, slots=25) == [15, 25, 25] + [35] * 21 + [15]


@pytest.mark.parametrize(
    ("start", "hours"),
    [
        ("2025-03-30T00:00:00", [0, 1, *range(3, 24), 0]),
        ("2025-10-26T00:00:00", [0, 1, 2, *range(2, 24), 0]),
    ],
)
def test_daily_follows_the_clocks(start, hours):
    assert prices(buy_price={"daily": list(range(24))}, start=start, slots=len(hours)) == hours


@pytest.mark.parametrize("seed", range(12))
def test_a_period_covers_what_a_calendar_says_minute_by_minute(seed):
    rng = random.Random(seed)
    zone, start = [
        ("Europe/Berlin", "2025-03-29T07:00Z"),
        ("America/New_York", "2025-10-31T00:00Z"),
        ("Australia/Lord_Howe", "2025-04-04T00:10Z"),
        ("America/Santiago", "2025-09-05T00:00Z"),
    ][seed % 4]
    first, last = rng.sample([0, 30, 135, 150, 600, 1380, 1410], 2)
    days, minutes = rng.sample(range(7), 6), rng.choice([15, 50, 240])
    start = datetime.fromisoformat(start)
    holiday, months = start.date() + timedelta(days=3), [3, 4, 9, 10]
    keys = {
        "days": [f"{date(2024, 1, 1 + day):%a}" for day in days],
        "hours": f"{first // 60}:{first % 60:02}-{last // 60}:{last % 60:02}",
        "months": months,
        "except": [holiday],
    }
    by_minute = Timeline(start=start, slot_minutes=1, slots=None, timezone=zone)

    def covers(minute):
        time = by_minute.local_time(minute)
        since = 60 * time.hour + time.minute
        day = time.date() - timedelta(days=since < first)
        in_hours = first <= since < last if first < last else not last <= since < first
        return in_hours and day.weekday() in days and day.month in months and day != holiday

    wanted = np.reshape([covers(minute) for minute in range(6000)], (-1, minutes)).mean(axis=1)
    timeline = by_minute.model_copy(update={"slot_minutes": minutes})
    shares = PeriodKeys.model_validate(keys).period.shares(timeline, range(len(wanted)))
    assert shares == pytest.approx(wanted)
    series = {"value": 0, "schedule": [keys | {"value": 1}]}
    loaded = scenario(buy_price=series, start=start, slots=len(wanted), minutes=minutes, zone=zone)
    assert loaded.series["east"]["buy_price"] == pytest.approx(wanted)
    told = known_in(loaded, 0).known.at(np.arange(48 * 60 // minutes))
    assert told == pytest.approx(wanted[: len(told)])


def test_a_limit_is_the_tightest_in_its_slot_and_may_be_none_outside_its_rules():
    rules = [{"hours": "01:30-02:10", "value": 5}]
    content = described(slots=4, import_limit_mw={"schedule": rules, "scale": 2})
    content["back_end"][0]["battery"]["reserve_mwh"] = {"schedule": rules}
    loaded = build_scenario(content)
    assert loaded.series["east"]["import_limit_mw"].tolist() == [NO_LIMIT, 10, 10, NO_LIMIT]
    assert loaded.series["east"]["reserve_mwh"].tolist() == [0, 5, 5, 0]
    assert listed(known_in(loaded, 0, "reserve_mwh").known, 24, 4) == [0, 5, 5, 0]


def test_rules_on_a_file_are_known_where_the_file_is_not(tmp_path):
    given = hourly_file(tmp_path, "2025-06-13", [10, 20, 30, 40])
    given = {**given, "schedule": [{"hours": "01:30-03:00", "value": 100}]}
    loaded = scenario(tmp_path, slots=4, buy_price=given)
    assert loaded.series["east"]["buy_price"].tolist() == [10, 60, 100, 40]
    assert listed(known_in(loaded, 0).known, 0, 4) == [None, None, 100, None]


def ruled(**rule):
    return {"value": 80, "schedule": [{"days": "mon", "value": 1}, {"value": 200} | rule]}


ONE_OFF = {"start": "2025-06-13T10:00", "end": "2025-06-13T12:00"}
LIST = {"value": [1, 2, 3]}


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"daily": [1] * 7}, "buy_price.daily: has 7 values"),
        ({"daily": []}, "has 0 values"),
        ({"daily": 5}, "must be a list of numbers"),
        ({"daily": [1, "x"]}, "step 1 must be a number"),
        ({"daily": [1, 2], "value": 3}, "does not go with the other keys"),
        (ruled(hours="16:00-25:00"), 'rule 2 of its schedule, hours: "25:00" is not a time'),
        (ruled(hours="16-21"), "not a time of day"),
        (ruled(hours="16:00"), "must be one span"),
        (ruled(hours="16:00-16:00"), "ends as it starts"),
        (ruled(days="mon-fry"), '"fry" is not a day'),
        (ruled(days=1), 'like "mon-fri"'),
        (ruled(day="mon"), 'Did you mean "days"'),
        (ruled(months=[0]), "from 1 to 12"),
        (ruled(**{"except": ["25 Dec"]}), "list of dates"),
        (ruled(), "does not say when"),
        (ruled(start=ONE_OFF["end"], end=ONE_OFF["start"]), "rule 2 .* is not after start"),
        (ruled(start=ONE_OFF["start"]), "both start and end"),
        (ruled(start="2025-10-26T02:30", end="2025-10-27"), "happens twice"),
        (ruled(days="mon", notice_minutes=5), "for a one-off rule"),
        (ruled(**ONE_OFF, notice_minutes=-1), "cannot be negative"),
        ({"value": 1, "schedule": [{"days": "mon"}]}, 'rule 1 .* "value" is missing'),
        ({"value": 1, "schedule": [5]}, "rule 1 .* must be a table"),
        ({"value": 1, "schedule": {"days": "mon", "value": 2}}, "must be a list of rules"),
        ({"schedule": PEAK["schedule"]}, "needs a `value`"),
        (LIST | {"published_at": "12:00"}, 'goes with known = "day-ahead"'),
        (LIST | {"known": "day-ahead", "published_at": 13}, 'like "13:00"'),
        (LIST | {"known": "dayahead"}, 'Did you mean "day-ahead"'),
        ({"value": 5, "known": "day-ahead"}, "always known"),
        (LIST | {"forecast": LIST | {"known": "now"}}, "hints at nothing"),
        (LIST | {"forecast": LIST | {"forecast": 5}}, "forecast of its own"),
        (LIST | {"forecast": [1, 2]}, "buy_price.forecast: the list has 2 values"),
        (LIST | {"offset": {"dayly": [1]}}, 'buy_price.offset: unknown key .* "daily"'),
        (LIST | {"offset": "5"}, "must be a number"),
    ],
)
def test_a_bad_form_is_explained(given, words):
    with pytest.raises(InputError, match=words):
        scenario(slots=3, buy_price=given)


def test_a_negative_rule_is_refused_even_after_the_period():
    given = {"value": 40, "schedule": [{"months": [12], "value": -1}]}
    with pytest.raises(InputError, match=r"capacity_mw: rule 1 .* cannot be negative"):
        scenario(capacity_mw=given)

"""Steps, gaps, repeats and daylight saving."""

from datetime import datetime
from unittest import mock
from zoneinfo import ZoneInfo

import pytest

from tests.inputs.helpers import document, load_series, moments, read, write
from wattmesh.inputs.loader import build_scenario
from wattmesh.inputs.series import selection
from wattmesh.model.errors import InputError

DAY = "2025-06-13"
NEW_YORK = "America/New_York"


def numbered(folder, stamps, changes={}):  # noqa: B006
    """Row n has the value n, unless it is changed; None leaves it out."""
    cells = [(stamp, changes.get(n, n)) for n, stamp in enumerate(stamps)]
    return write(folder, ["time,price", *(f"{t},{v}" for t, v in cells if v is not None)])


def local(first_utc, count, minutes):
    return [f"{t.astimezone(ZoneInfo(NEW_YORK)):%F %R}" for t in moments(first_utc, count, minutes)]


def test_coarse_rows_are_held_and_fine_ones_averaged(tmp_path):
    path = numbered(tmp_path, moments(DAY, 6, 15))
    assert read(path, DAY, 7, minutes=5) == [0, 0, 0, 1, 1, 1, 2]
    assert read(path, DAY, 2, minutes=45) == [1, 4]
    assert read(path, DAY, 3, minutes=10) == [0, 0.5, 1]
    assert read(path, DAY, 2, minutes=15, stamp="end", scale=10, offset=1) == [11, 21]


def test_from_and_first_row_pick_the_start(tmp_path):
    path = numbered(tmp_path, moments("2006-01-01", 6))
    assert read(path, DAY, 2, zone=NEW_YORK, **{"from": datetime(2006, 1, 1, 3)}) == [3, 4]
    assert read(path, DAY, 2, step_minutes=30, first_row=3) == [2.5, 4.5]
    with pytest.raises(InputError, match=r"covers 2006-01-01 00:00.*needs 2025-06-13.*`from`"):
        read(path, DAY, 2)
    with pytest.raises(InputError, match=r"row 1 to row 6.*row 5 to row 7.*slots to 2"):
        read(path, DAY, 3, step_minutes=60, first_row=5)


def test_from_is_on_the_clock_of_stamps_with_offsets(tmp_path):
    path = numbered(tmp_path, moments("2006-01-01T00:00+09:00", 6))
    assert read(path, DAY, 2, zone=NEW_YORK, **{"from": datetime(2006, 1, 1, 3)}) == [3, 4]


def test_position_skips_units_and_totals_but_not_bad_cells(tmp_path):
    path = write(tmp_path, ["name,price", ",USD", "a,1", "", "b,2", "Total,3"])
    assert read(path, DAY, 2, step_minutes=60) == [1, 2]
    with pytest.raises(InputError, match="row 1 to row 2"):
        read(path, DAY, 3, step_minutes=60)
    path = write(tmp_path, ["price", "1,5", "", "2,5"])
    scenario = load_series(path, DAY, 2, step_minutes=60)
    assert scenario.series["east"]["sell_price"].tolist() == [1.5, 2.5]
    assert "empty line above line 4" in scenario.warnings[0]


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize("hole", [None, "", "NaN", "-"])
def test_a_short_gap_repeats_the_past_and_is_reported(tmp_path, hole, stamp):
    stamps = moments(DAY, 9, 5)[stamp == "end" :]
    scenario = load_series(numbered(tmp_path, stamps, {3: hole, 4: hole}), DAY, 7, 5, stamp=stamp)
    assert scenario.series["east"]["sell_price"].tolist() == [0, 1, 2, 2, 2, 5, 6]
    assert "2025-06-13 00:15+00:00 to 2025-06-13 00:25+00:00" in scenario.warnings[0]
    (report,) = (report for report in scenario.series_reports if report.file)
    assert "step 5 min" in report.describe()
    assert "gaps filled: 1 (10 min); range 0 to 6" in report.describe()


def test_a_long_gap_is_an_error_only_inside_the_period(tmp_path):
    stamps = moments(DAY, 30, 5)
    assert read(numbered(tmp_path, stamps, dict.fromkeys(range(2, 14))), DAY, 15, 5)[13:] == [1, 14]
    path = numbered(tmp_path, stamps, dict.fromkeys(range(2, 15), "-") | {29: "oops"})
    with pytest.raises(InputError, match=r"65 min from 2025-06-13 00:10.* to 2025-06-13 01:15"):
        read(path, DAY, 20, 5)
    assert read(path, DAY, 20, 5, max_gap_minutes=65)[14] == 1
    assert load_series(path, DAY, 2, 5).warnings == ()
    assert read(path, f"{DAY}T01:15", 2, 5) == [15, 16]


def test_one_step_of_a_coarse_file_may_be_missing(tmp_path):
    stamps = moments(DAY, 8, 180)
    assert read(numbered(tmp_path, stamps, {1: None}), DAY, 3, 180) == [0, 0, 2]
    with pytest.raises(InputError, match="gap of 6 h"):
        read(numbered(tmp_path, stamps, {1: None, 2: None}), DAY, 4, 180)


def test_a_leading_blank_is_never_filled_from_the_future(tmp_path):
    with pytest.raises(InputError, match=r"no value at 2025-06-13 00:00.*line 2"):
        read(numbered(tmp_path, moments(DAY, 3), {0: ""}), DAY, 3)


def test_exact_repeats_are_dropped_and_conflicts_refused(tmp_path):
    rows = ["time,price", f"{DAY} 00:00,1", f"{DAY} 01:00,2"]
    assert read(write(tmp_path, [*rows, f"{DAY} 00:00,1.0", f"{DAY} 01:00,"]), DAY, 2) == [1, 2]
    with pytest.raises(InputError, match=r'line 2 and .*line 4 give conflicting.*"1" and "9"'):
        read(write(tmp_path, [*rows, f"{DAY} 00:00,9"]), DAY, 2)


def test_a_change_of_step_is_no_gap(tmp_path):
    path = numbered(tmp_path, moments(DAY, 24) + moments("2025-06-14", 96, 15))
    scenario = load_series(path, f"{DAY}T22:00", 10, 15)
    assert scenario.series["east"]["sell_price"].tolist() == [22] * 4 + [23] * 4 + [24, 25]
    assert not any(report.gaps for report in scenario.series_reports)


def test_rows_with_both_ends_may_differ_in_length(tmp_path):
    rows = [f"{DAY} 00:00,{DAY} 02:59,1", f"{DAY} 03:00,{DAY} 04:00,2"]
    scenario = load_series(write(tmp_path, ["from,to,price", *rows]), DAY, 4)
    assert scenario.series["east"]["sell_price"].tolist() == [1, 1, 1, 2]
    assert scenario.warnings == ()


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize("minutes", [5, 60])
@pytest.mark.parametrize(
    ("midnight", "hours"), [("2025-03-09T05:00Z", 23), ("2025-11-02T04:00Z", 25)]
)
def test_a_day_of_clock_change_has_all_its_slots(tmp_path, midnight, hours, minutes, stamp):
    slots = hours * 60 // minutes  # 276 and 300 of five minutes
    stamps = local(midnight, slots + 1, minutes)
    path = numbered(tmp_path, stamps[1:] if stamp == "end" else stamps[:-1])
    scenario = load_series(path, midnight[:10], slots, minutes, NEW_YORK, stamp=stamp)
    assert scenario.series["east"]["sell_price"].tolist() == list(range(slots))
    assert scenario.timeline.local_time(slots).hour == 0
    assert scenario.warnings == ()


@pytest.mark.parametrize(
    "arrange",
    [
        lambda rows: rows[::-1],
        lambda rows: sorted(rows, key=lambda row: row[:16]),
        lambda rows: [row for row in rows for _ in range(2)],
        lambda rows: rows + rows,
    ],
    ids=["newest first", "sorted by stamp", "rows doubled", "file doubled"],
)
@pytest.mark.parametrize("minutes", [15, 60])
def test_a_repeated_hour_is_placed_by_its_order(tmp_path, arrange, minutes):
    rows = [f"{t},{n}" for n, t in enumerate(local("2025-11-02T04:00Z", 16, minutes))]
    path = write(tmp_path, ["time,price", *arrange(rows)])
    assert read(path, "2025-11-02", 16, minutes, NEW_YORK) == list(range(16))


def test_a_row_missing_from_a_repeated_hour_does_not_move_the_others(tmp_path):
    path = numbered(tmp_path, local("2025-11-02T04:00Z", 16, 15), {5: None})
    assert read(path, "2025-11-02", 12, 15, NEW_YORK) == [0, 1, 2, 3, 4, 4, 6, 7, 8, 9, 10, 11]


@pytest.mark.parametrize(
    ("day", "hours"), [("2025-11-02", [1, 2, 2, 3, 4]), ("2025-03-09", [1, 2, 4, 5, 6])]
)
def test_hours_ending_may_be_stamped_by_the_old_clock(tmp_path, day, hours):
    path = numbered(tmp_path, [f"{day} {hour}:00" for hour in hours])
    assert read(path, day, 5, zone=NEW_YORK, stamp="end") == [0, 1, 2, 3, 4]


def test_a_value_in_a_skipped_hour_shows_that_the_clock_is_another(tmp_path):
    path = numbered(tmp_path, moments("2025-03-09", 30))
    with pytest.raises(InputError, match=r"line 4.*another clock.*`timezone`"):
        read(path, "2025-03-09", 5, zone=NEW_YORK)
    assert "another clock" in load_series(path, "2025-03-10", 2, zone=NEW_YORK).warnings[0]
    assert read(path, "2025-03-09", 5, zone=NEW_YORK, timezone="UTC-5") == [0, 1, 2, 3, 4]
    assert read(path, DAY, 3, zone=NEW_YORK, **{"from": datetime(2025, 3, 9, 1)}) == [1, 2, 3]


def test_stamps_that_only_sometimes_have_an_offset_need_a_clock(tmp_path):
    path = numbered(tmp_path, [f"{DAY}T00:00Z", f"{DAY}T01:00", f"{DAY}T02:00Z"])
    with pytest.raises(InputError, match="line 3: this stamp has no offset"):
        read(path, f"{DAY}T00:00Z", 3, zone=NEW_YORK)
    assert read(path, f"{DAY}T00:00Z", 3, zone=NEW_YORK, timezone="UTC") == [0, 1, 2]


@pytest.mark.parametrize("cell", ["inf", "#DIV/0!", "#N/A", "oops"])
@pytest.mark.parametrize("rest", ["", ",7"])
def test_a_bad_first_cell_does_not_shift_the_rows_after_it(tmp_path, cell, rest):
    path = write(tmp_path, [f"price{rest and ',b'}", *(f"{v}{rest}" for v in (cell, 2, 3))])
    with pytest.raises(InputError, match="line 2"):
        read(path, DAY, 2, step_minutes=60)
    assert read(path, DAY, 2, step_minutes=60, first_row=2) == [2, 3]


def test_an_abbreviation_in_the_header_is_followed_with_a_warning(tmp_path):
    path = write(tmp_path, ["Time (EST),price", f"{DAY} 00:00,1", f"{DAY} 01:00,2"])
    scenario = load_series(path, f"{DAY}T05:00Z", 2)
    assert scenario.series["east"]["sell_price"].tolist() == [1, 2]
    assert "UTC-05:00 all year" in scenario.warnings[0]


def test_many_missing_rows_do_not_pass_for_a_longer_step(tmp_path):
    path = numbered(tmp_path, moments(DAY, 9, 5)[1:], dict.fromkeys([2, 4, 6]))
    assert read(path, DAY, 8, 5, stamp="end") == [0, 1, 1, 3, 3, 5, 5, 7]


def test_from_follows_a_file_that_never_repeats_an_hour(tmp_path):
    path = numbered(tmp_path, moments("2025-11-02", 6))
    assert read(path, DAY, 4, zone=NEW_YORK, **{"from": datetime(2025, 11, 2)}) == [0, 1, 2, 3]


def test_series_of_one_file_share_a_layout_only_where_their_time_keys_agree(tmp_path):
    rows = [f"2025-06-13 {hour:02}:00,{hour},{hour}" for hour in range(8)]
    write(tmp_path, ["time,one,two", *rows])
    content = document(start="2025-06-13T03:00:00Z", slot_minutes=60, slots=2)
    one, two = ({"file": "data.csv", "column": column} for column in ("one", "two"))
    content["back_end"][0] |= {"buy_price": one | {"stamp": "end"}, "sell_price": one}
    content["back_end"][1] |= {"buy_price": two | {"timezone": "Europe/Paris"}, "sell_price": two}
    with mock.patch.object(selection, "detect_layout", wraps=selection.detect_layout) as detect:
        series = build_scenario(content, tmp_path).series
    firsts = [series[s][key][0] for s in ("east", "west") for key in ("buy_price", "sell_price")]
    assert firsts == [4, 3, 5, 3] and detect.call_count == 3

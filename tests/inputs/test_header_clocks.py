"""What a file says about its clock and its stamps, in words or by where it was made."""

from datetime import UTC, timedelta

import pytest

from tests.inputs.helpers import load_series, moments, read, write
from wattmesh.inputs.clocks import find_zone
from wattmesh.model.errors import InputError

START = "2025-01-13T00:00:00Z"
SUMMER = "2025-06-13T00:00:00Z"
PARIS = "Europe/Paris"


def hours(start, zone="UTC"):
    """Three days on a local clock, each hour with its distance from `start`."""
    first = [moment.astimezone(UTC) - timedelta(days=1) for moment in moments(start, 72)]
    return [(moment.astimezone(find_zone(zone)), n - 24) for n, moment in enumerate(first)]


def stamped(start, zone="UTC"):
    return [f"{moment:%Y-%m-%d %H:%M},{n}" for moment, n in hours(start, zone)]


@pytest.mark.parametrize("start", [START, SUMMER])
@pytest.mark.parametrize(
    ("header", "zone"),
    [
        ("Date et heure", PARIS),
        ("Time ET", "America/New_York"),
        ("Time (GMT/BST)", "Europe/London"),
        ("Time (EST/EDT)", "America/New_York"),
        ("Time (AEST/AEDT)", "Australia/Sydney"),
        ("Australian Eastern Standard Time", "UTC+10"),
        ("Eastern Prevailing Time", "America/New_York"),
        ("Date/Time (America/Chicago)", "America/Chicago"),
        ("Time (UTC\u22125)", "UTC-5"),
        ("Time (UTC - 5)", "UTC-5"),
        ("Time (UTC+5.5)", "UTC+5:30"),
        ("Time (UTC+0545)", "UTC+5:45"),
        ("DATETIMEUTC", "UTC"),
        ("GMTTime", "UTC"),
        ("Time,price\nUTC", "UTC"),
    ],
)
def test_the_header_gives_the_clock(tmp_path, header, zone, start):
    top = f"{header},$/MWh" if "\n" in header else f"{header},price"
    path = write(tmp_path, [top, *stamped(start, zone)])
    assert read(path, start, 3, zone=PARIS) == [0, 1, 2]


@pytest.mark.parametrize(
    ("header", "first"), [("HOURENDING", 1), ("INTERVALENDTIME_GMT", 1), ("calendartime", 0)]
)
def test_words_that_run_together_mark_the_end(tmp_path, header, first):
    assert read(write(tmp_path, [f"{header},price", *stamped(START)]), START, 1) == [first]


@pytest.mark.parametrize(
    "lines",
    [
        ["All times in UTC", "time,price", *stamped(START)],
        ["time,price,Time Zone", *(f"{line},UTC" for line in stamped(START))],
    ],
)
def test_a_clock_named_elsewhere_gives_a_warning(tmp_path, lines):
    path = write(tmp_path, lines)
    assert "mentions UTC" in " ".join(load_series(path, START, 3, zone=PARIS).warnings)
    assert not load_series(path, START, 3, zone=PARIS, timezone="UTC").warnings
    assert not load_series(path, START, 3).warnings


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("time", "{0:%Y-%m-%d} {1:02}:00"),
        ("date,time", "{0:%Y-%m-%d},{1:02}:00:00"),
        ("year,month,day,hour", "{0:%Y,%m,%d},{1}.0"),
        ("date,time", "{0:%Y-%m-%d,%H%M}"),
        ("date,hours", "{0:%Y-%m-%d,%H} - {1:02}"),
    ],
)
def test_spellings_of_the_hour(tmp_path, header, stamp):
    rows = [f"{stamp.format(moment, moment.hour + 1)},{n}" for moment, n in hours(START)]
    assert read(write(tmp_path, [f"{header},price", *rows]), START, 25) == list(range(25))


def test_a_date_with_hour_and_minute_columns(tmp_path):
    rows = [f"{t:%Y-%m-%d},{t.hour},{t.minute},{n}" for n, t in enumerate(moments(START, 8, 15))]
    path = write(tmp_path, ["Date,Hour,Minute,price", *rows])
    assert read(path, START, 8, minutes=15) == list(range(8))


def test_a_part_of_the_day_is_not_offered_as_a_label(tmp_path):
    path = write(tmp_path, ["Date,Period,price", "2025-01-13,1,5", "2025-01-13,2,6"])
    with pytest.raises(InputError, match=r"numbered 1 to 2.*`period_minutes`"):
        read(path, START, 1)


@pytest.mark.parametrize(
    ("latitude", "longitude", "zone", "offset", "warns"),
    [
        (41.88, -87.63, "America/New_York", -6, False),  # Chicago, in a scenario on PJM's clock
        (36.16, -86.78, "America/New_York", -6, False),  # Nashville
        (38.83, -104.82, "America/Chicago", -7, False),  # Colorado Springs
        (39.77, -86.16, "America/Chicago", -5, False),  # Indianapolis
        (35.05, -85.31, "America/New_York", -5, True),  # Chattanooga, on the border
        (48.86, 2.35, PARIS, 1, False),
        (48.86, 2.35, "UTC", 0, True),
    ],
)
def test_standard_time_follows_the_place(tmp_path, latitude, longitude, zone, offset, warns):
    rows = [f"{t.month},{t.day},{t.hour},{n}" for t, n in hours(START, f"UTC{offset:+}")]
    top = [f"Latitude (DD),{latitude}", f"Longitude (DD),{longitude}"]
    path = write(tmp_path, [*top, "Month,Day,Hour,AC System Output (W)", *rows])
    scenario = load_series(path, START, 3, zone=zone, column="AC System Output (W)")
    assert scenario.series["east"]["sell_price"].tolist() == [0, 1, 2]
    assert any("Confirm it" in warning for warning in scenario.warnings) == warns

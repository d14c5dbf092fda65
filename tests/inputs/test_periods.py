"""Numbered hours and periods, through both changes of the clocks, on publishers' own clocks.

Each row's value is its place in real time, so a right reading counts 0, 1, 2 and so on.
"""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.inputs.helpers import following, load_series, read, write
from tests.live.polling import polled
from tests.virtual_cluster import EPOCH
from wattmesh.inputs.clocks import find_zone
from wattmesh.model.errors import InputError

CHICAGO, NEW_YORK, MADRID = "America/Chicago", "America/New_York", "Europe/Madrid"
# The day before each change.
AMERICAN, EUROPEAN = ("2024-03-09", "2024-11-02"), ("2024-03-30", "2024-10-26")


def intervals(day, zone, minutes, days=3):
    """Each one's local start, and its number among those of its day."""
    midnight = datetime.fromisoformat(day).replace(tzinfo=find_zone(zone))
    moment, found = midnight.astimezone(UTC), []
    while (local := moment.astimezone(midnight.tzinfo)).date() < (
        midnight + timedelta(days)
    ).date():
        found.append((local, found[-1][1] + 1 if found and found[-1][0].day == local.day else 1))
        moment += timedelta(minutes=minutes)
    return found


def flag(t):
    return "NY"[t.fold]


def twice(t):
    return t.utcoffset() != t.replace(fold=1 - t.fold).utcoffset()


# name: header, the row for a local start and a period's number, clock, minutes
PUBLISHED = {
    "ERCOT day ahead": (
        "DeliveryDate,HourEnding,SettlementPoint,DSTFlag",
        lambda t, n: f"{t:%m/%d/%Y},{t.hour + 1:02}:00,HB_NORTH,{flag(t)}",
        CHICAGO,
        60,
    ),
    "ERCOT real time": (
        "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,DSTFlag",
        lambda t, n: f"{t:%m/%d/%Y},{t.hour + 1},{t.minute // 15 + 1},HB_NORTH,{flag(t)}",
        CHICAGO,
        15,
    ),
    "ERCOT's web page": (
        "Oper Day,Interval Ending",
        lambda t, n: f"{t:%m/%d/%Y},{t.hour + (t.minute == 45):02}{(t.minute + 15) % 60:02}",
        CHICAGO,
        15,
    ),
    "ERCOT load": (
        "Hour Ending,COAST",
        lambda t, n: f"{t:%m/%d/%Y} {t.hour + 1:02}:00{' DST' * t.fold},1",
        CHICAGO,
        60,
    ),
    "ISO New England": (
        "H,Date,Hour Ending",
        lambda t, n: f"D,{t:%m/%d/%Y},{t.hour + 1:02}{'X' * t.fold}",
        NEW_YORK,
        60,
    ),
    "AESO": (
        "Date (HE),Price ($)",
        lambda t, n: f"{t:%m/%d/%Y} {t.hour + 1:02}{'*' * t.fold},1",
        "America/Edmonton",
        60,
    ),
    "IESO": ("Date,Hour,Ontario Demand", lambda t, n: f"{t:%Y-%m-%d},{n},1", "UTC-5", 60),
    "IESO five minutes": (
        "\\\\Realtime Report\nDate,Hour,Interval",
        lambda t, n: f"{t:%Y-%m-%d},{t.hour + 1},{t.minute // 5 + 1}",
        "UTC-5",
        5,
    ),
    "AEMO dashboard": (
        "Settlement Date,Spot Price ($/MWh),Type",
        lambda t, n: f"{t + timedelta(minutes=5):%d/%m/%Y %H:%M},1,ACTUAL",
        "UTC+10",
        5,
    ),
    "Elexon": (
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD",
        lambda t, n: f"{t:%d-%b-%Y},{n}".upper(),
        "Europe/London",
        30,
    ),
    "JEPX": ("受渡日,時刻コード", lambda t, n: f"{t:%Y/%m/%d},{n}", "Asia/Tokyo", 30),
    "GME": ("Data,Ora,PUN", lambda t, n: f"{t:%Y%m%d},{n},1", "Europe/Rome", 60),
    "GME quarters": (
        "Data,Ora,Periodo,PUN",
        lambda t, n: f"{t:%Y%m%d},{(n + 3) // 4},{n},1",
        "Europe/Rome",
        15,
    ),
}
# These name no publisher, so the scenario gives their clock.
UNSIGNED = {
    "hours from 1": ("Date,Hour", lambda t, n: f"{t:%Y-%m-%d},{n}", 60),
    "hours from 0": ("Date,Hour", lambda t, n: f"{t:%Y-%m-%d},{n - 1}", 60),
    "hours as times": ("Fecha,Hora", lambda t, n: f"{t:%Y/%m/%d},{n:02}:00", 60),
    "hours with a prefix": ("Date,HE", lambda t, n: f"{t:%Y-%m-%d},HE{n:02}", 60),
    "A and B": (
        "Datum,Stunde",
        lambda t, n: f"{t:%d.%m.%Y},{t.hour + 1}{'AB'[t.fold] * twice(t)}",
        60,
    ),
    "the hour before is repeated": (
        "Data,Godzina",
        lambda t, n: (
            f"{t:%Y%m%d},{'2A' if twice(t) and not t.fold and t.month > 6 else t.hour + 1}"
        ),
        60,
    ),
    "hours as floats": (
        "Date,Hour,Quarter",
        lambda t, n: f"{t:%F},{t.hour + 1}.0,{t.minute / 15 + 1}",
        15,
    ),
    "an hour beside its block": (
        "Date,Hour,Time Block",
        lambda t, n: f"{t:%Y-%m-%d},{t.hour + 1},{t:%H:%M} - {t + timedelta(minutes=15):%H:%M}",
        15,
    ),
    "ends that are the last minute": (
        "DATE,START TIME,END TIME",
        lambda t, n: f"{t:%Y-%m-%d,%H:00,%H:59}",
        60,
    ),
    "25 for the repeated hour": (
        "Date,Hour",
        lambda t, n: f"{t:%Y-%m-%d},{25 if t.fold else t.hour + 1}",
        60,
    ),
    "a flag for summer": (
        "time,DST",
        lambda t, n: f"{t:%Y-%m-%d %H:%M},{int(bool(t.dst()))}",
        30,
    ),
    "half-hours": ("Date,Half Hour", lambda t, n: f"{t:%Y-%m-%d},{n}", 30),
    "quarters from 0": ("day,slot", lambda t, n: f"{t:%Y-%m-%d},{n - 1}", 15),
    "counted hours with quarters": (
        "Date,Hour,Quarter",
        lambda t, n: f"{t:%Y-%m-%d},{(n + 3) // 4},{(n - 1) % 4 + 1}",
        15,
    ),
    "hours with minutes": (
        "Date,Hour Ending,Interval",
        lambda t, n: f"{t:%Y-%m-%d},{t.hour + 1},{t.minute + 15}",
        15,
    ),
    "a calendar": ("Year,Month,Day,Period", lambda t, n: f"{t:%Y,%m,%d},{n}", 30),
    "00:00 closes the day": (
        "Date,Time",
        lambda t, n: f"{t:%Y-%m-%d},{t.replace(tzinfo=None) + timedelta(minutes=30):%H:%M}",
        30,
    ),
}


def table(folder, header, row, found, order=list):
    rows = order([f"{row(*interval)},{value}" for value, interval in enumerate(found)])
    return write(folder, [f"{header},price", *rows])


def assert_counts(path, found, minutes, zone, **keys):
    scenario = load_series(path, found[0][0].isoformat(), len(found), minutes, zone, **keys)
    assert scenario.series["east"]["sell_price"].tolist() == list(range(len(found)))
    assert [warning for warning in scenario.warnings if path.name in warning] == []


@pytest.mark.parametrize("season", [0, 1])
@pytest.mark.parametrize("name", PUBLISHED)
def test_a_publisher_keeps_its_own_clock(tmp_path, name, season):
    header, row, zone, minutes = PUBLISHED[name]
    found = intervals((EUROPEAN if "Europe" in zone else AMERICAN)[season], zone, minutes)
    assert_counts(table(tmp_path, header, row, found), found, minutes, "Asia/Kolkata")


@pytest.mark.parametrize("day", EUROPEAN)
@pytest.mark.parametrize("name", UNSIGNED)
def test_numbers_follow_the_clocks_or_count_on(tmp_path, name, day):
    header, row, minutes = UNSIGNED[name]
    found = intervals(day, MADRID, minutes)
    assert_counts(table(tmp_path, header, row, found), found, minutes, MADRID)


@pytest.mark.parametrize("name", ["ERCOT real time", "ERCOT load", "ISO New England", "Elexon"])
def test_a_mark_or_number_places_the_repeated_hour_in_any_order(tmp_path, name):
    header, row, zone, minutes = PUBLISHED[name]
    found = intervals((EUROPEAN if "Europe" in zone else AMERICAN)[1], zone, minutes)
    for seed in range(3):
        shuffle = random.Random(seed).sample
        path = table(tmp_path, header, row, found, lambda rows, mix=shuffle: mix(rows, len(rows)))
        assert_counts(path, found, minutes, "UTC")


def test_a_file_of_only_the_short_day(tmp_path):
    found = intervals("2024-03-31", MADRID, 60, days=1)
    assert_counts(table(tmp_path, *UNSIGNED["hours from 1"][:2], found), found, 60, MADRID)


def test_omie_has_no_header_and_went_from_hours_to_quarters(tmp_path):
    for day, count in (("2025;09;30", 24), ("2025;10;01", 96)):
        rows = [f"{day};{n};1.5;{n};" for n in range(1, count + 1)]
        write(tmp_path, ["MARGINALPDBC;", *rows, "*"], f"marginalpdbc_{day.replace(';', '')}.1")
    values = read(tmp_path / "marginalpdbc_*", "2025-09-30T21:30", 4, 15, column="Spain")
    assert values == [24, 24, 1, 2]


def test_a_title_may_give_the_day(tmp_path):
    title = "CREATED AT 2025/07/16 00:18:08 FOR 2025/07/15"
    rows = [f"24,{n},{node},{n}" for node in "AB" for n in range(1, 13)]
    path = write(tmp_path, [title, "Delivery Hour,Interval,Pricing Location,price", *rows])
    assert read(path, "2025-07-16T04:00", 2, 5, where={"Pricing Location": "B"}) == [1, 2]


def test_aemo_forecasts_are_half_hourly_without_gaps(tmp_path):
    ends = [datetime(2025, 6, 3, 9) + timedelta(minutes=m) for m in (*range(0, 61, 5), 90, 120)]
    rows = [f"{end:%d/%m/%Y %H:%M},{n}" for n, end in enumerate(ends)]
    path = write(tmp_path, ["Settlement Date,Spot Price ($/MWh)", *rows])
    assert read(path, "2025-06-03T00:00", 2, 30, column="Spot Price ($/MWh)") == [13, 14]


def test_an_unknown_name_for_periods_is_offered_as_such(tmp_path):
    found = intervals("2024-06-01", MADRID, 30)
    path = table(tmp_path, "Date,Koma", lambda t, n: f"{t:%Y-%m-%d},{n}", found)
    with pytest.raises(InputError) as refusal:
        read(path, "2024-06-01", 4, 30, MADRID)
    assert_counts(path, found, 30, MADRID, **following(refusal.value, {}))
    (warning,) = load_series(path, "2024-06-01", 4, 30, MADRID, where={"Koma": 1}).warnings
    assert_counts(path, found, 30, MADRID, **following(warning, {}))


def test_numbers_within_an_hour_may_be_quarters_or_meters(tmp_path):
    found = intervals("2024-06-01", MADRID, 15)
    path = table(tmp_path, "time,Q", lambda t, n: f"{t:%F %H}:00,{t.minute // 15 + 1}", found)
    with pytest.raises(InputError) as refusal:
        read(path, "2024-06-01", 2, zone=MADRID)
    assert_counts(path, found, 15, MADRID, **following(refusal.value, {}))
    assert read(path, "2024-06-01", 2, zone=MADRID, **following(refusal.value, {}, 1)) == [0, 4]


def test_a_part_of_a_day_needs_the_length_of_its_periods(tmp_path):
    found = intervals("2024-06-01", MADRID, 30)[:10]
    path = table(tmp_path, "Date,Period", lambda t, n: f"{t:%Y-%m-%d},{n}", found)
    with pytest.raises(InputError, match=r"1 to 10.*`period_minutes`"):
        read(path, "2024-06-01", 4, 30, MADRID)
    assert_counts(path, found, 30, MADRID, period_minutes=30)


def test_a_growing_file_may_number_its_periods(tmp_path):
    table(
        tmp_path, "Date,Period", lambda t, n: f"{t:%F},{n}", intervals("2030-01-01", "UTC", 30)[:3]
    )
    keys = {"follow": "data.csv", "column": "price", "now": EPOCH + 4000}
    assert "`period_minutes`" in polled(tmp_path, **keys).fault
    assert polled(tmp_path, period_minutes=30, **keys).readings[-1] == (EPOCH + 3600, 2)


def test_a_period_that_adds_nothing_to_the_stamp_is_a_label(tmp_path):
    rows = [f"2024-06-{day:02},2,{day}" for day in range(1, 9)]
    assert read(write(tmp_path, ["Date,Quarter,price", *rows]), "2024-06-02", 2, 720) == [2, 2]


def test_hour_25_on_another_clock_asks_for_the_clock(tmp_path):
    found = intervals(EUROPEAN[1], MADRID, 60)
    path = table(tmp_path, *UNSIGNED["hours from 1"][:2], found)
    with pytest.raises(InputError, match=r"beyond the 24 hours that 2024-10-27 has.*`timezone`"):
        read(path, "2024-10-26", 2)
    assert_counts(path, found, 60, "UTC", timezone=MADRID)


def test_24_hours_on_the_short_day_are_another_clock(tmp_path):
    path = table(tmp_path, *UNSIGNED["hours from 1"][:2], intervals(EUROPEAN[0], "UTC+1", 60))
    with pytest.raises(InputError, match="another clock"):
        read(path, "2024-03-31", 5, zone=MADRID)


def test_a_clock_that_is_only_assumed_is_said_to_be(tmp_path):
    path = table(tmp_path, *UNSIGNED["hours from 1"][:2], intervals("2024-06-01", MADRID, 60))
    local, utc = (load_series(path, "2024-06-01", 2, zone=zone) for zone in (MADRID, "UTC"))
    assert "Europe/Madrid, is assumed" in local.notes[0] and not local.warnings
    assert "assumed to be the scenario's, UTC" in utc.warnings[0]
    stated = load_series(path, "2024-06-01", 2, timezone=MADRID)
    assert stated.notes == stated.warnings == ()


def wide(folder, headings, found, cell=lambda t, n: n - 1, before="Date"):
    days = {}
    for value, (t, n) in enumerate(found):
        days.setdefault(t.date(), [""] * len(headings))[cell(t, n)] = str(value)
    rows = [",".join([str(day), *cells, "999"]) for day, cells in days.items()]
    return write(folder, [",".join([before, *headings, "Total"]), *rows])


def times(minutes, shift=0):
    first = datetime(2024, 1, 1) + timedelta(minutes=shift)
    return [f"{first + timedelta(minutes=m):%H:%M}" for m in range(0, 1440, minutes)]


@pytest.mark.parametrize(
    ("headings", "minutes"),
    [
        (times(30), 30),
        (times(30, 30), 30),
        ([*times(15, 15)[:-1], "24:00"], 15),
        ([f"{a}-{b}" for a, b in zip(times(15), times(15, 15), strict=True)], 15),
        ([f"{datetime(2024, 1, 1, hour):%I:%M %p}" for hour in range(24)], 60),
        ([f"{hour:02}-{hour + 1:02}" for hour in range(24)], 60),
        ([f"HE {hour}" for hour in range(1, 25)], 60),
        ([f"h{hour}" for hour in range(24)], 60),
        ([f"kWh_{period}" for period in range(1, 49)], 30),
        ([str(period) for period in range(1, 49)], 30),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_day_in_each_row(tmp_path, headings, minutes):
    found = intervals("2024-06-01", MADRID, minutes)
    assert_counts(wide(tmp_path, headings, found), found, minutes, MADRID, column=headings[0])


@pytest.mark.parametrize("day", EUROPEAN)
def test_a_day_in_each_row_when_the_clocks_change(tmp_path, day):
    found = intervals(day, MADRID, 30)
    path = wide(tmp_path, [f"P{n}" for n in range(1, 51)], found)
    assert_counts(path, found, 30, MADRID, column="P1")
    found = intervals(day, MADRID, 60)
    hours = [f"Hour {n}" for n in (1, 2, "3A", "3B", *range(4, 25))]
    path = wide(tmp_path, hours, found, lambda t, n: t.hour + (t.hour > 2 or t.fold))
    assert_counts(path, found, 60, MADRID, column=2)


@pytest.mark.parametrize("day", EUROPEAN)
@pytest.mark.parametrize("follows_the_clock", [False, True])
def test_hours_that_a_day_lacks_may_be_filled_with_zeros(tmp_path, day, follows_the_clock):
    found = intervals(day, MADRID, 60)
    is_spring = follows_the_clock and day == EUROPEAN[0]
    hours = [f"HE{n}" for n in range(1, 26)]
    path = wide(tmp_path, hours, found, lambda t, n: t.hour if is_spring else n - 1)
    path.write_text(path.read_text().replace(",,", ",0,").replace(",,", ",0,"))
    assert_counts(path, found, 60, MADRID, column="HE1")


def test_the_repeated_hour_may_have_columns_of_its_own_at_the_end(tmp_path):
    found = intervals(AMERICAN[1], CHICAGO, 15)
    headings = [*times(15, 15), *(f"{time} (DST)" for time in times(15, 15)[4:8])]
    path = wide(tmp_path, headings, found, lambda t, n: 4 * t.hour + t.minute // 15 + 92 * t.fold)
    assert_counts(path, found, 15, CHICAGO, column="00:15")


def test_columns_that_may_be_periods_are_asked_about(tmp_path):
    found = intervals("2024-06-01", MADRID, 30)
    path = wide(tmp_path, [f"Reading {n}" for n in range(1, 49)], found)
    held = load_series(path, "2024-06-02", 2, zone=MADRID, column="Reading 1")
    assert held.series["east"]["sell_price"].tolist() == [48, 48]
    assert_counts(path, found, 30, MADRID, **following(held.warnings[0], {}))


def test_a_spreadsheet_leaves_24_00_as_text(tmp_path):
    def row(t, n):
        return f"{t:%m/%d/%Y} 24:00,1" if n == 24 else f"{t:%Y-%m-%d} {n:02}:00:00,1"

    found = intervals("2024-06-01", CHICAGO, 60)
    assert_counts(table(tmp_path, "Hour Ending,COAST", row, found), found, 60, "UTC")


def test_another_column_of_a_day_in_each_row_leads_to_the_first(tmp_path):
    found = intervals("2024-06-01", MADRID, 30)
    path = wide(tmp_path, times(30), found)
    with pytest.raises(InputError, match="day in each row") as refusal:
        read(path, "2024-06-01", 2, zone=MADRID)
    noon = load_series(path, "2024-06-01", 2, zone=MADRID, column="12:00")
    assert noon.series["east"]["sell_price"].tolist() == [24, 24]
    for message in (refusal.value, noon.warnings[0]):
        assert_counts(path, found, 30, MADRID, **following(message, {}))


def test_numbered_columns_beside_whole_stamps_are_no_times(tmp_path):
    names = ",".join(map(str, range(1, 25)))
    rows = [f"2024-06-01 {hour:02}:00,{hour}{',9' * 23}" for hour in range(3)]
    assert read(write(tmp_path, [f"time,{names}", *rows]), "2024-06-01", 3, column="1") == [0, 1, 2]


def test_miso_has_a_file_for_each_day_and_the_kind_of_price_in_a_row(tmp_path):
    header = "Node,Type,Value," + ",".join(f"HE {hour}" for hour in range(1, 25))
    for day in (1, 2):
        rows = [
            f"HUB,Hub,{kind}," + ",".join(str(size * (24 * day + n)) for n in range(24))
            for kind, size in (("MCC", 0), ("LMP", 1))
        ]
        write(tmp_path, ["Day Ahead LMPs", f"07/0{day}/2025", "", header, *rows], f"{day}.csv")
    start = datetime(2025, 7, 1, 23, tzinfo=ZoneInfo("EST")).isoformat()
    assert read(tmp_path / "*.csv", start, 2, column="LMP") == [47, 48]


def hhmm(t):
    minutes = 60 * t.hour + t.minute + 15
    return minutes // 60 * 100 + minutes % 60


# name: header, and the row for a local start and its number in the day
SPREADSHEETS = {
    "times without zeros": ("DATE,TIME", lambda t, n: f"{t:%Y%m%d},{hhmm(t)}"),
    "H1Q1": ("Fecha,Periodo", lambda t, n: f"{t:%F},H{(n + 3) // 4}Q{(n - 1) % 4 + 1}"),
    "merged dates, periods": ("Date,Period", lambda t, n: f"{t.date() if n == 1 else ''},{n}"),
    "merged dates, times": ("Date,Time", lambda t, n: f"{t.date() if n == 1 else ''},{t:%H:%M}"),
    "a query's period": (
        "_start,_stop,_time",
        lambda t, n: f"2024-01-01T00:00:00Z,2025-01-01T00:00:00Z,{t.isoformat()}",
    ),
    "milliseconds": ("millisUTC", lambda t, n: f"{1000 * t.timestamp():.0f}"),
}


@pytest.mark.parametrize("day", EUROPEAN)
@pytest.mark.parametrize("name", SPREADSHEETS)
def test_quarters_as_exports_write_them(tmp_path, name, day):
    header, row = SPREADSHEETS[name]
    rows = [f"{row(t, n)},{i}" for i, (t, n) in enumerate(intervals(day, MADRID, 15))]
    path = write(tmp_path, [f"{header},price", *rows])
    assert read(path, day, len(rows), 15, MADRID) == list(range(len(rows)))


def test_hours_under_a_merged_date_are_all_read(tmp_path):
    rows = [f"{'2024-06-03' if n == 1 else ''},{n},{n}" for n in range(1, 25)]
    path = write(tmp_path, ["Date,Hour,price", *rows, ",Total,300"])
    assert read(path, "2024-06-03", 24) == list(range(1, 25))


def test_a_column_of_offsets_names_the_clock(tmp_path):
    hours = [t for t, _ in intervals(EUROPEAN[1], MADRID, 60)]
    rows = [f"{t:%F %H:%M},{t:%z},{i}" for i, t in enumerate(hours)]
    path = write(tmp_path, ["Time,UTC offset,price", *rows])
    assert read(path, hours[0].isoformat(), 73, zone=CHICAGO) == list(range(73))


def test_midnight_closes_its_date_with_the_newest_row_first(tmp_path):
    rows = [f"2024-06-0{3 + n // 24},{(n + 1) % 24}:00,{n}" for n in range(48)]
    path = write(tmp_path, ["Date,End Time,price", *reversed(rows)])
    assert read(path, "2024-06-03", 48) == list(range(48))


def test_a_column_that_names_the_clock_is_not_offered_for_where(tmp_path):
    rows = [
        f"{t:%F %H:%M},{t:%Z},{i}" for i, (t, _) in enumerate(intervals(EUROPEAN[1], MADRID, 60))
    ]
    path = write(tmp_path, ["Time,Time Zone,price", *rows])
    with pytest.raises(InputError, match="give the file's `timezone`"):
        read(path, EUROPEAN[1], 48)
    assert read(path, "2024-10-25T22:00", 73, timezone=MADRID) == list(range(73))


def test_a_row_of_sums_does_not_take_the_date_above_it(tmp_path):
    hours = ",".join(map(str, range(1, 25)))
    path = write(tmp_path, [f"Date,{hours}", f"2024-06-03,{hours}", "," + "99," * 23 + "99"])
    assert read(path, "2024-06-03", 24, column="1") == list(range(1, 25))

"""Feeds keep the time rules of files."""

import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest

from tests.inputs.helpers import read, write
from tests.live.polling import polled
from tests.servers import server  # noqa: F401
from tests.virtual_cluster import EPOCH, VirtualCluster, live_document
from wattmesh.inputs.clocks import find_zone

# ruff: noqa: F811
BERLIN, NEW_YORK = "Europe/Berlin", "America/New_York"
NOON = datetime(2030, 6, 14, 12, tzinfo=UTC)


def followed(folder, lines, now=EPOCH, **keys):
    write(folder, lines)
    return polled(folder, now=now, follow="data.csv", column="price", **keys)


def present(poll, now):
    assert poll.fault is None
    return [value for seconds, value in poll.readings if seconds <= now][-1]


@pytest.mark.parametrize(
    ("header", "zone", "spelling", "keys"),
    [
        ("time_utc", "UTC", "{0:%F %R}", {}),
        ("Time (UTC)", "UTC", "{0:%F %R}", {"time_column": "time (utc)"}),
        ("datetime_beginning_ept", NEW_YORK, "{0:%m/%d/%Y %I:%M:%S %p}", {}),
        ("Time (UTC+5:30)", "UTC+5:30", "{0:%d-%b-%Y %R}", {}),
        ("time_utc", "Asia/Tokyo", "{0:%F %R}", {"timezone": "Asia/Tokyo"}),
        ("Zeit", BERLIN, "{0:%d.%m.%Y %R}", {}),
        ("time,time_utc", "UTC", "{0:%F} 00:30,{0:%F %R}", {}),
        ("date,time", BERLIN, "{0:%F,%R}", {}),
        ("Year,Month,Day,Hour", BERLIN, "{0:%Y,%m,%d,%H}", {}),
        ("Month,Day,Hour", BERLIN, "{0:%m,%d,%H}", {}),
        ("date,hour", BERLIN, "{0:%F},{2}", {}),
        ("Interval Ending (UTC)", "UTC", "{1:%F %R}", {}),
        ("time", BERLIN, "{1:%F %R}", {"stamp": "end"}),
        ("start,end", NEW_YORK, "{0:%F %R%z},{1:%F %R%z}", {}),
        ("REGION,SETTLEMENTDATE", "UTC+10", "NSW1,{1:%Y/%m/%d %T}", {}),
        ("time", BERLIN, "{0:%Y%m%d%H}", {}),
        ("time", BERLIN, "{0:%G-W%V-%uT%R}", {}),
        ("time", BERLIN, "{0:%y/%m/%d %R}", {"date_order": "ymd"}),
        ("epoch", "UTC", "{3}000", {}),
        ("date,timestamp", "UTC", "{0:%F},{3}", {}),
        ("updated,timestamp", "UTC", "{1:%F %R},{3}", {}),
        ("expires,time", BERLIN, "{1:%F %R},{0:%F %R}", {}),
    ],
)
def test_a_followed_file_gives_what_the_file_reader_gives(tmp_path, header, zone, spelling, keys):
    lines = [f"{header},price"]
    for hour in range(-40, 20):
        start, end = (
            (NOON + timedelta(hours=hour + n)).astimezone(find_zone(zone)) for n in (0, 1)
        )
        cells = spelling.format(start, end, start.hour + 1, int(start.timestamp()))
        lines.append(f"{cells},{hour + 100}")
    poll = followed(tmp_path, lines, NOON.timestamp() - 10, zone=BERLIN, **keys)
    live = [present(poll, NOON.timestamp() + 3600 * hour) for hour in range(3)]
    assert live == read(tmp_path / "data.csv", NOON, 3, zone=BERLIN, **keys) == [100, 101, 102]


def test_a_row_of_units_gives_the_clock(tmp_path):
    poll = followed(tmp_path, ["time,price", "UTC,EUR", "2030-01-01 00:00,7"], zone=BERLIN)
    assert poll.readings == ((EPOCH, 7),)


def test_an_interval_that_is_over_is_as_old_as_its_end(tmp_path):
    poll = followed(tmp_path, ["interval_end,price", "2029-12-31 23:00,1", "2030-01-01 00:00,2"])
    assert poll.readings == ((EPOCH - 3600, 1), (EPOCH, 2))


@pytest.mark.parametrize(
    "stamp",
    [
        *("2030-03-17T17:00:00Z", "20300317T170000Z", "2030-03-17 18:00", "2030-03-17T19+02"),
        *("2030-03-17T17:00:00.250000000+00:00", "2030-W11-7T17:00Z", "2030-03-17", "20300317"),
        *("2030-03-17T17:00:30+00:00:30", 1900010100, 1900000000.5, "1900010100000", 1.9e9),
    ],
)
def test_iso_8601_and_unix_time_are_read_in_every_form(tmp_path, server, stamp):
    if str(stamp).startswith("19"):
        seconds = float(stamp) / (1000 if float(stamp) > 1e10 else 1)
    else:
        moment = datetime.fromisoformat(stamp)
        seconds = moment.replace(tzinfo=moment.tzinfo or find_zone(BERLIN)).timestamp()
    server.answer, keys = {"at": stamp, "p": 7}, {"now": seconds + 9, "zone": BERLIN}
    from_json = polled(tmp_path, url=server.url, pointer="/p", time_pointer="/at", **keys)
    from_file = followed(tmp_path, ["time,price", f"{stamp},7"], **keys)
    assert from_json.readings == from_file.readings == ((seconds, 7),)


def test_a_files_unix_time_is_not_taken_for_a_date_in_1900(tmp_path):
    path = write(tmp_path, ["time,price", *(f"{1900010100 + 300 * n},{n}" for n in range(3))])
    assert read(path, datetime.fromtimestamp(1900010100, UTC), 3, minutes=5) == [0, 1, 2]


@pytest.mark.parametrize("first", [-3, 0, 5])
@pytest.mark.parametrize("last", [5, 7, 9])
def test_the_hour_that_daylight_saving_repeats(tmp_path, first, last):
    change = datetime(2030, 10, 27, tzinfo=UTC)
    moments = {n: change + timedelta(minutes=15 * n) for n in range(first, last + 1)}
    rows = [f"{moment.astimezone(find_zone(BERLIN)):%F %R},{n}" for n, moment in moments.items()]
    now = moments[last].timestamp()
    assert followed(tmp_path, ["time,price", *rows], now, zone=BERLIN).readings[-1] == (now, last)


@pytest.mark.parametrize("fault", ["2029-02-30 10:00,1", "soon,1", "3/4/2029 10:00,1", "a\rb,1"])
def test_an_old_fault_does_not_hide_newer_rows(tmp_path, fault):
    lines = ["time,price", "2029-01-01 10:00,1", fault, "2030-01-01 00:00,2"]
    assert followed(tmp_path, lines).readings[-1] == (EPOCH, 2)


@pytest.mark.parametrize("stamp", ["soon", "12:30", "0", "2030-02-30", "2030-03-31 02:30"])
@pytest.mark.parametrize("name", ["time", "time_cet"])
def test_a_time_that_cannot_be_read_is_not_replaced_by_the_last_write(tmp_path, name, stamp):
    poll = followed(tmp_path, [f"{name},price", f"{stamp},1"], zone=BERLIN)
    assert not poll.readings and "data.csv" in poll.fault and "time" in poll.fault


@pytest.mark.parametrize("cells", ["elapsed 0 300", "run_hours 5 6", "built 2020-01-01 2020-01-01"])
def test_a_duration_or_a_fixed_date_is_not_the_time(tmp_path, cells):
    name, one, other = cells.split()
    ((seconds, value),) = followed(tmp_path, [f"{name},price", f"{one},1", f"{other},2"]).readings
    assert (seconds, value) == (pytest.approx(EPOCH, abs=300), 2)


def test_day_and_month_are_settled_by_earlier_rows_or_by_the_user(tmp_path):
    start = datetime(2030, 3, 4, 23, tzinfo=UTC)
    rows = [f"{start - timedelta(minutes=n):%d/%m/%Y %R},{n}" for n in range(1500, -1, -1)]
    poll = followed(tmp_path, ["time,price", *rows], start.timestamp())
    assert poll.readings[-1] == (start.timestamp(), 0) and "day first" in poll.note
    assert 'date_order = "dmy"' in followed(tmp_path, ["time,price", rows[-1]]).fault


@pytest.mark.parametrize(
    ("document", "pointer", "keys"),
    [
        ({"time_utc": "2029-12-31 23:00"}, "/time_utc", {}),
        ({"timeUTC": ["2029-12-31 23:00"]}, "/timeUTC/-1", {}),
        ({"utc": {"time": "2029-12-31 23:00"}}, "/utc/time", {}),
        ({"PT": {"time": "2030-01-01 00:00"}}, "/PT/time", {}),
        ({"datetime_beginning_ept": "12/31/2029 6:00 PM"}, "/datetime_beginning_ept", {}),
        ({"SETTLEMENTDATE": "2030-01-01T09:00:00", "REGIONID": "SA1"}, "/SETTLEMENTDATE", {}),
        ({"time_utc": "2029-12-31 18:00"}, "/time_utc", {"timezone": NEW_YORK}),
        ({"time_utc": "2029-12-31T18:00-05:00"}, "/time_utc", {}),
        ({"at": "01/01/30 00:00"}, "/at", {"date_order": "dmy"}),
    ],
)
def test_a_pointers_name_gives_the_clock(tmp_path, server, document, pointer, keys):
    server.answer = document | {"p": 7}
    poll = polled(tmp_path, zone=BERLIN, url=server.url, pointer="/p", time_pointer=pointer, **keys)
    assert poll.readings == ((EPOCH - 3600, 7),)


@pytest.mark.parametrize("stamp", ["s3cr3t", None, 5, [], "2030-02-30", "03/04/2030"])
def test_a_json_time_that_cannot_be_read_is_not_quoted(tmp_path, server, stamp):
    server.answer = {"at": stamp, "p": 7}
    fault = polled(tmp_path, url=server.url, pointer="/p", time_pointer="/at").fault
    assert fault.startswith('the time at "/at" cannot be read') and str(stamp) not in fault


def test_a_stamp_may_be_its_intervals_end_but_not_far_in_the_future(tmp_path, server):
    feed = {"url": server.url, "pointer": "/p", "time_pointer": "/at"}
    site = {"buy_price": feed, "solar_mw": feed | {"stale_after_minutes": 1440}, "sell_price": 0}
    hours = [5 / 60, 1, 2, 24 * 365, 0]

    def answer(slot):
        server.answer = {"at": EPOCH + 300 * slot + 3600 * hours[min(slot, 4)], "p": slot + 1}

    answer(0)
    with VirtualCluster(live_document(back_end=site), tmp_path) as cluster:
        cluster.before_polling = answer
        cluster.run_to(4, 0.5)
    assert cluster.tables().back_ends["buy_price"][:, 0].tolist() == [1, 2, 2, 2, 5]
    stale = [set(point["stale"]) for point in cluster.set_points("site")]
    assert stale == [set(), set(), {"buy_price"}, {"buy_price", "solar_mw"}, set()]
    assert any("2.0 h in the future" in line.get("cause", "") for line in cluster.log)


def test_the_readers_import_nothing_heavy():
    code = (
        "import sys, wattmesh.live.feeds.csv_tail, wattmesh.live.feeds.remote;print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    heavy = {"pyarrow", "openpyxl", "charset_normalizer", "wattmesh.inputs.loader"}
    assert "wattmesh.inputs.series.layout" in modules and not heavy & set(modules)

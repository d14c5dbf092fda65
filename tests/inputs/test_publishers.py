"""Made-up numbers in each publisher's layout. The scenario's own zone must not matter."""

from datetime import datetime

import pytest

from tests.inputs.helpers import load_series, moments, read, write
from wattmesh.model.errors import InputError

PJM = """\
datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,total_lmp_rt,row_is_current
5/2/2025 4:00:00 AM,5/2/2025 12:00:00 AM,7,WESTERN HUB,99,False
5/2/2025 4:00:00 AM,5/2/2025 12:00:00 AM,7,WESTERN HUB,1,True
5/2/2025 4:00:00 AM,5/2/2025 12:00:00 AM,8,OHIO HUB,5,True
5/2/2025 4:05:00 AM,5/2/2025 12:05:00 AM,7,WESTERN HUB,2,True
5/2/2025 4:05:00 AM,5/2/2025 12:05:00 AM,8,OHIO HUB,6,True
"""
EIA = """\
Made-up prices ($/megawatt) for Hubs
Source: none
UTC Timestamp (Interval Ending),Local Timestamp Central Time (Interval Beginning),\
Local Timestamp Central Time (Interval Ending),Local Date,Hour Number,"A, B LMP",A (Loss)
2025-05-02 05:15:00,2025-05-02 00:00:00,2025-05-02 00:15:00,2025-05-02,1,1,0
2025-05-02 05:30:00,2025-05-02 00:15:00,2025-05-02 00:30:00,2025-05-02,1,2,0
"""
NYISO = '"Time Stamp","Name","PTID","LBMP ($/MWHr)"\n'
NSRDB = (
    "Source,Latitude,Time Zone,Local Time Zone\nNSRDB,40,-7,-6\nYear,Month,Day,Hour,Minute,GHI\n"
)
PVWATTS = """\
PVWatts: Hourly PV Performance Data,,,
Long (deg W):,110.5,,
,,,
Month,Day,Hour,AC System Output (W)
2,28,11,1
2,28,12,2
Totals, , ,3
"""
NYISO_KEYS = {"column": "LBMP ($/MWHr)", "where": {"Name": "N.Y.C."}}
PJM_KEYS = {"column": "total_lmp_rt", "where": {"pnode_name": "Western Hub"}}

# name: the file, the start of its first interval, its step, and the keys of the series
LAYOUTS = {
    "PJM Data Miner": (PJM, "2025-05-02T04:00Z", 5, PJM_KEYS),
    "EIA": (EIA, "2025-05-02T05:00Z", 15, {"column": "A, B LMP"}),
    "NYISO real time": (
        NYISO + '"05/02/2025 00:05:00","N.Y.C.",1,1\n"05/02/2025 00:10:00","N.Y.C.",1,2\n',
        *("2025-05-02T04:00Z", 5, NYISO_KEYS),
    ),
    "NYISO day ahead": (
        NYISO + "05/02/2025 00:00,N.Y.C.,1,1\n05/02/2025 01:00,N.Y.C.,1,2\n",
        *("2025-05-02T04:00Z", 60, NYISO_KEYS),
    ),
    "AEMO": (
        "REGION,SETTLEMENTDATE,RRP\nSA1,2025/01/02 00:30:00,1\nSA1,2025/01/02 01:00:00,2\n",
        *("2025-01-01T14:00Z", 30, {"column": "RRP"}),
    ),
    "ENTSO-E spring": (
        '"MTU (CET/CEST)","Price [USD/MWh]","Currency","BZN|FR"\n'
        '"30.03.2025 01:00 - 30.03.2025 02:00","1","USD"\n'
        '"30.03.2025 02:00 - 30.03.2025 03:00","",""\n'
        '"30.03.2025 03:00 - 30.03.2025 04:00","2","USD"\n',
        *("2025-03-30T00:00Z", 60, {"column": "Price [USD/MWh]"}),
    ),
    "ENTSO-E autumn": (
        "MTU (CET/CEST),Area,price\n"
        "26/10/2025 02:45:00 (CEST) - 26/10/2025 02:00:00 (CET),FR,1\n"
        "26/10/2025 02:00:00 (CET) - 26/10/2025 02:15:00 (CET),FR,2\n",
        *("2025-10-26T00:45Z", 15, {}),
    ),
    "ENTSO-E in UTC": (
        "MTU (UTC),price\n02/05/2025 00:00 - 02/05/2025 01:00,1\n"
        "02/05/2025 01:00 - 02/05/2025 02:00,2\n",
        *("2025-05-02T00:00Z", 60, {}),
    ),
    "NREL plant": (
        "LocalTime,Power(MW)\n07/02/06 12:00,1\n07/02/06 12:05,2\n",
        *("2006-07-02T20:00Z", 5, {"column": "Power(MW)"}),
    ),
    "NSRDB": (
        NSRDB + "2012,7,2,11,30,1\n2012,7,2,12,30,2\n",
        "2012-07-02T18:00Z",
        60,
        {"column": "GHI"},
    ),
    "PVWatts": (PVWATTS, "2031-02-28T18:00Z", 60, {"column": "AC System Output (W)"}),
    "PVWatts leap day": (PVWATTS, "2028-02-29T18:00Z", 60, {"column": "AC System Output (W)"}),
    "PVGIS": (
        "Latitude (decimal degrees):\t45.000\n\ntime,P,H_sun\n"
        "20160702:1010,1,5\n20160702:1110,2,5\n"
        "\nP: PV system power (W)\n",
        *("2016-07-02T10:00Z", 60, {"column": "P"}),
    ),
    "Electricity Maps": (
        "Datetime (UTC),Zone Id,gCO₂eq/kWh (direct)\n"
        "2025-05-02 00:00:00,X,1\n2025-05-02 01:00:00,X,2\n",
        *("2025-05-02T00:00Z", 60, {"column": "gCO2eq/kWh (direct)"}),
    ),
    "gridstatus": (
        ",Time,Interval Start,Interval End,LMP\n"
        "0,2025-11-02 01:00:00-07:00,2025-11-02 01:00:00-07:00,2025-11-02 01:00:00-08:00,1\n"
        "1,2025-11-02 01:00:00-08:00,2025-11-02 01:00:00-08:00,2025-11-02 02:00:00-08:00,2\n",
        *("2025-11-02T08:00Z", 60, {"column": "LMP"}),
    ),
    "Google power": (
        "time,measured_power_util\n600000000,1\n900000000,2\n",
        *("2025-05-02", 5, {"column": "measured_power_util"}),
    ),
    "Google 2011": (
        "time_stamp,meanCPUUsage\n600,1\n900,2\n",
        "2025-05-02",
        5,
        {"column": "meanCPUUsage"},
    ),
    "Google 2019": (
        "avg_cpu,avg_mem,avg_assigned_mem\n1,0,0\n2,0,0\n",
        "2025-05-02",
        5,
        {"column": "avg_cpu"},
    ),
    "Azure": (
        "timestamp,cpu_usage,assigned_mem\n0,1,0\n300,2,0\n",
        "2025-05-02",
        5,
        {"column": "cpu_usage"},
    ),
}


@pytest.mark.parametrize("zone", ["UTC", "Asia/Kolkata"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_is_read_on_its_own_clock(tmp_path, name, zone):
    text, start, minutes, keys = LAYOUTS[name]
    path = write(tmp_path, text, "Actual_36.05_-120.15_2006_UPV_9MW_5_Min.csv")
    scenario = load_series(path, start, 2, minutes, zone, **keys)
    assert scenario.series["east"]["sell_price"].tolist() == [1, 2]
    assert [warning for warning in scenario.warnings if path.name in warning] == []
    (report,) = (report for report in scenario.series_reports if report.file)
    assert (report.format[:3], report.step_minutes) == (name[:3], minutes)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("PJM Data Miner", {"timezone": "US/Eastern"}),
        ("PJM Data Miner", {"time_column": "datetime_beginning_ept"}),
        ("EIA", {"stamp": "start"}),
        ("EIA", {"timezone": "America/Chicago", "stamp": "end"}),
    ],
)
def test_keys_that_describe_another_time_column_select_it(tmp_path, name, keys):
    text, start, minutes, usual = LAYOUTS[name]
    assert read(write(tmp_path, text), start, 2, minutes, **usual, **keys) == [1, 2]


def test_a_long_table_asks_for_a_node_and_offers_the_nearest(tmp_path):
    path, start = write(tmp_path, PJM), "2025-05-02T04:00Z"
    with pytest.raises(InputError, match=r'where = \{ pnode_name = "WESTERN HUB" \}'):
        read(path, start, 2, 5, column="total_lmp_rt")
    with pytest.raises(InputError, match='Did you mean "WESTERN HUB"'):
        read(path, start, 2, 5, column="total_lmp_rt", where={"pnode_name": "WESTEN HUB"})
    assert read(path, start, 2, 5, column="total_lmp_rt", where={"pnode_id": 8}) == [5, 6]


def test_nyiso_stamps_off_the_grid_are_weighted_by_time(tmp_path):
    stamps = {"15:00": 3, "16:00": 10, "17:00": 10, "20:00": 20, "25:00": 4}
    rows = "".join(f"05/02/2025 00:{stamp},N.Y.C.,1,{value}\n" for stamp, value in stamps.items())
    path = write(tmp_path, NYISO + rows)
    assert read(path, "2025-05-02T04:10Z", 3, 5, **NYISO_KEYS) == [3, 16, 4]


def test_a_typical_year_of_mixed_years_fits_any_year(tmp_path):
    days = moments("2001-01-01", 365, 24 * 60)
    rows = [f"{1998 + t.month % 5},{t.month},{t.day},0,0,{n}\n" for n, t in enumerate(days)]
    path = write(tmp_path, NSRDB + "".join(rows))
    assert read(path, "2025-12-31T07:00Z", 2, 1440, column="GHI") == [364, 0]


def test_a_plant_of_unknown_place_needs_from_or_gets_a_warning(tmp_path):
    path = write(tmp_path, LAYOUTS["NREL plant"][0])
    keys = {"minutes": 5, "zone": "America/Chicago", "column": "Power(MW)"}
    assert "UTC-06:00" in load_series(path, "2006-07-02T13:00", 2, **keys).warnings[0]
    keys["from"] = datetime(2006, 7, 2, 12)
    assert load_series(path, "2025-07-02T13:00", 2, **keys).warnings == ()


def test_unscaled_irradiance_and_watts_are_pointed_out(tmp_path):
    for name, expected in (("NSRDB", "W/m²"), ("PVWatts", 'unit = "W"')):
        text, start, _, keys = LAYOUTS[name]
        scenario = load_series(write(tmp_path, text), start, 2, key="solar_mw", **keys)
        assert any(expected in warning for warning in scenario.warnings)


def test_a_plant_file_whose_every_date_was_rewritten_is_refused(tmp_path):
    rows = [f"2006/{day}/6 {hour}:00,{day}" for day in (1, 2, 3) for hour in range(24)]
    path = write(tmp_path, ["LocalTime,Power(MW)", *rows])
    with pytest.raises(InputError, match="spreadsheet"):
        read(path, "2025-01-06", 24, column="Power(MW)", **{"from": datetime(2006, 1, 6)})

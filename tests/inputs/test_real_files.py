"""The publishers' own files, against cells looked up in them by other means."""

import csv
import zipfile
from datetime import datetime

import numpy as np
import pytest

from tests.inputs.helpers import load_series, read
from wattmesh.inputs.loader import load_scenario
from wattmesh.model.errors import InputError

NYISO = {"column": "LBMP ($/MWHr)", "where": {"Name": "CAPITL"}}
PJM = {"column": "total_lmp_rt", "where": {"pnode_name": "WESTERN HUB"}}

# file, keys, start in UTC, step, and the text in the row that holds that interval
CASES = [
    ("prices/pjm_dataminer_rt*12hubs*", PJM, "2025-06-03T17:00", 60, "6/3/2025 1:00:00 PM,51288"),
    (
        "prices/pjm_dataminer*rto*",
        {"column": "total_lmp_rt"},
        "2024-11-03T06:00",
        60,
        "11/3/2024 6:00:00 AM,11/3/2024 1",
    ),
    (
        "prices/caiso*rt_5min*",
        {"column": "SP-15 LMP"},
        "2024-03-10T09:55",
        5,
        "2024-03-10 10:00:00,2024-03-10 01:55",
    ),
    (
        "prices/spp*",
        {"column": "North Hub LMP"},
        "2023-11-05T07:55",
        5,
        "2023-11-05 08:00:00,2023-11-05 01:55",
    ),
    (
        "prices/ercot*",
        {"column": "West LMP"},
        "2023-08-01T20:00",
        15,
        "2023-08-01 20:15:00,2023-08-01 15",
    ),
    ("prices/nyiso_rt*.csv", NYISO, "2019-02-28T17:00", 5, '2019 12:05:00","CAPITL'),
    ("prices/nyiso_da*.zip", NYISO, "2019-03-10T07:00", 60, "03/10/2019 03:00,CAPITL"),
    ("prices/aemo*VIC1*", {"column": "RRP"}, "2025-01-10T00:00", 5, "2025/01/10 10:05"),
    (
        "prices/entsoe*",
        {"column": "Day-ahead Price [EUR/MWh]"},
        "2024-03-31T01:00",
        60,
        "31.03.2024 03:00 -",
    ),
    ("solar/Actual*126MW*", {"column": "Power(MW)"}, "2006-07-20T15:00", 5, "07/20/06 10:00"),
    ("solar/nsrdb*30min*", {"column": "GHI"}, "2017-07-04T17:30", 30, "2017,7,4,10,30,"),
    ("solar/nsrdb*hourly*", {"column": "GHI"}, "2012-07-04T17:00", 60, "2012,7,4,10,30,"),
    ("solar/pvwatts*", {"column": "AC System Output (W)"}, "2025-12-24T17:00", 60, "12,24,10,"),
    ("solar/pvgis*", {"column": "Gb(i)"}, "2016-01-01T09:00", 60, "20160101:0910"),
    (
        "carbon/*",
        {"column": "Carbon Intensity gCO₂eq/kWh (direct)"},
        "2023-07-08T04:00",
        60,
        "2023-07-08 04:00",
    ),
    ("workload/azure*", {"column": "cpu_usage"}, "2025-01-01T00:00", 5, "."),
    ("workload/google2011*", {"column": "meanCPUUsage"}, "2025-01-01T00:00", 5, "."),
    ("workload/google2019_5min*", {"column": "avg_cpu"}, "2025-01-01T00:00", 5, "."),
    ("workload/google2019_power*", {"column": "measured_power_util"}, "2025-01-01T00:00", 5, "."),
]


def cell(path, column, marker):
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            lines = b"\n".join(map(archive.read, archive.namelist())).decode().splitlines()
    else:
        lines = path.read_text("utf-8").splitlines()
    top = next(n for n, row in enumerate(csv.reader(lines)) if column in row)
    line = next(line for line in lines[top + 1 :] if marker in line)
    return float(next(csv.DictReader([lines[top], line]))[column])


@pytest.mark.parametrize(
    ("pattern", "keys", "start", "minutes", "marker"), CASES, ids=[c[0] for c in CASES]
)
def test_a_real_file_is_read_on_its_own_clock(data_folder, pattern, keys, start, minutes, marker):
    (path,) = (data_folder / "data").glob(pattern)
    scenario = load_series(path, f"{start}Z", 1, minutes, "Asia/Kolkata", **keys)
    assert scenario.series["east"]["sell_price"][0] == cell(path, keys["column"], marker)
    assert [warning for warning in scenario.warnings if path.name in warning] == []


def test_the_native_week_has_the_numbers_of_the_prepared_one(data_folder):
    prepared, native = (
        load_scenario(data_folder / "scenarios" / f"{name}.toml")
        for name in ("pjm-2", "pjm-2-native")
    )
    for site, series in prepared.series.items():
        for key, values in series.items():
            np.testing.assert_allclose(native.series[site][key], values, rtol=0, atol=1e-6)
    assert prepared.warnings == native.warnings
    assert ["above its reject_cost" in warning for warning in native.warnings] == [True]


def test_the_file_that_a_spreadsheet_damaged_is_refused(data_folder):
    (path,) = data_folder.glob("data/solar/*damaged*")
    with pytest.raises(InputError, match=r"line 3458.*spreadsheet"):
        read(path, "2025-01-06", 24, column="Power(MW)", **{"from": datetime(2006, 1, 6)})


def test_weeks_without_data_are_refused_with_their_dates(data_folder):
    (path,) = data_folder.glob("data/prices/caiso*rt_5min*")
    with pytest.raises(InputError, match=r"gap .* from 2024-02-02 .* to 2024-02-2"):
        read(path, "2024-02-01", 72, column="NP-15 LMP")

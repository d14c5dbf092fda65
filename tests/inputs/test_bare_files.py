"""Picking rows and columns, and `wattmesh series` on a data file: its line is pasted, and read."""

import math
import tomllib
from datetime import datetime
from pathlib import Path

import openpyxl
import pytest
from typer.testing import CliRunner

from tests.inputs.helpers import advised, document, following, load_series, moments, read, write
from wattmesh.cli.app import app
from wattmesh.inputs.jobs.survey import survey_log
from wattmesh.inputs.loader import build_scenario
from wattmesh.inputs.survey import survey_file
from wattmesh.model.errors import InputError

DAY = "2025-06-13"
HOURS = moments(DAY, 24)


def registers(folder):
    rows = [
        f"{t},{flow} {'Day' if 7 <= t.hour < 22 else 'Night'},{t.hour * size}"
        for t in HOURS
        for flow, size in (("Offtake", 1), ("Injection", 0.5))
    ]
    return write(folder, ["time,Register,price", *rows])


def test_advice_leads_to_one_series_under_two_labels(tmp_path):
    path, keys = registers(tmp_path), {}
    for cause in ("conflicting", "gap of 15 h"):
        with pytest.raises(InputError, match=cause) as refusal:
            read(path, DAY, 24, **keys)
        keys = following(refusal.value, keys)
    assert read(path, DAY, 24, **keys) == list(range(24))


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["Offtake Day", "Offtake Nigth"], 'Did you mean "Offtake Night"'),
        (["Offtake Day", "Injection Day"], "To add .* up"),
        ([], "a value or a list"),
    ],
)
def test_a_list_of_labels_is_checked(tmp_path, labels, expected):
    with pytest.raises(InputError, match=expected):
        read(registers(tmp_path), f"{DAY} 08:00", 2, where={"Register": labels})


def test_reading_by_position_never_stretches_two_series_into_one(tmp_path):
    rows = [f"{t},A,{kind},{t.hour + more}" for t in HOURS for kind, more in (("LZ", 0), ("EW", 9))]
    path = write(tmp_path, ["time,node,kind,price", *rows])
    keys = {"step_minutes": 60, "where": {"node": "A"}}
    with pytest.raises(InputError, match="same time") as refusal:
        read(path, DAY, 4, **keys)
    assert read(path, DAY, 4, **following(refusal.value, keys)) == [0, 1, 2, 3]
    dated = write(tmp_path, ["day,price", *(f"{t:%Y-%m-%d},{t.hour}" for t in moments(DAY, 48))])
    assert read(dated, DAY, 4, step_minutes=60) == [0, 1, 2, 3]


def test_a_column_is_chosen_by_position(tmp_path):
    rows = [f"{t},7,{t.hour}" for t in HOURS]
    path = write(tmp_path, ["Meter 12", "time,price,price", *rows])
    with pytest.raises(InputError) as refusal:
        read(path, DAY, 2)
    assert [read(path, DAY, 2, **keys) for keys in advised(refusal.value)] == [[7, 7], [0, 1]]
    assert read(write(tmp_path, rows), DAY, 2, column=3) == [0, 1]
    with pytest.raises(InputError, match="no column 4"):
        read(path, DAY, 2, column=4)


def test_a_workbook_with_an_impossible_date_warns_nobody(tmp_path, recwarn):
    book = openpyxl.Workbook()
    for row in (["time", "price", "note"], *([t, t.hour, 1e9] for t in HOURS)):
        book.active.append(row)
    book.active["C2"].number_format = "yyyy-mm-dd"
    book.save(tmp_path / "a.xlsx")
    assert load_series(tmp_path / "a.xlsx", DAY, 2).series["east"]["sell_price"].tolist() == [0, 1]
    assert not recwarn.list


def survey(path, *options):
    result = CliRunner().invoke(app, ["series", str(path), *options], catch_exceptions=False)
    return result.stdout


def pasted(text, start, slots, minutes=60, zone="UTC"):
    """The values that the last line of the text gives in a scenario, and the warnings."""
    line = tomllib.loads(text.splitlines()[-1])
    content = document(start=start, slots=slots, slot_minutes=minutes, timezone=zone)
    ((key, source),) = line.items()
    site = content["front_end" if key == "demand_mw" else "back_end"][0]
    site |= {key: source} | ({"sell_price": -1e4} if key == "buy_price" else {})
    scenario = build_scenario(content, Path())
    return key, scenario.series[site["name"]][key].round(6).tolist()


def green_button(flow, power, values):
    def entry(content, *links):
        links = "".join(f'<link rel="{relation}" href="{href}"/>' for relation, href in links)
        return f"<entry>{links}<content>{content}</content></entry>"

    meter, kind = f"UsagePoint/1/MeterReading/{flow}", f"ReadingType/{flow}"
    readings = "".join(
        f"<IntervalReading><cost>5</cost><timePeriod><duration>1800</duration><start>"
        f"{1749772800 + 1800 * n}</start></timePeriod><value>{value}</value></IntervalReading>"
        for n, value in enumerate(values)
    )
    return [
        entry("<espi:MeterReading/>", ("self", meter), ("related", kind)),
        entry(f"<IntervalBlock>{readings}</IntervalBlock>", ("up", f"{meter}/IntervalBlock")),
        entry(
            f"<espi:ReadingType><flowDirection>{flow}</flowDirection><uom>72</uom>"
            f"<powerOfTenMultiplier>{power}</powerOfTenMultiplier></espi:ReadingType>",
            ("self", kind),
        ),
    ]


USE = [500, 1500, 1000, 250]
HALVES = moments(DAY, 5, 30)
FILES = {
    "Octopus": (
        "Consumption (kwh), Estimated Cost Inc. Tax (p), Start, End",
        [
            f"{n}, 4.1, {a}+01:00, {b}+01:00"
            for n, a, b in zip(USE, HALVES, HALVES[1:], strict=False)
        ],
        "2025-06-12T23:00",
    ),
    "Smart Meter Texas": (
        "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,ESTIMATED_ACTUAL",
        [
            f"'1234,06/13/2025,06/14/2025 07:40:29, {a:%H:%M}, {b:%H:%M},{n},A"
            for n, a, b in zip(USE, HALVES, HALVES[1:], strict=False)
        ],
        "2025-06-13T05:00",
    ),
    "ESB Networks": (
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
        [
            f"1001,77,{n * size},Active {flow} Interval (kW),{end:%d-%m-%Y %H:%M}"
            for n, end in reversed(list(zip(USE, HALVES[1:], strict=True)))
            for flow, size in (("Import", 2), ("Export", 0))
        ],
        "2025-06-12T23:00",
    ),
    "Green Button": (
        "Name,A SITE\nAccount Number,123\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
        [
            f"Electric usage,{DAY},{t:%H:%M},{t:%H}:{t.minute + 29},{n},kWh,$0.10,"
            for n, t in zip(USE, HALVES, strict=False)
        ],
        DAY,
    ),
    "Shelly": (
        "Date/time UTC,Active energy Wh (1),Returned energy Wh (1),Min V,Max V",
        [f"{t:%Y-%m-%d %H:%M},{n}000,0,232,23{t.hour}" for n, t in zip(USE, HALVES, strict=False)],
        DAY,
    ),
    "NEM12": (
        "100,NEM12,202506150000,MDP,RETAILER",
        [
            line
            for suffix, values in (("E1", USE * 12), ("B1", [0] * 48))
            for line in (
                f"200,4100000000,E1B1,1,{suffix},N1,123,KWH,30,",
                f"300,20250613,{','.join(map(str, values))},A,,,20250615000000,",
            )
        ]
        + ["900"],
        "2025-06-12T14:00",
    ),
    "Green Button XML": (
        '<feed xmlns="http://www.w3.org/2005/Atom" xmlns:espi="http://naesb.org/espi">',
        ["".join([*green_button(1, 3, USE), *green_button(19, 0, [7] * 4), "</feed>"])],
        DAY,
    ),
    "a unit in the title": (
        "Identifiant PRM;Unite\n123;W\nHorodate;Valeur",
        [f"{t:%Y-%m-%dT%H:%M}+02:00;{2000 * n}" for n, t in zip(USE, HALVES, strict=False)],
        "2025-06-12T22:00",
    ),
    "a register": (
        'time,"Import \\ ""A"" kWh"',
        [f"{t},{9000 + sum(USE[:n])}" for n, t in enumerate(HALVES)],
        DAY,
    ),
    "a row of units": (
        "Zeit;Wirkleistung\n[UTC];[kW]",
        [f"{t:%d.%m.%Y %H:%M};{2 * n},0" for n, t in zip(USE, HALVES, strict=False)],
        DAY,
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_the_line_for_a_meter_reads_its_power(tmp_path, name):
    header, rows, start = FILES[name]
    text = survey(write(tmp_path, [header, *rows]))
    assert "step: 30 min" in text and "gaps: none" in text and "range: 0.5 to 3 MW" in text
    assert pasted(text, start, 4, 30) == ("base_load_mw", [1, 3, 2, 0.5])


def test_a_market_file_is_described_and_its_rows_can_be_chosen(tmp_path):
    rows = [
        f"2024/1/1,{n},{area},500,{n + more}"
        for n in range(1, 49)
        for area, more in (("東京", 0), ("関西", 0.5))
        if n != 7
    ]
    header = "受渡日,時刻コード,エリア,約定総量(kWh),プライス(円/kWh)"
    path = write(tmp_path, [header, *rows], encoding="cp932")
    text = survey(path)
    for fact in ("JEPX", "clock: Asia/Tokyo", "gaps: 1, 30 min", '"関西"', '"約定総量(kWh)"'):
        assert fact in text
    assert pasted(text, "2023-12-31T15:00", 2, 30) == ("buy_price", [1000, 2000])
    assert pasted(survey(path, "--where", "エリア=関西"), "2023-12-31T15:00", 1, 30)[1] == [1500]
    assert pasted(survey(path, "--column", "4"), "2023-12-31T15:00", 1, 30)[1] == [1]


def test_labels_of_one_series_are_joined(tmp_path):
    assert pasted(survey(registers(tmp_path)), DAY, 24)[1] == list(range(24))


def test_a_file_with_daylight_saving_but_no_clock_is_read_on_the_scenarios(tmp_path):
    rows = [f"2024-11-03,{hour},{hour}" for hour in range(1, 26)]
    text = survey(write(tmp_path, ["Date,Hour,Price", *rows]))
    assert "clock: not named, though it has daylight saving" in text
    assert pasted(text, "2024-11-03", 25, zone="America/Denver")[1] == list(range(1, 26))


def test_an_ambiguous_file_is_settled_by_a_key(tmp_path):
    path = write(tmp_path, ["time,price", *(f"03/04/2025 0{n}:00,{n + 40}" for n in range(3))])
    with pytest.raises(InputError, match=r"date_order.*--set"):
        survey(path)
    with pytest.raises(InputError, match='Did you mean "date_order"'):
        survey(path, "--set", "dateorder=dmy")
    assert pasted(survey(path, "--set", "date_order=dmy"), datetime(2025, 4, 3), 2)[1] == [40, 41]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('<feed xmlns:e="http://naesb.org/espi">\n<entry>', "data.csv, line 2 is not valid XML"),
        (
            "100,NEM12\n200,41,E1,1,E1,N1,1,KWH,30\n300,20250613,1",
            "data.csv, line 3 is not a whole",
        ),
        ("<!DOCTYPE html><p>Please log in", "not a table"),
        ('{"energyratestructure": []}', "tariff = "),
        ("", "holds no table"),
    ],
)
def test_what_is_no_table_is_said_to_be_none(tmp_path, text, expected):
    with pytest.raises(InputError, match=expected):
        survey(write(tmp_path, text))


def test_a_job_log_is_recognised(tmp_path):
    rows = ["JobID|Submit|Start|End|AllocCPUS|State", f"1|{DAY}T00:00:00|{DAY}T00:00:00|"]
    rows[1] += f"{DAY}T01:00:00|1000|COMPLETED"
    text = survey(write(tmp_path, rows, "sacct.txt"))
    key, values = pasted(text, DAY, 1)
    assert "a job log" in text and (key, values) == ("demand_mw", [0.01])


def test_every_real_file_gives_a_line_that_loads(data_folder):
    for path in data_folder.glob("data/*/*"):
        if path.stat().st_size < 160_000 and path.parent.name not in ("tariffs", "jobs"):
            text = survey(path)
            covers = text.partition("covers: ")[2].split()[0]
            assert pasted(text, covers if "T" in covers else DAY, 2)[1], path


@pytest.mark.parametrize("separator", [";", "\t", ", ", '","'])
def test_nem12_is_read_as_a_spreadsheet_saves_it(tmp_path, separator):
    header, rows, start = FILES["NEM12"]
    quote = '"' * ('"' in separator)
    lines = [quote + line.replace(",", separator) + quote for line in (header, *rows)]
    assert pasted(survey(write(tmp_path, lines)), start, 4, 30)[1] == [1, 3, 2, 0.5]


def test_a_channel_is_no_value(tmp_path):
    rows = [f"{t},{channel},{t.hour + 40}" for t in HOURS for channel in (1, 2)]
    assert 'column = "Value"' in survey(write(tmp_path, ["Time,Channel,Value", *rows]))


def test_a_file_is_plotted_in_its_unit_and_with_its_gaps(tmp_path):
    rows = [f"{t},{'' if t.hour == 2 else 1000 * t.hour}" for t in HOURS]
    path, page = write(tmp_path, ["time,<b>load (kW)", *rows]), tmp_path / "page.html"
    timeline, _, values = survey_file(path, {}).plot()
    assert (timeline.start.hour, timeline.slot_minutes) == (0, 60)
    assert values == pytest.approx([0, 1, math.nan, *range(3, 24)], nan_ok=True)
    assert f"Page: {page}" in survey(path, "--page", str(page))
    assert "&lt;b&gt;load" in page.read_text("utf-8") and "<b>load" not in page.read_text("utf-8")


def test_a_job_log_is_plotted_with_all_its_energy(tmp_path):
    path = write(
        tmp_path, ["submit,run_minutes,cpus", f"{DAY} 00:20,90,1000", f"{DAY} 09:05,6,500"]
    )
    timeline, _, values = survey_log(path).plot()
    assert values.sum() * timeline.slot_hours == pytest.approx(0.015 + 0.0005)
    assert "Page: " in survey(path, "--page", str(tmp_path / "page.html"))

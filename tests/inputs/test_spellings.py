"""The same numbers, as different people and programs save them."""

import gzip
import zipfile
from datetime import datetime

import pytest

from tests.inputs.helpers import document, load_series, moments, read, write
from wattmesh.inputs import limits
from wattmesh.inputs.loader import build_scenario
from wattmesh.inputs.series import scanner
from wattmesh.model.errors import InputError

START = "2025-06-13T11:00:00Z"
TIMES = moments("2025-06-13T11:00", 3)
VALUES = [1234.5, -7.25, 30]
CLEAN = "time,price\n" + "".join(f"{t},{v}\n" for t, v in zip(TIMES, VALUES, strict=True))
HEADER, *ROWS = CLEAN.splitlines()


def table(cells, separator=",", stamps=TIMES):
    rows = [("time", "price"), *zip(stamps, cells, strict=True)]
    return [f"{stamp}{separator}{cell}" for stamp, cell in rows]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    path = write(tmp_path, CLEAN.replace("price", "Prix réel (€)"), encoding=encoding)
    assert read(path, START, 3, column="prix réel (€)") == VALUES


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Цена"), ("cp932", "価格")])
def test_a_code_page_is_told_by_the_column_name(tmp_path, encoding, name):
    path = write(tmp_path, CLEAN.replace("price", name), encoding=encoding)
    assert read(path, START, 3, column=name) == VALUES


@pytest.mark.parametrize(
    "lines",
    [
        table(VALUES, "\t"),
        table(VALUES, " , "),
        ["sep=|", *table(VALUES, "|")],
        table(["1234,5", "-7,25", "30"], ";"),
        table(["1.234,50 €", "-7,25 €", "30,00 €"], ";"),
        table(["1\u00a0234,5", "\u22127,25", "30"], ";"),
        table(['"1234,5"', '"-7,25"', "30"]),
        table(['"$1,234.50"', "($7.25)", "$30"]),
        table(["1'234.5", "7.25-", "3E+01"]),
        table(["USD 1234.5", "-$7.25", "30 $/MWh"]),
        ["Prices, June", "price", "", " TIME , Price ", *ROWS],
        [HEADER, ",$/MWh", ROWS[0], "", ",", *ROWS[1:], "Total,1257.25", "Source: us, 2025"],
        [HEADER, ROWS[2], ROWS[0], ROWS[1]],
        [HEADER, *ROWS[:2], HEADER, *ROWS[1:]],
        [f",{line}," for line in CLEAN.splitlines()],
        CLEAN.replace("\n", "\r"),
        [
            "Date,Time,price",
            *(f"{t:%d.%m.%Y},{t:%H:%M},{v}" for t, v in zip(TIMES, VALUES, strict=True)),
        ],
        [
            "Day,Hour Ending,price",
            *(f"{t:%m/%d/%Y},{t.hour + 1},{v}" for t, v in zip(TIMES, VALUES, strict=True)),
        ],
    ],
    ids=lambda lines: ascii(lines[1]),
)
def test_layouts_and_numbers(tmp_path, lines):
    assert read(write(tmp_path, lines), START, 3) == VALUES


@pytest.mark.parametrize(
    "spell",
    [
        *(
            lambda t, form=form: t.strftime(form)
            for form in (
                "%Y-%m-%dT%H:%M:%S.000Z",
                "%Y/%m/%d %H:%M",
                "%m/%d/%Y %I:%M:%S %p",
                "%m/%d/%y %I %p",
                "%d/%m/%Y %H:%M",
                "%d.%m.%y %H.%M",
                "%d-%b-%Y %H:%M",
                "%d %B %Y %H:%M UTC",
                '"%a, %b %d, %Y %I:%M %p"',
                "%Y%m%d%H%M",
                "%Y%m%dT%H%M%SZ",
            )
        ),
        lambda t: f"2025-06-13 {t.hour + 5}:30+05:30",
        lambda t: f"2025-06-13 {t.hour - 4}:00 EDT",
        lambda t: (t - datetime(1970, 1, 1)).total_seconds(),
        lambda t: int((t - datetime(1970, 1, 1)).total_seconds() * 1000),
        lambda t: f"{(t - datetime(1899, 12, 30)).total_seconds() / 86400:.5f}",
    ],
    ids=lambda spell: str(spell(TIMES[0])),
)
def test_date_spellings(tmp_path, spell):
    assert read(write(tmp_path, table(VALUES, stamps=map(spell, TIMES))), START, 3) == VALUES


def test_day_against_month_needs_evidence_or_the_key(tmp_path):
    path = write(tmp_path, ["time,price", "03/04/2025 00:00,1", "03/04/2025 01:00,2"])
    with pytest.raises(InputError, match=r'line 2.*ambiguous.*date_order = "dmy" for 03 April'):
        read(path, "2025-03-04", 2)
    assert read(path, "2025-04-03", 2, date_order="dmy") == [1, 2]
    assert read(path, "2025-03-04", 2, date_order="mdy") == [1, 2]

    path = write(tmp_path, ["time,price", "03/04/2025 23:00,1", "04/04/2025 00:00,2"])
    scenario = load_series(path, "2025-04-03T23:00", 2)
    assert scenario.series["east"]["sell_price"].tolist() == [1, 2]
    assert 'date_order = "dmy"' in scenario.warnings[0]


@pytest.mark.parametrize(("cell", "separator"), [("1.234", ";"), ('"1,234"', ",")])
def test_thousands_against_decimals_needs_evidence_or_the_key(tmp_path, cell, separator):
    path = write(tmp_path, table([5, cell, 7], separator))
    with pytest.raises(InputError, match=r"line 3.*could be.*decimal ="):
        read(path, START, 3)
    assert {read(path, START, 3, decimal=mark)[1] for mark in ".,"} == {1.234, 1234}


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (table([1, "1,234.5", 3]), "line 3 has more cells than the header"),
        (table([1, "about 2", 3]), 'line 3: "about 2"'),
        (table([1, "inf", 3]), 'line 3: "inf"'),
        (table([1, "1_0", 3]), 'line 3: "1_0"'),
        (table([1, "#DIV/0!", 3]), "line 3.*not a number"),
        (table([1.5, '"2,5"', 3.5]), "line 3.*not a number like the others"),
        (table([1, 2, 3], stamps=[TIMES[0], "2025-06-13 25:00", TIMES[2]]), "line 3: the stamp"),
        (table([1, 2, 3], stamps=[TIMES[0], "2025-06-31 12:00", TIMES[2]]), "line 3.*no date"),
        (table([1, 2, 3], stamps=[TIMES[0], "", TIMES[2]]), "line 3: the stamp"),
        (table([1, 2, 3], stamps=[TIMES[0], "06/13/25 12:00", TIMES[2]]), "spreadsheet"),
        (["time,prices_rt,load", *ROWS], 'no column "price". Did you mean "prices_rt"'),
        (["time,price,price", *ROWS], "several columns"),
        (["price", "1", "2", "3"], "step_minutes"),
        ([HEADER], "no rows follow the header"),
        (ROWS, "no header"),
        ("", "no header"),
        ("\0\1\2" * 100_000, "data.csv"),
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_what_cannot_be_read_exactly_is_refused(tmp_path, lines, expected):
    with pytest.raises(InputError, match=expected):
        read(write(tmp_path, lines), START, 3)


def test_xlsx(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for title, values in (("real time", VALUES), ("day ahead", [1.125, 2, 3])):
        sheet = book.create_sheet(title)
        for row in (["Report"], [], ["Time", "Price"], *zip(TIMES, values, strict=True)):
            sheet.append(row)
    book.save(path := tmp_path / "data.xlsx")
    assert read(path, START, 3, sheet="Real Time") == VALUES
    assert read(path, START, 3, sheet="day ahead") == [1.125, 2, 3]
    with pytest.raises(InputError, match=r"conflicting.*`sheet`"):
        read(path, START, 3)


def test_parquet_keeps_the_zone_of_its_stamps(tmp_path):
    import pyarrow
    import pyarrow.parquet

    stamps = pyarrow.array(TIMES, pyarrow.timestamp("ns", "America/Chicago"))
    columns = {"price": VALUES, "node": pyarrow.array(["a"] * 3).dictionary_encode(), "at": stamps}
    pyarrow.parquet.write_table(pyarrow.table(columns), path := tmp_path / "data.parquet")
    assert read(path, START, 3, zone="Asia/Tokyo", where={"node": "a"}) == VALUES


def test_archives_and_patterns(tmp_path):
    (tmp_path / "all.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("readme.txt", "Hourly data")
        archive.writestr("__MACOSX/._0.csv", b"\0\5")
        for number, row in enumerate(ROWS):
            archive.writestr(f"june/{number}.csv", f"{HEADER}\n{row}\n")
            write(tmp_path, [HEADER, row], f"day{number + 9}.csv")
    for name in ("all.csv.gz", "all.zip", "day*.csv"):
        assert read(tmp_path / name, START, 3) == VALUES
    assert read(tmp_path / "day*.csv", START, 3, step_minutes=60) == VALUES
    for name in ("all.csv.gz", "all.zip"):
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-30])
        with pytest.raises(InputError, match="damaged"):
            read(tmp_path / name, START, 3)


@pytest.mark.parametrize(
    ("limit", "name"),
    [
        ("MAX_FILE_BYTES", "data.csv"),
        ("MAX_ROWS", "data.csv"),
        ("MAX_UNPACKED_BYTES", "data.gz"),
        ("MAX_UNPACKED_BYTES", "data.zip"),
    ],
)
def test_a_file_past_a_limit_is_refused(tmp_path, monkeypatch, limit, name):
    write(tmp_path, CLEAN)
    (tmp_path / "data.gz").write_bytes(gzip.compress(CLEAN.encode()))
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("a.csv", CLEAN)
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="over the limit"):
        read(tmp_path / name, START, 3)


def test_a_file_is_read_once_for_all_its_series(tmp_path, monkeypatch):

    write(tmp_path, ["time,node,a,b", *(f"{t},{n},{n}1,{n}0" for t in TIMES for n in (1, 2))])
    passes, sheets_at = [], scanner.sheets_at
    monkeypatch.setattr(scanner, "sheets_at", lambda *a: passes.append(a) or sheets_at(*a))
    overrides = {
        f"back_end.{site}.{key}": {"file": "data.csv", "column": column, "where": {"node": node}}
        for site, node in (("east", 1), ("west", 2))
        for key, column in (("buy_price", "a"), ("sell_price", "b"))
    }
    series = build_scenario(document(start=START), tmp_path, overrides).series
    assert [series[s][k][0] for s in ("east", "west") for k in ("buy_price", "sell_price")] == [
        11,
        10,
        21,
        20,
    ]
    assert len(passes) == 1

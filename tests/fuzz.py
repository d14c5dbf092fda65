"""Damaged input for every parser of ours. Each must give a value or a clear error.

    python -m tests.fuzz --seconds 60
    python -m tests.fuzz --only series --seed 3 --first 1234 --cases 1    # one case again

A case depends only on its target, the seed and its number. The input of each fault is kept.
"""

import argparse
import csv
import gzip
import io
import json
import math
import os
import random
import re
import resource
import shutil
import signal
import tempfile
import traceback
import warnings
import zipfile
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout, suppress
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import count, islice
from pathlib import Path
from time import monotonic

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # threads count as memory

import msgpack
import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet

from tests.clusters import one_site_document
from tests.inputs.helpers import SCENARIO, load_series
from tests.protocol.test_decoding import SAMPLES, is_accepted, plain
from tests.seeds import small_plan
from tests.traces import frames_of, mutate, trace_of
from wattmesh.cli.commands import replay, trace
from wattmesh.hosts.simulator.faults import Faults
from wattmesh.hosts.simulator.simulation import Simulation
from wattmesh.inputs.clocks import find_zone
from wattmesh.inputs.credentials import FeedError
from wattmesh.inputs.live_schema import CsvFeed, JsonFeed
from wattmesh.inputs.loader import load_scenario
from wattmesh.inputs.series.numbers import parse_numbers
from wattmesh.live.feeds.csv_tail import read_csv
from wattmesh.live.feeds.promql import sample_time_query
from wattmesh.live.feeds.remote import json_answer
from wattmesh.model.errors import InputError, RunError

MOST_CPU_SECONDS = 10  # for one case
ROOT = Path(__file__).parents[1]
# An ordinary day, both clock changes in Berlin, a leap day, and Unix times that look like dates.
STARTS = [
    datetime.fromisoformat(f"{day}T00:00Z")
    for day in ("2025-06-13", "2025-03-30", "2025-10-26", "2024-02-29", "2030-03-18")
]
ZONES = ("UTC", "Europe/Berlin", "Europe/Berlin", "America/New_York", "Australia/Lord_Howe")
LAYOUTS = {
    "time": "{0:%F %T}",
    "time_utc": "{0:%FT%T%z}",
    "datetime_beginning_ept": "{0:%m/%d/%Y %I:%M %p}",
    "MTU (CET/CEST)": "{0:%d.%m.%Y %R} - {1:%d.%m.%Y %R}",
    "Interval Start|Interval End": "{0:%F %R%z}|{1:%F %R%z}",
    "SETTLEMENTDATE|REGION": "{1:%Y/%m/%d %T}|NSW1",
    "date|Hour Ending": "{0:%d-%b-%y}|{2}",
    "date|time": "{0:%Y%m%d}|{0:%H%M}",
    "Year|Month|Day|Hour|Minute": "{0:%Y|%m|%d|%H|%M}",
    "Month|Day|Hour|AC System Output (W)": "{0:%m|%d|%H}|5",
    "time|H_sun": "{0:%Y%m%d:%H%M}|0",
    "timestamp": "{3:.0f}",
    "Date": "{4:.5f}",
    "elapsed seconds": "{5}",
    "avg_cpu|avg_mem|avg_assigned_mem": "1|1|1",
}
ODD = (
    *("", " ", "-", "nan", "inf", "-inf", "1e308", "-1e308", "1e999", "1e18", "1e-320", "0", "-1"),
    *("9" * 19, "9" * 400, "9" * 5000, "1,234", "1.234,5", "(7)", "$", "1_0", "0x1F", "1e", "."),
    *("\u0663", "\u00b2", "\uff11", "\u2212", "\u0130", "\ufeff", "\0", "\r", "\n", "\x1b[2J"),
    *('"', "'", ",", ";", "\t", "sep=\\", "#", "[", "{", "(", "\\", "/", "${", "%", "*", "24:00"),
    *("0000-00-00", "0001-01-01", "1900-01-01", "2200-12-31 24:00", "9999-12-31", "2025-02-30"),
    *("03/04/05", "2025-W54-8", "0001-W01-1T00+23", "31 Feb 25", "+19:59", "Z", " - ", "T", "PM"),
    *("UTC+99", "UTC+14:99", "America/", "Etc/../x", "time", "price", "hour", "minute", "end"),
)
TOML_VALUES = (
    *("nan", "inf", "-0.0", "0", "-1", "1e-320", "1e308", "1e9", "1" + "0" * 400, "true", '""'),
    *("[]", "[[]]", "[1, 2]", '["a", "a"]', "{}", "[{}]", "00:00:00", "0001-01-01", '"\\u0000"'),
    *("2200-12-31T23:59:59-23:59", '"UTC+14"', '"America"', '"."', '"../"', '"${file:}"'),
    *('"http://["', '"http://${A}]/"', '{ url = "http://127.0.0.1/" }', "{ value = [] }"),
    *('{ file = "data.csv", column = "price" }', '{ follow = "a", column = "" }'),
    *(f'{{ file = "{name}", column = "" }}' for name in ("[", "a" * 300, "*/" * 9, "data.csv/a")),
    *(f'"{letter * 5000}"' for letter in "a/"),
)
FILE_KEYS = (
    *({"time_column": name} for name in ("time", "date", "price", "hour")),
    *({"timezone": zone} for zone in ZONES),
    *({"stamp": "end"}, {"date_order": "dmy"}, {"decimal": ","}, {"where": {"node": "a"}}),
)
SERIES_KEYS = (
    *FILE_KEYS,
    *({"encoding": name} for name in ("utf-16", "utf-32", "cp932", "utf-7", "idna", "punycode")),
    *({"step_minutes": 60}, {"step_minutes": 527_040}, {"max_gap_minutes": 1e7}, {"scale": 1e12}),
    *({"from": "1900-01-01"}, {"from": "2025-10-26T02:30"}, {"sheet": "Sheet"}),
)


def bent(text, rng):
    """Text with one part replaced, added or removed."""
    parts = re.findall(r"\d+|[^\W\d]+|.", text, re.DOTALL) or [""]
    odd = rng.choice(
        [rng.choice(ODD), str(rng.randrange(10 ** rng.randint(1, 5))), rng.choice(parts)]
    )
    at = rng.randrange(len(parts))
    parts[at : at + rng.choice([0, 1, 1, 1, 3, 99])] = [odd]
    return "".join(parts)


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        new = rng.choice([b"", b"\0", b"\xff" * 4, rng.randbytes(1), rng.randbytes(2)])
        data[at : at + rng.choice([len(new)] * 6 + [0, 9, len(data)])] = new
    return bytes(data)


def table(rng, start, zone, changes):
    header, spelling = rng.choice(list(LAYOUTS.items()))
    step = timedelta(minutes=rng.choice([15, 60, 60]))
    rows = [[*header.split("|"), "node", "price"]]
    for n in range(-rng.choice([0, 1, 14, 14]), rng.choice([1, 2, 16, 16, 16])):
        one, other = ((start + step * (n + k)).astimezone(find_zone(zone)) for k in (0, 1))
        days, elapsed = one.timestamp() / 86400 + 25569, (n + 14) * step.seconds
        cells = spelling.format(one, other, one.hour + 1, one.timestamp(), days, elapsed)
        rows.append([*cells.split("|"), "a", f"{30 + n}.5"])
    for _ in range(changes):
        row, other = rng.choice(rows), rng.choice([rows[0], rows[-1]])
        column = rng.randrange(len(rows[-1]) or 1)
        match rng.randrange(8):
            case 0:
                rows.insert(rng.randrange(len(rows)), row[: rng.choice([0, 1, 99, 99])])
            case 1:
                rows[1:] = rng.choice([rows[:0:-1], rng.sample(rows[1:], len(rows) // 2)])
            case 2:  # the same change in a whole column
                seed = rng.random()
                for row in rows[1:]:
                    row[column : column + 1] = [
                        bent("".join(row[column : column + 1]), random.Random(seed))
                    ]
            case 3:
                rows.insert(
                    0,
                    [rng.choice(["Time Zone", "Latitude (DD)", "Longitude (DD)"]), rng.choice(ODD)],
                )
            case kind:
                row = other if kind == 4 else row
                row[column : column + 1] = [bent("".join(row[column : column + 1]), rng)]
    return rows


def as_text(rows, rng):
    text = io.StringIO()
    csv.writer(text, delimiter=rng.choice(",,;\t")).writerows(rows)
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8", "utf-16", "cp1252"]), "replace")


def typed(cell):
    for kind in (float, lambda text: datetime.fromisoformat(text).replace(tzinfo=None)):
        with suppress(ValueError):
            return kind(cell)
    return re.sub(r"[\0-\x1f]", "", cell)


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return out.getvalue()


def as_xlsx(rows, rng):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(list(map(typed, row)))
    book.save(out := io.BytesIO())
    with zipfile.ZipFile(out) as archive:  # without the part that holds the time of saving
        parts = {name: archive.read(name) for name in archive.namelist() if "core" not in name}
    if rng.random() < 0.5:
        name = rng.choice([*parts, *["xl/worksheets/sheet1.xml"] * 9])
        text = parts[name].decode()
        found = rng.choice(list(re.finditer(r'(?<==")[^"]*|(?<=<v>)[^<]*', text)))
        parts[name] = text[: found.start()] + bent(found[0], rng) + text[found.end() :]
    return zipped(parts)


def as_parquet(rows, rng):
    columns = []
    for index in range(len(rows[0])):
        cells = [row[index] if index < len(row) else "" for row in rows[1:]]
        try:
            columns.append(pyarrow.array(map(typed, cells)))
        except (pyarrow.ArrowException, TypeError):
            columns.append(pyarrow.array(cells, rng.choice(["string", "binary"])))
    pyarrow.parquet.write_table(pyarrow.table(columns, names=rows[0]), out := io.BytesIO())
    return out.getvalue()


def some(choices, rng):
    return {k: v for keys in rng.sample(choices, rng.choice([0, 0, 1, 2])) for k, v in keys.items()}


def load_table(rng, path, data, start, zone):
    path.write_bytes(data)
    keys = some(SERIES_KEYS, rng)
    path.with_name("keys").write_text(repr([start, zone, keys]))
    values = load_series(path, start, 3, zone=zone, **keys).series["east"]["sell_price"]
    assert len(values) == 3 and np.isfinite(values).all()


def fuzz_stamps(rng, path):
    start, zone = rng.choice(STARTS), rng.choice(ZONES)
    load_table(rng, path, as_text(table(rng, start, zone, rng.randint(1, 4)), rng), start, zone)


def fuzz_series(rng, path):
    start, zone = rng.choice(STARTS), rng.choice(ZONES)
    write = rng.choice([as_text, as_text, as_xlsx, as_parquet])
    data = write(table(rng, start, zone, rng.randrange(2)), rng)
    for _ in range(rng.choice([0, 0, 1, 1, 2, 5])):
        data = damaged(data, rng) if rng.random() < 0.1 else data
        method = rng.choice(
            [None, zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA]
        )
        names = rng.choice([["a.csv"], ["a.csv", "é.csv"]])
        data = (
            gzip.compress(data, mtime=0)
            if method is None
            else zipped(dict.fromkeys(names, data), method)
        )
    load_table(rng, path, damaged(data, rng) if rng.random() < 0.6 else data, start, zone)


def fuzz_numbers(rng, path):
    spellings = (
        "1234.5",
        "1,234.5",
        "1.234,5",
        "1 234,5",
        "$12",
        "12 €",
        "(7.25)",
        "1e-3",
        "1,234",
    )
    texts = [bent(rng.choice(spellings), rng) for _ in range(rng.randint(1, 3))]
    marks = rng.choices([None, ".", ","], k=2)
    path.write_text(repr([texts, marks]))
    assert parse_numbers(texts, *marks, str).shape == (len(texts),)


@cache
def scenarios():
    more = '\n[control]\nv = 1\nwarmup_days = 0\nprice_range = [0, 99]\npolicy = "lyapunov"\n'
    series = (
        '[back_end.solar_mw]\nfile = "data.csv"\ncolumn = "price"\nscale = 1\ntimezone = "UTC"\n'
        'encoding = "utf-8"\nwhere = {}\nfrom = 2025-06-13\n[[link]]'
    )
    rich = SCENARIO.replace("[[link]]", series).replace("slots = 3", 'slots = 3\ntimezone = "UTC"')
    return SCENARIO + more, rich, (ROOT / "examples/live/scenario.toml").read_text("utf-8")


def fuzz_scenarios(rng, path):
    path.with_name("data.csv").write_text("time,price\n2025-06-13 00:00,1\n2025-06-13 01:00,2\n")
    lines = rng.choice(scenarios()).split("\n")
    for _ in range(rng.choice([1, 1, 2])):
        line = lines[at := rng.randrange(len(lines))]
        given = f"{line.partition('=')[0]}= {rng.choice(TOML_VALUES)}"
        lines[at] = rng.choice([given, given, given, bent(line, rng), rng.choice(lines)])
    data = "\n".join(lines).encode(rng.choice(["utf-8"] * 5 + ["utf-16", "cp1251"]), "replace")
    path.write_bytes(damaged(data, rng) if rng.random() < 0.15 else data)
    assert load_scenario(path, live=True).timeline.slots > 0


def check(answer):
    seconds = [reading.seconds for reading in answer.readings]
    assert seconds and seconds == sorted(seconds) and all(map(math.isfinite, seconds))
    assert not any(math.isinf(reading.value) for reading in answer.readings)


def fuzz_followed(rng, path):
    start, zone = rng.choice(STARTS), rng.choice(ZONES)
    data = as_text(table(rng, start, zone, rng.randrange(4)), rng)
    path.write_bytes(damaged(data, rng) if rng.random() < 0.3 else data)
    keys = some((*FILE_KEYS, {"max_bytes": 199}), rng)
    path.with_name("keys").write_text(repr([start, zone, keys]))
    feed = CsvFeed(follow=path.name, column="price", **keys)
    check(read_csv(feed, path.parent, find_zone(zone), start.timestamp()))


def fuzz_json(rng, path):
    header, *_, row = table(rng, rng.choice(STARTS), "UTC", 0)
    name, stamp = (bent(text, rng) if rng.random() < 0.5 else text for text in (header[0], row[0]))
    document = {"rows": [dict(zip(header, row, strict=True)) | {name: stamp}]}
    if rng.random() < 0.3:
        mutate(document, rng)
    data = json.dumps(document, default=str).encode()
    path.write_bytes(data := damaged(data, rng) if rng.random() < 0.2 else data)
    at = "/rows/-1/" + name.replace("/", "~1")
    feed = JsonFeed(url="http://127.0.0.1/", pointer="/rows/0/price", time_pointer=at)
    check(
        json_answer(
            data, feed, find_zone(rng.choice(ZONES)), datetime(2025, 6, 1, tzinfo=UTC).timestamp()
        )
    )


def fuzz_queries(rng, path):
    query = 'sum by (a) (rate(b{c="d"}[5m])) / on (a) e or vector(0)'
    for _ in range(rng.randint(1, 4)):
        query = bent(query, rng)
    path.write_text(query)
    assert "timestamp(" in (sample_time_query(query) or "timestamp(")


@cache
def traces():
    document = one_site_document(2, {"demand_mw": 4}, v=0.01, solver="direct", max_iterations=2)
    with tempfile.TemporaryDirectory() as folder:
        Simulation(small_plan(document), Faults(), folder=Path(folder)).run()
        found = [frames_of(path.read_bytes()) for path in sorted(Path(folder).rglob("*.trace"))]
    for entry in (entry for frames in found for entries in frames[1:] for entry in entries):
        entry[0] = 1.8e9
    return list(map(trace_of, found))


def fuzz_traces(rng, path):
    frames = frames_of(rng.choice(traces()))
    for _ in range(rng.randint(1, 2)):
        mutate(rng.choice([frames, frames[:1], frames[1:]]), rng)
    path.write_bytes(damaged(trace_of(frames), rng) if rng.random() < 0.1 else trace_of(frames))
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        rng.choice([replay, trace]).command(path)


def fuzz_messages(rng, path):
    fields = plain(rng.choice(SAMPLES))
    if is_mutated := rng.random() < 0.5:
        mutate(fields, rng)
    path.write_bytes(
        data := msgpack.packb(fields) if is_mutated else damaged(msgpack.packb(fields), rng)
    )
    if not is_accepted(data):
        raise InputError("malformed")


TARGETS = {name[5:]: run for name, run in globals().items() if name.startswith("fuzz_")}


class Stuck(BaseException):
    """No parser's own `except Exception` hides this."""


def stuck(*_):
    raise Stuck(f"over {MOST_CPU_SECONDS} s of CPU")


def outcome(target, rng, path):
    signal.setitimer(signal.ITIMER_PROF, MOST_CPU_SECONDS)
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):  # an overflow
            TARGETS[target](rng, path)
    except (InputError, FeedError, RunError) as error:
        text = str(error)
        assert 0 < len(text) < 20_000 and not re.search(r"[\0\r\x1b]", text), repr(text[:500])
        return "at the cap" if isinstance(error.__context__, MemoryError) else "refused"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return "read"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--seconds", type=float, default=60, help="shared among the targets")
    parser.add_argument("--cases", type=int, help="for each target, in place of --seconds")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=TARGETS, default=list(TARGETS))
    parser.add_argument("--memory-mb", type=int, default=3072, help="of address space")
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_AS, (options.memory_mb << 20,) * 2)
    signal.signal(signal.SIGPROF, stuck)
    folder, faults = Path(tempfile.mkdtemp(prefix="wattmesh-fuzz-")), set()
    for target in options.only:
        path = folder / target / ("input.trace" if target == "traces" else "input")
        path.parent.mkdir()
        counts, end = Counter(), monotonic() + options.seconds / len(options.only)
        for number in islice(count(options.first), options.cases):
            if options.cases is None and monotonic() > end:
                break
            rng = random.Random(f"{target} {options.seed} {number}")
            try:
                counts[outcome(target, rng, path)] += 1
            except (Exception, Stuck) as error:
                counts["faults"] += 1
                frames = traceback.extract_tb(error.__traceback__)
                ours = [
                    f[:2]
                    for f in frames
                    if "site-packages" not in f.filename and f.filename.startswith(str(ROOT))
                ]
                if (kind := (target, type(error), *ours[-1:])) not in faults:
                    faults.add(kind)
                    kept = shutil.copytree(path.parent, folder / f"{target}-{number}")
                    (kept / "traceback").write_text(traceback.format_exc())
                    print(f"FAULT {kept}: {ours[-1:]} {error!r:.200}", flush=True)
        print(
            target,
            *(f"{key}={counts[key]}" for key in ("read", "refused", "at the cap", "faults")),
            flush=True,
        )
    if not faults:
        shutil.rmtree(folder)
    return bool(faults)


if __name__ == "__main__":
    raise SystemExit(main())

"""Job logs as demand, against sums worked by hand or job by job."""

import csv
import gzip
import os
import re
import tomllib
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.inputs.helpers import SCENARIO, document, write
from wattmesh.cli.app import app
from wattmesh.inputs.jobs.demand import mean_power_mw
from wattmesh.inputs.jobs.survey import survey_log
from wattmesh.inputs.loader import build_scenario
from wattmesh.model.errors import InputError

DAY = "2025-06-13T"
HEADER = "JobID|JobName|Partition|Submit|Start|End|Elapsed|State|AllocCPUS|AllocTRES"
GPUS = "billing=4,cpu=4,gres/gpu:a100=2,gres/gpu=2,gres/gpumem=80G,mem=32G,node=1"
ROWS = [
    f'7|"fit|cpu|{DAY}00:30:00|{DAY}01:30:00|{DAY}03:30:00|02:00:00|COMPLETED|10|cpu=10,node=1',
    f"7.batch|batch||{DAY}01:30:00|{DAY}01:30:00|{DAY}03:30:00|02:00:00|COMPLETED|10|cpu=10",
    f"7.0|fit||{DAY}01:30:00|{DAY}01:30:00|{DAY}03:30:00|02:00:00|COMPLETED|10|cpu=10",
    f"8_1|größe|gpu|{DAY}01:00:00|{DAY}01:00:00|{DAY}01:30:00|30:00|CANCELLED by 10|4|{GPUS}",
    f"8_[2-9]|a|gpu|{DAY}01:00:00|Unknown|Unknown|00:00:00|PENDING|4|",
    f"9|a|cpu|{DAY}01:00:00|None|{DAY}02:00:00|00:00:00|CANCELLED by 10|0|",
    f"10|a|cpu|{DAY}01:00:00|{DAY}02:00:00|{DAY}02:00:00|00:00:00|CANCELLED by 10|8|",
    f"11+0|a|cpu|{DAY}03:00:00|{DAY}03:00:00|Unknown|1-00:00:00|RUNNING|1|cpu=1,node=1",
    f"11+0.extern|extern||{DAY}03:00:00|{DAY}03:00:00|Unknown|1-00:00:00|RUNNING|1|cpu=1",
]
WATTS = {"watts_per_cpu": 1e6, "watts_per_gpu": 5e6}
# Job 7 draws 10 MW from 00:30 to 02:30, job 8 draws 14 for half an hour, and job 11 draws 1.
DEMAND = [5, 10 + 7, 5, 1]
PER_CPU = {"watts_per_cpu": 1e6}


def load(path, start=f"{DAY}00:00:00", slots=4, minutes=60, zone="UTC", **keys):
    content = document(start=start, slots=slots, slot_minutes=minutes, timezone=zone)
    content["front_end"][0]["demand_mw"] = {"jobs": path.name} | keys
    scenario = build_scenario(content, path.parent)
    (report,) = (report for report in scenario.series_reports if report.jobs)
    warnings = [warning for warning in scenario.warnings if warning.startswith(path.name)]
    return scenario.series["web"]["demand_mw"].tolist(), report.jobs, warnings


def fixed(lines, widths=(12, 10, 10, 19, 19, 19, 10, 10, 10, 90)):
    def padded(cell, width):
        data = cell.encode()
        return (data[: width - 1] + b"+" if len(data) > width else data.rjust(width)).decode()

    rows = [" ".join(map(padded, line.split("|"), widths)) + " " for line in lines]
    return [rows[0], " ".join("-" * width for width in widths) + " ", *rows[1:]]


def without(lines, *names):
    rows = [line.split("|") for line in lines]
    kept = [position for position, name in enumerate(rows[0]) if name not in names]
    return ["|".join(row[position] for position in kept) for row in rows]


@pytest.mark.parametrize(
    "lines",
    [
        [HEADER, *ROWS],
        [f"{line}|" for line in (HEADER, *ROWS)],
        [line.replace("|", "@@") for line in (HEADER, *ROWS)],
        [HEADER, *(row.replace('"fit', "a|b") for row in ROWS)],
        fixed([HEADER, *ROWS]),
        without([HEADER, *ROWS], "AllocCPUS"),
        without([HEADER, *ROWS], "End"),
    ],
    ids=["parsable2", "parsable", "delimiter", "bar in a name", "fixed", "TRES only", "no end"],
)
def test_sacct_in_each_form(tmp_path, lines):
    values, found, warnings = load(write(tmp_path, lines), **WATTS)
    assert values == pytest.approx(DEMAND)
    assert (found.counted, found.running, found.never_ran, found.steps) == (3, 1, 3, 3)
    assert (found.before_mwh, found.within_mwh, found.after_mwh) == pytest.approx((0, 28, 23))
    assert warnings == []


def test_a_load_is_placed_where_its_jobs_ran(tmp_path):
    path, as_run = write(tmp_path, [HEADER, *ROWS]), pytest.approx([0, 5 + 7, 10, 5 + 1])
    assert load(path, at="start", **WATTS)[0] == as_run
    content = document(slots=4, slot_minutes=60)
    content["back_end"][0]["base_load_mw"] = {"jobs": path.name} | WATTS
    assert build_scenario(content, tmp_path).series["east"]["base_load_mw"].tolist() == as_run


def test_where_picks_jobs_and_gpus_are_not_forgotten(tmp_path):
    path = write(tmp_path, [HEADER, *ROWS])
    values, found, warnings = load(path, where={"partition": ["gpu", "big"]}, **PER_CPU)
    assert (values, found.unmatched, found.steps) == ([0, 2, 0, 0], 4, 3)
    assert "watts_per_gpu" in warnings[0]
    assert load(path, where={"State": "cancelled"}, **WATTS)[0] == [0, 7, 0, 0]
    with pytest.raises(InputError, match='Did you mean "gpu"'):
        load(path, where={"Partition": "gpus"}, **WATTS)


def test_exports_that_overlap_count_a_job_once_and_a_requeued_one_twice(tmp_path):
    head = "JobID|Submit|Start|Elapsed|State|NCPUS"
    early = [f"1|{DAY}00:00:00|{DAY}00:00:00|01:00:00|RUNNING|2", f"2|{DAY}00:00:00||0:00|PD|1"]
    late = [
        f"1|{DAY}00:00:00|{DAY}00:00:00|02:00:00|REQUEUED|2",
        f"1|{DAY}03:00:00|{DAY}03:00:00|01:00:00|COMPLETED|2",
        f"2|{DAY}00:00:00|{DAY}02:00:00|01:00:00|COMPLETED|1K",
    ]
    write(tmp_path, [head, *early], "1.txt"), write(tmp_path, [head, *late], "2.txt")
    for path in tmp_path / "*.txt", write(tmp_path, [head, *late, head, *early]):
        values, found, _ = load(path, **PER_CPU)
        assert (values, found.repeats, found.running) == ([1026, 2, 0, 2], 2, 0)


def test_a_job_without_an_end_runs_to_the_logs_last_moment(tmp_path):
    lines = [
        "submit,start,end,cpus",
        f"{DAY}00:00,{DAY}00:00,,1",
        f"{DAY}01:00,{DAY}01:00,{DAY}03:00,2",
    ]
    values, found, _ = load(write(tmp_path, lines), **PER_CPU)
    assert (values, found.running) == ([1, 3, 3, 0], 1)


def test_a_job_keeps_its_length_when_the_clocks_go_back(tmp_path):
    night = "2025-11-02T"
    lines = [
        "JobID|Submit|Start|End|NCPUS",
        f"1|{night}00:00:00|{night}00:00:00|{night}02:00:00|1",
        f"2|{night}01:45:00|{night}01:45:00|{night}01:15:00|4",
    ]
    path, zone = write(tmp_path, lines), "America/New_York"
    assert load(path, f"{night}00:00:00", zone=zone, **PER_CPU)[0] == [1, 2, 2, 0]
    assert load(path, f"{night}04:00:00", timezone=zone, **PER_CPU)[0] == [1, 2, 2, 0]


UNIX = int(datetime(2025, 6, 13, 0, 30, tzinfo=UTC).timestamp())


@pytest.mark.parametrize(
    ("lines", "keys"),
    [
        (["submit_time,runtime_s,cpus", f"{DAY}00:30:00,5400,2"], {}),
        (["Jobs of June", "Submitted;Duration (h);Cores", "13.06.2025 00:30;1,5;2"], {}),
        (["submit,run_time,num_cpus", f"{DAY}02:30:00+02:00,0 days 01:30:00,2"], {}),
        (["submit,duration,cpus", f"{UNIX},1h30m,2"], {}),
        (["submit,end,start,cpus", f"{UNIX}000,{UNIX + 5460}000,{UNIX + 60}000,2"], {}),
        (["arrival,duration,cpu_milli", "30,90,2000"], {"time_unit": "minutes"}),
        (["submit,runtime,cpus", f"{DAY}00:30,1:30,2"], {"time_unit": "hours"}),
        (["id,submit_s,run_s,cpus", "12.server,88200,5400,2"], {"from": 86400}),
        (["submit,run_s,cpus", "2019-01-01 00:30,5400,2"], {"from": "2019-01-01"}),
        (
            ["a,b_s,c", f"{DAY}00:30,5400,2"],
            {"columns": {"submit": "a", "run": "b_s", "cpus": "c"}},
        ),
        (["submit,run_s,power_kw", f"{DAY}00:30,5400,2000"], {"watts_per_cpu": None}),
        (["submit,run_s,Energy (kWh)", f"{DAY}00:30,5400,3000"], {"watts_per_cpu": None}),
        (["JobID|Submit|ElapsedRaw|NCPUS", f"1|{UNIX}|5400|2"], {}),
        (["JobID | Submit | Elapsed | NCPUS", f"1 | {DAY}00:30:00 | 01:30:00 | 2"], {}),
        (["name,submit,run_s,cpus", "a,45821.020833333,5400,2", "Total,45821.02,5400,2"], {}),
    ],
)
def test_tables_of_jobs(tmp_path, lines, keys):
    values, _, warnings = load(write(tmp_path, lines), **PER_CPU | keys)
    assert (values, warnings) == (pytest.approx([1, 2, 0, 0]), [])


def test_the_standard_workload_format(tmp_path):
    def job(number, submit, wait, run, given, asked=-1, status=1):
        return f"{number} {submit} {wait} {run} {given} -1 -1 {asked} -1 -1 {status}" + " -1" * 7

    lines = [
        f"; UnixStartTime: {UNIX - 1800}",
        job(1, 0, 0, 3600, 8),
        job(1, 0, 0, 1800, 8, status=2),
        job(1, -1, 60, 1800, 8, status=3),
        job(2, 3600, 0, 1800, -1, asked=4),
        job(3, 3600, 5, -1, -1, asked=4, status=5),
        job(4, 3600, 5, -1, 2),
        job(5, 7200, 0, 3600, 1, status=2),
        job(5, -1, 0, 3600, 1, status=3),
    ]
    path = tmp_path / "log.swf.gz"
    path.write_bytes(gzip.compress("\n".join(lines).encode()))
    values, found, warnings = load(path, **PER_CPU)
    assert (values, found.steps, found.never_ran, found.unknown) == ([8, 2, 1, 1], 2, 1, 1)
    assert "line 7" in warnings[0]


@pytest.mark.parametrize(
    ("lines", "keys", "message"),
    [
        ([HEADER, *ROWS], {}, "Add watts_per_cpu"),
        (ROWS, WATTS, "--noheader"),
        ([HEADER], WATTS, "lists no job"),
        ([HEADER, ROWS[4]], WATTS, "none of its jobs"),
        (without([HEADER, *ROWS], "JobID", "Partition"), WATTS, "counted twice"),
        (without([HEADER, *ROWS], "Submit", "Start"), WATTS, "sacct -a -X"),
        (without([HEADER, *ROWS], "AllocTRES"), WATTS, "Add AllocTRES"),
        (fixed([HEADER, *ROWS], (12, *[20] * 9)), WATTS, "line 6: sacct has cut AllocTRES"),
        ([line.replace("|", ",").replace('"', "") for line in (HEADER, *ROWS)], WATTS, "--delim"),
        (["JobID|Submit|Elapsed|NCPUS", "1|Ystday 12:00|10:00|1"], PER_CPU, "SLURM_TIME_FORMAT"),
        (["submit,runtime,cpus", f"{DAY}00:30,1:30,2"], PER_CPU, "time_unit"),
        (["submit,run_s,cpus", "2019-01-01 00:30,60,2"], PER_CPU, "from = 2019-01-01T00:30:00"),
        (["submit_s,run_s,cpus", "0,60,2"], PER_CPU | {"from": "2019-01-01"}, "in seconds"),
        (["submit,run_s,cpus", f"{DAY}00:30,60,1.200"], PER_CPU, "could be 1.2 or 1200"),
        (["submit,run_s,power", f"{DAY}00:30,60,2"], {}, "names no unit"),
    ],
)
def test_a_log_that_cannot_be_read_says_why(tmp_path, lines, keys, message):
    with pytest.raises(InputError, match=message):
        load(write(tmp_path, lines), **keys)


def test_a_step_whose_id_is_cut_before_its_dot_is_still_a_step(tmp_path):
    lines = [HEADER, *(row.replace("7", "12345678_100", 1) for row in ROWS[:3])]
    assert load(write(tmp_path, fixed(lines)), **PER_CPU)[0] == [5, 10, 5, 0]
    with pytest.raises(InputError, match="JobID%200"):
        load(write(tmp_path, fixed(without(lines, "Partition"), (12, *[20] * 8))), **PER_CPU)


def test_guesses_are_told(tmp_path):
    path = write(tmp_path, ["submit,duration,cpus", f"{DAY}00:00,3600,2"])
    unit, coverage = load(path, slots=72, **PER_CPU)[2]
    assert "taken as seconds" in unit and "Demand dies away" in coverage


def test_each_slot_gets_its_share_of_each_job():
    random = np.random.default_rng(1)
    begins, runs, power = (
        random.uniform(-20, 70, 300),
        random.exponential(3, 300),
        random.random(300),
    )
    overlaps = [np.minimum(begins + runs, n + 1) - np.maximum(begins, n) for n in range(50)]
    expected = [power @ overlap.clip(0) for overlap in overlaps]
    assert mean_power_mw(begins, runs, power, 50) == pytest.approx(expected)


def test_check_suggests_the_logs_own_queue_and_wait(tmp_path):
    write(tmp_path, [HEADER, *ROWS], "sacct.txt")
    series = '{ jobs = "sacct.txt", watts_per_cpu = 1e6, watts_per_gpu = 5e6 }'
    text = SCENARIO.replace("[10, 30, 20]", series).replace("slots = 3", "slots = 48")
    result = CliRunner().invoke(app, ["check", str(write(tmp_path, text, "a.toml"))])
    # Job 7, most of the work, waited for an hour at 10 MW.
    assert "queue_mwh = 10 and max_wait_minutes = 60" in " ".join(result.output.split())
    assert "3 that never ran" in " ".join(result.output.split())
    # Without waits: a run of 2 hours, in which at most 5 + 17 MWh arrive.
    path = write(tmp_path, without([HEADER, *ROWS], "Start", "End"))
    found = load(path, **WATTS)[1].suggestion
    assert (found.queue_mwh, found.max_wait_minutes, found.basis) == (22, 120, "run times")


def test_a_survey_knows_a_log_from_a_meter(tmp_path):
    assert "watts_per_gpu" in survey_log(write(tmp_path, [HEADER, *ROWS])).line
    meter = ["id,start,end,energy_kwh", f"1,{DAY}00:00,{DAY}01:00,5"]
    assert survey_log(write(tmp_path, meter)) is None


def test_the_line_that_series_prints_reads_the_log(tmp_path):
    path = write(tmp_path, ["JobID|Submit|Elapsed|AllocTRES", "1|06/07/2025 00:00|01:00:00|cpu=4"])
    asked = CliRunner().invoke(app, ["series", str(path)])
    assert "date_order" in str(asked.exception)
    line = CliRunner().invoke(app, ["series", str(path), "--set", "date_order=dmy"]).output
    keys = tomllib.loads(line.splitlines()[-1])["demand_mw"]
    values, _, warnings = load(path, "2025-07-06T00:00:00", **keys)
    assert (values, warnings) == (pytest.approx([4e-5, 0, 0, 0]), [])


@pytest.mark.skipif("WATTMESH_DATA" not in os.environ, reason="WATTMESH_DATA is not set")
def test_published_logs_keep_their_energy():
    folder = Path(os.environ["WATTMESH_DATA"]) / "data/jobs"
    path = folder / "NASA-iPSC-1993-3.1-cln.swf.gz"
    with gzip.open(path, "rt") as file:
        jobs = [line.split() for line in file if not line.startswith(";")]
    values, found, _ = load(path, "1993-10-01T00:00", 93 * 24, zone="US/Pacific", watts_per_cpu=1e5)
    assert sum(values) == pytest.approx(sum(int(job[3]) * int(job[4]) for job in jobs) / 36000)
    assert found.counted == len(jobs) and max(values) < 12.8 * 1.4

    path = folder / "alibaba_gpu_2023_openb_pod_list_default.csv"
    with path.open() as file:
        pods = [pod for pod in csv.DictReader(file) if pod["scheduled_time"]]
    joules = sum(
        (int(pod["deletion_time"]) - int(pod["scheduled_time"]))
        * (int(pod["cpu_milli"]) * 10 + int(pod["num_gpu"]) * int(pod["gpu_milli"]) * 300)
        for pod in pods
    )
    values, found, _ = load(path, slots=150 * 24, watts_per_cpu=1e4, watts_per_gpu=3e5)
    assert (sum(values), found.counted) == (pytest.approx(joules / 3.6e9), len(pods))


@pytest.mark.parametrize(
    "lines",
    [
        [
            "Cluster|JobID|Submit|Elapsed|NCPUS",
            *(f"{cluster}|7|{DAY}01:00:00|01:00:00|3" for cluster in "aab"),
        ],
        ["submit_date,submit_time,run_s,cpus", "2025-06-13,01:00,3600,6"],
        ["submit,run_s,nodes,cpus_per_node", f"{DAY}01:00,3600,2,3"],
        ["qtime,resources_used.walltime,resources_used.ncpus", f"{DAY}01:00,01:00:00,6"],
    ],
)
def test_six_cpus_for_an_hour_in_other_layouts(tmp_path, lines):
    assert load(write(tmp_path, lines), slots=3, **PER_CPU)[0] == [0, 6, 0]


def test_dates_without_times_are_pointed_out(tmp_path):
    path = write(tmp_path, ["submit,run_s,cpus", "2025-06-13,3600,6"])
    assert "dates without times" in load(path, slots=1, **PER_CPU)[2][0]


def test_a_finished_job_is_not_taken_for_the_header(tmp_path):
    with pytest.raises(InputError, match="--noheader"):
        load(write(tmp_path, ROWS[1:3]), **PER_CPU)


def warmed_up(folder, demand):
    content = document(slots=48, slot_minutes=60) | {"control": {"warmup_days": 3}}
    content["front_end"][0]["demand_mw"] = demand
    return build_scenario(content, folder)


def test_the_advice_for_from_leaves_room_for_the_warm_up(tmp_path):
    rows = "".join(f"{hour * 3600},{hour * 3600 + 3600},10\n" for hour in range(240, 480))
    (tmp_path / "jobs.csv").write_text(f"start,end,cpus\n{rows}")
    log = {"jobs": "jobs.csv", "time_unit": "seconds"} | PER_CPU
    (warning,) = warmed_up(tmp_path, log | {"from": 240 * 3600}).warnings
    advised = warmed_up(tmp_path, log | {"from": int(re.search(r"from = (\d+)", warning)[1])})
    assert not advised.warnings
    facts = "480 of the log's 2,400 MWh fall in the period, and 720 more in the warm-up"
    assert any(facts in report.describe() for report in advised.series_reports)


@pytest.mark.parametrize("given", ["2024-03-01T00:00:00", "2024-01-01T00:00:00"])
def test_so_does_that_for_a_file_of_values(tmp_path, given):
    rows = "".join(f"2024-03-{1 + n // 24:02} {n % 24:02}:00,20\n" for n in range(240))
    (tmp_path / "load.csv").write_text(f"time,mw\n{rows}")
    file = {"file": "load.csv", "column": "mw"}
    with pytest.raises(InputError, match="move `from` to 2024-03-04 00:00"):
        warmed_up(tmp_path, file | {"from": given})
    assert not warmed_up(tmp_path, file | {"from": "2024-03-04T00:00:00"}).warnings

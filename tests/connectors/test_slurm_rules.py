"""What needs no Slurm: reading its lists, and choosing jobs."""

import math
import random
from dataclasses import replace

import pytest

from tests.connectors.plant import instruction, made
from wattmesh.live.connectors.base import Cap
from wattmesh.live.connectors.slurm.admission import Allowance, Span, choose
from wattmesh.live.connectors.slurm.commands import SlurmError
from wattmesh.live.connectors.slurm.orders import State
from wattmesh.live.connectors.slurm.queue import FIELDS, Job, Rates, count_gpus, parse_jobs
from wattmesh.model.errors import InputError

TABLE = {"kind": "slurm", "partitions": "batch", "watts_per_cpu": 1e6}
ROW = "7|PD|batch|0|9|(null)|1|1|1|OK|cpu=1|N/A|N/A|N/A|5:00|0:00|2030-01-01T00:00:00|N/A|None"


def parsed(**fields):
    row = dict(zip(FIELDS, ROW.split("|"), strict=True))
    row |= {key.replace("_", "-"): value for key, value in fields.items()}
    return parse_jobs("|".join(row.values()) + "|\n", {}, Rates(1e6, 1e8, 3_600, 0.5), 0)


def job(name, mw, seconds=600, state="ready", **rest):
    return Job(name, name, state, mw, seconds, seconds, **rest)


def ids(jobs):
    return [job.id for job in jobs]


@pytest.mark.parametrize(
    "gres",
    [
        *("gpu:2", "gres:gpu:2", "gres/gpu:2", "gres/gpu=2", "gres:gpu:a100:2", "gpu:2080ti:2"),
        *("gres/gpu:1g.5gb=2", "gpu:a100:2(S:0-1)", "gpu:2(S:0,1),mps:200", "gpu:k80,gpu:v100:1"),
        "cpu=8,gres/gpu=2,gres/gpu:a100=2,gres/gpumem=80G,gres/gpuutil=9",
    ],
)
def test_gpus_are_counted_in_each_releases_spelling(gres):
    assert count_gpus(gres) == 2


def test_a_jobs_size_and_length():
    assert parsed(NumCPUs="2K", NumNodes="3-8", tres_per_node="gres:gpu:2")[0].mw == 2_048 + 600
    assert parsed(NumTasks="4", tres_per_task="gres/gpu=1")[0].mw == 401
    assert parsed(TimeLimit="1-02:00:00")[0][4:6] == (13 * 3_600, 26 * 3_600)
    assert parsed(TimeLimit="NOT_SET")[0][4:6] == (3_600, 3_600)
    assert parsed(TimeLimit="365-00:00:00")[0][4:6] == (3_600, 3_600)
    old = parsed(StateCompact="R", TimeLimit="UNLIMITED", TimeUsed="5:00:00")[0]
    assert (old.work_seconds, old.most_seconds) == (360, 18_000)
    array = parsed(JobArrayID="7_[1,4-5,10-20:5%4]")
    assert ids(array) == ["7_1", "7_4", "7_5", "7_10", "7_15", "7_20"]
    assert [task.state for task in array] == ["ready"] * 4 + ["blocked"] * 2
    with pytest.raises(SlurmError, match="not understood"):
        parsed(NumCPUs="many")


@pytest.mark.parametrize(("mw", "run_mw"), [(1.0, 0.2), (0.3, 1.0), (4.0, 4.0), (7.0, 10.0)])
def test_mean_power_follows_the_plan_whatever_the_jobs_size(mw, run_mw):
    ends, credit, mwh = [], 0.0, 0.0
    waiting = [job(f"w{n}", mw) for n in range(6)]
    for now in range(0, 90_000, 30):
        ends = [end for end in ends if end > now]
        running = [job("r", mw, end - now, "running") for end in ends]
        choice = choose(running + waiting, Allowance(now, run_mw, credit=credit))
        ends += [now + 600] * len(choice.start)
        credit = (0.0 if choice.on_credit else credit) + 30 * choice.saving_mw
        mwh += mw * len(ends) / 120
    assert mwh / 25 == pytest.approx(run_mw, rel=0.06)


def test_no_job_that_keeps_to_its_time_limit_crosses_an_announced_cap():
    chance, cap = random.Random(1), Span(3_000, 9_000, 4.0)
    waiting = [
        job(str(n), chance.choice([0.5, 1, 3, 6]), chance.randrange(300, 4_000)) for n in range(40)
    ]
    started, under = [], []
    for now in range(0, 40_000, 60):
        running = [job("r", j.mw, end - now, "running") for j, end in started if end > now]
        choice = choose(running + waiting, Allowance(now, 12.0, [cap]), overdue=ids(waiting[::9]))
        started += [(j, now + j.most_seconds) for j in choice.start]
        waiting = [j for j in waiting if j not in choice.start]
        if cap.start <= now < cap.end:
            under.append(sum(j.mw for j in running + choice.start))
    assert not waiting and 3 <= max(under) <= 4


def test_a_job_that_has_waited_its_time_starts_at_any_price_but_not_over_a_cap(tmp_path):
    connector = made(tmp_path, TABLE, max_wait_minutes=60)
    order = connector._order(given := instruction(run_mw=0))
    now = given.starts_at
    jobs = [job("new", 1, submitted=now - 3_000), job("large", 50, submitted=now - 3_590)]
    assert ids(State().choice(order, jobs, now).start) == ["large"]
    capped = connector._order(instruction(Cap(0, math.inf, "import limit", 9.0)))
    choice = State().choice(capped, jobs, now)
    assert not choice.start and ids(choice.too_large) == ["large"]


def test_a_safe_state_of_idle_binds_only_after_the_lapse(tmp_path):
    given = instruction(Cap(0, math.inf, "import limit", 2.0), run_mw=2)
    given = replace(given, caps=(Cap(0, math.inf, "safe state", 0.0),))
    order, jobs = made(tmp_path, TABLE)._order(given), [job(name, 1) for name in "abc"]
    assert ids(choose(jobs, order.allowance(given.starts_at), overdue="abc").start) == ["a", "b"]
    assert not choose(jobs, order.allowance(given.lapses_at)).start


def test_suspending_for_price_never_goes_below_the_plan():
    jobs = [job(name, mw, state="running", priority=mw) for name, mw in (("a", 1), ("b", 5))]
    assert not choose(jobs, Allowance(0, 0.0, [Span(0, 9, 0.0)])).suspend
    assert ids(choose(jobs, Allowance(0, 2.0, suspends_for_price=True)).suspend) == ["a"]
    assert not choose(jobs, Allowance(0, 0.0, suspends_for_price=True), overdue="ab").suspend


def test_the_battery_is_counted_on_only_while_it_delivers_and_its_charge_lasts(tmp_path):
    connector = made(tmp_path, TABLE)
    call = Cap(0, math.inf, "import limit", 2.0)
    given = instruction(call, run_mw=5, discharge_mw=3, spare_mwh=3)  # half an hour at full rate
    jobs = [
        job(f"{kind}{n}", 1, s) for kind, s in (("long", 2_400), ("short", 1_800)) for n in "123"
    ]
    for seen_mw, wanted in ((3, 3), (1, 1), (0, 0), (None, 0)):
        measured = {} if seen_mw is None else {"discharge_mw": seen_mw}
        connector.site = replace(connector.site, measured=measured.copy)
        allowance = connector._order(given).allowance(given.starts_at)
        started = ids(choose(jobs, allowance).start)
        assert started == ["long1", "long2", *("short1", "short2", "short3")[:wanted]]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"partitions": "a,b"}, "not the name of one partition"),
        ({"partitions": ["a State=INACTIVE"]}, "not the name of one partition"),
        ({"watts_per_cpu": 0}, "Give watts_per_cpu or watts_per_gpu"),
        ({"suspend": "limit"}, "Did you mean"),
    ],
)
def test_settings_are_checked(tmp_path, settings, cause):
    with pytest.raises(InputError, match=cause):
        made(tmp_path, TABLE | settings)

import csv
import json
import signal
import subprocess
import sys
import time

import psutil
import pytest

from tests.clusters import one_site_document
from tests.studies.commands import wattmesh
from wattmesh.inputs.demo import demo_scenario, write_demo
from wattmesh.inputs.loader import build_scenario
from wattmesh.model.errors import InputError
from wattmesh.studies import folders
from wattmesh.studies.comparisons import compare
from wattmesh.studies.contenders import NAMES
from wattmesh.studies.sweeps import parse_variation, sweep
from wattmesh.studies.workers import Workers

QUICK = ("--slots", 12, "--solver", "direct", "--jobs", 1)


def short_demo(overrides=()):
    return demo_scenario({"time.slots": 12, "control.solver": "direct"} | dict(overrides))


def costs(summaries):
    return [summary["cost"] for summary in summaries]


def test_compare_writes_every_contender_and_can_be_read_and_audited(tmp_path):
    path = write_demo(tmp_path / "in")
    path.write_text(path.read_text(encoding="utf-8").replace('"mesa"', '"[red]<b>"'), "utf-8")
    out = tmp_path / "out"
    done = wattmesh("compare", path, "--out", out, *QUICK)
    assert done.status == 0, done.err
    found = json.loads((out / "compare.json").read_text(encoding="utf-8"))
    assert list(found) == list(NAMES) == [summary["policy"] for summary in found.values()]
    best, plain, paper = (
        found[n]["cost"]["adjusted"] for n in ("offline", "immediate", "lyapunov")
    )
    assert found["lyapunov"]["saving_captured"] == pytest.approx((plain - paper) / (plain - best))
    assert found["lyapunov"]["ratio_to_offline"] == pytest.approx(paper / best)
    assert f"{paper:,.2f}" in done.out
    assert "[red]<b>" in done.out
    stored = folders.load_comparison(out)
    assert costs(stored.summaries.values()) == costs(found.values())
    gains = sum(site["gain"] for site in stored.sharing_gains["lyapunov"].values())
    assert gains == pytest.approx(found["no-sharing"]["cost"]["adjusted"] - paper)
    assert set(stored.sharing_gains) == {"adaptive", "lyapunov"}
    assert (out / "report.html").exists()
    assert wattmesh("audit", out).status == 0
    (out / "tables" / "mpc" / "links.csv").unlink()
    assert wattmesh("audit", out).status == 1


def test_results_are_replaced_only_when_asked_and_nothing_else_is(tmp_path):
    def compare_into(policies, *more):
        return wattmesh("compare", "--out", tmp_path, "--policies", policies, *QUICK, *more)

    assert compare_into("offline").status == 0
    (tmp_path / "tables" / "mine.txt").write_text("kept")
    before = (tmp_path / "compare.json").read_bytes()
    assert "--overwrite" in compare_into("immediate").err
    assert 'Did you mean "immediate"' in compare_into("imediate", "--overwrite").err
    assert (tmp_path / "compare.json").read_bytes() == before
    assert compare_into("immediate", "--overwrite").status == 0
    assert sorted(path.name for path in (tmp_path / "tables").iterdir()) == [
        "immediate",
        "mine.txt",
    ]


def test_what_cannot_run_is_skipped_unless_it_was_named():
    scenario = build_scenario(one_site_document(2, front_end={"queue_mwh": 5}))
    comparison = compare(scenario)
    assert set(comparison.skipped) == {"lyapunov", "no-sharing", "traditional"}
    assert comparison.summaries["mpc"]["saving_captured"] is None  # there is nothing to save
    with pytest.raises(InputError, match="no positive V"):
        compare(scenario, ["offline", "lyapunov"])


@pytest.mark.parametrize(
    ("text", "parsed"),
    [
        ("V=0.1, 2", ("control.v", [0.1, 2])),
        ("ties=0,1e1", ("tie.capacity_mw", [0, 10.0])),
        ("max-iterations=3", ("control.max_iterations", [3])),
        ("policy=lyapunov,nan", ("control.policy", ["lyapunov", "nan"])),
        ("back_end.=1+1.pue=1.5", ("back_end.=1+1.pue", [1.5])),
    ],
)
def test_variations_are_read_as_typed(text, parsed):
    assert parse_variation(text) == parsed


@pytest.mark.parametrize(
    ("more", "said"),
    [
        (["--vary", "v"], "is not KEY=A,B,C"),
        (["--vary", "v=1,,2"], "is not KEY=A,B,C"),
        (["--vary", "v=1,-1"], "with control.v = -1"),
        (["--vary", "tie.capacity=1"], "tie.capacity_mw"),
        (["--vary", "v=1", "--policy", "adaptive"], "does not use V"),
        (["--vary", "v=1", "--vary", "ties=1"], "one key"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(tmp_path, more, said):
    done = wattmesh("sweep", "--out", tmp_path / "out", *more)
    assert (done.status, said in done.err) == (2, True), done.err
    assert not (tmp_path / "out").exists()


def test_a_sweep_sets_every_tie_and_more_capacity_never_costs_offline_more(tmp_path):
    more = "--vary", "tie.capacity_mw=0,2,20", "--policy", "offline"
    assert wattmesh("sweep", "--out", tmp_path, *more, *QUICK).status == 0
    with (tmp_path / "sweep.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    closed, narrow, wide = (float(row["adjusted"]) for row in rows)
    assert closed > narrow >= wide
    run = json.loads((tmp_path / rows[1]["folder"] / "run.json").read_text(encoding="utf-8"))
    assert {tie["capacity_mw"] for tie in run["cluster"]["ties"]} == {2}
    assert folders.load_sweep(tmp_path).accumulated[0][-1] == pytest.approx(float(rows[0]["total"]))


def test_a_sweep_of_the_iteration_limit_applies_it():
    found = sweep(short_demo, "max_iterations", [1, 2], "lyapunov")
    assert [summary["iterations"]["max"] for summary in found.summaries] == [1, 2]


def test_processes_and_a_dask_cluster_give_the_results_of_one_process():
    distributed = pytest.importorskip("distributed")

    def swept(workers):
        return costs(sweep(short_demo, "v", [0.01, 0.1], workers=workers).summaries)

    alone = swept(Workers(jobs=1))
    assert alone[0] != alone[1]
    assert swept(Workers(jobs=2)) == alone
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert swept(Workers(scheduler=cluster.scheduler_address)) == alone
        assert cluster.scheduler.n_tasks == 2


def test_ctrl_c_stops_the_workers(tmp_path):
    command = [sys.executable, "-m", "wattmesh", "study", "--jobs", "2", "--out", tmp_path / "out"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            while len(children := psutil.Process(process.pid).children()) < 3:
                assert process.poll() is None
                time.sleep(0.05)
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (process.returncode, said) == (130, "Stopped.\n")
    _, alive = psutil.wait_procs(children, timeout=2)
    assert [child for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []
    assert not (tmp_path / "out").exists()

"""What a report says, read without a browser."""

import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from tests.clusters import random_document
from tests.report.cases import (
    FIXED_POLICY,
    Report,
    awkward_document,
    hand_document,
    run,
    synthetic_tables,
)
from wattmesh.inputs.loader import build_scenario
from wattmesh.model.errors import InputError
from wattmesh.report import (
    decisions,
    plots,
    references,
    run_page,
    write_report,
    write_run_report,
)
from wattmesh.report.words import duration, number, percent, policy
from wattmesh.results.scores import summarise
from wattmesh.results.tables import Tables
from wattmesh.studies import folders
from wattmesh.studies.baselines.foresight import immediate, offline
from wattmesh.studies.comparisons import compare
from wattmesh.studies.sweeps import sweep


@pytest.fixture
def by_hand(tmp_path):
    return run(tmp_path, hand_document(), FIXED_POLICY)


def test_the_answer_is_the_one_worked_by_hand(tmp_path, by_hand):
    # With no controller: 4 * (20 + 100 + 50 + 20) for energy and 16 for transfers, 776.
    # The policy runs 4, 0, 8 and 4 MWh, and its battery takes 2, -2, 1 and 2: it pays
    # 6*20 - 2*100 + 9*50 + 6*20 + 16 + 7 = 513, and ends 3 MWh up, at the mean price of 47.5.
    report = Report(write_run_report(tmp_path, by_hand))
    assert (
        report.answer
        == "With lyapunov, the cluster saved 405.50 USD (52.3%) against no controller."
    )
    best = summarise(offline(build_scenario(hand_document())))["cost"]["adjusted"]
    assert f"The saving is {405.5 / (776 - best):.0%} of the {776 - best:.2f} that" in report.text
    # The battery earns -2*20 + 2*100 - 50 - 2*20 - 7 + 3*47.5, and 4 MWh wait from 100 to 50.
    assert "less wear|205.50|Delay |work run at another time|200.00|Saving |405.50|" in report.text
    assert "|1 Jan 2025|776.00|513.00|263.00|" in report.text
    assert report.text.count("|Adjusted cost|776.00|370.50|405.50|") == 2
    costs = report.traces("Adjusted cost so far")
    assert costs["lyapunov"] == pytest.approx([126 - 95, -68 + 190, 387 - 47.5, 370.5])
    assert costs["no controller"] == pytest.approx([84, 488, 692, 776])
    assert report.traces("Saving so far")["lyapunov"][-1] == pytest.approx(405.5)
    assert report.traces("Batteries")["Net import"] == pytest.approx([6, -2, 9, 6])
    assert "|site|490.00|7.00|0.00|497.00|-142.50|354.50|" in report.text


def test_small_figures_do_not_read_as_nothing():
    assert [number(1234567.8), number(-0.001, 5000), percent(0.0004), duration(0.5)] == [
        *("1,234,568", "0", "0.04%", "30 s")
    ]


@pytest.mark.parametrize("case", [0, 1, 2, "awkward"])
def test_baselines_from_the_tables_match_those_from_the_scenario(case):
    document = awkward_document() if case == "awkward" else random_document(case, slots=20)
    for site in document["back_end"]:
        if "battery" in site:  # far out of range
            site["battery"] |= {"initial_mwh": 0, "min_mwh": 0.9 * site["battery"]["max_mwh"]}
            site["battery"]["charge_mw"] /= 8
    scenario = build_scenario(document)
    expected = {"immediate": immediate(scenario), "offline": offline(scenario)}
    whole = references.references(expected["offline"], references.LIGHT)
    pieces = references.references(expected["offline"], 0)
    assert (list(whole), list(pieces)) == (["immediate", "offline"], ["immediate"])
    for name, found in (*whole.items(), *pieces.items()):
        cost = summarise(expected[name])["cost"]["adjusted"]
        assert summarise(found)["cost"]["adjusted"] == pytest.approx(cost, rel=1e-6)


def test_a_baseline_that_is_left_out_comes_with_its_command(tmp_path, by_hand, monkeypatch):
    monkeypatch.setattr(run_page, "LIGHT", 0)
    assert "|wattmesh report DIR|" in Report(write_run_report(tmp_path, by_hand)).text
    assert "perfect foresight would give" in Report(write_report(tmp_path)).text
    monkeypatch.setattr(run_page, "THOROUGH", 0)
    report = Report(write_report(tmp_path))
    assert "wattmesh compare SCENARIO --policies lyapunov,immediate,offline" in report.text
    assert "perfect foresight would give" not in report.text


def test_unfinished_and_empty_runs_say_so(tmp_path, by_hand):
    timeline = by_hand.run.timeline.model_copy(update={"slots": 9})
    longer = replace(by_hand, run=by_hand.run.model_copy(update={"timeline": timeline}))
    assert "covers 4 of its 9 slots" in Report(write_run_report(tmp_path, longer)).text
    empty = Tables.blank(by_hand.run, by_hand.cluster, 0)
    assert "No slot has finished" in Report(write_run_report(tmp_path, empty)).answer


def test_gathered_state_folders_are_enough_and_so_are_the_tables(tmp_path):
    run(tmp_path / "run", hand_document(), FIXED_POLICY)
    shutil.move(tmp_path / "run" / "processes", tmp_path / "gathered")
    gathered, bare = (Report(write_report(tmp_path / name)) for name in ("gathered", "run"))
    assert gathered.answer == bare.answer
    assert "explorer" in [figure["kind"] for figure in gathered.figures]
    assert "journals, which are missing" in bare.text
    with pytest.raises(InputError, match="no such folder"):
        write_report(tmp_path / "absent")


def test_faults_are_counted_by_agent(tmp_path, by_hand):
    by_hand.absent[1:3], by_hand.outcomes[1] = [("site",)] * 2, "deadline"
    by_hand.back_ends["fallback"][2] = 1
    report = Report(write_run_report(tmp_path, by_hand))
    assert "1 slot (25%) stopped at the deadline. 2 slots settled with an agent" in report.text
    assert "|site|2|1|1 Jan 2025 01:00|1 Jan 2025 02:00|" in report.text
    assert report.traces("Faults")["Absent"].tolist() == [0, 1, 1, 0]


def test_a_stored_comparison_shows_site_features_and_gains_from_sharing(tmp_path):
    names = ["lyapunov", "no-sharing", "immediate"]
    comparison = compare(build_scenario(awkward_document(12)), names)
    folders.save_comparison(tmp_path, comparison)
    report, summaries = Report(write_report(tmp_path)), comparison.summaries
    alone, shared = (summaries[name]["cost"]["adjusted"] for name in ("no-sharing", "lyapunov"))
    gains = report.text.partition("gains from sharing")[2].partition("|All sites|")[2].split("|")
    found = [float(cell.replace(",", "")) for cell in gains[:4]]
    assert found == pytest.approx([alone, shared, alone - shared, 0], abs=0.5)
    tonnes = report.traces("Carbon so far")
    for name in names:
        assert tonnes[policy(name)][-1] == pytest.approx(summaries[name]["carbon_tonnes"], rel=1e-4)
    assert "|With no controller|" in report.text and "|Peak: " in report.text
    assert "|Wait limit|Late work (MWh)|" in report.text


def test_a_stored_sweep_draws_cost_against_carbon(tmp_path):
    def load(overrides):
        return build_scenario(awkward_document(), overrides=overrides)

    found = sweep(load, "control.carbon_price", [300, 0], policy="offline")
    folders.save_sweep(tmp_path, found)
    report, (dear, free) = Report(write_report(tmp_path)), found.summaries
    assert "where control.carbon_price is 0" in report.answer
    assert "Carbon is lowest at 300" in report.text
    (line,) = report.panels("Cost against carbon")[0]["data"]
    assert line["x"] == [free["carbon_tonnes"], dear["carbon_tonnes"]]
    without_charge = dear["cost"]["adjusted"] - 300 * dear["carbon_tonnes"]
    assert line["y"] == pytest.approx([free["cost"]["adjusted"], without_charge])


def test_a_large_run_stays_small_and_keeps_its_spikes(tmp_path, monkeypatch):
    monkeypatch.setattr(run_page, "LIGHT", 0)
    tables = synthetic_tables(20, 20, 10 * 2016, links_each=1)
    tables.back_ends["buy_price"][7777, 13], tables.back_ends["buy_price"][7778, 13] = 9000, -900
    path = write_run_report(tmp_path, tables)
    report = Report(path)
    assert path.stat().st_size < 12e6
    step = report.panels("Its prices")[13]["traces"][0]["step"]
    assert step > 1
    assert report.traces("Its prices", 13, "high")["Buy price"][7777 // step] == 9000
    assert report.traces("Its prices", 13, "low")["Buy price"][7778 // step] == -900
    bought_mwh = report.traces("Sources", 13)["Import"].sum() * step / 12
    assert bought_mwh == pytest.approx(tables.back_ends["bought_mwh"][:, 13].sum(), rel=1e-4)
    assert len(report.panels("Buy price")[0]["traces"]) <= plots.MOST_TRACES
    kept = decisions.kept_slots(tables)
    assert {0, 7777, 7778, tables.slots - 1} <= set(kept.tolist())
    assert len(kept) < 1000
    assert np.diff(kept).max() < 100


def test_the_command_prints_the_path_and_loads_no_heavy_library(tmp_path, by_hand):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "wattmesh", "report", tmp_path],
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout == f"{tmp_path / 'report.html'}\n"
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "highspy" in imported
    assert not imported & {"plotly", "pandas", "pyarrow", "scipy"}

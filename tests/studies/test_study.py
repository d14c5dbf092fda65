from functools import partial

import pytest

from tests.clusters import one_site_document
from tests.studies.commands import wattmesh
from wattmesh.inputs.demo import demo_scenario
from wattmesh.inputs.loader import build_scenario
from wattmesh.studies import folders
from wattmesh.studies import study as module
from wattmesh.studies.convergence import solve_by
from wattmesh.studies.scaling import resized

SHORT = {"time.slots": 16, "control.solver": "direct", "control.policy": "lyapunov"}


def test_the_command_makes_all_the_evidence(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "study", partial(module.study, sizes=(2,)))
    done = wattmesh("study", "--slots", 16, "--jobs", 1, "--out", tmp_path)
    assert done.status == 0, done.err
    study = folders.load_study(tmp_path)
    summaries, methods = study.comparison.summaries, study.methods
    gap = summaries["lyapunov"]["cost"]["adjusted"] - summaries["offline"]["cost"]["adjusted"]
    assert study.gap_bound.gap == pytest.approx(gap / 16)
    assert not study.without_limits.run.control.limits
    central = methods["central"].adjusted
    assert study.v_sweep.summaries[-1]["cost"]["adjusted"] == pytest.approx(central)
    assert len({summary["cost"]["adjusted"] for summary in study.v_sweep.summaries}) == 4
    closed = study.tie_sweep.summaries[0]["cost"]["adjusted"]
    assert closed == pytest.approx(summaries["no-sharing"]["cost"]["adjusted"], rel=0.02)
    for name in ("distributed", "textbook"):
        assert methods[name].adjusted == pytest.approx(central, rel=0.02)
    assert max(methods["truncated"].iterations) == 3
    assert sum(methods["textbook"].iterations) > sum(methods["distributed"].iterations)
    assert {(t.front_ends, t.back_ends) for t in study.timings} == {(2, 2), (3, 2)}
    assert all(0 < t.seconds_per_agent <= t.slowest_agent_seconds for t in study.timings)
    assert "Proposition 2" in done.out
    assert (tmp_path / "report.html").exists()
    assert wattmesh("audit", tmp_path).status == 0


def test_the_copies_are_those_of_the_iteration_that_was_settled():
    tables, method, gaps = solve_by("truncated", demo_scenario(SHORT))
    cluster = tables.cluster
    assert len(gaps) == method.truncated_slots * (len(cluster.links) + 2 * len(cluster.ties)) > 0
    ties = [tie.between for tie in cluster.ties]
    for gap in gaps:
        if (gap.source, gap.target) in ties:
            settled = tables.energy_mwh[gap.slot, ties.index((gap.source, gap.target))]
            # An end that has agreed rounds the trade, in the demo to five decimals.
            assert settled in map(pytest.approx, (gap.proposed_mwh, round(gap.proposed_mwh, 5)))
    assert any(abs(gap.proposed_mwh - gap.answered_mwh) > 1e-3 for gap in gaps)


@pytest.mark.parametrize(("fronts", "backs", "ties"), [(20, 2, 1), (3, 20, 20)])
def test_a_resized_cluster_has_its_size_and_keeps_each_front_ends_bandwidth(fronts, backs, ties):
    scenario = demo_scenario(SHORT)
    old, new = scenario.cluster, resized(scenario, fronts, backs).cluster
    assert (len(new.front_ends), len(new.back_ends), len(new.ties)) == (fronts, backs, ties)
    before, after = (
        sum(link.capacity_mw for link in cluster.links_of(cluster.front_ends[0].name))
        for cluster in (old, new)
    )
    assert after == pytest.approx(before)


def test_a_study_of_one_site_without_ties_or_battery(tmp_path):
    scenario = build_scenario(one_site_document(2, front_end={"demand_mw": 5}, solver="direct"))
    folders.save_study(tmp_path, module.study(scenario, sizes=(2,)))
    study = folders.load_study(tmp_path)
    assert (study.tie_sweep, study.comparison.sharing_gains) == (None, {})

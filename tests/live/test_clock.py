import csv

import numpy as np
import pytest

from tests.clusters import random_document
from tests.virtual_cluster import EPOCH, VirtualCluster, live_document
from wattmesh.hosts.local_run import run_in_memory
from wattmesh.inputs.loader import build_scenario
from wattmesh.model.errors import InputError
from wattmesh.protocol.schedule import Schedule
from wattmesh.replay.recompute import replay
from wattmesh.studies.audit import audit_tables

REPEATING = {"repeat_files": True}
HOUR = 3_600


def cluster_in(folder, slots=12, live=REPEATING, **options):
    return VirtualCluster(live_document(slots, live=live), folder, **options)


def assert_nothing_missed(cluster):
    """Every slot was agreed, and each site gave set-points for it exactly once."""
    tables = cluster.tables()
    assert set(tables.outcomes) == {"converged"}
    for name in ("front", "site"):
        points = cluster.set_points(name)
        assert [point["slot"] for point in points] == list(range(tables.slots))
        assert {point["mode"] for point in points} == {"settled"}
    return tables.slots


def test_a_rehearsal_gives_the_tables_of_the_simulated_clock(tmp_path):
    document = random_document(4, slots=6, roomy=True, solver="direct")
    with VirtualCluster(document, tmp_path, speed=60) as cluster:
        cluster.run_to(6)
        assert all(host.node.exit.failure is None for host in cluster.hosts.values())
    live, simulated = cluster.tables(), run_in_memory(build_scenario(document))
    assert live.run.timeline == simulated.run.timeline
    assert live.work_mwh.any() and np.array_equal(live.work_mwh, simulated.work_mwh)
    for column, values in simulated.back_ends.items():
        assert np.array_equal(live.back_ends[column], values)


def test_real_time_starts_on_a_boundary_and_reads_the_files_at_that_time(tmp_path):
    with cluster_in(tmp_path, start_seconds=EPOCH + 50 * 60 - 17) as cluster:
        cluster.run_to(3)
    assert cluster.plan.run.timeline.slots is None
    assert assert_nothing_missed(cluster) == 4
    rows = list(csv.DictReader((cluster.folder / "back_ends.csv").open()))
    assert [row["time"][11:19] for row in rows] == ["00:50:00", "00:55:00", "01:00:00", "01:05:00"]
    prices = live_document()["back_end"][0]["buy_price"]
    assert [float(row["buy_price"]) for row in rows] == [prices[i] for i in (10, 11, 0, 1)]


@pytest.mark.parametrize("name", ["coordinator", "site"])
@pytest.mark.parametrize("step", [HOUR, -HOUR])
def test_a_clock_step_neither_repeats_nor_drops_a_slot(tmp_path, name, step):
    with cluster_in(tmp_path) as cluster:
        cluster.run_to(1, 0.5)
        cluster.skews[name] += step
        cluster.run_to(2, 0.5)
        cluster.stop(name)
        cluster.start(name)
        cluster.run_to(4, 0.6)
        assert cluster.monitors[name].status()["skew_seconds"] == pytest.approx(step, rel=0.03)
    assert assert_nothing_missed(cluster) == 5
    assert {e["process"] for e in cluster.log if "skew" in e["event"]} >= {name}


def test_the_coordinator_creeps_to_a_corrected_clock_and_the_agents_follow(tmp_path):
    with cluster_in(tmp_path) as cluster:
        cluster.skews["coordinator"] = -40
        cluster.run_to(2)
        for host in cluster.hosts.values():
            assert host.clock.now() == pytest.approx(cluster.now - 40, abs=0.01)
        skews = {name: m.status()["skew_seconds"] for name, m in cluster.monitors.items()}
    assert skews == pytest.approx({"coordinator": 0, "front": 40, "site": 40}, abs=0.01)
    assert_nothing_missed(cluster)


def test_machines_that_start_skewed_keep_the_coordinators_slots(tmp_path):
    with cluster_in(tmp_path, skews={"site": 24 * HOUR, "front": -HOUR}) as cluster:
        cluster.run_to(1, 0.5)
        cluster.stop("site")
        cluster.start("site", reboot=True)
        cluster.run_to(3)
    assert assert_nothing_missed(cluster) == 4


def test_a_coordinator_that_boots_in_the_past_repeats_nothing(tmp_path):
    with cluster_in(tmp_path) as cluster:
        cluster.run_to(2, 0.2)
        cluster.stop("coordinator")
        cluster.skews["coordinator"] = -EPOCH
        cluster.start("coordinator", reboot=True)
        cluster.run_to(5)
    assert assert_nothing_missed(cluster) >= 5


def test_a_coordinator_that_boots_decades_ahead_writes_nothing(tmp_path):
    with cluster_in(tmp_path, skews={"coordinator": 1e9}) as cluster:
        with pytest.raises(InputError, match="Correct the clock"):
            cluster.run_to(0)
        assert cluster.hosts["coordinator"].node.store.slots_closed() == 0


def test_without_the_coordinator_sites_fall_back_and_turn_unhealthy(tmp_path):
    with cluster_in(tmp_path) as cluster:
        cluster.run_to(1)
        cluster.stop("coordinator")
        cluster.run_to(2)
        assert cluster.monitors["site"].status()["healthy"]
        cluster.stop("site")
        cluster.start("site", reboot=True)
        cluster.run_to(3)
        assert cluster.monitors["site"].status()["fault"] == "the last 2 slots did not settle"
        cluster.start("coordinator")
        cluster.run_to(5)
        assert all(monitor.status()["healthy"] for monitor in cluster.monitors.values())
    modes = [point["mode"] for point in cluster.set_points("site")]
    assert modes == ["settled"] * 2 + ["fallback"] * 2 + ["settled"] * 2
    assert audit_tables(cluster.tables()).passed


def test_a_dead_agent_is_left_out_and_gives_no_late_set_points(tmp_path):
    with cluster_in(tmp_path) as cluster:
        cluster.run_to(0)
        cluster.stop("site")
        cluster.run_to(2, 0.5)
        agents = cluster.monitors["coordinator"].status()["agents"]
        assert (agents["front"]["present"], agents["site"]["present"]) == (True, False)
        cluster.run_to(3, 0.5)
        cluster.start("site")
        cluster.run_to(4)
        cluster.stop("site", "front")
        cluster.run_to(6)
        assert not cluster.monitors["coordinator"].status()["healthy"]
    tables = cluster.tables()
    assert tables.absent == [(), *[("site",)] * 3, (), *[("front", "site")] * 2]
    assert [point["slot"] for point in cluster.set_points("site")] == [0, 3, 4]
    assert audit_tables(tables).passed


def test_traces_rotate_and_each_piece_replays_alone(tmp_path):
    live = REPEATING | {"trace_piece_hours": 2, "keep_trace_days": 4 / 24}
    with cluster_in(tmp_path, live=live, speed=300) as cluster:
        cluster.run_to(99)
    pieces = sorted(path.name for path in (cluster.folder / "trace").glob("site*"))
    assert pieces == ["site.000000071.trace", "site.000000095.trace", "site.trace"]
    for path in (cluster.folder / "trace").iterdir():
        assert (result := replay(path)).ok and result.records > 0
    assert replay(cluster.folder).ok
    assert [point["slot"] for point in cluster.set_points("site")] == list(range(48, 100))
    assert set(cluster.tables().outcomes) == {"converged"}


def test_rotation_changes_no_result(tmp_path):
    document = live_document(30, live={"trace_piece_hours": 0.25})
    with VirtualCluster(document, tmp_path, speed=300) as cluster:
        cluster.run_to(30)
    simulated = run_in_memory(build_scenario(document))
    for column, values in cluster.tables().back_ends.items():
        assert np.array_equal(simulated.back_ends[column], values)


@pytest.mark.parametrize("slot_seconds", [0.1, 1 / 3, 7, 300])
def test_each_phase_ends_where_the_next_begins(slot_seconds):
    schedule = Schedule(
        epoch_seconds=EPOCH + 0.1, slot_seconds=slot_seconds, deadline_seconds=0.6 * slot_seconds
    )
    position = schedule.position(0)
    for expected in [(s, phase) for s in range(200) for phase in ("open", "deadline", "fallback")]:
        position = schedule.position(schedule.end_of(*position))
        assert position == expected

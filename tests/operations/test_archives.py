"""Old slots leave the journals, and the accounts stay whole."""

import shutil

import pytest

from tests.processes import tables_of, wait_for
from tests.studies.commands import wattmesh
from tests.virtual_cluster import VirtualCluster, live_document
from wattmesh.studies.audit import audit_tables


@pytest.fixture
def aged(tmp_path):
    """After 140 slots, of which the first 48 are archived."""
    document = live_document(live={"repeat_files": True})
    with VirtualCluster(document, tmp_path) as cluster:
        cluster.run_to(139)
        cluster.tables()
        cluster.before = tables_of(cluster.folder)
        done = wattmesh("archive", cluster.folder, "--before", "2030-01-01T04:00")
        assert done.out.count("Slots 0 to 47 are now in") == 3, done.err
        yield cluster


def test_the_tables_are_the_same_and_a_missing_or_damaged_file_is_named(aged):
    store = aged.hosts["site"].node.store
    assert store._execute("SELECT min(slot) FROM records WHERE kind != 'followed'") == [(48,)]
    assert "nothing to archive" in wattmesh("archive", aged.folder, "--before=2030-01-01T04:00").out
    assert "Slots 48 to 75" in wattmesh("archive", aged.folder, "--before=2031-01-01").out
    aged.tables()
    assert tables_of(aged.folder) == aged.before
    path = min((aged.state("site") / "archive").iterdir())
    (aged.folder / "summary.json").unlink()
    path.write_bytes(path.read_bytes()[:-9])
    assert f"{path}: it is damaged. Slots 0 to 47" in wattmesh("report", aged.folder).err
    path.unlink()
    assert path.name in wattmesh("gather", aged.folder, "--into", aged.folder.parent / "all").err
    assert "not a time" in wattmesh("archive", aged.folder, "--before=May").err


@pytest.mark.parametrize("name", ["site", "coordinator"])
@pytest.mark.parametrize("at_hand", [True, False])
def test_a_disk_can_be_lost_after_the_others_have_archived(aged, tmp_path, name, at_hand):
    away = {} if at_hand else {p: tmp_path / p.parent.name for p in aged.folder.glob("*/*/archive")}
    for path, place in away.items():
        shutil.move(path, place)
    aged.stop(name)
    next(aged.state(name).glob("*.sqlite")).unlink()
    aged.start(name)
    aged.run_to(142)
    for path, place in away.items():
        shutil.move(place, path)
    tables = aged.tables()
    assert audit_tables(tables).passed and tables.absent[-1] == () and tables.slots == 143
    assert tables.front_ends["accepted_mwh"][:48].any()
    assert tables.work_mwh[:48].any() == (at_hand or name == "site")
    assert tables.back_ends["unmatched_work_mwh"].any() != at_hand


def test_real_processes_are_archived_while_they_run(cluster):
    cluster.deploy(started_slots_ago=140)
    cluster.start_all()
    wait_for(
        lambda: (
            "Slots 0 to" in wattmesh("archive", cluster.state("site"), "--before=2026-01-01").out
        )
    )
    assert wattmesh("archive", cluster.out, "--before=2026-01-01").out.count("Slots 0 to") == 2
    cluster.kill("site")
    cluster.start("site")
    cluster.wait_for_work(1)
    assert cluster.gathered()[1].slots > 140

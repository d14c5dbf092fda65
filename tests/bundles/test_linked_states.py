"""State folders that are symbolic links, as systemd's DynamicUser makes them."""

import json

import pytest

from tests.bundles.test_deploy import wattmesh
from tests.processes import tables_of, write_small_scenario
from tests.servers import mock_server
from wattmesh.model.errors import InputError
from wattmesh.status.status_client import ask
from wattmesh.storage.files import find_files


@pytest.fixture
def states(tmp_path):
    """With a second way to one folder, loops, a way up to the original run, and a dead link."""
    run, states = tmp_path / "run", tmp_path / "states"
    wattmesh("run", write_small_scenario(tmp_path / "s.toml", 4), "--in-process", "--out", run)
    private = (run / "processes").rename(tmp_path / "private")
    states.mkdir()
    for name in ("coordinator", "front", "site"):
        (run / "trace" / f"{name}.trace").rename(private / name / f"{name}.trace")
        (states / name).symlink_to(f"../private/{name}")
    links = {"again": "site", "here": ".", "up": "..", "self": "self", "dead.trace": "nowhere"}
    for name, target in links.items():
        (states / name).symlink_to(target)
    (private / "site" / "loop").symlink_to(".")
    return states


def test_each_file_is_found_once_and_none_above_the_folder(states):
    (states / "copy.trace").symlink_to("front/front.trace")
    (states.parent / "other.trace").touch()
    found = sorted(path.resolve().name for path in find_files(states, "*.trace"))
    assert found == ["coordinator.trace", "front.trace", "site.trace"]


def test_they_are_gathered_audited_reported_and_replayed(tmp_path, states):
    wattmesh("gather", states, "--into", tmp_path / "results")
    (gathered,) = (tmp_path / "results").iterdir()
    assert len(list(gathered.glob("trace/*"))) == 3
    for command in ("audit", "report", "replay"):
        wattmesh(command, states)
    assert tables_of(gathered) == tables_of(states) == tables_of(tmp_path / "run")


def test_gather_writes_nowhere_that_it_reads(tmp_path, states):
    with pytest.raises(InputError, match="is inside"):
        wattmesh("gather", states, "--into", tmp_path / "private" / "site" / "results")
    wattmesh("gather", states, "--into", tmp_path / "results")
    (linked := tmp_path / "linked").mkdir()
    (linked / "run").symlink_to(next((tmp_path / "results").iterdir()))
    with pytest.raises(InputError, match="already gathered"):
        wattmesh("gather", linked, "--into", tmp_path / "results")


def test_status_asks_a_linked_process_once(states):
    with mock_server() as mock:
        mock.answer = {"format": 1, "process": "site", "run": "r", "healthy": True}
        (states / "site" / "http.json").write_text(json.dumps(mock.answer | {"url": mock.url}))
        assert [asked.status for asked in ask(str(states))] == [mock.answer]

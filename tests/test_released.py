"""What earlier releases stored. `released/make.py` says what each archive holds."""

import csv
import json
import shutil
import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path

import msgpack
import pytest

import wattmesh as package
from tests.processes import ENVIRONMENT, Starter, free_ports
from tests.released import names
from tests.studies.commands import wattmesh
from wattmesh import api
from wattmesh.model.methods import LATEST_METHOD
from wattmesh.model.policies.adaptive import back_end as adaptive_back_end
from wattmesh.protocol.codec import encode
from wattmesh.replay.traces import find_traces
from wattmesh.results.scores import summarise
from wattmesh.storage.journal import Journal
from wattmesh.storage.run_folder import load_results

pytestmark = pytest.mark.filterwarnings("ignore:.*solar power around midnight")
RELEASED = Path(__file__).parent / "released"
WHOLE = ("0.2.0-adaptive", "0.2.0-lyapunov")
RESUMABLE = ("0.1.0", *WHOLE)
PINNED = {v: json.loads((RELEASED / f"names-{v}.json").read_text()) for v in ("0.2.0", "0.3.0")}


def unpacked(name, folder):
    (archive,) = (*RELEASED.glob(f"{name}.zip"), *RELEASED.glob(f"{name}.tar.xz"))
    shutil.unpack_archive(archive, folder)
    return folder


@pytest.fixture
def start(tmp_path):
    with closing(Starter(tmp_path)) as starter:
        yield starter


def read_json(path):
    return json.loads(path.read_text())


def numbers(folder, slots=None):
    found = []
    for name in ("front_ends", "back_ends", "links", "ties", "slots", "residuals"):
        with (folder / f"{name}.csv").open() as file:
            for row in csv.DictReader(file):
                if slots is None or int(row["slot"]) < slots:
                    keys = (k for k in row if k.endswith("_mwh") or k in ("iterations", "gap"))
                    found += [float(row[key]) for key in keys]
    return found


def records(folder):
    """Each journal's records as stored, but for the snapshots, which replace each other."""
    found = {}
    for path in folder.rglob("*.sqlite"):
        with closing(sqlite3.connect(path)) as journal:
            query = "SELECT body FROM records WHERE kind != 'snapshot' ORDER BY position"
            found[path] = [body for (body,) in journal.execute(query)]
    return found


def assert_only_added_to(before, folder):
    after = records(folder)
    assert before and {path: after[path][: len(rows)] for path, rows in before.items()} == before


def next_methods(folder):
    (path,) = folder.rglob("ledger.sqlite")
    with closing(Journal.read(path)) as ledger:
        return [settled.next_method for settled in ledger.settlements(0, 1000)]


def assert_sound(folder):
    for command in ("audit", "report", "trace", "replay"):
        done = wattmesh(command, folder)
        assert done.status == 0, (command, done.out[-2000:], done.err)


@pytest.mark.parametrize("release", PINNED)
def test_stored_names_never_change_and_new_fields_have_defaults(release):
    fields, tuples, stored = names.fields(), names.tuples(), PINNED[release]
    assert [path for path in stored["fields"] if path not in fields] == []
    added = fields.keys() - set(stored["fields"])
    kinds = {path.partition(".")[0] for path in stored["fields"]}
    in_old_models = (p for p in added if p.rpartition(".")[0] in {*stored["fields"], *kinds})
    assert [path for path in in_old_models if fields[path]] == []
    for name, order in stored["tuples"].items():
        kind, pinned = tuples[name], tuple(order.split())
        assert kind._fields[: len(pinned)] == pinned
        assert set(kind._fields[len(pinned) :]) <= set(kind._field_defaults)


@pytest.mark.parametrize(
    ("archive", "name"),
    [
        *((archive, "finished") for archive in (*RESUMABLE, "0.2.0-across-libraries")),
        *((archive, name) for archive in WHOLE for name in ("stopped", "live")),
        *(("0.3.0-adaptive", name) for name in ("finished", "stopped", "live")),
    ],
)
def test_a_run_opens_whole(tmp_path, archive, name):
    run = unpacked(archive, tmp_path) / name
    cost, tables = read_json(run / "summary.json")["cost"], numbers(run)
    assert api.read(run).summary["cost"] == pytest.approx(cost, rel=1e-12)
    assert wattmesh("audit", run).status == 0
    (run / "summary.json").unlink()  # so that the tables come from the journals
    assert_sound(run)
    assert numbers(run) == tables
    assert read_json(run / "summary.json")["cost"]["total"] == pytest.approx(cost["total"])


@pytest.mark.parametrize("archive", [*RESUMABLE, "0.2.0-across-libraries"])
def test_a_trace_replays_on_any_machine_and_says_what_it_took_as_given(tmp_path, archive):
    found = api.replay(unpacked(archive, tmp_path) / "finished")
    assert found.ok and found.messages > 200, found.difference
    assert f"curves were taken from the trace, which release {archive[:5]} wrote" in found.notes[0]
    assert not any("likely cause" in note for note in found.notes)


def test_an_earlier_releases_trace_still_shows_a_planted_bug(tmp_path, monkeypatch):
    monkeypatch.setattr("wattmesh.model.admm.consensus.USUAL_PENALTY", 0.4001)
    found = api.replay(unpacked(WHOLE[0], tmp_path) / "finished").difference
    assert (found.slot, found.field[-3:], found.is_rounding) == (0, "[2]", False)


@pytest.mark.parametrize("archive", RESUMABLE)
@pytest.mark.parametrize("options", [["--in-process"], []], ids=["in one process", "as processes"])
def test_a_stopped_run_keeps_its_past_and_takes_up_the_latest_method(tmp_path, archive, options):
    stored = unpacked(archive, tmp_path)
    run, before = stored / "stopped", records(stored / "stopped")
    settled = len(next_methods(run))
    assert wattmesh("run", stored / "scenario.toml", "--resume", "--out", run, *options).status == 0
    assert_only_added_to(before, run)
    methods = next_methods(run)
    assert methods == [None] * settled + [LATEST_METHOD] * (len(methods) - settled)
    assert read_json(run / "summary.json")["complete"]
    assert_sound(run)


@pytest.mark.parametrize("archive", WHOLE)
def test_the_slot_that_was_open_is_decided_by_its_journalled_curves(tmp_path, archive, monkeypatch):
    stored = unpacked(archive, tmp_path)
    monkeypatch.setattr(adaptive_back_end, "IMPATIENCE", 0.5)
    slots = len(next_methods(stored / "stopped")) + 1
    seen = (msgpack.unpackb(rows[-1]) for rows in records(stored / "stopped").values())
    assert sum((last["kind"], last["slot"]) == ("seen", slots - 1) for last in seen) == 4
    assert wattmesh("run", "--resume", "--out", stored / "stopped", "--in-process").status == 0
    expected = numbers(stored / "finished", slots)
    assert numbers(stored / "stopped", slots) == pytest.approx(expected, abs=0.01)


def test_a_run_speaks_as_its_own_release_until_every_process_has_the_new_one(tmp_path, monkeypatch):
    run = unpacked(WHOLE[0], tmp_path) / "stopped"
    old = "wattmesh.agents.grid_operator.GridOperatorAgent._offer_upgrade"
    monkeypatch.setattr(old, lambda _: None)
    assert wattmesh("run", "--resume", "--out", run, "--in-process").status == 0
    assert set(next_methods(run)) == {None}
    sent = (msgpack.unpackb(encode(passage.message)) for passage in find_traces(run).passages())
    paths = {f"{fields['kind']}.{key}" for fields in sent for key in fields}
    assert {path.partition(".")[0] for path in paths - set(PINNED["0.2.0"]["fields"])} == {
        "upgrade"
    }


@pytest.mark.parametrize("archive", WHOLE)
def test_deployed_bundles_go_on_from_their_state(tmp_path, archive, start):
    folder = unpacked(archive, tmp_path) / "deployed"
    before, bundles = records(folder), sorted((folder / "bundles").iterdir())
    for path in folder.rglob("network.json"):
        text = path.read_text()
        for old, port in enumerate(free_ports(3), 7400):
            text = text.replace(f":{old}", f":{port}")
        path.write_text(text)
    commands = [("coordinator" if b.name == "coordinator" else "agent", b) for b in bundles]
    for started in [start.wattmesh(*command) for command in commands]:
        started.ends_with(0)
    assert_only_added_to(before, folder)
    assert next_methods(folder)[-1] == LATEST_METHOD
    assert_sound(folder)
    assert read_json(folder / "summary.json")["complete"]


def reopened(stored, seconds=10):
    """The stored live run, as if it had been stopped a moment ago. Its feed is still there."""
    slot_68_opens = time.time() + seconds
    for path in (stored / "live").rglob("live.json"):
        live = read_json(path) | {"folder": str(stored)}
        live["schedule"]["epoch_seconds"] = slot_68_opens - 68 * live["schedule"]["slot_seconds"]
        path.write_text(json.dumps(live))
    (stored / "feed.csv").write_text("demand,price,level\n4,60,5\n")
    return stored / "live"


def test_a_live_run_goes_on_from_its_snapshot(tmp_path):
    stored = unpacked(WHOLE[1], tmp_path)
    # The method is taken up only if every process has started in time, even on a busy machine.
    run, before = reopened(stored, seconds=20), records(stored / "live")
    done = wattmesh("run", stored / "live.toml", "--resume", "--out", run)
    assert done.status == 0, done.err
    assert_only_added_to(before, run)
    assert next_methods(run)[67] is None and next_methods(run)[-1] == LATEST_METHOD
    assert_sound(run)


def test_a_later_release_with_more_fields_and_another_policy_opens_it_all(tmp_path, start):
    source = tmp_path / "later" / "wattmesh"
    shutil.copytree(Path(package.__file__).parent, source, ignore=shutil.ignore_patterns("*.pyc"))
    for file, old, new in (
        ("protocol/records.py", "    result: Result\n", "    result: Result\n    more: int = 7\n"),
        ("model/state.py", "    battery_mwh: ", "    more_mwh: float = 1.0\n    battery_mwh: "),
        ("model/policies/adaptive/kalman.py", "\nHARMONICS = ", "\nHARMONICS = 2 + "),
        ("model/policies/adaptive/queues.py", "\nUSUAL_LOAD = ", "\nUSUAL_LOAD = 0.2 + "),
    ):
        text = (source / file).read_text()
        assert old in text
        (source / file).write_text(text.replace(old, new, 1))
    stored, later = unpacked(WHOLE[0], tmp_path), {"PYTHONPATH": str(source.parent)}
    script = (
        "import sys; from wattmesh import api; from wattmesh.protocol.records import Closed\n"
        "assert 'more' in Closed.model_fields\n"
        "for run in sys.argv[1:]: assert api.replay(run).ok and api.read(run).audit() == []"
    )
    before = records(stored)
    for run in (reopened(stored), stored / "stopped"):
        start.wattmesh("run", "--resume", "--out", run, environment=ENVIRONMENT | later).ends_with(
            0
        )
        assert read_json(run / "summary.json")["complete"]
    assert_only_added_to(before, stored)
    runs = (stored / name for name in ("finished", "stopped", "live"))
    start(sys.executable, "-P", "-c", script, *runs, environment=ENVIRONMENT | later).ends_with(0)


@pytest.mark.parametrize("archive", RESUMABLE)
def test_a_new_run_of_a_stored_scenario_takes_the_latest_method(tmp_path, archive):
    stored = unpacked(archive, tmp_path)
    result = api.run(api.load(stored / "scenario.toml"), out=stored / "new")
    assert read_json(stored / "new" / "run.json")["run"]["method"] == LATEST_METHOD
    assert result.audit() == []
    earlier = load_results(stored / "finished")
    earlier.lost_charge_price = "buy"  # so that both are scored by today's closing rule
    if earlier.run.control.policy == "lyapunov":  # `adaptive` draws other curves than it did
        assert result.cost == pytest.approx(summarise(earlier)["cost"]["adjusted"], rel=0.01)

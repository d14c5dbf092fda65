"""A run's folder or a bundle in which a file was lost, swapped or edited."""

import json
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.processes import tables_of, write_small_scenario
from tests.virtual_cluster import VirtualCluster, live_document
from wattmesh.bundles import serve
from wattmesh.bundles.bundle import read_bundle
from wattmesh.cli.app import app
from wattmesh.model.errors import InputError
from wattmesh.storage import run_setup
from wattmesh.studies.audit import audit_tables

REPEATING = {"repeat_files": True}


def wattmesh(*words):
    return CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)


@pytest.fixture(autouse=True)
def no_report_and_no_handlers(monkeypatch):
    monkeypatch.setattr("wattmesh.report.write_run_report", lambda folder, _: folder)
    monkeypatch.setattr("signal.signal", lambda *_: None)


@pytest.fixture
def scenario(tmp_path):
    return write_small_scenario(tmp_path / "small.toml", 4)


@pytest.fixture
def run(tmp_path, scenario):
    assert wattmesh("run", scenario, "--in-process", "--out", tmp_path / "run").exit_code == 0
    return tmp_path / "run"


def remove(folder, pattern):
    for path in folder.glob(pattern):
        path.unlink()


def change_series(state, change):
    np.save(state / "series.npy", change(np.load(state / "series.npy")))


def with_nan(table):
    table["buy_price"][2] = np.nan
    return table


def spoil_journal(states):
    remove(states, "site/journal.sqlite*")
    (states / "site/journal.sqlite").write_text("not a journal, though long enough" * 9)


@pytest.mark.parametrize(
    ("damage", "error"),
    [
        (lambda at: remove(at, "coordinator/ledger*"), "ledger.sqlite: no such file"),
        (spoil_journal, "journal.sqlite: .* Restore"),
        (lambda at: shutil.copy(at / "site/config.json", at / "front"), "this is of site in run"),
        (lambda at: shutil.copy(at / "front/series.npy", at / "site"), "not the series of site"),
        (lambda at: change_series(at / "site", lambda t: t[:2]), "not the series of site"),
        (lambda at: change_series(at / "site", with_nan), "buy_price holds a value"),
        (lambda at: remove(at, "*/config.json"), "only a run's results"),
    ],
)
def test_a_damaged_run_is_not_resumed_and_keeps_its_results(run, damage, error):
    tables, summary = tables_of(run), (run / "summary.json").read_bytes()
    damage(run / "processes")
    with pytest.raises(InputError, match=error):
        wattmesh("run", "--resume", "--in-process", "--out", run)
    assert (tables_of(run), (run / "summary.json").read_bytes()) == (tables, summary)


def test_a_run_resumes_without_its_logs_its_traces_and_a_sites_journal(run):
    tables = tables_of(run)
    shutil.rmtree(run / "logs")
    shutil.rmtree(run / "trace")
    remove(run, "processes/site/journal*")
    assert wattmesh("run", "--resume", "--in-process", "--out", run).exit_code == 0
    assert tables_of(run) == tables


def test_a_resumed_run_takes_no_new_start(run):
    with pytest.raises(InputError, match="--start"):
        wattmesh("run", "--resume", "--start=+5", "--out", run)


def test_a_run_stopped_before_it_began_is_not_called_resumable(tmp_path, scenario, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(run_setup, "write_run_file", interrupt)
    result = wattmesh("run", scenario, "--out", tmp_path / "run")
    assert result.exit_code == 130
    assert "had not begun" in result.output and "--resume" not in result.output


def test_a_deployment_is_not_put_beside_another_runs_tables(run, scenario):
    with pytest.raises(InputError, match="holds the tables of a run"):
        wattmesh("deploy", scenario, "--out", run, "--overwrite")


def test_gathering_names_a_missing_folder(tmp_path):
    with pytest.raises(InputError, match="no such folder"):
        wattmesh("gather", tmp_path / "missing", "--into", tmp_path / "results")


def test_a_key_may_be_named_by_the_folder_that_keygen_made(tmp_path, scenario):
    own = tmp_path / "own"
    wattmesh("keygen", own)
    wattmesh("deploy", scenario, "--out", tmp_path / "out", f"--public-key=site={own}")
    secret = json.loads((own / "key.secret").read_text())["secret_key"]
    assert read_bundle(tmp_path / "out/bundles/site", own).secret_key == secret


def live_bundle(folder, scenario, edit):
    wattmesh("deploy", scenario, "--out", folder / "out", "--clock=wall")
    path = folder / "out/bundles/site/live.json"
    document = json.loads(path.read_text())
    edit(document)
    path.write_text(json.dumps(document))
    return path.parent


def test_actuating_by_an_edit_is_checked_like_the_option(tmp_path, scenario, monkeypatch):
    monkeypatch.setattr(serve, "serve", lambda *_: pytest.fail("it started"))
    bundle = live_bundle(tmp_path, scenario, lambda live: live.update(actuate=True))
    with pytest.raises(InputError, match="by old values"):
        wattmesh("agent", bundle)


def test_a_feed_that_was_taken_out_is_not_replaced_by_a_made_up_value(tmp_path, scenario):
    feed = 'solar_mw = { follow = "solar.csv", column = "mw" }\n[back_end.battery]'
    scenario.write_text(scenario.read_text().replace("[back_end.battery]", feed))
    bundle = live_bundle(tmp_path, scenario, lambda live: live["feeds"].pop("solar_mw"))
    with pytest.raises(InputError, match=r"live.json: feeds.solar_mw is missing"):
        read_bundle(bundle)


def test_a_live_coordinator_that_lost_its_ledger_does_not_write_the_past_again(tmp_path):
    with VirtualCluster(live_document(live=REPEATING), tmp_path) as cluster:
        cluster.run_to(4)
        cluster.stop("coordinator")
        remove(cluster.state("coordinator"), "ledger*")
        cluster.start("coordinator")
        cluster.run_to(6)
    tables = cluster.tables()
    assert tables.rebuilt[:5].all() and tables.work_mwh[:5].any() and audit_tables(tables).passed


def test_a_live_coordinator_may_first_start_late(tmp_path):
    with VirtualCluster(live_document(live=REPEATING), tmp_path) as cluster:
        cluster.stop("coordinator")
        cluster.now = cluster.schedule.opening(4) + 100
        cluster.start("coordinator")
        cluster.run_to(5)
    tables = cluster.tables()
    assert list(tables.outcomes) == ["deadline"] * 5 + ["converged"]
    assert audit_tables(tables).passed


@pytest.mark.parametrize("name", ["site", "coordinator"])
def test_a_live_run_is_resumed_without_a_journal(tmp_path, name):
    with VirtualCluster(live_document(live=REPEATING), tmp_path) as cluster:
        cluster.run_to(1)
        cluster.stop(name)
        remove(cluster.state(name), "*.sqlite*")
        assert run_setup.stored_plan(cluster.folder).run.clock == "wall"
        cluster.start(name)
        cluster.run_to(4)
    tables = cluster.tables()
    assert tables.outcomes[-1] == "converged" and audit_tables(tables).passed

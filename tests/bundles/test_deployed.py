"""Bundles as separately started processes: the compose files' own commands, and a partition."""

import shutil
from contextlib import closing

import pytest

from tests.containers import REPOSITORY, Compose
from tests.processes import Starter, slots_settled, tables_of, wait_for, write_small_scenario
from wattmesh.bundles.deployment import place, write_deployment
from wattmesh.bundles.key_files import make_key_files
from wattmesh.hosts.local_run import run_in_memory
from wattmesh.inputs.demo import demo_scenario
from wattmesh.inputs.loader import load_scenario
from wattmesh.inputs.plan import make_plan
from wattmesh.replay.recompute import replay
from wattmesh.storage.run_folder import load_results, write_results
from wattmesh.studies.audit import audit_folder


def expected_tables(scenario, folder):
    folder.mkdir()
    write_results(folder, run_in_memory(scenario))
    return tables_of(folder)


def deployed(folder, slots, **placement):
    scenario = load_scenario(write_small_scenario(folder / "small.toml", slots))
    plan = make_plan(scenario)
    write_deployment(folder / "out", plan, place(plan, **placement))
    return scenario, folder / "out" / "docker-compose.yml"


def test_the_demos_compose_file_runs_and_leaves_results_on_the_host(tmp_path):
    path = tmp_path / "docker-compose.yml"
    shutil.copy(REPOSITORY / path.name, path)
    with closing(Compose(path, tmp_path / "engine")) as compose:
        compose.start("setup", "--slots=12").ends_with(0)
        key = compose.volume("web-bundle") / "key.secret"
        first_key = key.read_text()
        compose.start("setup").ends_with(0)
        assert key.read_text() == first_key

        assert not compose.is_healthy("web")
        agents = [compose.start(name) for name in compose.processes if name != "coordinator"]
        for agent in agents:
            agent.says("waiting for coordinator at")
        assert compose.is_healthy("web")
        for started in (compose.start("coordinator"), *agents):
            started.ends_with(0)
        compose.start("results").ends_with(0)

    (results,) = (tmp_path / "results").iterdir()
    expected = expected_tables(demo_scenario({"time.slots": 12}), tmp_path / "expected")
    assert tables_of(results) == expected
    assert audit_folder(results).passed
    assert replay(results).ok
    assert "harbor" in (results / "report.html").read_text(encoding="utf-8")
    assert not list(results.rglob("*.secret"))


def test_a_site_with_its_own_key_a_second_process_and_a_second_start(tmp_path):
    make_key_files(tmp_path / "own")
    scenario, path = deployed(tmp_path, 10, public_keys=[f"site={tmp_path / 'own'}"])
    bundles = path.parent / "bundles"
    with (
        closing(Compose(path, tmp_path / "engine", use_namespaces=False)) as compose,
        closing(Starter(tmp_path)) as start,
    ):
        shutil.copy(tmp_path / "own" / "key.secret", bundles / "site")
        coordinator, front = compose.start("coordinator"), compose.start("front")
        front.says("waiting for site at")
        coordinator.says("waiting for site")
        twin = start.wattmesh("agent", bundles / "front", "--state", compose.volume("front-state"))
        assert "another process is already running as front" in twin.ends_with(1)
        for started in (compose.start("site"), coordinator, front):
            started.ends_with(0)
        for started in [compose.start(name) for name in compose.processes]:
            assert "has finished" in started.ends_with(0)
        compose.start("gather_results").ends_with(0)

    (results,) = (path.parent / "results").iterdir()
    assert tables_of(results) == expected_tables(scenario, tmp_path / "expected")


def test_a_partition_heals_or_stops_the_run_and_changes_no_result(tmp_path):
    scenario, path = deployed(tmp_path, 400)
    with closing(Compose(path, tmp_path / "engine")) as compose:
        if not compose.has_namespaces:
            pytest.skip("network namespaces are not allowed here")
        ledger = compose.volume("coordinator-state")
        agents = [compose.start("front"), compose.start("site")]
        coordinator = compose.start("coordinator", "--patience=4")
        wait_for(lambda: slots_settled(ledger) >= 5)
        compose.network.partition("front", "site")
        for started in (coordinator, *agents):
            assert "no messages pass between front and site" in started.ends_with(1)

        compose.network.partition("front", "site", cut=False)
        reached = slots_settled(ledger)
        front, site, coordinator = map(compose.start, ("front", "site", "coordinator"))
        wait_for(lambda: slots_settled(ledger) > reached)
        site.says("connected to every peer")
        compose.network.partition("coordinator", "site")
        wait_for(lambda: "waiting for coordinator at" in site.output.rpartition("every peer")[2])
        assert "warning: coordinator: waiting for site" in coordinator.output
        compose.network.partition("coordinator", "site", cut=False)
        for started in (front, site, coordinator):
            started.ends_with(0)

    gathered = tmp_path / "gathered"
    for name in compose.processes:
        shutil.copytree(compose.volume(f"{name}-state"), gathered / "from" / name)
    load_results(gathered)
    assert tables_of(gathered) == expected_tables(scenario, tmp_path / "expected")
    assert audit_folder(gathered).passed
    assert replay(gathered).ok

import copy
import csv
import json
import shutil

import pytest

from tests.clusters import one_site_document
from tests.features import document_with_everything
from tests.studies.commands import wattmesh
from wattmesh.hosts.local_run import run_in_folder
from wattmesh.inputs.demo import demo_scenario
from wattmesh.inputs.loader import build_scenario
from wattmesh.inputs.plan import make_plan
from wattmesh.model.errors import InputError
from wattmesh.results.tables import always_written
from wattmesh.storage.run_folder import load_results, write_results
from wattmesh.storage.run_setup import prepare_new
from wattmesh.studies.audit import audit_folder, audit_tables
from wattmesh.studies.contenders import run_named


def run_into(folder, scenario):
    plan = make_plan(scenario)
    prepare_new(folder, plan)
    run_in_folder(folder, plan, in_process=True)
    return folder


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    overrides = {"time.slots": 10, "control.solver": "direct", "control.policy": "lyapunov"}
    return run_into(tmp_path_factory.mktemp("sound"), demo_scenario(overrides))


@pytest.fixture
def folder(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "run")


@pytest.fixture
def tables(sound):
    return load_results(sound)


def tamper(path, column, change, slot=7):
    with path.open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    row = next(row for row in rows if row["slot"] == str(slot))
    row[column] = change if isinstance(change, str) else float(row[column]) + change
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(row))
        writer.writeheader()
        writer.writerows(rows)


def failed(audit):
    return " | ".join(check.name for check in audit.checks if check.faults)


@pytest.mark.parametrize("seed", range(4))
def test_a_sound_run_with_every_feature_passes(tmp_path, seed):
    scenario = build_scenario(document_with_everything(seed, solver="direct", max_iterations=2))
    assert audit_folder(run_into(tmp_path, scenario)).faults == []


@pytest.mark.parametrize("change", [1e-4, -1e-4])
@pytest.mark.parametrize(
    ("file", "column"),
    [("front_ends.csv", column) for column in always_written("front_end")]
    + [("back_ends.csv", column) for column in always_written("back_end")]
    + [("links.csv", "work_mwh"), ("ties.csv", "energy_mwh")],
)
def test_a_small_change_in_any_column_is_found_in_its_slot(folder, file, column, change):
    tamper(folder / file, column, change)
    assert any(fault.startswith("slot 7, ") for fault in audit_folder(folder).faults)


@pytest.mark.parametrize(
    "column", ["capacity_mwh", "base_load_mwh", "carbon_intensity", "late_mwh"]
)
def test_a_change_in_an_optional_column_is_found(tmp_path, column):
    run_into(tmp_path, build_scenario(document_with_everything(0, solver="direct")))
    tables = load_results(tmp_path)
    tables.back_ends[column][7, 0] += 0.01
    write_results(tmp_path, tables)
    assert any(fault.startswith("slot 7, ") for fault in audit_folder(tmp_path).faults)


@pytest.mark.parametrize(
    ("file", "column", "text", "said"),
    [
        ("links.csv", "time", "2020-01-01T00:00:00+00:00", "slot 7 starts at"),
        ("slots.csv", "time", "noon", "slot 7 starts at"),
        ("slots.csv", "outcome", "fine", "outcome is 'fine'"),
        ("slots.csv", "iterations", "900", "iterations.mean"),
        ("slots.csv", "absent", "nobody", "'nobody'"),
        ("back_ends.csv", "bought_mwh", "nan", "bought_mwh is 'nan'"),
        ("back_ends.csv", "name", "other", "no such row"),
        ("front_ends.csv", "slot", "6", "repeated"),
    ],
)
def test_other_cells_are_checked(folder, file, column, text, said):
    tamper(folder / file, column, text)
    assert said in " ".join(audit_folder(folder).faults)


@pytest.mark.parametrize("part", ["grid", "battery", "rejection", "total", "closing", "adjusted"])
def test_a_changed_summary_is_found(folder, part):
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    summary["cost"][part] += 0.01
    (folder / "summary.json").write_text(json.dumps(summary), encoding="utf-8")
    [fault] = audit_folder(folder).faults
    assert f"cost.{part} is" in fault


def test_changes_that_keep_the_books_balanced_are_found(tables):
    both = copy.deepcopy(tables)
    for column in ("bought_mwh", "sold_mwh"):
        both.back_ends[column][3, 0] += 1
    assert failed(audit_tables(both)).startswith("No site buys and sells")

    burning = run_named("immediate", build_scenario(one_site_document(battery={})))
    for column, mwh in (("charged_mwh", 1), ("discharged_mwh", 0.81), ("bought_mwh", 0.19)):
        burning.back_ends[column][0, 0] = mwh
    assert failed(audit_tables(burning)).startswith("No site buys and sells")

    slot, link = divmod(tables.work_mwh.argmax(), tables.work_mwh.shape[1])
    tables.absent[slot] = (tables.cluster.links[link].front_end,)
    assert failed(audit_tables(tables)) == "Nothing is settled with an absent agent"


@pytest.mark.parametrize(
    ("group", "key"),
    [
        ("front_ends", "queue_mwh"),
        ("back_ends", "queue_mwh"),
        ("back_ends", "capacity_mw"),
        ("links", "capacity_mw"),
        ("ties", "capacity_mw"),
    ],
)
def test_tables_that_need_more_than_the_cluster_has_fail(tables, group, key):
    small = tuple(item.model_copy(update={key: 1e-3}) for item in getattr(tables.cluster, group))
    tables.cluster = tables.cluster.model_copy(update={group: small})
    assert "within their" in failed(audit_tables(tables))


def test_a_measured_level_may_be_out_of_range_but_not_move_further_out():
    tables = run_named("immediate", build_scenario(one_site_document(3, battery={})))
    back = tables.back_ends
    back["battery_correction_mwh"][1], back["battery_mwh"][1:] = -5, 1
    assert audit_tables(tables).passed
    back["discharged_mwh"][2], back["sold_mwh"][2], back["battery_mwh"][2] = 0.45, 0.45, 0.5
    assert audit_tables(tables).faults == [
        "slot 2, back end 'site': battery_mwh is 0.5, below the limit of 1"
    ]


def test_gathered_state_folders_are_audited(sound, tmp_path):
    shutil.copytree(sound / "processes", tmp_path / "gathered")
    audit = audit_folder(tmp_path)
    assert audit.passed
    assert "inputs" in audit.checks[-1].name


def test_a_folder_without_a_run_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="holds no run"):
        audit_folder(tmp_path)


def test_the_command_names_the_fault_and_exits_with_one(folder):
    assert wattmesh("audit", folder).status == 0
    tamper(folder / "back_ends.csv", "battery_mwh", "9999")
    done = wattmesh("audit", folder)
    assert done.status == 1
    assert "slot 7, back end 'harbor': battery_mwh is 9999, but" in done.out
    (folder / "ties.csv").unlink()
    done = wattmesh("audit", folder)
    assert (done.status, "ties.csv" in done.out) == (1, True)

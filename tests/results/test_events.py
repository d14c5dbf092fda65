"""What the summary, the tables and the audit say of limits. One-hour slots, so MW and MWh agree."""

import csv

import pytest
from pytest import approx

from tests.features import run
from tests.model.test_limits import EAGER, random_limited, site, with_neighbour
from wattmesh.model.quantities import NO_LIMIT
from wattmesh.results.bills import statements
from wattmesh.results.scores import summarise
from wattmesh.storage.table_files import read_tables, write_tables
from wattmesh.studies.audit import audit_tables

CALL = [NO_LIMIT, 2, 2, NO_LIMIT]


def test_an_event_by_hand():
    """9 MW of work and 1 MW of load come down to 2 MW. The other site has 3 MW to spare."""
    document = site(4, 9, {"initial_mwh": 3}, base_load_mw=1, import_limit_mw=CALL, queue_mwh=2)
    with_neighbour(document, 0.5, capacity_mw=3, queue_mwh=0)
    document["link"].append(document["link"][0] | {"back_end": "other", "cost": 11})
    document["back_end"][1]["capacity_mw"] = [0, 3, 3, 0]
    (event,) = summarise(run(document, EAGER))["events"]
    assert (event["start"], event["hours"]) == ("2025-01-01T01:00:00+00:00", 2)
    assert (event["limit_mw"], event["reference_mwh"], event["draw_mwh"]) == approx((2, 20, 4))
    relief = event["relief_mwh"]
    assert relief.pop("delay") + relief["rejection"] == approx(6, abs=0.05)
    assert (relief["battery"], relief["routing"], relief["ties"]) == approx((3, 6, 1), abs=0.05)
    costs = {"battery": 3, "transfer": 60, "rejection": 300 * relief["rejection"], "late": 0}
    costs["energy"] = (6 + 1) * (90 - 50)
    assert event["cost"] == approx(costs | {"breach": 0, "total": sum(costs.values())}, abs=2)


@pytest.mark.parametrize("seed", range(8))
def test_the_parts_add_up_and_the_bills_hold_the_breaches(seed):
    tables = run(random_limited(seed), max_iterations=3)
    summary = summarise(tables)
    for event in summary.get("events", ()):
        left_mwh = event["reference_mwh"] - sum(event["relief_mwh"].values())
        assert left_mwh == approx(event["draw_mwh"], abs=1e-8)
    total = sum(bill["total"] for bill in statements(tables).values())
    assert total == approx(summary["cost"]["total"])


def test_no_limit_is_an_empty_cell_and_no_key(tmp_path):
    tables = run(site(4, base_load_mw=3, import_limit_mw=CALL))
    write_tables(tables, tmp_path)
    rows = list(csv.DictReader((tmp_path / "back_ends.csv").read_text().splitlines()))
    assert [row["import_limit_mw"] for row in rows] == ["", "2.0", "2.0", ""]
    assert "export_limit_mw" not in rows[0]
    again = read_tables(tmp_path, tables.run, tables.cluster)
    assert summarise(again)["events"] == summarise(tables)["events"]
    plain = summarise(run(site(4, base_load_mw=3)))
    assert not {"breach_mwh", "events", "breach"} & {*plain, *plain["cost"]}


@pytest.mark.parametrize(
    ("column", "value", "fault"),
    [
        ("breach_mwh", 0, "the limits give"),
        ("reserve_mwh", 0, "what nothing could shed"),
        ("reserve_mwh", 5.5, "below the reserve"),
        ("import_limit_mw", 9, "above the allowance"),
    ],
)
def test_the_audit_sees_each_broken_rule(column, value, fault):
    battery = {"reserve_mwh": 3, "max_cycles_per_day": 0.1}
    tables = run(site(3, 0, battery, base_load_mw=8, import_limit_mw=5), EAGER)
    assert audit_tables(tables).passed
    tables.back_ends[column][:] = value
    assert any(fault in found for found in audit_tables(tables).faults)

"""Must-run load, efficiency, maintenance and carbon; and every feature at once."""

import tomllib

import pytest
from pytest import approx

from tests.clusters import one_site_document
from tests.features import column, document_with_everything, flat_policy, run
from wattmesh.hosts.local_run import run_in_memory
from wattmesh.inputs.loader import build_scenario
from wattmesh.results.bills import statements
from wattmesh.results.scores import summarise
from wattmesh.studies.audit import audit_tables
from wattmesh.studies.baselines.foresight import immediate, offline

SOLVERS = ("direct", "highs")


@pytest.mark.parametrize("solver", SOLVERS)
def test_must_run_load_efficiency_and_maintenance_by_hand(solver):
    # Work is worth running below 90 / 1.5 = 60. The last slot has only 2 MW of capacity.
    site = {"pue": 1.5, "base_load_mw": 3, "capacity_mw": [10, 10, 2], "buy_price": [59, 61, 59]}
    document = one_site_document(3, {"demand_mw": 4, "max_wait_minutes": 0}, site)
    tables = run(document, flat_policy(0, 90), solver=solver)
    assert column(tables, "processed_mwh") == approx([4, 0, 2])
    assert column(tables, "bought_mwh") == approx([9, 3, 6])
    assert summarise(tables)["cost"]["closing"] == approx(6 * 1.5 * (59 + 61 + 59) / 3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_carbon_price_moves_work_to_a_cleaner_slot(solver):
    # At 100 a tonne, the slots cost 50 + 60 and 60 + 10. Exports in the last earn no credit.
    site = {"buy_price": [50, 60, 50], "carbon_intensity": [600, 100, 600], "solar_mw": [0, 0, 5]}
    document = one_site_document(3, {"demand_mw": [8, 0, 0], "max_wait_minutes": 0}, site)
    free, priced = (
        summarise(run(document, flat_policy(0, 80), solver=solver, carbon_price=price))
        for price in (0, 100)
    )
    assert (free["carbon_tonnes"], priced["carbon_tonnes"]) == approx((4.8, 0.8))
    assert (priced["cost"]["grid"], priced["cost"]["carbon"]) == approx((8 * 60 - 5 * 40, 80))


def test_pjm_emits_less_under_a_carbon_price(data_folder):
    path = data_folder / "scenarios" / "pjm-2.toml"
    document = tomllib.loads(path.read_text())
    document["time"] |= {"slot_minutes": 60, "slots": 72}
    document["control"] = {"policy": "adaptive", "solver": "direct"}
    for site in document["back_end"]:
        site["carbon_intensity"] = {
            "file": "../data/carbon/electricitymaps_hourly_PJM_2023.csv",
            "column": "Carbon Intensity gCO₂eq/kWh (direct)",
        }
    tonnes = []
    for price in (0, 200):
        scenario = build_scenario(document, path.parent, {"control.carbon_price": price})
        tables = run_in_memory(scenario)
        tonnes.append(summarise(tables)["carbon_tonnes"])
    with (path.parent / site["carbon_intensity"]["file"]).open(encoding="utf-8") as file:
        first = next(line for line in file if line.startswith("2023-07-08 04:00"))
    assert column(tables, "carbon_intensity")[0] == float(first.split(",")[4])
    assert tonnes[1] < 0.99 * tonnes[0]


@pytest.mark.parametrize("seed", range(12))
def test_offline_bounds_every_run_with_all_features(seed):
    document = document_with_everything(seed)
    scenario = build_scenario(document)
    solver = "direct" if seed % 4 else "highs"
    runs = [run(document, policy=name, solver=solver) for name in ("lyapunov", "adaptive")]
    costs = []
    for tables in (offline(scenario), immediate(scenario), *runs):
        assert audit_tables(tables).faults == []
        costs.append(summarise(tables)["cost"]["adjusted"])
        assert sum(bill["adjusted"] for bill in statements(tables).values()) == approx(costs[-1])
    assert costs[0] <= min(costs[1:]) + 1e-7 * abs(costs[0])


@pytest.mark.parametrize("solver", SOLVERS)
def test_wind_adds_to_solar_and_can_be_curtailed(solver):
    site = {"base_load_mw": 4, "solar_mw": [1, 2, 2], "wind_mw": [2, 5, 5]}
    document = one_site_document(3, back_end=site | {"sell_price": [40, 40, -5]})
    scenario = build_scenario(document)
    for tables in (run(document, solver=solver), offline(scenario), immediate(scenario)):
        assert column(tables, "wind_mwh") == [2, 5, 5]
        assert column(tables, "bought_mwh") == approx([1, 0, 0])
        assert column(tables, "sold_mwh") == approx([0, 3, 0])
        assert column(tables, "curtailed_mwh") == approx([0, 0, 3])
        assert audit_tables(tables).passed
        tables.back_ends["wind_mwh"][0] += 1
        assert not audit_tables(tables).passed


def test_wind_is_decided_on_just_as_solar_is():
    document = document_with_everything(5, 24, policy="adaptive")
    for site in document["back_end"]:  # against a peak, a site knows that the sun will set
        for key in ("peak_charge", "peak_interval_minutes", "peak_so_far_mw", "demand_charge"):
            site.pop(key, None)
    sunny = summarise(run(document))["cost"]
    assert any("solar_mw" in site for site in document["back_end"])
    for site in document["back_end"]:
        site["wind_mw"] = site.pop("solar_mw", 0)
    assert summarise(run(document))["cost"] == sunny

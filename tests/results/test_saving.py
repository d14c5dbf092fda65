"""The saving and its parts. Cases worked by hand have one-hour slots, so MW and MWh read alike."""

import json

import numpy as np
import pytest
from pytest import approx

from tests.clusters import RANDOM_POLICY, one_site_document
from tests.features import document_with_everything, run, with_limits
from wattmesh.cli.run_text import print_verdict
from wattmesh.inputs.loader import build_scenario
from wattmesh.results import immediate as solving
from wattmesh.results.costs import total_costs
from wattmesh.results.scores import summarise
from wattmesh.results.verdict import Money
from wattmesh.storage.run_folder import write_results
from wattmesh.studies.audit import audit_folder, audit_tables
from wattmesh.studies.baselines.foresight import immediate, offline
from wattmesh.studies.baselines.recorder import Recorder

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}


def site(prices, demand=0, battery=None, **keys):
    """Its link costs 1, rejecting 300, and wear 1."""
    keys = {"buy_price": prices, "sell_price": prices} | keys
    return one_site_document(len(prices), {"demand_mw": demand}, keys, battery)


def with_neighbour(document, prices, link_cost=3, tie_mw=0):
    other = {"name": "other", "capacity_mw": 10, "queue_mwh": 100, "buy_price": prices}
    document["back_end"].append(other)
    document["link"].append(document["link"][0] | {"back_end": "other", "cost": link_cost})
    document["tie"] = [{"between": ["site", "other"], "capacity_mw": tie_mw}] * bool(tie_mw)
    return document


def decided(document, **decisions):
    """Each decision is by slot, or by slot and item. The levels follow, and must be physical."""
    recorder = Recorder(build_scenario(document), "mine")
    tables = recorder.tables
    plan = {
        c: np.zeros_like(tables.marginal_prices) for c in ("processed", "charged", "discharged")
    }
    plan |= {"work": tables.work_mwh, "energy": tables.energy_mwh}
    plan |= {"accepted": tables.front_ends["demand_mwh"]}
    plan |= {c: np.reshape(v, (tables.slots, -1)).astype(float) for c, v in decisions.items()}
    stored = plan["charged"] * recorder.battery("charge_efficiency")
    stored -= plan["discharged"] / recorder.battery("discharge_efficiency")
    plan["battery"] = recorder.battery("initial_mwh") + stored.cumsum(axis=0)
    plan["waiting"] = (plan["accepted"] - plan["work"].sum(axis=1, keepdims=True)).cumsum(axis=0)
    plan["queue"] = (recorder.received(plan["work"]) - plan["processed"]).cumsum(axis=0)
    recorder.record(0, {f"{c}_mwh": values for c, values in plan.items()} | {"marginal_price": 0})
    assert audit_tables(recorder.close()).faults == []
    return tables


def parts(document, **decisions):
    summary = summarise(decided(document, **decisions))
    assert sum(summary["saving_parts"].values()) == approx(summary["saving"], abs=1e-9)
    return {part: value for part, value in summary["saving_parts"].items() if value}


def test_doing_nothing_saves_nothing():
    assert parts(site([50, 50], 4), work=[4, 4], processed=[4, 4]) == {}


def test_a_battery_earns_the_spread_less_its_losses_and_wear():
    found = parts(site([20, 100], battery={}), charged=[2, 0], discharged=[0, 1.62])
    assert found == approx({"battery": 1.62 * 100 - 2 * 20 - 3.62})


def test_a_battery_that_stores_what_would_be_curtailed_pays_nothing_for_it():
    document = site([50, 50], 0, LOSSLESS, solar_mw=[3, 0], base_load_mw=[0, 2], export_limit_mw=0)
    found = parts(document, charged=[2, 0], discharged=[0, 2], curtailed=[1, 0])
    assert found == approx({"battery": 2 * 50 - 4})


def test_emptying_a_battery_or_leaving_work_undone_is_no_saving():
    found = parts(site([50, 50], 4, LOSSLESS), discharged=[2, 2], work=[4, 0], processed=[1, 0])
    assert found == approx({"battery": -4})


def test_delay_and_the_battery_are_told_apart():
    document = site([100, 20], [4, 0], LOSSLESS, pue=1.5)
    found = parts(document, work=[1, 3], processed=[0, 4], discharged=[2, 0], charged=[0, 2])
    assert found == approx({"delay": 4 * 1.5 * 80, "battery": 2 * 80 - 4})


def test_a_dearer_route_is_a_loss_of_routing_and_of_nothing_else():
    document = with_neighbour(site([50], 4), [60])
    assert parts(document, work=[[1, 3]], processed=[[1, 3]]) == approx({"routing": -3 * (10 + 2)})


def test_an_idle_tie_is_a_loss_of_sharing():
    document = with_neighbour(site([90], base_load_mw=5), [60], tie_mw=2)
    assert parts(document, energy=[-0.5]) == approx({"sharing": -1.5 * 30})


def test_a_lower_peak_is_apart_from_the_wear_that_it_took():
    document = site([50, 50], 0, LOSSLESS, base_load_mw=[6, 2], peak_charge=1000)
    found = parts(document, discharged=[2, 0], charged=[0, 2])
    assert found == approx({"peaks": 2000, "battery": -4})


def test_a_negative_price_that_is_forgone_for_a_lower_peak_counts_against_peaks():
    document = site([-10], base_load_mw=5, solar_mw=3, peak_charge=1000)
    assert parts(document, curtailed=[0]) == approx({"peaks": 3 * (1000 - 10)})


@pytest.mark.parametrize("accepted", [[3, 4], [4, 3]])
def test_rejected_work_costs_its_price_less_what_running_it_would_have(accepted):
    found = parts(site([50, 50], 4), accepted=accepted, work=[3, 4], processed=[3, 4])
    assert found == approx({"rejection": -(300 - 50 - 1)})


def test_work_that_waits_out_a_spike_in_place_of_being_rejected_is_a_gain_of_delay(capsys):
    document, plan = site([900, 50], [4, 0]), {"work": [0, 4], "processed": [0, 4]}
    assert parts(document, **plan) == approx({"delay": 4 * (300 - 50 - 1)})
    print_verdict(tables := decided(document, **plan), summarise(tables))
    shown = " ".join(capsys.readouterr().out.split())
    assert "because running it cost more than its reject_cost" in shown
    assert "controller: 996.00" in shown
    assert "1,200.00 USD of reject_cost that was avoided, less 204.00 by which" in shown


@pytest.mark.parametrize(
    ("prices", "cause"),
    [([50, 50, 50], "rejected, because it found no room"), ([50, 900, 50], "50% of that because")],
)
def test_no_controller_is_said_to_reject_for_the_true_cause(capsys, prices, cause):
    document = site(prices, [6, 2, 0], capacity_mw=4)
    tables = decided(document, work=[4, 0, 4], processed=[4, 0, 4])
    print_verdict(tables, summarise(tables))
    assert cause in " ".join(capsys.readouterr().out.split())


def test_a_penalty_is_in_the_summarys_saving_but_not_in_the_money(capsys):
    document = site([80, 50], 0, LOSSLESS, base_load_mw=[6, 2], import_limit_mw=4)
    tables = decided(document, discharged=[2, 0], charged=[0, 2])
    print_verdict(tables, summary := summarise(tables))
    assert summary["saving"] == approx(2 * 25_000 + 56)
    shown = " ".join(capsys.readouterr().out.split())
    assert "controller: 56.00 USD (9.7% of 580.00), penalties aside" in shown
    assert "avoided 50,000.00 USD of penalty" in shown and "not money" in shown


@pytest.mark.parametrize(("processed", "warns"), [([0, 4], False), ([0, 1], True)])
def test_a_large_closing_cost_needs_attention(capsys, processed, warns):
    tables = decided(site([100, 20], [4, 0]), work=[4, 0], processed=processed)
    print_verdict(tables, summarise(tables))
    shown = capsys.readouterr().out
    assert ("closing cost is large" in shown, "Nothing needs" in shown) == (warns, not warns)


def test_the_parts_as_printed_add_up_to_the_saving_as_printed():
    found = Money(1e5, 1e5 + 4.2, 4.2, {"battery": 1.4, "delay": 1.45, "peaks": 1.35}, 0)
    assert found.rounded_parts() == {"battery": 1, "delay": 2, "peaks": 1}


@pytest.mark.parametrize("seed", range(8))
def test_decisions_explain_the_whole_saving(seed):
    document = with_limits(document_with_everything(seed, 8, max_iterations=2), seed)
    summary = summarise(run(document, RANDOM_POLICY))
    plain = total_costs(immediate(build_scenario(document)))["adjusted"]
    assert summary["saving"] == approx(plain - summary["cost"]["adjusted"])
    assert summary["saving_parts"]["other"] == 0


@pytest.mark.parametrize("seed", range(12))
def test_immediate_is_perfect_foresight_with_nothing_to_store(monkeypatch, seed):
    monkeypatch.setattr(solving, "_PIECE_COLUMNS", 100)
    document = document_with_everything(seed)
    for one in (*document["front_end"], *document["back_end"]):
        for key in list(one):
            if key.startswith(("peak", "demand_charge", "max_wait", "battery")):
                del one[key]
            elif isinstance(one[key], list):  # some slots repeat the one before
                one[key] = np.repeat(one[key][:6], [1, 3, 1, 1, 2, 4]).tolist()
        one["queue_mwh"] = 1e-9
    scenario = build_scenario(with_limits(document, seed))
    plain, best = immediate(scenario), offline(scenario)
    assert audit_tables(plain).faults == []
    assert total_costs(plain)["adjusted"] == approx(total_costs(best)["adjusted"], rel=1e-7)


def test_no_controller_sets_no_peak_by_a_trade_that_gains_nothing():
    document = with_neighbour(site([50, 70, 50], base_load_mw=5), [50, 70, 50], tie_mw=4)
    document["back_end"][1]["base_load_mw"] = 5
    assert not immediate(build_scenario(document)).energy_mwh.any()


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda summary: summary.update(saving=summary["saving"] + 0.01), "saving is"),
        (lambda summary: summary["saving_parts"].update(routing=1), "saving_parts add up"),
        (lambda summary: [summary.pop(key) for key in ("saving", "saving_parts")], None),
    ],
)
def test_the_audit_checks_a_saving_where_there_is_one(tmp_path, change, fault):
    write_results(tmp_path, decided(site([100, 20], [4, 0]), work=[0, 4], processed=[0, 4]))
    path = tmp_path / "summary.json"
    change(summary := json.loads(path.read_text()))
    path.write_text(json.dumps(summary))
    assert [fault in text for text in audit_folder(tmp_path).faults] == [True] * bool(fault)

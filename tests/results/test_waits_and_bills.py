"""Waits and bills, from tables that are written out by hand or checked parcel by parcel."""

import csv
from collections import Counter, deque

import numpy as np
import pytest
from pytest import approx

from tests.clusters import RANDOM_POLICY, one_site_document, random_document
from tests.features import flat_policy, run
from wattmesh.cli.console import print_summary
from wattmesh.inputs.loader import build_scenario
from wattmesh.results.bills import statements, trade_prices
from wattmesh.results.scores import summarise
from wattmesh.results.waits import wait_histograms, wait_minutes
from wattmesh.storage.run_folder import write_results
from wattmesh.studies.baselines.recorder import blank_tables
from wattmesh.studies.bills import sharing_gains


def tables_of(accepted, sent, processed):
    tables = blank_tables(build_scenario(one_site_document(len(accepted))), "by hand")
    tables.front_ends["accepted_mwh"][:, 0], tables.work_mwh[:, 0] = accepted, sent
    tables.front_ends["queue_mwh"][:, 0] = np.cumsum(np.subtract(accepted, sent))
    tables.back_ends["queue_mwh"][:, 0] = np.cumsum(np.subtract(sent, processed))
    return tables


def test_waits_by_hand():
    # Of 4 MWh, 1 is done at once, 1 after an hour and 2 after three. 2 more come, and stay.
    waits = wait_minutes(tables_of([4, 0, 0, 2], [2, 0, 2, 0], [1, 1, 0, 2]))
    assert waits["classes"]["front"] == approx({"mean": 9 / 6 * 60, "p99": 180, "longest": 180})
    assert waits["front_ends"]["front"] == approx({"mean": 60, "p99": 120, "longest": 120})
    assert waits["back_ends"]["site"] == approx({"mean": 45, "p99": 60, "longest": 60})
    assert waits["mean"] == approx(90)


def test_the_99th_percentile_leaves_out_a_straggler():
    waits = wait_minutes(tables_of([200, 0, 0], [200, 0, 0], [199, 0, 1]))
    assert (waits["p99"], waits["longest"]) == (0, 120)


def test_no_work_means_no_wait():
    assert wait_minutes(tables_of([0, 0], [0, 0], [0, 0]))["longest"] == 0


def take(queue, mwh):
    """From a queue of batches, each a Counter of MWh by front end and slot of arrival."""
    taken = Counter()
    while queue and mwh > 1e-12:
        size = queue[0].total()
        share = min(1.0, mwh / size) if size else 1.0
        taken.update({key: part * share for key, part in queue[0].items()})
        queue[0] = Counter({key: part * (1 - share) for key, part in queue[0].items()})
        mwh -= size * share
        if share == 1:
            queue.popleft()
    return taken


@pytest.mark.parametrize("seed", range(4))
def test_waits_match_following_every_parcel(seed):
    tables = run(random_document(seed, 16, roomy=True), RANDOM_POLICY, max_iterations=3)
    cluster = tables.cluster
    queues = {site.name: deque() for site in (*cluster.front_ends, *cluster.back_ends)}
    expected = {site.name: np.zeros(17) for site in cluster.front_ends}
    for slot in range(16):
        arriving = {site.name: Counter() for site in cluster.back_ends}
        for site, mwh in zip(
            cluster.front_ends, tables.front_ends["accepted_mwh"][slot], strict=True
        ):
            queues[site.name].append(Counter({(site.name, slot): mwh}))
            flows = zip(cluster.links, tables.work_mwh[slot], strict=True)
            sent = {k.back_end: mwh for k, mwh in flows if k.front_end == site.name and mwh}
            for key, part in take(queues[site.name], sum(sent.values())).items():
                for name, mwh in sent.items():
                    arriving[name][key] += part * mwh / sum(sent.values())
        for site, mwh in zip(
            cluster.back_ends, tables.back_ends["processed_mwh"][slot], strict=True
        ):
            queues[site.name].append(arriving[site.name])
            for (name, came), part in take(queues[site.name], mwh).items():
                expected[name][slot - came] += part
    for queue in queues.values():
        for (name, came), part in take(queue, np.inf).items():
            expected[name][16 - came] += part
    for name, mwh in wait_histograms(tables).classes.items():
        assert mwh == approx(expected[name], abs=1e-4)


def neighbours(name="sunny", **tie):
    """One site sells its solar at 40, and the other buys at 50 for its must-run load."""
    document = one_site_document(2, back_end={"base_load_mw": 5, "carbon_intensity": 400})
    sunny = {"name": name, "base_load_mw": 0, "solar_mw": 8}
    document["back_end"].append(document["back_end"][0] | sunny)
    document["tie"] = [{"between": ["site", name], "capacity_mw": 3} | tie]
    return document


@pytest.mark.parametrize(("tie", "price"), [({}, 45), ({"sharing_price": 42}, 42)])
def test_a_trade_is_billed_by_hand(tie, price):
    shared = run(neighbours(**tie), flat_policy(0, 0))
    assert trade_prices(shared) == approx(np.full((2, 1), price))
    bills = statements(shared)
    assert (bills["site"]["imported_mwh"], bills["sunny"]["exported_mwh"]) == approx((6, 6))
    assert bills["site"]["total"] == approx(4 * 50 + 6 * price)
    assert bills["sunny"]["total"] == approx(-10 * 40 - 6 * price)
    gains = sharing_gains(shared, run(neighbours() | {"tie": []}, flat_policy(0, 0)))
    assert gains["site"]["gain"] == approx(6 * (50 - price))
    assert gains["sunny"]["gain"] == approx(6 * (price - 40))


@pytest.mark.parametrize("seed", range(4))
def test_statements_add_up_to_the_summary_and_payments_to_zero(seed):
    tables = run(random_document(seed + 10))
    bills, costs = statements(tables).values(), summarise(tables)["cost"]
    for part, cost in (costs | {"sharing": 0}).items():
        assert sum(bill[part] for bill in bills) == approx(cost, abs=1e-6)


def test_bills_are_written_with_names_as_text(tmp_path):
    write_results(tmp_path, run(neighbours("=1+1"), flat_policy(0, 0)))
    bills, trades = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        for name in ("bills.csv", "trades.csv")
    )
    assert [(row["name"], float(row["sharing"])) for row in bills] == [
        ("front", 0),
        ("site", approx(270)),
        ("'=1+1", approx(-270)),
    ]
    assert [(row["to"], float(row["payment"])) for row in trades] == [("'=1+1", approx(-135))] * 2


def test_the_terminal_shows_waits_peaks_and_carbon(capsys):
    document = neighbours("[red]")
    document["back_end"][1]["peak_charge"] = 100
    print_summary(summarise(run(document, flat_policy(0, 0))))
    shown = capsys.readouterr().out
    assert "Wait, minutes: mean 0, 99% within 0, longest 0" in shown
    assert "Highest import, MW: [red] 0" in shown
    assert "Carbon: 1.6 tonnes" in shown

"""The top of a report claims no more than the run shows, and the rest draws only what is there."""

from collections import defaultdict

import pytest

from tests.report.cases import Report, awkward_document, run
from tests.results.test_saving import LOSSLESS, decided, site
from wattmesh.inputs.loader import build_scenario
from wattmesh.report import write_comparison_report, write_report, write_run_report
from wattmesh.studies.baselines.foresight import immediate
from wattmesh.studies.results import Comparison


@pytest.mark.parametrize(
    ("prices", "words"),
    [
        ([20, 100], "lost 320.00 USD (381.0%) against no controller."),
        ([-20, -100], "saved 320.00 USD against no controller."),
        ([-100, -20], "lost 320.00 USD against no controller."),
        ([50, 50], "cost the same as with no controller."),
        ([0.2, 0.1], "saved 0.40000 USD (8.3%) against no controller."),
    ],
)
def test_the_answer_reads_right_for_losses_earnings_and_tiny_costs(tmp_path, prices, words):
    tables = decided(site(prices, [4, 0]), work=[0, 4], processed=[0, 4])
    answer = Report(write_comparison_report(tmp_path, Comparison({"mine": tables}))).answer
    assert answer == f"With mine, the cluster {words}"


def test_perfect_foresight_is_not_called_a_bound_where_it_was_beaten(tmp_path):
    document = site([100, 20], [4, 0])
    best, worse = (decided(document, work=[n, 4 - n], processed=[n, 4 - n]) for n in (0, 2))
    for runs, words in (((worse, best), "50% of the 320.00"), ((best, worse), "is no bound")):
        comparison = Comparison(dict(zip(("mine", "offline"), runs, strict=True)))
        assert words in Report(write_comparison_report(tmp_path, comparison)).text


def test_each_month_is_billed_and_a_penalty_stands_apart(tmp_path):
    document = site([80, 50], 0, LOSSLESS, base_load_mw=[6, 2], import_limit_mw=4)
    document["time"] |= {"start": "2025-01-31T23:00:00", "timezone": "Asia/Tokyo"}
    tables = decided(document, discharged=[2, 0], charged=[0, 2])
    report = Report(write_run_report(tmp_path, tables))
    assert "saved 56.00 USD (9.7%) against no controller, penalties aside" in report.answer
    assert "|not money, and not counted above|50,000.00|" in report.text
    assert "|31 Jan 2025|480.00|322.00|158.00|1 Feb 2025|100.00|202.00|-102.00|" in report.text
    assert report.traces("Saving so far")["mine"][-1] == pytest.approx(56)


def test_the_inputs_warnings_are_kept_for_a_later_report(tmp_path):
    run(tmp_path, site([50, 50], 4, import_limit_mw=9000))
    text = Report(write_report(tmp_path)).text
    assert "The inputs gave 1 warning" in text and "If that is kW, divide by 1000" in text
    assert "|site.import_limit_mw|MW|9,000|9,000|9,000|" in text


def test_a_site_with_nothing_to_control_gets_no_empty_plot(tmp_path):
    document = site([50, 60], base_load_mw=3) | {"front_end": [], "link": []}
    tables = immediate(build_scenario(document))
    report = Report(write_run_report(tmp_path, tables))
    assert [panel["title"] for panel in report.panels("")] == [
        *("Adjusted cost so far", "Buy price", "The grid"),
        *("Sources above zero, outlets below", "Its prices"),
    ]
    assert not any(word in report.text for word in ("Why a site", "How long work", "Flows of"))


def test_a_colour_means_one_thing_and_a_thing_has_one_colour(tmp_path):
    document = awkward_document(12)
    del document["back_end"][0]["battery"]  # so that the lists of sites differ between plots
    document["back_end"][1] |= {"import_limit_mw": 9, "wind_mw": 2}
    names, paints = defaultdict(set), defaultdict(set)
    for panel in Report(write_run_report(tmp_path, run(tmp_path, document))).panels(""):
        bars = [one | one["marker"] for one in panel.get("data", ()) if "orientation" in one]
        for trace in (*panel.get("traces", ()), *bars):
            names[trace["color"]].add(trace["name"])
            paints[trace["name"]].add(trace["color"])
    assert len(names) > 20
    assert [same for same in (*names.values(), *paints.values()) if len(same) > 1] == []


def test_what_was_done_stands_beside_the_plan_in_the_slots_with_a_reading(tmp_path):
    tables = decided(site([100, 20, 20], [4, 0, 0]), work=[0, 3, 1], processed=[0, 3, 1])
    assert "Planned against done" not in Report(write_run_report(tmp_path, tables)).text
    tables.back_ends["run_metered"][:2, 0], tables.back_ends["done_run_mwh"][:2, 0] = 1, [0.5, 2]
    report = Report(write_run_report(tmp_path, tables))
    assert "|site: work run|2|0.750|1.000|" in report.text
    assert report.traces("Work run")["Done"] == pytest.approx([0.5, 2, float("nan")], nan_ok=True)


@pytest.mark.parametrize(
    ("mwh", "words"),
    [(3.0, "The meter agrees: it kept to the import limit in 2 slots"), (3.5, "in 1 of 2 slots")],
)
def test_a_limit_is_judged_by_the_meter_too(tmp_path, mwh, words):
    document = site([100, 20, 20], [4, 0, 0], import_limit_mw=3)
    tables = decided(document, work=[0, 3, 1], processed=[0, 3, 1])
    tables.back_ends["metered"][:2, 0], tables.back_ends["measured_grid_mwh"][:2, 0] = 1, [0, mwh]
    assert words in Report(write_run_report(tmp_path, tables)).text

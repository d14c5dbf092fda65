"""Reports as a reader meets them, in headless Chromium.

Every visit also fails on a console error or a request for any other address.
"""

import numpy as np
import pytest

from tests.browser import browser  # noqa: F401
from tests.report.cases import (
    BOLD,
    FIXED_POLICY,
    SCRIPT,
    TEMPLATE,
    awkward_document,
    drawn,
    hand_document,
    opened,
    run,
    synthetic_tables,
)
from wattmesh.inputs.loader import build_scenario
from wattmesh.report import decisions, run_page, write_report, write_run_report
from wattmesh.studies import folders
from wattmesh.studies.study import study

# ruff: noqa: F811


def panel(page, title):
    return page.locator(".panel", has=page.get_by_role("heading", name=title, exact=True)).first


def point_at(page, title, share):
    """Move the mouse to a place along a plot over time."""
    area = panel(page, title).locator(".nsewdrag, .ewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    page.mouse.move(box["x"] + share * box["width"], box["y"] + box["height"] / 2)


def reasons(page, slot):
    box = page.get_by_label("Slot", exact=True)
    box.fill(str(slot))
    box.press("Enter")
    return page.locator(".reasons").inner_text()


def assert_every_plot_is_drawn(page, least):
    assert page.locator(".panel > .plot").count() >= least
    assert page.locator(".panel > .plot:not(:has(.trace, .sankey-link, .hm))").count() == 0


def test_names_stay_text_everywhere(browser, tmp_path):
    path = write_run_report(tmp_path, run(tmp_path, awkward_document(12)))
    with opened(browser, path) as page:
        assert_every_plot_is_drawn(page, 20)
        assert page.title() == f"{SCRIPT} cluster - wattmesh"
        prices = panel(page, "Buy price")
        assert prices.locator(".legendtext").all_text_contents() == [BOLD, SCRIPT]
        assert prices.locator(".ytitle").text_content() == "<i>E/MWh"
        sources = panel(page, "Where it came from")
        assert sorted(sources.locator(".ytick text").all_text_contents()) == [SCRIPT, BOLD]
        sources.locator(".bars .point").first.hover(force=True)
        assert sources.locator(".hovertext").text_content().startswith(BOLD)
        ribbons = panel(page, "Work sent, in MWh")
        assert ribbons.locator(".node-label").first.text_content().startswith(f"{TEMPLATE}: ")
        for event in ("mouseover", "mousemove"):
            ribbons.locator(".sankey-link").first.dispatch_event(event)
        assert ribbons.locator(".hovertext").text_content().startswith(f"{TEMPLATE} to ")
        point_at(page, "Buy price", 0.5)
        assert SCRIPT in page.locator(".tooltip").inner_text()
        page.locator("#decisions").get_by_label("Site").select_option(index=2)
        assert f"Front end {TEMPLATE}," in page.locator(".reasons").inner_text()
        assert page.locator("img, main i, main b").count() == 0


def test_reasons_worked_by_hand_on_the_night_that_the_clocks_go_back(
    browser, tmp_path, monkeypatch
):
    monkeypatch.setattr(decisions, "kept_slots", lambda _: np.arange(3))
    document = hand_document()
    document["time"] |= {"start": "2025-11-02T00:00:00-04:00", "timezone": "America/New_York"}
    path = write_run_report(tmp_path, run(tmp_path, document, FIXED_POLICY))
    with opened(browser, path, timezone_id="Asia/Kolkata") as page:
        assert panel(page, "Buy price").locator(".xtick text").all_text_contents() == [
            *("00:00 EDTSun 2 Nov", "01:00 EDT", "01:00 EST", "02:00 EST", "03:00 EST")
        ]
        dearest = page.locator(".reasons").inner_text()
        assert "01:00 EDT (slot 1)" in dearest
        assert "cost 100, more than the 60" in dearest
        assert "So it ran nothing" in dearest
        assert "valued a stored MWh at 80." in dearest
        assert "charging paid below 79 and discharging above 81" in dearest
        assert "So it discharged at 2 MW" in dearest
        battery = panel(page, "Battery: the worth of one more stored MWh").locator(".plot").first
        curve, *_, before, after = battery.evaluate("plot => plot.data")
        assert (curve["x"], curve["y"]) == ([2, 7, 10], [80, 40, 40])
        assert (before["x"], after["x"]) == ([8], [6])

        point_at(page, "Buy price", 2.5 / 4)
        tooltip = page.locator(".tooltip").inner_text()
        assert "Sun 2 Nov 2025, 01:00 EST (slot 2)" in tooltip
        assert "50 USD/MWh" in tooltip
        page.mouse.down()
        page.mouse.up()
        clicked = page.locator(".toast").inner_text()
        assert "(slot 2)" in clicked
        assert panel(page, "Work").locator(".mark").is_visible()
        assert "So it ran all the work that it had, 8 MW" in clicked
        assert "valued a stored MWh at 40 to 80" in clicked
        assert "So it charged at 1 MW" in clicked

        page.locator("#decisions").get_by_label("Site").select_option("front")
        front = reasons(page, 0)
        assert "So it accepted all 4 MW" in front
        assert "It sent 4 MW to site (at 21)" in front
        assert "3 of the 4 slots" in page.locator("#decisions").inner_text()
        nearest = reasons(page, 3)
        assert "Slot 3 is not in this file" in nearest
        assert "(slot 2)" in nearest


def test_forty_agents_on_a_narrow_screen(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(run_page, "LIGHT", 0)
    tables = synthetic_tables(20, 20, 1440)
    tables.back_ends["queue_mwh"][777, 13] = 96
    with opened(browser, write_run_report(tmp_path, tables), width=390) as page:
        assert_every_plot_is_drawn(page, 15)
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        page.locator("#levels").get_by_label("Site").select_option("back-13")
        drawn(page)
        queue = panel(page, "Queue").locator(".plot").first
        levels = queue.evaluate("plot => plot.data[0].y")
        assert max(levels) == 96
        assert len(levels) < 1440 / 2
        page.get_by_label("Period").select_option("Fri 3 Jan")
        drawn(page)
        assert queue.evaluate("plot => plot.layout.xaxis.range") == [576, 864]
        point_at(page, "Queue", 0.51 / 2)
        page.mouse.down()
        point_at(page, "Queue", 1.49 / 2)
        page.mouse.up()
        drawn(page)
        zoomed = panel(page, "Buy price").locator(".plot").first
        assert zoomed.evaluate("plot => plot.layout.xaxis.range") == pytest.approx(
            [649, 791], abs=3
        )


def test_a_stored_study_has_all_the_papers_evidence(browser, tmp_path):
    found = study(build_scenario(awkward_document(4)), sizes=(2,))
    folders.save_study(tmp_path, found)
    with opened(browser, write_report(tmp_path)) as page:
        assert_every_plot_is_drawn(page, 25)
        assert page.locator("nav a").all_text_contents()[1:] == [
            *("Ranking", "Proposition 1", "Proposition 2", "V", "Sharing"),
            *("Iterations", "Truncation", "Scale"),
        ]
        histogram = panel(page, "Textbook ADMM").locator(".plot").first
        assert sum(histogram.evaluate("plot => plot.data[0].y")) == 4
        levels = page.locator("#proposition-1")
        levels.get_by_label("Policy").select_option("lyapunov")
        levels.get_by_label("Site").first.select_option(index=2)
        drawn(page)
        shown = panel(page, "Battery").locator(".plot").first.evaluate("plot => plot.data[0].y")
        stored = found.comparison.tables["lyapunov"].back_ends["battery_mwh"][:, 0]
        assert shown == pytest.approx(stored.tolist(), rel=1e-4)

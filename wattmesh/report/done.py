"""What the equipment did beside what was planned, where a connector measured it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wattmesh.report import colors
from wattmesh.report.page import Page
from wattmesh.report.plots import Panel, Trace, View, show_sites
from wattmesh.report.words import number
from wattmesh.results.tables import Array, Tables


class _Action(NamedTuple):
    """In MWh, by slot."""

    name: str
    planned: Array
    done: Array  # NaN without a reading


def add_done(page: Page, name: str, tables: Tables) -> None:
    sites = [site.name for site in tables.cluster.back_ends]
    actions = {
        site: found for at, site in enumerate(sites) if (found := list(_actions(tables, at)))
    }
    if not actions:
        return
    page.section("Done", "Planned against done")
    hours, rows = tables.run.timeline.slot_hours, []
    for site, own in actions.items():
        for label, planned, done in own:
            is_read = ~np.isnan(done)
            gaps_mw = np.abs(done - planned)[is_read] / hours
            size_mw = max(np.abs(planned).max(), np.nanmax(np.abs(done))) / hours
            gaps = (number(mw, size_mw) for mw in (gaps_mw.mean(), gaps_mw.max()))
            rows.append([f"{site}: {label.lower()}", f"{is_read.sum():,}", *gaps])
    page.table(["Measured", "Slots", "Mean gap (MW)", "Largest gap (MW)"], rows)
    shadow = " In a shadow nothing follows the plan, so they differ." * bool(tables.shadow)
    page.text(f"The saving and the bill count the plan, not what was done.{shadow}", "note")

    def view(_: Tables, site: str) -> View:
        return [
            Panel(
                label,
                "MW",
                [
                    Trace("Planned", planned / hours, colors.PLANNED, dash="dash"),
                    Trace("Done", done / hours, colors.DONE),
                ],
            )
            for label, planned, done in actions[site]
        ]

    show_sites(page, {name: tables}, "Site", list(actions), view)


def _actions(tables: Tables, index: int) -> Iterator[_Action]:
    own = {column: values[:, index] for column, values in tables.back_ends.items()}
    if (is_read := own["run_metered"] > 0).any():
        yield _Action(
            "Work run", own["processed_mwh"], np.where(is_read, own["done_run_mwh"], np.nan)
        )
    if (is_read := own["battery_metered"] > 0).any():
        planned = own["discharged_mwh"] - own["charged_mwh"]
        done = own["done_discharged_mwh"] - own["done_charged_mwh"]
        yield _Action("Discharge less charge", planned, np.where(is_read, done, np.nan))

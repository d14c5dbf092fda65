"""The inputs that made a run, and what reading them warned of."""

from collections.abc import Iterator
from contextlib import nullcontext

from wattmesh.inputs.notes import InputNotes
from wattmesh.inputs.site_report import site_settings
from wattmesh.model.quantities import NO_LIMIT, SERIES
from wattmesh.report.page import Page
from wattmesh.report.plots import MOST_TRACES
from wattmesh.report.words import count, number
from wattmesh.results.tables import Tables


def point_to_warnings(page: Page, notes: InputNotes) -> None:
    if notes.warnings:
        page.link(f"The inputs gave {count(len(notes.warnings), 'warning')}.", "Inputs")


def add_inputs(page: Page, tables: Tables | None, notes: InputNotes) -> None:
    page.section("Inputs", "The inputs")
    page.warnings(notes.warnings)
    if tables:
        run, cluster = tables.run, tables.cluster
        settings = site_settings(cluster, run.timeline.slot_minutes, run.currency)
        is_many = len(settings) > MOST_TRACES
        with page.folded(f"The {len(settings):,} sites") if is_many else nullcontext():
            page.table(["Site", "Settings"], settings.items(), prose=True)
        with page.folded("Each series, as it was used"):
            page.table(["Series", "Unit", "Lowest", "Mean", "Highest"], _series_rows(tables))
        lines = [
            [f"{k.front_end} to {k.back_end}", "link", k.capacity_mw, k.cost] for k in cluster.links
        ]
        lines += [[" and ".join(tie.between), "tie", tie.capacity_mw, 0] for tie in cluster.ties]
        if lines:
            with page.folded("Links and ties" if cluster.ties else "Links"):
                page.table(
                    ["Between", "Kind", "MW", f"{run.currency}/MWh"],
                    ([ends, kind, f"{mw:,g}", f"{cost:,g}"] for ends, kind, mw, cost in lines),
                )
    if notes.sources or notes.notes:
        with page.folded("How the series were read"):
            for line in (*notes.sources, *notes.notes):
                page.text(line, "note")


def _series_rows(tables: Tables) -> Iterator[list[str]]:
    """A series that is always at its default, or zero, was not given."""
    cluster, hours = tables.cluster, tables.run.timeline.slot_hours
    for role, sites in (("front_end", cluster.front_ends), ("back_end", cluster.back_ends)):
        for index, site in enumerate(sites):
            for key, series in SERIES[role].items():
                values = tables.site_columns(role)[series.column][:, index]
                values = values[values < NO_LIMIT] / series.in_column(1.0, hours)
                if values.any() or (len(values) and series.bound == "upper"):
                    unit = series.unit.replace("per MWh", f"{tables.run.currency}/MWh")
                    figures = values.min(), values.mean(), values.max()
                    size = max(map(abs, figures))
                    yield [f"{site.name}.{key}", unit, *(number(one, size) for one in figures)]

"""Figures: panels over time, and pickers that choose between views of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np

from wattmesh.model.sites import Cluster
from wattmesh.report import colors
from wattmesh.report.arrays import step_for
from wattmesh.report.page import Page
from wattmesh.report.words import policy
from wattmesh.results.tables import Array, Tables

MOST_VALUES = 500_000  # in one figure, over all its views: about a megabyte
MOST_TRACES = 8  # more than this cannot be told apart

Runs = Mapping[str, Tables]  # by policy
Chart = dict[str, Any]  # a panel from charts.py


@dataclass(frozen=True)
class Trace:
    """A `rate` holds through its slot, and a `level` is at the slot's end.

    Where slots share a point those two keep their extremes. Areas, which are stacked `above` or
    `below` zero, keep their mean, and so does a `mean` line that is to be read against them.
    """

    name: str
    values: Array
    color: str
    kind: Literal["rate", "level", "mean", "above", "below"] = "rate"
    dash: Literal["solid", "dot", "dash"] = "solid"


@dataclass(frozen=True)
class Panel:
    title: str
    unit: str
    traces: Sequence[Trace]
    limits: Mapping[str, float] = field(default_factory=dict)
    height: int = 205
    spiky: bool = False  # whether the axis may be compressed to fit spikes


View = Sequence[Panel | Chart]


def show(page: Page, *panels: Panel | Chart) -> None:
    """A figure without pickers."""
    _show(page, [], {(): lambda: panels})


def show_each(page: Page, label: str, views: Mapping[str, Callable[[], View]]) -> None:
    """A figure with one picker."""
    _show(page, [label], {(name,): view for name, view in views.items()})


def show_runs(page: Page, runs: Runs, view: Callable[[Tables], View]) -> None:
    """A figure with a picker for the policy, if there are several."""
    _show(page, ["Policy"], {(policy(name),): partial(view, t) for name, t in runs.items()})


def show_sites(
    page: Page, runs: Runs, label: str, sites: Sequence[str], view: Callable[[Tables, str], View]
) -> None:
    """A figure with pickers for the policy and the site."""
    views = {
        (policy(name), site): partial(view, t, site) for name, t in runs.items() for site in sites
    }
    _show(page, ["Policy", label], views)


def areas(*traces: Trace) -> list[Trace]:
    """The traces that are large enough to be seen beside the others."""
    size = max((np.abs(trace.values).max(initial=0.0) for trace in traces), default=0.0)
    return [trace for trace in traces if np.abs(trace.values).max(initial=0.0) > 1e-3 * size]


def site_colors(cluster: Cluster) -> dict[str, str]:
    sites = (*cluster.back_ends, *cluster.front_ends)
    return {site.name: colors.nth(index) for index, site in enumerate(sites)}


def lines_or_range(
    cluster: Cluster, names: Sequence[str], values: Array, kind: Literal["rate", "level"]
) -> list[Trace]:
    """A line for each site's column, or for many sites their highest, mean and lowest."""
    if len(names) <= MOST_TRACES:
        color = site_colors(cluster)
        return [Trace(name, values[:, at], color[name], kind) for at, name in enumerate(names)]
    return [
        Trace("Highest of the sites", values.max(axis=1), colors.HIGHEST, kind),
        Trace("Lowest", values.min(axis=1), colors.LOWEST, kind),
        Trace("Mean", values.mean(axis=1), colors.MEAN, kind),
    ]


def _show(
    page: Page, pickers: list[str], views: Mapping[tuple[str, ...], Callable[[], View]]
) -> None:
    """Views are functions, so that only one view's arrays are in memory at a time."""
    sizes = [_size(panels) for view in views.values() if (panels := _filled(view()))]
    if not sizes:
        return
    step = step_for(sum(sizes), MOST_VALUES)
    # Each picker's first option is the overview, which can afford more detail than the rest.
    overview = next(iter(views))
    encoded = []
    for key, view in views.items():
        panels = _filled(view())
        own_step = step_for(_size(panels), MOST_VALUES) if key == overview else step
        encoded.append({"key": key, "panels": [_encode(page, p, own_step) for p in panels]})
    page.figure({"kind": "views", "pickers": pickers, "views": encoded})


def _filled(view: View) -> View:
    """Without the plots that would be empty, or zero throughout."""

    def has_something(panel: Panel | Chart) -> bool:
        if not isinstance(panel, Panel):
            return bool(panel["data"])
        return any((np.abs(trace.values) > 1e-12).any() for trace in panel.traces)

    return [panel for panel in view if has_something(panel)]


def _size(view: View) -> int:
    return sum(len(t.values) for panel in view if isinstance(panel, Panel) for t in panel.traces)


def _encode(page: Page, panel: Panel | Chart, step: int) -> dict[str, Any]:
    if not isinstance(panel, Panel):
        return panel
    traces = [
        {"name": trace.name, "color": trace.color, "kind": trace.kind, "dash": trace.dash}
        | page.arrays.add_series(trace.values, step, extremes=trace.kind in ("rate", "level"))
        for trace in panel.traces
    ]
    return {
        "title": panel.title,
        "unit": panel.unit,
        "traces": traces,
        "limits": list(panel.limits.items()),
        "height": panel.height,
        "spiky": panel.spiky,
    }

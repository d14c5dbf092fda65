"""Plotly figures that are not over time.

Text goes in as it is, and only under the keys that `browser/plots.js` escapes: never in a
template. Categories are numbered, so that a name cannot be taken for a number or a date.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from wattmesh.report import colors
from wattmesh.report.plots import Chart
from wattmesh.report.words import number, numbers

_MOST_RIBBONS = 16


class Bars(NamedTuple):
    name: str
    values: Sequence[float]
    color: str | Sequence[str]


class Points(NamedTuple):
    name: str
    x: Sequence[float]
    y: Sequence[float]
    color: str | Sequence[str]
    labels: Sequence[str] = ()
    joined: bool = True


class Flow(NamedTuple):
    source: str
    target: str
    mwh: float


def chart(
    title: str, data: list[dict[str, Any]], height: int = 300, wide: bool = False, **layout: Any
) -> Chart:
    return {"title": title, "data": data, "layout": layout, "height": height, "wide": wide}


def axis(title: str, **options: Any) -> dict[str, Any]:
    return {"title": {"text": title}, **options}


def categories(names: Sequence[str], title: str = "", **options: Any) -> dict[str, Any]:
    ticks = {"tickvals": list(range(len(names))), "ticktext": [_short(name) for name in names]}
    return axis(title, **ticks, showgrid=False, zeroline=False, **options)


def bars(
    title: str, unit: str, names: Sequence[str], groups: Sequence[Bars], wide: bool = False
) -> Chart:
    """Horizontal, and stacked if there are several groups."""
    data = []
    for group in groups:
        texts = numbers(group.values)
        data.append(
            {
                "type": "bar",
                "orientation": "h",
                "name": group.name,
                "x": [float(value) for value in group.values],
                "y": list(range(len(names))),
                "marker": {"color": group.color},
                "text": texts if len(groups) == 1 else None,
                "textposition": "auto",
                "textangle": 0,
                "cliponaxis": False,
                "hovertext": [
                    f"{name}\n{group.name}: {text} {unit}"
                    for name, text in zip(names, texts, strict=True)
                ],
            }
        )
    x_axis = axis(unit)
    if len(groups) == 1 and (low := min(groups[0].values)) < 0:
        high = max(0.0, *groups[0].values)
        # Room for the figure beside a short bar below zero.
        x_axis["range"] = [low - 0.15 * (high - low), high + 0.05 * (high - low)]
    return chart(
        title,
        data,
        (110 if len(groups) > 1 else 70) + len(names) * (32 if len(names) <= 10 else 20),
        wide,
        barmode="relative",
        showlegend=len(groups) > 1,
        xaxis=x_axis,
        yaxis=categories(names, autorange="reversed", fixedrange=True),
    )


def points(
    title: str, x_axis: dict[str, Any], y_axis: dict[str, Any], groups: Sequence[Points]
) -> Chart:
    data = []
    for group in groups:
        labels = list(group.labels) or [group.name] * len(group.x)
        labelled = 0 < len(group.labels) <= 12
        data.append(
            {
                "type": "scatter",
                "mode": "markers" + "+lines" * group.joined + "+text" * labelled,
                "name": group.name,
                "x": [float(value) for value in group.x],
                "y": [float(value) for value in group.y],
                "marker": {"color": group.color, "size": 8},
                "line": {"color": group.color if isinstance(group.color, str) else colors.GREY},
                "text": [_short(label) for label in labels],
                "textposition": "top center",
                "cliponaxis": False,
                "hovertext": [
                    f"{label}\n{x_axis['title']['text']}: {_tick(x_axis, x)}\n"
                    f"{y_axis['title']['text']}: {number(y)}"
                    for label, x, y in zip(labels, group.x, group.y, strict=True)
                ],
            }
        )
    return chart(title, data, xaxis=x_axis, yaxis=y_axis, showlegend=len(groups) > 1)


def flows(title: str, found: Sequence[Flow], site_colors: dict[str, str]) -> Chart:
    """Ribbons from left to right, or a matrix where they would be a tangle."""
    sources = list(dict.fromkeys(flow.source for flow in found))
    targets = list(dict.fromkeys(flow.target for flow in found))
    texts = [f"{flow.source} to {flow.target}\n{number(flow.mwh)} MWh" for flow in found]
    if len(found) > _MOST_RIBBONS:
        order = {name: index for index, name in enumerate(site_colors)}
        sources, targets = (sorted(names, key=order.__getitem__) for names in (sources, targets))
        return _matrix(title, found, texts, sources, targets)
    totals = [sum(flow.mwh for flow in found if flow.source == name) for name in sources]
    totals += [sum(flow.mwh for flow in found if flow.target == name) for name in targets]
    names = sources + targets
    node = {
        "label": [f"{_short(n)}: {mwh}" for n, mwh in zip(names, numbers(totals), strict=True)],
        "color": [site_colors[name] for name in names],
        "line": {"width": 0},
        "thickness": 12,
        "hoverinfo": "none",
    }
    link = {
        "source": [sources.index(flow.source) for flow in found],
        "target": [len(sources) + targets.index(flow.target) for flow in found],
        "value": [flow.mwh for flow in found],
        "color": [colors.faded(site_colors[flow.source], 0.25) for flow in found],
        "label": texts,
        "hovertemplate": "%{label}<extra></extra>",
    }
    ribbons = {"type": "sankey", "node": node, "link": link, "hoverinfo": "all"}
    return chart(title, [ribbons], 280, margin={"l": 4, "r": 4, "t": 14, "b": 14})


def _matrix(
    title: str, found: Sequence[Flow], texts: list[str], sources: list[str], targets: list[str]
) -> Chart:
    values: list[list[float | None]] = [[None] * len(targets) for _ in sources]
    hovers = [[""] * len(targets) for _ in sources]
    for flow, text in zip(found, texts, strict=True):
        row, column = sources.index(flow.source), targets.index(flow.target)
        values[row][column], hovers[row][column] = float(f"{flow.mwh:.4g}"), text
    cells = {
        "type": "heatmap",
        "z": values,
        "zmin": 0,
        "zmax": max(flow.mwh for flow in found),
        "hovertext": hovers,
        "hoverongaps": False,
        "xgap": 1,
        "ygap": 1,
        "colorscale": [[0, "#eef1f4"], [1, colors.INK]],
        "colorbar": {"orientation": "h", "thickness": 8, "outlinewidth": 0},
    }
    return chart(
        title,
        [cells],
        170 + 17 * len(sources),
        xaxis=categories(targets, "To", tickfont={"size": 10}),
        yaxis=categories(sources, "From", autorange="reversed", tickfont={"size": 10}),
    )


def _tick(along: dict[str, Any], value: float) -> str:
    return along["ticktext"][int(value)] if "ticktext" in along else f"{value:,.6g}"


def _short(name: str) -> str:
    return name if len(name) <= 28 else f"{name[:14]}\N{HORIZONTAL ELLIPSIS}{name[-13:]}"

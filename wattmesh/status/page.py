"""The read-only page. It is drawn here, and its script only fetches it again."""

import math
from collections.abc import Iterator, Mapping
from html import escape

from wattmesh.status.views import (
    Caution,
    Figure,
    Flag,
    Section,
    Status,
    facts,
    figure,
    has_flows,
    sections,
    verdict,
)

_SLOTS_LISTED = 10
_WIDTH, _HEIGHT, _LEFT, _TOP, _BOTTOM = 520, 150, 48, 10, 22
_LEAST_RESIDUAL = 0.01

_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{name} · wattmesh</title><link rel="icon" href="data:,">
<link rel="stylesheet" href="page.css"><script src="page.js" defer></script></head>
<body><p id="lost" role="alert" hidden>This process does not answer. What follows is old.</p>
<main><header><h1>{name} <small>{about}</small></h1>
<p id="verdict" class="{health}">{verdict}</p><ul>{facts}</ul></header>
<div class="cards">{cards}</div>
<footer>wattmesh {version} · read-only · <a href="status">status</a> ·
<a href="metrics">metrics</a> · <a href="healthz">healthz</a></footer></main></body></html>
"""


def page(status: Status) -> str:
    tables = [_table(section) for section in sections(status, _SLOTS_LISTED)]
    role = status["role"].replace("_", " ")
    is_site = "queue_limit_mwh" in status
    return _PAGE.format(
        name=escape(status["process"]),
        about=escape(f"{role} in {status['scenario']}" if is_site else status["scenario"]),
        health={"healthy": "good", "degraded": "degraded"}.get(status["state"], "bad"),
        verdict=escape(verdict(status)),
        facts="".join(_cell("li", fact) for fact in facts(status)),
        cards="".join([*tables, *_charts(status)]),
        version=escape(status["version"]),
    )


def _cell(tag: str, text: str, like: str | None = None) -> str:
    kind = {Flag: "flag", Caution: "degraded", Figure: "figure"}.get(type(like or text))
    style = f' class="{kind}"' if kind else ""
    return f"<{tag}{style}>{escape(text)}</{tag}>"


def _card(title: str, body: str) -> str:
    return f"<section><h2>{escape(title)}</h2>{body}</section>"


def _table(section: Section) -> str:
    if not section.rows:
        return _card(section.title, _cell("p", section.note))
    head = "".join(
        _cell("th", column, first if isinstance(first, Figure) else None)
        for column, first in zip(section.columns, section.rows[0], strict=True)
    )
    rows = "".join(f"<tr>{''.join(_cell('td', c) for c in row)}</tr>" for row in section.rows)
    return _card(
        section.title, f"<table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>"
    )


def _charts(status: Status) -> Iterator[str]:
    if not (recent := status["recent"]):
        return
    ends = f"slot {recent[0]['slot']:,}", f"slot {recent[-1]['slot']:,}"

    def bars(title: str, key: str, limit: float | None = None, decimals: int = 1) -> str:
        values = [row[key] for row in recent]
        low, high = min(0, *values), max(limit or 0, *values, 0) or 1
        flags = [
            row.get("outcome", row.get("mode")) not in ("converged", "settled") for row in recent
        ]
        marks = {value: figure(value, decimals) for value in (low, high)}
        return _card(title, _bars(title, values, flags, 0, marks, ends))

    if status["role"] == "coordinator" and has_flows(status):
        yield bars("Iterations in each slot", "iterations", decimals=0)
        if sizes := status["residuals"]["by_iteration"]:
            logs = [math.log10(max(size, _LEAST_RESIDUAL * 1.1)) for size in sizes]
            low, high = math.log10(_LEAST_RESIDUAL), max(1, math.ceil(max(logs)))
            marks = {low: f"{_LEAST_RESIDUAL:g}", 0: "1", high: f"{10.0**high:g}"}
            title = f"Disagreement in slot {status['residuals']['slot']:,} (1 is the tolerance)"
            steps = "iteration 1", f"iteration {len(sizes)}"
            yield _card(title, _bars(title, logs, [False] * len(logs), low, marks, steps))
    elif "queue_limit_mwh" in status:
        if status.get("has_work", True):
            yield bars("Queue, MWh", "queue_mwh", status["queue_limit_mwh"])
        if status["battery_range_mwh"]:
            yield bars("Battery, MWh", "battery_mwh", status["battery_range_mwh"][1])
        if status["role"] == "back_end":
            yield bars(f"Buy price, {status['currency']} per MWh", "buy_price")


def _bars(
    title: str,
    values: list[float],
    flags: list[bool],
    base: float,
    marks: Mapping[float, str],
    ends: tuple[str, str],
) -> str:
    """`marks` label the axis, and include both its ends."""
    low, high, step = min(marks), max(marks), (_WIDTH - _LEFT) / len(values)

    def y(value: float) -> float:
        return _TOP + (high - value) / (high - low) * (_HEIGHT - _TOP - _BOTTOM)

    parts = [
        f'<line x1="{_LEFT}" x2="{_WIDTH}" y1="{y(value):.1f}" y2="{y(value):.1f}"/>'
        f'<text x="{_LEFT - 6}" y="{y(value) + 4:.1f}" text-anchor="end">{escape(label)}</text>'
        for value, label in marks.items()
    ]
    for index, (value, flag) in enumerate(zip(values, flags, strict=True)):
        height = max(abs(y(value) - y(base)), 3 if flag else 1)
        parts.append(
            f'<rect class="{"flag" if flag else "bar"}" x="{_LEFT + (index + 0.1) * step:.1f}" '
            f'y="{y(min(value, base)) - height:.1f}" '
            f'width="{0.8 * step:.1f}" height="{height:.1f}"/>'
        )
    parts.append(
        f'<text x="{_LEFT}" y="{_HEIGHT - 4}">{ends[0]}</text>'
        f'<text x="{_WIDTH}" y="{_HEIGHT - 4}" text-anchor="end">{ends[1]}</text>'
    )
    box = f'viewBox="0 0 {_WIDTH} {_HEIGHT}"'
    return f'<svg {box} role="img" aria-label="{escape(title)}">{"".join(parts)}</svg>'

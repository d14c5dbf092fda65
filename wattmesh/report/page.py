"""A report's page. Every method takes plain text, and this is the only place that writes HTML."""

import json
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from datetime import timedelta
from html import escape
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal, NamedTuple

from wattmesh.model.errors import RunError
from wattmesh.model.timeline import Timeline
from wattmesh.report.arrays import Arrays
from wattmesh.storage import formats
from wattmesh.storage.files import replacing, versions
from wattmesh.storage.run_setup import REPORT_FILE

_SCRIPTS = ("data", "clock", "plots", "timeplot", "reasons", "explorer", "main")
# The browser itself then refuses any request that a plot might make.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)

Tone = Literal["plain", "good", "bad"]


class Tile(NamedTuple):
    label: str
    value: str
    detail: str = ""
    tone: Tone = "plain"


class Share(NamedTuple):
    """One part of a sum."""

    label: str
    meaning: str
    value: float
    text: str


class Page:
    def __init__(self, title: str, subtitle: str, timeline: Timeline, slots: int) -> None:
        self.title = title
        self.slots = slots
        self.arrays = Arrays()
        self._sections: list[str] = []
        self._figures: list[dict[str, Any]] = []
        self._clock = _clock(timeline, slots)
        self._body = [f"<section><h1>{escape(title)}</h1><p class=note>{escape(subtitle)}</p>"]

    def section(self, short_title: str, title: str) -> None:
        self._sections.append(short_title)
        self._body.append(
            f'</section><section id="{_anchor(short_title)}"><h2>{escape(title)}</h2>'
        )

    def heading(self, title: str) -> None:
        self._body.append(f"<h3>{escape(title)}</h3>")

    def text(self, text: str, style: Literal["text", "answer", "note", "warning"] = "text") -> None:
        self._body.append(f"<p class={style}>{escape(text)}</p>")

    def command(self, text: str, command: str) -> None:
        self._body.append(f"<p class=note>{escape(text)} <code>{escape(command)}</code></p>")

    def link(self, text: str, section: str) -> None:
        """A warning that leads to a section."""
        link = f'<a href="#{_anchor(section)}">See {escape(section)}</a>'
        self._body.append(f"<p class=warning>{escape(text)} {link}</p>")

    def warnings(self, texts: Iterable[str]) -> None:
        if items := "".join(f"<li>{escape(text)}</li>" for text in texts):
            self._body.append(f"<ul class=warning>{items}</ul>")

    def side_by_side(self) -> AbstractContextManager[None]:
        """For blocks, which stand under each other where the screen is narrow."""
        return self._within("<div class=blocks>", "</div>")

    def block(self, title: str) -> AbstractContextManager[None]:
        return self._within(f"<div><h3>{escape(title)}</h3>", "</div>")

    def folded(self, title: str) -> AbstractContextManager[None]:
        """For text and tables that the reader may open. A plot in it would have no width."""
        return self._within(f"<details><summary>{escape(title)}</summary>", "</details>")

    @contextmanager
    def _within(self, start: str, end: str) -> Iterator[None]:
        self._body.append(start)
        yield
        self._body.append(end)

    def shares(self, parts: Sequence[Share], whole: Share, apart: Share | None = None) -> None:
        """Bars that need no script, and so stand there as soon as the page opens."""
        values = [0.0, *(part.value for part in parts)]
        low, span = min(values), max(values) - min(values) or 1.0

        def row(part: Share, kind: str) -> str:
            left, width = (min(part.value, 0) - low) / span, abs(part.value) / span
            bar = f'<span style="margin-left:{left:.2%};width:{width:.2%}"></span>' * bool(width)
            return (
                f"<tr class={kind}><th>{escape(part.label)} <small>{escape(part.meaning)}</small>"
                f"</th><td class=bar>{bar}</td><td>{escape(part.text)}</td></tr>"
            )

        rows = [row(part, "loss" if part.value < 0 else "gain") for part in parts]
        rows += [row(whole, "whole"), row(apart, "apart") if apart else ""]
        self._body.append(f"<table class=shares>{''.join(rows)}</table>")

    def tiles(self, tiles: Iterable[Tile]) -> None:
        cells = "".join(
            f"<div class={tile.tone}><dt>{escape(tile.label)}</dt><dd>{escape(tile.value)}</dd>"
            f"<dd class=note>{escape(tile.detail)}</dd></div>"
            for tile in tiles
        )
        self._body.append(f"<dl class=tiles>{cells}</dl>")

    def table(
        self,
        head: Sequence[str],
        rows: Iterable[Sequence[str]],
        strong: Sequence[int] = (),
        prose: bool = False,
    ) -> None:
        """The first column names the row. The rest are figures, unless `prose`."""
        lines = ["<tr>" + "".join(f"<th scope=col>{escape(cell)}</th>" for cell in head) + "</tr>"]
        for index, (name, *cells) in enumerate(rows):
            lines.append(
                f"<tr{' class=strong' if index in strong else ''}><th scope=row>{escape(name)}</th>"
                + "".join(f"<td>{escape(cell)}</td>" for cell in cells)
                + "</tr>"
            )
        kind = "prose" if prose else "figures"
        self._body.append(
            f"<div class=table tabindex=0><table class={kind}>{''.join(lines)}</table></div>"
        )

    def columns(self, columns: Mapping[str, Sequence[str]], strong: Sequence[int] = ()) -> None:
        """A table given as its columns, by heading."""
        self.table(list(columns), zip(*columns.values(), strict=True), strong)

    def figure(self, figure: dict[str, Any]) -> None:
        """Something for the scripts to draw."""
        self._body.append(f"<figure data-index={len(self._figures)}></figure>")
        self._figures.append(figure)

    def write(self, folder: Path, name: str = REPORT_FILE) -> Path:
        assets, path = files(__package__ or "") / "browser", folder / name
        links = "".join(f'<a href="#{_anchor(s)}">{escape(s)}</a>' for s in self._sections)
        data = {"format": formats.REPORT, "clock": self._clock, "figures": self._figures}
        # With no "<" in it, no name can end the script element.
        data_text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
        library = _plotly_script()
        with replacing(path) as file:
            file.write(
                "<!doctype html>\n<html lang=en><head><meta charset=utf-8>"
                '<meta name=viewport content="width=device-width, initial-scale=1">'
                f'<meta http-equiv=Content-Security-Policy content="{_POLICY}">'
                f'<link rel=icon href="data:,"><title>{escape(self.title)} - wattmesh</title>'
                f"<style>{(assets / 'report.css').read_text('utf-8')}</style></head>\n<body>"
                f"<nav><div><a href=# class=brand>wattmesh</a>{links}</div></nav><main>"
                "<noscript><p class=warning>The plots need JavaScript.</p></noscript>\n"
            )
            file.write("\n".join(self._body))
            file.write(
                f"</section><footer>Written by wattmesh {escape(versions()['wattmesh'])}."
                "</footer></main>\n"
                f"<script type=application/json id=report-data>{data_text}</script>\n"
                "<script type=text/plain id=report-arrays>"
            )
            file.write(self.arrays.text())
            file.write("</script>\n<script>")
            with library.open(encoding="utf-8") as source:
                shutil.copyfileobj(source, file)
            file.write("</script>\n<script type=module>\n")
            file.writelines((assets / f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
            file.write("</script></body></html>\n")
        return path


def _anchor(title: str) -> str:
    return title.lower().replace(" ", "-")


def _plotly_script() -> Path:
    """Found without importing plotly, which would cost a run more memory than the report does."""
    package = find_spec("plotly")
    path = Path(package.origin or "").parent / "package_data" / "plotly.min.js" if package else None
    if path is None or not path.is_file():
        raise RunError("the report needs the plotly package. Install it: pip install plotly")
    return path


def _clock(timeline: Timeline, slots: int) -> dict[str, Any]:
    """The zone's offsets go with the report, so the browser's own zone plays no part."""
    zones: list[dict[str, Any]] = []

    def offset_ms(slot: int) -> float:
        return (timeline.local_time(slot).utcoffset() or timedelta()).total_seconds() * 1000

    for first in range(0, slots + 1, timeline.slots_per_day):
        day = range(first, min(first + timeline.slots_per_day, slots + 1))
        if zones and zones[-1]["offsetMs"] == offset_ms(day[-1]):
            continue
        for slot in day:
            if not zones or zones[-1]["offsetMs"] != offset_ms(slot):
                name = timeline.local_time(slot).tzname()
                zones.append({"slot": slot, "offsetMs": offset_ms(slot), "name": name})
    return {
        "startMs": timeline.start.timestamp() * 1000,
        "slotMs": timeline.slot_minutes * 60_000,
        "slots": slots,
        "timezone": timeline.timezone,
        "zones": zones,
    }

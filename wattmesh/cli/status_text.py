"""Processes' statuses in the terminal."""

from collections.abc import Iterator, Sequence

from rich import box
from rich.console import Group, RenderableType
from rich.table import Column, Table
from rich.text import Text

from wattmesh.status import views
from wattmesh.status.status_client import Asked
from wattmesh.status.views import Caution, Figure, Flag, Section

_SLOTS_LISTED = 5


def status_text(found: Sequence[Asked]) -> RenderableType:
    """The first process in full, and each of the others in brief."""
    return Group(*_parts(found))


def _parts(found: Sequence[Asked]) -> Iterator[RenderableType]:
    if status := found[0].status:
        yield Text(": ").join(
            [_text(f"{status['process']} of {status['scenario']}"), _text(views.verdict(status))]
        )
        yield Text(", ").join(map(_text, views.facts(status)))
        yield from map(_table, views.sections(status, _SLOTS_LISTED))
    if sites := [one.status for one in found[1:] if one.status and "setpoints" in one.status]:
        yield _table(views.sites_in_brief(sites))
        yield Text("For all of one site, give its address in place of the folder.")
    if len(found) > 1 or not status:
        columns = ("Name", "State", "Slots", "Skew", "Address")
        yield _table(Section("Processes", columns, [_process_row(asked) for asked in found]))


def _process_row(asked: Asked) -> tuple[str, ...]:
    if (status := asked.status) is None:
        return asked.name, Flag(asked.fault), Figure("-"), "-", asked.url
    state = views.verdict(status)
    if status.get("shadow") is False and state == "healthy":
        state = "healthy, actuating"
    if overrides := [row["override"] for row in status.get("overrides", ()) if row["holds"]]:
        state = type(state)(f"{state}; overridden: {', '.join(overrides)}")
    return asked.name, state, views.figure(status["slots_closed"], 0), views.skew(status), asked.url


def _text(cell: str) -> Text:
    plain = "".join(character if character.isprintable() else "?" for character in cell)
    return Text(plain, style={Flag: "bold red", Caution: "bold yellow"}.get(type(cell), ""))


def _table(section: Section) -> RenderableType:
    title = Text.assemble("\n", _text(section.title), style="bold")
    if not section.rows:
        return Group(title, _text(section.note))
    columns = [
        Column(
            name,
            justify="right" if isinstance(first, Figure) else "left",
            overflow="fold",
            no_wrap=name in ("Address", "Time", "Decided"),
        )
        for name, first in zip(section.columns, section.rows[0], strict=True)
    ]
    table = Table(
        *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    for row in section.rows:
        table.add_row(*map(_text, row))
    return Group(title, table)

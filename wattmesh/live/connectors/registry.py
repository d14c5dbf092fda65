"""The kinds of connector, built in or installed, and the check of a site's own."""

from importlib.metadata import EntryPoint, entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from wattmesh.inputs.live_schema import ConnectorFeed, ConnectorTable
from wattmesh.inputs.plan import ProcessSpec
from wattmesh.inputs.problems import quoted, suggest, suggest_key
from wattmesh.live.connectors.base import Connector, Site
from wattmesh.model.errors import InputError
from wattmesh.protocol.configs import BackEndConfig, FrontEndConfig

ENTRY_POINTS = "wattmesh.connectors"
# Each is imported only by a process that uses it.
BUILT_IN = {
    "command": "wattmesh.live.connectors.command:Command",
    "mqtt": "wattmesh.live.connectors.mqtt:Mqtt",
    "openadr": "wattmesh.live.connectors.openadr.connector:OpenAdr",
    "slurm": "wattmesh.live.connectors.slurm.connector:Slurm",
    "sunspec": "wattmesh.live.connectors.sunspec.connector:SunSpec",
}


def make_connectors(
    spec: ProcessSpec, state_folder: Path | None = None, **views: Any
) -> dict[str, Connector[Any]]:
    """By name. Nothing is connected yet. `views` are further fields of each one's `Site`."""
    config, live = spec.config, spec.live
    if live is None or not isinstance(config, FrontEndConfig | BackEndConfig):
        return {}
    made = {}
    for table in live.connectors:
        feeds = {
            key: feed
            for key, feed in live.feeds.items()
            if isinstance(feed, ConnectorFeed) and feed.connector == table.name
        }
        pace = live.schedule.slot_seconds, live.schedule.speed
        site = Site(
            config, table.name, live.actuate, *pace, live.folder, state_folder, feeds, **views
        )
        try:
            made[table.name] = _made(table, site)
        except ValueError as error:
            raise InputError(f"{_label(site)}: {error}") from None
    return made


def check_libraries(spec: ProcessSpec) -> None:
    """Where the connectors are to run. The machine that deploys them needs none."""
    for connector in make_connectors(spec).values():
        if fault := missing_library(connector):
            raise InputError(f"{_label(connector.site)}: {fault}")


def missing_library(connector: Connector[Any]) -> str | None:
    for module, extra in connector.needs.items():
        if find_spec(module) is None:
            return (
                f"the Python module {module} is not installed. "
                f"In wattmesh's checkout, run: pip install '.[{extra}]'"
            )
    return None


def _label(site: Site) -> str:
    return f"{site.config.role} {quoted(site.name)}, connector {quoted(site.connector)}"


def _made(table: ConnectorTable, site: Site) -> Connector[Any]:
    kind = _kind(table.kind)
    if site.config.role not in kind.roles:
        raise ValueError(f"this kind is for a {kind.roles[0].replace('_', ' ')}. Move it there.")
    try:
        settings = kind.Settings.model_validate(table.settings)
    except ValidationError as error:
        raise ValueError(_explained(error, kind)) from None
    for key, feed in site.feeds.items():
        if kind.reads is not None and (name := feed.reads or key) not in kind.reads:
            fix = f"Name one with `reads`. {suggest(name, kind.reads)}"
            fix = fix if kind.reads else f"This kind reads no series: give {key} another source."
            raise ValueError(f"it has no reading {quoted(name)} for {key}. {fix}")
        if feed.topic and kind.reads is not None:
            raise ValueError(f"it has no topics. Remove `topic` from {key}.")
    return kind(settings, site)


def _kind(name: str) -> type[Connector[Any]]:
    points = {key: EntryPoint(key, value, ENTRY_POINTS) for key, value in BUILT_IN.items()}
    if name not in points:
        points = {point.name: point for point in entry_points(group=ENTRY_POINTS)} | points
    if name not in points:
        raise ValueError(f"the kind {quoted(name)} is not installed. {suggest(name, points)}")
    try:
        kind = points[name].load()
    except Exception as error:  # a user's module may raise anything
        cause = f"{type(error).__name__}: {error}"
        raise ValueError(f"{points[name].value} cannot be loaded ({cause}). Mend it.") from None
    if not (isinstance(kind, type) and issubclass(kind, Connector)):
        raise ValueError(f"{points[name].value} is not a subclass of wattmesh.api.Connector.")
    return kind


def _explained(error: ValidationError, kind: type[Connector[Any]]) -> str:
    """A misspelt key comes first, since it is also the cause of a missing one."""
    detail = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    key = ".".join(part for part in detail["loc"] if isinstance(part, str))
    if detail["type"] == "extra_forbidden":
        known = [*kind.Settings.model_fields, *ConnectorTable.model_fields]
        return f"unknown key {quoted(key)}. {suggest_key(key, known)}"
    if detail["type"] == "missing":
        return f"the key {quoted(key)} is missing. Add it."
    cause = detail["msg"].removeprefix("Value error, ")
    return f"{key}: {cause}" if key else cause

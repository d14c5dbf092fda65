"""Dotted keys that change a scenario's document, for command-line options and sweeps."""

from collections.abc import Iterator, Mapping
from typing import Any, cast

from wattmesh.inputs.known.keys import INNER_SERIES
from wattmesh.inputs.problems import Findings, quoted, suggest_key
from wattmesh.inputs.schema import REPEATED, TABLES, keys_of
from wattmesh.model.quantities import ALL_SERIES

Document = dict[str, Any]
_INNER = (*INNER_SERIES, "schedule")


def with_overrides(
    document: Mapping[str, Any], overrides: Mapping[str, object], findings: Findings
) -> Document:
    """A changed copy. A value of None is an option that was not given, and changes nothing."""
    changed = _copy(document)
    for key, value in overrides.items():
        if value is not None:
            try:
                _apply(changed, key, value)
            except LookupError as error:
                findings.errors.append(f"cannot set {quoted(key)}: {error}")
    findings.raise_errors()
    return changed


def _copy(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _copy(item) for key, item in value.items()}
    return [_copy(item) for item in value] if isinstance(value, list | tuple) else value


def _apply(document: Document, key: str, value: object) -> None:
    targets = _targets(document)
    if key not in targets:
        endings = [known for known in targets if known.endswith(f".{key}")]
        raise LookupError(f"there is no such key. {suggest_key(key, endings[:1] or targets)}")
    tables, path = targets[key]
    *parents, leaf = path
    if path[0] == "battery":
        tables = [table for table in tables if "battery" in table]
        if len(path) > 2:
            tables = [table for table in tables if path[1] in table["battery"]]
    elif len(path) > 1 and path[0] in ALL_SERIES:
        tables = [table for table in tables if path[0] in table]
    if any(part in _INNER for part in parents):
        tables = [table for table in tables if _inside(table, parents) is not None]
    if not tables:
        kind = path[-2] if len(path) > 1 else key.partition(".")[0]
        raise LookupError(f"there is no {kind} to change. Add one to the scenario first.")
    for table in cast(list[Any], tables):
        for part in parents:
            if part in (*ALL_SERIES, *INNER_SERIES) and not isinstance(table[part], dict):
                table[part] = {"value": table[part]}
            table = table[int(part) - 1] if part.isdigit() else table.setdefault(part, {})
        if isinstance(table, dict):  # anything else is reported when the document is checked
            table[leaf] = _copy(value)


def _targets(document: Document) -> dict[str, tuple[list[Document], tuple[str, ...]]]:
    """Every key that can be set: the tables that it reaches, and its path inside them."""
    targets = {".".join(path): ([document], path) for path in _paths(None)}
    for kind in REPEATED:
        given = document.get(kind)
        entries = [e for e in given if isinstance(e, dict)] if isinstance(given, list) else []
        inner = (path for entry in entries for path in _inner_paths(entry))
        paths = [*_paths(kind), *dict.fromkeys(inner)]
        targets |= {".".join((kind, *path)): (entries, path) for path in paths}
        for entry in entries:
            for name in _names(kind, entry):
                for path in paths:
                    targets.setdefault(".".join((kind, name, *path)), ([entry], path))
    return targets


def _paths(table: str | None) -> Iterator[tuple[str, ...]]:
    for key in keys_of(table):
        if table is None and key in REPEATED:
            continue
        is_table = key in TABLES and key not in REPEATED
        if not is_table:
            yield (key,)
        if key == "battery":
            yield from ((key, *inner) for inner in _paths(key))
        elif is_table or (table in ("front_end", "back_end", "battery") and key in ALL_SERIES):
            yield from ((key, inner) for inner in keys_of(key))


def _inner_paths(table: Any) -> Iterator[tuple[str, ...]]:
    """Into the offsets, forecasts and rules that a table's series have. Rules count from 1."""
    for key, item in table.items() if isinstance(table, dict) else ():
        if key == "schedule" and isinstance(item, list):
            for count in range(1, len(item) + 1):
                yield from ((key, str(count), inner) for inner in keys_of(key))
        elif key in INNER_SERIES:
            yield from ((key, inner) for inner in keys_of(key))
        if key in (*ALL_SERIES, *INNER_SERIES, "battery"):
            yield from ((key, *inner) for inner in _inner_paths(item))


def _inside(table: Any, path: list[str]) -> Any:
    for part in path:
        if isinstance(table, list):
            table = {str(count): item for count, item in enumerate(table, 1)}
        table = table.get(part) if isinstance(table, dict) else None
    return table


def _names(kind: str, entry: Document) -> list[str]:
    if kind == "link":
        return [f"{entry.get('front_end')}.{entry.get('back_end')}"]
    if kind == "tie":
        ends = entry.get("between")
        ends = [str(end) for end in ends] if isinstance(ends, list) else []
        return [".".join(ends), ".".join(reversed(ends))]
    return [str(entry.get("name"))]

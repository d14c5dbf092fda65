"""Finds the one record in a file from OpenEI's Utility Rate Database (URDB)."""

import json
from pathlib import Path
from typing import Any

from wattmesh.inputs.documents import read_bytes
from wattmesh.inputs.problems import listed, quoted, suggest
from wattmesh.inputs.text import LENIENT, unicode_encoding
from wattmesh.model.errors import InputError

Record = dict[str, Any]
STRUCTURES = ("energyratestructure", "demandratestructure", "flatdemandstructure")
_SOURCE = "Download the rate as JSON from OpenEI's API, with detail=full."


def read_record(path: Path, label: str | None) -> Record:
    """Its keys are in lower case, and none has an empty value."""
    found = _parsed(path)
    if isinstance(found, dict) and "error" in found and len(found) == 1:
        raise InputError(f"it holds the API's error, {quoted(found['error'])}. {_SOURCE}")
    items = found.get("items", [found]) if isinstance(found, dict) else found
    items = [items] if isinstance(items, dict) else items
    if not isinstance(items, list) or not items or not all(isinstance(i, dict) for i in items):
        raise InputError(f"it holds no rate record. {_SOURCE}")
    labels = [str(item.get("label", "")) for item in items]
    if label is not None and label not in labels:
        raise InputError(f"no record has the label {quoted(label)}. {suggest(label, labels)}")
    if label is None and len(items) > 1:
        names = listed((f"{i.get('label')}: {i.get('name')}" for i in items), 5)
        raise InputError(
            f"it holds {len(items)} records: {names}. "
            'Choose one with tariff = { file = "...", label = "..." }.'
        )
    chosen = items[0 if label is None else labels.index(label)]
    record = {k.strip().lower(): v for k, v in chosen.items() if v not in (None, "", [], {})}
    if not record.keys() & STRUCTURES:
        raise InputError(f"its record has no rates: none of {', '.join(STRUCTURES)}. {_SOURCE}")
    return record


def _parsed(path: Path) -> Any:
    fixes = "Paths start at the scenario's folder.", "Keep one record in it."
    data = read_bytes(path, "tariff", *fixes)
    text = data.decode(unicode_encoding(data) or "utf-8", LENIENT).strip("\ufeff\x1a")
    try:
        return json.loads(text, strict=False, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno} is not valid JSON ({error.msg}). {_SOURCE}"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"it is not a rate record. {_SOURCE}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> Record:
    found: Record = {}
    for key, value in pairs:
        if key in found and found[key] != value:
            raise InputError(f"it gives {quoted(key)} two values. Remove one.")
        found[key] = value
    return found

"""The names that are stored or sent. At a release, save what this prints as names-VERSION.json."""

import json
from typing import get_args

from pydantic import TypeAdapter

from wattmesh.protocol import configs, events, messages, records


def _paths(schema, definitions, path):
    """Every field under a JSON schema, with whether it is required."""
    schema = definitions.get(schema.get("$ref", "").rpartition("/")[2], schema)
    for option in schema.get("anyOf", ()):
        yield from _paths(option, definitions, path)
    if isinstance(schema.get("items"), dict):
        yield from _paths(schema["items"], definitions, path)
    for name, field in schema.get("properties", {}).items():
        yield f"{path}.{name}", name in schema.get("required", ())
        yield from _paths(field, definitions, f"{path}.{name}")


def fields():
    """Of every configuration, message and record: whether it is required, by its path."""
    found = {}
    for union in (configs.Config, messages.Message, records.Record):
        for model in get_args(union):
            schema = TypeAdapter(model).json_schema()
            tag = schema["properties"].get("kind") or schema["properties"]["role"]
            found |= _paths(schema, schema.get("$defs", {}), tag["default"])
    return found


def tuples():
    """Each event and output, which a trace stores by its class's name and its fields' order."""
    return {
        kind.__name__: kind for union in (events.Event, events.Output) for kind in get_args(union)
    }


if __name__ == "__main__":
    order = {name: " ".join(kind._fields) for name, kind in tuples().items()}
    print(json.dumps({"tuples": order, "fields": sorted(fields())}, indent=0))

"""JSON pointers as in RFC 6901. Also, a negative index counts from a list's end, and `*` stands
for every item."""

from contextlib import suppress
from typing import Any

from wattmesh.inputs.credentials import FeedError
from wattmesh.inputs.problems import quoted

Place = tuple[str, ...]  # what each `*` stood for


def keys_in(pointer: str) -> list[str]:
    return [step.replace("~1", "/").replace("~0", "~") for step in pointer.split("/")[1:]]


def at(document: Any, pointer: str) -> Any:
    return next(iter(every(document, pointer).values()))


def every(document: Any, pointer: str) -> dict[Place, Any]:
    """An item that lacks the rest of the pointer is left out."""
    found: dict[Place, Any] = {(): document}
    for key in keys_in(pointer):
        above, found = found, {}
        for place, item in above.items():
            with suppress(LookupError, TypeError, ValueError):
                if isinstance(item, list) and key == "*":
                    found |= {(*place, str(index)): inner for index, inner in enumerate(item)}
                elif isinstance(item, dict) and key == "*" and key not in item:
                    found |= {(*place, name): inner for name, inner in item.items()}
                else:
                    found[place] = item[int(key)] if isinstance(item, list) else item[key]
    if not found:
        raise FeedError(f"the answer has nothing at {quoted(pointer)}")
    return found

"""Where two runs of a machine on the same event first differ."""

from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from wattmesh.protocol.codec import pack
from wattmesh.protocol.trace_reader import Entry, output_fields

Outputs = tuple[tuple[Any, ...], ...]
_NOTHING = "nothing"


@dataclass(frozen=True)
class Difference:
    agent: str
    slot: int
    iteration: int | None  # None before the first, and after the last
    subject: str  # such as "proposal to 'north'" or "closed record"
    field: str
    recorded: Any
    replayed: Any
    seconds: float  # Unix time

    def __str__(self) -> str:
        iteration = "" if self.iteration is None else f", iteration {self.iteration}"
        return (
            f"{self.agent!r}, slot {self.slot}{iteration}, {self.subject}, field {self.field}: "
            f"recorded {_brief(self.recorded)}, replayed {_brief(self.replayed)}"
        )


def first_difference(agent: str, slot: int, entry: Entry, replayed: Outputs) -> Difference | None:
    """`slot` is the one that the machine was in, for outputs that name none."""
    for theirs, ours in zip_longest(entry.outputs or (), replayed):
        subjects = _subject(theirs), _subject(ours)
        if subjects[0] != subjects[1]:
            found = "kind", *subjects
        elif (found := _walk("", _content(theirs), _content(ours))) is None:
            continue
        content, subject = _content(ours or theirs), _subject(theirs or ours)
        slot, iteration = content.get("slot", slot), content.get("iteration")
        return Difference(agent, slot, iteration, subject, *found, entry.seconds)
    return None


def _subject(output: tuple[Any, ...] | None) -> str:
    match output:
        case None:
            return _NOTHING
        case ("Send", receiver, message):
            return f"{message.get('kind')} to {receiver!r}"
        case ("Persist", record):
            return f"{record.get('kind')} record"
    return "set-points" if output[0] == "Issue" else output[0].lower()


def _content(output: tuple[Any, ...]) -> dict[str, Any]:
    return output[-1] if output[0] in ("Send", "Persist") else output_fields(output)


def _walk(path: str, recorded: Any, replayed: Any) -> tuple[str, Any, Any] | None:
    """The first leaf that differs in any bit, and its path."""
    if isinstance(recorded, dict) and isinstance(replayed, dict):
        parts = (
            (f"{path}.{key}" if path else str(key), *(d.get(key, _NOTHING) for d in pair))
            for pair in [(recorded, replayed)]
            for key in recorded | replayed
        )
    elif type(recorded) is type(replayed) is tuple and len(recorded) == len(replayed):
        parts = ((f"{path}[{i}]", a, replayed[i]) for i, a in enumerate(recorded))
    else:
        return None if pack(recorded) == pack(replayed) else (path, recorded, replayed)
    return next(filter(None, (_walk(*part) for part in parts)), None)


def _brief(value: Any) -> str:
    text = value if isinstance(value, str) else repr(value)
    return text if len(text) <= 200 else f"{text[:200]}..."

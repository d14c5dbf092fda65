"""Reading a trace, one frame at a time. Whatever the bytes, the only errors are those named."""

from collections.abc import Iterator
from functools import cache
from typing import Any, BinaryIO, NamedTuple, get_args

from pydantic import TypeAdapter, ValidationError

from wattmesh.model.sites import Frozen
from wattmesh.model.text import formats_up_to
from wattmesh.protocol.codec import MalformedError, message_of, unpack
from wattmesh.protocol.configs import Config
from wattmesh.protocol.events import Event, Output, Received
from wattmesh.protocol.frames import DamageError, FrameReader, unframe
from wattmesh.protocol.messages import Message
from wattmesh.protocol.trace import FORMAT

_EVENTS = {kind.__name__: kind for kind in get_args(Event)}
_OUTPUTS = {kind.__name__: kind for kind in get_args(Output)}
_LAST_SECOND = 2.5e11  # no date can be written for a later time


class FormatError(MalformedError):
    def __init__(self, found: int) -> None:
        super().__init__(f"its format is {found}, and this wattmesh reads {formats_up_to(FORMAT)}")


class Header(Frozen):
    """A machine was started."""

    format: int
    config: Config
    versions: dict[str, str]
    cut_bytes: int  # of a frame that a crash left unfinished before this one
    policy: str | None = None  # the classes of a policy that was given through the API


class Entry(NamedTuple):
    """An event and its outputs as plain values, each headed by its type's name."""

    position: int  # of its frame
    seconds: float  # Unix time
    event: tuple[Any, ...]
    outputs: tuple[tuple[Any, ...], ...] | None

    def parsed_event(self) -> Event:
        name, *fields = self.event
        if name == "Received":
            return Received(fields[0], self.parsed_message(fields[1]))
        try:
            return _adapter(name).validate_python(fields)
        except ValidationError:
            raise DamageError(self.position, f"a {name} event is not valid") from None

    def parsed_message(self, fields: Any) -> Message:
        try:
            return message_of(fields)
        except MalformedError as error:
            raise DamageError(self.position, f"a message is {error}") from None

    def messages(self) -> Iterator[tuple[bool, str, dict[str, Any]]]:
        """For each message: whether it was sent or else received, the peer, and its fields."""
        for item in (self.event, *(self.outputs or ())):
            if item[0] in ("Received", "Send"):
                yield item[0] == "Send", item[1], item[2]


class TraceReader:
    """Yields headers and entries. Afterwards `cut_at` is where an unfinished frame starts."""

    def __init__(self, file: BinaryIO) -> None:
        self._frames = FrameReader(file)

    @property
    def cut_at(self) -> int | None:
        return self._frames.end if self._frames.cut else None

    def __iter__(self) -> Iterator[Header | Entry]:
        started = False
        for position, payload in self._frames:
            data = unframe(position, payload)
            try:
                content = unpack(data)
            except MalformedError as error:
                raise DamageError(position, f"a frame is {error}") from None
            if isinstance(content, dict):
                started = True
                yield _header(position, content)
            elif started and isinstance(content, tuple):
                yield from (_entry(position, entry) for entry in content)
            else:
                raise DamageError(position, "a frame is neither a header nor follows one")


def output_fields(output: tuple[Any, ...]) -> dict[str, Any]:
    """An entry's output by the names of its fields."""
    return dict(zip(_OUTPUTS[output[0]]._fields, output[1:], strict=False))


@cache
def _adapter(name: str) -> TypeAdapter[Any]:
    return TypeAdapter(_EVENTS[name])


def _header(position: int, fields: dict[str, Any]) -> Header:
    if type(found := fields.get("format")) is int and not 1 <= found <= FORMAT:
        raise FormatError(found)
    try:
        return Header.model_validate(fields)
    except ValidationError:
        raise DamageError(position, "a header is not valid") from None


def _entry(position: int, entry: Any) -> Entry:
    match entry:
        case (float(seconds), event, tuple() | None as outputs) if (
            0 <= seconds < _LAST_SECOND
            and _is_item(event, _EVENTS)
            and all(_is_item(output, _OUTPUTS) for output in outputs or ())
        ):
            return Entry(position, seconds, event, outputs)
    raise DamageError(position, "an entry is not valid")


def _is_item(item: Any, kinds: dict[str, Any]) -> bool:
    if type(item) is not tuple or not item or type(item[0]) is not str or item[0] not in kinds:
        return False
    if item[0] in ("Received", "Send"):
        return len(item) == 3 and type(item[1]) is str and type(item[2]) is dict
    if item[0] == "Persist":
        return len(item) == 2 and type(item[1]) is dict
    return True

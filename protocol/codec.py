"""Messages to and from msgpack."""

import threading
from typing import Any

import msgpack
from pydantic import BaseModel, ValidationError

from wattmesh.model.curves import PriceCurve
from wattmesh.protocol.messages import MESSAGE, MOST_PEERS, MOST_TRADES, VERSION, Envelope, Message

MAX_MESSAGE_BYTES = 4 * 2**20
_HARMLESS_BYTES = 2_048  # cannot unpack into much, whatever they hold


class MalformedError(ValueError):
    """Bytes that are not what they should be."""


class _PerThread(threading.local):
    """Making a packer, with its buffer, takes longer than packing a message."""

    def __init__(self) -> None:
        self.packer = msgpack.Packer(default=_packable)


def pack(value: Any) -> bytes:
    """Plain values, and models made of them."""
    return _THIS_THREAD.packer.pack(value)


def unpack(data: bytes) -> Any:
    try:
        return msgpack.unpackb(data, use_list=False)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise MalformedError(f"not msgpack ({type(error).__name__})") from None


def encode(message: Message) -> bytes:
    """A field that is None is not sent, so an earlier release can read what has no use for it."""
    return pack({key: value for key, value in message.__dict__.items() if value is not None})


def decode(data: bytes) -> Message:
    if len(data) > MAX_MESSAGE_BYTES:
        raise MalformedError(f"over {MAX_MESSAGE_BYTES} bytes")
    return message_of(unpack(data) if len(data) <= _HARMLESS_BYTES else _unpack_warily(data))


def message_of(fields: Any) -> Message:
    version = fields.get("version") if isinstance(fields, dict) else None
    if type(version) is not int or version != VERSION:
        raise MalformedError(f"not a message of protocol version {VERSION}")
    try:
        return MESSAGE.validator.validate_python(fields)
    except ValidationError as error:
        raise MalformedError(f"invalid ({error.errors()[0]['type']})") from None


def _unpack_warily(data: bytes) -> Any:
    """A byte of msgpack can become a hundred in memory, so stop at what no message holds."""
    items_left, maps_left = 4 * (MOST_TRADES + MOST_PEERS), 2

    def counted(container: Any) -> Any:
        nonlocal items_left, maps_left
        items_left -= len(container)
        maps_left -= isinstance(container, dict)
        if min(items_left, maps_left) < 0:
            raise ValueError
        return container

    try:
        # Lengths are believed only once the bytes that they promise have been seen.
        scout = msgpack.Unpacker(max_buffer_size=len(data))
        scout.feed(data)
        scout.skip()
        return msgpack.unpackb(
            data,
            use_list=False,
            list_hook=counted,
            object_hook=counted,
            max_array_len=MOST_TRADES,
            max_map_len=MOST_PEERS,
            max_ext_len=0,
        )
    except (ValueError, TypeError, msgpack.UnpackException):
        raise MalformedError("not msgpack, or more than a message may hold") from None


def plain(value: Any) -> Any:
    """The fields of a message or a model, or the text of a time. Anything else is as it is."""
    kinds = type(value).__mro__
    if Envelope in kinds or BaseModel in kinds:  # much faster than `isinstance`
        return value.__dict__
    if type(value) is PriceCurve:
        return {"prices": value.prices, "breaks_mwh": value.breaks_mwh}
    return value.isoformat() if hasattr(value, "isoformat") else value


def _packable(value: Any) -> Any:
    if hasattr(value, "tolist"):  # NumPy's, in a user's policy's snapshot
        return value.tolist()
    if (found := plain(value)) is value:
        raise TypeError(f"cannot store a {type(value).__name__}")
    return found


_THIS_THREAD = _PerThread()

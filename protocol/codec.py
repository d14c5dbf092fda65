"""Messages to and from msgpack."""

from typing import Annotated, Any, cast

import msgpack
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from .messages import VERSION, Message

MAX_MESSAGE_BYTES = 4 * 2**20
_MESSAGE: TypeAdapter[Message] = TypeAdapter(Annotated[Message, Field(discriminator="kind")])


class MalformedError(ValueError):
    """Bytes that are not what they should be."""


def pack(value: Any) -> bytes:
    """Plain values, and models made of them."""
    return cast(bytes, msgpack.packb(value, default=_plain))


def unpack(data: bytes) -> Any:
    try:
        return msgpack.unpackb(data, use_list=False)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise MalformedError(f"not msgpack ({type(error).__name__})") from None


def encode(message: Message) -> bytes:
    return cast(bytes, msgpack.packb(message.__dict__))


def decode(data: bytes) -> Message:
    if len(data) > MAX_MESSAGE_BYTES:
        raise MalformedError(f"over {MAX_MESSAGE_BYTES} bytes")
    return message_of(unpack(data))


def message_of(fields: Any) -> Message:
    version = fields.get("version") if isinstance(fields, dict) else None
    if type(version) is not int or version != VERSION:
        raise MalformedError(f"not a message of protocol version {VERSION}")
    try:
        return _MESSAGE.validate_python(fields)
    except ValidationError as error:
        raise MalformedError(f"invalid ({error.errors()[0]['type']})") from None


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return value.__dict__
    if hasattr(value, "isoformat"):
        return value.isoformat()
    raise TypeError(f"cannot store a {type(value).__name__}")

"""What two hosts say to each other, beside their machines' messages.

CURVE proves whose key is at each end. Then the dialling side sends a Greeting, and is answered
with Welcome or Refusal. A listener that is greeted by a second process under one name sends the
first a Probe; a Greeting in answer shows that it is alive.

These frames start with a byte that msgpack never uses, and are the same in every protocol
version, so that two versions can tell each other that they differ.
"""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from wattmesh.protocol.codec import MalformedError, pack, unpack
from wattmesh.protocol.messages import Count, Name

MARK = b"\xc1"
MAX_CONTROL_BYTES = 4_096


class _Control(BaseModel):
    model_config = ConfigDict(frozen=True, extra="ignore")


class Greeting(_Control):
    kind: Literal["greeting"] = "greeting"
    version: Count
    run: Name
    name: Name
    instance: Name  # random, and new at each start


class Welcome(_Control):
    kind: Literal["welcome"] = "welcome"


class Probe(_Control):
    kind: Literal["probe"] = "probe"


class Refusal(_Control):
    kind: Literal["refusal"] = "refusal"
    reason: Annotated[str, Field(strict=True, max_length=2_000)]
    final: bool = False  # the refused process must stop even if it was once welcome


Control = Greeting | Welcome | Probe | Refusal
_CONTROL: TypeAdapter[Control] = TypeAdapter(Annotated[Control, Field(discriminator="kind")])


def encode_control(control: Control) -> bytes:
    return MARK + pack(control)


def decode_control(data: bytes) -> Control:
    if len(data) > MAX_CONTROL_BYTES:
        raise MalformedError("an oversize handshake")
    try:
        return _CONTROL.validate_python(unpack(data[1:]))
    except ValidationError:
        raise MalformedError("an invalid handshake") from None


def mismatch(own: Greeting, key_owner: str, other: Greeting) -> str | None:
    """Why the sender of a greeting cannot work with this process, if it cannot."""
    if other.version != own.version:
        return (
            f"{key_owner} speaks protocol version {other.version}, and {own.name} version "
            f"{own.version}. Install the same release of wattmesh on both."
        )
    if other.run != own.run:
        return (
            f"{key_owner} belongs to run {other.run!r}, and {own.name} to run {own.run!r}. "
            "Use bundles from one `wattmesh deploy`."
        )
    if other.name != key_owner:
        return f"{other.name!r} uses the key of {key_owner}. Give each process its own key."
    return None

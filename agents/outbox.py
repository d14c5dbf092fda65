"""What an agent has sent in a round, kept so that it can send all of it again."""

from typing import cast

import msgpack

from wattmesh.protocol.events import Send
from wattmesh.protocol.messages import MESSAGE

MOST_UNPACKED = 64  # more than most slots need


class Outbox:
    """Older messages are packed, which takes far less memory. A peer that restarts needs
    them all, and a slot can run to thousands of iterations."""

    def __init__(self) -> None:
        self._packed: list[bytes] = []
        self._latest: list[Send] = []

    def add(self, send: Send) -> None:
        self._latest.append(send)
        if len(self._latest) > MOST_UNPACKED:
            plain = [(to, message.__dict__) for to, message in self._latest]
            self._packed.append(cast(bytes, msgpack.packb(plain)))
            self._latest = []

    def everything(self) -> list[Send]:
        older = (entry for data in self._packed for entry in msgpack.unpackb(data))
        return [*(Send(to, MESSAGE.validate_python(fields)) for to, fields in older), *self._latest]

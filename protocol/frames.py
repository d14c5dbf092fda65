"""The framing of a trace file, which tells a cut from damage.

The file starts with `MAGIC`. Each frame is its payload's length, the payload's CRC-32, a CRC-32
of those eight bytes (all big-endian), and the payload, which is compressed with zlib. A cut
leaves a true header or part of one at the end of the file; anything else is damage.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from wattmesh.protocol.codec import MalformedError

MAGIC = b"wattmesh trace\n"
MAX_FRAME_BYTES = 64 * 2**20  # compressed, and again unpacked
_HEADER = struct.Struct(">III")


class DamageError(MalformedError):
    def __init__(self, position: int, cause: str) -> None:
        super().__init__(f"damaged at byte {position}: {cause}")
        self.position = position


def frame(data: bytes) -> bytes:
    payload = zlib.compress(data, 1)
    head = struct.pack(">II", len(payload), zlib.crc32(payload))
    return head + struct.pack(">I", zlib.crc32(head)) + payload


class FrameReader:
    """Yields each frame's position and payload. Afterwards `end` is where the last whole frame
    ends, and `cut` says whether part of another follows."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.end = 0
        self.cut = False

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        magic = self._file.read(len(MAGIC))
        if magic != MAGIC:
            if not MAGIC.startswith(magic):
                raise DamageError(0, "this is not a wattmesh trace")
            self.cut = True
            return
        self.end = len(MAGIC)
        while header := self._file.read(_HEADER.size):
            if len(header) < _HEADER.size:
                self.cut = True
                return
            length, payload_check, header_check = _HEADER.unpack(header)
            if zlib.crc32(header[:8]) != header_check or length > MAX_FRAME_BYTES:
                raise DamageError(self.end, "a frame's header fails its checksum")
            payload = self._file.read(length)
            if len(payload) < length:
                self.cut = True
                return
            if zlib.crc32(payload) != payload_check:
                raise DamageError(self.end, "a frame fails its checksum")
            position, self.end = self.end, self.end + _HEADER.size + length
            yield position, payload


def unframe(position: int, payload: bytes) -> bytes:
    unpacker = zlib.decompressobj()
    try:
        data = unpacker.decompress(payload, MAX_FRAME_BYTES)
    except zlib.error:
        raise DamageError(position, "a frame cannot be unpacked") from None
    if not unpacker.eof:
        raise DamageError(position, "a frame is incomplete or too large")
    return data

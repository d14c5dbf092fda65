"""Old records of a journal, in compressed files that may be kept elsewhere.

A file is xz, and holds msgpack: a header, then [kind, slot, Unix time, the record as it was
stored] for each record, by kind and then by slot. Its journal lists it by a name that holds its
checksum, so a file is never replaced by another, nor taken for one.
"""

import hashlib
import lzma
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import msgpack

from wattmesh.model.errors import InputError
from wattmesh.model.text import file_stem
from wattmesh.protocol.codec import pack
from wattmesh.protocol.configs import Config
from wattmesh.storage import formats
from wattmesh.storage.files import StorageError

FOLDER = "archive"  # beside the journal
KINDS = ("acted", "closed", "granted", "seen", "settled", "traded")  # all that come with every slot
_DIGITS = 16

Row = tuple[str, int, float, bytes]


class Archive(NamedTuple):
    first_slot: int
    end_slot: int  # the first that it does not hold
    file: str


def write_archive(folder: Path, config: Config, slots: range, rows: Iterable[Row]) -> Archive:
    """It is on the disk when this returns."""
    header = {"format": formats.ARCHIVE, "run": config.run.id, "process": config.name}
    packer = lzma.LZMACompressor(preset=1)
    parts = [packer.compress(pack(header)), *(packer.compress(pack(row)) for row in rows)]
    data = b"".join(parts) + packer.flush()
    span = f"{slots.start:09d}-{slots.stop - 1:09d}"
    path = folder / f"{file_stem(config.name)}.{span}.{_checksum(data)}.xz"
    try:
        folder.mkdir(exist_ok=True)
        with path.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        for parent in (folder, folder.parent):
            descriptor = os.open(parent, os.O_RDONLY)
            os.fsync(descriptor)
            os.close(descriptor)
    except OSError as error:
        raise StorageError(path, error) from None
    return Archive(slots.start, slots.stop, path.name)


def read_archive(folder: Path, archive: Archive, kind: str) -> Iterator[Row]:
    path = folder / archive.file
    try:
        if not path.name.endswith(f".{_checksum(path.read_bytes())}.xz"):
            raise OSError(0, "it is damaged")
        with lzma.open(path) as file:
            rows = msgpack.Unpacker(file, use_list=False)
            next(rows)
            for row in rows:
                if row[0] > kind:
                    return
                if row[0] == kind:
                    yield row
    except OSError as error:
        raise missing_archive(path, archive, error.strerror) from None


def missing_archive(path: Path, archive: Archive, cause: object) -> InputError:
    return InputError(
        f"{path}: {cause}. Slots {archive.first_slot:,} to {archive.end_slot - 1:,} were archived "
        "in this file. Put a copy of it there."
    )


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:_DIGITS]

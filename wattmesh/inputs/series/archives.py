"""From a path or pattern to the files inside it, within the limits on size."""

import glob
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path, PurePosixPath
from typing import IO, cast

from wattmesh.inputs import limits
from wattmesh.inputs.problems import quoted, suggest
from wattmesh.model.errors import InputError

DATA_SUFFIXES = (
    *("", ".csv", ".tsv", ".tab", ".txt", ".dat", ".swf"),
    *(".xlsx", ".parquet", ".gz", ".zip"),
)
MAX_NESTING = 3


@dataclass(frozen=True)
class Member:
    label: str
    kind: str  # "text", "xlsx" or "Parquet"
    stream: IO[bytes]


def find_files(folder: Path, pattern: str) -> list[tuple[str, Path]]:
    """Each file with its name for messages, in the order of the numbers in the names."""
    for spelling in dict.fromkeys((pattern, pattern.strip().replace("\\", "/"))):
        path = folder / spelling
        with _readable(pattern):
            if path.is_file():
                return [(spelling, path)]
            if path.is_dir():
                raise InputError(f"{pattern} is a folder. Write {spelling.rstrip('/')}/*.csv.")
            if path.exists():
                raise InputError(f"{pattern} is not a regular file. Save its data to one.")
            names = glob.glob(spelling, root_dir=folder, recursive=True)  # noqa: PTH207
        if len(names) > limits.MAX_FILES:
            raise InputError(f"{pattern} matches over {limits.MAX_FILES:,} files. Narrow it.")
        if names := [name for name in names if (folder / name).is_file()]:
            return [(name, folder / name) for name in sorted(names, key=_natural)]
    missing = folder / pattern
    hint = suggest(missing.name, (other.name for other in missing.parent.glob("*")))
    raise InputError(
        f"there is no file {quoted(missing)}. "
        + (hint if hint.startswith("Did") else "Paths are relative to the scenario file.")
    )


def _natural(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


class Allowance:
    """The bytes that one `file` key may still unpack to."""

    def __init__(self) -> None:
        self.bytes_left = limits.MAX_UNPACKED_BYTES

    def spend(self, label: str, size: int) -> None:
        self.bytes_left -= size
        if self.bytes_left < 0:
            raise InputError(
                f"{label} unpacks to over the limit of "
                f"{limits.MAX_UNPACKED_BYTES // limits.MEGABYTE:,} MB. Keep only the data you need."
            )


def members(label: str, path: Path, allowance: Allowance) -> Iterator[Member]:
    with _readable(label):
        if path.stat().st_size > limits.MAX_FILE_BYTES:
            raise InputError(
                f"{label} is over the limit of {limits.MAX_FILE_BYTES // limits.MEGABYTE:,} MB "
                "for a file. Keep only the nodes and dates that you need."
            )
        with path.open("rb") as stream:
            yield from _unpack(label, stream, allowance, 0)


@contextmanager
def _readable(label: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    # zipfile raises RuntimeError for a password, and the others for an offset outside the file.
    except (*DAMAGE, RuntimeError, ValueError, OverflowError) as error:
        raise unreadable(label, error) from None


# A damaged header may ask for gigabytes, or hold a name that is not text.
DAMAGE = (
    OSError,
    EOFError,
    MemoryError,
    UnicodeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)


def unreadable(label: str, error: Exception) -> InputError:
    if isinstance(error, MemoryError):
        return InputError(
            f"{label} is damaged, or too large for the memory. Save it again, in parts."
        )
    if isinstance(error, OSError) and error.strerror:
        return InputError(f"{label} cannot be read: {error.strerror}.")
    return InputError(f"{label} is damaged or locked: {quoted(error)}. Download or save it again.")


def _unpack(label: str, stream: IO[bytes], allowance: Allowance, depth: int) -> Iterator[Member]:
    magic = stream.read(4)
    stream.seek(0)
    if depth > MAX_NESTING:
        raise InputError(f"{label} is an archive inside {MAX_NESTING} others. Unpack it first.")
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{label} is an old or locked Excel file. Save it as xlsx or CSV.")
    if depth and magic in (b"PK\x03\x04", b"PAR1"):
        stream = BytesIO(stream.read())  # these formats jump about, which is slow while packed
    if magic[:2] == b"\x1f\x8b":
        yield from _unpack(label, _gunzip(label, stream, allowance), allowance, depth + 1)
    elif magic in (b"PK\x03\x04", b"PK\x05\x06"):
        yield from _unzip(label, stream, allowance, depth)
    else:
        yield Member(label, "Parquet" if magic == b"PAR1" else "text", stream)


def _gunzip(label: str, stream: IO[bytes], allowance: Allowance) -> IO[bytes]:
    # gzip does not state its size reliably, so measure it before any slow parsing.
    unpacked = gzip.GzipFile(fileobj=stream, mode="rb")
    while block := unpacked.read(limits.MEGABYTE):
        allowance.spend(label, len(block))
    unpacked.seek(0)
    return cast(IO[bytes], unpacked)


def _unzip(label: str, stream: IO[bytes], allowance: Allowance, depth: int) -> Iterator[Member]:
    with zipfile.ZipFile(stream) as archive:
        entries = archive.infolist()
        if len(entries) > limits.MAX_FILES:
            raise InputError(f"{label} holds over {limits.MAX_FILES:,} files. Split it.")
        allowance.spend(label, sum(entry.file_size for entry in entries))
        if "xl/workbook.xml" in archive.namelist():
            yield Member(label, "xlsx", stream)
            return
        for entry in sorted(entries, key=lambda entry: _natural(entry.filename)):
            name = PurePosixPath(entry.filename)
            hidden = name.name.startswith(".") or "__MACOSX" in name.parts
            is_folder = entry.filename.endswith("/")  # `is_dir` fails on an empty name
            if not is_folder and not hidden and name.suffix.lower() in DATA_SUFFIXES:
                with archive.open(entry) as inner:
                    inner_label = f"{label}/{quoted(name)[1:-1]}"
                    yield from _unpack(inner_label, inner, allowance, depth + 1)

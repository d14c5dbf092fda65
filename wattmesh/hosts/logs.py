"""Structured logs: one JSON object a line, so that users' text cannot forge an entry."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

import structlog
from structlog.typing import FilteringBoundLogger

from wattmesh.storage.files import StorageError

Logger = FilteringBoundLogger


class Readable:
    """Stands for a stream that a person reads, and shows each entry as a plain line."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, line: str) -> None:
        entry = json.loads(line)
        level = "" if entry["level"] == "info" else f"{entry['level']}: "
        self._stream.write(f"{entry['timestamp'][:19]}Z {level}{describe(entry)}\n")

    def flush(self) -> None:
        self._stream.flush()


class _Lines:
    """Writes each entry to every stream. A log that cannot be written must not stop a run."""

    def __init__(self, streams: tuple[TextIO | Readable, ...]) -> None:
        self._streams = streams

    def msg(self, line: str) -> None:
        for stream in self._streams:
            with suppress(OSError):
                stream.write(line + "\n")
                stream.flush()

    debug = info = warning = error = critical = msg


@contextmanager
def log_file(path: Path) -> Iterator[TextIO]:
    try:
        stream = path.open("a", encoding="utf-8")
    except OSError as error:
        raise StorageError(path, error) from None
    try:
        yield stream
    finally:
        with suppress(OSError):
            stream.close()


def make_logger(process: str, *streams: TextIO | Readable) -> Logger:
    processors = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        structlog.processors.format_exc_info,
        structlog.processors.JSONRenderer(),
    ]
    logger = structlog.wrap_logger(
        _Lines(streams),
        processors=processors,
        wrapper_class=structlog.make_filtering_bound_logger(20),
    )
    return logger.bind(process=process)


def describe(entry: Mapping[str, Any]) -> str:
    """An entry as one line for a person."""
    line = f"{entry['process']}: {entry['event']}"
    if entry.get("peers"):
        line += f"{' for' if entry['event'] == 'waiting' else ''} {', '.join(entry['peers'])}"
    skipped = ("process", "event", "peers", "level", "timestamp", "exception")
    details = [
        f"{key}: {value}" for key, value in entry.items() if key not in skipped and value != {}
    ]
    if details:
        line += f" ({'; '.join(details)})"
    return printable(line)


def printable(text: str) -> str:
    """With nothing in it that a terminal would obey."""
    return "".join(character if character.isprintable() else "?" for character in text)

"""Structured logs: one JSON object a line, so that users' text cannot forge an entry."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, TextIO

import structlog
from structlog.typing import FilteringBoundLogger

Logger = FilteringBoundLogger


class _Lines:
    """Writes each entry to every stream. A log that cannot be written must not stop a run."""

    def __init__(self, streams: tuple[TextIO, ...]) -> None:
        self._streams = streams

    def msg(self, line: str) -> None:
        for stream in self._streams:
            with suppress(OSError):
                stream.write(line + "\n")
                stream.flush()

    debug = info = warning = error = critical = msg


def make_logger(process: str, *streams: TextIO) -> Logger:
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
    """An entry as one line for a person, with nothing in it that a terminal would obey."""
    line = f"{entry['process']}: {entry['event']}"
    if entry.get("peers"):
        line += f"{' for' if entry['event'] == 'waiting' else ''} {', '.join(entry['peers'])}"
    skipped = ("process", "event", "peers", "level", "timestamp", "exception")
    details = [f"{key}: {value}" for key, value in entry.items() if key not in skipped]
    if details:
        line += f" ({'; '.join(details)})"
    return "".join(character if character.isprintable() else "?" for character in line)

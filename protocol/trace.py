"""Writing a trace: every event that a machine saw, in order, with what it did in answer.

Each frame holds msgpack. A map is a header (`format`, `config`, `versions`, `cut_bytes`): a
machine was started, and what follows replays without anything before it. An array holds entries
of the form [Unix time, event, outputs], where an event or an output is its type's name followed
by its fields. Outputs are nil if the machine raised an error.
"""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .codec import pack
from .configs import Config
from .events import Event, Output
from .frames import MAGIC, DamageError, FrameReader, frame

FORMAT = 1
SUFFIX = ".trace"
_MOST_BUFFERED = 2_000  # entries


class TraceWriter:
    """Appends to a file. Entries are buffered, and written as one frame by `flush`."""

    def __init__(self, path: Path, config: Config, versions: Mapping[str, str]) -> None:
        self.path = path
        path.parent.mkdir(parents=True, exist_ok=True)
        cut_bytes = _trim(path)
        self._file = path.open("ab", buffering=0)
        self._entries: list[list[Any]] = []
        header = {"format": FORMAT, "config": config, "versions": versions, "cut_bytes": cut_bytes}
        self._write((b"" if self._file.tell() else MAGIC) + frame(pack(header)))

    @property
    def is_full(self) -> bool:
        return len(self._entries) >= _MOST_BUFFERED

    def event(self, event: Event) -> None:
        """Recorded before it is handled, so that an event which raises an error is in the trace."""
        self._entries.append([time.time(), (type(event).__name__, *event), None])

    def outputs(self, outputs: list[Output]) -> None:
        self._entries[-1][2] = [(type(output).__name__, *output) for output in outputs]

    def flush(self) -> None:
        if self._entries:
            entries, self._entries = self._entries, []
            self._write(frame(pack(entries)))

    def close(self) -> None:
        with self._file:
            self.flush()

    def _write(self, data: bytes) -> None:
        while data:
            data = data[self._file.write(data) :]


def _trim(path: Path) -> int:
    """Make an earlier trace fit to append to, and return how many bytes of a cut frame went."""
    if not path.exists():
        return 0
    try:
        with path.open("r+b") as file:
            reader = FrameReader(file)
            for _ in reader:
                pass
            size = file.seek(0, 2)
            file.truncate(reader.end)
            return size - reader.end
    except DamageError:
        # Kept as evidence, under a name that no reader takes for a trace.
        path.rename(path.with_name(f"{path.name}.damaged-{time.time_ns()}"))
        return 0

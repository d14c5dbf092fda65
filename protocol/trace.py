"""Writing a trace: every event that a machine saw, in order, with what it did in answer.

Each frame holds msgpack. A map is a header (`format`, `config`, `versions`, `cut_bytes`,
`policy`): a machine was started, and what follows replays without anything before it. An array
holds entries of the form [Unix time, event, outputs], where an event or an output is its type's
name followed by its fields. Outputs are nil if the machine did not finish with the event.
"""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from wattmesh.model.policies.base import Policy
from wattmesh.protocol.codec import pack
from wattmesh.protocol.configs import Config
from wattmesh.protocol.events import Event, Output
from wattmesh.protocol.frames import MAGIC, DamageError, FrameReader, frame

FORMAT = 3
SUFFIX = ".trace"
_MOST_BUFFERED = 2_000  # entries
_USUAL_FRAME_BYTES = 2**20  # only a single entry is larger, so a reader needs little memory


def policy_label(policy: Policy) -> str:
    return " and ".join(
        f"{side.__module__}.{side.__qualname__}" for side in (policy.front_end, policy.back_end)
    )


class TraceWriter:
    """Appends to a file. Entries are buffered, and written as one frame by `flush`.

    `policy` is the one that takes the place of the policy that the run names, if any does.
    """

    def __init__(
        self, path: Path, config: Config, versions: Mapping[str, str], policy: Policy | None = None
    ) -> None:
        self.path = path
        path.parent.mkdir(parents=True, exist_ok=True)
        cut_bytes = _trim(path)
        self._file = path.open("ab", buffering=0)
        self._entries: list[list[Any]] = []
        header = {
            "format": FORMAT,
            "config": config,
            "versions": versions,
            "cut_bytes": cut_bytes,
            "policy": policy and policy_label(policy),
        }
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
            self._write_entries(entries)

    def close(self) -> None:
        with self._file:
            self.flush()

    def abandon(self) -> None:
        """Close as a crash would, without what is buffered."""
        self._file.close()

    def _write_entries(self, entries: list[list[Any]]) -> None:
        data = pack(entries)
        if len(data) <= _USUAL_FRAME_BYTES or len(entries) == 1:
            self._write(frame(data))
        else:
            self._write_entries(entries[: len(entries) // 2])
            self._write_entries(entries[len(entries) // 2 :])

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

"""The cluster's time, as one process keeps it.

It runs on the monotonic clock, so it never goes back, whatever is done to the machine's clock.
The coordinator's creeps towards its machine's, by making slots a little longer or shorter. An
agent's follows the coordinator's: at once if it is behind, since those moments have truly
passed, and by running slowly if it is ahead.
"""

import json
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from wattmesh.model.errors import InputError
from wattmesh.storage import formats
from wattmesh.storage.files import StorageError, read_json, write_text

CLOCK_FILE = "clock.json"
_LEADER_SLEW = 0.1  # seconds a second
_FOLLOWER_SLEW = 0.5
_SAMPLES = 5  # of which the least delayed counts
_WORTH_SAVING_SECONDS = 0.05


class Clocks(NamedTuple):
    """A machine's."""

    monotonic: Callable[[], float]
    system: Callable[[], float]
    boot: str  # the monotonic clock starts again when this changes; empty if it is not known


def machine_clocks() -> Clocks:
    with suppress(OSError, AttributeError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        counts_sleep = time.CLOCK_BOOTTIME
        return Clocks(lambda: time.clock_gettime(counts_sleep), time.time, boot)
    return Clocks(time.monotonic, time.time, "")


class ClusterClock:
    """Any thread may read it. `path` keeps its setting, so that a restart is no step."""

    def __init__(self, clocks: Clocks, leads: bool, path: Path, not_before: float = 0.0) -> None:
        self.monotonic = clocks.monotonic
        self._clocks = clocks
        self._leads = leads
        self._path = path
        self._lock = threading.Lock()
        self._samples: deque[float] = deque(maxlen=_SAMPLES)
        self._read_at = clocks.monotonic()
        self._saved = self._saved_offset()
        self.is_set = leads or path.exists()  # if not, it has never heard the coordinator
        self.is_sure = leads or self._saved is not None
        offset = clocks.system() - self._read_at if self._saved is None else self._saved
        self._least_offset = not_before - self._read_at
        self._offset = max(offset, self._least_offset)

    def now(self) -> float:
        """Unix time."""
        with self._lock:
            reading = self.monotonic()
            slew = _LEADER_SLEW if self._leads else _FOLLOWER_SLEW
            most = slew * (reading - self._read_at)
            self._offset += max(-most, min(self._target(reading) - self._offset, most))
            self._read_at = reading
            return reading + self._offset

    def skew_seconds(self) -> float:
        """How far this machine's clock is ahead of the coordinator's time."""
        with self._lock:
            offset = max(self._samples, default=self._offset)
            return self._clocks.system() - self.monotonic() - offset

    def hear(self, seconds: float, is_fresh: bool = True) -> None:
        """The coordinator's time, or with `is_fresh` false a moment that it has passed."""
        with self._lock:
            self._read_at = self.monotonic()
            offset = seconds - self._read_at
            if is_fresh and not self.is_sure:
                self._offset = self._least_offset
                self.is_set = self.is_sure = True
            if is_fresh or (self._samples and offset > max(self._samples)):
                self._samples.append(offset)
            self._offset = max(self._offset, offset)

    def commit(self) -> None:
        """Slots are about to be counted by this clock, so from now on it cannot be put back."""
        self.is_sure = True

    def save(self) -> None:
        if self._saved is None or abs(self._offset - self._saved) > _WORTH_SAVING_SECONDS:
            self._saved = self._offset
            document = {
                "format": formats.LIVE,
                "boot": self._clocks.boot,
                "offset_seconds": self._saved,
            }
            with suppress(StorageError):  # a full disk is for the journal to report
                write_text(self._path, json.dumps(document) + "\n")

    def _target(self, reading: float) -> float:
        if self._leads:
            return self._clocks.system() - reading
        return max(self._samples, default=self._offset)

    def _saved_offset(self) -> float | None:
        with suppress(InputError):
            match read_json(self._path):
                case {"format": 1, "boot": boot, "offset_seconds": float(offset)}:
                    return offset if boot and boot == self._clocks.boot else None
        return None

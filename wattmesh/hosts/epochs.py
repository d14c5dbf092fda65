"""How a running process learns of the next epoch, and which settings it runs by until then."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from wattmesh.hosts.logs import Logger
from wattmesh.inputs.plan import ProcessSpec
from wattmesh.model.errors import InputError
from wattmesh.protocol.configs import Config
from wattmesh.protocol.events import Staged
from wattmesh.storage.epoch_files import EPOCHS_FOLDER, earlier_folder, epoch_folder, journal_epoch
from wattmesh.storage.spec_files import CONFIG_FILE, read_config, read_spec

_LOOK_SECONDS = 0.25


def config_in_force(folder: Path) -> Config:
    """Of a process in a run's folder: that of its journal's epoch."""
    return read_config(epoch_folder(folder, journal_epoch(folder, read_config(folder))))


def spec_in_force(folder: Path) -> ProcessSpec:
    """The same epoch's settings, with this start's options."""
    spec = read_spec(folder)
    if spec.live is None:
        return spec
    options = spec.live.model_dump(include={"actuate", "http"})
    spec = read_spec(epoch_folder(folder, journal_epoch(folder, spec.config)))
    return detached(replace(spec, live=spec.live and spec.live.model_copy(update=options)))


def detached(spec: ProcessSpec) -> ProcessSpec:
    """With its series in memory, since the next epoch's may be written over their file."""
    return replace(spec, series={key: values.copy() for key, values in spec.series.items()})


class EpochWatch:
    """Says which epochs a folder holds, once its files have stopped changing."""

    def __init__(
        self,
        folder: Path,
        names: tuple[str, ...],
        read_latest: Callable[[], Config],
        config: Config,
        log: Logger,
    ) -> None:
        self._folder, self._names, self._read_latest = folder, names, read_latest
        self._config, self._log = config, log
        self._looked_at = 0.0
        self._seen: object = self._stamps()
        self._read: object = None
        self._staged: Staged | None = None
        self.fault: str | None = None  # why the files cannot be used as they are now

    def __call__(self) -> Staged | None:
        if time.monotonic() > self._looked_at + _LOOK_SECONDS:
            self._looked_at, before, self._seen = time.monotonic(), self._seen, self._stamps()
            if before == self._seen != self._read:
                self._read = before
                self._staged = self._staged_now()
        return self._staged

    def _stamps(self) -> list[tuple[int, int]]:
        found = []
        for name in (*self._names, EPOCHS_FOLDER):
            with suppress(OSError):
                status = (self._folder / name).stat()
                found.append((status.st_mtime_ns, status.st_size))
        return found

    def _staged_now(self) -> Staged | None:
        own, self.fault = self._config, None
        try:
            latest = self._read_latest()
            if (latest.name, latest.run.id) != (own.name, own.run.id):
                raise InputError(f"it is of {latest.name} in run {latest.run.id}.")
        except InputError as error:
            self._log.warning("its settings have changed, and cannot be used", reason=str(error))
            self.fault = str(error)
            return None
        if not (epoch := latest.run.epoch):
            return None
        if epoch > own.run.epoch:
            self._log.info(f"ready for epoch {epoch}")
        kept = (n for n in range(epoch) if (earlier_folder(self._folder, n) / CONFIG_FILE).exists())
        agents = tuple(latest.agents) if latest.role == "coordinator" else ()
        return Staged((*kept, epoch), latest.run.epoch_slot, agents)

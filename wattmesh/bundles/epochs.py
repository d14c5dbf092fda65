"""A bundle's epochs. Its own files are of the latest, and `epochs/N` keeps those of each before."""

import time
from contextlib import closing, suppress
from pathlib import Path

from wattmesh.bundles.bundle import (
    EPOCH_FILES,
    EPOCHS_FOLDER,
    NETWORK_FILE,
    Bundle,
    earlier_epoch,
    read_bundle,
    read_network,
)
from wattmesh.hosts.logs import Logger
from wattmesh.model.errors import InputError
from wattmesh.protocol.configs import Config
from wattmesh.protocol.events import Staged
from wattmesh.storage.journal import Journal, journal_path
from wattmesh.storage.spec_files import read_spec

_LOOK_SECONDS = 0.25


def bundle_of(bundle: Path, latest: Bundle, epoch: int) -> Bundle:
    if epoch == (last := latest.spec.config.run.epoch):
        return latest
    folder = bundle / EPOCHS_FOLDER / str(epoch)
    if not (folder / NETWORK_FILE).exists():
        raise InputError(
            f"the run is in epoch {epoch}, but {bundle} is of epoch {last} and has no "
            f"{EPOCHS_FOLDER}/{epoch}. Copy the whole bundle from the deployment's folder."
        )
    return earlier_epoch(folder, latest)


def dialled_peers(bundle: Path) -> list[str]:
    """In any of its epochs."""
    folders = [
        bundle,
        *(path.parent for path in bundle.glob(f"{EPOCHS_FOLDER}/[0-9]*/{NETWORK_FILE}")),
    ]
    networks = (read_network(folder, read_spec(folder).config) for folder in folders)
    return [name for network in networks for name, peer in network.peers.items() if peer.address]


def journal_epoch(state_folder: Path, latest: Config) -> int:
    """A process without a journal begins with the latest, and the ledger then tells it."""
    path = journal_path(state_folder, latest)
    if path.exists():
        # Opening it for writing names any fault.
        with suppress(InputError), closing(Journal.read(path)) as journal:
            if journal.config.run.id == latest.run.id:
                return journal.config.run.epoch
    return latest.run.epoch


class EpochWatch:
    """Says which epochs a bundle holds, once its files have stopped changing."""

    def __init__(self, bundle: Path, key_path: Path, config: Config, log: Logger) -> None:
        self._bundle, self._key_path, self._config, self._log = bundle, key_path, config, log
        self._looked_at = 0.0
        self._seen: object = self._stamps()
        self._read: object = None
        self._staged: Staged | None = None

    def __call__(self) -> Staged | None:
        if time.monotonic() > self._looked_at + _LOOK_SECONDS:
            self._looked_at, before, self._seen = time.monotonic(), self._seen, self._stamps()
            if before == self._seen != self._read:
                self._read = before
                self._staged = self._staged_now()
        return self._staged

    def _stamps(self) -> list[tuple[int, int]]:
        found = []
        for name in (*EPOCH_FILES, EPOCHS_FOLDER):
            with suppress(OSError):
                status = (self._bundle / name).stat()
                found.append((status.st_mtime_ns, status.st_size))
        return found

    def _staged_now(self) -> Staged | None:
        own = self._config
        try:
            latest = read_bundle(self._bundle, self._key_path).spec.config
            if (latest.name, latest.run.id) != (own.name, own.run.id):
                raise InputError(f"it is of {latest.name} in run {latest.run.id}.")
        except InputError as error:
            self._log.warning("the bundle has changed, and cannot be used", reason=str(error))
            return None
        if not (epoch := latest.run.epoch):
            return None
        if epoch > own.run.epoch:
            self._log.info(f"ready for epoch {epoch}")
        earlier = self._bundle / EPOCHS_FOLDER
        kept = (n for n in range(epoch) if (earlier / str(n) / NETWORK_FILE).exists())
        agents = tuple(latest.agents) if latest.role == "coordinator" else ()
        return Staged((*kept, epoch), latest.run.epoch_slot, agents)

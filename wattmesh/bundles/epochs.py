"""A bundle as it was in one of its epochs."""

from pathlib import Path

from wattmesh.bundles.bundle import (
    NETWORK_FILE,
    Bundle,
    earlier_epoch,
    read_network,
)
from wattmesh.model.errors import InputError
from wattmesh.storage.epoch_files import EPOCHS_FOLDER, earlier_folder
from wattmesh.storage.spec_files import read_config


def bundle_of(bundle: Path, latest: Bundle, epoch: int) -> Bundle:
    if epoch == (last := latest.spec.config.run.epoch):
        return latest
    folder = earlier_folder(bundle, epoch)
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
    networks = (read_network(folder, read_config(folder)) for folder in folders)
    return [name for network in networks for name, peer in network.peers.items() if peer.address]

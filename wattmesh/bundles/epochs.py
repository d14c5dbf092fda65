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


def check_nothing_is_undone(running: Bundle, copied: Bundle, always_actuates: bool) -> None:
    """`change` keeps these as the deployment's folder has them. So a difference means that the
    copy has overwritten an edit that was made only on this machine."""
    was, now = running.spec.live, copied.spec.live
    found = ["its own key"] * (running.secret_key != copied.secret_key)
    if was and now and was.actuate != now.actuate and not always_actuates:
        found.append("whether it actuates")
    for name, peer in running.network.peers.items():
        if copied.network.peers.get(name, peer) != peer:
            found.append(f"the key or address of {name}")
    if found:
        raise InputError(
            f"the bundle of epoch {copied.spec.config.run.epoch} would change "
            f"{', and '.join(found)}. Make your edit in the deployment's folder too, and copy it "
            "again. If the copy is right, restart this process."
        )


def dialled_peers(bundle: Path) -> list[str]:
    """In any of its epochs."""
    folders = [
        bundle,
        *(path.parent for path in bundle.glob(f"{EPOCHS_FOLDER}/[0-9]*/{NETWORK_FILE}")),
    ]
    networks = (read_network(folder, read_config(folder)) for folder in folders)
    return [name for network in networks for name, peer in network.peers.items() if peer.address]

"""A bundle: one process's share of a scenario, its key, and its peers' addresses and keys."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from wattmesh.bundles.key_files import (
    PUBLIC_FILE,
    SECRET_FILE,
    read_public_key,
    read_secret_key,
    secret_key_path,
)
from wattmesh.bundles.named_options import checked_address, named_addresses
from wattmesh.inputs.plan import ProcessSpec
from wattmesh.model.errors import InputError
from wattmesh.protocol.configs import Config
from wattmesh.protocol.keys import public_key_of
from wattmesh.protocol.network import Network, dials, listens
from wattmesh.storage import formats
from wattmesh.storage.epoch_files import SPEC_FILES
from wattmesh.storage.files import check_format, read_json, validating, write_text
from wattmesh.storage.spec_files import check_series, read_spec

NETWORK_FILE = "network.json"
STATE_FOLDER = "state"
EPOCH_FILES = (NETWORK_FILE, *SPEC_FILES)
FILES = (*EPOCH_FILES, PUBLIC_FILE, SECRET_FILE)


class Bundle(NamedTuple):
    spec: ProcessSpec
    network: Network
    secret_key: str


def write_network(folder: Path, network: Network) -> None:
    document = {"format": formats.BUNDLE, **network.model_dump(exclude_none=True)}
    write_text(folder / NETWORK_FILE, json.dumps(document, indent=2, ensure_ascii=False) + "\n")


def read_bundle(folder: Path, key_path: Path | None = None) -> Bundle:
    if not (folder / NETWORK_FILE).exists():
        raise InputError(
            f"{folder} is not a bundle: it has no {NETWORK_FILE}. Name one of the folders that "
            "`wattmesh deploy` wrote under bundles/."
        )
    spec = read_spec(folder)
    check_series(spec, folder)
    key_path = secret_key_path(key_path or folder)
    secret_key = read_secret_key(key_path)
    if public_key_of(secret_key) != read_public_key(folder / PUBLIC_FILE):
        raise InputError(
            f"{key_path}: this key is wrong or stale. It is not the other half of "
            f"{folder / PUBLIC_FILE}, by which its peers know {spec.config.name}. Use the key "
            "that this bundle was made for."
        )
    return Bundle(spec, read_network(folder, spec.config), secret_key)


def earlier_epoch(folder: Path, latest: Bundle) -> Bundle:
    """From one of a bundle's `epochs`. A peer that it still has is found as the latest says."""
    spec = read_spec(folder)
    check_series(spec, folder)
    own = read_network(folder, spec.config).peers
    peers = {name: latest.network.peers.get(name, peer) for name, peer in own.items()}
    return Bundle(spec, latest.network.model_copy(update={"peers": peers}), latest.secret_key)


def readdressed(
    bundle: Bundle, addresses: Sequence[str], listen: str | None, others: Sequence[str] = ()
) -> Network:
    """The bundle's network with the command line's addresses in place of its own. `others` are
    the peers of other epochs, which may be named too."""
    config, network = bundle.spec.config, bundle.network
    names = [name for name, peer in network.peers.items() if peer.address]
    if listens(config.role):
        names.append(config.name)
    elif listen:
        raise InputError(f"--listen: {config.name} only dials its peers. Leave the option out.")
    given = named_addresses("--address", addresses, list(dict.fromkeys([*names, *others])))
    peers = {
        name: peer.model_copy(update={"address": given.get(name, peer.address)})
        for name, peer in network.peers.items()
    }
    listen = checked_address("--listen", listen) if listen else given.get(config.name)
    return Network(
        listen=listen or network.listen,
        address=given.get(config.name, network.address),
        peers=peers,
    )


def read_network(folder: Path, config: Config) -> Network:
    path = folder / NETWORK_FILE
    document = read_json(path)
    check_format(path, document.pop("format", None), formats.BUNDLE)
    with validating(path, "Correct it."):
        network = Network.model_validate(document)
    if fault := _network_fault(network, config):
        raise InputError(f"{path}: {fault}. Correct it, or restore the file.")
    return network


def _network_fault(network: Network, config: Config) -> str | None:
    if listens(config.role) and network.listen is None:
        return "listen is missing"
    owners: dict[str, str] = {}
    for name, role in config.peers().items():
        if (peer := network.peers.get(name)) is None:
            return f"peers.{name} is missing"
        if dials(config.role, role) and peer.address is None:
            return f"peers.{name}.address is missing"
        if (owner := owners.setdefault(peer.public_key, name)) != name:
            return f"{owner} and {name} have one public key, but each needs its own"
    return None

"""A bundle: one process's part of a scenario, its peers' addresses and public keys, and its key."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ...model.errors import InputError
from ...protocol.configs import Config
from ...protocol.keys import public_key_of
from ...protocol.network import Network, dials, listens
from ..files import check_format, read_json, validating, write_text
from ..live.settings import LIVE_FILE
from ..part_checks import check_series
from ..parts import CONFIG_FILE, SERIES_FILE, read_part
from ..plan import Part
from .choices import checked_address, named_addresses
from .key_files import PUBLIC_FILE, SECRET_FILE, read_public_key, read_secret_key, secret_key_path

FORMAT = 1
NETWORK_FILE = "network.json"
STATE_FOLDER = "state"
FILES = (NETWORK_FILE, CONFIG_FILE, SERIES_FILE, LIVE_FILE, PUBLIC_FILE, SECRET_FILE)


class Bundle(NamedTuple):
    part: Part
    network: Network
    secret_key: str


def write_network(folder: Path, network: Network) -> None:
    document = {"format": FORMAT, **network.model_dump(exclude_none=True)}
    write_text(folder / NETWORK_FILE, json.dumps(document, indent=2, ensure_ascii=False) + "\n")


def read_bundle(folder: Path, key_path: Path | None = None) -> Bundle:
    if not (folder / NETWORK_FILE).exists():
        raise InputError(
            f"{folder} is not a bundle: it has no {NETWORK_FILE}. Name one of the folders that "
            "`wattmesh deploy` wrote under bundles/."
        )
    part = read_part(folder)
    check_series(part, folder)
    key_path = secret_key_path(key_path or folder)
    secret_key = read_secret_key(key_path)
    if public_key_of(secret_key) != read_public_key(folder / PUBLIC_FILE):
        raise InputError(
            f"{key_path}: this key is wrong or stale. It is not the other half of "
            f"{folder / PUBLIC_FILE}, by which its peers know {part.config.name}. Use the key "
            "that this bundle was made for."
        )
    return Bundle(part, _read_network(folder / NETWORK_FILE, part.config), secret_key)


def readdressed(bundle: Bundle, addresses: Sequence[str], listen: str | None) -> Network:
    """The bundle's network with the command line's addresses in place of its own."""
    config, network = bundle.part.config, bundle.network
    names = [name for name, peer in network.peers.items() if peer.address]
    if listens(config.role):
        names.append(config.name)
    elif listen:
        raise InputError(f"--listen: {config.name} only dials its peers. Leave the option out.")
    given = named_addresses("--address", addresses, names)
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


def _read_network(path: Path, config: Config) -> Network:
    document = read_json(path)
    check_format(path, document.pop("format", None), FORMAT)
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

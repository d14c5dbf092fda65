"""Who a process is on the network, and where and who its peers are."""

import ipaddress
import re
from collections.abc import Mapping
from typing import Annotated

from pydantic import AfterValidator

from wattmesh.model.sites import Frozen
from wattmesh.protocol.configs import Config
from wattmesh.protocol.keys import Key
from wattmesh.protocol.messages import Role

_HOST_NAME = re.compile(r"(?!.*\.\.)[A-Za-z0-9]([A-Za-z0-9._-]{0,251}[A-Za-z0-9.])?")


def listens(role: Role) -> bool:
    return role in ("coordinator", "back_end")


def dials(role: Role, peer: Role) -> bool:
    """Whether a party opens the connection to its peer. If not, the peer does."""
    return peer == "coordinator" or (peer == "back_end" and role != "coordinator")


def split_address(address: str) -> tuple[str, int]:
    """The host, without an IPv6 address's brackets, and the port."""
    host, _, port = address.rpartition(":")
    if not (re.fullmatch(r"[0-9]{1,5}", port) and 0 < int(port) < 2**16 and _is_host(host)):
        raise ValueError("not HOST:PORT with a port from 1 to 65535, such as east.example.org:7400")
    return host.strip("[]"), int(port)


def _is_host(host: str) -> bool:
    if not (host.startswith("[") and host.endswith("]")):
        return _HOST_NAME.fullmatch(host) is not None
    try:
        ipaddress.IPv6Address(host[1:-1])
    except ValueError:
        return False
    return True


def _checked(address: str) -> str:
    split_address(address)
    return address


Address = Annotated[str, AfterValidator(_checked)]


class Peer(Frozen):
    public_key: Key
    address: Address | None = None  # of a peer that this process dials


class Network(Frozen):
    listen: Address | None = None
    address: Address | None = None  # where its peers dial it
    peers: dict[str, Peer]


def network_of(
    config: Config, public_keys: Mapping[str, str], addresses: Mapping[str, str], listen: str | None
) -> Network:
    """One process's share of a cluster's keys and addresses."""
    peers = {
        name: Peer(
            public_key=public_keys[name],
            address=addresses[name] if dials(config.role, role) else None,
        )
        for name, role in config.peers().items()
    }
    return Network(listen=listen, address=addresses.get(config.name), peers=peers)

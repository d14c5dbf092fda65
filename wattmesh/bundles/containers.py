"""What the compose file and the Kubernetes manifests share: how a container runs its bundle."""

import re
from collections.abc import Callable
from typing import Any

import yaml

from wattmesh.hosts.process import growth_limit_mib
from wattmesh.model.text import file_stem
from wattmesh.protocol.configs import Config
from wattmesh.protocol.network import dials, listens

PORT = 7400
HTTP_PORT = 7480
USER_ID = 10001  # as in deploy/Dockerfile
BUNDLE_PATH = "/bundle"
STATE_PATH = "/state"
CONFINED = {"cap_drop": ["ALL"], "security_opt": ["no-new-privileges:true"]}  # under compose
# What is plainly text to every reader. PyYAML alone would leave `n`, `1e3` and `0o7` unquoted.
_PLAIN = r"(?!(y|n|yes|no|on|off|true|false|null)$)([a-z/]|\./|--[a-z])"


def subcommand(config: Config) -> str:
    return "coordinator" if config.role == "coordinator" else "agent"


def memory_limit_mib(config: Config) -> int:
    """Above the process's own limit and its size at the start, so that it can say why it stops."""
    return growth_limit_mib(config) + 512


def container_command(config: Config, host_of: Callable[[str], str]) -> list[str]:
    """The container network's names take the place of the bundle's addresses."""
    command = ["wattmesh", subcommand(config), BUNDLE_PATH, f"--state={STATE_PATH}"]
    names = [name for name, role in config.peers().items() if dials(config.role, role)]
    if listens(config.role):
        command.append(f"--listen=0.0.0.0:{PORT}")
    if config.role == "coordinator":
        names.append(config.name)
    return command + [f"--address={file_stem(name)}={host_of(name)}:{PORT}" for name in names]


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_implicit_resolver("!unclear", re.compile(f"(?!{_PLAIN})", re.IGNORECASE), None)


def yaml_text(comment: str, *documents: dict[str, Any]) -> str:
    heading = "".join(f"# {line}\n" for line in comment.splitlines())
    return heading + yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, width=100)

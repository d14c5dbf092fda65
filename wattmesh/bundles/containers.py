"""What the compose file and the Kubernetes manifests share: how a container runs its bundle."""

from collections.abc import Callable
from typing import Any

import yaml

from wattmesh.hosts.process import PID_FILE
from wattmesh.model.text import file_stem
from wattmesh.protocol.configs import Config
from wattmesh.protocol.network import dials, listens

PORT = 7400
HTTP_PORT = 7480
USER_ID = 10001  # as in deploy/Dockerfile
BUNDLE_PATH = "/bundle"
STATE_PATH = "/state"
HEALTH_CHECK = f"find {STATE_PATH}/{PID_FILE} -mmin -1 | grep -q ."  # whether its loop turns
# Whether slots settle. The image has no curl, and a proxy of the environment must not be used.
SETTLING_CHECK = [
    "python",
    "-c",
    "import sys, urllib.request as r; r.build_opener(r.ProxyHandler({})).open(sys.argv[1])",
    f"http://127.0.0.1:{HTTP_PORT}/healthz",
]


def subcommand(config: Config) -> str:
    return "coordinator" if config.role == "coordinator" else "agent"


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


def yaml_text(comment: str, *documents: dict[str, Any]) -> str:
    heading = "".join(f"# {line}\n" for line in comment.splitlines())
    return heading + yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, width=100)

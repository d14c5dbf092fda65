"""Runs a compose file's services without a container engine.

Each service's own command runs in a network namespace with its own address, and finds the others by
their service names. Where namespaces are not allowed, each gets a port on loopback. Volumes are
folders, and a service's absolute paths are moved under a root of its own.
"""

import os
import re
import secrets
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import yaml

from tests.processes import ENVIRONMENT, Starter, free_ports

REPOSITORY = Path(__file__).parent.parent
_SEARCH_PATH = [Path(sys.executable).parent, REPOSITORY / "deploy", os.environ["PATH"]]


def _ip(*words, check=True):
    return subprocess.run(["ip", *words], check=check, capture_output=True).returncode == 0


class Namespaces:
    """Hosts on a bridge that is itself in a namespace, apart from this machine's network."""

    def __init__(self, folder):
        self._switch = f"wattmesh-{secrets.token_hex(4)}"
        self._made, self._ports = [], {}
        self._hosts = folder / "hosts"
        self._hosts.write_text("127.0.0.1 localhost\n")
        self.allowed = bool(shutil.which("ip")) and _ip("netns", "add", self._switch, check=False)
        if self.allowed:
            self._made.append(self._switch)
            bridge = ("link", "add", "bridge0", "up", "type", "bridge")
            self.allowed = _ip("-n", self._switch, *bridge, check=False)

    def add(self, name):
        number = len(self._ports) + 1
        space, port, address = f"{self._switch}-{name}", f"port{number}", f"192.0.2.{number}"
        _ip("netns", "add", space)
        self._made.append(space)
        self._ports[name] = port
        pair = ("type", "veth", "peer", "name", "eth0", "netns", space)
        _ip("-n", self._switch, "link", "add", port, *pair)
        _ip("-n", self._switch, "link", "set", port, "master", "bridge0", "up")
        _ip("-n", space, "address", "add", f"{address}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            _ip("-n", space, "link", "set", device, "up")
        with self._hosts.open("a") as hosts:
            hosts.write(f"{address} {name}\n")

    def inside(self, name):
        """The words that run a command on a host. `ip` gives it a private table of mounts."""
        script = 'mount --bind "$0" /etc/hosts && exec "$@"'
        return ["ip", "netns", "exec", f"{self._switch}-{name}", "sh", "-c", script, self._hosts]

    def partition(self, *names, cut=True):
        """Silently drop all that passes between these hosts. Both still reach the others."""
        for name in names:
            setting = ("type", "bridge_slave", "isolated", "on" if cut else "off")
            _ip("-n", self._switch, "link", "set", self._ports[name], *setting)

    def close(self):
        for space in self._made:
            _ip("netns", "delete", space, check=False)


class Compose:
    def __init__(self, path, scratch, use_namespaces=True):
        scratch.mkdir()
        services = yaml.safe_load(path.read_text())["services"]
        self.services = {name: s for name, s in services.items() if not s.get("profiles")}
        self.processes = [name for name, s in self.services.items() if "healthcheck" in s]
        self.network = Namespaces(scratch)
        self.has_namespaces = use_namespaces and self.network.allowed
        ports = free_ports(2 * len(self.processes))
        self._ports = dict(zip(self.processes, ports[::2], strict=True))
        self._http_ports = dict(zip(self.processes, ports[1::2], strict=True))
        self._project, self._scratch, self._start = path.parent, scratch, Starter(scratch)
        for name in self.services if self.has_namespaces else ():
            self.network.add(name)

    def volume(self, source):
        path = self._project / source if source.startswith(".") else self._scratch / source
        if not path.exists():
            path.mkdir()
        return path

    def start(self, name, *more):
        root = self._mount(name)
        command = self.services[name]["command"]
        words = (
            shlex.split(re.sub(r"\$\{\w+:-\}", "", command))
            if isinstance(command, str)
            else command
        )
        if words[0] == "as-owner.sh" and not (os.geteuid() == 0 and shutil.which("setpriv")):
            words = words[3:]
        return self._run(name, [re.sub(r"(^|=)/", rf"\1{root}/", word) for word in words], more)

    def is_healthy(self, name):
        _, *words = self.services[name]["healthcheck"]["test"]
        return self._run(name, words).process.wait() == 0

    def close(self):
        self._start.close()
        self.network.close()

    def _root(self, name):
        return self._scratch / "roots" / name

    def _mount(self, name):
        """What is mounted read-only is a copy, so that nothing written there is kept."""
        root = self._root(name)
        shutil.rmtree(root, ignore_errors=True)
        for volume in self.services[name]["volumes"]:
            source, target, *mode = volume.split(":")
            source, target = self.volume(source), root / target.lstrip("/")
            target.parent.mkdir(parents=True, exist_ok=True)
            if mode:
                (shutil.copytree if source.is_dir() else shutil.copy)(source, target)
            else:
                target.symlink_to(source)
        return root

    def _run(self, name, words, more=()):
        if self.has_namespaces:
            words = [*self.network.inside(name), *words]
        else:
            words = [self._on_loopback(name, word) for word in words]
        environment = ENVIRONMENT | {"PATH": os.pathsep.join(map(str, _SEARCH_PATH))}
        return self._start(*words, *more, environment=environment)

    def _on_loopback(self, name, word):
        def port(match):
            return f"=127.0.0.1:{self._ports[name if match[1] == '0.0.0.0' else match[1]]}"

        word = re.sub(
            r"[\d.]+([:/])7480", lambda m: f"127.0.0.1{m[1]}{self._http_ports[name]}", word
        )
        return re.sub(r"=([\w.-]+):7400$", port, word)

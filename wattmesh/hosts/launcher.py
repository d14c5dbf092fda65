"""Running a plan as processes on this machine, and restarting any that dies."""

import signal
import socket
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

from wattmesh.hosts.bus import Progress
from wattmesh.hosts.children import NEXT_EPOCH, Child, stop_all
from wattmesh.hosts.epochs import config_in_force
from wattmesh.hosts.logs import Logger, describe, log_file, make_logger, printable
from wattmesh.hosts.process import allow_many_files
from wattmesh.inputs.plan import Plan
from wattmesh.model.errors import InputError, RunError
from wattmesh.model.sites import COORDINATOR
from wattmesh.protocol.configs import CoordinatorConfig
from wattmesh.protocol.events import PULSE_SECONDS
from wattmesh.protocol.keys import KeyPair, new_key_pair
from wattmesh.protocol.messages import Role
from wattmesh.protocol.network import listens, network_of
from wattmesh.protocol.transport import listening_socket
from wattmesh.storage.run_folder import log_path, process_folder, trace_path

LOG_FILE = "_launcher.log"  # no site's log can have this name
MOST_DEATHS = 5  # of one process with no slot settled in between
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 5.0  # beyond the coordinator's patience, which names a stall better
_START_SECONDS = 3.0  # more for each process in the cluster, until a process is first heard
_LOOPBACK = "127.0.0.1"


def run_processes(
    folder: Path,
    plan: Plan,
    progress: Progress | None = None,
    patience_seconds: float | None = None,
) -> None:
    """Run or resume a prepared folder. No process outlives this call."""
    allow_many_files()
    config = plan.specs[0].config
    assert isinstance(config, CoordinatorConfig)
    with ExitStack() as stack:
        stream = stack.enter_context(log_file(folder / "logs" / LOG_FILE))
        children = _Children(folder, patience_seconds, stack)
        patience = patience_seconds or config.patience_pulses * PULSE_SECONDS
        supervisor = _Supervisor(
            children,
            make_logger("launcher", stream),
            progress,
            patience if plan.run.clock == "simulated" else float("inf"),
        )
        try:
            supervisor.run()
        finally:
            stop_all(list(children))
            supervisor.report_counts()


class _Children:
    """The run's processes. Their keys are made for this launch, and are never written down."""

    def __init__(self, folder: Path, patience_seconds: float | None, stack: ExitStack) -> None:
        self.members: dict[str, Role] = {}  # in the coordinator's present epoch
        self._folder, self._patience_seconds, self._stack = folder, patience_seconds, stack
        self._children: dict[str, Child] = {}
        self._keys = defaultdict[str, KeyPair](new_key_pair)
        self._sockets: dict[str, socket.socket] = {}

    def __iter__(self) -> Iterator[Child]:
        return iter(list(self._children.values()))

    def add_members(self) -> list[Child]:
        """Those of the coordinator's epoch that have no process yet."""
        config = config_in_force(process_folder(self._folder, COORDINATOR))
        self.members = {COORDINATOR: config.role, **config.peers()}
        added = []
        for name, role in self.members.items():
            if name not in self._children:
                orders, log = partial(self._orders, name), log_path(self._folder, name)
                child = self._children[name] = Child(name, orders, log, self._socket(name, role))
                self._stack.callback(child.close_pipe)
                added.append(child)
        return added

    def _socket(self, name: str, role: Role) -> socket.socket | None:
        if listens(role) and name not in self._sockets:
            self._sockets[name] = self._stack.enter_context(listening_socket(_LOOPBACK, 0))
        return self._sockets.get(name)

    def _orders(self, name: str) -> dict[str, Any]:
        """Made at each start, since a new epoch may bring new peers."""
        state_folder = process_folder(self._folder, name)
        config = config_in_force(state_folder)
        roles: dict[str, Role] = {name: config.role, **config.peers()}
        public_keys = {peer: self._keys[peer].public for peer in roles}
        addresses = {
            peer: f"{_LOOPBACK}:{server.getsockname()[1]}"
            for peer, role in roles.items()
            if (server := self._socket(peer, role))
        }
        network = network_of(config, public_keys, addresses, addresses.get(name))
        return {
            "state_folder": str(state_folder),
            "trace_path": str(trace_path(self._folder, name)),
            "network": network.model_dump(exclude={"address"}),
            "secret_key": self._keys[name].secret,
            "patience_seconds": self._patience_seconds,
        }


class _Supervisor:
    """Time is counted in passes of the loop, so that a launcher which was itself stopped blames
    nobody for the silence."""

    def __init__(
        self, children: _Children, log: Logger, progress: Progress | None, patience: float
    ) -> None:
        self._children = children
        self._log = log
        self._progress = progress
        self._patience_seconds = patience
        self._slots = 0
        self._silent_seconds: dict[str, float] = {}
        self._deaths: Counter[str] = Counter()  # since a slot was last settled
        self._restarts: Counter[str] = Counter()
        self._dropped: Counter[str] = Counter()
        self._crashes: dict[str, str] = {}

    def run(self) -> None:
        for child in self._children.add_members():
            self._start(child)
        while True:
            time.sleep(_POLL_SECONDS)
            for child in self._children:
                assert child.process is not None
                status = child.process.poll()
                for entry in child.read():
                    self._handle_entry(child, entry)
                if status == 0 and child.name == COORDINATOR:
                    return
                self._check(child, status)

    def report_counts(self) -> None:
        for child in self._children:
            for entry in child.read():
                self._dropped.update(entry.get("dropped", {}))
        self._log.info("ended", restarts=dict(self._restarts), dropped=dict(self._dropped))
        for label, counts in (("Restarts", self._restarts), ("Messages dropped", self._dropped)):
            if counts:
                listed = ", ".join(f"{key}: {count}" for key, count in counts.items())
                _show(f"{label}: {counts.total()} ({listed})")

    def _start(self, child: Child) -> None:
        child.start()
        self._silent_seconds[child.name] = -_START_SECONDS * len(self._children.members)
        self._crashes.pop(child.name, None)

    def _handle_entry(self, child: Child, entry: dict[str, Any]) -> None:
        self._silent_seconds[child.name] = 0.0
        if "failure" in entry:
            raise (InputError if entry["bad_input"] else RunError)(entry["failure"])
        if "beat" in entry:
            if child.name == COORDINATOR and entry["beat"] > self._slots:
                self._slots = entry["beat"]
                self._deaths.clear()
                if self._progress:
                    self._progress(self._slots)
        elif entry["event"] == "crashed":
            self._crashes[child.name] = entry["reason"]
        elif entry["event"] == "serving":
            _show(printable(f"{child.name}: {entry['url']}"))
        elif entry["level"] == "warning":
            _show(f"warning: {describe(entry)}")
        self._dropped.update(entry.get("dropped", {}))

    def _check(self, child: Child, status: int | None) -> None:
        self._silent_seconds[child.name] += _POLL_SECONDS
        silent_seconds = self._silent_seconds[child.name]
        if status is None:
            if silent_seconds > self._patience_seconds + _GRACE_SECONDS:
                raise RunError(
                    f"slot {self._slots} could not be settled: no answer from {child.name}."
                )
        elif status == NEXT_EPOCH:
            added = self._children.add_members() if child.name == COORDINATOR else []
            for each in (child, *added):
                self._start(each)
        elif child.name not in self._children.members:
            pass  # it was retired
        elif status != 0:
            self._restart(child, self._crashes.get(child.name) or _describe_exit(status))
        elif silent_seconds > _GRACE_SECONDS:
            self._restart(child, "it finished before the coordinator had heard from it")

    def _restart(self, child: Child, cause: str) -> None:
        self._deaths[child.name] += 1
        if self._deaths[child.name] >= MOST_DEATHS:
            raise RunError(
                f"{child.name} died {MOST_DEATHS} times in slot {self._slots} ({cause}). "
                f"Its log is {child.log_path}."
            )
        self._restarts[child.name] += 1
        self._log.warning("restarting", peer=child.name, cause=cause, slot=self._slots)
        _show(f"warning: restarting {child.name} in slot {self._slots}: {cause}")
        self._start(child)


def _describe_exit(status: int) -> str:
    with suppress(ValueError):
        return f"ended by {signal.Signals(-status if status < 0 else status - 128).name}"
    return f"exit status {status}"


def _show(line: str) -> None:
    with suppress(OSError):
        print(line, file=sys.stderr, flush=True)

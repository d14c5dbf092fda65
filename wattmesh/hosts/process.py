"""One party as a process, from taking its state folder to closing its trace."""

import fcntl
import gc
import os
import re
import resource
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from wattmesh.hosts.epochs import EpochWatch
from wattmesh.hosts.logs import Logger
from wattmesh.hosts.node import Node, stored_node
from wattmesh.inputs.plan import ProcessSpec
from wattmesh.model.errors import InputError, RunError
from wattmesh.protocol.codec import MAX_MESSAGE_BYTES
from wattmesh.protocol.configs import Config
from wattmesh.protocol.events import PULSE_SECONDS, Event, Exit, Pulse
from wattmesh.protocol.network import Network
from wattmesh.protocol.transport import Transport
from wattmesh.storage.files import StorageError

PID_FILE = "pid"
_LOCK_SECONDS = 2.0  # a predecessor that was just killed may still hold the folder
_OPEN_FILES = 16_384
_GROWTH_VARIABLE = "WATTMESH_GROWTH_MIB"
_WATCH_SECONDS = 0.1


@dataclass(frozen=True)
class Process:
    """All that it takes to run one party."""

    spec: ProcessSpec
    network: Network
    secret_key: str
    state_folder: Path
    trace_path: Path
    survive_power_loss: bool = False
    patience_seconds: float | None = None  # in place of the coordinator's own
    descriptor: int | None = None  # a listening socket that it inherited
    http: str | None = None  # where to serve its status; on the wall clock it always does
    options: Mapping[str, object] = field(default_factory=dict)  # for the `Start` event
    watch: EpochWatch | None = None


# Called once before the first event, to add listeners to the node.
Attachment = Callable[[Node, Transport], None]
Loop = Callable[[Process, Node, Transport, Logger, Callable[[], bool]], None]


def plain_loop(
    process: Process, node: Node, transport: Transport, log: Logger, stopped: Callable[[], bool]
) -> None:
    """On the simulated clock, and serving no status."""
    transport.send(node.start())
    pulse_at = time.monotonic() + PULSE_SECONDS
    while node.exit is None and not stopped():
        events: list[Event] = [*transport.receive(pulse_at - time.monotonic())]
        # Each pulse is timed from the last, so a process that was held up gets one, not a burst.
        if (now := time.monotonic()) >= pulse_at:
            pulse_at = now + PULSE_SECONDS
            events.append(Pulse())
        for event in events:
            if node.exit is None and not stopped():
                transport.send(node.handle(event))


def serve(
    process: Process, log: Logger, attachments: Sequence[Attachment], loop: Loop
) -> Exit | None:
    """Run to the machine's exit. None means that SIGINT or SIGTERM stopped it first."""
    allow_many_files()
    with ExitStack() as stack:
        signals = stack.enter_context(_caught_signals())
        stack.enter_context(_own_folder(process.state_folder, process.spec.config.name))
        node = stored_node(
            process.spec,
            process.state_folder,
            process.trace_path,
            log,
            patience_seconds=process.patience_seconds,
            survive_power_loss=process.survive_power_loss,
        )
        stack.enter_context(closing(node))
        node.options.update(process.options)
        config = process.spec.config
        stack.enter_context(_bounded_memory(config, log))
        transport = Transport(
            config,
            process.network,
            process.secret_key,
            node.drop,
            log,
            process.descriptor,
            is_returning=node.store.slots_closed() > 0,
        )
        stack.enter_context(closing(transport))
        for attach in attachments:
            attach(node, transport)
        gc.freeze()  # or a full collection would go through every import, in the middle of a slot
        log.info("started", run=config.run.id, slot=node.store.slots_closed(), pid=os.getpid())
        loop(process, node, transport, log, lambda: bool(signals))
        if node.exit and node.exit.epoch is not None:
            log.info(f"going on in epoch {node.exit.epoch}", slot=node.store.slots_closed())
            return None if signals else node.exit
        finished = node.exit is not None and node.exit.failure is None
        log.info(
            "finished" if finished else "stopped",
            slot=node.store.slots_closed(),
            dropped=dict(node.dropped),
        )
        return node.exit


def allow_many_files() -> None:
    """Each peer takes up to four descriptors, and some systems allow 256 by default."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(_OPEN_FILES, hard)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def growth_limit_mib(config: Config) -> int:
    """How much memory a process may gain once it has opened its state."""
    return 512 + len(config.peers()) * MAX_MESSAGE_BYTES // 2**20


@contextmanager
def _bounded_memory(config: Config, log: Logger) -> Iterator[None]:
    """ZeroMQ holds a message's frames, unseen and however many, until the last has come. A thread
    watches, since the kernel's limits count what is only reserved, and stop a process mutely."""
    given = os.environ.get(_GROWTH_VARIABLE) or str(growth_limit_mib(config))
    if not re.fullmatch(r"[1-9][0-9]{0,8}", given):
        raise InputError(f"{_GROWTH_VARIABLE} is {given!r}. Give a number of MiB, such as 2048.")
    most_mib, ended = _memory_mib() + int(given), threading.Event()

    def watch() -> None:
        while not ended.wait(_WATCH_SECONDS):
            if _memory_mib() > most_mib:
                reason = (
                    f"its memory grew by over {given} MiB. A peer may be sending a message without "
                    f"end: replace its key. If the run needs more, raise {_GROWTH_VARIABLE}"
                )
                try:
                    log.error("crashed", reason=reason)
                finally:
                    os._exit(1)  # the main thread may be held up, and the journal survives a kill

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _memory_mib() -> float:
    """Resident or swapped out. Without /proc, the most that was ever resident."""
    with suppress(OSError):
        status = Path("/proc/self/status").read_bytes()
        return sum(map(int, re.findall(rb"Vm(?:RSS|Swap):\s*(\d+)", status))) / 2**10
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


@contextmanager
def _caught_signals() -> Iterator[list[int]]:
    """Signals are only noted, so that none interrupts a write."""
    caught: list[int] = []
    before = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _own_folder(folder: Path, name: str) -> Iterator[None]:
    """Keep any other process out of a state folder, and say in it who has it."""
    pid_path = folder / PID_FILE
    with ExitStack() as stack:
        try:
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            if not _lock(descriptor):
                raise RunError(
                    f"another process is already running as {name} in {folder}; its id is in "
                    f"{pid_path}. Stop one of the two."
                )
            stack.callback(pid_path.unlink, missing_ok=True)
            pid_path.write_text(f"{os.getpid()}\n")
        except OSError as error:
            raise StorageError(folder, error) from None
        yield


def _lock(descriptor: int) -> bool:
    give_up_at = time.monotonic() + _LOCK_SECONDS
    while time.monotonic() < give_up_at:
        with suppress(BlockingIOError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        time.sleep(0.05)
    return False

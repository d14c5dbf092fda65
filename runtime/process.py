"""One party as a process, from taking its state folder to closing its trace."""

import fcntl
import os
import resource
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from ..model.errors import RunError
from ..protocol.configs import CoordinatorConfig
from ..protocol.events import PULSE_SECONDS, Exit
from ..protocol.network import Network
from ..protocol.trace import TraceWriter
from ..protocol.transport import Transport
from .files import StorageError, versions
from .host import Pulses, run_node
from .journal import Journal, journal_path
from .logs import Logger
from .machines import make_machine
from .node import Node
from .plan import Part
from .sources import series_source

PID_FILE = "pid"
_LOCK_SECONDS = 2.0  # a predecessor that was just killed may still hold the folder
_OPEN_FILES = 16_384


@dataclass(frozen=True)
class Process:
    """All that it takes to run one party."""

    part: Part
    network: Network
    secret_key: str
    state_folder: Path
    trace_path: Path
    survive_power_loss: bool = False
    patience_seconds: float | None = None  # in place of the coordinator's own
    descriptor: int | None = None  # a listening socket that it inherited
    http: str | None = None  # where to serve its status; on the wall clock it always does


# Called once before the first event, to add listeners to the node.
Attachment = Callable[[Node, Transport], None]


def serve(process: Process, log: Logger, attachments: Sequence[Attachment] = ()) -> Exit | None:
    """Run to the machine's exit. None means that SIGINT or SIGTERM stopped it first."""
    allow_many_files()
    with ExitStack() as stack:
        signals = stack.enter_context(_caught_signals())
        stack.enter_context(_own_folder(process.state_folder, process.part.config.name))
        node = stack.enter_context(closing(open_node(process, log)))
        config = process.part.config
        transport = Transport(
            config, process.network, process.secret_key, node.drop, log, process.descriptor
        )
        stack.enter_context(closing(transport))
        for attach in attachments:
            attach(node, transport)
        log.info("started", run=config.run.id, slot=node.store.slots_closed(), pid=os.getpid())
        if process.part.live or process.http:
            from .live.running import run_watched

            run_watched(process, node, transport, log, lambda: bool(signals))
        else:
            run_node(node, transport, Pulses(), lambda: bool(signals))
        finished = node.exit is not None and node.exit.failure is None
        log.info(
            "finished" if finished else "stopped",
            slot=node.store.slots_closed(),
            dropped=dict(node.dropped),
        )
        return node.exit


def open_node(process: Process, log: Logger) -> Node:
    stored = config = process.part.config
    if process.patience_seconds is not None and isinstance(config, CoordinatorConfig):
        # The trace has the changed value, for replay. The ledger does not, so it can change again.
        pulses = max(1, round(process.patience_seconds / PULSE_SECONDS))
        config = config.model_copy(update={"patience_pulses": pulses})
    machine = make_machine(config)
    path = journal_path(process.state_folder, stored)
    journal = Journal.open(path, stored, process.survive_power_loss)
    try:
        trace = TraceWriter(process.trace_path, config, versions())
    except OSError as error:
        journal.close()
        raise StorageError(process.trace_path, error) from None
    return Node(machine, journal, series_source(process.part), trace, log)


def allow_many_files() -> None:
    """Each peer takes up to four descriptors, and some systems allow 256 by default."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(_OPEN_FILES, hard)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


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

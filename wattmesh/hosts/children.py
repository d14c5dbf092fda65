"""The launcher's handle on each process that it starts."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from wattmesh.hosts.logs import log_file
from wattmesh.model.errors import RunError
from wattmesh.model.text import file_stem

NEXT_EPOCH = 75  # the exit status of a process that is to be started with other settings
_STOP_SECONDS = 0.8  # to close journals and traces, before SIGKILL
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Child:
    """A restartable process. The launcher keeps its listening socket, so its port stays."""

    def __init__(
        self,
        name: str,
        orders: Callable[[], dict[str, Any]],
        log_path: Path,
        listening: socket.socket | None,
    ) -> None:
        self.name = name
        self.log_path = log_path
        self.process: subprocess.Popen[bytes] | None = None
        self._orders = orders
        self._listening = listening
        self._pipe: int | None = None
        self._partial_line = b""

    def start(self) -> None:
        orders = self._orders()
        self.close_pipe()
        self._pipe, far_end = os.pipe()
        os.set_blocking(self._pipe, False)
        descriptor = self._listening.fileno() if self._listening else None
        orders |= {"name": self.name, "launcher": os.getpid(), "pipe": far_end}
        try:
            self._spawn([far_end] if descriptor is None else [far_end, descriptor])
        finally:
            os.close(far_end)
        assert self.process and self.process.stdin
        with suppress(BrokenPipeError), self.process.stdin as stdin:
            stdin.write(json.dumps(orders | {"descriptor": descriptor}).encode())

    def read(self) -> Iterator[dict[str, Any]]:
        """The heartbeats and log entries that it has written to its pipe since the last call."""
        with suppress(BlockingIOError):
            while self._pipe is not None and (data := os.read(self._pipe, 2**16)):
                self._partial_line += data
        *lines, self._partial_line = self._partial_line.split(b"\n")
        return map(json.loads, lines)

    def close_pipe(self) -> None:
        if self._pipe is not None:
            os.close(self._pipe)
        self._pipe, self._partial_line = None, b""

    def _spawn(self, descriptors: list[int]) -> None:
        # -P: a folder named `wattmesh` or `numpy` in the working directory is not imported.
        command = [sys.executable, "-P", "-m", "wattmesh.cli.child", file_stem(self.name)]
        try:
            with log_file(self.log_path) as log, _signals_blocked(signal.SIGINT):
                # The child inherits the blocked signal: Ctrl-C is the launcher's to handle.
                self.process = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    pass_fds=descriptors,
                    env=os.environ | _ONE_THREAD,
                )
        except OSError as error:
            raise RunError(
                f"cannot start {self.name}: {error.strerror}. Raise this user's limits, or run "
                "with --in-process."
            ) from None


def stop_all(children: Sequence[Child]) -> None:
    processes = [child.process for child in children if child.process]
    try:
        for process in processes:
            process.terminate()
            process.send_signal(signal.SIGCONT)
        give_up_at = time.monotonic() + _STOP_SECONDS
        while time.monotonic() < give_up_at and any(p.poll() is None for p in processes):
            time.sleep(0.01)
    finally:
        for process in processes:
            process.kill()
        for process in processes:
            process.wait()


@contextmanager
def _signals_blocked(*numbers: int) -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, numbers)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)

"""A process started by the launcher: `python -m wattmesh.cli.child NAME`.

Its orders come on standard input, so that no secret key is in a file or a command line. It writes
JSON lines to a pipe: its log, a `beat` for each pulse and settlement, and a `failure`.
"""

import ctypes
import json
import os
import signal
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn, TextIO

from wattmesh.hosts.children import NEXT_EPOCH
from wattmesh.hosts.epochs import EpochWatch, spec_in_force
from wattmesh.hosts.logs import make_logger
from wattmesh.hosts.node import Node
from wattmesh.hosts.process import Process, plain_loop, serve
from wattmesh.model.errors import InputError, RunError
from wattmesh.protocol.events import Event, Output, Persist, Pulse
from wattmesh.protocol.network import Network
from wattmesh.protocol.transport import Transport
from wattmesh.storage.epoch_files import SPEC_FILES, adopt_epoch, epoch_folder
from wattmesh.storage.spec_files import read_config

_PR_SET_PDEATHSIG = 1


def main() -> NoReturn:
    orders = json.load(sys.stdin)
    _die_with(orders["launcher"])
    _wait_for_turns()
    pipe = os.fdopen(orders["pipe"], "w", encoding="utf-8")
    log = make_logger(orders["name"], sys.stderr, pipe)

    def report_beats(node: Node, _: Transport) -> None:
        def beat(event: Event, outputs: list[Output]) -> None:
            if type(event) is Pulse:
                _tell(pipe, beat=node.store.slots_closed())
            elif node.store.config.role == "coordinator":
                for output in outputs:
                    if type(output) is Persist and output.record.kind == "settled":
                        _tell(pipe, beat=output.record.slot + 1)

        node.listeners.append(beat)

    try:
        process, loop = _process(orders), plain_loop
        if process.spec.live:
            from wattmesh.status.watched_loop import watched_loop as loop
        folder, config = process.state_folder, process.spec.config
        watch = EpochWatch(folder, SPEC_FILES, lambda: read_config(folder), config, log)
        ending = serve(replace(process, watch=watch), log, [report_beats], loop)
        if ending and ending.epoch is not None:
            adopt_epoch(folder, config, read_config(epoch_folder(folder, ending.epoch)))
            os._exit(NEXT_EPOCH)  # only the launcher has the keys of any new peers
    except (InputError, RunError) as error:
        log.error("failed", reason=str(error))
        _tell(pipe, failure=str(error), bad_input=isinstance(error, InputError))
        os._exit(1)
    except Exception as error:
        log.exception("crashed", reason=f"{type(error).__name__}: {error}")
        os._exit(1)
    if ending and ending.failure:
        log.error("failed", reason=ending.failure)
        _tell(pipe, failure=f"{ending.failure.rstrip('.')}.", bad_input=False)
    # Everything is closed, and tearing down the interpreter would only delay Ctrl-C.
    os._exit(128 + signal.SIGTERM if ending is None else int(ending.failure is not None))


def _process(orders: dict[str, Any]) -> Process:
    state_folder = Path(orders["state_folder"])
    spec = spec_in_force(state_folder)
    return Process(
        spec=spec,
        network=Network.model_validate(orders["network"]),
        secret_key=orders["secret_key"],
        state_folder=state_folder,
        trace_path=Path(orders["trace_path"]),
        patience_seconds=orders["patience_seconds"],
        descriptor=orders["descriptor"],
        survive_power_loss=spec.live is not None and spec.live.schedule.speed == 1,
    )


def _die_with(launcher: int) -> None:
    """On Linux at once, even if stopped. Elsewhere at the next beat, which finds no reader."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != launcher:
        os._exit(1)


def _wait_for_turns() -> None:
    """The cluster shares this machine's cores. As batch threads, a peer and ZeroMQ's own thread do
    not preempt a sender at each message, which saves about a quarter of a run's time."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _tell(pipe: TextIO, **fields: object) -> None:
    try:
        # In one write, since the webhook's thread logs to the same pipe.
        pipe.write(json.dumps(fields) + "\n")
        pipe.flush()
    except BrokenPipeError:
        os._exit(1)


if __name__ == "__main__":
    main()

"""A process's loop, with its HTTP server and, on the wall clock, its feeds and set-points."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from wattmesh.hosts.logs import Logger
from wattmesh.hosts.node import Node
from wattmesh.hosts.process import Process, plain_loop
from wattmesh.inputs.live_settings import check_secrets
from wattmesh.live.clock import machine_clocks
from wattmesh.live.connectors.registry import check_libraries
from wattmesh.live.host import WallHost
from wattmesh.model.errors import InputError
from wattmesh.protocol.schedule import iso_time
from wattmesh.protocol.transport import Transport
from wattmesh.status.monitor import Monitor
from wattmesh.status.server import serving


def watched_loop(
    process: Process, node: Node, transport: Transport, log: Logger, stopped: Callable[[], bool]
) -> None:
    spec, folder, host = process.spec, process.state_folder, None
    with ExitStack() as stack:
        if spec.live:
            _check_needs(process, log)
            host = WallHost(node, spec, folder, log, machine_clocks(), process.survive_power_loss)
            stack.enter_context(closing(host))
            host.staged = process.watch or host.staged
        monitor = Monitor(node, host, transport.unconnected, process.watch)
        points = host.setpoints if host else None
        address = process.http or (spec.live.http if spec.live else None)
        log.info("serving", url=stack.enter_context(serving(monitor, points, address, folder)))
        if host is None:
            plain_loop(process, node, transport, log, stopped)
            return
        facts = {"set_points": "shadow" if points.is_shadow else "actuating"} if points else {}
        log.info("on the wall clock", slot_0=iso_time(host.schedule.epoch_seconds), **facts)
        while node.exit is None and not stopped():
            transport.send(host.turn(transport.receive(host.seconds_to_next())))


def _check_needs(process: Process, log: Logger) -> None:
    """What only a past epoch needed may be gone, and must not keep a site from catching up."""
    spec, staged = process.spec, process.watch and process.watch()
    assert spec.live is not None
    try:
        check_secrets(spec.live, spec.config.name)
        check_libraries(spec)
    except InputError as error:
        if staged is None or max(staged.epochs) == spec.config.run.epoch:
            raise
        if spec.live.schedule.opening(staged.first_slot) > time.time():  # its epoch may go on
            raise
        log.warning(f"epoch {spec.config.run.epoch} lacks something", reason=str(error))

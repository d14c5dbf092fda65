"""A process's loop, with its HTTP server and, on the wall clock, its feeds and set-points."""

from collections.abc import Callable
from contextlib import ExitStack, closing

from wattmesh.hosts.logs import Logger
from wattmesh.hosts.node import Node
from wattmesh.hosts.process import Process, plain_loop
from wattmesh.inputs.live_settings import check_secrets
from wattmesh.live.clock import machine_clocks
from wattmesh.live.connectors.registry import check_libraries
from wattmesh.live.host import WallHost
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
            check_secrets(spec.live, node.name)
            check_libraries(spec)
            host = WallHost(node, spec, folder, log, machine_clocks(), process.survive_power_loss)
            stack.enter_context(closing(host))
        monitor = Monitor(node, host, transport.unconnected)
        points = host.setpoints if host else None
        address = process.http or (spec.live.http if spec.live else None)
        log.info("serving", url=stack.enter_context(serving(monitor, points, address, folder)))
        if host is None:
            plain_loop(process, node, transport, log, stopped)
            return
        facts = {"set_points": "shadow" if points.is_shadow else "actuating"} if points else {}
        log.info("on the wall clock", slot_0=iso_time(host.schedule.epoch_seconds), **facts)
        told: object = None
        while node.exit is None and not stopped():
            # A new piece of the trace has a new machine, which must be told again.
            if host.has_started and (staged := process.staged()) and told != (node.machine, staged):
                told = node.machine, staged
                transport.send(node.handle(staged))
            transport.send(host.turn(transport.receive(host.seconds_to_next())))

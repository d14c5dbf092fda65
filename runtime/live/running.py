"""A process's loop, with its HTTP server and, on the wall clock, its feeds and set-points."""

from collections.abc import Callable
from contextlib import ExitStack, closing

from ...protocol.transport import Transport
from ..host import Pulses, run_node
from ..logs import Logger
from ..node import Node
from ..process import Process
from .clock import machine_clocks
from .host import WallHost
from .monitor import Monitor
from .schedule import iso_time
from .server import serving
from .settings import check_secrets


def run_watched(
    process: Process, node: Node, transport: Transport, log: Logger, stopped: Callable[[], bool]
) -> None:
    part, folder, host = process.part, process.state_folder, None
    with ExitStack() as stack:
        if part.live:
            check_secrets(part.live, node.name)
            host = WallHost(node, part, folder, log, machine_clocks(), process.survive_power_loss)
            stack.enter_context(closing(host))
        monitor = Monitor(node, host, transport.unconnected)
        points = host.setpoints if host else None
        address = process.http or (part.live.http if part.live else None)
        log.info("serving", url=stack.enter_context(serving(monitor, points, address, folder)))
        if host is None:
            run_node(node, transport, Pulses(), stopped)
            return
        facts = {"set_points": "shadow" if points.is_shadow else "actuating"} if points else {}
        log.info("on the wall clock", slot_0=iso_time(host.schedule.epoch_seconds), **facts)
        while node.exit is None and not stopped():
            transport.send(host.turn(transport.receive(host.seconds_to_next())))

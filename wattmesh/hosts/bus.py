"""The in-process host: every machine in one thread, joined by a queue."""

import gc
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from wattmesh.hosts.node import Node
from wattmesh.model.errors import RunError
from wattmesh.model.sites import COORDINATOR
from wattmesh.protocol.events import Event, Output, Persist, Received
from wattmesh.protocol.records import Settled

Progress = Callable[[int], None]  # told how many slots are settled
_OBJECTS_PER_COLLECTION = 200_000


@contextmanager
def _rarely_collecting() -> Iterator[None]:
    """A large cluster's messages would set off the garbage collector many times a slot, for a
    fifth of the run's time. They form no cycles, and so are freed without it."""
    before = gc.get_threshold()
    gc.set_threshold(before[0] and max(before[0], _OBJECTS_PER_COLLECTION), *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)


@_rarely_collecting()
def run_nodes(nodes: Sequence[Node], progress: Progress | None = None) -> None:
    """Run to the end. Nothing is lost or late here, so no machine needs a pulse."""
    by_name = {node.name: node for node in nodes}

    def count_settled(_: Event, outputs: list[Output]) -> None:
        for output in outputs:
            if progress and type(output) is Persist and isinstance(output.record, Settled):
                progress(output.record.slot + 1)

    if progress:
        by_name[COORDINATOR].listeners.append(count_settled)
    queue = deque((node.name, node.start()) for node in nodes)
    while queue:
        sender, sends = queue.popleft()
        for receiver, message in sends:
            node = by_name[receiver]
            if node.exit is None and (answers := node.handle(Received(sender, message))):
                queue.append((receiver, answers))
    for node in nodes:
        if node.exit and node.exit.failure:
            raise RunError(node.exit.failure)
    if stuck := [node.name for node in nodes if node.exit is None]:
        dropped = {node.name: dict(node.dropped) for node in nodes if node.dropped}
        raise RunError(f"{', '.join(stuck)} stopped before the end; dropped messages: {dropped}")

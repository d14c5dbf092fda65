"""Cutting a trace into pieces, and removing the old ones.

A piece starts with a machine that was rebuilt from its store, just as after a restart, so it
replays by itself. The present piece keeps the plain name; the others carry the slot they end in.
"""

import re
from pathlib import Path

from wattmesh.hosts.machines import make_machine
from wattmesh.hosts.node import Node
from wattmesh.inputs.live_settings import Live
from wattmesh.protocol.events import Send
from wattmesh.protocol.trace import TraceWriter
from wattmesh.storage.files import StorageError, versions

_MOST_UNSETTLED_SLOTS = 16


class Pieces:
    def __init__(self, live: Live, slot_hours: float) -> None:
        self._piece_slots = max(1, round(live.trace_piece_hours / slot_hours))
        self._keep_slots = round(live.keep_trace_days * 24 / slot_hours)

    def differ(self, earlier_slot: int, slot: int) -> bool:
        return slot // self._piece_slots > earlier_slot // self._piece_slots

    def set_aside(self, path: Path, slot: int) -> None:
        piece = path.with_suffix(f".{slot:09d}{path.suffix}")
        if path.exists() and not piece.exists():
            path.rename(piece)
        for old in path.parent.glob(f"{path.stem}.*{path.suffix}"):
            number = re.fullmatch(r"\.(\d{9,})", old.with_suffix("").suffix)
            if number and int(number[1]) <= slot - self._keep_slots:
                old.unlink(missing_ok=True)


class Rotation:
    def __init__(self, node: Node, live: Live) -> None:
        self._node = node
        self._timeline = node.store.config.run.timeline
        self._pieces = Pieces(live, self._timeline.slot_hours)
        self._slot = max(0, node.store.slots_closed() - 1)  # one that the present piece covers
        self._behind_slot = -3

    def is_due(self, slot: int) -> bool:
        """At the end of `slot`."""
        is_last = self._timeline.slots is not None and slot + 1 >= self._timeline.slots
        if not self._pieces.differ(self._slot, slot + 1) or is_last:
            return False
        # Rebuilding a site repeats every slot since its snapshot, and unsettled slots have none.
        if self._node.store.slots_closed() < slot - _MOST_UNSETTLED_SLOTS:
            self._behind_slot = slot
        return slot > self._behind_slot + 2

    def rotate(self, slot: int) -> list[Send]:
        node = self._node
        assert node.trace is not None
        path, config = node.trace.path, node.store.config
        self._slot = slot + 1
        try:
            node.trace.close()
            self._pieces.set_aside(path, slot)
            node.trace = TraceWriter(path, config, versions())
        except OSError as error:
            raise StorageError(path, error) from None
        node.machine = make_machine(config)
        return node.start()

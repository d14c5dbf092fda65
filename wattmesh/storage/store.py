"""Where a machine's records are kept: an agent's journal, or the coordinator's ledger."""

import time
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from wattmesh.protocol.configs import Config, first_slot_of
from wattmesh.protocol.records import Closing, Record

# Recovery needs only the last record of each of these kinds.
LATEST_KINDS = ("began", "settled", "ended", "traded", "followed")


class Store(Protocol):
    config: Config

    def append(self, records: Sequence[Record]) -> None:
        """Keep all of these or none."""
        ...

    def recover(self) -> tuple[Record, ...]:
        """What the `Start` event carries."""
        ...

    def settlements(self, slot: int, most: int) -> tuple[Closing, ...]:
        """The records with which this process finished its slots, from one on."""
        ...

    def fields(self, kind: str, first_slot: int = 0) -> Iterator[tuple[float, dict[str, Any]]]:
        """The Unix time and the fields of each record of a kind, in order, without validation.

        A field that is a model may come as the model or as a dict: read it with `as_dict`.
        """
        ...

    def slots_closed(self) -> int:
        """How many slots this process has finished with."""
        ...

    def adopt(self, config: Config) -> None:
        """Take another epoch's configuration for the slots that are not closed."""
        ...

    def earlier_configs(self) -> list[tuple[int, Config]]:
        """Each that it had, oldest first, with the first slot that was not under it."""
        ...

    def close(self) -> None: ...


def closing_kind(config: Config) -> str:
    """The record with which a process finishes a slot."""
    return {"coordinator": "settled", "grid_operator": "traded"}.get(config.role, "closed")


def as_dict(field: Any) -> dict[str, Any]:
    return field if isinstance(field, dict) else field.__dict__


class MemoryStore:
    """For studies and simulations, which need nothing on disk."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.records: list[Record] = []
        self._times: list[float] = []
        self._settled: list[Any] = []
        self.earlier: list[tuple[int, Config]] = []

    def append(self, records: Sequence[Record]) -> None:
        self.records += records
        self._times += [time.time()] * len(records)
        kind = closing_kind(self.config)
        self._settled += [record for record in records if record.kind == kind]

    def recover(self) -> tuple[Record, ...]:
        if self.config.role in ("coordinator", "grid_operator"):
            return tuple({record.kind: record for record in self.records}.values())
        snapshots = [i for i, record in enumerate(self.records) if record.kind == "snapshot"]
        followed = [record for record in self.records if record.kind == "followed"]
        return (*followed[-1:], *self.records[max(snapshots, default=0) :])

    def settlements(self, slot: int, most: int) -> tuple[Closing, ...]:
        return tuple(self._settled[slot - first_slot_of(self.config) :][:most])

    def fields(self, kind: str, first_slot: int = 0) -> Iterator[tuple[float, dict[str, Any]]]:
        for written, record in zip(self._times, self.records, strict=True):
            if record.kind == kind and record.slot >= first_slot:
                yield written, as_dict(record)

    def slots_closed(self) -> int:
        return first_slot_of(self.config) + len(self._settled)

    def adopt(self, config: Config) -> None:
        if self._settled:
            self.earlier.append((self.slots_closed(), self.config))
        self.config = config

    def earlier_configs(self) -> list[tuple[int, Config]]:
        return list(self.earlier)

    def close(self) -> None:
        pass

"""A running back end's overrides: those of its file or, failing that, those last journalled."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from wattmesh.hosts.logs import Logger
from wattmesh.hosts.overriding import Overrider
from wattmesh.model.errors import InputError
from wattmesh.model.overrides import Override
from wattmesh.model.quantities import BackEndObservation
from wattmesh.model.timeline import Timeline
from wattmesh.protocol.configs import Run
from wattmesh.storage.override_file import locked, read_overrides, write_overrides


class Overrides:
    def __init__(self, run: Run, folder: Path, log: Logger) -> None:
        self.fault: str | None = None  # why the file could not be read for the last slot
        self.given: list[Override] = []  # as last read, or recovered
        self._run, self._folder, self._log = run, folder, log
        self._overrider = Overrider()
        self._holding: dict[int, Override] = {}

    def apply(self, slot: int, seen: BackEndObservation) -> BackEndObservation:
        self._read()
        holding = {override.id: override for override in self.given if override.holds(slot)}
        for key, override in (self._holding | holding).items():
            if (key in holding) != (key in self._holding):
                event = "an override holds" if key in holding else "an override has ended"
                self._log.info(event, id=key, override=str(override), slot=slot)
        self._holding = holding
        return self._overrider(slot, seen, self.given)

    def report(self, slot: int) -> list[dict[str, Any]]:
        """Those that are not over. One that was just given shows before the next slot reads it."""
        given = self.given
        with suppress(InputError):
            given = read_overrides(self._folder, self._run.id) or given
        return [
            described(override, self._run.timeline) | {"holds": override.id in self._holding}
            for override in given
            if override.id in self._holding or not override.is_over(slot)
        ]

    def _read(self) -> None:
        """A file that is lost or damaged lifts nothing."""
        fault = None
        try:
            if (given := read_overrides(self._folder, self._run.id)) is not None:
                self.given = given
            elif self.given:
                with suppress(OSError), locked(self._folder, wait=False):
                    if read_overrides(self._folder, self._run.id) is None:
                        write_overrides(self._folder, self._run.id, self.given)
        except InputError as error:
            fault = str(error)
        if fault and fault != self.fault:
            self._log.warning("overrides cannot be read; keeping the last", cause=fault)
        self.fault = fault


def described(override: Override, timeline: Timeline) -> dict[str, Any]:
    """With its times, on the scenario's clock."""
    first, end = (
        None if slot is None else timeline.local_time(slot).isoformat(timespec="seconds")
        for slot in (override.first_slot, override.end_slot)
    )
    return override.model_dump() | {"override": str(override), "from": first, "until": end}

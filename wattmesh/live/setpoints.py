"""A site's set-points: one for each slot, in MW, and only while they hold.

Each is in the file before anyone else sees it. After a restart the file's last line stands for
its slot, so that no slot ever has two. Past its slot it is *held*, until the next has taken its
place or is overdue.
"""

import fcntl
import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from wattmesh.inputs.live_settings import Live
from wattmesh.live.observer import Observer
from wattmesh.live.rotation import Pieces
from wattmesh.model.quantities import COLUMNS
from wattmesh.model.text import file_stem
from wattmesh.protocol.configs import SiteConfig
from wattmesh.protocol.events import Issue
from wattmesh.protocol.schedule import iso_time
from wattmesh.storage import formats
from wattmesh.storage.files import StorageError

SETPOINTS_FILE = "setpoints.jsonl"
_LONGEST_LINE_BYTES = 2**18
_DELIVERY_SECONDS = 20.0  # for the next set-point to reach the site, if it is a fallback

SetPoint = dict[str, Any]


class SetPoints:
    def __init__(
        self,
        config: SiteConfig,
        live: Live,
        folder: Path,
        now: Callable[[], float],
        observer: Observer,
        durable: bool = False,
    ) -> None:
        self.path = folder / SETPOINTS_FILE
        self.receivers: list[Callable[[SetPoint], None]] = []  # a shadow's too
        self.is_shadow = not live.actuate
        self._config = config
        self._live = live
        self._now = now
        self._observer = observer
        self._durable = durable
        self._pieces = Pieces(live, config.run.timeline.slot_hours)
        self._last = self._last_written()
        self._issued_slot = -1  # since this process started

    def current(self) -> SetPoint | None:
        """Any thread may ask."""
        last = self._last
        return last if last and self.seconds_left(last) > 0 else None

    def in_force(self) -> SetPoint | None:
        """The current one, or the last while it is held."""
        last = self._last
        return last if last and self.hold_seconds_left(last) > 0 else None

    def seconds_left(self, point: SetPoint) -> float:
        return self._live.schedule.opening(point["slot"] + 1) - self._now()

    def hold_seconds_left(self, point: SetPoint) -> float:
        return self.held_until(point["slot"]) - self._now()

    def held_until(self, slot: int) -> float:
        """A living agent has given the next one by then. None follows a run's last."""
        schedule = self._live.schedule
        if slot + 1 == self._config.run.timeline.slots:
            return schedule.opening(slot + 1)
        gap_seconds = min(schedule.fallback_seconds + _DELIVERY_SECONDS, schedule.slot_seconds)
        return schedule.opening(slot + 1) + gap_seconds

    def issue(self, issue: Issue, stale: tuple[str, ...], bounds: Mapping[str, float] = {}) -> None:
        """`bounds` are the slot's limits and reserve, for a local controller to hold in between."""
        if issue.slot <= self._issued_slot:
            return
        self._issued_slot = issue.slot
        if self._last is None or issue.slot > self._last["slot"]:
            point = self._set_point(issue, stale)
            point.update(bounds)
            if self.seconds_left(point) <= 0:
                return
            self._write(point)
            self._last = point
        point = self.current()
        # After a restart, one that was recorded in shadow is still not to be followed.
        if point and point["slot"] == issue.slot and point["shadow"] == self.is_shadow:
            for receiver in self.receivers:
                receiver(point)

    def _set_point(self, issue: Issue, stale: tuple[str, ...]) -> SetPoint:
        config, schedule, decision = self._config, self._live.schedule, issue.decision
        hours, setting = config.run.timeline.slot_hours, config.setting

        peers = {
            "sent_mwh": [link.back_end for link in setting.links],
            "received_mwh": [link.front_end for link in setting.links],
            "imported_mwh": [tie.far_end(config.name) for tie in getattr(setting, "ties", ())],
        }
        point: SetPoint = {
            "format": formats.SET_POINT,
            "id": f"{config.run.id}-{file_stem(config.name)}-{issue.slot}",
            "site": config.name,
            "role": config.role,
            "slot": issue.slot,
            "valid_from": iso_time(schedule.opening(issue.slot)),
            "valid_until": iso_time(schedule.opening(issue.slot + 1)),
            "hold_until": iso_time(self.held_until(issue.slot)),
            "shadow": self.is_shadow,
            "mode": issue.mode,
            "stale": list(stale),
            "safe": [key for key, track in self._observer.tracks.items() if track.health == "safe"],
        }
        for name, column in COLUMNS[config.role].items():
            if column.set_point:
                point[column.set_point[0]] = (
                    {peer: issue.flows_mwh.get(peer, 0.0) / hours + 0.0 for peer in peers[name]}
                    if column.is_by_peer
                    else getattr(decision, name) / hours
                )
        return point

    def _write(self, point: SetPoint) -> None:
        try:
            # Just before a line, so that the plain name always has the latest set-point.
            if self._last and self._pieces.differ(self._last["slot"], point["slot"]):
                self._pieces.set_aside(self.path, self._last["slot"])
            with self.path.open("a", encoding="utf-8") as file:
                file.write(json.dumps(point) + "\n")
                file.flush()
                if self._durable:
                    _wait_for_the_disk(file.fileno())
        except OSError as error:
            raise StorageError(self.path, error) from None

    def _last_written(self) -> SetPoint | None:
        """Also removes a line that a crash cut short."""
        with suppress(OSError, ValueError, IndexError), self.path.open("r+b") as file:
            start = file.seek(max(0, file.seek(0, os.SEEK_END) - _LONGEST_LINE_BYTES))
            whole = file.read().rpartition(b"\n")
            file.truncate(start + len(whole[0] + whole[1]))
            match json.loads(whole[0].splitlines()[-1]):
                case {"format": 1, "slot": int(), "id": str(key), "shadow": bool()} as point:
                    return dict(point) if key.startswith(f"{self._config.run.id}-") else None
        return None


def _wait_for_the_disk(descriptor: int) -> None:
    """On macOS `fsync` stops at the drive's cache, and not every file system can do better."""
    with suppress(AttributeError, OSError):
        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)  # pyright: ignore[reportAttributeAccessIssue]
        return
    os.fsync(descriptor)

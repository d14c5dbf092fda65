"""Slot numbers and the moments that they stand for."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from pydantic import AwareDatetime

from wattmesh.model.frozen import Frozen


class Timeline(Frozen):
    start: AwareDatetime
    slot_minutes: float
    slots: int | None  # None: a live run without end
    timezone: str = "UTC"  # an IANA name, for display and for billing months

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    @property
    def slots_per_day(self) -> int:
        return max(1, round(24 / self.slot_hours))

    def utc_time(self, slot: int) -> datetime:
        return self.start.astimezone(UTC) + timedelta(minutes=slot * self.slot_minutes)

    def local_time(self, slot: int) -> datetime:
        return self.utc_time(slot).astimezone(ZoneInfo(self.timezone))

"""An operator's override of one back end's limit, reserve, capacity or battery."""

from typing import Literal

from pydantic import NonNegativeFloat

from wattmesh.model.sites import Frozen

OverrideKey = Literal["import_limit_mw", "export_limit_mw", "capacity_mw", "reserve_mwh", "battery"]


class Override(Frozen):
    id: int
    key: OverrideKey
    value: NonNegativeFloat = 0.0  # none for "battery", which is held
    first_slot: int
    end_slot: int | None = None  # the first in which it no longer holds. None: until cancelled
    given: str = ""  # when, and by which user
    cancelled: str | None = None

    def __str__(self) -> str:
        return "battery=hold" if self.key == "battery" else f"{self.key}={self.value:.10g}"

    def is_over(self, slot: int) -> bool:
        return self.end_slot is not None and self.end_slot <= max(slot, self.first_slot)

    def holds(self, slot: int) -> bool:
        return self.first_slot <= slot and not self.is_over(slot)

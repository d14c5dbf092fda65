"""The slots for which a series needs values."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Window:
    start_us: int  # UTC
    slot_us: float
    slots: int
    warmup_slots: int  # before the start
    zone: tzinfo
    optional_slots: int = 0  # so many of the last ones may lack a value

    @property
    def count(self) -> int:
        return self.warmup_slots + self.slots

    @property
    def needed(self) -> int:
        """How many slots must have a value, from the first of the warm-up."""
        return self.count - self.optional_slots

    def reaching(self, more_slots: int, needs_any: bool) -> "Window":
        optional = more_slots + (0 if needs_any else self.count)
        return replace(self, slots=self.slots + more_slots, optional_slots=optional)

    def edges_us(self) -> NDArray[np.int64]:
        """The boundaries of every slot, warm-up included, counted from the start."""
        counts = np.arange(-self.warmup_slots, self.slots + 1)
        return np.rint(counts * self.slot_us).astype(np.int64)

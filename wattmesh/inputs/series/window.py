"""The slots for which a series needs values."""

from dataclasses import dataclass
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

    def edges_us(self) -> NDArray[np.int64]:
        """The boundaries of every slot, warm-up included, counted from the start."""
        counts = np.arange(-self.warmup_slots, self.slots + 1)
        return np.rint(counts * self.slot_us).astype(np.int64)

"""A report's numbers, packed into one compressed block that `browser/data.js` unpacks."""

import base64
import hashlib
import math
import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wattmesh.results.tables import Array

Reference = list[int]  # where an array starts, in values, and its length


class Arrays:
    """Each value keeps the top three bytes of a 32-bit float: between four and five digits."""

    def __init__(self) -> None:
        self._compressor = zlib.compressobj(6)
        self._chunks: list[bytes] = []
        self._known: dict[bytes, Reference] = {}
        self._count = 0

    def add(self, values: ArrayLike) -> Reference:
        bits = np.ascontiguousarray(values, dtype="<f4").ravel().view("<u4")
        rounded = (bits + 0x80).astype("<u4")
        # Like bytes compress better together than value by value.
        planes = rounded.view(np.uint8).reshape(-1, 4)[:, 1:].T.tobytes()
        key = hashlib.sha256(planes).digest()
        if key not in self._known:
            self._known[key] = [self._count, len(bits)]
            self._count += len(bits)
            self._chunks.append(self._compressor.compress(planes))
        return self._known[key]

    def add_series(self, values: Array, step: int, extremes: bool) -> dict[str, Any]:
        """One point for every `step` slots: their mean, or else their lowest and highest."""
        starts = np.arange(0, len(values), step)
        series: dict[str, Any] = {"step": step, "slots": len(values)}
        if step == 1 or not len(values):
            low = high = self.add(values)
        elif extremes:
            low = self.add(np.fmin.reduceat(values, starts))
            high = self.add(np.fmax.reduceat(values, starts))
        else:
            sizes = np.diff(starts, append=len(values))
            low = high = self.add(np.add.reduceat(values, starts) / sizes)
        return series | {"low": low, "high": high}

    def text(self) -> str:
        return base64.b64encode(b"".join([*self._chunks, self._compressor.flush()])).decode()


def step_for(values: int, most_values: int) -> int:
    """How many slots must share a point. The steps divide a day of five-minute slots."""
    needed = math.ceil(values / most_values)
    return next((step for step in (1, 2, 3, 4, 6, 12, 24, 48, 96) if step >= needed), needed)

"""What a site knows of a series before its time. It never leaves the site's process."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from wattmesh.model.sites import Frozen

AHEAD_HOURS = 48.0  # a site is told at least this far ahead, of what is known so far


class Steps(Frozen):
    """A series in which `values[k]` holds from slot `edges[k]` up to `edges[k + 1]`.

    It is unknown outside its edges, and where a value is None.
    """

    edges: tuple[int, ...] = ()
    values: tuple[float | None, ...] = ()

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if len(self.edges) != len(self.values) + bool(self.values) or any(np.diff(self.edges) <= 0):
            raise ValueError("steps need rising edges, and one more of them than values")
        return self

    @classmethod
    def of(cls, edges: Sequence[int] | NDArray[Any], values: NDArray[np.float64]) -> "Steps":
        """With equal neighbours joined. NaN stands for unknown."""
        if np.isnan(values).all():
            return cls()
        is_same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
        firsts = np.flatnonzero(np.append(True, ~is_same))
        kept = tuple(None if value != value else value for value in values[firsts].tolist())
        return cls(edges=(*np.asarray(edges)[firsts].tolist(), int(edges[-1])), values=kept)

    def at(self, slots: Any) -> Any:
        """The value in each of these slots, or NaN."""
        if isinstance(slots, int):
            step = bisect_right(self.edges, slots) - 1
            value = self.values[step] if 0 <= step < len(self.values) else None
            return np.float64(math.nan if value is None else value)
        edges, padded = _arrays(self.edges, self.values)
        return padded[edges.searchsorted(slots, "right")]


@lru_cache(maxsize=256)
def _arrays(edges: tuple[int, ...], values: tuple[float | None, ...]) -> tuple[Any, Any]:
    return np.array(edges, dtype=np.int64), np.array([None, *values, None], dtype=np.float64)


class Ahead(Frozen):
    """All that is known of one series, from the slot in which the site was told.

    What it is told in slot 0 also reaches back over the warm-up.
    """

    known: Steps = Steps()  # its whole value
    # Of a sum, the terms that are always known, such as a grid fee on top of a market price.
    part: Steps = Steps()
    hint: Steps = Steps()  # at its whole value, `part` included; it may be wrong

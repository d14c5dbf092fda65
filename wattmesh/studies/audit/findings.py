"""What an audit found, and the comparisons that its checks are written in."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

TOLERANCE = 1e-9  # of the largest figure of its kind at the site
EXAMPLES = 5  # kept of each check's faults


@dataclass
class Check:
    name: str
    compared: int = 0
    faults: int = 0
    examples: list[str] = field(default_factory=list)
    first_slot: int = 0  # of the rows that are being compared
    is_listed: bool = True  # when it passes

    def expect(self, holds: bool, fault: str) -> None:
        self.compared += 1
        if not holds:
            self.faults += 1
            self.examples = [*self.examples, fault][:EXAMPLES]


@dataclass
class Audit:
    checks: list[Check] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    first_slot: int = 0  # of the epoch that is being audited

    @property
    def passed(self) -> bool:
        return not any(check.faults for check in self.checks)

    @property
    def faults(self) -> list[str]:
        """The first few of each check's."""
        return [example for check in self.checks for example in check.examples]

    def begin(self, name: str) -> Check:
        """Or go on with it, in a later epoch."""
        if (check := next((c for c in self.checks if c.name == name), None)) is None:
            self.checks.append(check := Check(name))
        check.first_slot = self.first_slot
        return check


class Items(NamedTuple):
    """The sites, links or ties of one table, and what counts as a large figure at each."""

    labels: Sequence[str]
    sizes: ArrayLike

    def equal(self, check: Check, what: str, found: ArrayLike, why: str, due: ArrayLike) -> None:
        excess = np.abs(np.subtract(found, due))
        self._record(check, excess, what, found, f"but {why}", due)

    def at_most(self, check: Check, what: str, found: ArrayLike, why: str, most: ArrayLike) -> None:
        self._record(check, np.subtract(found, most), what, found, f"above {why} of", most)

    def at_least(
        self, check: Check, what: str, found: ArrayLike, why: str, least: ArrayLike
    ) -> None:
        self._record(check, np.subtract(least, found), what, found, f"below {why} of", least)

    def not_both(self, check: Check, what: str, one: ArrayLike, why: str, other: ArrayLike) -> None:
        self._record(check, np.minimum(one, other), what, one, f"while {why} is", other)

    def _record(
        self,
        check: Check,
        excess: np.ndarray,
        what: str,
        found: ArrayLike,
        relation: str,
        other: ArrayLike,
    ) -> None:
        # Written so that a NaN is a fault.
        places = np.argwhere(~(excess <= TOLERANCE * np.asarray(self.sizes)))
        check.compared += excess.size
        check.faults += len(places)
        found, other = np.broadcast_to(found, excess.shape), np.broadcast_to(other, excess.shape)
        for slot, item in places[: EXAMPLES - len(check.examples)]:
            check.examples.append(
                f"slot {check.first_slot + slot}, {self.labels[item]}: {what} is "
                f"{found[slot, item] + 0.0:.12g}, {relation} {other[slot, item] + 0.0:.12g}"
            )

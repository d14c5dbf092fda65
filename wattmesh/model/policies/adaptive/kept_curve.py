"""A lone battery's curve, if drawn from learned prices only, serves until those have moved.

Drawing it is most of such a slot's work, and mostly it would come out nearly the same. A cluster's
curves are drawn in every slot: work moves on small differences between them, and stale ones cost
about a point of the saving.
"""

from typing import Any
from zlib import crc32

from wattmesh.model.curves import PriceCurve
from wattmesh.model.policies.adaptive.outlook import PriceLearner
from wattmesh.model.policies.base import BackEndSetting

LONGEST_HOURS = 1 / 3
MOVE = 0.25  # of the width of the usual prices, in the price that is expected soon


class KeptCurve:
    def __init__(self, setting: BackEndSetting, learner: PriceLearner) -> None:
        self._learner = learner
        self._most_slots = int(LONGEST_HOURS / setting.timeline.slot_hours + 1e-9)
        self._is_alone = not (setting.links or setting.ties or setting.site.capacity_mw)
        # A snapshot may be of another battery.
        self._battery = crc32(repr(setting.site.battery).encode())
        self._curve: PriceCurve | None = None
        self._slot, self._price = 0, 0.0  # when it was drawn, and what was then expected

    def at(self, slot: int) -> PriceCurve | None:
        """None if there is none that still serves."""
        if self._curve is None or slot - self._slot >= self._most_slots:
            return None
        moved = abs(self._learner.expected_soon() - self._price)
        return self._curve if moved <= MOVE * self._learner.scale.width else None

    def keep(self, slot: int, curve: PriceCurve | None) -> None:
        self._curve = curve if self._is_alone else None
        if self._curve:
            self._slot, self._price = slot, self._learner.expected_soon()

    def snapshot(self) -> Any:
        if self._curve is None:
            return None
        steps = {"prices": list(self._curve.prices), "breaks_mwh": list(self._curve.breaks_mwh)}
        return {"battery": self._battery, "slot": self._slot, "price": self._price, "curve": steps}

    def restore(self, snapshot: Any) -> None:
        self._curve = None
        if snapshot and snapshot["battery"] == self._battery and self._is_alone:
            self._curve = PriceCurve(**snapshot["curve"])
            self._slot, self._price = snapshot["slot"], snapshot["price"]

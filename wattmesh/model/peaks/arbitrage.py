"""A battery that buys cheaply and sells dearly, but may charge only in the room under a limit."""

import numpy as np

from wattmesh.model.peaks.forecast import Array
from wattmesh.model.sites import Battery, earning, storing_cost

_HALVINGS = 12


class Arbitrage:
    """One cycle in the coming day. Arrays are by step, and energy is counted as stored."""

    def __init__(
        self, battery: Battery, size_mwh: float, prices: Array, load_mw: Array, step_hours: float
    ) -> None:
        self._battery, self._size_mwh, self._hours = battery, size_mwh, step_hours
        self._costs = np.asarray(storing_cost(battery, prices))
        self._gains = np.asarray(earning(battery, prices))
        self._load_mw = load_mw
        self._released = np.clip(load_mw, 0.0, battery.discharge_mw) * step_hours
        self._released /= battery.discharge_efficiency
        self.pays_now = bool(self._gains.max() > self._costs[0])

    def due_mwh(self, caps_mw: Array) -> float:
        """What must be stored by the end of this step for the battery to be ready for the next
        dear one. It is 0 if the limits are not what makes it hurry."""
        is_dear = self._gains > self._costs[0]
        before = slice(1, int(is_dear.argmax()))
        wanted_mwh = min(self._size_mwh, float(self._released[is_dear].sum()))
        # Steps that cost more than this one are no reason to wait.
        is_cheap = self._costs[before] <= self._costs[0] + 1e-9 * abs(self._costs[0])
        room_mwh = float(self._stored(caps_mw)[before] @ is_cheap)
        unlimited_mwh = float(self._stored(caps_mw + np.inf)[before] @ is_cheap)
        return max(0.0, wanted_mwh - room_mwh) if room_mwh < unlimited_mwh else 0.0

    def paying_rise_mw(self, caps_mw: Array, is_raised: Array, daily_charge: float) -> float:
        """How far it pays to raise the caps of some steps, at this charge for a MW and a day."""

        def pays(rise_mw: float) -> bool:
            low, high = (self._gain(caps_mw + is_raised * mw) for mw in (rise_mw, rise_mw + step))
            return high - low > daily_charge * step

        low, high = 0.0, self._battery.charge_mw + max(0.0, (self._load_mw - caps_mw).max())
        step = high / 2**_HALVINGS
        if not pays(0.0):
            return 0.0
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if pays(middle) else (low, middle)
        return high

    def _stored(self, caps_mw: Array) -> Array:
        room_mw = np.clip(caps_mw - self._load_mw, 0.0, self._battery.charge_mw)
        return room_mw * self._hours * self._battery.charge_efficiency

    def _gain(self, caps_mw: Array) -> float:
        """From storing in the cheapest steps what is released in the dearest."""
        order, stored = np.argsort(self._costs, kind="stable"), self._stored(caps_mw)
        bought, sold = stored[order].cumsum(), self._released[order[::-1]].cumsum()
        ends = np.minimum(np.union1d(bought, sold), min(self._size_mwh, bought[-1], sold[-1]))
        margins = self._gains[order[::-1]][np.searchsorted(sold, ends)]
        margins -= self._costs[order][np.searchsorted(bought, ends)]
        return float(np.maximum(margins, 0.0) @ np.diff(ends, prepend=0.0))

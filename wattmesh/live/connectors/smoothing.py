"""A connector's dead band and ramp limit. Neither may cost a grid limit or the reserve."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from wattmesh.inputs.live_schema import ConnectorTable


class Room(NamedTuple):
    """How far one connector may stray from a slot's plan, in MW."""

    more_draw: float = math.inf
    less_draw: float = math.inf
    more_run: float = math.inf
    more_discharge: float = math.inf
    pue: float = 1.0


class Smoother:
    def __init__(self, table: ConnectorTable, follows: Sequence[str], slot_minutes: float) -> None:
        self._band_mw = table.dead_band_mw or 0.0
        self._step_mw = (table.ramp_mw_per_minute or math.inf) * slot_minutes
        self._follows = follows

    def __call__(
        self, planned: Mapping[str, Any], before: Mapping[str, Any], room: Room
    ) -> dict[str, Any]:
        """`before` is what the device was last told, or else what it is measured to do."""
        point = dict(planned)
        draws = {"run_mw": room.pue, "curtail_mw": 1.0, "admit_mw": 0.0}  # for each MW
        for key, draw in draws.items():
            if key in self._follows and key in planned and key in before:
                down, up = (mw / draw if draw else math.inf for mw in room[1::-1])
                up = min(up, room.more_run) if key == "run_mw" else up
                point[key] = self._toward(planned[key], before[key], down, up)
        battery = ("discharge_mw", "charge_mw")
        if all(key in self._follows and key in planned and key in before for key in battery):
            wanted, last = (mw["discharge_mw"] - mw["charge_mw"] for mw in (planned, before))
            up = min(room.less_draw, room.more_discharge)
            if (mw := self._toward(wanted, last, room.more_draw, up)) != wanted:
                point |= {"discharge_mw": max(0.0, mw), "charge_mw": max(0.0, -mw)}
        return point

    def _toward(self, wanted: float, last: float, down: float, up: float) -> float:
        # A stop is never within the band, or a battery could trickle until it was empty.
        if wanted and abs(wanted - last) < self._band_mw:
            mw = last
        else:
            mw = min(max(wanted, last - self._step_mw), last + self._step_mw)
        return min(max(mw, wanted - down), wanted + up)

"""The writes that set a battery's power, for each of SunSpec's two ways to do so.

Power is in watts, and positive when it discharges. The revert timer is always written first, so
that a command which is cut short still lapses.
"""

from collections.abc import Callable
from typing import NamedTuple

from wattmesh.live.connectors.base import ConnectorError
from wattmesh.live.connectors.sunspec.device import Device, Point

Writes = list[dict[Point, float]]  # in order
_CHARGE_AND_DISCHARGE = 0b11


class Command(NamedTuple):
    watts: float
    seconds: int  # after which it reverts; 0 for never
    then_rests: bool  # in place of returning to its own control, where the device can


class Control(NamedTuple):
    timer: Point
    switch: Point  # 0 gives the device back to its own control
    writes: Callable[[Device, Command], Writes]


def find_control(device: Device, model: int | None) -> Control:
    for number, control in _CONTROLS.items():
        if model in (None, number) and device.value(control.switch) is not None:
            return control
    raise ConnectorError(
        f"the device cannot be set by model {model or '704 or 124'}. "
        f"Its models are {', '.join(map(str, sorted(device.models)))}"
    )


def _set_active_power(device: Device, command: Command) -> Writes:
    name, mode, value = "WSet", 1, command.watts
    if device.value(Point(704, name)) is None:
        full_watts = device.first(Point(702, "WMax"), Point(702, "WMaxRtg"))
        if not full_watts or device.value(Point(704, "WSetPct")) is None:
            raise ConnectorError("the device has neither 704.WSet, nor 704.WSetPct with 702.WMax")
        name, mode, value = "WSetPct", 0, max(-100.0, min(100 * value / full_watts, 100.0))
    steps = [
        {f"{name}Rvrt": 0},
        {"WSetEnaRvrt": int(command.then_rests)},
        {"WSetRvrtTms": command.seconds},
        {"WSetMod": mode},
        {name: value},
        {"WSetEna": 1},
    ]
    if device.value(Point(704, f"{name}Rvrt")) is None:
        steps[1] = {"WSetEnaRvrt": 0}  # nothing says what it would revert to
    return _implemented(device, 704, steps)


def _set_rates(device: Device, command: Command) -> Writes:
    """The two rates are limits, and a negative one forces the opposite flow. So together they
    leave just one power."""
    full_watts = device.value(Point(124, "WChaMax"))
    if not full_watts or None in (device.value(Point(124, n)) for n in ("OutWRte", "InWRte")):
        raise ConnectorError("the device lacks 124.WChaMax, 124.OutWRte or 124.InWRte")
    percent = max(-100.0, min(100 * command.watts / full_watts, 100.0))
    steps = [
        {"InOutWRte_RvrtTms": command.seconds},
        {"OutWRte": percent, "InWRte": -percent},
        {"StorCtl_Mod": _CHARGE_AND_DISCHARGE},
    ]
    return _implemented(device, 124, steps)


def _implemented(device: Device, model: int, steps: list[dict[str, float]]) -> Writes:
    writes = [{Point(model, name): value for name, value in step.items()} for step in steps]
    return [
        {point: device.nearest(point, value) for point, value in step.items()}
        for step in writes
        if all(device.value(point) is not None for point in step)
    ]


_CONTROLS = {
    704: Control(Point(704, "WSetRvrtTms"), Point(704, "WSetEna"), _set_active_power),
    124: Control(Point(124, "InOutWRte_RvrtTms"), Point(124, "StorCtl_Mod"), _set_rates),
}

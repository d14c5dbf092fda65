"""Reads a battery's charge, power and limits, and sets its power under its own revert timer."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import Annotated

from pydantic import AfterValidator, PlainValidator

from wattmesh.inputs.fields import Name, Positive, Table, described, whole
from wattmesh.inputs.live_schema import Flag, Seconds
from wattmesh.live.connectors.base import Connector, ConnectorError, Instruction, Site, Value
from wattmesh.live.connectors.sunspec.controls import Command, Control, Writes, find_control
from wattmesh.live.connectors.sunspec.device import Device, Point
from wattmesh.protocol.configs import BackEndConfig

# Where each figure may be, best first.
_CHARGE = Point(713, "SoC"), Point(802, "SoC"), Point(124, "ChaState")
_HEALTH = Point(713, "SoH"), Point(802, "SoH")
_SIZE = Point(713, "WHRtg"), Point(802, "WHRtg"), Point(120, "WHRtg")
_POWER = tuple(Point(model, "W") for model in (701, 802, 103, 102, 101, 113, 112, 111))
_MOST_CHARGE = (
    *(Point(702, "WChaRteMax"), Point(702, "WChaRteMaxRtg"), Point(802, "WChaRteMax")),
    *(Point(120, "MaxChaRte"), Point(124, "WChaMax")),
)
_MOST_DISCHARGE = (
    *(Point(702, "WDisChaRteMax"), Point(702, "WDisChaRteMaxRtg"), Point(802, "WDisChaRteMax")),
    *(Point(120, "MaxDisChaRte"), Point(124, "WChaMax")),
)
_IS_LOCAL = Point(715, "LocRemCtl"), Point(802, "LocRemCtl")
_MODELS = {704} | {point.model for point in (*_CHARGE, *_POWER, *_MOST_CHARGE, *_IS_LOCAL)}
_FULLEST_PERCENT = 105.0
_SHORTFALL = 0.02  # of the plan, that a device's limit may take without a warning


def _model(*numbers: int) -> PlainValidator:
    def check(value: object) -> object:
        if type(value) is not int or value not in numbers:
            raise ValueError(f"must be one of {str(numbers)[1:-1]}, not {described(value)}.")
        return value

    return PlainValidator(check)


def _host(name: str) -> str:
    if "${" not in name and (":" in name or "/" in name or " " in name):
        raise ValueError('must be a name or an IPv4 address, like "192.0.2.7". Give `port` apart.')
    return name


class SunSpecSettings(Table):
    host: Annotated[Name, AfterValidator(_host)]
    port: Annotated[int, whole(1, 65_535)] = 502
    unit: Annotated[int, whole(0, 255)] = 1
    capacity_mwh: Positive | None = None
    control_model: Annotated[int, _model(704, 124)] | None = None
    power_model: Annotated[int, _model(*(point.model for point in _POWER))] | None = None
    invert_power: Flag = False
    invert_set_point: Flag = False
    timeout_seconds: Seconds = 3.0


class SunSpec(Connector[SunSpecSettings]):
    Settings = SunSpecSettings
    roles = ("back_end",)
    needs = {"sunspec2": "sunspec"}
    reads = {
        "measured_battery_mwh": "MWh",
        "charge_percent": "%",
        "charge_mw": "MW",
        "discharge_mw": "MW",
        "max_charge_mw": "MW",
        "max_discharge_mw": "MW",
    }
    follows = ("charge_mw", "discharge_mw")
    regulates = True

    def __init__(self, settings: SunSpecSettings, site: Site) -> None:
        super().__init__(settings, site)
        assert isinstance(site.config, BackEndConfig)
        self._back_end = site.config.setting.site
        if self._back_end.battery is None:
            raise ValueError("the site has no battery. Add [back_end.battery].")
        self._battery = self._back_end.battery
        self._device: Device | None = None
        self._written: Instruction | None = None

    def read(self) -> Mapping[str, Value]:
        device, settings = self._connected(), self.settings
        device.read(_MODELS)
        sources = [point for point in _POWER if settings.power_model in (None, point.model)]
        values: dict[str, Value] = {
            "max_charge_mw": _figure(device, _MOST_CHARGE, 1e-6),
            "max_discharge_mw": _figure(device, _MOST_DISCHARGE, 1e-6),
        }
        mw = _figure(device, sources, -1e-6 if settings.invert_power else 1e-6)
        values["discharge_mw"] = max(0.0, mw) if isinstance(mw, float) else mw
        values["charge_mw"] = max(0.0, -mw) if isinstance(mw, float) else mw
        percent = _figure(device, _CHARGE, 1.0)
        if isinstance(percent, float) and percent > _FULLEST_PERCENT:
            percent = ConnectorError(f"the device gives its charge as {percent:g}%")
        rated_mwh = (device.first(*_SIZE) or 0.0) * (device.first(*_HEALTH) or 100.0) / 1e8
        full_mwh = settings.capacity_mwh or rated_mwh or self._battery.max_mwh
        level = percent * full_mwh / 100 if isinstance(percent, float) else percent
        return values | {"charge_percent": percent, "measured_battery_mwh": level}

    def describe(self, instruction: Instruction) -> Sequence[str]:
        _, writes = self._writes(instruction, self._wanted_mw(instruction))
        return [f"set {point} to {value:.10g}" for step in writes for point, value in step.items()]

    def apply(self, instruction: Instruction) -> None:
        self._write(instruction, self._wanted_mw(instruction))

    def fail_safe(self, last: Instruction) -> None:
        self._written, device = None, self._connected()
        now = end = time.time()
        while cap := last.cap_at(end):
            end = cap.end
        if end > now:
            self._write(Instruction({}, now, end, end), 0.0)
        else:
            device.write({find_control(device, self.settings.control_model).switch: 0})

    def close(self) -> None:
        if self._device:
            self._device.close()
        self._device = self._written = None

    def _connected(self) -> Device:
        if self._device is None:
            host, settings = self.site.filled(self.settings.host), self.settings
            self._device = Device(host, settings.port, settings.unit, settings.timeout_seconds)
            self._device.read(_MODELS)
        return self._device

    def _wanted_mw(self, instruction: Instruction) -> float:
        """Jobs do not start and stop just as planned. Where that would cross a grid limit, the
        battery makes up the difference, as far as its rate and its reserve allow."""
        point, planned_mw = instruction.point, instruction.battery_mw
        if (run_mw := self.site.measured().get("run_mw")) is None:
            return planned_mw
        draw_mw = instruction.other_mw + self._back_end.pue * run_mw
        mw = min(planned_mw, max(0.0, draw_mw + point.get("export_limit_mw", math.inf)))
        if not self._back_end.limit_is_firm:
            return mw
        # Charge that the plan has yet to store is not there to be spent.
        spare_mw = max(0.0, planned_mw + instruction.spare_mwh / self.site.slot_hours)
        most_mw = min(self._battery.discharge_mw, spare_mw)
        return max(mw, min(draw_mw - point.get("import_limit_mw", math.inf), most_mw))

    def _writes(self, instruction: Instruction, mw: float) -> tuple[Control, Writes]:
        device = self._connected()
        control = find_control(device, self.settings.control_model)
        if instruction.lapses and device.value(control.timer) is None:
            raise ConnectorError(
                f"the device has no revert timer ({control.timer}), so it would go on if wattmesh "
                'were lost. To accept that, set safe_state = "keep"'
            )
        if device.first(*_IS_LOCAL):
            raise ConnectorError("the device is under local control. Switch it to remote")
        most_watts = device.first(*(_MOST_DISCHARGE if mw > 0 else _MOST_CHARGE))
        watts = min(abs(mw) * 1e6, math.inf if most_watts is None else most_watts)
        self.alerts = ()
        if watts < abs(mw) * 1e6 * (1 - _SHORTFALL) - 1:
            self.alerts = (f"the device allows only {watts / 1e6:.4g} MW, less than is planned",)
        watts = math.copysign(watts, -mw if self.settings.invert_set_point else mw)
        # Under a cap the battery must not go back to its own control, which might charge it.
        end, cap = instruction.lapses_at, instruction.cap_at(instruction.lapses_at)
        while cap and cap.battery_rests and not watts:
            end, cap = cap.end, instruction.cap_at(cap.end)
        now = max(time.time(), instruction.starts_at)  # commissioning may describe a later slot
        seconds = 0 if end == math.inf else max(1, math.floor(end - now))
        return control, control.writes(device, Command(watts, seconds, cap is not None))

    def _write(self, instruction: Instruction, mw: float) -> None:
        device = self._connected()
        control, writes = self._writes(instruction, mw)
        wanted = {point: value for step in writes for point, value in step.items()}
        # A device may count its timer down in the same register.
        timer = wanted.pop(control.timer, 0)
        if instruction is self._written and not _differing(device, wanted):
            return
        for step in writes:
            device.write(step)
        device.read([control.timer.model])
        if timer and not device.value(control.timer):
            device.write({control.switch: 0})
            raise ConnectorError(f"the device did not keep its revert timer, {control.timer}")
        if point := _differing(device, wanted):
            raise ConnectorError(
                f"the device did not keep {point} = {wanted[point]:.10g}, but has "
                f"{device.value(point)}"
            )
        self._written = instruction


def _figure(device: Device, points: Sequence[Point], scale: float) -> float | ConnectorError:
    if (value := device.first(*points)) is None:
        return ConnectorError(f"the device implements none of {', '.join(map(str, points))}")
    return value * scale


def _differing(device: Device, wanted: Mapping[Point, float]) -> Point | None:
    return next((point for point, value in wanted.items() if device.value(point) != value), None)

"""A SunSpec device's points, in their own units. pysunspec2 finds and decodes them."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from wattmesh.live.connectors.base import ConnectorError

_BITS = {"int16": 15, "uint16": 16, "int32": 31, "uint32": 32}


class Point(NamedTuple):
    model: int
    name: str

    def __str__(self) -> str:
        return f"{self.model}.{self.name}"


class Device:
    """Connected and scanned. `value` gives what the last `read` found."""

    def __init__(self, host: str, port: int, unit: int, timeout_seconds: float) -> None:
        from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

        self._client = SunSpecModbusClientDeviceTCP(unit, host, port, timeout_seconds)
        with self._talking(f"cannot connect to port {port}"):
            self._client.connect()
        with self._talking(f"unit {unit} shows no SunSpec registers"):
            self._client.scan(connect=False, full_model_read=False)
        found = self._client.models.items()
        self.models: dict[int, Any] = {key: same[0] for key, same in found if isinstance(key, int)}

    def close(self) -> None:
        self._client.disconnect()

    def read(self, models: Iterable[int]) -> None:
        """Each with its scale factors, which a device may change."""
        for number in self.models.keys() & set(models):
            with self._talking(f"cannot read model {number}"):
                self.models[number].read()

    def value(self, point: Point) -> float | None:
        """None if the point or its scale factor is "not implemented"."""
        if point.model not in self.models:
            return None
        raw, scale = self._found(point).value, self._scale(point)
        return None if raw is None or scale is None or not math.isfinite(raw) else raw * scale

    def first(self, *points: Point) -> float | None:
        return next((value for value in map(self.value, points) if value is not None), None)

    def nearest(self, point: Point, value: float) -> float:
        """That the point can hold. The extremes of its type mean "not implemented"."""
        scale, kind = self._scale(point), self._found(point).pdef["type"]
        assert scale is not None
        most = 2 ** _BITS.get(kind, 16) - 2
        return max(-most, min(round(value / scale), most)) * scale

    def write(self, values: Mapping[Point, float]) -> None:
        """Points of one model. Neighbours go in one request."""
        for point, value in values.items():
            self._found(point).value = round(value / (self._scale(point) or 1.0))
        with self._talking(f"cannot write {', '.join(map(str, values))}"):
            self.models[next(iter(values)).model].write()

    def _found(self, point: Point) -> Any:
        return self.models[point.model].points[point.name]

    def _scale(self, point: Point) -> float | None:
        # pysunspec2's own `cvalue` takes a missing scale factor for 1.
        name = self._found(point).pdef.get("sf")
        power = self._found(Point(point.model, name)).value if name else 0
        return 10.0**power if power is not None and abs(power) <= 10 else None

    @contextmanager
    def _talking(self, failure: str) -> Iterator[None]:
        from sunspec2.modbus.client import SunSpecModbusClientError
        from sunspec2.modbus.modbus import ModbusClientError

        try:
            yield
        except (SunSpecModbusClientError, ModbusClientError, OSError) as error:
            self.close()
            raise ConnectorError(f"{failure}: {' '.join(str(error).split())}") from None

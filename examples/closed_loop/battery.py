"""A stand-in for a battery: a pymodbus server with SunSpec's published models, and the behaviour
that they describe. It obeys model 704 or 124, and reverts when its timer runs out."""

import asyncio
import struct
import threading
import time
from collections.abc import Mapping, Sequence
from typing import Any, Self

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from sunspec2.device import Model

_BASE = 40_000
_TIMERS = {704: "WSetRvrtTms", 124: "InOutWRte_RvrtTms"}


class Battery:
    """Use it in a `with` statement. `given` overrides raw points, as in {"713.SoH": 900}, where
    None stands for "not implemented"."""

    def __init__(
        self,
        size_mwh: float,
        level_mwh: float,
        rate_mw: float,
        efficiency: float = 1.0,
        speed: float = 1.0,
        models: Sequence[int] = (701, 702, 704, 713),
        given: Mapping[str, int | None] = {},
        port: int = 0,
    ) -> None:
        self.size_mwh, self.level_mwh, self.rate_mw = size_mwh, level_mwh, rate_mw
        self.port = port
        self.writes: list[str] = []  # the points' names, in order
        self.refuses = False
        self.ignores: set[str] = set()  # points whose writes it acknowledges and drops
        self._efficiency, self._speed, self._given = efficiency, speed, given
        self._models = {number: Model(number) for number in (1, *models)}
        self._lock = threading.RLock()
        self._at, self._reverts_at = time.monotonic(), {}
        self._points: dict[int, tuple[str, Any]] = {}  # by address
        address = _BASE + 2
        for number, model in self._models.items():
            length = len(model.get_mb()) // 2
            model.ID.value, model.L.value = number, length - 2
            for name, point in model.points.items():
                self._points[address + point.offset] = f"{number}.{name}", point
            address += length
        self._named = dict(self._points.values())
        for name, value in (self._nameplate() | dict(given)).items():
            if name in self._named:
                self._named[name].value = value

    def __enter__(self) -> Self:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._listen(), self._loop).result()
        return self

    def __exit__(self, *_: object) -> None:
        asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def __getitem__(self, name: str) -> Any:
        """A point's raw value."""
        with self._lock:
            self._advance()
            return self._named[name].value

    def address_of(self, name: str) -> int:
        return next(address for address, (own, _) in self._points.items() if own == name)

    @property
    def mw(self) -> float:
        """Positive when it discharges."""
        with self._lock:
            self._advance()
            return self._power_mw()

    def _nameplate(self) -> dict[str, int | None]:
        kilowatts, tens_of_kwh = round(self.rate_mw * 1e3), round(self.size_mwh * 100)
        values = {"701.W_SF": 3, "702.W_SF": 3, "704.WSet_SF": 1, "704.WSetPct_SF": -1}
        values |= {"713.WH_SF": 4, "713.Pct_SF": -2, "713.WHRtg": tens_of_kwh, "713.SoH": 10_000}
        values |= {"802.WHRtg_SF": 4, "802.SoC_SF": -1, "802.W_SF": 3, "802.WHRtg": tens_of_kwh}
        values |= {"802.WChaDisChaMax_SF": 3, "802.LocRemCtl": 0}
        values |= {"124.WChaMax_SF": 3, "124.ChaState_SF": -1, "124.InOutWRte_SF": -2}
        rates = "702.WMax 702.WChaRteMax 702.WDisChaRteMax 802.WChaRteMax 802.WDisChaRteMax"
        values |= dict.fromkeys([*rates.split(), "124.WChaMax"], kilowatts)
        controls = ("704.WSet", "124.StorCtl", "124.OutWRte", "124.InWRte", "124.InOutWRte_Rvrt")
        return {name: 0 for name in self._named if name.startswith(controls)} | values

    def _scaled(self, name: str) -> float:
        return self._named[name].cvalue or 0.0

    def _power_mw(self) -> float:
        mw = 0.0
        if 704 in self._models and self._scaled("704.WSetEna"):
            in_watts = self._scaled("704.WSetMod") == 1
            percent = self._scaled("704.WSetPct")
            mw = self._scaled("704.WSet") / 1e6 if in_watts else percent * self.rate_mw / 100
        elif 124 in self._models and self._scaled("124.StorCtl_Mod") == 0b11:
            percent = min(max(0.0, -self._scaled("124.InWRte")), self._scaled("124.OutWRte"))
            mw = percent * self.rate_mw / 100
        most = self.rate_mw if self.level_mwh > 0 else 0.0
        return max(-self.rate_mw if self.level_mwh < self.size_mwh else 0.0, min(mw, most))

    def _advance(self) -> None:
        now = time.monotonic()
        for number, moment in list(self._reverts_at.items()):
            if moment <= now:
                self._flow(moment)
                self._revert(number)
        self._flow(now)
        percent, watts = 100 * self.level_mwh / self.size_mwh, self._power_mw() * 1e6
        figures = dict.fromkeys(("713.SoC", "802.SoC", "124.ChaState"), percent)
        for name, value in (figures | {"701.W": watts, "802.W": watts}).items():
            if name in self._named and name not in self._given:
                point = self._named[name]
                point.value = round(value / 10 ** (point.model.points[point.sf].value or 0))

    def _flow(self, until: float) -> None:
        mwh = self._power_mw() * (until - self._at) * self._speed / 3_600
        self.level_mwh -= mwh / self._efficiency if mwh > 0 else mwh * self._efficiency
        self.level_mwh, self._at = min(max(self.level_mwh, 0.0), self.size_mwh), until

    def _revert(self, number: int) -> None:
        del self._reverts_at[number]
        model = self._models[number]
        if number == 124:
            model.StorCtl_Mod.value = 0
            return
        for name in ("WSet", "WSetPct", "WSetEna"):
            if model.points[name].value is not None:
                model.points[name].value = model.points[f"{name}Rvrt"].value or 0

    def _image(self) -> list[int]:
        models = b"".join(model.get_mb() for model in self._models.values())
        data = b"SunS" + models + b"\xff\xff\0\0"
        return list(struct.unpack(f">{len(data) // 2}H", data))

    async def _listen(self) -> None:
        block = SimData(_BASE, values=self._image(), datatype=DataType.REGISTERS)
        device = SimDevice(1, [block], action=self._serve)
        self._server = ModbusTcpServer(device, address=("127.0.0.1", self.port))
        await self._server.serve_forever(background=True)
        self.port = self._server.transport.sockets[0].getsockname()[1]

    async def _serve(
        self, _: int, first: int, address: int, count: int, registers: list[int], values: Any
    ) -> ExcCodes | None:
        with self._lock:
            self._advance()
            if values and self.refuses:
                return ExcCodes.DEVICE_FAILURE
            for offset in range(count if values else 0):
                name, point = self._points.get(address + offset, ("", None))
                if point and (point.value is None or point.pdef.get("access") != "RW"):
                    return ExcCodes.ILLEGAL_ADDRESS
                if point and name not in self.ignores:
                    self._take(name, struct.pack(f">{count - offset}H", *values[offset:]))
            if not values:
                image = self._image()
                registers[_BASE - first : _BASE - first + len(image)] = image
        return None

    def _take(self, name: str, data: bytes) -> None:
        self._named[name].set_mb(data)
        self.writes.append(name)
        number = int(name.partition(".")[0])
        if name == f"{number}.{_TIMERS.get(number)}":
            self._reverts_at[number] = time.monotonic() + (self._named[name].value or float("inf"))

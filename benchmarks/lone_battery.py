"""One site with a battery and no work: on invented tariffs, and on a year of NYISO's prices."""

from datetime import datetime
from pathlib import Path
from typing import Any

from wattmesh.inputs.loader import build_scenario
from wattmesh.inputs.scenario import Scenario
from wattmesh.results.scores import summarise
from wattmesh.results.tables import Tables

Document = dict[str, Any]
NYISO_ZONES = ("NYC", "LONGIL", "NORTH", "WEST")
_WEEKS = 3


def _tariff(value: float, *rules: tuple[str, str, float]) -> Document:
    schedule = [{"days": days, "hours": hours, "value": price} for days, hours, price in rules]
    return {"value": value, "schedule": schedule}


# Each with its slot's minutes, and its first day in June 2025, of which the 2nd is a Monday.
TARIFFS: dict[str, tuple[Document, int, int]] = {
    "half-hour peak": (_tariff(80, ("mon-sun", "17:30-18:00", 300)), 15, 2),
    "two-hour peak": (_tariff(80, ("mon-sun", "17:00-19:00", 200)), 60, 2),
    "two-hour peak, five-minute slots": (_tariff(80, ("mon-sun", "17:00-19:00", 200)), 5, 4),
    "weekday peak": (_tariff(80, ("mon-fri", "16:00-21:00", 200)), 30, 6),
    "weekday peak that barely pays": (_tariff(80, ("mon-fri", "16:00-21:00", 110)), 60, 2),
    "cheap night": (_tariff(120, ("mon-sun", "00:00-05:00", 80)), 60, 2),
    "cheap night across midnight": (_tariff(150, ("mon-sun", "23:30-05:30", 70)), 30, 7),
    "two peaks": (
        _tariff(70, ("mon-fri", "07:00-10:00", 160), ("mon-sat", "17:00-20:00", 220)),
        60,
        5,
    ),
    "three rates": (
        _tariff(60, ("mon-fri", "08:30-21:30", 105), ("mon-fri", "12:00-18:00", 170)),
        15,
        3,
    ),
}


def _site(time: Document, site: Document, folder: Path = Path()) -> Scenario:
    document = {
        "time": time,
        "control": {"solver": "direct"},
        "back_end": [{"name": "site"} | site],
    }
    return build_scenario(document, folder)


def _battery(size_mwh: float, power_mw: float, efficiency: float, wear_cost: float) -> Document:
    return {
        "min_mwh": 0,
        "max_mwh": size_mwh,
        "initial_mwh": 0,
        "charge_mw": power_mw,
        "discharge_mw": power_mw,
        "charge_efficiency": efficiency,
        "discharge_efficiency": efficiency,
        "wear_cost": wear_cost,
    }


def on_tariff(name: str, is_declared: bool) -> Scenario:
    """4 MWh and 2 MW beside a load of 10 MW."""
    price, minutes, day = TARIFFS[name]
    time = {
        "start": datetime(2025, 6, day),
        "timezone": "America/New_York",
        "slot_minutes": minutes,
        "slots": _WEEKS * 7 * 24 * 60 // minutes,
    }
    site = {"base_load_mw": 10, "sell_price": 0, "battery": _battery(4, 2, 0.95, 5)}
    declared = _site(time, site | {"buy_price": price})
    prices = declared.series["site"]["buy_price"].tolist()
    return declared if is_declared else _site(time, site | {"buy_price": prices})


def cost(tables: Tables) -> float:
    """On a tariff, with the charge that is left credited at what the lowest rate made it cost."""
    battery, columns = tables.cluster.back_ends[0].battery, tables.back_ends
    assert battery is not None
    price = (columns["buy_price"].min() + battery.wear_cost) / battery.charge_efficiency
    return summarise(tables)["cost"]["total"] - columns["battery_mwh"][-1, 0] * price


def in_nyiso(
    data: Path, zone: str, is_hinted: bool, first_day: int = 1, days: int = 365
) -> Scenario:
    """The battery of arXiv 2108.06000, trading in 2018."""
    start = datetime.strptime(f"2018 {first_day} -0500", "%Y %j %z")
    price: Document = {"file": "nyiso_rt_5min_4zones_2018.parquet", "column": zone}
    hint = {"forecast": {"file": "nyiso_da_hourly_4zones_2018.parquet", "column": zone}}
    return _site(
        {"start": start, "timezone": "Etc/GMT+5", "slot_minutes": 5, "slots": days * 288},
        {
            "buy_price": price | hint if is_hinted else price,
            "sell_price": price,
            "battery": _battery(1, 0.5, 0.9, 4.475),
        },
        data / "data" / "prices",
    )

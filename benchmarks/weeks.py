"""The weeks that savings are measured on, built from the folder that WATTMESH_DATA names."""

import random
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from wattmesh.inputs.loader import build_scenario, load_scenario
from wattmesh.inputs.scenario import Scenario

Document = dict[str, Any]


@dataclass(frozen=True)
class Market:
    timezone: str
    slot_minutes: int
    prices: tuple[Document, ...]  # one series for each back end
    hints: tuple[Document, ...] = ()  # the day-ahead prices of a real-time market


def _columns(file: str, *columns: str) -> tuple[Document, ...]:
    return tuple({"file": file, "column": column} for column in columns)


def _nodes(file: str, column: str, key: str, *nodes: str) -> tuple[Document, ...]:
    return tuple({"file": file, "column": column, "where": {key: node}} for node in nodes)


_CAISO_ZONES = ("NP-15 LMP", "SP-15 LMP", "ZP-26 LMP")
_PJM_HUBS = ("pnode_name", "DOMINION HUB", "WESTERN HUB", "CHICAGO HUB")
MARKETS = {
    "caiso": Market(
        "America/Los_Angeles",
        5,
        _columns("caiso_eia_rt_5min_3zones_2024Q1.csv", *_CAISO_ZONES),
        _columns("caiso_eia_da_hourly_3zones_2024.csv", *_CAISO_ZONES),
    ),
    "caiso-15": Market(
        "America/Los_Angeles",
        15,
        _columns("caiso_eia_rt_15min_3zones_2024Q2.csv", *_CAISO_ZONES),
        _columns("caiso_eia_da_hourly_3zones_2024.csv", *_CAISO_ZONES),
    ),
    "spp": Market(
        "America/Chicago",
        5,
        _columns(
            "spp_eia_rt_5min_2hubs_2023-10-29_to_11-18.csv",
            *("North Hub LMP", "South Hub LMP", "North Hub LMP"),
        ),
    ),
    "aemo": Market(
        "Australia/Brisbane",
        5,
        tuple(
            {"file": f"aemo_5min_2025-01_{region}1.csv", "column": "RRP"}
            for region in ("NSW", "VIC", "TAS")
        ),
    ),
    "ercot": Market(
        "America/Chicago",
        15,
        _columns("ercot_eia_rt_15min_7hubs_2023Q3.csv", "Houston LMP", "North LMP", "South LMP"),
    ),
    "pjm": Market(
        "America/New_York",
        60,
        _nodes("pjm_dataminer_rt_hourly_12hubs_2025-05_to_07.csv", "total_lmp_rt", *_PJM_HUBS),
        _nodes("pjm_dataminer_da_hourly_12hubs_2025-05_to_07.csv", "total_lmp_da", *_PJM_HUBS),
    ),
    "germany": Market(
        "Europe/Berlin",
        60,
        _columns("entsoe_da_hourly_DE_2024.csv", "Day-ahead Price [EUR/MWh]") * 3,
    ),
    "nyiso": Market(
        "America/New_York",
        60,
        _nodes(
            "nyiso_da_hourly_zones_2019-03.zip",
            *("LBMP ($/MWHr)", "Name", "N.Y.C.", "WEST", "CAPITL"),
        ),
    ),
}

# The policy's constants were chosen with these in view.
DEVELOPMENT = ("pjm-1", "pjm-2", "pjm-3", "caiso", "ercot", "aemo")
# None of these days was used to choose them. Each week has a week of prices before it.
CONFIRMATION = (
    ("caiso", "2024-01-13"),
    ("caiso", "2024-03-25"),
    ("spp", "2023-11-11"),
    ("aemo", "2025-01-24"),
    ("ercot", "2023-07-22"),
    ("ercot", "2023-08-19"),
    ("ercot", "2023-09-17"),
    ("pjm", "2025-05-22"),
    ("pjm", "2025-06-05"),
    ("pjm", "2025-07-20"),
    ("germany", "2024-02-26"),
    ("germany", "2024-06-17"),
    ("germany", "2024-09-09"),
    ("nyiso", "2019-03-15"),
)
# Nor were these.
DAY_AHEAD = CONFIRMATION[-4:]
HINTED = (
    *(("pjm", f"2025-{day}") for day in ("05-22", "06-05", "06-19", "07-20")),
    *(("caiso-15", f"2024-{day}") for day in ("04-15", "06-10")),
)
Knowledge = Literal["nothing", "day-ahead", "hint", "useless hint", "inverted hint"]


def _multiply(tables: list[Document], key: str, factor: float) -> None:
    for table in tables:
        if isinstance(series := table[key], dict):
            series["scale"] = series.get("scale", 1) * factor
        else:
            table[key] *= factor


def _long_queues(document: Document) -> None:
    _multiply(document["front_end"] + document["back_end"], "queue_mwh", 4)


def _short_queues_no_battery(document: Document) -> None:
    _multiply(document["front_end"] + document["back_end"], "queue_mwh", 0.4)
    for site in document["back_end"]:
        del site["battery"]


def _half_load(document: Document) -> None:
    _multiply(document["front_end"], "demand_mw", 0.5)


def _heavy_load(document: Document) -> None:
    _multiply(document["front_end"], "demand_mw", 1.3)


def _sparse(document: Document) -> None:
    document["link"] = [link for link in document["link"] if link["cost"] < 6]
    _multiply(document["link"], "capacity_mw", 1.5)
    del document["tie"]


def _surplus_solar(document: Document) -> None:
    _multiply(document["back_end"], "solar_mw", 2.5)
    for site in document["back_end"]:
        site["sell_price"] = 0


CLUSTERS: dict[str, Callable[[Document], None]] = {
    "long queues": _long_queues,
    "short queues, no battery": _short_queues_no_battery,
    "half the load": _half_load,
    "heavy load": _heavy_load,
    "sparse links, no ties": _sparse,
    "surplus solar, unpaid": _surplus_solar,
}
CLUSTER_WEEKS = (("ercot", "2023-07-22"), ("pjm", "2025-06-05"), ("germany", "2024-06-17"))


def _in_data(series: Document) -> Document:
    return series | {"file": f"../data/prices/{series['file']}", "max_gap_minutes": 120}


def development_week(data: Path, name: str) -> Scenario:
    return load_scenario(data / "scenarios" / f"{name}.toml", {"control.solver": "direct"})


def market_week(
    data: Path,
    market_name: str,
    day: str,
    cluster: str | None = None,
    warmup_days: int = 0,
    knowledge: Knowledge = "nothing",
) -> Scenario:
    """The paper's cluster, or a variant of it, on a week of prices from local midnight."""
    market, folder = MARKETS[market_name], data / "scenarios"
    document = tomllib.loads((folder / "pjm-2-native.toml").read_text(encoding="utf-8"))
    document["name"] = f"{market_name} {day}"
    document["control"] = {"solver": "direct", "warmup_days": warmup_days}
    document["time"] = {
        "start": datetime.fromisoformat(day),
        "timezone": market.timezone,
        "slot_minutes": market.slot_minutes,
        "slots": 7 * 24 * 60 // market.slot_minutes,
    }
    for index, site in enumerate(document["back_end"]):
        series = _in_data(market.prices[index])
        if knowledge == "day-ahead":
            series["known"] = "day-ahead"
        elif knowledge != "nothing":
            series["forecast"] = _in_data(market.hints[index])
        if knowledge == "inverted hint":
            series["forecast"] |= {"scale": -1, "offset": 80}
        if knowledge == "useless hint":
            noise = random.Random(f"{day} {index}")
            hours = [noise.gauss(40, 25) for _ in range(7 * 24)]
            per_hour = 60 // market.slot_minutes
            series["forecast"] = [price for price in hours for _ in range(per_hour)]
        site["buy_price"], site["sell_price"] = series | {"offset": 15}, series
    if cluster:
        CLUSTERS[cluster](document)
    return build_scenario(document, folder)

"""Small scenarios and series files for the tests of this folder."""

import re
import tomllib
from datetime import datetime, timedelta
from pathlib import Path

from wattmesh.inputs.loader import build_scenario

SCENARIO = """\
format = 1
name = "small"

[time]
start = 2025-06-13T00:00:00Z
slot_minutes = 5
slots = 3

[[front_end]]
name = "web"
queue_mwh = 50
reject_cost = 200
demand_mw = [10, 30, 20]

[[back_end]]
name = "café"
capacity_mw = 40
queue_mwh = 50
buy_price = 45.5
sell_price = 20

[[link]]
front_end = "web"
back_end = "café"
capacity_mw = 40
cost = 2
"""


def document(**time):
    battery = {
        "min_mwh": 1,
        "max_mwh": 9,
        "initial_mwh": 5,
        "charge_mw": 6,
        "discharge_mw": 6,
        "charge_efficiency": 0.9,
        "discharge_efficiency": 0.9,
        "wear_cost": 3,
    }
    site = {"capacity_mw": 40, "queue_mwh": 50, "buy_price": 45, "sell_price": 20}
    return {
        "time": {"start": "2025-06-13T00:00:00Z", "slot_minutes": 5, "slots": 3} | time,
        "front_end": [{"name": "web", "queue_mwh": 50, "reject_cost": 200, "demand_mw": 20}],
        "back_end": [{"name": "east", **site, "battery": battery}, {"name": "west", **site}],
        "link": [
            {"front_end": "web", "back_end": name, "capacity_mw": 40, "cost": cost}
            for name, cost in (("east", 2), ("west", 4))
        ],
        "tie": [{"between": ["east", "west"], "capacity_mw": 5}],
    }


def load_series(path, start, slots, minutes=60, zone="UTC", key="sell_price", **source):
    """A scenario in which one series comes from the file."""
    content = document(start=start, slots=slots, slot_minutes=minutes, timezone=zone)
    content["front_end"][0]["reject_cost"] = 2000
    content["back_end"][0] |= {
        "buy_price": 1999,
        key: {"file": path.name, "column": "price"} | source,
    }
    return build_scenario(content, Path(path).parent)


def read(*arguments, **keys):
    return load_series(*arguments, **keys).series["east"]["sell_price"].tolist()


def load(path, start, slots, minutes=60, zone="UTC", **source):
    """The same for a load, which is in MW."""
    scenario = load_series(path, start, slots, minutes, zone, "base_load_mw", **source)
    return scenario.series["east"]["base_load_mw"].tolist(), list(scenario.warnings)


def advised(message):
    """The keys of each sentence that names some, as a user would copy them."""
    value = r'(?:"[^"]*"|true|false|[\d.]*\d|\{.*?\})'
    pair = rf"\w+ = {value}"
    runs = re.findall(rf"{pair}(?:, {pair})*", str(message))
    return [tomllib.loads(f"keys = {{ {run} }}")["keys"] for run in runs]


def following(message, source, choice=0):
    """The series' keys after taking the message's advice."""
    kept = {k: v for k, v in source.items() if f"eplace `{k}`" not in str(message)}
    return kept | advised(message)[choice]


def write(folder, lines, name="data.csv", encoding="utf-8"):
    path = folder / name
    path.write_bytes(
        (lines if isinstance(lines, str) else "\n".join(lines) + "\n").encode(encoding)
    )
    return path


def moments(first, count, minutes=60):
    return [datetime.fromisoformat(first) + timedelta(minutes=minutes * n) for n in range(count)]

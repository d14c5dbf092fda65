"""Scenarios that declare knowledge, and a policy that any change in it would show in."""

from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from tests.inputs.helpers import document, write
from wattmesh.inputs.loader import build_scenario
from wattmesh.model.curves import PriceCurve
from wattmesh.model.policies.base import BackEndPolicy, Curves, FrontEndPolicy, Policy

BERLIN = ZoneInfo("Europe/Berlin")
PEAK = {"value": 80, "schedule": [{"days": "mon-fri", "hours": "16:00-21:00", "value": 200}]}


def described(start="2025-06-13T00:00:00", slots=72, minutes=60, zone="Europe/Berlin", **east):
    content = document(start=start, slots=slots, slot_minutes=minutes, timezone=zone)
    for site in (*content["front_end"], *content["back_end"]):
        site["queue_mwh"] = 200
    content["back_end"][0] |= {"sell_price": 0} | east
    return content


def scenario(folder=Path(), overrides=None, **keys):
    return build_scenario(described(**keys), folder, overrides or {})


def hourly_file(folder, first, values, name="prices.csv"):
    """From a time in Berlin. None leaves a row out."""
    start = datetime.fromisoformat(first).replace(tzinfo=BERLIN).astimezone(ZoneInfo("UTC"))
    rows = [
        f"{(start + timedelta(hours=n)).isoformat()},{value}"
        for n, value in enumerate(values)
        if value is not None
    ]
    write(folder, ["time,price", *rows], name)
    return {"file": name, "column": "price"}


def known_in(loaded, slot, key="buy_price", site="east"):
    """The latest news by that slot, as an agent keeps it."""
    return next(n[key] for told in range(slot, -1, -1) if key in (n := loaded.news(site, told)))


def listed(steps, first, count):
    return [None if np.isnan(v) else v for v in steps.at(np.arange(first, first + count)).tolist()]


def _digest(view):
    """Between 0 and 1, and moved by any value or edge of any news."""
    steps = [s for news in view.ahead.values() for s in (news.known, news.part, news.hint)]
    numbers = [x for s in steps for x in (*s.edges[:-1], *s.values) if x is not None]
    return float(np.sin(numbers).sum() % 1)


class _FrontEnd(FrontEndPolicy):
    def curves(self, view):
        return Curves(PriceCurve.flat(100 + 20 * _digest(view)))


class _BackEnd(BackEndPolicy):
    def curves(self, view):
        wanted_mwh = 4 + 2 * _digest(view)
        return Curves(PriceCurve.flat(110), PriceCurve((-1000, 1000), (wanted_mwh,)))


HEEDS_EVERYTHING = Policy(_FrontEnd, _BackEnd)

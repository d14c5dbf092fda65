"""Results to report on, and ways to read a report."""

import base64
import html
import json
import re
import zlib
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from tests.browser import visit
from tests.clusters import one_site_document
from wattmesh.hosts.local_run import run_in_folder
from wattmesh.inputs.loader import build_scenario
from wattmesh.inputs.plan import make_plan
from wattmesh.model.curves import PriceCurve
from wattmesh.model.policies.base import BackEndPolicy, Curves, FrontEndPolicy, Policy
from wattmesh.results.tables import Tables, always_written
from wattmesh.storage.run_setup import prepare_new

BOLD, SCRIPT, TEMPLATE = '<b>&"x', "</script><img src=//a>", "%{x}&amp;"


def run(folder, document, policy=None):
    folder.mkdir(exist_ok=True)
    plan = make_plan(build_scenario(document))
    prepare_new(folder, plan, {}, False)
    return run_in_folder(folder, plan, in_process=True, policy=policy)


class _Front(FrontEndPolicy):
    def curves(self, view):
        return Curves(PriceCurve.flat(200))


class _Back(BackEndPolicy):
    def curves(self, view):
        return Curves(PriceCurve.flat(60), PriceCurve((-80.0, -40.0), (7.0,)))


FIXED_POLICY = Policy(_Front, _Back)


def hand_document(scale=1.0, prices=(20, 100, 50, 20)):
    """4 MW of work an hour, and a lossless battery that starts at 6 MWh.

    FIXED_POLICY runs work below 60, and values stored energy at 80 up to 7 MWh and 40 above.
    """
    prices = [price * scale for price in prices]
    document = one_site_document(
        len(prices),
        {"demand_mw": 4, "reject_cost": 300 * scale},
        {"buy_price": prices, "sell_price": prices},
        {"charge_efficiency": 1, "discharge_efficiency": 1, "wear_cost": scale},
        solver="direct",
    )
    document["link"][0]["cost"] = scale
    return document


def awkward_document(slots=24):
    """Every optional feature, with names that mean something in HTML and to Plotly."""
    wave = np.sin(np.arange(slots) / 2)

    def back_end(name, shift):
        site = hand_document()["back_end"][0]
        prices = (50 + 60 * np.roll(wave, shift)).tolist()
        site |= {"name": name, "buy_price": prices, "sell_price": [p - 5 for p in prices]}
        site |= {"carbon_intensity": (400 - 200 * wave).tolist(), "solar_mw": 1, "pue": 1.1}
        return site | {"peak_charge": 30, "max_wait_minutes": 120}

    document = hand_document() | {"name": f"{SCRIPT} cluster", "currency": "<i>E"}
    document["time"]["slots"] = slots
    document["control"]["carbon_price"] = 20
    document["front_end"][0] |= {"name": TEMPLATE, "demand_mw": 9}
    document["back_end"] = [back_end(BOLD, 0), back_end(SCRIPT, 4)]
    document["link"] = [
        {"front_end": TEMPLATE, "back_end": name, "capacity_mw": 10, "cost": 1}
        for name in (BOLD, SCRIPT)
    ]
    document["tie"] = [{"between": [BOLD, SCRIPT], "capacity_mw": 2}]
    return document


def synthetic_tables(fronts, backs, slots, links_each=3, **time):
    """Noise in the shape of a run, which compresses worse than any real one."""
    document = hand_document(prices=(50,))
    front, back = document["front_end"][0], document["back_end"][0]
    document["time"] |= {"slot_minutes": 5, "slots": slots, **time}
    document["front_end"] = [front | {"name": f"front-{index}"} for index in range(fronts)]
    back |= {"buy_price": 50, "sell_price": 40}
    document["back_end"] = [back | {"name": f"back-{index}"} for index in range(backs)]
    document["link"] = [
        {"front_end": f"front-{f}", "back_end": f"back-{b % backs}", "capacity_mw": 9, "cost": 1}
        for f in range(fronts)
        for b in range(f, f + min(links_each, backs))
    ]
    document["tie"] = [
        {"between": [f"back-{index - 1}", f"back-{index}"], "capacity_mw": 2}
        for index in range(1, backs)
    ]
    plan, rng = make_plan(build_scenario(document)), np.random.default_rng(1)
    tables = Tables.blank(plan.run, plan.cluster, slots)
    used = {*always_written("front_end"), *always_written("back_end"), "wind_mwh", "base_load_mwh"}
    for column, values in (*tables.front_ends.items(), *tables.back_ends.items()):
        if column in used:
            values[:] = rng.uniform(0, 0.4, values.shape)
    tables.front_ends["demand_mwh"][:] = tables.front_ends["accepted_mwh"]
    tables.back_ends["battery_mwh"][:] += 6
    tables.back_ends["buy_price"][:] = 40 + 50 * tables.back_ends["buy_price"]
    tables.work_mwh[:] = rng.uniform(0, 0.4 / links_each, tables.work_mwh.shape)
    tables.energy_mwh[:] = rng.uniform(-0.1, 0.1, tables.energy_mwh.shape)
    tables.iterations[:] = rng.integers(1, 12, slots)
    tables.immediate = replace(tables)  # noise has no baseline that is worth solving
    return tables


class Report:
    """A report read without a browser."""

    def __init__(self, path):
        source = path.read_text(encoding="utf-8")
        main = source[source.index("<main>") : source.index("</main>")]
        self.text = html.unescape(re.sub(r"(<[^>]*>)+", "|", main))
        self.answer = html.unescape(re.findall("<p class=answer>(.*?)</p>", main)[0])
        self.figures = json.loads(re.findall("id=report-data>(.*?)</script>", source)[0])["figures"]
        packed = re.findall("id=report-arrays>(.*?)</script>", source)[0]
        self._bytes = np.frombuffer(zlib.decompress(base64.b64decode(packed)), np.uint8)

    def panels(self, title):
        views = (view for figure in self.figures for view in figure.get("views", ()))
        return [p for view in views for p in view["panels"] if p["title"].startswith(title)]

    def values(self, reference):
        start, length = reference
        planes = self._bytes[3 * start : 3 * (start + length)].reshape(3, length)
        return np.vstack([np.zeros(length, np.uint8), planes]).T.copy().view("<f4").ravel()

    def traces(self, title, view=0, end="high"):
        return {t["name"]: self.values(t[end]) for t in self.panels(title)[view]["traces"]}


@contextmanager
def opened(browser, path, **options):
    with visit(browser, path.as_uri(), **options) as page:
        drawn(page)
        yield page
        drawn(page)


def drawn(page):
    page.wait_for_selector("body[data-state=drawn]")

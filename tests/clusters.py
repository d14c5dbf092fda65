"""Seeded random clusters, and small ones written out, for tests in every folder."""

import random

from wattmesh.inputs.loader import build_scenario
from wattmesh.model.curves import PriceCurve
from wattmesh.model.policies.base import BackEndPolicy, Curves, FrontEndPolicy, Policy


def random_document(seed, slots=12, roomy=False, **control):
    """Sparse links and ties, sites without battery or solar, spikes and negative prices.

    Queues are tight, so that their limits bind, unless `roomy`: then A1 and A2 hold.
    """
    rng = random.Random(seed)
    minutes = rng.choice([1, 5, 5, 15, 60])
    hours = minutes / 60
    fronts = [f"f{index}" for index in range(rng.randint(1, 3))]
    backs = [f"b{index}" for index in range(rng.randint(1, 4))]
    pairs = [(f, b) for f in fronts for b in backs if rng.random() < 0.75] or [("f0", "b0")]
    links = [
        {
            "front_end": f,
            "back_end": b,
            "capacity_mw": rng.uniform(10, 90),
            "cost": rng.uniform(0, 8),
        }
        for f, b in pairs
    ]

    def queue_mwh(name, rate_mw):
        links_mw = sum(k["capacity_mw"] for k in links if name in (k["front_end"], k["back_end"]))
        return hours * (rate_mw + links_mw) * (rng.uniform(1, 3) if roomy else rng.uniform(0.1, 2))

    def price():
        return rng.choices([rng.uniform(10, 90), rng.uniform(-250, 0), 900.0], [8, 1, 1])[0]

    def back_end(name):
        capacity_mw, sell = rng.uniform(20, 140), [price() for _ in range(slots)]
        margin = rng.choice([0, 15])
        site = {
            "name": name,
            "capacity_mw": capacity_mw,
            "queue_mwh": queue_mwh(name, capacity_mw),
            "buy_price": [value + margin for value in sell],
            "sell_price": sell,
        }
        if rng.random() < 0.7:
            site["solar_mw"] = [rng.choice([0, rng.uniform(0, 150)]) for _ in range(slots)]
        if rng.random() < 0.75:
            low, span = rng.uniform(0, 10), hours * rng.uniform(20, 300)
            site["battery"] = {
                "min_mwh": low,
                "max_mwh": low + span,
                "initial_mwh": low + span * rng.choice([0, 1, rng.random()]),
                "charge_mw": rng.uniform(10, 60),
                "discharge_mw": rng.uniform(10, 90),
                "charge_efficiency": rng.choice([1, rng.uniform(0.7, 1)]),
                "discharge_efficiency": rng.choice([1, rng.uniform(0.7, 1)]),
                "wear_cost": rng.choice([0, rng.uniform(0, 10)]),
            }
        return site

    return {
        "format": 1,
        "name": f"random-{seed}",
        "currency": "USD",
        "time": {"start": "2025-01-01T00:00:00Z", "slot_minutes": minutes, "slots": slots},
        "control": {"policy": "lyapunov", "v": hours * rng.uniform(0.3, 3), **control},
        "front_end": [
            {
                "name": name,
                "queue_mwh": queue_mwh(name, 150),
                "reject_cost": rng.uniform(100, 400),
                "demand_mw": [rng.choice([0, 1, 1, 1]) * rng.uniform(0, 150) for _ in range(slots)],
            }
            for name in fronts
        ],
        "back_end": [back_end(name) for name in backs],
        "link": links,
        "tie": [
            {"between": rng.sample([first, second], 2), "capacity_mw": rng.uniform(2, 40)}
            for index, first in enumerate(backs)
            for second in backs[:index]
            if rng.random() < 0.7
        ],
    }


def random_scenario(seed, slots=12, roomy=False, **control):
    return build_scenario(random_document(seed, slots, roomy, **control))


def random_curve(rng, low_mwh, high_mwh, cheapest, dearest):
    prices = sorted(rng.uniform(cheapest, dearest) for _ in range(rng.choice([1, 3, 16])))
    return PriceCurve.steps(low_mwh, high_mwh, prices)


def random_curves(site, slot):
    """The same for a site and a slot, whoever asks."""
    rng = random.Random(f"{site.name} {site.queue_mwh} {slot}")
    queue, battery = random_curve(rng, 0, site.queue_mwh, -20, 250), getattr(site, "battery", None)
    return Curves(queue, battery and random_curve(rng, battery.min_mwh, battery.max_mwh, -150, 60))


class RandomFrontEnd(FrontEndPolicy):
    def curves(self, view):
        return random_curves(self.setting.site, view.slot)


class RandomBackEnd(BackEndPolicy):
    def curves(self, view):
        return random_curves(self.setting.site, view.slot)


RANDOM_POLICY = Policy(RandomFrontEnd, RandomBackEnd)


def one_site_document(slots=1, front_end=(), back_end=(), battery=None, **control):
    """One front end and one back end in one-hour slots, so that MW and MWh read alike."""
    site = {"name": "site", "capacity_mw": 10, "queue_mwh": 100, "buy_price": 50, "sell_price": 40}
    if battery is not None:
        site["battery"] = {
            "min_mwh": 2,
            "max_mwh": 10,
            "initial_mwh": 6,
            "charge_mw": 2,
            "discharge_mw": 2,
            "charge_efficiency": 0.9,
            "discharge_efficiency": 0.9,
            "wear_cost": 1,
        } | battery
    front = {"name": "front", "queue_mwh": 100, "reject_cost": 300, "demand_mw": 0}
    return {
        "format": 1,
        "name": "one site",
        "currency": "USD",
        "time": {"start": "2025-01-01T00:00:00Z", "slot_minutes": 60, "slots": slots},
        "control": {"policy": "lyapunov", **control},
        "front_end": [front | dict(front_end)],
        "back_end": [site | dict(back_end)],
        "link": [{"front_end": "front", "back_end": "site", "capacity_mw": 10, "cost": 1}],
    }

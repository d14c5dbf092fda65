"""Clusters with the features of real sites, for tests in every folder."""

import random
from datetime import datetime, timedelta

from tests.clusters import random_document
from wattmesh.hosts.local_run import run_in_memory
from wattmesh.inputs.loader import build_scenario
from wattmesh.model.curves import PriceCurve
from wattmesh.model.policies.base import BackEndPolicy, Curves, FrontEndPolicy, Policy
from wattmesh.model.quantities import NO_LIMIT


def with_deadlines(document, seed):
    """Limits of 0 to 9 slots on most sites, and spikes far above every fixed cost."""
    rng, minutes = random.Random(f"deadlines {seed}"), document["time"]["slot_minutes"]
    for site in (*document["front_end"], *document["back_end"]):
        if rng.random() < 0.75:
            site["max_wait_minutes"] = minutes * rng.choice([0, 1, 1, 2, 3, 5, 9])
            site["queue_mwh"] *= rng.choice([1, 10])
    for site in document["back_end"]:
        site["buy_price"] = [p * 100 if p > 800 else p for p in site["buy_price"]]
    return document


def document_with_everything(seed, slots=12, **control):
    """It starts just before a month ends, on the local calendar."""
    document = with_deadlines(random_document(seed, slots, **control), seed)
    rng, minutes = random.Random(f"features {seed}"), document["time"]["slot_minutes"]
    hour, minute = divmod(24 * 60 - minutes * rng.randint(1, min(slots, 23)), 60)
    document["time"] |= {"start": f"2025-03-31T{hour:02}:{minute:02}", "timezone": "Europe/Paris"}
    document["control"]["carbon_price"] = rng.uniform(0, 150)
    for site in document["back_end"]:
        full_mw = site["capacity_mw"]
        site |= {
            "capacity_mw": [full_mw * rng.choice([1, 1, 1, 1, 0.5, 0]) for _ in range(slots)],
            "base_load_mw": [rng.uniform(0, 30) for _ in range(slots)],
            "carbon_intensity": [rng.uniform(50, 700) for _ in range(slots)],
            "pue": rng.uniform(1, 1.6),
        }
        if rng.random() < 0.75:
            site["peak_charge"] = rng.choice([20, 500, 15_000])
            site["peak_interval_minutes"] = minutes * rng.choice([1, 3, 4])
            site["peak_so_far_mw"] = rng.choice([0, rng.uniform(0, 150)])
    for site in document["back_end"]:
        if rng.random() < 0.4:
            hours = rng.choice(["23:40-00:20", "22:00-23:50", "00:10-03:00"])
            site["demand_charge"] = [{"per_kw": rng.choice([1, 20]), "hours": hours}]
    return document


def with_limits(document, seed):
    """Limits that come and go, often below the fixed load; reserves; and few cycles a day."""
    rng, slots = random.Random(f"limits {seed}"), document["time"]["slots"]
    start, minutes = (
        datetime.fromisoformat(document["time"]["start"]),
        document["time"]["slot_minutes"],
    )
    slot = timedelta(minutes=minutes)

    def limit(most_mw):
        levels = [
            rng.choice([0, NO_LIMIT, *(rng.uniform(0, most_mw) for _ in "abc")]) for _ in "ab"
        ]
        first = rng.randrange(slots)
        call = {"start": start + first * slot, "end": start + (first + rng.randint(1, 4)) * slot}
        call |= {"value": min(*levels, most_mw), "notice_minutes": rng.randint(0, 3) * minutes}
        return rng.choice(
            [levels[0], [rng.choice(levels) for _ in range(slots)], {"schedule": [call]}]
        )

    for site in document["back_end"]:
        if rng.random() < 0.5:
            site.setdefault("base_load_mw", rng.uniform(0, 40))
        if rng.random() < 0.8:
            site["import_limit_mw"] = limit(100)
        if rng.random() < 0.5:
            site["export_limit_mw"] = limit(30)
        if rng.random() < 0.15:
            site["breach_cost"] = rng.uniform(0, 90)
        if (battery := site.get("battery")) and rng.random() < 0.6:
            reserves = [rng.uniform(0, 1.1 * battery["max_mwh"]) for _ in "ab"]
            later = {"start": start + 3 * slot, "end": start + 5 * slot, "value": reserves[1]}
            known = {"value": reserves[0], "schedule": [later | {"notice_minutes": 2 * minutes}]}
            battery["reserve_mwh"] = rng.choice(
                [known, [rng.choice(reserves) for _ in range(slots)]]
            )
        if battery and rng.random() < 0.6:
            battery["max_cycles_per_day"] = rng.choice([0, rng.uniform(0, 1)])
    return document


def run(document, own_policy=None, **control):
    document = document | {"control": {"solver": "direct"} | document["control"] | control}
    return run_in_memory(build_scenario(document), own_policy)


def flat_policy(front_price, back_price, stored_price=0):
    """Waiting work always costs these prices later, and a stored MWh is always worth the last."""

    class Front(FrontEndPolicy):
        def curves(self, view):
            return Curves(PriceCurve.flat(front_price))

    class Back(BackEndPolicy):
        def curves(self, view):
            return Curves(PriceCurve.flat(back_price), PriceCurve.flat(-stored_price))

    return Policy(Front, Back)


LAZY = flat_policy(0, 10)  # left alone, it would neither send nor run anything


def column(tables, name, site=0):
    columns = tables.back_ends if name in tables.back_ends else tables.front_ends
    return columns[name][:, site].tolist()

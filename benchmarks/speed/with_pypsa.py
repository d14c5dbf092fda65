"""PyPSA beside wattmesh: as the rolling plan that a user would write, and as a check of `offline`.

The models are PyPSA's own components, and share no code with wattmesh's programs.
"""

import logging
import time
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from wattmesh import api
from wattmesh.inputs.scenario import Scenario
from wattmesh.studies.baselines.forecasts import Forecasts

from ..weeks import MARKETS
from .clusters import week, week_path
from .one_run import BATTERY

CHECKED_WEEKS, CHECKED_SLOTS = ("pjm-2", "caiso", "aemo"), 576
AGREEMENT = 1e-9  # of the cost
_SOLVER = {"solver_name": "highs", "output_flag": False, "include_objective_constant": False}
_ENDLESS_MW = 1e5
_KNOWN = {"known": "day-ahead"}


def _network(snapshots: int) -> Any:
    import pypsa

    for library in ("pypsa", "linopy"):
        logging.getLogger(library).setLevel(logging.ERROR)
    pypsa.options.api.legacy_string_dtype = False
    network = pypsa.Network()
    network.set_snapshots(range(snapshots))
    return network


def _optimise(network: Any, snapshots: Any = None) -> None:
    _, condition = network.optimize(snapshots, io_api="direct", **_SOLVER)
    if condition != "optimal":
        raise RuntimeError(f"PyPSA ended with {condition}")


def check_offline() -> Iterator[str]:
    """The paper's cluster on two days of three markets: `offline` against PyPSA's optimum."""
    for name in CHECKED_WEEKS:
        scenario = week(name, CHECKED_SLOTS)
        ours, theirs = api.run(scenario, "offline").cost, _least_cost(scenario)
        if abs(ours - theirs) > AGREEMENT * abs(theirs):
            raise RuntimeError(f"{name}: offline costs {ours}, but PyPSA finds {theirs}")
        yield f"{name}: {ours:,.6f} against {theirs:,.6f}, {abs(ours - theirs):.0e} apart"


def _least_cost(scenario: Scenario) -> float:
    """Work flows on buses of its own, and queues are stores.

    One more snapshot prices what is left at the end: nothing else runs in it, and every store must
    return to its first level.
    """
    cluster, slots, hours = scenario.cluster, scenario.timeline.slots, scenario.timeline.slot_hours
    network = _network(slots + 1)
    network.snapshot_weightings *= hours
    add, during = network.add, np.append(np.ones(slots), 0.0)

    def padded(values: Any) -> Any:
        return np.append(values, 0.0)

    def source(bus: str, name: str, most_mw: Any, price: Any, sign: int = 1) -> None:
        keys = {"p_nom": 1, "p_max_pu": most_mw, "marginal_cost": price, "sign": sign}
        add("Generator", f"{bus} {name}", bus=bus, **keys)

    def link(first: str, second: str, most_mw: Any, **keys: Any) -> None:
        ends = {"bus0": first, "bus1": second}
        add("Link", f"{first} to {second}", **ends, p_nom=1, p_max_pu=most_mw * during, **keys)

    def store(bus: str, low: float, high: float, first: float, shed: float, refill: float) -> None:
        low_mwh, high_mwh = (np.append(np.full(slots, mwh), first) for mwh in (low, high))
        add("Bus", bus)
        add("Store", bus, bus=bus, e_nom=1, e_min_pu=low_mwh, e_max_pu=high_mwh, e_initial=first)
        source(bus, "shed", _ENDLESS_MW * (1 - during), shed, sign=-1)
        source(bus, "refill", _ENDLESS_MW * (1 - during), refill)

    running = {}
    for site in cluster.back_ends:
        name, series, battery = site.name, scenario.series[site.name], site.battery
        running[name] = site.pue * series["buy_price"].mean()
        add("Bus", name)
        source(name, "buy", _ENDLESS_MW * during, padded(series["buy_price"]))
        source(name, "sell", _ENDLESS_MW * during, padded(-series["sell_price"]), sign=-1)
        source(name, "solar", padded(series["solar_mw"]), 0.0)
        store(f"{name} queue", 0, site.queue_mwh, 0, running[name], abs(running[name]))
        link(f"{name} queue", name, padded(series["capacity_mw"]), efficiency=-site.pue)
        if battery:
            levels = battery.min_mwh, battery.max_mwh, battery.initial_mwh
            stored, wear = f"{name} battery", battery.wear_cost
            store(stored, *levels, -series["sell_price"].mean(), series["buy_price"].mean())
            gain, kept = battery.charge_efficiency, battery.discharge_efficiency
            link(name, stored, battery.charge_mw, efficiency=gain, marginal_cost=wear)
            link(
                stored,
                name,
                battery.discharge_mw / kept,
                efficiency=kept,
                marginal_cost=wear * kept,
            )
    all_rejected = 0.0
    for site in cluster.front_ends:
        demand_mw, links = scenario.series[site.name]["demand_mw"], cluster.links_of(site.name)
        waiting = min([site.reject_cost, *(k.cost + running[k.back_end] for k in links)])
        store(site.name, 0, site.queue_mwh, 0, waiting, abs(waiting))
        source(site.name, "accept", padded(demand_mw), -site.reject_cost)
        all_rejected += site.reject_cost * demand_mw.sum() * hours
        for route in links:
            link(site.name, f"{route.back_end} queue", route.capacity_mw, marginal_cost=route.cost)
    for tie in cluster.ties:
        link(*tie.between, tie.capacity_mw, p_min_pu=-tie.capacity_mw * during)
    _optimise(network)
    return network.objective + all_rejected


def against_rolling_plan() -> Iterator[str]:
    """A trading battery in hourly slots, warm: share of the best saving, and CPU time."""
    for name, scenario, every_slots in (
        ("PJM's real-time prices, 5 days", _trading("pjm", "2025-06-05", 5, {}), 1),
        ("German day-ahead prices, 7 days", _trading("germany", "2024-06-17", 7, _KNOWN), 6),
        # Too long for PyPSA, whose plan is `mpc`'s.
        ("PJM's real-time prices, 84 days", _trading("pjm", "2025-05-08", 84, {}), None),
    ):
        runs = {}
        for policy in ("immediate", "offline", "mpc", "adaptive"):
            began = time.process_time()
            runs[policy] = api.run(scenario, policy).cost, time.process_time() - began
        if every_slots:
            _network(1)  # its import is no part of its time
            began = time.process_time()
            cost = _rolling_cost(scenario, every_slots)
            runs[f"PyPSA every {every_slots} h"] = cost, time.process_time() - began
        (none, _), (best, _) = runs.pop("immediate"), runs.pop("offline")
        yield f"{name}: " + "; ".join(
            f"{policy} {(none - cost) / (none - best):.1%} in {seconds:.2f} s"
            for policy, (cost, seconds) in runs.items()
        )


def _trading(market_name: str, day: str, days: int, knowledge: dict[str, str]) -> Scenario:
    market = MARKETS[market_name]
    price, start = market.prices[0] | knowledge, datetime.fromisoformat(day)
    document = {
        "time": {
            "start": start,
            "timezone": market.timezone,
            "slot_minutes": 60,
            "slots": days * 24,
        },
        "currency": "EUR" if market_name == "germany" else "USD",
        "control": {"solver": "direct", "warmup_days": 7},
        "back_end": [{"name": "site", "buy_price": price, "sell_price": price, "battery": BATTERY}],
    }
    return api.build(document, folder=week_path("pjm-2").parents[1] / "data" / "prices")


def _rolling_cost(scenario: Scenario, every_slots: int) -> float:
    """The adjusted cost of planning a day ahead on `mpc`'s forecast, from the same knowledge.

    One of each day's plans is made at 13:00, when day-ahead prices are published.
    """
    prices, battery = scenario.series["site"]["buy_price"], scenario.cluster.back_ends[0].battery
    gain, kept, wear = battery.charge_efficiency, battery.discharge_efficiency, battery.wear_cost
    network, forecasts = _network(len(prices) + 24), Forecasts(scenario)
    network.add("Bus", "site")
    network.add("Generator", "grid", bus="site", p_nom=_ENDLESS_MW, p_min_pu=-1)
    network.generators_t.marginal_cost["grid"] = 0.0
    network.add(
        "StorageUnit",
        "battery",
        bus="site",
        p_nom=battery.discharge_mw,
        max_hours=battery.max_mwh / battery.discharge_mw,
        efficiency_store=gain,
        efficiency_dispatch=kept,
        marginal_cost=wear * (1 + 1 / (gain * kept)),  # with the wear of charging it
    )
    level_mwh = cost = 0.0
    for slot, price in enumerate(prices):
        expected = forecasts.day_from(slot)[0]["buy_price"][:, 0]
        if slot == 0 or (slot - 13) % every_slots == 0:
            network.generators_t.marginal_cost.loc[slot : slot + 23, "grid"] = expected
            network.storage_units.loc["battery", "state_of_charge_initial"] = level_mwh
            _optimise(network, network.snapshots[slot : slot + 24])
        change_mwh = network.storage_units_t.state_of_charge.at[slot, "battery"] - level_mwh
        bought_mwh = change_mwh / gain if change_mwh > 0 else change_mwh * kept
        cost, level_mwh = cost + price * bought_mwh + wear * abs(bought_mwh), level_mwh + change_mwh
    return cost - level_mwh * prices.mean()

"""A run's summary against its tables, added up here a second time."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from wattmesh.results.tables import Tables
from wattmesh.studies.audit.findings import TOLERANCE, Audit
from wattmesh.studies.audit.physics import battery_values


def check_summary(audit: Audit, tables: Tables, summary: Mapping[str, Any]) -> None:
    check = audit.begin("The summary agrees with the tables")
    costs, iterations = _costs(tables), tables.iterations if tables.slots else np.zeros(1)
    cost_size = sum(map(abs, costs.values()))
    given = summary.get("cost")
    due: dict[tuple[str, ...], tuple[float, float]] = {
        ("cost", part): (cost, cost_size)
        for part, cost in costs.items()
        if cost or part not in ("late", "peak", "carbon", "breach") or part in _table(given)
    }
    counts = {
        ("slots",): tables.slots,
        ("iterations", "mean"): iterations.mean(),
        ("iterations", "median"): np.median(iterations),
        ("iterations", "max"): iterations.max(),
    }
    due |= {path: (float(count), 1.0) for path, count in counts.items()}
    if (breach_mwh := tables.back_ends["breach_mwh"].sum()) or "breach_mwh" in summary:
        due["breach_mwh",] = float(breach_mwh), float(breach_mwh)
    for path, (value, size) in due.items():
        found: Any = summary
        for key in path:
            found = _table(found).get(key)
        check.expect(
            isinstance(found, int | float) and abs(found - value) <= TOLERANCE * size,
            f"summary.json: {'.'.join(path)} is {found!r}, but the tables give {value:.12g}",
        )
    if audit.passed and tables.run.control.limits:
        found = summary.get("violations")
        check.expect(found == 0, f"summary.json: violations is {found!r}, but the tables show none")


def _table(value: object) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}


def _costs(tables: Tables) -> dict[str, float]:
    cluster, front, back = tables.cluster, tables.front_ends, tables.back_ends
    fronts, backs = cluster.front_ends, cluster.back_ends
    late_costs = [site.deadline.late_cost if site.deadline else 0 for site in (*fronts, *backs)]
    carbon = back["carbon_intensity"] / 1000 * [site.carbon_price for site in backs]
    parts = {
        "grid": back["buy_price"] * back["bought_mwh"] - back["sell_price"] * back["sold_mwh"],
        "battery": (back["charged_mwh"] + back["discharged_mwh"])
        * battery_values(backs, "wear_cost"),
        "transfer": tables.work_mwh * [link.cost for link in cluster.links],
        "rejection": (front["demand_mwh"] - front["accepted_mwh"])
        * [site.reject_cost for site in fronts],
        "late": np.hstack([front["late_mwh"], back["late_mwh"]]) * late_costs,
        "peak": [_peak_cost(tables, index) for index in range(len(backs))],
        "carbon": carbon * back["bought_mwh"],
        "breach": back["breach_mwh"] * [site.breach_cost for site in backs],
    }
    costs = {part: float(np.sum(values)) for part, values in parts.items()}
    total = sum(costs.values())
    closing = _closing_cost(tables, back["buy_price"] + carbon) if tables.slots else 0.0
    return costs | {"total": total, "closing": closing, "adjusted": total + closing}


def _peak_cost(tables: Tables, index: int) -> float:
    tariff, timeline = tables.cluster.back_ends[index].peak, tables.run.timeline
    if tariff is None or not tables.slots:
        return 0.0
    peaks_mw: dict[tuple[int, int], float] = defaultdict(float)
    interval_mwh = 0.0
    for slot, bought_mwh in enumerate(tables.back_ends["bought_mwh"][:, index]):
        time = timeline.local_time(slot)
        midnight = datetime(time.year, time.month, time.day, tzinfo=time.tzinfo)
        minutes = (time.timestamp() - midnight.timestamp()) / 60
        if int(minutes / timeline.slot_minutes + 1e-6) % tariff.interval_slots == 0:
            interval_mwh = 0.0
        interval_mwh += bought_mwh
        mw = interval_mwh / (tariff.interval_slots * timeline.slot_hours)
        month = time.year, time.month
        peaks_mw[month] = max(peaks_mw[month], mw, 0.0 if slot else tariff.so_far_mw)
    return tariff.charge * (sum(peaks_mw.values()) - tariff.so_far_mw)


def _closing_cost(tables: Tables, buy_prices: np.ndarray) -> float:
    cluster, back = tables.cluster, tables.back_ends
    running = {
        site.name: site.pue * price
        for site, price in zip(cluster.back_ends, buy_prices.mean(axis=0), strict=True)
    }
    waiting = [
        min(
            [site.reject_cost] + [k.cost + running[k.back_end] for k in cluster.links_of(site.name)]
        )
        for site in cluster.front_ends
    ]
    lost_mwh = battery_values(cluster.back_ends, "initial_mwh") - back["battery_mwh"][-1]
    is_bought_back = (lost_mwh > 0) & (tables.lost_charge_price == "buy")
    return float(
        tables.front_ends["queue_mwh"][-1] @ waiting
        + back["queue_mwh"][-1] @ list(running.values())
        + lost_mwh @ np.where(is_bought_back, buy_prices, back["sell_price"]).mean(axis=0)
    )

"""A run's summary against its tables, added up here a second time."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from wattmesh.results.epochs import spans, until
from wattmesh.results.immediate import solve_immediate
from wattmesh.results.tables import Tables
from wattmesh.studies.audit.findings import TOLERANCE, Audit, Check
from wattmesh.studies.audit.physics import battery_values
from wattmesh.studies.audit.tariffs import demand_cost, fixed_cost

_RESOLVED = 10  # times the tolerance: another HiGHS may choose otherwise between near ties


def check_summary(audit: Audit, tables: Tables, summary: Mapping[str, Any]) -> None:
    check = audit.begin("The summary agrees with the tables")
    costs, iterations = _costs(tables), tables.iterations if tables.slots else np.zeros(1)
    cost_size = sum(map(abs, costs.values()))
    given = summary.get("cost")
    due: dict[tuple[str, ...], tuple[float, float]] = {
        ("cost", part): (cost, cost_size)
        for part, cost in costs.items()
        if cost
        or part not in ("late", "peak", "fixed", "carbon", "breach")
        or part in _table(given)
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
    if summary.get("saving") is not None and audit.passed:  # 0.2.0 gave none
        due |= _saving(check, tables, summary, costs)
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


def _saving(
    check: Check, tables: Tables, summary: Mapping[str, Any], costs: Mapping[str, float]
) -> dict[tuple[str, ...], tuple[float, float]]:
    """`immediate` is solved again from the tables' inputs, and its costs are added up here."""
    plain = _costs(solve_immediate(tables))
    saving = plain["adjusted"] - costs["adjusted"]
    size = _RESOLVED * sum(map(abs, (*plain.values(), *costs.values())))
    parts = _table(summary.get("saving_parts")).values()
    added = sum(part for part in parts if isinstance(part, int | float))
    check.expect(
        abs(added - saving) <= TOLERANCE * size,
        f"summary.json: saving_parts add up to {added:.12g}, but the tables give {saving:.12g}",
    )
    due = {("immediate", "cost", "adjusted"): plain["adjusted"], ("saving",): saving}
    return {path: (value, size) for path, value in due.items()}


def _table(value: object) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}


def _costs(tables: Tables) -> dict[str, float]:
    costs: dict[str, float] = defaultdict(float)
    for first, end, cluster in spans(tables):
        before = _running_costs(until(tables, first, cluster)) if first else {}
        for part, cost in _running_costs(until(tables, end, cluster)).items():
            costs[part] += cost - before.get(part, 0.0)
    back, total = tables.back_ends, sum(costs.values())
    carbon = back["carbon_intensity"] / 1000 * [s.carbon_price for s in tables.cluster.back_ends]
    closing = _closing_cost(tables, back["buy_price"] + carbon) if tables.slots else 0.0
    return {**costs, "total": total, "closing": closing, "adjusted": total + closing}


def _running_costs(tables: Tables) -> dict[str, float]:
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
        "peak": [
            demand_cost(tables, index, tariff)
            for index, site in enumerate(backs)
            for tariff in site.charges
        ],
        "fixed": [fixed_cost(tables, site) for site in backs],
        "carbon": carbon * back["bought_mwh"],
        "breach": back["breach_mwh"] * [site.breach_cost for site in backs],
    }
    return {part: float(np.sum(values)) for part, values in parts.items()}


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

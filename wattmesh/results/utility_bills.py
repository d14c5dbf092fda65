"""What each back end's utility bills it in each month, line by line."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np

from wattmesh.model.peaks.meter import month_end
from wattmesh.model.periods import slot_starts_us
from wattmesh.model.sites import BackEnd
from wattmesh.results.epochs import spans, until
from wattmesh.results.peak_charges import months, peaks
from wattmesh.results.tables import Array, Tables


class Line(NamedTuple):
    name: str  # of the back end
    month: str
    part: str  # of the summary's cost
    item: str
    quantity: float
    unit: str
    cost: float


def has_fixed_charge(site: BackEnd) -> bool:
    return bool(site.fixed_per_month or site.fixed_per_day)


def fixed_costs(tables: Tables) -> Array:
    """By slot and back end. A part of a month, or of a day, pays its share."""
    rates = np.array([(s.fixed_per_month, s.fixed_per_day) for s in tables.cluster.back_ends])
    return np.diff(_calendar(tables), axis=0) @ rates.T


def utility_bills(tables: Tables) -> list[Line]:
    """Energy over ties is not the utility's."""
    if tables.epochs:
        return _bills_of_epochs(tables)
    backs, lines, found = tables.back_ends, [], peaks(tables)
    has_fixed = any(map(has_fixed_charge, tables.cluster.back_ends))
    calendar = _calendar(tables) if has_fixed else np.zeros((tables.slots + 1, 2))
    for index, site in enumerate(tables.cluster.back_ends):
        for month, slots in months(tables).items():
            bought, sold, buy, sell = (
                backs[column][slots, index]
                for column in ("bought_mwh", "sold_mwh", "buy_price", "sell_price")
            )
            items = [("grid", "energy bought", bought.sum(), "MWh", bought @ buy)]
            if sold.any():
                items.append(("grid", "energy sold", sold.sum(), "MWh", -sold @ sell))
            for tariff in site.charges:
                own = found[site.name]
                peak = (own["charges"][tariff.name] if site.demand_charges else own["months"])[
                    month
                ]
                if peak["peak_mw"]:
                    items.append(("peak", tariff.name, peak["peak_mw"], "MW", peak["cost"]))
            lengths = calendar[slots.stop] - calendar[slots.start]
            rates = site.fixed_per_month, site.fixed_per_day
            for span, unit, rate in zip(lengths, ("months", "days"), rates, strict=True):
                items += [("fixed", "fixed charge", span, unit, span * rate)] if rate else []
            lines += [
                Line(site.name, month, part, item, float(quantity), unit, float(cost) + 0.0)
                for part, item, quantity, unit, cost in items
            ]
    return lines


def _bills_of_epochs(tables: Tables) -> list[Line]:
    """A line sums what each epoch added to it. A peak's quantity is the last that was charged."""
    whole: dict[tuple[str, ...], Line] = {}
    for first, end, cluster in spans(tables):
        before = {_key(line): line for line in utility_bills(until(tables, first, cluster))}
        for line in utility_bills(until(tables, end, cluster)):
            none, key = line._replace(quantity=0.0, cost=0.0), _key(line)
            if line != (old := before.get(key, none)) or not line.quantity:
                so_far = whole.get(key, none)
                more = 0.0 if line.part == "peak" else so_far.quantity - old.quantity
                cost = so_far.cost + line.cost - old.cost
                whole[key] = line._replace(quantity=line.quantity + more, cost=cost)
    names = [site.name for site in tables.cluster.back_ends]
    return sorted(whole.values(), key=lambda line: (names.index(line.name), line.month))


def _key(line: Line) -> tuple[str, ...]:
    return line.name, line.month, line.part, line.item, line.unit


def _calendar(tables: Tables) -> Array:
    """At each slot's start and at the end: the months and the local days that have gone by."""
    timeline = tables.run.timeline
    first = timeline.local_time(0).replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
    edges = slot_starts_us(timeline, np.arange(tables.slots + 1)) / 1e6
    month_starts, midnights = [first.replace(day=1)], [first]
    while month_starts[-1].timestamp() <= edges[-1]:
        month_starts.append(month_end(month_starts[-1]))
    while midnights[-1].timestamp() <= edges[-1]:
        midnights.append(midnights[-1] + timedelta(days=1))
    return np.column_stack(
        [
            np.interp(edges, [start.timestamp() for start in starts], np.arange(len(starts)))
            for starts in (month_starts, midnights)
        ]
    )

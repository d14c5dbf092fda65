"""The whole cluster over many slots as one linear program, for `offline` and `mpc`.

Time is in steps of one slot or more. Flows are MWh in a step, spread evenly over its slots, and
levels are those at its end. The program starts from what the recorder holds before its first slot.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wattmesh.model.quantities import NO_LIMIT, generation_mwh, power_balance
from wattmesh.model.sites import USUAL_BREACH_COST, BackEnd, Deadline
from wattmesh.model.solvers.linear import Indices, LinearProgram, Optimum
from wattmesh.results.costs import ClosingPrices
from wattmesh.results.tables import Array
from wattmesh.studies.baselines.peak_rows import PeakRows
from wattmesh.studies.baselines.recorder import Columns, Recorder


@dataclass(frozen=True)
class Horizon:
    first: int  # slot
    lengths: Indices  # of each step, in slots
    inputs: Columns  # by slot, from the first
    closing_prices: ClosingPrices
    is_cyclic: bool = False  # each level starts where it ends, so nothing is left to value
    is_rolling: bool = False  # only its first step is taken
    margin_mwh: Array | None = None  # by slot and back end: more load, which the peaks allow for
    charging: Array | None = None  # by back end, in the first step: 1 only charges, 0 never does


class HorizonProgram:
    def __init__(self, recorder: Recorder, horizon: Horizon) -> None:
        self.program = LinearProgram()
        self._recorder, self._horizon = recorder, horizon
        self._ends = np.cumsum(horizon.lengths)
        self._starts = self._ends - horizon.lengths
        self._step_of = np.repeat(np.arange(len(self._ends)), horizon.lengths)  # by slot
        self._slots = horizon.lengths[:, None]
        self._x = self._decisions()
        self.shortfalls: list[Indices] = []  # work that is late, and energy beyond a limit
        self._front_end_queues()
        self._back_end_queues()
        self._batteries()
        self._balances = self._power_balances()
        for index, site in enumerate(recorder.cluster.back_ends):
            if site.charges:
                self._demand_charges(index)
            if site.battery and site.battery.daily_mwh < math.inf:
                self._cycles(index, site)
        self._grid_limits()

    @property
    def columns(self) -> Mapping[str, Indices]:
        """The decisions, by the tables' names for them."""
        return self._x

    def plan(self, optimum: Optimum) -> Columns:
        """By step."""
        plan = {column: optimum.values[indices] for column, indices in self._x.items()}
        return plan | {"marginal_price": optimum.prices[self._balances]}

    def _decisions(self) -> dict[str, Indices]:
        """Each has its rate as a bound, and its part of f as a cost. Accepted work saves γ."""
        recorder, inputs, cluster = self._recorder, self._horizon.inputs, self._recorder.cluster
        hours = self._slots * recorder.hours
        buy, sell = (
            self._summed(price) / self._slots for price in recorder.deciding_prices(inputs)
        )
        links_mwh = hours * [link.capacity_mw for link in cluster.links]
        ties_mwh = hours * [tie.capacity_mw for tie in cluster.ties]
        reject_costs = np.array([site.reject_cost for site in cluster.front_ends])
        charge_mwh, discharge_mwh = self._battery_rates()
        endless = np.full_like(buy, math.inf)
        ranges = {
            "accepted_mwh": (0.0, self._summed(inputs["demand_mwh"]), -reject_costs),
            "work_mwh": (0.0, links_mwh, [link.cost for link in cluster.links]),
            "processed_mwh": (0.0, self._summed(inputs["capacity_mwh"]), 0.0),
            "bought_mwh": (0.0, endless, buy),
            "sold_mwh": (0.0, endless, -sell),
            "curtailed_mwh": (0.0, self._summed(generation_mwh(inputs)), 0.0),
            "charged_mwh": (0.0, charge_mwh, recorder.battery("wear_cost")),
            "discharged_mwh": (0.0, discharge_mwh, recorder.battery("wear_cost")),
            "energy_mwh": (-ties_mwh, ties_mwh, 0.0),
        }
        return {
            column: self.program.columns(upper.shape, lower, upper, cost)
            for column, (lower, upper, cost) in ranges.items()
        }

    def _front_end_queues(self) -> None:
        """q' = q + a − Σm, in [0, Q]."""
        recorder, x, sites = self._recorder, self._x, self._recorder.cluster.front_ends
        opening = self._opening(recorder.tables.front_ends["queue_mwh"], np.zeros(len(sites)))
        sizes = np.array([site.queue_mwh for site in sites])
        x["waiting_mwh"], rows = self._levels(
            opening, 0.0, sizes, self._horizon.closing_prices.waiting
        )
        self.program.add(rows, x["accepted_mwh"], -1.0)
        self.program.add(rows[:, recorder.senders], x["work_mwh"])
        for index, site in enumerate(sites):
            if site.deadline:
                past = recorder.tables.front_ends["accepted_mwh"][: self._horizon.first, index]
                queue, inflows = x["waiting_mwh"][:, index], x["accepted_mwh"][:, [index]]
                self._lateness(site.deadline, past, queue, inflows)

    def _back_end_queues(self) -> None:
        """q' = q + Σm − e, in [0, Q]."""
        recorder, x, sites = self._recorder, self._x, self._recorder.cluster.back_ends
        opening = self._opening(recorder.tables.back_ends["queue_mwh"], np.zeros(len(sites)))
        sizes = np.array([site.queue_mwh for site in sites])
        x["queue_mwh"], rows = self._levels(
            opening, 0.0, sizes, self._horizon.closing_prices.queued
        )
        self.program.add(rows[:, recorder.receivers], x["work_mwh"], -1.0)
        self.program.add(rows, x["processed_mwh"])
        for index, site in enumerate(sites):
            if site.deadline:
                past = recorder.received_mwh[: self._horizon.first, index]
                inflows = x["work_mwh"][:, recorder.receivers == index]
                self._lateness(site.deadline, past, x["queue_mwh"][:, index], inflows)

    def _batteries(self) -> None:
        """b' = b + η_c·c − d/η_d, in [B_min, B_max], or on the fastest way back into it."""
        battery, x = self._recorder.battery, self._x
        opening, back_in_range = self._battery_return()
        low = np.minimum(battery("min_mwh"), back_in_range)
        high = np.maximum(battery("max_mwh"), back_in_range)
        if self._horizon.inputs["reserve_mwh"].any():
            low = np.maximum(low, self._reserves(opening))
        _, _, gained, lost = self._horizon.closing_prices
        gained = np.minimum(gained, lost)  # or the program would not be convex
        x["battery_mwh"], rows = self._levels(opening, low, high, -gained)
        # What the last level lacks of the run's first costs the difference more.
        short = self.program.rows(-battery("initial_mwh"), at_most=True)
        self.program.add(short, x["battery_mwh"][-1], -1.0)
        costs = (lost - gained) * (not self._horizon.is_cyclic)
        self.program.add(short, self.program.columns(short.shape, 0, math.inf, costs), -1.0)
        self.program.add(rows, x["charged_mwh"], -battery("charge_efficiency"))
        self.program.add(rows, x["discharged_mwh"], 1 / battery("discharge_efficiency"))

    def _power_balances(self) -> Indices:
        """Bought − sold + Σ imports = what the site uses − what it supplies itself."""
        recorder, x = self._recorder, self._x

        def needed(given: Mapping[str, Any]) -> Array:
            return np.subtract(*power_balance(defaultdict(float, given), recorder.pue))

        rows = self.program.rows(self._summed(needed(self._horizon.inputs)))
        for column in ("processed_mwh", "charged_mwh", "discharged_mwh", "curtailed_mwh"):
            self.program.add(rows, x[column], -needed({column: 1.0}))
        self.program.add(rows, x["bought_mwh"])
        self.program.add(rows, x["sold_mwh"], -1.0)
        self.program.add(rows[:, recorder.importers], x["energy_mwh"])
        self.program.add(rows[:, recorder.exporters], x["energy_mwh"], -1.0)
        return rows

    def _grid_limits(self) -> None:
        """x ≤ limit + breach, and y likewise. A breach costs `breach_cost`."""
        recorder, program, sites = self._recorder, self.program, self._recorder.cluster.back_ends
        costs = np.array([site.breach_cost for site in sites])
        is_firm = np.array([site.limit_is_firm for site in sites])
        for column, key in (("bought_mwh", "import_limit_mw"), ("sold_mwh", "export_limit_mw")):
            limited = (recorder.inputs[key] < NO_LIMIT).any(axis=0)
            if not limited.any():
                continue
            most_mwh = np.minimum.reduceat(self._limit_mwh(key), self._starts)
            most_mwh *= self._slots
            prices = np.zeros_like(most_mwh) + costs
            if key == "export_limit_mw":  # which is never a price
                prices[:, ~is_firm] = np.maximum(costs, USUAL_BREACH_COST)[~is_firm]
            elif self._horizon.is_rolling:  # a breach now is certain, and a later one is not
                prices[0, is_firm] *= 4
            beyond_mwh = np.full_like(most_mwh, math.inf)
            if key == "import_limit_mw":
                beyond_mwh[:, is_firm] = self._own_lack_mwh()[:, is_firm]
            rows = program.rows(most_mwh[:, limited], at_most=True)
            program.add(rows, self._x[column][:, limited])
            program.add(rows, self._shortfall(beyond_mwh[:, limited], prices[:, limited]), -1.0)

    def _own_lack_mwh(self) -> Array:
        """By step: the most that a site may breach a firm limit by, so never for another's sake.

        A step in which the limit changes has no such bound, since it is held to the lowest.
        """
        limits_mw = self._horizon.inputs["import_limit_mw"]
        low, high = (end.reduceat(limits_mw, self._starts) for end in (np.minimum, np.maximum))
        returning_mwh = np.diff(np.vstack(self._battery_return()), axis=0).clip(0)
        lack_mwh = self._summed((-self._spare_mwh()).clip(0))
        lack_mwh += returning_mwh / self._recorder.battery("charge_efficiency")
        return np.where(low == high, lack_mwh, math.inf)

    def _cycles(self, index: int, site: BackEnd) -> None:
        """Σ d over a local day ≤ its allowance. Only fixed load above a firm limit exceeds that."""
        recorder, program, first = self._recorder, self.program, self._horizon.first
        assert site.battery is not None
        days = recorder.days[first : first + len(self._step_of)]
        begin = np.flatnonzero(np.diff(days, prepend=-1))
        end = np.append(begin[1:], len(days))
        today = slice(np.searchsorted(recorder.days, days[0]), first)
        left_mwh = np.full(len(begin), site.battery.daily_mwh)
        left_mwh[0] -= recorder.tables.back_ends["discharged_mwh"][today, index].sum()
        opening, back_in_range = self._battery_return()
        returned_mwh = -np.diff(np.append(opening[index], back_in_range[:, index]))
        lack_mwh = self._summed((-self._spare_mwh()[:, index]).clip(0))
        most_mwh = np.maximum(lack_mwh, returned_mwh * site.battery.discharge_efficiency)
        excess = self._shortfall(most_mwh, site.breach_cost / 2)
        discharged, parts = (
            self._x["discharged_mwh"][:, index],
            program.rows(np.zeros(len(most_mwh)), True),
        )
        program.add(parts, excess)
        program.add(parts, discharged, -1.0)
        rows = program.rows(left_mwh.clip(0), at_most=True)
        self._add_slots(rows, discharged, begin, end, 1.0)
        self._add_slots(rows, excess, begin, end, -1.0)

    def _reserves(self, opening: Array) -> Array:
        """By step: the reserve, or as near to it as charging within the limit can come."""
        battery, reserves = self._recorder.battery, self._horizon.inputs["reserve_mwh"]
        charged = self._spare_mwh().clip(0, battery("charge_mw") * self._recorder.hours)
        reach = opening + battery("charge_efficiency") * self._summed(charged).cumsum(axis=0)
        return np.minimum(np.maximum.reduceat(reserves, self._starts), reach).clip(
            max=battery("max_mwh")
        )

    def _spare_mwh(self) -> Array:
        """By slot: what a firm import limit leaves, once the fixed load is met."""
        is_firm = [site.limit_is_firm for site in self._recorder.cluster.back_ends]
        used, made = power_balance(defaultdict(float, self._horizon.inputs), 1.0)
        return np.where(is_firm, self._limit_mwh("import_limit_mw"), math.inf) + made - used

    def _limit_mwh(self, key: str) -> Array:
        limits_mw = self._horizon.inputs[key]
        return np.where(limits_mw < NO_LIMIT, limits_mw * self._recorder.hours, math.inf)

    def _lateness(self, deadline: Deadline, past: Array, queue: Indices, inflows: Indices) -> None:
        """q − (inflow of the last D slots) ≤ late, which costs `late_cost` a MWh and slot."""
        program, since = self.program, self._ends - deadline.slots
        latest = np.append(0.0, past[::-1][: deadline.slots].cumsum())
        rows = program.rows(latest[np.clip(-since, 0, len(latest) - 1)], at_most=True)
        costs = deadline.late_cost * self._horizon.lengths
        program.add(rows, self._shortfall(np.full(rows.shape, math.inf), costs), -1.0)
        due = np.flatnonzero(len(past) + since > 0)  # before that, no work is old enough
        slots = self._ends[-1]
        if self._horizon.is_cyclic and deadline.slots < slots:  # the end precedes the start
            due, early = np.arange(len(rows)), np.flatnonzero(since < 0)
            for inflow in inflows.T:
                ends = np.full(len(early), slots)
                self._add_slots(rows[early], inflow, ends + since[early], ends, -1.0)
        program.add(rows[due], queue[due])
        for inflow in inflows.T:
            self._add_slots(rows[due], inflow, since[due].clip(0), self._ends[due], -1.0)

    def _shortfall(self, most_mwh: Array, costs: ArrayLike) -> Indices:
        self.shortfalls.append(self.program.columns(most_mwh.shape, 0.0, most_mwh, costs))
        return self.shortfalls[-1]

    def _demand_charges(self, index: int) -> None:
        horizon, names = self._horizon, ("bought", "sold", "charged", "discharged", "battery")
        x = {f"{name}_mwh": self._x[f"{name}_mwh"][:, index] for name in names}
        rows = PeakRows(self.program, self._recorder, index, horizon.first, horizon.lengths, x)
        rows.add(None if horizon.margin_mwh is None else self._summed(horizon.margin_mwh[:, index]))

    def _add_slots(
        self, rows: Indices, flow: Indices, begin: Indices, end: Indices, sign: float
    ) -> None:
        """Add to each row the part of a flow that falls from slot `begin` up to slot `end`."""
        first = np.searchsorted(self._ends, begin, "right")
        counts = (np.searchsorted(self._starts, end) - first).clip(0)
        which = np.repeat(np.arange(len(rows)), counts)
        steps = np.arange(len(which)) + (first - counts.cumsum() + counts)[which]
        inside = np.minimum(self._ends[steps], end[which])
        inside -= np.maximum(self._starts[steps], begin[which])
        self.program.add(rows[which], flow[steps], sign * inside / self._horizon.lengths[steps])

    def _levels(
        self, opening: Array, low: Array | float, high: Array, closing_prices: Array
    ) -> tuple[Indices, Indices]:
        """Levels, and rows that start as level − last level."""
        values, costs = np.zeros((2, len(self._ends), len(opening)))
        if not self._horizon.is_cyclic:
            values[0], costs[-1] = opening, closing_prices
        levels, rows = (
            self.program.columns(costs.shape, low, high, costs),
            self.program.rows(values),
        )
        self.program.add(rows, levels)
        self.program.add(rows[1:], levels[:-1], -1.0)
        if self._horizon.is_cyclic:
            self.program.add(rows[0], levels[-1], -1.0)
        return levels, rows

    def _battery_return(self) -> tuple[Array, Array]:
        """The opening level, and by step the level of a battery that only returns to its range."""
        battery, hours = self._recorder.battery, self._ends[:, None] * self._recorder.hours
        opening = self._opening(
            self._recorder.tables.back_ends["battery_mwh"], battery("initial_mwh")
        )
        lowest = opening - hours * battery("discharge_mw") / battery("discharge_efficiency")
        highest = opening + hours * battery("charge_mw") * battery("charge_efficiency")
        return opening, np.clip(
            opening.clip(battery("min_mwh"), battery("max_mwh")), lowest, highest
        )

    def _battery_rates(self) -> tuple[Array, Array]:
        battery, hours = self._recorder.battery, self._slots * self._recorder.hours
        most_in, most_out = hours * battery("charge_mw"), hours * battery("discharge_mw")
        if (charging := self._horizon.charging) is not None:
            most_in[0] *= charging
            most_out[0] *= 1 - charging
        return most_in, most_out

    def _opening(self, levels: Array, initial: Array) -> Array:
        return levels[self._horizon.first - 1] if self._horizon.first else initial

    def _summed(self, by_slot: Array) -> Array:
        return np.add.reduceat(by_slot, self._starts)

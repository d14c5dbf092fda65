"""The tables that a baseline fills, and the cluster as arrays to fill them with."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wattmesh.inputs.scenario import Scenario, SiteSeries
from wattmesh.model.methods import LATEST_METHOD
from wattmesh.model.peaks.meter import billing_month, in_window, slots_into_interval
from wattmesh.model.quantities import SERIES
from wattmesh.model.sites import PeakTariff
from wattmesh.model.solvers.linear import Indices
from wattmesh.protocol.configs import Run
from wattmesh.results.network import Network, enter_meter
from wattmesh.results.tables import Array, Tables

Columns = dict[str, Array]  # by the tables' names for them: a row per slot, a column per item


class Calendar(NamedTuple):
    """By slot, counted from zero: its billing month, and its place in a demand charge."""

    months: Indices
    intervals: Indices
    in_window: NDArray[np.bool_]


def blank_tables(scenario: Scenario, name: str) -> Tables:
    assert scenario.timeline.slots is not None
    run = Run(
        method=LATEST_METHOD,
        id=name,
        scenario=scenario.name,
        currency=scenario.currency,
        timeline=scenario.timeline,
        control=scenario.control.model_copy(update={"policy": name, "solver": "highs"}),
    )
    return Tables.blank(run, scenario.cluster, scenario.timeline.slots)


def input_columns(scenario: Scenario, series: Mapping[str, SiteSeries]) -> Columns:
    """Series as the tables hold them."""
    columns, hours = {}, scenario.timeline.slot_hours
    cluster = scenario.cluster
    nothing = np.empty((len(series[cluster.back_ends[0].name]["buy_price"]), 0))
    for role, sites in (("front_end", cluster.front_ends), ("back_end", cluster.back_ends)):
        for key, declared in SERIES[role].items():
            values = np.column_stack([nothing, *(series[site.name][key] for site in sites)])
            columns[declared.column] = declared.in_column(values, hours)
    return columns


def input_tables(scenario: Scenario, name: str) -> Tables:
    """With the inputs, and no decisions."""
    tables = blank_tables(scenario, name)
    for column, values in input_columns(scenario, scenario.series).items():
        (tables.front_ends if column == "demand_mwh" else tables.back_ends)[column][:] = values
    return tables


class Recorder(Network):
    """Tables that start with the inputs, and take decisions in order of time."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        self.tables = tables = input_tables(scenario, name)
        super().__init__(cluster := scenario.cluster)
        self.hours = scenario.timeline.slot_hours
        self.inputs = input_columns(scenario, scenario.series)
        self.received_mwh = np.zeros_like(tables.marginal_prices)
        self.calendars = [list(map(self._calendar, site.charges)) for site in cluster.back_ends]

    @cached_property
    def days(self) -> Indices:
        """Each slot's local day. It runs a day past the end, as a rolling plan does."""
        timeline = self.tables.run.timeline
        slots = range(self.tables.slots + timeline.slots_per_day)
        return np.array([timeline.local_time(slot).toordinal() for slot in slots])

    def record(self, first: int, plan: Columns) -> None:
        """Enter a plan from slot `first`. The grid meter balances whatever it leaves."""
        tables, slots = self.tables, slice(first, first + len(plan["accepted_mwh"]))
        front = {column: values[slots] for column, values in tables.front_ends.items()}
        back = {column: values[slots] for column, values in tables.back_ends.items()}
        front["accepted_mwh"][:], front["queue_mwh"][:] = plan["accepted_mwh"], plan["waiting_mwh"]
        for column in back.keys() & plan.keys():
            back[column][:] = plan[column]
        tables.work_mwh[slots], tables.energy_mwh[slots] = plan["work_mwh"], plan["energy_mwh"]
        tables.marginal_prices[slots] = plan["marginal_price"]
        self.received_mwh[slots] = self.received(plan["work_mwh"])
        enter_meter(back, self, plan["energy_mwh"], self.hours)
        tables.solver["solves"] += 1

    def close(self, is_cyclic: bool = False) -> Tables:
        """Count the late work: each queue, less what entered it within its deadline."""
        tables = self.tables
        for sites, columns, inflows in (
            (self.cluster.front_ends, tables.front_ends, tables.front_ends["accepted_mwh"]),
            (self.cluster.back_ends, tables.back_ends, self.received_mwh),
        ):
            for index, site in enumerate(sites):
                if site.deadline:
                    late = columns["queue_mwh"][:, index].copy()
                    for age in range(min(site.deadline.slots, tables.slots)):
                        late[age:] -= inflows[: tables.slots - age, index]
                        late[:age] -= is_cyclic * inflows[tables.slots - age :, index]
                    late *= not is_cyclic or site.deadline.slots < tables.slots
                    columns["late_mwh"][:, index] = late * (late > 1e-10 * site.queue_mwh)
        return tables

    def _calendar(self, tariff: PeakTariff) -> Calendar:
        """It runs a day past the end, as a rolling plan does."""
        timeline = self.tables.run.timeline
        slots = range(self.tables.slots + timeline.slots_per_day)
        months = np.unique([billing_month(timeline, slot) for slot in slots], return_inverse=True)
        starts = [slot > 0 and slots_into_interval(tariff, timeline, slot) == 0 for slot in slots]
        return Calendar(months[1], np.cumsum(starts), in_window(tariff, timeline, 0, len(slots)))

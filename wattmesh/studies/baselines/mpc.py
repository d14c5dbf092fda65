"""Model-predictive control: in each slot, plan a day on a forecast and take its first step."""

from dataclasses import replace

import numpy as np

from wattmesh.inputs.scenario import Scenario
from wattmesh.model.quantities import NO_LIMIT
from wattmesh.model.solvers.linear import Indices, Solver
from wattmesh.model.timeline import Timeline
from wattmesh.results.costs import closing_prices
from wattmesh.results.tables import Tables
from wattmesh.studies.baselines.forecasts import Forecasts
from wattmesh.studies.baselines.horizon import Horizon, HorizonProgram
from wattmesh.studies.baselines.recorder import Columns, Recorder

STEP_GROWTH = 4  # a step is this many times shorter than the time until it starts
STRESS = 5.0  # mean errors of the load's forecast, which a plan under a demand charge allows for


def step_lengths(timeline: Timeline) -> Indices:
    """Single slots at first, growing to an hour: the far forecast has no finer detail to trust."""
    lengths: list[int] = []
    hour, day = max(1, round(1 / timeline.slot_hours)), timeline.slots_per_day
    while (covered := sum(lengths)) < day:
        lengths.append(min(max(1, covered // STEP_GROWTH), hour, day - covered))
    return np.array(lengths)


def on_the_clock(lengths: Indices, timeline: Timeline, slot: int) -> Indices:
    """Steps end on whole hours, or simple parts of one, since that is when tariffs change."""
    hour, time = max(1, round(1 / timeline.slot_hours)), timeline.local_time(slot)
    past = round((time.minute + time.second / 60) / timeline.slot_minutes)
    parts = np.array([part for part in range(1, hour + 1) if hour % part == 0])
    grids = parts[np.searchsorted(parts, lengths, "right") - 1]
    ends = lengths.cumsum()
    ends[:-1] -= ((past + ends) % grids)[:-1]
    return np.diff(ends, prepend=0)


def mpc(scenario: Scenario) -> Tables:
    recorder, timeline, solver = Recorder(scenario, "mpc"), scenario.timeline, Solver()
    forecasts, lengths = Forecasts(scenario), step_lengths(timeline)
    expected = Tables.blank(recorder.tables.run, recorder.cluster, timeline.slots_per_day)
    expected.lost_charge_price = "sell"  # the level that the run began with means nothing here
    for slot in range(recorder.tables.slots):
        inputs, errors_mwh = forecasts.day_from(slot)
        expected.back_ends |= inputs
        steps, closing = on_the_clock(lengths, timeline, slot), closing_prices(expected)
        horizon = Horizon(
            slot, steps, inputs, closing, is_rolling=True, margin_mwh=STRESS * errors_mwh
        )
        plan = _first_step(recorder, horizon, solver)
        step = _one_way(recorder, plan)
        is_burning = step["charged_mwh"] < plan["charged_mwh"]
        if (is_burning & (inputs["export_limit_mw"][0] < NO_LIMIT)).any():
            # What it meant to burn in a battery might not fit under the export limit.
            charging = np.sign(step["charged_mwh"][0])
            step = _first_step(recorder, replace(horizon, charging=charging), solver)
        recorder.record(slot, step)
    return recorder.close()


def _first_step(recorder: Recorder, horizon: Horizon, solver: Solver) -> Columns:
    day = HorizonProgram(recorder, horizon)
    return {column: x[:1] for column, x in day.plan(solver.solve(day.program)).items()}


def _one_way(recorder: Recorder, plan: Columns) -> Columns:
    """The same change of each battery's level, without charging and discharging at once."""
    round_trip = recorder.battery("charge_efficiency") * recorder.battery("discharge_efficiency")
    charged, discharged = plan["charged_mwh"], plan["discharged_mwh"]
    return plan | {
        "charged_mwh": np.maximum(charged - discharged / round_trip, 0.0),
        "discharged_mwh": np.maximum(discharged - charged * round_trip, 0.0),
    }

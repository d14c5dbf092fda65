"""Model-predictive control: in each slot, plan a day on a forecast and take its first step."""

import numpy as np

from wattmesh.inputs.scenario import Scenario
from wattmesh.model.quantities import LIMITS
from wattmesh.model.timeline import Timeline
from wattmesh.results.scores import closing_prices
from wattmesh.results.tables import Array, Tables
from wattmesh.studies.baselines.horizon import Horizon, HorizonProgram
from wattmesh.studies.baselines.recorder import Columns, Recorder, input_columns
from wattmesh.studies.linear import Indices, Solver

PAST_DAYS = 7
FADE_HOURS = 3.0
STEP_GROWTH = 4  # a step is this many times shorter than the time until it starts


class Forecast:
    """The mean daily profile of the past days, plus the present deviation from it, fading."""

    def __init__(self, past: Array, values: Array, timeline: Timeline) -> None:
        self._offset, self._day = len(past), timeline.slots_per_day
        self._values = values = np.vstack([past, values])
        self._means = values.cumsum(axis=0) / np.arange(1, len(values) + 1)[:, None]
        self._fade = np.exp(-np.arange(self._day) * timeline.slot_hours / FADE_HOURS)[:, None]
        # A slot's profile uses only values at least a day older, so none is from the future.
        sums = np.zeros((len(values) + self._day, values.shape[1]))
        days = np.zeros((len(sums), 1))
        for lag in range(self._day, min(len(sums), (PAST_DAYS + 1) * self._day), self._day):
            sums[lag:] += values[: len(sums) - lag]
            days[lag:] += 1
        self._profile = sums / np.maximum(days, 1)

    def day_from(self, slot: int) -> Array:
        now = self._offset + slot
        profile = self._profile[now : now + self._day].copy()
        profile[: max(0, self._day - now)] = self._means[now]  # a time of day not yet seen
        forecast = profile + (self._values[now] - profile[0]) * self._fade
        forecast[0] = self._values[now]
        return forecast


def step_lengths(timeline: Timeline) -> Indices:
    """Single slots at first, growing to an hour: the far forecast has no finer detail to trust."""
    lengths: list[int] = []
    hour, day = max(1, round(1 / timeline.slot_hours)), timeline.slots_per_day
    while (covered := sum(lengths)) < day:
        lengths.append(min(max(1, covered // STEP_GROWTH), hour, day - covered))
    return np.array(lengths)


def mpc(scenario: Scenario) -> Tables:
    recorder, timeline, solver = Recorder(scenario, "mpc"), scenario.timeline, Solver()
    history = input_columns(scenario, scenario.history) if scenario.history else {}
    forecasts = {
        column: Forecast(history.get(column, values[:0]), values, timeline)
        for column, values in recorder.inputs.items()
    }
    lengths = step_lengths(timeline)
    expected = Tables.blank(recorder.tables.run, recorder.cluster, timeline.slots_per_day)
    expected.lost_charge_price = "sell"  # the level that the run began with means nothing here
    for slot in range(recorder.tables.slots):
        inputs = {column: forecast.day_from(slot) for column, forecast in forecasts.items()}
        for column, values in inputs.items():
            if not column.endswith("_price"):
                np.maximum(values, 0.0, out=values)
        for column in (*LIMITS, "reserve_mwh"):  # a mean of limits means nothing
            inputs[column][:] = recorder.inputs[column][slot]
        expected.back_ends |= inputs
        day = HorizonProgram(
            recorder, Horizon(slot, lengths, inputs, closing_prices(expected), is_rolling=True)
        )
        plan = day.plan(solver.solve(day.program))
        recorder.record(slot, _one_way(recorder, {column: x[:1] for column, x in plan.items()}))
    return recorder.close()


def _one_way(recorder: Recorder, plan: Columns) -> Columns:
    """The same change of each battery's level, without charging and discharging at once."""
    round_trip = recorder.battery("charge_efficiency") * recorder.battery("discharge_efficiency")
    charged, discharged = plan["charged_mwh"], plan["discharged_mwh"]
    return plan | {
        "charged_mwh": np.maximum(charged - discharged / round_trip, 0.0),
        "discharged_mwh": np.maximum(discharged - charged * round_trip, 0.0),
    }

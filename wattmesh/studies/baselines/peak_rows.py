"""One back end's demand charges, as rows and columns of a program over many slots."""

import math

import numpy as np

from wattmesh.model.sites import PeakTariff
from wattmesh.model.solvers.linear import Indices, LinearProgram
from wattmesh.results.tables import Array
from wattmesh.studies.baselines.recorder import Calendar, Recorder

STRESS_WEIGHT = 0.25  # of a day with the load above its forecast, beside the forecast day


class PeakRows:
    """`x` holds the site's columns by step, under the tables' names."""

    def __init__(
        self,
        program: LinearProgram,
        recorder: Recorder,
        index: int,
        first: int,
        lengths: Indices,
        x: dict[str, Indices],
    ) -> None:
        self._program, self._recorder, self._index, self._x = program, recorder, index, x
        self._first, self._lengths = first, lengths
        self._site = recorder.cluster.back_ends[index]
        self._step_of = np.repeat(np.arange(len(lengths)), lengths)  # by slot
        self._ahead = slice(first, first + len(self._step_of))
        self._middles = lengths.cumsum() - (lengths + 1) // 2

    def add(self, margin_mwh: Array | None) -> None:
        """With a margin, by step, the plan also pays for the peaks of a day with that much more
        load. That day shares the first step, and has its own use of the battery after it."""
        stressed = None if margin_mwh is None else self._stressed_imports(margin_mwh)
        for tariff, calendar in zip(
            self._site.charges, self._recorder.calendars[self._index], strict=True
        ):
            peaks, costs = self._peaks(tariff, calendar)
            self._bound(calendar, self._x["bought_mwh"], peaks)
            if stressed is not None:
                excess = self._program.columns(peaks.shape, 0.0, math.inf, STRESS_WEIGHT * costs)
                self._bound(calendar, stressed, peaks, excess)

    def _peaks(self, tariff: PeakTariff, calendar: Calendar) -> tuple[Indices, Array]:
        """By month, the most that is bought in an interval, which is at least that so far.

        A horizon that ends before the month does bears only its share of the charge, since a
        higher peak serves the later slots too.
        """
        months, first = calendar.months, self._first
        hours = tariff.interval_slots * self._recorder.hours
        covered = np.bincount(months[self._ahead] - months[first])
        left = months[first : self._recorder.tables.slots] - months[first]
        shares = covered / np.maximum(
            covered, np.bincount(left, None, len(covered))[: len(covered)]
        )
        so_far = np.zeros(len(covered))
        so_far[0] = max(
            self._metered(calendar).max(), tariff.so_far_mw * hours * (months[first] == 0)
        )
        costs = shares * tariff.charge / hours
        return self._program.columns(so_far.shape, so_far, math.inf, costs), costs

    def _metered(self, calendar: Calendar) -> Array:
        """By interval, what was bought in the window in this month, before the first slot."""
        past = slice(
            int(np.searchsorted(calendar.months, calendar.months[self._first])), self._first
        )
        bought = self._recorder.tables.back_ends["bought_mwh"][past, self._index]
        weights = bought * calendar.in_window[past]
        return np.bincount(calendar.intervals[past], weights, calendar.intervals[-1] + 1).astype(
            float
        )

    def _bound(self, calendar: Calendar, imports: Indices, *peaks: Indices) -> None:
        """Σ imports over an interval's slots in the window ≤ its month's peak.

        A row for each step, about the interval at its middle, keeps the program's shape fixed.
        """
        program, intervals = self._program, calendar.intervals[self._ahead]
        months = calendar.months[self._ahead] - calendar.months[self._first]
        watched = intervals[self._middles]
        rows = program.rows(-self._metered(calendar)[watched], at_most=True)
        for by_month in peaks:
            program.add(rows, by_month[months[self._middles]], -1.0)
        row_of = np.searchsorted(watched, intervals).clip(max=len(watched) - 1)
        counts = (watched[row_of] == intervals) & calendar.in_window[self._ahead]
        steps = self._step_of[counts]
        program.add(rows[row_of[counts]], imports[steps], 1 / self._lengths[steps])

    def _stressed_imports(self, margin_mwh: Array) -> Indices | None:
        if (battery := self._site.battery) is None:
            return None
        program, x, shape = self._program, self._x, self._lengths.shape
        hours = self._lengths * self._recorder.hours
        imports = program.columns(shape, -math.inf, math.inf)
        charged = program.columns(shape, 0.0, battery.charge_mw * hours)
        discharged = program.columns(shape, 0.0, battery.discharge_mw * hours)
        rows = program.rows(margin_mwh)
        for column, sign in ((imports, 1), (charged, -1), (discharged, 1)):
            program.add(rows, column, sign)
        for name, sign in (("bought", -1), ("sold", 1), ("charged", 1), ("discharged", -1)):
            program.add(rows, x[f"{name}_mwh"], sign)
        # A battery that starts out of its range may stay there.
        past = self._recorder.tables.back_ends["battery_mwh"][: self._first, self._index]
        level_mwh = past[-1] if len(past) else battery.initial_mwh
        low, high = min(battery.min_mwh, level_mwh), max(battery.max_mwh, level_mwh)
        levels, rows = program.columns(shape, low, high), program.rows(np.zeros(shape))
        program.add(rows, levels)
        program.add(rows, np.append(x["battery_mwh"][0], levels[:-1]), -1.0)
        program.add(rows[1:], charged[1:], -battery.charge_efficiency)
        program.add(rows[1:], discharged[1:], 1 / battery.discharge_efficiency)
        return imports

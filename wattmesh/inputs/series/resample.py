"""Checks the rows that a run uses, fills short gaps, and averages over slots."""

from collections.abc import Callable

import numpy as np

from wattmesh.inputs.clocks import DAY, HOUR, MINUTE, duration, local_time
from wattmesh.inputs.problems import quoted
from wattmesh.inputs.series.conflicts import Advice, as_toml, with_akin_labels
from wattmesh.inputs.series.extracts import Extract
from wattmesh.inputs.series.intervals import (
    LONGEST_INTERVAL_STEPS,
    average_over_slots,
    bounds_us,
    calendar_end_us,
    lacking_slots,
    local_steps_us,
    usual_step_us,
    whole_lengths_us,
)
from wattmesh.inputs.series.meters import differences, is_no_total, rises_like_a_total
from wattmesh.inputs.series.report import Rises, SeriesReport
from wattmesh.inputs.series.row_times import Timing
from wattmesh.inputs.series.sources import FileSource, Values
from wattmesh.inputs.series.stamps import Moments
from wattmesh.inputs.series.window import Window
from wattmesh.inputs.series.zones import Flags, local_readings_us
from wattmesh.inputs.unit_names import Unit
from wattmesh.model.errors import InputError

USUAL_MAX_GAP_US = 60 * MINUTE


class ConflictError(InputError):
    """Two rows give different values for one time."""

    def __init__(self, cause: str, advice: Advice) -> None:
        super().__init__(f"{cause} {advice.text}")
        self.advice = advice


class Sampler:
    """Puts one series on the slot grid. What it had to repair or assume ends up in `doubts`."""

    def __init__(
        self,
        extract: Extract,
        source: FileSource,
        timing: Timing,
        window: Window,
        energy: Unit | None,
    ) -> None:
        """The values are in MWh, to be turned into power, if the file has them in an `energy`."""
        self.energy = energy
        self.extract, self.source, self.timing, self.window = extract, source, timing, window
        self._all_edges_us = timing.origin_us + window.edges_us()
        self.edges_us = self._all_edges_us[: window.needed + 1 if window.needed else None]
        self.doubts = list(timing.doubts)
        self.step_us = usual_step_us(np.unique(timing.moments_us)) or round(window.slot_us)
        self.step_us = max(self.step_us, timing.shortest_step_us)
        self.lengths_us = timing.lengths_us
        if self.lengths_us is not None:
            self.lengths_us = whole_lengths_us(self.lengths_us, self.step_us)
            self.step_us = int(np.sort(self.lengths_us)[len(self.lengths_us) // 2])

    def sample(
        self, row_values: Values, how_to_separate: Callable[[int, int], Advice]
    ) -> tuple[Values, Flags, SeriesReport]:
        """The value in each slot, and whether the file lacks some of it."""
        timing = self.timing
        values = row_values[timing.rows]
        values[np.isin(timing.rows, self.extract.overfull)] = np.inf
        real = self._without_skipped_hours(values)
        self._check_repeated_hours()
        chosen = self._one_row_a_moment(real, values, how_to_separate)
        repeats = len(real) - len(chosen)
        is_per_row = bool(self.energy and not self.source.running_total and self.lengths_us is None)
        if is_per_row:
            chosen = self._without_filler(chosen, values)
        moments_us, values, rows = timing.moments_us[chosen], values[chosen], timing.rows[chosen]
        steps_us = local_steps_us(moments_us, self.step_us, is_per_row)
        lengths_us = None if self.lengths_us is None else self.lengths_us[chosen]
        starts_us, ends_us = bounds_us(
            moments_us, timing.stamp, steps_us, lengths_us, timing.longest_step_us
        )
        if self.energy and timing.zone and timing.stamp == "start" and lengths_us is None:
            ends_us[-1] = calendar_end_us(starts_us[-1], ends_us[-1], timing.zone)
        if self.window.needed and not self.source.running_total:
            self._check_cover(starts_us[0], ends_us[-1])
        used = (ends_us > self.edges_us[0]) & (starts_us < self.edges_us[-1])
        self._check_cells(rows[used & np.isinf(values)])
        if used.any() and len(distinct := np.unique(steps_us[used])) > 1:
            self.doubts.append(f"its step changes: {' and '.join(map(duration, distinct))}.")
        elif used.any() and lengths_us is None:
            self.step_us = int(steps_us[used][0])
        rises, rises_evenly = rises_like_a_total(values)
        if self.energy and self.source.running_total:
            # A row that stands for an interval has the total at its end.
            read_us = ends_us if timing.has_named_side else moments_us
            starts_us, ends_us, values, rows = self._drawn(read_us, values, rows, self.energy)
        elif self.energy:
            values = values * (HOUR / (ends_us - starts_us))

        known = np.isfinite(values)
        gaps_us, examples = np.zeros(0), ""
        if self.window.needed:
            gaps_us, examples = self._gaps_us(starts_us, ends_us, known, rows)
        starts_us, ends_us, values = starts_us[known], ends_us[known], values[known]
        report = SeriesReport(
            format="",
            low=float(values.min()) if len(values) else 0.0,
            high=float(values.max()) if len(values) else 0.0,
            clock=timing.clock,
            is_dated=timing.zone is not None,
            has_numbered_hours=timing.has_numbered_hours,
            is_clock_assumed=timing.is_clock_assumed,
            stamp=timing.stamp if timing.zone and not self.source.running_total else None,
            step_minutes=self.step_us / MINUTE,
            span_us=(int(starts_us[0]), int(ends_us[-1])) if len(values) else None,
            gaps=len(gaps_us),
            filled_minutes=float(gaps_us.sum()) / MINUTE,
            longest_gap_minutes=float(gaps_us.max(initial=0)) / MINUTE,
            gap_examples=examples,
            repeats=repeats,
            rises=Rises(rises, rises_evenly, timing.has_named_side) if rises else None,
            is_running_total=bool(self.source.running_total),
        )
        lacking = lacking_slots(starts_us, ends_us, self._all_edges_us)
        if not len(values):
            return np.zeros(len(lacking)), lacking, report
        return average_over_slots(starts_us, values, self._all_edges_us), lacking, report

    def _without_filler(self, chosen: Moments, values: Values) -> Moments:
        """An hour's energy may stand in a table of quarters, with blanks in the other three."""
        filled = chosen[~np.isnan(values[chosen])]
        distances_us = np.diff(self.timing.moments_us[filled])
        if len(filled) < 2 or not self.step_us < (step_us := distances_us.min()):
            return chosen
        if (distances_us == step_us).mean() < 0.9:
            return chosen
        self.step_us = int(step_us)
        self.doubts.append(
            f"it has a value every {duration(step_us)}, taken as that time's energy."
        )
        return filled

    def _drawn(
        self, read_us: Moments, totals: Values, rows: Moments, unit: Unit
    ) -> tuple[Moments, Moments, Values, Moments]:
        """The start, end, power and row of each interval between two readings of a total."""
        name = f"{self.source.file}, column {quoted(self.extract.column_name)}"
        if is_no_total(totals):
            raise InputError(
                f"{name} falls too often to be a running total. If each row holds its own energy, "
                "write running_total = false."
            )
        wall_us = local_readings_us(read_us, self.timing.zone) if self.timing.zone else read_us
        kept, power_mw, doubts = differences(read_us, totals, wall_us, unit.factor)
        if len(kept) < 2:
            raise InputError(f"{name} needs two readings to show any power. Supply more data.")
        starts_us, ends_us = read_us[kept[:-1]], read_us[kept[1:]]
        if self.window.needed:
            self._check_cover(starts_us[0], ends_us[-1])
        last_us = self.edges_us[-1] + self.step_us
        doubts = [(i, doubt) for i, doubt in doubts if self.edges_us[0] < read_us[i] < last_us]
        for doubt, index in {doubt: index for index, doubt in reversed(doubts)}.items():
            count = sum(other == doubt for _, other in doubts)
            place = f"line {self.extract.lines[rows[index]]}" + f" and {count - 1} more" * (
                count > 1
            )
            self.doubts.append(f"at {place}, the total {doubt}.")
        # Missing readings count as a gap. The power that is held through it is their mean.
        longest_us = max(LONGEST_INTERVAL_STEPS * self.step_us, self.timing.longest_step_us + 1)
        is_gap = np.append((ends_us - starts_us)[:-1] >= longest_us, False)
        ends_us = np.where(is_gap, starts_us + self.step_us, ends_us)
        return starts_us, ends_us, power_mw, rows[kept[:-1]]

    def _when(self, moment_us: int) -> str:
        if self.timing.zone is None:
            if self.timing.lengths_us is None:
                return f"minute {moment_us / MINUTE:,.10g} of the trace"
            return f"row {moment_us // self.step_us + 1:,}"
        moment = local_time(moment_us, self.timing.zone)
        return moment.isoformat(" ", "seconds" if moment.second else "minutes")

    def _span(self, start_us: int, end_us: int) -> str:
        in_rows = self.timing.zone is None and self.timing.lengths_us is not None
        return f"{self._when(start_us)} to {self._when(end_us - in_rows)}"

    def _near_period(self, moments_us: Moments) -> Flags:
        middles_us = moments_us + self.step_us // (-2 if self.timing.stamp == "end" else 2)
        reach_us = self.step_us // 2
        return (middles_us > self.edges_us[0] - reach_us) & (
            middles_us < self.edges_us[-1] + reach_us
        )

    def _without_skipped_hours(self, values: Values) -> Moments:
        timing = self.timing
        if timing.skipped is None:
            return np.arange(len(values))
        impossible = np.flatnonzero(timing.skipped & np.isfinite(values))
        if len(impossible) and not values[impossible].any():  # a table may fill the hour with 0
            around = np.clip([impossible - 1, impossible + 1], 0, len(values) - 1)
            around = around[~timing.skipped[around]]
            impossible = impossible[:0] if len(around) and values[around].all() else impossible
        used = impossible[self._near_period(timing.moments_us[impossible])]
        if len(impossible):
            row = int(timing.rows[used[0] if len(used) else impossible[0]])
            cause = (
                f"has a value at a time that daylight saving skips in {timing.clock}, so the file "
                'seems to keep another clock. Give it with `timezone`, such as "UTC" or "UTC-5".'
            )
            if len(used) or timing.skipped.all():
                raise InputError(f"{self.extract.place(row)} {cause}")
            self.doubts.append(f"line {self.extract.lines[row]} {cause}")
        if timing.skipped.all():
            raise InputError(f"{self.source.file} holds no values. Check the download.")
        return np.flatnonzero(~timing.skipped)

    def _check_repeated_hours(self) -> None:
        timing = self.timing
        if (
            timing.by_order is None
            or not self._near_period(timing.moments_us[timing.by_order]).any()
        ):
            return
        directions = np.sign(np.diff(timing.moments_us[~timing.by_order]))
        if min((directions > 0).sum(), (directions < 0).sum()) > 0.1 * len(directions):
            self.doubts.append(
                "its rows are unsorted, so their order may not tell the two passes of the hour "
                "that daylight saving repeats. Use stamps with offsets."
            )

    def _one_row_a_moment(
        self, real: Moments, values: Values, how_to_separate: Callable[[int, int], Advice]
    ) -> Moments:
        moments_us = self.timing.moments_us
        order = real[np.lexsort((np.isnan(values[real]), moments_us[real]))]
        same = np.diff(moments_us[order]) == 0
        earlier, later = order[:-1][same], order[1:][same]
        clashes = np.flatnonzero((values[earlier] != values[later]) & ~np.isnan(values[later]))
        used = clashes[self._near_period(moments_us[later[clashes]])]
        if len(clashes):
            clash = int(used[0] if len(used) else clashes[0])
            one, other = self.timing.rows[[earlier[clash], later[clash]]]
            cells, when = self.extract.values.cells(), self._when(int(moments_us[later[clash]]))
            if len(used):
                label = self.extract.labels[self.extract.part_of(one)]
                second = self.extract.place(other).removeprefix(f"{label}, ")
                raise ConflictError(
                    f"{self.extract.place(one)} and {second} give conflicting "
                    f"values for {when}: {quoted(cells[one])} and {quoted(cells[other])}.",
                    how_to_separate(one, other),
                )
            self.doubts.append(
                f"lines {self.extract.lines[one]} and {self.extract.lines[other]} give conflicting "
                f"values for {when}, outside the period in use. Check the file's clock."
            )
        return order[np.append(True, ~same)]

    def _check_cover(self, first_us: int, last_us: int) -> None:
        start_us, end_us = self.edges_us[[0, -1]]
        if first_us <= start_us and end_us <= last_us:
            return
        origin_us, dated = self.timing.origin_us, self.timing.zone is not None
        is_side_open = self.timing.stamp == "start" and not self.timing.has_named_side
        slots_left = int((last_us - origin_us) / self.window.slot_us)
        # With `from`, a later `start` reads the same rows.
        is_moved, earliest_us = self.source.origin is not None, first_us + origin_us - start_us
        later = f"move `from` to {self._when(int(earliest_us))}" if is_moved else "start later"
        if first_us <= origin_us and start_us < first_us:
            fix = f"It does not reach back far enough for warmup_days: lower that, or {later}"
            fix += "." if dated else " with step_minutes and first_row."
        elif first_us <= origin_us and slots_left > 0:
            fix = f"Set slots to {slots_left} or fewer in the scenario, or supply more data."
        elif not dated:
            fix = "Lower first_row, or supply more data."
        elif self.source.running_total and first_us - origin_us <= self.step_us:
            fix = "Power is known only between two readings of the total. "
            fix += f"{later[0].upper()}{later[1:]}."
        elif first_us - origin_us == self.step_us and is_side_open:
            fix = f'If its stamps mark the ends of intervals, add stamp = "end"; or {later}.'
        elif is_moved:
            fix = f"`from` stands for `start`. To begin where the file does, {later}."
        else:
            fix = "Change `start`, or use `from` to say which moment of the file stands for it."
        raise InputError(
            f"{self.source.file} covers {self._span(first_us, last_us)},"
            f" but the run needs {self._span(start_us, end_us)}. {fix}"
        )

    def _check_cells(self, rows: Moments) -> None:
        if not len(rows):
            return
        extract, row = self.extract, rows[0]
        if row in extract.overfull:
            raise InputError(
                f"{extract.place(row)} has more cells than the header. If a number there holds a "
                "comma, put it in quotes, or save the file with semicolons."
            )
        raise InputError(
            f"{extract.place(row)}: {quoted(extract.values.cells()[row])} in the column "
            f"{quoted(extract.column_name)} is not a number like the others. Correct it, or leave "
            "the cell empty to repeat the last value."
        )

    def _gaps_us(
        self, starts_us: Moments, ends_us: Moments, known: Flags, rows: Moments
    ) -> tuple[Moments, str]:
        """The length, within the period, of each gap that is short enough to fill; and where."""
        start_us, end_us = self.edges_us[[0, -1]]
        name = f"{self.source.file}, column {quoted(self.extract.column_name)}"
        if not known.any() or starts_us[known][0] > start_us:
            row = rows[np.searchsorted(starts_us, start_us, side="right") - 1]
            raise InputError(
                f"{name} has no value at {self._when(start_us)} (line {self.extract.lines[row]}), "
                "and no earlier one to repeat. Fill in the blank, or start later."
            )
        opens_us, closes_us = ends_us[known], np.append(starts_us[known][1:], ends_us[-1])
        inside_us = np.minimum(closes_us, end_us) - np.maximum(opens_us, start_us)
        gaps = np.flatnonzero(inside_us > 0)
        stated = self.source.max_gap_minutes
        # A day is a step of a daily file even when it has 25 hours.
        longest_us = max(USUAL_MAX_GAP_US, self.step_us + HOUR * (self.step_us >= DAY))
        longest_us = longest_us if stated is None else round(stated * MINUTE)

        def span(gap: int) -> str:
            line = self.extract.lines[rows[known][gap]]
            return f"from {self._span(opens_us[gap], closes_us[gap])} (after line {line})"

        too_long = gaps[(closes_us - opens_us)[gaps] > longest_us]
        if len(too_long):
            gap = int(too_long[0])
            raise InputError(
                f"{name} has a gap of {duration(closes_us[gap] - opens_us[gap])} {span(gap)}, over "
                f"the {duration(longest_us)} that may be filled. {self._how_to_fill()}"
            )
        examples = "; ".join(map(span, gaps[:3])) + "; and more" * (len(gaps) > 3)
        if len(gaps):
            filling = (
                "mean power between the readings" if self.source.running_total else "last value"
            )
            count = "1 gap" if len(gaps) == 1 else f"{len(gaps)} gaps"
            self.doubts.append(
                f"{count} of blank or missing rows, {duration(inside_us[gaps].sum())} in all, "
                f"filled with the {filling}: {examples}."
            )
        return inside_us[gaps], examples

    def _how_to_fill(self) -> str:
        if where := with_akin_labels(self.extract):
            return (
                "If other rows go on with this series, list their labels too, as in "
                f"where = {as_toml(where)}. Otherwise supply the data."
            )
        how = "spread the energy evenly" if self.source.running_total else "hold the last value"
        return f"Supply the data, choose another period, or raise max_gap_minutes to {how}."

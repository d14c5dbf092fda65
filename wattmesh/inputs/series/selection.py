"""Which cells of a sheet a series asks for: its values, their times, and the rows to keep."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cache, cached_property

from wattmesh.inputs.problems import quoted
from wattmesh.inputs.series.cell_units import unit_in_title
from wattmesh.inputs.series.day_rows import (
    Headings,
    Reshaped,
    dated_by_title,
    one_time_a_row,
    time_headings,
)
from wattmesh.inputs.series.extracts import row_label
from wattmesh.inputs.series.headers import Row, find_column
from wattmesh.inputs.series.layout import Head, Layout, NoTimesError, TimeKeys, detect_layout
from wattmesh.inputs.series.numbers import usual_decimal_mark
from wattmesh.inputs.series.sheets import Sheet
from wattmesh.inputs.series.sources import FileSource
from wattmesh.model.errors import InputError


@dataclass(frozen=True)
class Selection:
    """The columns are those of `head`, which differs from the sheet's if that was reshaped."""

    head: Head
    layout: Layout
    time_columns: list[int]
    rows_of: Callable[[Row], list[Row]] | None = None  # from one row of the sheet
    column: int = -1
    name: str = ""
    label: tuple[str, str] | None = None  # the column and label by which `column` picks rows
    is_wide: bool = False


class Top:
    """What a sheet's top says, worked out once for all of its series. A wide file has hundreds."""

    def __init__(self, sheet: Sheet, head: Head, zone: tzinfo) -> None:
        self.sheet, self.head, self._zone = sheet, head, zone
        self.title_unit = unit_in_title(head.preamble)
        self.headings = time_headings(head.header)
        self._times, self._wide_times = cache(self._find_times), cache(self._find_wide_times)

    @cached_property
    def usual_decimal(self) -> str | None:
        cells = [cell for row in self.head.sample[:50] for cell in row[:100]]
        return usual_decimal_mark(cells, self.sheet.separator)

    def select(self, source: FileSource) -> Selection:
        header, keys = self.head.header, TimeKeys.of(source)
        try:
            column = find_column(header, source.column)
        except InputError:
            if (
                not self.headings
                or not self.headings[0].is_sure
                or not (wide := self._wide_times(0, keys))
            ):
                raise
            return self._by_label(wide, str(source.column))
        name = header[column].strip()
        for index, headings in enumerate(self.headings):
            if column in headings.columns and (wide := self._wide_times(index, keys)):
                if column == headings.columns[0] and (headings.is_sure or keys.period_minutes):
                    return replace(wide, name=name)
                own = self._times(keys)
                doubt = f"this one column is held all day. {self._whole_day(headings)}"
                layout = replace(own.layout, doubts=(*own.layout.doubts, doubt))
                return replace(own, layout=layout, column=column, name=name)
        own = self._times(keys)
        return replace(own, column=column + len(own.head.header) - len(header), name=name)

    def _whole_day(self, headings: Headings) -> str:
        first = self.head.header[headings.columns[0]].strip()
        if not headings.is_sure:
            return (
                f"If the {len(headings.columns)} columns like it are the periods of a day, write "
                f"column = {quoted(first)}, period_minutes = {headings.period_minutes}."
            )
        return (
            "The file has a day in each row, with its times across the columns. To read them all, "
            f"name the first: column = {quoted(first)}."
        )

    def _by_label(self, wide: Selection, wanted: str) -> Selection:
        """In a table with a day in each row, the kind of value may be a row's label."""
        for column, name in enumerate(self.head.header):
            is_label = column not in self.headings[0].columns
            if is_label and row_label(wanted) in map(row_label, self.head.cells(column)):
                return replace(wide, name=wanted, label=(name, wanted))
        advice = self._whole_day(self.headings[0])
        raise InputError(f"there is no column {quoted(wanted)}. {advice}")

    def _find_times(self, keys: TimeKeys) -> Selection:
        try:
            return Selection(self.head, *detect_layout(self.head, keys, self._zone))
        except NoTimesError:
            if found := self._dated(dated_by_title(Reshaped(self.head, lambda row: [row])), keys):
                return found
            raise

    def _find_wide_times(self, index: int, keys: TimeKeys) -> Selection | None:
        headings = self.headings[index]
        if keys.step_minutes or not (table := one_time_a_row(self.head, headings)):
            return None
        keys = keys._replace(
            stamp=keys.stamp or headings.stamp,
            period_minutes=keys.period_minutes or headings.period_minutes,
        )
        found = self._dated(table, keys) or self._dated(dated_by_title(table), keys)
        if found is None and not headings.is_sure:
            return None
        if found is None:
            raise InputError(
                "its times run across the columns, but neither a column nor a title gives the "
                "day. Add a column of dates like 2025-06-01."
            )
        return replace(found, column=len(found.head.header) - 1, is_wide=True)

    def _dated(self, table: Reshaped | None, keys: TimeKeys) -> Selection | None:
        """None unless it has both dates and times of day."""
        try:
            found = table and detect_layout(table.head, keys, self._zone)
        except NoTimesError:
            return None
        if not table or not found or (found[0].kind == "stamp" and not found[0].has_periods):
            return None
        is_dated = found[0].kind not in ("count", "position")
        return Selection(table.head, *found, table.rows_of) if is_dated else None

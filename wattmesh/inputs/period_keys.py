"""The keys `days`, `hours`, `months` and `except`, for any table that applies at certain times."""

import re
from datetime import date, datetime
from typing import Annotated

from pydantic import Field, PlainValidator

from wattmesh.inputs.fields import Table, described
from wattmesh.inputs.problems import quoted
from wattmesh.model.periods import DAY_MINUTES, Period

DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DASH = r"\s*[-\N{EN DASH}]\s*"


def _day(name: str) -> int:
    for number, day in enumerate(DAYS):
        if len(name) >= 3 and day.startswith(name):
            return number
    raise ValueError(f'{quoted(name)} is not a day. Write days like "mon-fri" or "sat,sun".')


def _days(value: object) -> tuple[int, ...]:
    items = value if isinstance(value, list | tuple) else [value]
    if not items or not all(isinstance(item, str) for item in items):
        raise ValueError(f'must be text like "mon-fri" or "sat,sun", not {described(value)}.')
    days = set()
    for span in ",".join(map(str, items)).casefold().split(","):
        ends = [_day(name) for name in re.split(_DASH, span.strip(), maxsplit=1)]
        days |= {(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)}
    return tuple(sorted(days))


def minute_of_day(text: str) -> int:
    match = re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])(:00)?", text.strip())
    if not match or (minute := 60 * int(match[1]) + int(match[2])) > DAY_MINUTES:
        raise ValueError(f"{quoted(text)} is not a time of day. Write one from 00:00 to 24:00.")
    return minute


def hour_span(value: object) -> tuple[int, int]:
    if not isinstance(value, str) or len(ends := re.split(_DASH, value)) != 2:
        raise ValueError(
            f'must be one span like "16:00-21:00", not {described(value)}. '
            "For several spans, write a rule for each."
        )
    first, last = map(minute_of_day, ends)
    if first == last != 0:
        raise ValueError(f"{quoted(value)} ends as it starts. For the whole day, leave hours out.")
    return first % DAY_MINUTES, last or DAY_MINUTES


def _months(value: object) -> tuple[int, ...]:
    items = value if isinstance(value, list | tuple) else [value]
    if not items or not all(type(item) is int and 1 <= item <= 12 for item in items):
        raise ValueError("must be a list of numbers from 1 to 12, like [6, 7, 8, 9].")
    return tuple(sorted(month for month in range(1, 13) if month in items))


def _date(value: object) -> date:
    try:
        moment = datetime.fromisoformat(str(value).strip())
        if isinstance(value, str | date) and moment.time() == datetime.min.time():
            return moment.date()
    except ValueError:
        pass
    raise ValueError(f"must be a list of dates like [2025-12-25], but has {described(value)}.")


def _dates(value: object) -> tuple[date, ...]:
    return tuple(sorted(set(map(_date, value if isinstance(value, list | tuple) else [value]))))


class PeriodKeys(Table):
    days: Annotated[tuple[int, ...], PlainValidator(_days)] = Period().days
    hours: Annotated[tuple[int, int], PlainValidator(hour_span)] = Period().minutes
    months: Annotated[tuple[int, ...], PlainValidator(_months)] = Period().months
    holidays: Annotated[tuple[date, ...], PlainValidator(_dates)] = Field((), alias="except")

    @property
    def period(self) -> Period:
        return Period(
            days=self.days, minutes=self.hours, months=self.months, holidays=self.holidays
        )

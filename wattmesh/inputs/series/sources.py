"""The ways to give a series in a scenario file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field, PlainValidator, model_validator

from wattmesh.inputs.fields import (
    Moment,
    Text,
    Where,
    ZoneName,
    as_moment,
    as_number,
    described,
    number,
    one_of,
)
from wattmesh.inputs.fields import whole as whole_number
from wattmesh.inputs.limits import MAX_ROWS
from wattmesh.inputs.live_schema import FEEDS, Feed, Flag
from wattmesh.inputs.problems import quoted, suggest
from wattmesh.inputs.text import LENIENT
from wattmesh.inputs.unit_names import Scaled
from wattmesh.model.periods import DAY_MINUTES

Values = NDArray[np.float64]


@dataclass(frozen=True)
class Stamped:
    """Values from Python that carry their own times, each the start of its interval."""

    times: Sequence[datetime]
    values: Values


def _inline(value: Any, item_is: str = "slot") -> float | Values | Stamped:
    if isinstance(value, Stamped):
        return value
    if isinstance(value, list | tuple):
        numbers = np.empty(len(value))
        for slot, item in enumerate(value):
            try:
                numbers[slot] = as_number(item)
            except ValueError as error:
                raise ValueError(f"the value for {item_is} {slot} {error}") from None
        return numbers
    if np.ndim(value) == 0:
        return as_number(value)
    array = np.asarray(value)
    if array.ndim != 1 or array.dtype.kind not in "iuf":
        raise ValueError("must be a flat array of numbers.")
    return array.astype(np.float64) if np.isfinite(array).all() else _inline(array.tolist())


def _daily(value: Any) -> Values:
    values = _inline(value, "step") if isinstance(value, list | tuple | np.ndarray) else None
    if not isinstance(values, np.ndarray):
        raise ValueError(f"must be a list of numbers for one day, not {described(value)}.")
    if not len(values) or DAY_MINUTES % len(values):
        raise ValueError(
            f"has {len(values):,} values, which do not fill a day in equal steps of whole minutes. "
            "Give 24, 48, 96 or the like; for days of the week, use `schedule`."
        )
    return values


def _path(value: object) -> str:
    path = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(path, str) or not path.strip():
        raise ValueError(f"must be a path in quotes, not {described(value)}.")
    if any(character < " " for character in path):
        raise ValueError("holds a control character. Write / in place of each backslash.")
    return path


FilePath = Annotated[str, PlainValidator(_path)]


def _column(value: object) -> str | int:
    if isinstance(value, str) or (type(value) is int and value >= 1):
        return value
    raise ValueError(f"must be a name in quotes, or a position from 1, not {described(value)}.")


ColumnKey = Annotated[str | int, PlainValidator(_column)]


def _encoding(name: str) -> str:
    try:
        b"text".decode(name, LENIENT)
    except (LookupError, ValueError):
        raise ValueError(f'{quoted(name)} is not known. Write it like "cp1251".') from None
    return name


class Source(Scaled):
    """Values that are there before the run begins."""


class InlineSource(Source):
    value: Annotated[float | Values | Stamped, PlainValidator(_inline)]


class DailySource(Source):
    daily: Annotated[Values, PlainValidator(_daily)]


class FileSource(Source):
    file: FilePath
    column: ColumnKey
    where: Where = Field(default_factory=dict)
    running_total: Flag | None = None
    time_column: ColumnKey | None = None
    period_column: ColumnKey | None = None
    period_minutes: Annotated[float, number(1, 720)] | None = None
    timezone: ZoneName | None = None
    stamp: Annotated[Literal["start", "end"], one_of("start", "end")] | None = None
    origin: Moment | None = Field(None, alias="from")
    step_minutes: Annotated[float, number(1 / 60, 527_040)] | None = None
    first_row: Annotated[int, whole_number(1, MAX_ROWS)] | None = None
    max_gap_minutes: Annotated[float, number(0, 1e7)] | None = None
    date_order: Annotated[str, one_of("dmy", "mdy", "ymd")] | None = None
    decimal: Annotated[str, one_of(".", ",")] | None = None
    encoding: Annotated[Text, AfterValidator(_encoding)] | None = None
    sheet: Text | None = None

    @model_validator(mode="after")
    def _one_way_to_place_rows(self) -> Self:
        if self.first_row is not None and self.step_minutes is None:
            raise ValueError("first_row reads by position, so it needs step_minutes too.")
        if self.step_minutes is not None and self.origin is not None:
            raise ValueError(
                "step_minutes ignores the stamps that `from` refers to. "
                "Remove one of them; first_row picks the start when reading by position."
            )
        return self


TIME_UNITS = {"milliseconds": 1e-3, "seconds": 1.0, "minutes": 60.0, "hours": 3600.0}
JOB_COLUMNS = (
    *("id", "submit", "start", "end", "wait", "run", "state"),
    *("cpus", "gpus", "gpu_share", "nodes", "tres", "watts", "energy"),
)
Watts = Annotated[float, number(0, 1e7)]


def _job_columns(value: object) -> dict[str, str]:
    if not isinstance(value, Mapping) or not all(isinstance(name, str) for name in value.values()):
        raise ValueError('must name columns, like { submit = "queued", run = "seconds" }.')
    for role in value.keys() - {*JOB_COLUMNS}:
        raise ValueError(f"{quoted(role)} is not known. {suggest(str(role), JOB_COLUMNS)}")
    return dict(value)


def _moment_or_seconds(value: object) -> datetime | float:
    return as_number(value, 0, 7e9) if isinstance(value, int | float) else as_moment(value)


class JobsSource(Source):
    """A scheduler's log, with one row for each job."""

    jobs: FilePath
    watts_per_cpu: Watts | None = None
    watts_per_gpu: Watts | None = None
    watts_per_node: Watts | None = None
    at: Annotated[str, one_of("submit", "start")] | None = None
    columns: Annotated[dict[str, str], PlainValidator(_job_columns)] = Field(default_factory=dict)
    where: Where = Field(default_factory=dict)
    origin: Annotated[datetime | float, PlainValidator(_moment_or_seconds)] | None = Field(
        None, alias="from"
    )
    time_unit: Annotated[str, one_of(*TIME_UNITS)] | None = None
    timezone: ZoneName | None = None
    date_order: Annotated[str, one_of("dmy", "mdy", "ymd")] | None = None
    decimal: Annotated[str, one_of(".", ",")] | None = None
    encoding: Annotated[Text, AfterValidator(_encoding)] | None = None
    sheet: Text | None = None


# Each kind of series table is known by one key of its own.
SOURCES: dict[str, type[Source | Feed]] = {
    "file": FileSource,
    "value": InlineSource,
    "daily": DailySource,
    "jobs": JobsSource,
    **FEEDS,
}


def plain_source(given: Any) -> Source | Feed:
    if isinstance(given, Mapping):
        kind = next((SOURCES[key] for key in SOURCES if key in given), FileSource)
        if kind is FileSource and any(str(key).startswith("watts_per_") for key in given):
            raise ValueError('name a job log with jobs = "...", in place of `file` and `column`.')
        if kind is InlineSource and given.keys() & {"step_minutes", "repeat"}:
            raise ValueError(
                "a list in `value` has one number for each slot. For a day that repeats, write "
                "{ daily = [...] }. For certain days of the week, write rules such as "
                "{ value = 70, schedule = "
                '[{ days = "mon-fri", hours = "16:00-21:00", value = 180 }] }.'
            )
        return kind.model_validate(given)
    if isinstance(given, str | bool):
        raise ValueError(
            "must be a number, a list of numbers or a table like "
            f'{{ file = "data.csv", column = "price" }}, not {described(given)}.'
        )
    return InlineSource.model_construct(value=_inline(given))

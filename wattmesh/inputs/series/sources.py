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
    Signed,
    Table,
    Text,
    ZoneName,
    as_number,
    described,
    number,
    one_of,
)
from wattmesh.inputs.fields import whole as whole_number
from wattmesh.inputs.limits import MAX_ROWS
from wattmesh.inputs.live_schema import FEEDS, Feed
from wattmesh.inputs.problems import quoted
from wattmesh.inputs.text import LENIENT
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


def _where(value: object) -> dict[str, str]:
    if not isinstance(value, Mapping) or not all(
        isinstance(wanted, str | int | float) for wanted in value.values()
    ):
        raise ValueError('must give one value for each column, like { node = "WESTERN HUB" }.')
    return {str(column): str(wanted) for column, wanted in value.items()}


def _encoding(name: str) -> str:
    try:
        b"text".decode(name, LENIENT)
    except (LookupError, ValueError):
        raise ValueError(f'{quoted(name)} is not known. Write it like "cp1251".') from None
    return name


class Source(Table):
    """The value used is `scale * value + offset`."""

    scale: Signed = 1.0
    offset: Signed = 0.0


class InlineSource(Source):
    value: Annotated[float | Values | Stamped, PlainValidator(_inline)]


class DailySource(Source):
    daily: Annotated[Values, PlainValidator(_daily)]


class FileSource(Source):
    file: FilePath
    column: Text
    where: Annotated[dict[str, str], PlainValidator(_where)] = Field(default_factory=dict)
    time_column: Text | None = None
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


# Each kind of series table is known by one key of its own.
SOURCES: dict[str, type[Source | Feed]] = {
    "file": FileSource,
    "value": InlineSource,
    "daily": DailySource,
    **FEEDS,
}


def plain_source(given: Any) -> Source | Feed:
    if isinstance(given, Mapping):
        kind = next((SOURCES[key] for key in SOURCES if key in given), FileSource)
        return kind.model_validate(given)
    if isinstance(given, str | bool):
        raise ValueError(
            "must be a number, a list of numbers or a table like "
            f'{{ file = "data.csv", column = "price" }}, not {described(given)}.'
        )
    return InlineSource.model_construct(value=_inline(given))

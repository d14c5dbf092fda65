"""The kinds of value that a scenario file holds, each with its check."""

import math
import unicodedata
from collections.abc import Callable, Mapping
from datetime import date, datetime
from numbers import Real
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, PlainValidator

from wattmesh.inputs.clocks import find_zone
from wattmesh.inputs.limits import MAX_MONEY, MAX_NAME_LENGTH, MAX_SIZE
from wattmesh.inputs.problems import quoted, suggest


class Table(BaseModel):
    """A TOML table. Its fields are the only keys that it may have."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)


def described(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return f"the text {quoted(value)}"
    return {dict: "a table", list: "a list"}.get(type(value), quoted(value)[1:-1])


def as_number(value: object, low: float = -MAX_MONEY, high: float = MAX_MONEY) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        fix = " Write it as digits, without quotes or a unit." if isinstance(value, str) else ""
        raise ValueError(f"must be a number, not {described(value)}.{fix}")
    number = float(max(-1e300, min(1e300, value)) if isinstance(value, int) else value)
    if not math.isfinite(number):
        raise ValueError(f"must be a finite number, not {number}.")
    if number < low:
        bound = "cannot be negative" if low == 0 else f"must be at least {low:g}"
        raise ValueError(f"{bound}, but is {number:g}.")
    if number > high:
        raise ValueError(f"must be at most {high:,.10g}, but is {number:,.10g}. Check its unit.")
    return number


def number(low: float, high: float) -> PlainValidator:
    return PlainValidator(lambda value: as_number(value, low, high))


def whole(low: int, high: int) -> PlainValidator:
    def check(value: object) -> int:
        if not as_number(value).is_integer() or not low <= as_number(value) <= high:
            raise ValueError(f"must be a whole number from {low} to {high:,}, but is {value}.")
        return int(as_number(value))

    return PlainValidator(check)


def one_of(*choices: str) -> BeforeValidator:
    def check(value: object) -> str:
        choice = _text(value).strip().casefold()
        if choice not in choices:
            raise ValueError(f"{quoted(value)} is not known. {suggest(choice, choices)}")
        return choice

    return BeforeValidator(check)


def _positive(value: object) -> float:
    if as_number(value) <= 0:
        raise ValueError(f"must be above 0, but is {value}.")
    return as_number(value)


def _efficiency(value: object) -> float:
    share = as_number(value)
    if not 0 < share <= 1:
        fix = f" For {share:g}% write {share / 100:g}." if 1 < share <= 100 else ""
        raise ValueError(f"must be above 0 and at most 1, but is {share:g}.{fix}")
    return share


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError(f"must be text in quotes, not {described(value)}.")
    return value


def _label(longest: int) -> Callable[[object], str]:
    def check(value: object) -> str:
        text = _text(value)
        if not text.strip():
            raise ValueError("cannot be blank.")
        if len(text) > longest:
            raise ValueError(f"has {len(text)} characters. Shorten it to at most {longest}.")
        if any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in text):
            raise ValueError(f"{quoted(text)} holds a control character. Remove it.")
        return text

    return check


def as_moment(value: object) -> datetime:
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value.strip())
        except ValueError:
            raise ValueError(
                f"{quoted(value)} is not an ISO date. Write it like 2025-06-01T00:00:00."
            ) from None
    if not isinstance(value, date):
        raise ValueError(f"must be a date like 2025-06-01T00:00:00, not {described(value)}.")
    if not 1900 <= value.year <= 2200:
        raise ValueError(f"must be in the years 1900 to 2200, but is in {value.year}.")
    return value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)


def _zone(name: str) -> str:
    find_zone(name)
    return name


def _where(value: object) -> dict[str, tuple[str, ...]]:
    items = value.items() if isinstance(value, Mapping) else [(None, None)]
    lists = {name: own if isinstance(own, list | tuple) else [own] for name, own in items}
    if not all(
        own and all(isinstance(v, str | int | float) for v in own) for own in lists.values()
    ):
        raise ValueError(
            'must give a value or a list for each column, like { node = "WESTERN HUB" } or '
            '{ register = ["day", "night"] }.'
        )
    return {str(name): tuple(map(str, wanted)) for name, wanted in lists.items()}


def pair_of(what: str) -> BeforeValidator:
    def check(value: Any) -> Any:
        if not isinstance(value, list | tuple) or len(value) != 2:
            raise ValueError(f"must be a list of two: {what}.")
        return value

    return BeforeValidator(check)


Size = Annotated[float, number(0, MAX_SIZE)]
Cost = Annotated[float, number(0, MAX_MONEY)]
Signed = Annotated[float, number(-MAX_MONEY, MAX_MONEY)]
Positive = Annotated[float, PlainValidator(_positive)]
Efficiency = Annotated[float, PlainValidator(_efficiency)]
Text = Annotated[str, PlainValidator(_text)]
Name = Annotated[str, PlainValidator(_label(MAX_NAME_LENGTH))]
Title = Annotated[str, PlainValidator(_label(3 * MAX_NAME_LENGTH))]
Moment = Annotated[datetime, PlainValidator(as_moment)]
Where = Annotated[dict[str, tuple[str, ...]], BeforeValidator(_where)]
ZoneName = Annotated[Text, AfterValidator(_zone)]

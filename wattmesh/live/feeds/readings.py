"""What a live source gives: numbers, and the moments that they stand for."""

import math
from typing import NamedTuple

from wattmesh.inputs.credentials import FeedError


class Reading(NamedTuple):
    seconds: float  # Unix time
    value: float  # NaN where a row has none


class Answer(NamedTuple):
    """What one poll gave."""

    readings: list[Reading]  # oldest first
    note: str | None = None  # a doubt about their times
    sampled: float | None = None  # on the source's own clock, to know a sample when it comes again
    is_list: bool = False  # of a JSON document: each reading is of the interval that it starts


def finite(given: object) -> float:
    """A JSON number, or one in quotes."""
    try:
        if isinstance(given, bool) or not isinstance(given, str | int | float):
            raise ValueError
        value = float(given)
    except (ValueError, OverflowError):
        raise FeedError(f"the value is {'null' if given is None else 'not a number'}") from None
    if not math.isfinite(value):
        raise FeedError("the value is NaN or infinite")
    return value

"""What a live source gives: numbers, and the moments that they stand for."""

import math
from datetime import datetime, tzinfo
from typing import NamedTuple

from wattmesh.inputs.credentials import FeedError


class Reading(NamedTuple):
    seconds: float  # Unix time
    value: float  # NaN where a row has none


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


def moment_seconds(stamp: object, zone: tzinfo, now_seconds: float) -> float:
    """ISO 8601, or Unix time in seconds or milliseconds."""
    try:
        count = finite(stamp)
    except FeedError:
        count = 0.0
    for per_second in (1, 1e3):
        if 1e9 <= count / per_second < 1e10:
            return count / per_second
    try:
        moment = datetime.fromisoformat(str(stamp).strip())
        # Of an hour that daylight saving repeats, the nearer one is meant.
        folds = (moment.replace(tzinfo=moment.tzinfo or zone, fold=fold) for fold in (0, 1))
        return min((fold.timestamp() for fold in folds), key=lambda s: abs(s - now_seconds))
    except (ValueError, OverflowError):
        raise FeedError("the time is neither ISO 8601 nor Unix time") from None

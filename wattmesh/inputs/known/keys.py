"""The keys with which a series says what is known of it ahead, on top of any source."""

from collections.abc import Mapping
from datetime import time
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, PlainValidator, model_validator

from wattmesh.inputs.fields import Moment, Signed, Table, described, number, one_of
from wattmesh.inputs.known.terms import USUAL_PUBLICATION_MINUTE, Known
from wattmesh.inputs.live_schema import Feed, JsonFeed, PrometheusFeed
from wattmesh.inputs.period_keys import PeriodKeys, minute_of_day
from wattmesh.inputs.series.sources import (
    SOURCES,
    DailySource,
    InlineSource,
    Source,
    Stamped,
    plain_source,
)
from wattmesh.model.periods import Period

INNER_SERIES = ("offset", "forecast")
_DEEPEST = 8


class RuleTable(PeriodKeys):
    value: Signed
    start: Moment | None = None
    end: Moment | None = None
    notice_minutes: Annotated[float, number(0, 1e8)] | None = None

    @model_validator(mode="after")
    def _says_when(self) -> Self:
        if (self.start is None) != (self.end is None):
            raise ValueError("a one-off rule needs both start and end. Add the other.")
        if self.start is None and self.notice_minutes is not None:
            raise ValueError("notice_minutes is for a one-off rule. Add start and end.")
        if self.period == Period() and self.model_fields_set == {"value"}:
            raise ValueError("it does not say when. Add days, hours or months, or start and end.")
        return self


def _rules(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        raise ValueError(
            'must be a list of rules like [{ hours = "16:00-21:00", value = 200 }], '
            f"not {described(value)}."
        )
    return value


def _publication(value: object) -> int:
    if not isinstance(value, str | time):
        raise ValueError(f'must be a time of day like "13:00", not {described(value)}.')
    return minute_of_day(str(value))


def series_table(given: Any) -> "SeriesTable":
    if not isinstance(given, Mapping):
        return SeriesTable.model_construct(source=plain_source(given))
    if _depth(given) > _DEEPEST:
        raise ValueError(f"holds series over {_DEEPEST} deep. Add some of them up first.")
    own = {key: given[key] for key in KEYS if key in given}
    if not isinstance(own.get("offset"), Mapping | list | tuple | np.ndarray | Stamped):
        own.pop("offset", None)
    rest = {key: value for key, value in given.items() if key not in own}
    if "schedule" in own and not rest.keys() & {*SOURCES, "column"}:
        return SeriesTable.model_validate(own | {"source": Source.model_validate(rest)})
    return SeriesTable.model_validate(own | {"source": plain_source(rest)})


def _depth(given: Any, above: int = 0) -> int:
    if not isinstance(given, Mapping) or above > _DEEPEST:
        return above
    return max(_depth(given.get(key), above + 1) for key in INNER_SERIES)


Series = Annotated[Any, PlainValidator(series_table)]


class SeriesTable(Table):
    source: Source | Feed  # a bare `Source` where a schedule has no `value`
    schedule: Annotated[tuple[RuleTable, ...], BeforeValidator(_rules)] = ()
    known: Annotated[Known, one_of("now", "day-ahead", "always")] | None = None
    published_at: Annotated[int, PlainValidator(_publication)] | None = None
    offset: Series = None  # where it is a series; a number stays with the source
    forecast: Series = None

    @property
    def has_rows(self) -> bool:
        """Whether its own values come from a file, a list or a feed."""
        if isinstance(self.source, InlineSource):
            return not isinstance(self.source.value, float)
        return type(self.source) not in (Source, DailySource)

    @property
    def declares_knowledge(self) -> bool:
        is_layered = bool(self.schedule or self.offset or self.forecast)
        is_usual = self.known is None or (self.known == "now" and self.has_rows)
        is_published = not is_usual or self.published_at is not None
        return is_layered or is_published or type(self.source) in (Source, DailySource)

    @property
    def published_minute(self) -> int:
        return USUAL_PUBLICATION_MINUTE if self.published_at is None else self.published_at

    def when_known(self, is_forecast: bool) -> Known:
        if not self.has_rows:
            return "always"
        return self.known or ("day-ahead" if is_forecast else "now")

    def fault(self, is_forecast: bool) -> str | None:
        known = self.when_known(is_forecast)
        if not self.has_rows and self.known not in (None, "always"):
            return "a number, `daily` and `schedule` are always known. Remove `known`."
        if self.published_at is not None and known != "day-ahead":
            fix = "Add that" if self.has_rows else "This series is always known: remove it"
            return f'published_at goes with known = "day-ahead". {fix}.'
        if self.forecast and is_forecast:
            return "a forecast cannot have a forecast of its own. Remove it."
        if is_forecast and known == "now":
            return 'a forecast that is known only "now" hints at nothing. Remove `known`.'
        if isinstance(self.source, PrometheusFeed) and known != "now":
            return "Prometheus holds no future values. Use `url` or `follow`."
        if isinstance(self.source, JsonFeed) and known != "now" and "*" not in self.source.pointer:
            return (
                "future values need a list. Write * for each of its items, as in "
                'pointer = "/data/*/price", time_pointer = "/data/*/start".'
            )
        return None


KEYS = tuple(key for key in SeriesTable.model_fields if key != "source")

"""The tables `[[back_end.demand_charge]]` and `tariff`."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from wattmesh.inputs.fields import Cost, Name, Size, Table, Text, as_number, number
from wattmesh.inputs.limits import MAX_MONEY, MAX_SIZE
from wattmesh.inputs.period_keys import PeriodKeys, hour_span
from wattmesh.inputs.series.sources import FilePath
from wattmesh.model.periods import Period
from wattmesh.model.sites import PeakTariff

Interval = Annotated[float, number(1e-4, 1440)]


def _spans(value: object) -> tuple[tuple[int, int], ...]:
    items = value.split(",") if isinstance(value, str) else value
    return tuple(map(hour_span, items if isinstance(items, list | tuple) and items else [value]))


class DemandChargeTable(PeriodKeys):
    name: Name | None = None
    per_kw: Annotated[float, number(0, MAX_MONEY / 1000)] | None = None
    per_mw: Cost | None = None
    # One charge may have several spans, as a part-peak has on both sides of the peak.
    hours: Annotated[Any, PlainValidator(_spans)] = (Period().minutes,)
    interval_minutes: Interval | None = None
    so_far_mw: Size = 0.0

    @model_validator(mode="after")
    def _has_one_rate(self) -> Self:
        if (self.per_kw is None) == (self.per_mw is None):
            raise ValueError("give its monthly rate once, as per_kw or as per_mw.")
        return self

    @property
    def window(self) -> tuple[Period, ...]:
        periods = tuple(self.model_copy(update={"hours": span}).period for span in self.hours)
        return () if Period() in periods else periods


def _so_far(value: object) -> float | dict[str, float]:
    if isinstance(value, Mapping):
        return {str(name): as_number(mw, 0, MAX_SIZE) for name, mw in value.items()}
    return as_number(value, 0, MAX_SIZE)


class TariffTable(Table):
    file: FilePath
    label: Text | None = None  # which record, where the file has several
    so_far_mw: Annotated[float | dict[str, float], PlainValidator(_so_far)] = Field(0.0)

    @model_validator(mode="before")
    @classmethod
    def _from_a_path(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping) else {"file": given}


class ReadTariff(TariffTable):
    """With what its record adds to the site, besides prices."""

    charges: tuple[PeakTariff, ...]
    fixed_per_month: float
    fixed_per_day: float

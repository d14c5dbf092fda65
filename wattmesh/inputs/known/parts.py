"""A series' table, taken apart into the sources that are summed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import tzinfo

from wattmesh.inputs.clocks import MINUTE, localize, micros
from wattmesh.inputs.known.keys import RuleTable, SeriesTable
from wattmesh.inputs.known.terms import Known, Rule
from wattmesh.inputs.live_schema import Feed
from wattmesh.inputs.series.sources import DailySource, JobsSource, Source
from wattmesh.inputs.unit_names import is_energy, own_unit, unit_fault
from wattmesh.model.errors import InputError


@dataclass(frozen=True)
class Part:
    name: str  # such as "buy_price.offset"
    table: SeriesTable
    source: Source | Feed  # with the unit, scale and offset that a forecast inherits
    is_hint: bool = False  # it is, or is inside, a forecast

    @property
    def key(self) -> str:
        return self.name.partition(".")[0]

    @property
    def is_forecast(self) -> bool:
        return self.name.endswith(".forecast")

    @property
    def known(self) -> Known:
        return self.table.when_known(self.is_forecast)

    @property
    def offset(self) -> "Part | None":
        table = self.table.offset
        return table and Part(f"{self.name}.offset", table, table.source, self.is_hint)

    @property
    def forecast(self) -> "Part | None":
        if (table := self.table.forecast) is None:
            return None
        part = Part(f"{self.name}.forecast", table, table.source, True)
        inherited: dict[str, object] = {} if part.has_own_offset else {"offset": self.source.offset}
        if "scale" not in table.source.model_fields_set:
            inherited["scale"] = self.source.scale
        if table.source.unit is None and "scale" not in table.source.model_fields_set:
            inherited["unit"] = self.source.unit
        return replace(part, source=table.source.model_copy(update=inherited))

    @property
    def has_own_offset(self) -> bool:
        return self.table.offset is not None or "offset" in self.table.source.model_fields_set

    def unit_fault(self) -> str | None:
        source, hint = self.source, self.table.forecast
        if fault := unit_fault(source.unit, self.key):
            return fault
        if (
            source.unit
            and hint
            and not hint.source.unit
            and "scale" in hint.source.model_fields_set
        ):
            return "its forecast has a `scale` of its own, so it needs its own `unit` too. Add it."
        if source.unit and isinstance(source, JobsSource):
            return "a job log's power comes from its watts. Remove `unit`."
        has_steps = self.table.has_rows or isinstance(source, DailySource)
        if self.is_energy and (self.table.schedule or not has_steps):
            return "a single number has no interval to spread energy over. Give it as power."
        return None

    @property
    def is_energy(self) -> bool:
        """Whether it is given as the energy of each row or step, and used as power."""
        return is_energy(self.source.unit) and own_unit(self.key) == "MW"

    def every(self) -> Iterator["Part"]:
        yield self
        for inner in filter(None, (self.offset, self.forecast)):
            yield from inner.every()

    def summed(self) -> list["Part"]:
        return [self, *(self.offset.summed() if self.offset else ())]

    def hinted(self) -> list[tuple["Part", "Part | None"]]:
        """The sum with each forecast in place of its series, which is given beside it."""
        rest = self.offset.hinted() if self.offset else []
        if (forecast := self.forecast) is None:
            return [(self, None), *rest]
        if forecast.has_own_offset:
            rest = forecast.offset.hinted() if forecast.offset else []
        return [(forecast, self), *rest]

    def rules(self, zone: tzinfo) -> tuple[Rule, ...]:
        rules = []
        for count, table in enumerate(self.table.schedule, 1):
            try:
                rules.append(self._rule(table, zone))
            except ValueError as error:
                raise InputError(f"rule {count} of its schedule: {error}") from None
        return tuple(rules)

    def _rule(self, table: RuleTable, zone: tzinfo) -> Rule:
        span_us, notice = None, table.notice_minutes
        if table.start and table.end:
            span_us = micros(localize(table.start, zone)), micros(localize(table.end, zone))
            if span_us[1] <= span_us[0]:
                raise ValueError(
                    f"end ({table.end.isoformat()}) is not after start "
                    f"({table.start.isoformat()}). Correct one of them."
                )
        return Rule(
            value=table.value * self.source.factor + self.source.offset,
            period=table.period,
            span_us=span_us,
            notice_us=None if notice is None else round(notice * MINUTE),
        )


def whole_series(site: object, key: str) -> Part:
    table = getattr(site, key)
    return Part(key, table, table.source)

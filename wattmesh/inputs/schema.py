"""Every table and key of a scenario file, and plain words for what breaks their rules."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from pydantic import Field, ValidationError, create_model, model_validator
from pydantic_core import ErrorDetails

from wattmesh.inputs.fields import (
    Cost,
    Efficiency,
    Moment,
    Name,
    Positive,
    Signed,
    Size,
    Table,
    Title,
    ZoneName,
    described,
    number,
    one_of,
    pair_of,
    whole,
)
from wattmesh.inputs.known.keys import INNER_SERIES, KEYS, RuleTable, Series, series_table
from wattmesh.inputs.limits import MAX_SLOTS
from wattmesh.inputs.live_schema import MEASURED, Connectors, LiveSeries, LiveTable, Webhook
from wattmesh.inputs.problems import Findings, quoted, suggest_key
from wattmesh.inputs.series.sources import SOURCES
from wattmesh.inputs.tariff_keys import DemandChargeTable, Interval, TariffTable
from wattmesh.model.control import DEFAULT_POLICY, MAX_ITERATIONS, Control, SolverName
from wattmesh.model.quantities import ALL_SERIES, SERIES

FORMAT = 1
PriceRange = Annotated[tuple[Signed, Signed], pair_of("the lowest sell and highest buy price")]


class TimeTable(Table):
    start: Moment
    slot_minutes: Annotated[float, number(1e-4, 1440)]
    slots: Annotated[int, whole(1, MAX_SLOTS)]
    timezone: ZoneName = "UTC"


class ControlTable(Table):
    policy: Annotated[str, one_of("lyapunov", "adaptive")] = DEFAULT_POLICY
    max_iterations: Annotated[int, whole(0, MAX_ITERATIONS)] = Control().max_iterations
    solver: Annotated[SolverName, one_of("highs", "direct")] = Control().solver
    v: Positive | None = None
    price_range: PriceRange | None = None
    warmup_days: Annotated[float, number(0, 366)] = 0.0
    carbon_price: Cost = 0.0
    sharing_price: Signed | None = None


def _series_table(role: str, table: str | None = None) -> Any:
    fields: dict[str, Any] = {
        name: (Series, ... if series.default is None else series_table(series.default))
        for name, series in SERIES[role].items()
        if series.table == table
    }
    return create_model(role, __base__=Table, **fields)


class SiteTable(Table):
    SERIES: ClassVar[tuple[str, ...]]

    name: Name
    queue_mwh: Size = 0.0  # defaults.py sizes it from the wait
    max_wait_minutes: Size | None = None
    late_cost: Cost | None = None
    measured_queue_mwh: LiveSeries | None = None
    webhook: Webhook | None = None
    connector: Connectors = ()

    def gives(self, key: str) -> bool:
        """Whether the file has this series, or leaves it to its default."""
        return key in self.model_fields_set


class FrontEndTable(SiteTable, _series_table("front_end")):
    SERIES = tuple(SERIES["front_end"])

    reject_cost: Cost
    demand_max_mw: Size | None = None


class BatteryTable(_series_table("back_end", "battery")):
    min_mwh: Size = 0.0
    max_mwh: Size
    initial_mwh: Size = 0.0  # defaults.py makes it the middle of the range
    charge_mw: Size
    discharge_mw: Size = 0.0  # defaults.py makes it charge_mw
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    wear_cost: Cost = 0.0
    max_cycles_per_day: Size | None = None


class BackEndTable(SiteTable, _series_table("back_end")):
    SERIES = tuple(SERIES["back_end"])

    capacity_mw: Series = series_table(0.0)  # only a back end with a link needs it
    battery: BatteryTable | None = None
    measured_battery_mwh: LiveSeries | None = None
    measured_grid_mw: LiveSeries | None = None
    pue: Annotated[float, number(1, 10)] = 1.0
    peak_charge: Cost | None = None
    peak_interval_minutes: Interval | None = None
    peak_so_far_mw: Size | None = None
    demand_charge: tuple[DemandChargeTable, ...] = ()
    tariff: TariffTable | None = None
    carbon_price: Cost | None = None
    breach_cost: Cost | None = None

    @model_validator(mode="before")
    @classmethod
    def _priced_by_its_tariff(cls, given: Any) -> Any:
        """The price here only holds the place of the record's, which is read later."""
        if not isinstance(given, Mapping) or given.get("tariff") is None:
            return given
        if "peak_so_far_mw" in given:
            raise ValueError('with a tariff, write tariff = { file = "...", so_far_mw = 5 }.')
        for key in ("buy_price", "demand_charge", "peak_charge", "peak_interval_minutes"):
            if key in given:
                raise ValueError(f"tariff takes the place of {key}. Remove one of them.")
        return {**given, "buy_price": 0.0}

    @property
    def reserve_mwh(self) -> Any:
        return self.battery.reserve_mwh if self.battery else series_table(0.0)

    def gives(self, key: str) -> bool:
        in_battery = self.battery is not None and key in self.battery.model_fields_set
        return in_battery or super().gives(key)


class LinkTable(Table):
    front_end: Name
    back_end: Name
    capacity_mw: Size
    cost: Cost = 0.0


class TieTable(Table):
    between: Annotated[tuple[Name, Name], pair_of('back ends, like ["east", "west"]')]
    capacity_mw: Size
    sharing_price: Signed | None = None


class ScenarioFile(Table):
    format: Annotated[int, whole(1, 1000)] = FORMAT
    name: Title | None = None
    currency: Name = "USD"
    time: TimeTable
    control: ControlTable = ControlTable()
    live: LiveTable = LiveTable()
    front_end: list[FrontEndTable] = Field(default_factory=list)
    back_end: list[BackEndTable] = Field(min_length=1)
    link: list[LinkTable] = Field(default_factory=list)
    tie: list[TieTable] = Field(default_factory=list)

    @property
    def sites(self) -> list[SiteTable]:
        return [*self.front_end, *self.back_end]


TABLES: dict[str, type[Table]] = {
    "time": TimeTable,
    "control": ControlTable,
    "live": LiveTable,
    "front_end": FrontEndTable,
    "back_end": BackEndTable,
    "battery": BatteryTable,
    "link": LinkTable,
    "tie": TieTable,
}
_INNER = {
    "webhook": Webhook,
    "schedule": RuleTable,
    "demand_charge": DemandChargeTable,
    "tariff": TariffTable,
}
REPEATED = ("front_end", "back_end", "link", "tie")


def keys_of(table: str | None) -> list[str]:
    """The keys of a named table or series; None is the top of the file."""
    models = [(TABLES | _INNER).get(table or "", ScenarioFile)]
    is_series = table in (*ALL_SERIES, *INNER_SERIES)
    if is_series or table in MEASURED:
        models = SOURCES.values()
    keys = (spec.alias or key for model in models for key, spec in model.model_fields.items())
    return list(dict.fromkeys([*keys, *(KEYS if is_series else ())]))


def site_label(site: SiteTable) -> str:
    return f"{'front_end' if isinstance(site, FrontEndTable) else 'back_end'} {quoted(site.name)}"


def parse(document: Mapping[str, Any], findings: Findings) -> ScenarioFile:
    version = document.get("format")
    if isinstance(version, int) and version > FORMAT:
        findings.errors.append(
            f"format: this wattmesh reads format {FORMAT}, not {version}. "
            f"Upgrade wattmesh, or write format = {FORMAT}."
        )
        findings.raise_errors()
    try:
        return ScenarioFile.model_validate(document)
    except ValidationError as error:
        details = error.errors()
    # A misspelt key is one mistake, not an unknown key and a missing one.
    hints = {(e["loc"][:-1], _unknown_key_hint(e)) for e in details if e["type"] in _UNKNOWN}
    for detail in details:
        offer = f"Did you mean {quoted(detail['loc'][-1])}?"
        misspelt = any(at == detail["loc"][:-1] and hint.startswith(offer) for at, hint in hints)
        if not (detail["type"] == "missing" and misspelt):
            findings.errors.append(_explain(detail, document))
    findings.raise_errors()
    raise AssertionError("a failed validation has at least one error")


_UNKNOWN = ("extra_forbidden", "invalid_key")


def _unknown_key_hint(detail: ErrorDetails) -> str:
    *parents, key = detail["loc"]
    table = next((part for part in reversed(parents) if isinstance(part, str)), None)
    if key in keys_of(table):
        return "It does not go with the other keys of this series."
    homes = [name for name in (None, *TABLES) if key in keys_of(name)]
    hint = suggest_key(str(key), keys_of(table))
    if len(homes) == 1 and (homes == ["battery"] or not hint.startswith("Did")):
        return f"It belongs {f'under {_heading(homes[0])}' if homes[0] else 'at the top'}."
    return hint


def _heading(table: str) -> str:
    if table in REPEATED:
        return f"[[{table}]]"
    return "[back_end.battery]" if table == "battery" else f"[{table}]"


def _explain(detail: ErrorDetails, document: Mapping[str, Any]) -> str:
    path, kind = detail["loc"], detail["type"]
    key = str(path[-1])
    is_table = key in TABLES and (len(path) == 1 or key == "battery")
    if kind in _UNKNOWN:
        cause = f"unknown key {quoted(key)}. {_unknown_key_hint(detail)}"
        path = path[:-1]
    elif kind in ("missing", "too_short"):
        cause = f"{_heading(key) if is_table else f'the key {quoted(key)}'} is missing. Add it."
        if key == "reject_cost":
            cause += " It is what a MWh of work is worth, usually well above any price of energy."
        path = path[:-1]
    elif kind == "value_error":
        cause = detail["msg"].removeprefix("Value error, ")
    elif key == "demand_charge":
        cause = "must be written under the heading [[back_end.demand_charge]]."
    elif is_table:
        cause = f"must be written under the heading {_heading(key)}."
    else:
        cause = f"must be a table of keys, not {described(detail['input'])}."
    return f"{_place(path, document)}: {cause}" if path else cause


def _place(path: tuple[int | str, ...], document: Mapping[str, Any]) -> str:
    if len(path) < 2 or not isinstance(path[1], int) or path[0] not in REPEATED:
        place = ".".join(part for part in path if isinstance(part, str))
        if len(path) > 1 and path[0] in ("demand_charge", "connector"):
            return ", ".join([f"{path[0]} {int(path[1]) + 1}", *map(str, path[2:])])
        if "schedule" in path[:-1]:
            count = int(path[path.index("schedule") + 1]) + 1
            return place.replace(".schedule.", ".schedule, ").replace(
                ".schedule", f", rule {count} of its schedule"
            )
        return place
    entries = document[str(path[0])]
    entry = entries[path[1]] if isinstance(entries, list) else None
    name = entry.get("name") if isinstance(entry, Mapping) else None
    owner = f"{path[0]} {quoted(name) if isinstance(name, str) else path[1] + 1}"
    return f"{owner}, {_place(path[2:], document)}" if path[2:] else owner

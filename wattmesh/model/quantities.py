"""What a site sees and does in a slot, each declared once with its unit, default and meaning.

The scenario's keys, the tables, the set-points, the metrics and the reference docs are derived from
here. A series in MW is also a column in MWh, of the same name with an `h` added, unless it is a
limit.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, TypeVar

from wattmesh.model.ahead import Ahead
from wattmesh.model.overrides import Override
from wattmesh.model.sites import Frozen

PRICE = "per MWh"
NO_LIMIT = 1e9  # MW. It stands for "none", since nothing stored or sent may be infinite
Flows = dict[str, float]


@dataclass(frozen=True)
class Series:
    """An input with a value in every slot."""

    unit: str
    meaning: str
    balance: Literal["generation", "load", None] = None  # generation can be curtailed
    is_zero_if_lost: bool = False  # otherwise a lost feed takes the median of its last values
    # Of a limit or a reserve. Its default means "none", and a lost feed keeps its last value.
    bound: Literal["upper", "lower", None] = None
    table: Literal["battery", None] = None  # where its key is, if not in the site's own table
    name: str = ""  # these two come from the field that it annotates
    default: float | None = None  # None: it must be given

    @property
    def column(self) -> str:
        return f"{self.name}h" if self.unit == "MW" and not self.bound else self.name

    @property
    def key(self) -> str:
        return f"{self.table}.{self.name}" if self.table else self.name

    def in_column(self, values: Any, slot_hours: float) -> Any:
        return values if self.column == self.name else values * slot_hours


@dataclass(frozen=True)
class Column:
    """A figure of a closed slot. In MWh, unless it is a price or its meaning says otherwise."""

    meaning: str = ""  # left out where it is a series
    is_always_written: bool = True  # otherwise only in a run where it differs from its default
    set_point: tuple[str, str] | None = None  # the key and the label under which it is given in MW
    is_metric: bool = False
    is_by_peer: bool = False
    name: str = ""
    default: float | None = None


class FrontEndObservation(Frozen):
    """What a front end sees at the start of a slot. Each field is named after its scenario key."""

    demand_mw: Annotated[float, Series("MW", "Arriving work", is_zero_if_lost=True)]
    measured_queue_mwh: float | None = None
    stale: tuple[str, ...] = ()  # fields whose live source gave no fresh value
    # By series, only where there is news. It takes the place of all that was known of that series.
    ahead: dict[str, Ahead] = {}


class BackEndObservation(Frozen):
    """What a back end sees at the start of a slot."""

    capacity_mw: Annotated[float, Series("MW", "The fastest that it can run work", None, True)]
    buy_price: Annotated[float, Series(PRICE, "What energy from the grid costs; may be negative")]
    sell_price: Annotated[
        float, Series(PRICE, "What energy to the grid earns; may be negative")
    ] = 0.0
    solar_mw: Annotated[float, Series("MW", "Available solar power", "generation", True)] = 0.0
    wind_mw: Annotated[float, Series("MW", "Available wind power", "generation", True)] = 0.0
    base_load_mw: Annotated[float, Series("MW", "Load that must run at any price", "load")] = 0.0
    carbon_intensity: Annotated[float, Series("g per kWh", "The carbon in energy bought")] = 0.0
    import_limit_mw: Annotated[
        float, Series("MW", "The most that the grid may supply", bound="upper")
    ] = NO_LIMIT
    export_limit_mw: Annotated[
        float, Series("MW", "The most that the grid may take", bound="upper")
    ] = NO_LIMIT
    reserve_mwh: Annotated[
        float, Series("MWh", "The battery level kept for outages", bound="lower", table="battery")
    ] = 0.0
    measured_queue_mwh: float | None = None
    measured_battery_mwh: float | None = None
    stale: tuple[str, ...] = ()
    ahead: dict[str, Ahead] = {}
    # A price or the battery's level is unknown, so the battery rests and the ties carry nothing.
    hold: bool = False
    measured_grid_mw: float | None = None  # the mean import in the slot before. It decides nothing
    done_mw: dict[str, float] = {}  # the same, by set-point, of what connectors measured
    # Those in force or to come. The series above, and what is known of them, already heed them.
    overrides: tuple[Override, ...] = ()
    battery_is_held: bool = False  # by an override: it rests, whatever limit or reserve that breaks
    shadow: bool = False  # this slot's set-points are only recorded

    @property
    def generation_mw(self) -> float:
        return sum(map(vars(self).__getitem__, _GENERATING))

    @property
    def load_mw(self) -> float:
        return sum(map(vars(self).__getitem__, _LOADING))


_Input = Annotated[float, Column()]
_OptionalInput = Annotated[float, Column(is_always_written=False)]
_Bound = Annotated[float, Column(is_always_written=False, is_metric=True)]
_Queue = Annotated[float, Column("Waiting work at the end of the slot", is_metric=True)]
_Late = Annotated[float, Column("Queued work that is past its wait limit", False)]
_Correction = Annotated[float, Column("The measured level less the modelled one", False)]


def _by_peer(meaning: str, key: str, label: str) -> Column:
    return Column(meaning, set_point=(key, label), is_by_peer=True)


class FrontEndResult(Frozen):
    """What a front end did in a settled slot."""

    demand_mwh: _Input
    accepted_mwh: Annotated[float, Column("Work taken in", set_point=("admit_mw", "Admit"))]
    queue_mwh: _Queue
    sent_mwh: Annotated[Flows, _by_peer("Work, by back end", "route_mw", "Route to")]
    late_mwh: _Late = 0.0
    queue_correction_mwh: _Correction = 0.0


class BackEndResult(Frozen):
    """What a back end did in a settled slot."""

    buy_price: _Input
    sell_price: _Input
    solar_mwh: _Input
    curtailed_mwh: Annotated[float, Column("Generation not used", True, ("curtail_mw", "Curtail"))]
    processed_mwh: Annotated[float, Column("Work run", set_point=("run_mw", "Run"))]
    bought_mwh: Annotated[float, Column("Energy from the grid")]
    sold_mwh: Annotated[float, Column("Energy to the grid")]
    charged_mwh: Annotated[float, Column("Into the battery", set_point=("charge_mw", "Charge"))]
    discharged_mwh: Annotated[
        float, Column("From the battery", True, ("discharge_mw", "Discharge"))
    ]
    queue_mwh: _Queue
    battery_mwh: Annotated[float, Column("Stored energy at the end of the slot", is_metric=True)]
    received_mwh: Annotated[Flows, _by_peer("Work, by front end", "receive_mw", "Receive from")]
    imported_mwh: Annotated[Flows, _by_peer("Imports, by far end", "trade_mw", "Import from")]
    capacity_mwh: _OptionalInput
    wind_mwh: _OptionalInput = 0.0
    base_load_mwh: _OptionalInput = 0.0
    carbon_intensity: _OptionalInput = 0.0
    import_limit_mw: _Bound = NO_LIMIT
    export_limit_mw: _Bound = NO_LIMIT
    reserve_mwh: _Bound = 0.0
    breach_mwh: Annotated[float, Column("Energy beyond a grid limit", False, is_metric=True)] = 0.0
    marginal_price: float = 0.0  # of one more MWh of energy at this site
    late_mwh: _Late = 0.0
    queue_correction_mwh: _Correction = 0.0
    battery_correction_mwh: _Correction = 0.0


Observation = FrontEndObservation | BackEndObservation
Result = FrontEndResult | BackEndResult
_Kind = TypeVar("_Kind", Series, Column)


def _declared(model: type[Frozen], kind: type[_Kind]) -> dict[str, _Kind]:
    return {
        name: replace(found, name=name, default=None if field.is_required() else field.default)
        for name, field in model.model_fields.items()
        for found in field.metadata
        if isinstance(found, kind)
    }


# Each of these is by role.
OBSERVATIONS = {"front_end": FrontEndObservation, "back_end": BackEndObservation}
RESULTS = {"front_end": FrontEndResult, "back_end": BackEndResult}
SERIES = {role: _declared(model, Series) for role, model in OBSERVATIONS.items()}
COLUMNS = {role: _declared(model, Column) for role, model in RESULTS.items()}

ALL_SERIES = SERIES["front_end"] | SERIES["back_end"]
PRICES = tuple(name for name, series in ALL_SERIES.items() if series.unit == PRICE)
GENERATION = tuple(series for series in ALL_SERIES.values() if series.balance == "generation")
LOADS = tuple(series for series in ALL_SERIES.values() if series.balance == "load")
LIMITS = tuple(name for name, series in ALL_SERIES.items() if series.bound == "upper")
_SERIES_COLUMNS = {role: [(s.name, s.column) for s in own.values()] for role, own in SERIES.items()}
_GENERATING, _LOADING = ([series.name for series in group] for group in (GENERATION, LOADS))
_GENERATED, _LOADED = ([series.column for series in group] for group in (GENERATION, LOADS))


def shown(name: str, value: Any) -> Any:
    """A series' or a column's value for any output: None where there is no limit."""
    return None if name in LIMITS and value is not None and value >= NO_LIMIT else value


def bounds_of(observation: Observation) -> dict[str, float]:
    """The limits and the reserve that apply in a slot."""
    seen = vars(observation)
    bounds = (s for s in ALL_SERIES.values() if s.bound and s.name in seen)
    return {s.name: seen[s.name] for s in bounds if seen[s.name] != s.default}


def input_columns(role: str, observation: Observation, slot_hours: float) -> dict[str, Any]:
    seen = vars(observation)
    return {
        column: seen[name] if column == name else seen[name] * slot_hours
        for name, column in _SERIES_COLUMNS[role]
    }


def generation_mwh(columns: Mapping[str, Any]) -> Any:
    return sum(map(columns.__getitem__, _GENERATED))


def power_balance(columns: Mapping[str, Any], pue: Any) -> tuple[Any, Any]:
    """What a back end uses, and what it supplies itself. The grid and its ties make up the rest.

    `columns` may hold numbers or arrays.
    """
    load = sum(map(columns.__getitem__, _LOADED))
    used = pue * columns["processed_mwh"] + load + columns["charged_mwh"]
    return used, generation_mwh(columns) - columns["curtailed_mwh"] + columns["discharged_mwh"]

"""The scenario's tables for live operation: feeds, webhooks, connectors and `[live]`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from wattmesh.inputs.credentials import checked_headers, checked_secrets, checked_url
from wattmesh.inputs.fields import (
    Name,
    Positive,
    Signed,
    Size,
    Table,
    Text,
    Where,
    ZoneName,
    described,
    number,
    one_of,
    pair_of,
    whole,
)
from wattmesh.inputs.unit_names import Scaled

LEVELS = ("measured_queue_mwh", "measured_battery_mwh")
MEASURED = (*LEVELS, "measured_grid_mw")  # only ever live, and no part of a study

Seconds = Annotated[float, number(0.01, 86_400)]
Minutes = Annotated[float, number(1e-4, 1e6)]
Url = Annotated[str, BeforeValidator(checked_url)]


def _pointer(value: object) -> str:
    if not isinstance(value, str) or value[:1] not in ("", "/"):
        raise ValueError(f'must be a JSON pointer like "/data/0/price", not {described(value)}.')
    return value


def _path(value: object) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise ValueError(f"must be a path in quotes, not {described(value)}.")
    return value


def _flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, not {described(value)}.")
    return value


Pointer = Annotated[str, BeforeValidator(_pointer)]
FilePath = Annotated[str, BeforeValidator(_path)]
Flag = Annotated[bool, BeforeValidator(_flag)]
DateOrder = Annotated[str, one_of("dmy", "mdy", "ymd")]


class Client(Table):
    """How to call a server."""

    headers: Annotated[dict[str, str], BeforeValidator(checked_headers)] = Field(
        default_factory=dict
    )
    timeout_seconds: Seconds = 5.0  # for the whole request
    ca_file: FilePath | None = None
    proxy: Flag | None = None  # whether to heed http_proxy, https_proxy and no_proxy


class Certificate(Table):
    """By which a server knows this site."""

    cert_file: FilePath | None = None
    key_file: FilePath | None = None  # if the key is not in `cert_file`
    key_password: Text | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.key_file or self.key_password) and not self.cert_file:
            raise ValueError("a key goes with a certificate. Add cert_file.")
        return self


class Feed(Scaled):
    """A source that is read while the run goes on."""

    range: Annotated[tuple[Signed, Signed], pair_of("the lowest and highest value")] | None = None
    poll_seconds: Seconds | None = None
    max_bytes: Annotated[int, whole(64, 2**24)] = 2**20
    stale_after_minutes: Minutes | None = None
    safe_after_minutes: Minutes | None = None
    safe_value: Signed | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.range and self.range[0] > self.range[1]:
            raise ValueError("range must give the lowest value first. Swap the two.")
        stale, safe = self.stale_after_minutes, self.safe_after_minutes
        if stale and safe and safe < stale:
            raise ValueError("safe_after_minutes is less than stale_after_minutes. Raise it.")
        return self


class DocumentFeed(Feed):
    """Where in a JSON document the value is."""

    pointer: Pointer = ""
    time_pointer: Pointer | None = None
    stamp: Annotated[str, one_of("start", "end")] | None = None  # of a list's times
    timezone: ZoneName | None = None
    date_order: DateOrder | None = None


class JsonFeed(DocumentFeed, Client):
    url: Url


class ConnectorFeed(DocumentFeed):
    connector: Name  # one of the site's own
    reads: Name | None = None  # which of its readings, if not the one named like the series
    topic: Text | None = None  # of a broker


class PrometheusFeed(Feed, Client):
    prometheus: Url
    query: Text
    time_query: Text | None = None  # gives the Unix time of the value


class CsvFeed(Feed):
    follow: FilePath
    column: Text
    where: Where = Field(default_factory=dict)
    time_column: Text | None = None
    period_minutes: Annotated[float, number(1, 720)] | None = None
    timezone: ZoneName | None = None
    stamp: Annotated[str, one_of("start", "end")] | None = None
    date_order: DateOrder | None = None
    decimal: Annotated[str, one_of(".", ",")] | None = None


AnyFeed = JsonFeed | PrometheusFeed | CsvFeed | ConnectorFeed
# Each kind is known by one key of its own.
FEEDS: dict[str, type[AnyFeed]] = {
    "url": JsonFeed,
    "prometheus": PrometheusFeed,
    "follow": CsvFeed,
    "connector": ConnectorFeed,
}


def _feed(given: Any) -> AnyFeed:
    if isinstance(given, AnyFeed):
        return given
    for key, kind in FEEDS.items():
        if isinstance(given, dict) and key in given:
            return kind.model_validate(given)
    raise ValueError(
        "must be a live source: a table with `url`, `prometheus`, `follow` or `connector`."
    )


LiveSeries = Annotated[AnyFeed, BeforeValidator(_feed)]


class Webhook(Client):
    url: Url
    idempotency_key: Annotated[str, one_of("bare", "quoted")] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_address(cls, given: Any) -> Any:
        return {"url": given} if isinstance(given, str) else given


class ConnectorTable(Table):
    """The keys that every connector has. The others are its kind's, which checks them."""

    model_config = ConfigDict(extra="allow")

    kind: Name
    name: Name = ""  # by default its kind
    safe_state: Annotated[str, one_of("release", "keep", "idle")] | None = None
    dead_band_mw: Size | None = None
    ramp_mw_per_minute: Positive | None = None
    poll_seconds: Seconds | None = None

    @model_validator(mode="before")
    @classmethod
    def _named(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        if len(given) == 1 and all(isinstance(inner, Mapping) for inner in given.values()):
            raise ValueError(
                'write it under a heading like [[back_end.connector]], with kind = "mqtt".'
            )
        checked_secrets("", given)
        kind = given.get("kind")
        return {"name": kind, **given} if isinstance(kind, str) and kind.strip() else given

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.model_extra or {})

    @property
    def is_smoothed(self) -> bool:
        return bool(self.dead_band_mw or self.ramp_mw_per_minute)


def _several(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


Connectors = Annotated[tuple[ConnectorTable, ...], BeforeValidator(_several)]


class LiveTable(Table):
    deadline_seconds: Seconds | None = None
    repeat_files: Flag | None = None
    trace_piece_hours: Annotated[float, number(1e-5, 8_784)] = 24.0
    keep_trace_days: Annotated[float, number(0, 36_600)] = 14.0
    history: FilePath | None = None  # of the live series, for warmup_days
    plan_tolerance: Annotated[float, number(1e-3, 10)] | None = None
    shadow_levels: Annotated[str, one_of("measured", "planned")] | None = None


@dataclass(frozen=True)
class LiveInputs:
    """All that a scenario says about live operation."""

    table: LiveTable = field(default_factory=LiveTable)
    folder: Path = Path()  # that paths are relative to
    feeds: Mapping[str, Mapping[str, AnyFeed]] = field(default_factory=dict)  # by site and key
    webhooks: Mapping[str, Webhook] = field(default_factory=dict)
    connectors: Mapping[str, tuple[ConnectorTable, ...]] = field(default_factory=dict)

    def series_of(self, site: str) -> set[str]:
        """Those whose value comes from a feed, wholly or in part. A live forecast is not that."""
        names = (name for name in self.feeds.get(site, ()) if ".forecast" not in name)
        return {name.partition(".")[0] for name in names} - set(MEASURED)

    @property
    def has_prices(self) -> bool:
        return any(key.endswith("_price") for site in self.feeds for key in self.series_of(site))

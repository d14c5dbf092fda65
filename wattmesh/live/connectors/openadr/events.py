"""A utility's events, and the limits and prices that their signals stand for."""

import math
from datetime import UTC, datetime
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from wattmesh.inputs.fields import Name, Size, Text, as_number, one_of
from wattmesh.inputs.limits import MAX_MONEY, MAX_SIZE
from wattmesh.inputs.live_schema import Certificate, Client, Flag, Url
from wattmesh.inputs.problems import quoted
from wattmesh.live.connectors.base import Call, CallKind
from wattmesh.model.sites import Frozen

_EXPONENTS = {"p": -12, "n": -9, "micro": -6, "m": -3, "c": -2, "d": -1, "k": 3, "M": 6, "G": 9}
_EXPONENTS |= {"T": 12, "none": 0}
_Span = tuple[CallKind, float, float | None, float]  # a `Call` for JSON, which has no infinity
_PRICES: dict[str, CallKind] = {
    "price": "price",
    "priceRelative": "price_added",
    "priceMultiplier": "price_factor",
}


def _levels(given: Any) -> tuple[float, ...]:
    if not isinstance(given, list | tuple) or not 1 <= len(given) <= 3:
        raise ValueError("must list the import limits for levels 1, 2 and 3, like [10, 8, 5].")
    return tuple(as_number(mw, 0, MAX_SIZE) for mw in given)


class Settings(Client, Certificate):
    url: Url  # of the utility's server, which the standard calls the VTN
    ven_name: Name  # by which it knows this site
    ven_id: Name | None = None
    vtn_fingerprint: Text | None = None  # given, messages are signed in both directions
    market_context: Text | None = None
    levels_mw: Annotated[tuple[float, ...], BeforeValidator(_levels)] = ()
    baseline_mw: Size | None = None
    power_unit: Annotated[str, one_of("w", "kw", "mw")] | None = None  # of a signal that has none
    follow_declined: Flag = False

    @model_validator(mode="after")
    def _can_sign(self) -> Self:
        if self.vtn_fingerprint and not self.cert_file:
            raise ValueError("with vtn_fingerprint the site signs its messages. Add cert_file.")
        return self


class Event(Frozen):
    id: str
    modification: int
    priority: int = 0  # 1 is the highest, and 0 the lowest
    is_cancelled: bool = False
    wants_answer: bool = True
    start: float
    end: float | None
    spans: tuple[_Span, ...] = ()
    fault: str | None = None  # why it cannot be understood
    aside: str | None = None  # why it is not for this site to follow
    is_accepted: bool | None = None  # None: not yet judged
    answered: bool | None = None  # what the utility was last told

    @property
    def calls(self) -> list[Call]:
        return [Call(kind, a, b or math.inf, value) for kind, a, b, value in self.spans]


def text_at(element: Any, path: str) -> str:
    """From the tree itself, since openleadr's parser takes an id such as 007 for a number."""
    return (element.findtext(_anywhere(path)) or "").strip()


def events_in(message: Any, settings: Settings, ven_id: str, currency: str) -> list[Event]:
    """Of an oadrDistributeEvent that has passed the standard's schema."""
    return [_event(found, settings, ven_id, currency) for found in message.iterfind("{*}oadrEvent")]


def _anywhere(path: str) -> str:
    return ".//" + "/".join(f"{{*}}{name}" for name in path.split("/"))


def _event(element: Any, settings: Settings, ven_id: str, currency: str) -> Event:
    start, end, spans, faults = 0.0, None, [], []
    try:
        start = _moment(text_at(element, "eiActivePeriod/properties/dtstart/date-time"))
        seconds = _seconds(text_at(element, "eiActivePeriod/properties/duration/duration"))
        end = start + seconds if seconds else None  # the standard's way to say "until cancelled"
    except ValueError as error:
        faults.append(str(error))
    for signal in () if faults else element.iterfind(_anywhere("eiEventSignal")):
        try:
            spans += _spans(signal, start, end, settings, currency)
        except ValueError as error:
            faults.append(str(error))
    targets = [found.text for found in element.iterfind(_anywhere("eiEvent/eiTarget/venID"))]
    aside = None
    if text_at(element, "testEvent") not in ("", "false"):
        aside = "it is a test"
    elif targets and ven_id not in targets:
        aside = "it is for other sites"
    elif settings.market_context not in (None, text_at(element, "marketContext")):
        aside = "it is of another programme"
    # A utility often sends one request in two forms, of which one is enough.
    is_understood = bool(spans) or not faults
    return Event(
        id=text_at(element, "eventID"),
        modification=int(text_at(element, "modificationNumber")),
        priority=int(text_at(element, "priority") or 0),
        is_cancelled=text_at(element, "eventStatus") == "cancelled",
        wants_answer=text_at(element, "oadrResponseRequired") != "never",
        start=start,
        end=end,
        spans=tuple(spans),
        fault=None if is_understood else faults[0],
        aside=aside,
    )


def _spans(
    signal: Any, start: float, end: float | None, settings: Settings, currency: str
) -> list[_Span]:
    """An interval without a start follows the one before."""
    spans, at = [], start
    for interval in signal.iterfind(_anywhere("intervals/interval")):
        given = text_at(interval, "dtstart/date-time")
        first = _moment(given) if given else at
        at = first + (_seconds(text_at(interval, "duration/duration") or "PT0S") or math.inf)
        kind, value = _meaning(
            signal, float(text_at(interval, "value") or "nan"), settings, currency
        )
        if not abs(value) <= MAX_MONEY:
            raise ValueError("a value is missing, or absurdly large")
        last = min(at, end or math.inf)  # a utility ends an event early by shortening only it
        if kind and first < last:
            spans.append((kind, first, last if last < math.inf else None, value))
    return spans


def _meaning(
    signal: Any, value: float, settings: Settings, currency: str
) -> tuple[CallKind | None, float]:
    """The kind is None where nothing is asked."""
    name, kind = text_at(signal, "signalName").upper(), text_at(signal, "signalType")
    if name == "SIMPLE":
        if not value >= 1:
            return None, value
        if not settings.levels_mw:
            raise ValueError("it gives a level: add levels_mw, with the import limit for each")
        return "import_limit_mw", settings.levels_mw[int(min(value, len(settings.levels_mw))) - 1]
    if name in ("ELECTRICITY_PRICE", "ENERGY_PRICE") and kind in _PRICES:
        if kind == "priceMultiplier":
            return _PRICES[kind], value
        unit = text_at(signal, "currencyPerKWh/itemUnits")
        if not unit and text_at(signal, "itemUnits"):
            raise ValueError("its price is not for each kWh")
        if unit and unit != currency and currency.isascii() and currency.isupper():
            raise ValueError(f"its price is in {quoted(unit)}, and the scenario's in {currency}")
        return _PRICES[kind], 1_000 * _scaled(signal, value)
    if (name, kind) == ("LOAD_DISPATCH", "setpoint"):
        limit_mw = _megawatts(signal, value, settings)
    elif (name, kind) == ("LOAD_DISPATCH", "delta"):
        limit_mw = _baseline_mw(settings) - abs(_megawatts(signal, value, settings))
    elif (name, kind) in (
        ("LOAD_DISPATCH", "multiplier"),
        ("LOAD_CONTROL", "x-loadControlCapacity"),
    ):
        limit_mw = _baseline_mw(settings) * value
    else:
        raise ValueError(f"the signal {quoted(name)} of type {quoted(kind)} is not supported")
    if limit_mw < 0:
        raise ValueError("it asks for a draw below zero")
    return "import_limit_mw", limit_mw


def _baseline_mw(settings: Settings) -> float:
    if settings.baseline_mw is None:
        raise ValueError("it is relative to the usual draw: add baseline_mw")
    return settings.baseline_mw


def _megawatts(signal: Any, value: float, settings: Settings) -> float:
    if text_at(signal, "powerReal/itemUnits"):
        return _scaled(signal, value) / 1e6
    if text_at(signal, "itemUnits"):
        raise ValueError("its value is not real power")
    if settings.power_unit is None:
        raise ValueError('it gives no unit: add power_unit = "kW", or whichever is meant')
    return value / {"w": 1e6, "kw": 1e3, "mw": 1.0}[settings.power_unit]


def _scaled(signal: Any, value: float) -> float:
    return value * 10.0 ** _EXPONENTS[text_at(signal, "siScaleCode") or "none"]


def _moment(text: str) -> float:
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _seconds(duration: str) -> float:
    from openleadr.utils import parse_duration

    # openleadr reads weeks only without the P before them.
    return parse_duration(duration.lstrip("P") if "W" in duration else duration).total_seconds()


def requested_poll_seconds(registration: Any) -> float:
    return _seconds(text_at(registration, "oadrRequestedOadrPollFreq/duration") or "PT0S")

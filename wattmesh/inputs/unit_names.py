"""Units as people and publishers spell them, and their sizes in wattmesh's own."""

import re
import unicodedata
from functools import lru_cache
from typing import Annotated, NamedTuple

from pydantic import AfterValidator

from wattmesh.inputs.fields import Signed, Table, Text
from wattmesh.inputs.problems import quoted
from wattmesh.model.quantities import ALL_SERIES, PRICE


class Unit(NamedTuple):
    name: str  # as the `unit` key takes it
    kind: str  # "power", "energy", "price", "carbon" or "irradiance"
    factor: float  # to MW, MWh, per MWh or g per kWh
    currency: str | None = None


class NamedUnit(NamedTuple):
    unit: Unit
    place: str  # where a file names it, in words


# For each of the series' own units: the kinds that can be converted to it, and examples.
_FITTING = {
    "MW": (("power", "energy"), '"kW" or "kWh"'),
    "MWh": (("energy",), '"kWh"'),
    PRICE: (("price",), '"per kWh" or "cents/kWh"'),
    "g per kWh": (("carbon",), '"kg/kWh" or "lbs/MWh"'),
}
_PREFIXES = {"": ("", 1e-6), "k": ("k", 1e-3), "m": ("M", 1.0), "g": ("G", 1e3)}
_PREFIXES |= {"千k": ("千k", 1.0), "万k": ("万k", 10.0)}  # Japan counts in 1,000 and 10,000 kW
_POUND_KG = 0.45359237
_CODES = "usd eur gbp aud cad nzd chf jpy cny inr sek nok dkk pln czk huf ron brl mxn zar sgd krw"
# What may stand before "/kWh", by its spellings: name, kind, size in kg or whole money, currency.
_AMOUNTS = {
    spelling: (name, kind, size, currency)
    for spellings, name, kind, size, currency in (
        *((code, code.upper(), "price", 1, code.upper()) for code in _CODES.split()),
        ("$ us$ a$ c$ nz$ dollar dollars kr", "", "price", 1, None),
        ("€ euro euros", "EUR", "price", 1, "EUR"),
        ("£", "GBP", "price", 1, "GBP"),
        ("円 yen", "JPY", "price", 1, "JPY"),
        ("¥ ₹ rs", "", "price", 1, None),
        ("c ¢ ct cts cent cents snt rp öre øre ore", "cents", "price", 0.01, None),
        ("c€ €c €ct ct€ ceur eurct eurocent eurocents", "cents", "price", 0.01, None),
        ("p pence", "pence", "price", 0.01, "GBP"),
        ("g gram grams", "g", "carbon", 1e-3, None),
        ("kg", "kg", "carbon", 1, None),
        ("lb lbs pounds", "lbs", "carbon", _POUND_KG, None),
        ("t tonne tonnes", "t", "carbon", 1e3, None),
    )
    for spelling in spellings.split()
}
_RESPELLINGS = (
    (r"_", " "),
    (r"co ?2(?: ?-?(?:eq?|equivalent)\b)?\.?", " "),
    (r"(?:([kmg])(?:ilo|ega|iga))?watts?", r"\1w"),
    (r"w[ -]?(?:hours?|hrs?)\b", "wh"),
    (r"(?:\bper\b|per(?=[kmg]?wh)) ?", "/"),
    (r"\.? */ *", "/"),
    (r"wh/(?:h|hr|hour)\b", "w"),
    (r"wh/(?:row|interval|period|slot|step|hh|\d+ ?min\w*)", "wh"),
)
_RATIO = re.compile(r"((?:[^\W\d]|[$€£¥₹¢])*)([/ ])([kmg]?)wh(?![a-z])")
_PLAIN = re.compile(r"(?:(?<![a-z])|(?=[km]wh))([千万]k|[kmg]?)w(h?)(?![a-z/])")


def _respelled(text: str) -> str:
    text = re.sub(r"(?<=[a-z])(?=kW|MW|Per[A-Z]|[A-Z]{3})", " ", text[:200])
    text = unicodedata.normalize("NFKC", text).casefold()
    for pattern, spelling in _RESPELLINGS:
        text = re.sub(pattern, spelling, text)
    return " ".join(text.split())


def _ratio(match: re.Match[str]) -> Unit:
    name, kind, size, currency = _AMOUNTS.get(match[1], ("", "price", 1, None))
    prefix, mwh = _PREFIXES[match[3]]
    name = f"{name}/{prefix}Wh" if name else f"per {prefix}Wh"
    return Unit(name, kind, float(f"{size / mwh:.12g}"), currency)


def _plain(match: re.Match[str]) -> Unit:
    prefix, factor = _PREFIXES[match[1]]
    return Unit(f"{prefix}W{match[2]}", "energy" if match[2] else "power", factor)


@lru_cache(maxsize=1024)
def find_unit(text: str) -> Unit | None:
    """The unit that this text is, and nothing besides."""
    text = _respelled(text.strip("()[] "))
    if (ratio := _RATIO.fullmatch(text)) and (not ratio[1] or ratio[1] in _AMOUNTS):
        return _ratio(ratio)
    return _plain(plain) if (plain := _PLAIN.fullmatch(text)) else None


def unit_within(text: str) -> Unit | None:
    """The unit that a name such as `Price (ct/kWh)` or `load_kw` mentions."""
    text = _respelled(text)
    if re.search(r"\bk?wh?/m\^?2", text):
        return Unit("W/m²", "irradiance", 1.0)
    for ratio in _RATIO.finditer(text):
        # With only a space between, a single letter is more likely a phase than pence or cents.
        if ratio[2] == "/" or (ratio[1] in _AMOUNTS and ratio[1] not in ("c", "p", "t", "ct")):
            return _ratio(ratio)
    if minor := re.search(r"\b(cents|pence)\b", text):
        return find_unit(f"{minor[1]}/{'mwh' if 'mwh' in text else 'kwh'}")
    return _plain(plain) if (plain := _PLAIN.search(text)) else None


def _known(text: str) -> str:
    if unit := find_unit(text):
        return unit.name
    fix = 'Write it like "kW", "kWh", "cents/kWh", "EUR/MWh", "per kWh" or "lbs/MWh".'
    if re.fullmatch(r"[km]?va[hr]*", text.strip().lower()):
        fix = 'For apparent power, give unit = "kW" and the power factor as `scale`.'
    raise ValueError(f"{quoted(text)} is not a known unit. {fix}")


class Scaled(Table):
    """The value used is `scale * value + offset`, with the value first converted from `unit`."""

    unit: Annotated[Text, AfterValidator(_known)] | None = None
    scale: Signed = 1.0
    offset: Signed = 0.0

    @property
    def factor(self) -> float:
        """The unit's and the scale's together. Energy is still to be divided by its hours."""
        unit = find_unit(self.unit) if self.unit else None
        return self.scale * unit.factor if unit else self.scale


def is_energy(name: str | None) -> bool:
    return bool(name and (unit := find_unit(name)) and unit.kind == "energy")


def own_unit(key: str) -> str:
    """That of a series or a measurement, or of a part of one such as `buy_price.offset`."""
    key = key.partition(".")[0]
    return ALL_SERIES[key].unit if key in ALL_SERIES else "MWh" if key.endswith("h") else "MW"


def fits(unit: Unit, key: str) -> bool:
    return unit.kind in _FITTING[own_unit(key)][0]


def unit_fault(name: str | None, key: str) -> str | None:
    if not name or not (unit := find_unit(name)) or fits(unit, key):
        return None
    own = own_unit(key)
    return (
        f"{quoted(name)} is a unit of {unit.kind}, but this series is {'in ' * (own != PRICE)}"
        f"{own}. Give a `unit` like {_FITTING[own][1]}."
    )

"""What a URDB record bills. Its fields are as in version 8 of OpenEI's API, and earlier ones."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

from wattmesh.inputs.fields import as_number, described
from wattmesh.inputs.problems import listed, quoted
from wattmesh.inputs.tariffs.urdb_file import STRUCTURES, Record
from wattmesh.model.errors import InputError
from wattmesh.model.periods import Period

Window = tuple[Period, ...]
_KINDS_OF_DAY = {"weekday": (0, 1, 2, 3, 4), "weekend": (5, 6)}
_HIGHEST_RATE = 1e6
_FIXED_UNITS = {"month": (1.0, 0.0), "year": (1 / 12, 0.0), "day": (0.0, 1.0)}
_LEFT_OUT = {
    "a demand ratchet": ("demandratchetpercentage", "lookbackpercent"),
    "a charge for reactive power": ("demandreactivepowercharge",),
    "a minimum charge": ("mincharge", "minmonthlycharge", "annualmincharge"),
    "a charge on coincident demand": ("coincidentratestructure",),
    "a monthly fuel adjustment": ("fueladjustmentsmonthly",),
}
_FREE_TEXT = ("energyattrs", "demandattrs", "fixedattrs")
# Fields that are read here, that qualify one above, or that only describe the rate.
_KNOWN = re.compile(
    r"(energy|demand)week(day|end)schedule|flatdemand(months|units?)|demand(rateunits?|units|window)"
    r"|fixed(charge(firstmeter|eaaddl|units)|monthlycharge)|servicetype|dgrules|usenetmetering"
    r"|lookback(range|months)|minchargeunits|coincidentrate(units?|schedule)|energyrateunits?"
    r"|label|uri|name|utility|utility_info|eiaid|country|sector|description|source(parent)?"
    r"|approved|is_default|(start|end)date|latest_update|revisions|super[sc]edes|.*comments"
    r"|peakkw.*|voltage.*|phasewiring"
)


class Rate(NamedTuple):
    name: str
    price: float  # per MWh, or per MW and month
    window: Window  # empty: always
    sell_price: float = 0.0


class UrdbTariff:
    def __init__(self, record: Record) -> None:
        self._record = record
        self.warnings: list[str] = []
        self.energy = self._rates("energy")
        self.demand = [rate for rate in self._flat_rates() + self._rates("demand") if rate.price]
        self.fixed_per_month, self.fixed_per_day = self._fixed()
        self.interval_minutes = _number(record.get("demandwindow", 0), "demandwindow", 0, 1440)
        self.warnings += self._left_out()

    @property
    def export_rule(self) -> str | None:
        """One that pays for exports otherwise than at a sell price."""
        rule = self._record.get("dgrules", self._record.get("usenetmetering") and "Net Metering")
        return str(rule) if rule and "billing" not in str(rule).lower() else None

    def _rates(self, kind: str) -> list[Rate]:
        key = f"{kind}ratestructure"
        if key not in self._record:
            return []
        windows = self._windows(kind, len(self._periods(key)))
        return [self._rate(key, index, f"period {index + 1}", w) for index, w in windows.items()]

    def _flat_rates(self) -> list[Rate]:
        """One for each rate, however many periods share it."""
        key, months_key = "flatdemandstructure", "flatdemandmonths"
        if key not in self._record:
            return []
        count, months = len(self._periods(key)), defaultdict(list)
        given = self._record.get(months_key, [0] * 12 if count == 1 else None)
        for month, index in enumerate(_indices(given, 12, count, months_key), 1):
            months[self._rate(key, index, "", ()).price].append(month)
        if len(months) == 1:
            return [Rate("all hours", next(iter(months)), ())]
        return [
            Rate(f"all hours, season {number}", price, (Period(months=tuple(its_months)),))
            for number, (price, its_months) in enumerate(months.items(), 1)
        ]

    def _periods(self, key: str) -> list[list[Record]]:
        periods = self._record[key]
        if not isinstance(periods, list) or not all(
            isinstance(tiers, list) and all(isinstance(tier, dict) for tier in tiers)
            for tiers in periods
        ):
            raise InputError(f'{key} must list periods, each a list of tiers like {{"rate": 0.1}}.')
        return periods

    def _rate(self, key: str, index: int, name: str, window: Window) -> Rate:
        place, prices = f"{key}, period {index + 1}", []
        tiers = [{k.strip().lower(): v for k, v in t.items()} for t in self._periods(key)[index]]
        for tier in tiers or [{}]:
            if unknown := tier.keys() - {"rate", "adj", "sell", "max", "unit"}:
                raise InputError(f"{place} has the unknown field {listed(sorted(unknown))}.")
            rate, adj, sell = (
                1000 * _number(tier.get(field) or 0, f"{place}: {field}")
                for field in ("rate", "adj", "sell")
            )
            prices.append((round(rate + adj, 9), round(sell, 9)))
        price, sell_price = prices[-1]
        if len(set(prices)) > 1:
            self.warnings.append(
                f"the tiers of {key} are not modelled. All is billed at the last tier's rate."
            )
        if key != "energyratestructure" and price:
            self._check_demand(key, tiers[-1], price, place)
        elif price and "kwh" not in str(tiers[-1].get("unit") or "kWh").lower():
            raise InputError(f"{place} is per {quoted(tiers[-1]['unit'])}. Only kWh can be billed.")
        return Rate(name, price, window, sell_price)

    def _check_demand(self, key: str, tier: Record, price: float, place: str) -> None:
        field = "flatdemandunit" if key.startswith("flat") else "demandrateunit"
        named = (tier.get("unit"), *map(self._record.get, (field, f"{field}s", "demandunits")))
        unit = str(next(filter(None, named), "kW")).strip()
        fix = "Write the tariff out with buy_price and [[back_end.demand_charge]]."
        if price < 0:
            raise InputError(f"{place} is a credit for demand, which cannot be modelled. {fix}")
        if unit.lower() == "kva":
            self.warnings.append(
                f"{key} is per kVA. Reactive power is not modelled, so it is billed per kW."
            )
        elif unit.lower() != "kw":
            raise InputError(f"{key} is per {quoted(unit)}, not per kW and month. {fix}")

    def _windows(self, kind: str, count: int) -> dict[int, Window]:
        """By period, of those that ever apply."""
        keys = {f"{kind}{name}schedule": days for name, days in _KINDS_OF_DAY.items()}
        if count == 1 and not keys.keys() & self._record.keys():
            return {0: ()}
        months = defaultdict(list)
        for key, days in keys.items():
            rows = self._record.get(key)
            if not isinstance(rows, list) or len(rows) != 12:
                raise InputError(f"{key} must have a row for each of the 12 months.")
            for month, row in enumerate(rows, 1):
                hours = enumerate(_indices(row, 24, count, f"{key}, month {month},"))
                for index, group in groupby(hours, lambda pair: pair[1]):
                    span = [hour for hour, _ in group]
                    months[index, days, (60 * span[0], 60 * span[-1] + 60)].append(month)
        windows: dict[int, Window] = defaultdict(tuple)
        for (index, days, minutes), its_months in sorted(months.items()):
            windows[index] += (Period(days=days, minutes=minutes, months=tuple(its_months)),)
        return dict(windows) if len(windows) > 1 else dict.fromkeys(windows, ())

    def _fixed(self) -> tuple[float, float]:
        record, key = self._record, "fixedchargefirstmeter"
        if key not in record:
            return _number(record.get("fixedmonthlycharge", 0), "fixedmonthlycharge"), 0.0
        amount, unit = _number(record[key], key), str(record.get("fixedchargeunits", "$/month"))
        shares = _FIXED_UNITS.get(unit.rpartition("/")[2].strip().lower())
        if shares is None:
            raise InputError(f"fixedchargeunits is {quoted(unit)}. Use $/day, $/month or $/year.")
        return amount * shares[0], amount * shares[1]

    def _left_out(self) -> Iterator[str]:
        record = self._record
        for what, keys in _LEFT_OUT.items():
            if given := [key for key in keys if _has_amount(record.get(key))]:
                yield f"{what} ({', '.join(given)}) is not modelled, and is left out of the bill."
        if "energyratestructure" not in record:
            yield "it has no energy rates, so energy is taken to be free."
        if (service := str(record.get("servicetype")).lower()) in ("energy", "delivery"):
            yield f"it covers only {service} (servicetype), so a part of the bill is missing."
        if terms := [term for key in _FREE_TEXT for term in _priced_terms(record.get(key))]:
            yield f"its terms in free text are left out of the bill: {listed(terms, 4)}."
        handled = {*STRUCTURES, *_FREE_TEXT, *(key for keys in _LEFT_OUT.values() for key in keys)}
        unknown = [
            key
            for key, value in record.items()
            if key not in handled and not _KNOWN.fullmatch(key) and _has_amount(value)
        ]
        if unknown:
            yield f"unknown fields are left out of the bill: {listed(unknown)}."


def _number(
    value: Any, place: str, low: float = -_HIGHEST_RATE, high: float = _HIGHEST_RATE
) -> float:
    is_quoted = isinstance(value, str) and re.fullmatch(r"\s*-?[0-9]*\.?[0-9]+\s*", value)
    try:
        return as_number(float(value) if is_quoted else value, low, high)
    except ValueError as error:
        raise InputError(f"{place} {error}") from None


def _indices(row: Any, length: int, count: int, place: str) -> list[int]:
    if not isinstance(row, list) or len(row) != length:
        raise InputError(f"{place} must list {length} periods.")
    indices = [_number(index, place) for index in row]
    for index in indices:
        if index not in range(count):
            raise InputError(
                f"{place} names period {described(index)}, but the rates have 0 to {count - 1}."
            )
    return list(map(int, indices))


def _has_amount(value: Any, depth: int = 0) -> bool:
    """Whether there is any number but zero in it. Records are often padded with zeros."""
    if isinstance(value, dict):
        value = [item for key, item in value.items() if key not in ("max", "unit")]
    if isinstance(value, list):
        return depth > 8 or any(_has_amount(item, depth + 1) for item in value)
    return not isinstance(value, bool) and bool(
        re.fullmatch(r"[-\d.e]*[1-9][-+\d.e]*", str(value)[:40])
    )


def _priced_terms(attributes: Any) -> Iterator[str]:
    """Those that name an amount; the others only name periods."""
    for entry in attributes if isinstance(attributes, list) else [attributes]:
        for name, value in entry.items() if isinstance(entry, dict) else ():
            if re.search(r"[$%¢]|\d\.\d", f"{name} {value}"):
                yield name.strip()

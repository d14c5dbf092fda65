"""Compares the unit in which a feed's values are taken with what its name says of them."""

import math
import re
from collections.abc import Iterator

from wattmesh.inputs.live_schema import AnyFeed, ConnectorFeed, CsvFeed, PrometheusFeed
from wattmesh.inputs.problems import quoted
from wattmesh.inputs.unit_names import Unit, find_unit, fits, own_unit, unit_within
from wattmesh.inputs.unit_slips import giving, is_near, other_currency
from wattmesh.model.quantities import PRICE

# One metric, perhaps summed or averaged. Any other query may convert the unit itself.
_PLAIN_QUERY = re.compile(r"(?:(?:sum|avg|min|max)\s*\()?\s*([\w:]+)\s*(?:\{[^{}]*\})?\s*\)?")


def feed_slip(key: str, feed: AnyFeed, currency: str) -> str | None:
    """The gravest, if there is any."""
    return next(_slips(key, feed, currency), None)


def _slips(key: str, feed: AnyFeed, currency: str) -> Iterator[str]:
    used, own = find_unit(feed.unit) if feed.unit else None, own_unit(key)
    place, named = _named_unit(key, feed)
    if named and named.kind == "energy" and own == "MW":
        if not used and feed.scale == 1:
            yield (
                f"{place} says {named.name}, but a live reading must be power. Read the meter's "
                "power, or convert the values with `scale`."
            )
    elif used and named and not is_near(used.factor, named.factor):
        yield (
            f'unit = "{used.name}" is used, though {place} says {named.name}. '
            f'If the name is right, write unit = "{named.name}".'
        )
    elif not used and named and _is_slip(abs(feed.scale), named.factor):
        taken = own if feed.scale == 1 else f"{own} after a scale of {feed.scale:g}"
        fix = giving(feed, named.name) if feed.scale != -1 else f'add unit = "{named.name}"'
        yield (
            f"{place} says {named.name}, but the values are taken as {taken}. "
            f"To multiply them by {named.factor:.6g}, {fix}."
        )
    if used and feed.scale != 1 and is_near(feed.scale, used.factor):
        yield f"it is converted from {used.name}, and then again by `scale`. Remove `scale`."
    if feed.scale == 1:
        found = (used and used.currency) or (named and named.currency)
        yield from other_currency("it", found, currency)


def _named_unit(key: str, feed: AnyFeed) -> tuple[str, Unit | None]:
    """The first of its names that has a unit which can be this series', and that unit."""
    for kind, name in _names(feed):
        for part in reversed(name.split("/")) if kind in ("pointer", "topic") else [name]:
            unit = unit_within(part)
            if unit and unit.kind == "energy" and own_unit(key) == PRICE:  # as in price_kwh
                unit = find_unit(f"per {unit.name}")
            if unit and fits(unit, key):
                return f"the {kind} {quoted(name)}", unit
    return "", None


def _names(feed: AnyFeed) -> Iterator[tuple[str, str]]:
    if isinstance(feed, CsvFeed):
        yield "column", feed.column
    elif isinstance(feed, PrometheusFeed):
        if plain := _PLAIN_QUERY.fullmatch(feed.query.strip()):
            yield "metric", plain[1]
    else:
        yield "pointer", feed.pointer
        if isinstance(feed, ConnectorFeed):
            yield from (("reading", feed.reads or ""), ("topic", feed.topic or ""))


def _is_slip(scale: float, factor: float) -> bool:
    """A scale may be meant to take a share, or to add a tax. A power of ten seldom is."""
    if not scale or is_near(scale, factor) or is_near(factor, 1):
        return False
    return is_near(scale, 10 ** round(math.log10(scale)))

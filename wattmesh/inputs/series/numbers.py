"""Numbers as spreadsheets write them: either decimal mark, thousands groups, currency signs."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from wattmesh.inputs.problems import quoted
from wattmesh.inputs.series.sources import Values
from wattmesh.model.errors import InputError

BLANK = math.nan
UNREADABLE = math.inf
BLANKS = frozenset(
    {"", "-", "--", "---", "\u2013", "\u2014", "nan", "na", "n/a", "n/e", "#n/a", "null", "none"}
    | {"unavailable", "unknown", "undefined", "missing", "no data", "nil", "n.a.", "n.v."}
)

_UNIT = re.compile(
    r"(?:\b[A-Z]{1,2})?\$|[€£¥₹₩₽₺₪฿]|USD|EUR|GBP|AUD|CAD|NZD|CHF|JPY|CNY|INR|[SND][EOK]K|PLN"
    r"|zł|kr\.?|/ ?MWh|MW$"
)
_GROUPED = r"[1-9]\d{0,2}(?:(?:[MARK]\d\d)*[MARK]\d{3})+"
_NUMBER = {
    decimal: re.compile(
        rf"(?:{_GROUPED.replace('MARK', groups)}|\d*)(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?", re.ASCII
    )
    for decimal, groups in ((".", ", '\u2019"), (",", ". '\u2019"))
}


def parse_numbers(
    texts: list[str],
    decimal: str | None,
    usual_decimal: str | None,
    place: Callable[[int], str],
) -> Values:
    """BLANK where a cell has no value, UNREADABLE where it holds something else.

    `usual_decimal` settles a column in which every number, like 1,234, could be read two ways.
    """
    if (decimal or usual_decimal) == "." and "_" not in "".join(texts):
        try:
            return np.array(texts, dtype=np.float64)
        except ValueError:
            pass
    distinct = set(texts)
    decimal = decimal or decimal_mark(distinct) or usual_decimal
    if decimal is None:
        for index, text in enumerate(texts):
            as_point, as_comma = _number(text, "."), _number(text, ",")
            if math.isfinite(as_point + as_comma) and as_point != as_comma:
                raise InputError(
                    f"{place(index)}: {quoted(text)} could be {as_point:g} or {as_comma:g}. "
                    'Add decimal = "." or decimal = "," to the series.'
                )
    numbers = {text: _number(text, decimal or ".") for text in distinct}
    return np.array([numbers[text] for text in texts], dtype=np.float64)


def usual_decimal_mark(cells: list[str], separator: str | None) -> str | None:
    """What the top of a table says about its decimal mark."""
    if mark := decimal_mark(cells):
        return mark
    return None if separator == ";" or any(re.search(r"\d,\d", cell) for cell in cells) else "."


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The mark under which more cells are numbers; None if the cells do not tell."""
    votes: Counter[str] = Counter()
    for text in texts:
        digits = _unsigned(text)[1]
        fitting = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(digits)]
        if len(fitting) == 1:
            votes[fitting[0]] += 1
    return max(".,", key=votes.__getitem__) if votes else None


def _unsigned(text: str) -> tuple[int, str]:
    text = _UNIT.sub("", unicodedata.normalize("NFKC", text[:100]).strip()).strip()
    if text[:1] == "(" and text[-1:] == ")":
        return -1, text[1:-1].strip()
    if text.startswith(("-", "\u2212", "\u2013")):
        return -1, text[1:].strip()
    return (-1, text[:-1].strip()) if text.endswith("-") else (1, text.removeprefix("+"))


def _number(text: str, decimal: str) -> float:
    if text.strip().casefold() in BLANKS:
        return BLANK
    sign, digits = _unsigned(text)
    if len(text) > 100 or not _NUMBER[decimal].fullmatch(digits):
        return UNREADABLE
    try:
        return sign * float(re.sub(rf"[^\deE+\-{decimal}]", "", digits).replace(decimal, "."))
    except ValueError:
        return UNREADABLE


def is_number(text: str) -> bool:
    return any(math.isfinite(_number(text, decimal)) for decimal in ".,")

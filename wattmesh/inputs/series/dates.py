"""Dates in their many spellings. Day against month is settled for a whole file at once."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import date

from wattmesh.inputs.problems import quoted
from wattmesh.model.errors import InputError

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*"
_DAY = r"\d{1,2}(?:st|nd|rd|th)?"
DATE = (
    r"\d{4}[-/.年] ?\d{1,2}[-/.月] ?\d{1,2}日?"
    r"|\d{1,2}[-/.] ?\d{1,2}[-/.] ?(?:\d{4}|\d\d)(?!\d)"
    r"|(?:19|20)\d\d[01]\d[0-3]\d"
    rf"|{_DAY}[-/. ]*{_MONTH}[-/., ]*(?:\d{{4}}|\d\d)"
    rf"|{_MONTH}[-/. ]+{_DAY}[-/, ]+(?:\d{{4}}|\d\d)"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]\d{{1,2}}"
)
ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class DateRule:
    stated: str | None = None  # by the `date_order` key
    usual: str | None = None  # for the publisher


def needs_order(text: str) -> bool:
    return bool(re.fullmatch(r"\d{1,2}[-/.] ?\d+[-/.] ?\d+", text))


def read_date(text: str, order: str) -> date | None:
    fields = re.findall(r"\d+", text)
    if month := re.search(_MONTH, text):
        fields.append(str(MONTHS.index(month[0][:3]) + 1))
        order = "ydm" if len(fields[0]) == 4 else "dym"
    elif len(fields) == 1:
        fields, order = [text[:4], text[4:6], text[6:]], "ymd"
    elif not needs_order(text):
        order = "ymd"
    year, month_number, day = (int(fields[order.index(part)]) for part in "ymd")
    if len(fields[order.index("y")]) <= 2:
        year += 2000 if year < 70 else 1900
    try:
        return date(year, month_number, day) if 1900 <= year <= 2200 else None
    except ValueError:
        return None


def choose_order(
    texts: Collection[str], rule: DateRule, place: Callable[[str], str]
) -> tuple[str, str | None]:
    """The order of these dates, and a doubt to report if it rests on their sequence alone."""
    open_texts = [text for text in texts if needs_order(text)]
    if rule.stated or not open_texts:
        return rule.stated or "ymd", None
    readings = {order: [read_date(text, order) for text in open_texts] for order in ORDER_NAMES}
    fewest = min(dates.count(None) for dates in readings.values())
    readings = {order: dates for order, dates in readings.items() if dates.count(None) == fewest}
    first, *others = readings
    if fewest or all(readings[order] == readings[first] for order in others):
        return first, None
    runs = {order: _next_days(dates) for order, dates in readings.items()}
    likeliest = [order for order in runs if runs[order] == max(runs.values())]
    usual = "dmy" if "." in open_texts[0] else rule.usual
    if usual in likeliest:
        return usual, None
    if len(likeliest) == 1:
        return likeliest[0], (
            f"dates such as {quoted(open_texts[0])} were read {ORDER_NAMES[likeliest[0]]}, since "
            f"only then do the days follow each other. "
            f'Confirm it with date_order = "{likeliest[0]}".'
        )
    text = next(t for t in open_texts if len({read_date(t, order) for order in readings}) > 1)
    choices = " or ".join(
        f'date_order = "{order}" for {read_date(text, order):%d %B %Y}' for order in likeliest
    )
    raise InputError(
        f"{place(text)}: the date {quoted(text)} is ambiguous: day and month could be either way "
        f"round. Add {choices}."
    )


def _next_days(dates: list[date | None]) -> int:
    days = {day.toordinal() for day in dates if day}
    return sum(day + 1 in days for day in days)

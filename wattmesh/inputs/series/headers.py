"""Finds a table's header among title rows, and its columns whatever their spelling."""

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache
from itertools import takewhile

from wattmesh.inputs.problems import listed, quoted, suggest
from wattmesh.model.errors import InputError

Row = list[str]
HEAD_ROWS = 250  # the header must be among these

_FIGURE = re.compile(r"\W{0,3}\d[\d\W]*([TZ][\d\W]*|[AP]M|e[+-]?\d+)*", re.IGNORECASE)
_TIME_WORD = re.compile(
    "timestamp|datetime|date|time|hour|interval|period|local|utc|gmt"
    "|starting|start|beginning|begin|ending|end"
)


def tidy(text: str) -> str:
    """Without differences of case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


@lru_cache(maxsize=16_384)  # a wide file's headers are folded again for each series
def fold(text: str) -> str:
    """Letters and digits only."""
    return re.sub(r"[\W_]+", "", tidy(text))


def words(text: str) -> list[str]:
    """Words about time are told apart even where they run together, as in INTERVALENDTIME."""
    found = re.findall(r"[^\W_]+", tidy(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)))
    return [
        part
        for word in found
        for part in ([word] if _TIME_WORD.sub("", word) else _TIME_WORD.findall(word))
    ]


def filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def header_match(rows: list[Row], wanted: Collection[str]) -> tuple[int, int, int]:
    """For the row that has most of the wanted names: their number, its width and its index."""
    names = {fold(name) or tidy(name) for name in wanted}
    scores = [
        (len(names & {fold(cell) or tidy(cell) for cell in row}), filled(row), -index)
        for index, row in enumerate(rows)
    ]
    found, width, index = max(scores, default=(0, 0, 0))
    return found, width, -index


def find_header(rows: list[Row], wanted: Collection[str]) -> int | None:
    found, _, index = header_match(rows, wanted)
    if found:
        return index
    # The names are wrong, so go by shape, to be able to offer the right ones.
    wordy = [is_wordy(row) for row in rows]
    headers = [index for index in range(len(rows)) if wordy[index]]

    def cells_below(index: int) -> int:
        below = takewhile(lambda other: not wordy[other], range(index + 1, len(rows)))
        return sum(filled(rows[other]) for other in below)

    return max(headers, key=lambda index: (cells_below(index), filled(rows[index])), default=None)


def is_wordy(row: Row) -> bool:
    figures = sum(bool(_FIGURE.fullmatch(cell.strip()[:40])) for cell in row)
    has_date = any(re.match(r"\s*\d+[-/.]\d+[-/.]\d", cell) for cell in row)
    return filled(row) > 0 and figures <= filled(row) / 3 and not has_date


def find_column(header: Row, name: str | int) -> int:
    """By its name, or by its position from 1."""
    if isinstance(name, int):
        if name > len(header):
            raise InputError(f"there is no column {name}: the table has {len(header)}.")
        return name - 1
    for spelling in (str.strip, tidy, lambda text: fold(text) or tidy(text)):
        found = [index for index, cell in enumerate(header) if spelling(cell) == spelling(name)]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"several columns match {quoted(name)}: {listed(header[i] for i in found)}. "
                "Choose one by its position, as in "
                + " or ".join(f"column = {index + 1}" for index in found[:4])
                + "."
            )
    names = [cell.strip() for cell in header if cell.strip()]
    raise InputError(f"there is no column {quoted(name)}. {suggest(name, names, 3)}")

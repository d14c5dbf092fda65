"""Finds out how a file's bytes spell its text."""

import codecs
import re
from collections.abc import Iterable

# UTF-8, except that a byte which is not valid there is taken as Windows-1252.
LENIENT = "wattmesh-windows-1252"
codecs.register_error(
    LENIENT,
    lambda error: (
        (error.object[error.start : error.end].decode("cp1252", "replace"), error.end)
        if isinstance(error, UnicodeDecodeError)
        else ("?", 0)
    ),
)

CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258"),
    *("cp932", "gbk", "cp949", "cp950", "cp874", "mac_roman", "cp850"),
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def unicode_encoding(head: bytes) -> str | None:
    """The Unicode encoding that a file's first bytes are in, if any."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return None
    return "utf-8"


def encoding_with(head: bytes, words: Iterable[str]) -> str:
    """Code pages carry no mark, so take the one in which the expected words appear."""
    if encoding := unicode_encoding(head):
        return encoding
    telling = [word.casefold() for word in words if not word.isascii()]

    def found(encoding: str) -> int:
        text = head.decode(encoding, LENIENT).casefold()
        return sum(word in text for word in telling)

    return max(("utf-8", *CODE_PAGES), key=found) if telling else "utf-8"


def guess_code_page(data: bytes) -> str:
    # Western text has its accents singly, and statistics do badly on a few of those.
    if not re.search(rb"[\x80-\xff]{4}", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    foreign = b"\n".join(line for line in data.splitlines() if not line.isascii())
    best = from_bytes(foreign, cp_isolation=list(CODE_PAGES[:-2])).best()
    return best.encoding if best else "cp1252"

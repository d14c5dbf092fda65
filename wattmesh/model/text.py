"""Names as they are shown and stored: the costs' labels, and users' names made safe."""

import hashlib
import re

COST_LABELS = {
    "grid": "Grid energy",
    "battery": "Battery wear",
    "transfer": "Work transfers",
    "rejection": "Rejected work",
    "late": "Late work",
    "peak": "Demand charges",
    "fixed": "Fixed charges",
    "carbon": "Carbon",
    "breach": "Beyond grid limits",
    "sharing": "Shared energy",
    "total": "Total",
    "closing": "Closing cost",
    "adjusted": "Adjusted cost",
}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def file_stem(name: str) -> str:
    """A name that is safe as a file name, a host name and a service name, and is no other's."""
    if re.fullmatch(r"[a-z]([a-z0-9-]{0,38}[a-z0-9])?", name) and "--" not in name:
        return name
    plain = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:24].strip("-")
    if not plain[:1].isalpha():
        plain = f"site-{plain}".strip("-")
    return f"{plain}--{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def csv_text(text: str) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    return f"'{text}" if text.lstrip("'").startswith(_FORMULA_STARTS) else text


def from_csv_text(cell: str) -> str:
    escaped = cell.startswith("'") and cell.lstrip("'").startswith(_FORMULA_STARTS)
    return cell[1:] if escaped else cell


def join_names(names: tuple[str, ...]) -> str:
    """Several names in one cell, separated by semicolons."""
    return ";".join(name.replace("\\", "\\\\").replace(";", "\\;") for name in names)


def split_names(cell: str) -> tuple[str, ...]:
    return tuple(re.sub(r"\\(.)", r"\1", name) for name in re.findall(r"(?:\\.|[^;\\])+", cell))


def formats_up_to(latest: int) -> str:
    return "format 1" if latest == 1 else f"formats 1 to {latest}"

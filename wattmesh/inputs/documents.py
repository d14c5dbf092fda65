"""Reads a scenario file into a document, however an editor saved it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from wattmesh.inputs.limits import MAX_SCENARIO_BYTES, MEGABYTE
from wattmesh.inputs.problems import quoted, suggest
from wattmesh.inputs.text import LENIENT, guess_code_page, unicode_encoding
from wattmesh.model.errors import InputError

# What word processors and web pages put in place of spaces, quotes and minus signs.
_PLAIN = str.maketrans("\u00a0\u202f\u201c\u201d\u2018\u2019\u2212", "  \"\"''-")
_PATTERNS = {"scenario": "*.toml", "tariff": "*.json"}
_FIXES = (
    (r"\\", "Write / in place of each backslash in a path."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no thousands separator."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*\d+[-/.]\d+[-/.]\d+", "Write a date like 2025-06-01T00:00:00."),
    (r"=\s*(#.*)?$", "Give the key a value, or remove the line."),
    (r"=\s*[^\W\d]", "Put text in double quotes."),
    (r"=\s*\{[^}]*$", "Keep a { ... } table on one line."),
    (r"=\s*-?[\d.]+\s*[^\d\s.#]", "Write a number without its unit."),
)


def read_document(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The document, and any warning about how it was read."""
    fixes = "`wattmesh init` writes one to edit.", "Move long lists to a CSV file."
    try:
        data = read_bytes(path, "scenario", *fixes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not data.strip():
        raise InputError(f"{path} is empty. `wattmesh init` writes a scenario to edit.")
    encoding = unicode_encoding(data)
    code_page = None if encoding else guess_code_page(data)
    # Read as lenient UTF-8, Windows-1252 may also be a stray letter in an otherwise sound file.
    text = data.decode(encoding or ("utf-8" if code_page == "cp1252" else str(code_page)), LENIENT)
    document = _parse(path, re.sub(r"\r\n?", "\n", text).lstrip("\ufeff"))
    if code_page and not str(document).isascii():
        return document, [
            f"{path} is not UTF-8 and was read as {code_page}. "
            "If names look wrong, save it as UTF-8."
        ]
    return document, []


def read_bytes(path: Path, kind: str, if_missing: str, if_large: str) -> bytes:
    """Of a small file that a person writes. The last two are the advice for those faults."""
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_SCENARIO_BYTES + 1)
    except IsADirectoryError:
        raise InputError(f"it is a folder. Name the {kind} file in it.") from None
    except FileNotFoundError:
        nearby = [other.name for other in path.parent.glob(_PATTERNS[kind])]
        fix = suggest(path.name, nearby) if nearby else if_missing
        raise InputError(f"there is no such file. {fix}") from None
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}.") from None
    if len(data) > MAX_SCENARIO_BYTES:
        raise InputError(
            f"it is over the limit of {MAX_SCENARIO_BYTES // MEGABYTE} MB for a {kind}. " + if_large
        )
    return data


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(text.translate(_PLAIN))
    except RecursionError:
        raise InputError(f"{path}: brackets are nested too deeply for a scenario.") from None
    except ValueError as error:
        raise InputError(f"{path}{_syntax_error(str(error), text)}") from None


def _syntax_error(message: str, text: str) -> str:
    match = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", message, re.DOTALL)
    lines = text.split("\n")
    cause, number = (match[1], int(match[2])) if match else (message, len(lines))
    line = lines[number - 1].strip()
    if re.match("Cannot (overwrite|declare|mutate|redefine)", cause):
        fix = "Give each key once; start each site, link or tie with a [[double]] heading."
    else:
        fixes = (fix for pattern, fix in _FIXES if re.search(pattern, line))
        fix = next(fixes, "Each line is `key = value`, a [heading] or a # comment.")
    return f", line {number}: {quoted(line)} is not valid TOML ({quoted(cause)[1:-1]}). {fix}"

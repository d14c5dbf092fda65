"""Small stored files: written whole or not at all, and read with clear errors."""

import json
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fnmatch import fnmatch
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TextIO

from pydantic import ValidationError

from wattmesh.model.errors import InputError, RunError
from wattmesh.model.text import formats_up_to


class StorageError(RunError):
    """A write failed. What was committed before it is intact."""

    def __init__(self, path: Path | str, cause: object) -> None:
        self.cause = str(getattr(cause, "strerror", None) or cause)
        super().__init__(
            f"{path}: cannot write: {self.cause}. Free some space or mend the folder's "
            "permissions; the run can then be resumed."
        )


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A file that takes the place of `path` once it is complete."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield file
        draft.replace(path)
    except OSError as error:
        raise StorageError(path, error) from None
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text)


def walk(top: Path) -> Iterator[tuple[Path, list[str]]]:
    """Each folder under `top`, once, with its files' names. Links are followed, since systemd's
    state folders are links, but not up to a folder that holds `top`."""
    seen = set(top.resolve().parents)
    for folder, below, names in os.walk(top, followlinks=True):
        real = Path(folder).resolve()
        below[:] = [] if real in seen else sorted(below)
        if real not in seen:
            seen.add(real)
            yield Path(folder), names


def find_files(top: Path, *patterns: str) -> list[Path]:
    """The files under a folder that have such names, each once however many links lead to it."""
    paths = (at / n for at, names in walk(top) for n in names for p in patterns if fnmatch(n, p))
    return sorted({path.resolve(): path for path in paths if path.is_file()}.values())


def read_json(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the folder's name.") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON ({error}). Restore the file.") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: not a file that wattmesh wrote. Restore the file.")
    return document


@contextmanager
def validating(path: Path, remedy: str = "Restore the file.") -> Iterator[None]:
    """Turn a model's refusal of a file's content into an error that names the key."""
    try:
        yield
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        cause = first["msg"].removeprefix("Value error, ").rstrip(".")
        raise InputError(f"{path}: {place}: {cause}. {remedy}") from None


def check_format(path: Path, found: object, latest: int) -> None:
    """Every earlier format is still read."""
    if found not in range(1, latest + 1):
        raise InputError(
            f"{path}: its format is {found!r}, and this wattmesh reads {formats_up_to(latest)}. "
            "Use the version of wattmesh that wrote it, or a later one."
        )


@cache
def versions() -> dict[str, str]:
    """Of all that a result depends on."""
    found = {name: version(name) for name in ("wattmesh", "highspy", "numpy")}
    return found | {"python": platform.python_version(), "machine": platform.machine()}

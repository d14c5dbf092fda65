"""Reads a scenario file into a document."""

import tomllib
from pathlib import Path
from typing import Any

from ..model.errors import InputError


def read_document(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None

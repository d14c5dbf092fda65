"""Every override that a site was given, in its state folder. The command writes the file and the
agent reads it at each slot, so no port takes orders, and the folder's permissions say who may."""

import fcntl
import json
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from wattmesh.model.errors import InputError
from wattmesh.model.overrides import Override
from wattmesh.model.sites import Frozen
from wattmesh.storage import formats
from wattmesh.storage.files import check_format, validating

OVERRIDES_FILE = "overrides.json"
_REMEDY = "Delete it: the agent then writes it again from its journal."


class _Stored(Frozen):
    run: str
    overrides: list[Override]


def read_overrides(folder: Path, run_id: str) -> list[Override] | None:
    """None if there is no file of this run."""
    path = folder / OVERRIDES_FILE
    try:
        document = dict(json.loads(path.read_bytes()))
    except FileNotFoundError:
        return None
    except (OSError, ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', 'damaged')}. {_REMEDY}") from None
    check_format(path, document.pop("format", None), formats.OVERRIDES)
    with validating(path, _REMEDY):
        stored = _Stored.model_validate(document)
    return stored.overrides if stored.run == run_id else None


def write_overrides(folder: Path, run_id: str, overrides: Sequence[Override]) -> None:
    """Within `locked`. Root may be writing for a service, whose user must be able to read it."""
    document = _Stored(run=run_id, overrides=list(overrides)).model_dump(exclude_none=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".") as drafts:
        with (draft := Path(drafts, OVERRIDES_FILE)).open("x", encoding="utf-8") as file:
            json.dump({"format": formats.OVERRIDES, **document}, file, indent=2)
            file.flush()
            os.fchmod(file.fileno(), 0o644)
            os.fsync(file.fileno())
        draft.replace(folder / OVERRIDES_FILE)
    descriptor = os.open(folder, os.O_RDONLY)
    with suppress(OSError):  # not every file system syncs a folder
        os.fsync(descriptor)
    os.close(descriptor)


@contextmanager
def locked(folder: Path, wait: bool = True) -> Iterator[None]:
    """So that of two operators neither undoes the other."""
    descriptor = os.open(folder / ".overrides.lock", os.O_CREAT | os.O_NOFOLLOW, 0o644)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield
    finally:
        os.close(descriptor)

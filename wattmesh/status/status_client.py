"""Finding running processes, and asking each for its status."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from wattmesh.model.errors import InputError
from wattmesh.storage import formats
from wattmesh.storage.files import find_files

URL_FILE = "http.json"  # in a state folder
_SECONDS = 5.0
_MOST_BYTES = 2**25


class Asked(NamedTuple):
    name: str
    url: str
    status: dict[str, Any] | None  # None if it gave none
    fault: str | None = None


def ask(place: str) -> list[Asked]:
    """Every process whose state is under a folder, or the one at an address. The coordinator is
    first."""
    folder = Path(place)
    if not folder.is_dir():
        if ":" not in place:
            raise InputError(f"{place}: no such folder. Name a run's folder, or a process's URL.")
        return [_ask(place, place if "://" in place else f"http://{place}/")]
    paths = [path for path in find_files(folder, URL_FILE) if any(path.parent.glob("*.sqlite"))]
    if not paths:
        raise InputError(
            f"{folder} holds no process that serves a status. Name the folder of a run on the wall "
            "clock, or of a process that was started with --http."
        )
    with ThreadPoolExecutor(16) as pool:
        found = list(pool.map(_ask_at, paths))
    return sorted(found, key=lambda asked: asked.name != "coordinator")


def latest_run() -> str:
    """Under runs/, where `wattmesh run` puts them, or else this folder itself."""
    paths = Path("runs").glob(f"*/processes/coordinator/{URL_FILE}")
    latest = max(paths, key=lambda path: path.stat().st_mtime, default=None)
    return str(latest.parents[2]) if latest else "."


def _ask_at(path: Path) -> Asked:
    try:
        address = json.loads(path.read_bytes())
        url, run, name = (str(address[key]) for key in ("url", "run", "process"))
    except (OSError, ValueError, KeyError, TypeError):
        return Asked(path.parent.name, "", None, f"{path} cannot be read")
    asked = _ask(name, url)
    if asked.status and (asked.status["run"], asked.name) != (run, name):
        return Asked(name, url, None, "not running: another process has its port")
    if asked.fault and not (path.parent / "pid").exists():
        return Asked(name, url, None, "stopped")
    return asked


def _ask(name: str, url: str) -> Asked:
    try:
        parts = urlsplit(url)
        kind = {"http": HTTPConnection, "https": HTTPSConnection}[parts.scheme]
        connection = kind(parts.hostname or "", parts.port, timeout=_SECONDS)
    except (KeyError, ValueError, HTTPException):
        raise InputError(f"{url}: not an address like http://127.0.0.1:7480.") from None
    try:
        connection.request("GET", f"{parts.path.removesuffix('/status').rstrip('/')}/status")
        body = connection.getresponse().read(_MOST_BYTES)
    except (OSError, ValueError, HTTPException) as error:
        cause = getattr(error, "strerror", None) or type(error).__name__
        return Asked(name, url, None, f"no answer ({cause})")
    finally:
        connection.close()
    with suppress(ValueError, RecursionError):
        match status := json.loads(body):
            case {"format": 1, "process": str(own), "run": str(), "healthy": bool()}:
                return Asked(own, url, dict(status))
    return Asked(
        name, url, None, f"what answers is not a wattmesh status of format {formats.STATUS}"
    )

"""Finding running processes, and asking each for its status."""

import json
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from wattmesh.model.errors import InputError
from wattmesh.model.text import file_stem
from wattmesh.storage import formats
from wattmesh.storage.files import find_files, read_json
from wattmesh.storage.spec_files import CONFIG_FILE, read_config

URL_FILE = "http.json"  # in a state folder
_SECONDS = 5.0
_MOST_BYTES = 2**25


class Asked(NamedTuple):
    name: str
    url: str
    status: dict[str, Any] | None  # None if it gave none
    fault: str | None = None


def ask(place: str) -> list[Asked]:
    """Every process whose state or bundle is under a folder, or the one at an address. The
    coordinator is first."""
    folder = Path(place)
    if not folder.is_dir():
        if ":" not in place:
            raise InputError(f"{place}: no such folder. Name a run's folder, or a process's URL.")
        return [_ask(place, place if "://" in place else f"http://{place}/")]
    paths = _url_files(folder)
    with ThreadPoolExecutor(16) as pool:
        found = list(pool.map(ask_at, paths))
    found.sort(key=lambda asked: asked.name != "coordinator")
    leaders = [asked.status for asked in found if asked.status and "agents" in asked.status]
    if len(leaders) == 1:  # a site that it has retired is rightly stopped
        members = {"coordinator", *leaders[0]["agents"]}
        found = [asked for asked in found if asked.status or not asked.url or asked.name in members]
    return found


def latest_run() -> str:
    """Under runs/, where `wattmesh run` puts them, or else this folder itself."""
    paths = Path("runs").glob(f"*/processes/coordinator/{URL_FILE}")
    latest = max(paths, key=lambda path: path.stat().st_mtime, default=None)
    return str(latest.parents[2]) if latest else "."


def _url_files(folder: Path) -> list[Path]:
    paths = [path for path in find_files(folder, URL_FILE) if _is_state(path.parent)]
    bundles = set(_bundles(folder))
    if bundles:
        named = (state / URL_FILE for state in named_states())
        running = {owner: path for path in named if (owner := _owner(path)) in bundles}
        # A bundle may still hold the state of an earlier start without --state.
        paths = [*running.values(), *(path for path in paths if _owner(path) not in running)]
    if paths:
        return paths
    if not bundles:
        raise InputError(
            f"{folder} holds no process that serves a status. Name the folder of a run on the wall "
            "clock, or of a process that was started with --http."
        )
    stem = min(file_stem(name) for _, name in bundles)
    raise InputError(
        f"{folder}: no process of it that this user can see serves a status. On the simulated "
        "clock, one must be started with --http. Otherwise name its state folder:\n"
        "  started with --state DIR:  wattmesh status DIR\n"
        f"  under systemd:             sudo wattmesh status /var/lib/wattmesh/{stem}\n"
        f"  under compose:             docker compose exec {stem} wattmesh status /state"
    )


def _is_state(folder: Path) -> bool:
    return any(folder.glob("*.sqlite"))


def _bundles(folder: Path) -> Iterator[tuple[str, str]]:
    """The run and the name of each bundle under a folder."""
    for path in find_files(folder, CONFIG_FILE):
        with suppress(InputError):  # some other program's
            if not _is_state(path.parent):
                config = read_config(path.parent)
                yield config.run.id, config.name


def _owner(path: Path) -> tuple[str, str] | None:
    """The run and the name of the process that left its address in this file."""
    with suppress(InputError, OSError):
        match read_json(path) if path.is_file() else None:
            case {"run": str(run), "process": str(name)}:
                return run, name
    return None


def named_states() -> Iterator[Path]:
    """What running processes were given as --state. They cannot note it in a read-only bundle."""
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # it has ended, or is another user's
            words = os.fsdecode((process / "cmdline").read_bytes()).split("\0")
            for word, following in pairwise(words if {"agent", "coordinator"} & {*words} else ()):
                option, equals, value = word.partition("=")
                if option == "--state":
                    yield process / "cwd" / (value if equals else following)


def ask_at(path: Path) -> Asked:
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

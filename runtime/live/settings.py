"""`live.json`: what one process needs on the wall clock, beyond its configuration.

It is kept apart because a journal is bound to its configuration, while a feed's address, the
webhook or the retention may change from one start to the next.
"""

import json
from pathlib import Path

from pydantic import Field

from ...inputs.live.credentials import FeedError, filled
from ...inputs.live.tables import Client, CsvFeed, JsonFeed, LiveSeries, Webhook
from ...model.errors import InputError
from ...model.observations import BackEndObservation, FrontEndObservation
from ...model.sites import Frozen
from ...protocol.configs import Config
from ...protocol.network import Address
from ..files import check_format, read_json, validating, write_text
from .schedule import Schedule

FORMAT = 1
LIVE_FILE = "live.json"
_OBSERVED = {"front_end": FrontEndObservation, "back_end": BackEndObservation}


class Live(Frozen):
    run: str
    schedule: Schedule
    actuate: bool = False  # if not, set-points are only recorded
    http: Address | None = None  # None: a free port on loopback
    trace_piece_hours: float = Field(gt=0)
    keep_trace_days: float = Field(ge=0)
    folder: Path = Path()  # that paths are relative to
    feeds: dict[str, LiveSeries] = {}
    webhook: Webhook | None = None


def write_live(live: Live, folder: Path) -> None:
    fields = live.model_dump(mode="json", exclude_none=True)
    text = json.dumps({"format": FORMAT, **fields}, indent=2, ensure_ascii=False)
    write_text(folder / LIVE_FILE, text + "\n")


def read_live(folder: Path, config: Config) -> Live:
    path = folder / LIVE_FILE
    document = read_json(path)
    check_format(path, document.pop("format", None), FORMAT)
    with validating(path, "Correct it."):
        live = Live.model_validate(document)
    if live.run != config.run.id:
        raise InputError(f"{path}: this is of run {live.run}, not {config.run.id}. Restore it.")
    kind = _OBSERVED.get(config.role)
    known = set(kind.model_fields) - {"stale", "hold"} if kind else set()
    if unknown := sorted(set(live.feeds) - known):
        raise InputError(f"{path}: feeds: {config.name} has no series {unknown[0]!r}. Remove it.")
    return live


def check_secrets(live: Live, name: str) -> None:
    """At a start, when someone is there to see the error."""
    calls: dict[str, tuple[str, Client]] = {
        key: (feed.url if isinstance(feed, JsonFeed) else feed.prometheus, feed)
        for key, feed in live.feeds.items()
        if not isinstance(feed, CsvFeed)
    }
    if live.webhook and live.actuate:
        calls["webhook"] = live.webhook.url, live.webhook
    for key, (url, client) in calls.items():
        try:
            for template in (url, *client.headers.values()):
                filled(template, live.folder)
        except FeedError as error:
            raise InputError(f"{name}, {key}: {error}. Give the secret, and start again.") from None
        if client.ca_file and not (path := live.folder / client.ca_file).is_file():
            raise InputError(f"{name}, {key}: there is no ca_file {path}. Correct the path.")

"""What one process needs on the wall clock, beyond its configuration.

It is kept apart, in `live.json`, because a journal is bound to its configuration, while a feed's
address, the webhook or the retention may change from one start to the next.
"""

import os
from pathlib import Path
from typing import Literal

from pydantic import Field

from wattmesh.inputs.credentials import FeedError, filled, private_file, templates
from wattmesh.inputs.live_schema import (
    Client,
    Connectors,
    JsonFeed,
    LiveSeries,
    PrometheusFeed,
    Webhook,
)
from wattmesh.model.errors import InputError
from wattmesh.model.sites import Frozen
from wattmesh.protocol.network import Address
from wattmesh.protocol.schedule import Schedule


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
    connectors: Connectors = ()
    plan_tolerance: float | None = Field(default=None, gt=0)
    shadow_levels: Literal["measured", "planned"] | None = None

    def in_bundle(self, bundle: Path) -> "Live":
        """Where the scenario's folder is out of reach, as on another machine, paths start from the
        bundle."""
        is_there = os.access(self.folder, os.X_OK)
        return self if is_there else self.model_copy(update={"folder": bundle.absolute()})


def check_secrets(live: Live, name: str) -> None:
    """At a start, when someone is there to see the error."""
    calls: dict[str, Client] = {
        key: feed for key, feed in live.feeds.items() if isinstance(feed, JsonFeed | PrometheusFeed)
    }
    if live.webhook and live.actuate:
        calls["webhook"] = live.webhook
    needs = {
        key: client.model_dump(include={"url", "prometheus", "headers", "ca_file"})
        for key, client in calls.items()
    }
    needs |= {f"connector {table.name}": table.settings for table in live.connectors}
    for key, given in needs.items():
        try:
            for template in templates(given):
                filled(template, live.folder)
        except FeedError as error:
            raise InputError(f"{name}, {key}: {error}. Give the secret, and start again.") from None
        for file in ("ca_file", "cert_file", "key_file"):
            if (
                given.get(file)
                and not (path := private_file(live.folder, str(given[file]))).is_file()
            ):
                raise InputError(f"{name}, {key}: there is no {file} {path}. Correct the path.")

"""`wattmesh status`."""

import json
import time
from typing import Annotated

from typer import Argument, Exit, Option

_WATCH_SECONDS = 2.0


def command(
    place: Annotated[
        str,
        Argument(
            metavar="[DIR|URL]",
            help="A run's, a deployment's or a state folder, a bundle, or a process's address. "
            "Default: the latest run under this folder's runs/.",
        ),
    ] = "",
    watch: Annotated[bool, Option("--watch", help="Keep it up to date, until Ctrl-C.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print each process's whole status.")] = False,
    strict: Annotated[
        bool, Option("--strict", help="Exit with 1 if any is degraded, too.")
    ] = False,
) -> None:
    """Show how running processes are doing. The exit status is 1 if any is unhealthy or silent."""
    from rich.live import Live

    from wattmesh.cli.console import console
    from wattmesh.cli.status_text import status_text
    from wattmesh.status.status_client import ask, latest_run

    place = place or latest_run()
    found = ask(place)
    if as_json and watch:
        while True:
            print(json.dumps([asked._asdict() for asked in found]), flush=True)
            time.sleep(_WATCH_SECONDS)
            found = ask(place)
    elif as_json:
        print(json.dumps([asked._asdict() for asked in found], indent=2))
    elif watch:
        with Live(status_text(found), console=console(), auto_refresh=False) as live:
            while True:
                time.sleep(_WATCH_SECONDS)
                live.update(status_text(ask(place)), refresh=True)
    else:
        console().print(status_text(found), soft_wrap=False)
    if not all(asked.status and asked.status["healthy"] for asked in found):
        raise Exit(1)
    if strict and any(asked.status and asked.status.get("concerns") for asked in found):
        raise Exit(1)

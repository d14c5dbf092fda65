"""`wattmesh override`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from wattmesh.cli.bundle_options import Key
from wattmesh.model.errors import InputError


def command(
    bundle: Annotated[
        Path,
        Argument(
            metavar="FOLDER",
            help="The back end's folder in a run, as in RUN/processes/NAME, or its bundle.",
        ),
    ],
    settings: Annotated[
        list[str] | None,
        Argument(
            metavar="[KEY=VALUE]...",
            help="import_limit_mw, export_limit_mw, capacity_mw or reserve_mwh; or battery=hold.",
        ),
    ] = None,
    start: Annotated[
        str | None,
        Option(
            "--from", metavar="TIME", help="Like 2030-01-31T18:00, 18:00 or +90m. Default: now."
        ),
    ] = None,
    until: Annotated[str | None, Option(metavar="TIME", help="Default: until cancelled.")] = None,
    cancel: Annotated[
        str | None, Option(metavar="NUMBER|KEY|all", help="End these with the present slot.")
    ] = None,
    listing: Annotated[
        bool, Option("--list", help="Show those in force or to come. It is the default.")
    ] = False,
    state: Annotated[
        Path | None, Option(metavar="DIR", help="The agent's --state, if it cannot be found.")
    ] = None,
    key: Key = None,
) -> None:
    """Cap a running back end, or hold its battery, from the next slot. The tightest limit holds."""
    from wattmesh.bundles.orders import Site
    from wattmesh.live.overrides import described

    if (settings and (cancel or listing)) or (not settings and (start or until)):
        raise InputError(
            "give one of KEY=VALUE, --cancel and --list. --from and --until go with KEY=VALUE."
        )
    site = Site(bundle, state, key)
    name, timeline = site.config.name, site.config.run.timeline
    if settings:
        site.give(settings, start, until)
    for override in site.cancel(cancel) if cancel else ():
        print(f"Cancelled {override.id}: {override}.")
    standing = [override for override in site.overrides() if not override.is_over(site.slot + 1)]
    print(f"Overrides at {name}:" if standing else f"No override stands at {name}.")
    for row in (described(override, timeline) for override in standing):
        print(
            f"  {row['id']}  {row['override']}  from {row['from']} (slot {row['first_slot']:,}) "
            f"until {row['until'] or 'cancelled'}, given {row['given']}"
        )
    if not site.is_running:
        print(
            f"warning: {name} does not answer. It heeds these once it runs on {site.state}.",
            file=sys.stderr,
        )
    elif site.is_shadow and settings:
        print(f"warning: {name} is in shadow, so only its plan changes.", file=sys.stderr)

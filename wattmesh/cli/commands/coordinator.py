"""`wattmesh coordinator`."""

from typing import Annotated

from typer import Exit, Option

from wattmesh.cli.bundle_options import Addresses, Bundle, Http, Key, Listen, State
from wattmesh.cli.study_options import INTERRUPTED


def command(
    bundle: Bundle,
    state: State = None,
    key: Key = None,
    address: Addresses = None,
    listen: Listen = None,
    http: Http = None,
    patience: Annotated[
        int | None,
        Option(
            metavar="SECONDS",
            min=1,
            help="On the simulated clock, stop when a slot stalls this long. Default: 60.",
        ),
    ] = None,
    without_majority: Annotated[
        bool,
        Option(
            "--without-majority",
            help="Take over with any one agent. Only if no other coordinator of this run is up.",
        ),
    ] = False,
) -> None:
    """Run the coordinator from its bundle."""
    from wattmesh.bundles.serve import run_bundle

    where = state, key, address or (), listen
    if not run_bundle(bundle, True, *where, patience, http, needs_majority=not without_majority):
        raise Exit(INTERRUPTED)

"""`wattmesh agent`."""

from typing import Annotated

from typer import Exit, Option

from wattmesh.cli.bundle_options import Addresses, Bundle, Http, Key, Listen, State
from wattmesh.cli.clock_options import Actuate
from wattmesh.cli.study_options import INTERRUPTED


def command(
    bundle: Bundle,
    state: State = None,
    key: Key = None,
    address: Addresses = None,
    listen: Listen = None,
    http: Http = None,
    actuate: Actuate = False,
    battery_mwh: Annotated[
        float | None,
        Option(metavar="MWH", help="The battery's level now. Used only if the journal lost it."),
    ] = None,
) -> None:
    """Run one front end, back end or grid operator from its bundle."""
    from wattmesh.bundles.serve import run_bundle

    where = state, key, address or (), listen
    if not run_bundle(bundle, False, *where, None, http, actuate, battery_mwh):
        raise Exit(INTERRUPTED)

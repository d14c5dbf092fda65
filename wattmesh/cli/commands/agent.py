"""`wattmesh agent`."""

from typer import Exit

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
) -> None:
    """Run one front end, back end or grid operator from its bundle."""
    from wattmesh.bundles.serve import run_bundle

    if not run_bundle(bundle, False, state, key, address or (), listen, None, http, actuate):
        raise Exit(INTERRUPTED)

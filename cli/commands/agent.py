"""`wattmesh agent`."""

from typer import Exit

from ..bundle_options import STOPPED, Addresses, Bundle, Key, Listen, State


def command(
    bundle: Bundle,
    state: State = None,
    key: Key = None,
    address: Addresses = None,
    listen: Listen = None,
) -> None:
    """Run one front end, back end or grid operator from its bundle."""
    from ...runtime.deployment.serving import run_bundle

    if not run_bundle(bundle, False, state, key, address or (), listen):
        raise Exit(STOPPED)

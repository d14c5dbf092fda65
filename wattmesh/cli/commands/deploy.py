"""`wattmesh deploy`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from wattmesh.cli.clock_options import (
    Actuate,
    Clock,
    Speed,
    Start,
    Timing,
    describe_timing,
    plan_for_command,
)

_LEAD_SECONDS = 15.0  # on the wall clock, for someone to start the bundles


def command(
    out: Annotated[Path, Option(metavar="DIR", help="For the bundles and the launch files.")],
    scenario: Annotated[
        Path | None, Argument(help="A scenario file. Without one, the built-in demo.")
    ] = None,
    address: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=HOST:PORT",
            help="Where the coordinator or a back end is reached. Repeatable. Default: loopback.",
        ),
    ] = None,
    listen: Annotated[
        list[str] | None,
        Option(metavar="NAME=HOST:PORT", help="Where it listens, if that is not its address."),
    ] = None,
    first_port: Annotated[int, Option(metavar="PORT", help="Of the loopback addresses.")] = 7400,
    public_key: Annotated[
        list[str] | None,
        Option(metavar="NAME=FILE", help="A site's own key, from `wattmesh keygen`. Repeatable."),
    ] = None,
    image: Annotated[
        str | None, Option(metavar="NAME", help="The container image. Default: wattmesh:VERSION.")
    ] = None,
    policy: Annotated[str | None, Option(metavar="adaptive|lyapunov", help="The policy.")] = None,
    slots: Annotated[int | None, Option(metavar="N", help="Run only the first N slots.")] = None,
    solver: Annotated[str | None, Option(metavar="highs|direct", help="The solver.")] = None,
    clock: Clock = None,
    speed: Speed = None,
    start: Start = None,
    actuate: Actuate = False,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the deployment in --out, keys included.")
    ] = False,
    keep: Annotated[
        bool, Option("--keep", help="If --out already holds every bundle, change nothing.")
    ] = False,
) -> None:
    """Write one bundle per process, with a compose file, systemd units and Kubernetes manifests."""
    from wattmesh.bundles import deployment
    from wattmesh.bundles.containers import subcommand

    given = {"control.policy": policy, "time.slots": slots, "control.solver": solver}
    overrides = {key: value for key, value in given.items() if value is not None}
    timing = Timing(clock, speed, start, actuate)
    plan = plan_for_command(scenario, overrides, timing, _LEAD_SECONDS)
    if keep and deployment.is_deployed(out, plan):
        print(f"Kept the bundles in {out}.")
        return
    placement = deployment.place(plan, address or (), listen or (), public_key or (), first_port)
    for warning in deployment.write_deployment(out, plan, placement, image, overwrite):
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Wrote {len(plan.specs)} bundles of run {plan.run.id}. Start them in any order:")
    for spec in plan.specs:
        name = spec.config.name
        words = ["wattmesh", subcommand(spec.config), str(deployment.bundle_folder(out, name))]
        notes = [f"at {placement.addresses[name]}"] if name in placement.addresses else []
        notes += ["needs the site's key.secret"] if name in placement.public_keys else []
        print(f"  {shlex.join(words)}" + (f"  # {', '.join(notes)}" if notes else ""))
    print(f"Or use docker-compose.yml, systemd/ or kubernetes/ in {out}.")
    if timing.is_wall:
        print(describe_timing(plan))

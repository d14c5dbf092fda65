"""`wattmesh change`."""

import shlex
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from wattmesh.cli.clock_options import parse_time


def command(
    scenario: Annotated[Path, Argument(help="The scenario, as it is to be from now on.")],
    deployment: Annotated[Path, Argument(help="The folder that `deploy` or `run` wrote.")],
    apply: Annotated[
        bool, Option("--apply", help="Write the next epoch into the bundles.")
    ] = False,
    at: Annotated[
        str | None, Option(metavar="TIME|+SECONDS", help="It takes effect no sooner.")
    ] = None,
    address: Annotated[
        list[str] | None,
        Option(metavar="NAME=HOST:PORT", help="Where an added back end is reached. Repeatable."),
    ] = None,
    listen: Annotated[
        list[str] | None,
        Option(metavar="NAME=HOST:PORT", help="Where it listens, if that is not its address."),
    ] = None,
    public_key: Annotated[
        list[str] | None,
        Option(metavar="NAME=FILE", help="An added site's own key, from `wattmesh keygen`."),
    ] = None,
) -> None:
    """Show how a scenario differs from a live run, and change it at a slot boundary."""
    from wattmesh.bundles import changes
    from wattmesh.bundles.deployment import bundle_folder
    from wattmesh.bundles.differences import differences
    from wattmesh.cli.scenario_argument import load_for_command
    from wattmesh.cli.trace_text import print_lines
    from wattmesh.protocol.schedule import iso_time

    seconds = max(time.time(), parse_time("--at", at) if at else 0.0)
    deployed = changes.read_deployment(deployment)
    run, loaded = (
        deployed.specs[0].config.run,
        load_for_command(scenario, deployed.options(), live=True),
    )
    if loaded.control.policy != run.control.policy:
        print(f"note: the policy stays {run.control.policy}; a run has one.", file=sys.stderr)
        loaded = replace(
            loaded, control=loaded.control.model_copy(update={"policy": run.control.policy})
        )
    due = changes.due_epoch(deployed, time.time())
    deployed = changes.replacing(deployed, due)
    plan = changes.next_plan(deployed, loaded, seconds)
    against = f"epoch {due.specs[0].config.run.epoch} of run {run.id}"
    live, slot = plan.specs[0].live, plan.run.epoch_slot
    assert live is not None
    if lines := differences(due.specs, plan.specs):
        print_lines([f"Against {against}:", *(f"  {line}" for line in lines)])
    else:
        print(f"Nothing differs from {against}.")
    if deployed.is_scheduled:
        was, now = (iso_time(live.schedule.opening(first)) for first in (run.epoch_slot, slot))
        outcome = f"All of the above is then due at {now}." if lines else "That calls it off."
        print(f"This replaces epoch {run.epoch}, which is scheduled for {was}. {outcome}")
    elif not lines:
        return
    if not apply:
        print("Nothing was changed. To change it, add --apply.")
        return
    for warning in changes.write_epoch(
        deployed, plan, address or (), listen or (), public_key or ()
    ):
        print(f"warning: {warning}", file=sys.stderr)
    soonest = f"no sooner than slot {slot:,}, at {iso_time(live.schedule.opening(slot))}"
    if not deployed.has_bundles:
        print(f"Wrote epoch {plan.run.epoch}. The run takes it up by itself, {soonest}.")
        return
    print(
        f"Wrote epoch {plan.run.epoch}. Copy each bundle over the one on its machine; no restart "
        f"is needed.\nIt begins once every process has it, and {soonest}."
    )
    old = {spec.config.name for spec in deployed.specs}
    for name in (spec.config.name for spec in plan.specs if spec.config.name not in old):
        words = ["wattmesh", "agent", str(bundle_folder(deployment, name))]
        print(f"Once it has begun, start: {shlex.join(words)}")

"""`wattmesh commission`."""

import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from wattmesh.model.errors import InputError

if TYPE_CHECKING:
    from wattmesh.inputs.plan import ProcessSpec


def command(
    source: Annotated[
        Path, Argument(metavar="SCENARIO|BUNDLE", help="A scenario file, or one site's bundle.")
    ],
    site: Annotated[
        str | None, Option(metavar="NAME", help="Only this site of the scenario.")
    ] = None,
    wait: Annotated[
        float, Option(metavar="SECONDS", min=0, max=3_600, help="For a broker's next message.")
    ] = 10.0,
    speed: Annotated[
        float | None, Option(metavar="N", min=1e-3, max=1e9, help="As for a rehearsal.")
    ] = None,
) -> None:
    """Read a site's feeds and connectors once, and say what it would write. It writes nothing."""
    from wattmesh.cli.commission_text import site_lines
    from wattmesh.hosts.logs import printable
    from wattmesh.inputs.live_settings import check_secrets
    from wattmesh.inputs.problems import quoted, suggest
    from wattmesh.live.commission import commission

    specs = {spec.config.name: spec for spec in _sites(source, speed)}
    if site is not None and site not in specs:
        raise InputError(f"--site: {source} has no site {quoted(site)}. {suggest(site, specs)}")
    faults = doubts = 0
    for name, spec in specs.items():
        assert spec.live is not None
        if site not in (None, name):
            continue
        found = commission(spec, wait)
        lines = list(site_lines(found, spec.config.run.currency))
        faults, doubts = faults + found.faults, doubts + len(found.doubts)
        if not found.faults:
            try:  # for secrets that only a write would need
                check_secrets(spec.live.model_copy(update={"actuate": True}), name)
            except InputError as error:
                lines, faults = [*lines, f"  FAILS: {error}"], faults + 1
        print(*map(printable, lines), "", sep="\n")
    but = f", but see {doubts} doubt{'s' * (doubts > 1)} above" * bool(doubts)
    verdict = f"{faults} of these failed." if faults else f"Everything answered{but}."
    print(f"{verdict} Nothing was written.")
    if faults:
        raise Exit(1)


def _sites(source: Path, speed: float | None) -> list["ProcessSpec"]:
    from wattmesh.cli.scenario_argument import load_for_command
    from wattmesh.live.wall_plan import WallOptions, plan_on_wall_clock
    from wattmesh.model.quantities import SERIES
    from wattmesh.storage.spec_files import CONFIG_FILE, read_spec

    if not source.is_dir():
        scenario = load_for_command(source, live=True)
        # So that the present slot is the first.
        start = time.time() - 60 * scenario.timeline.slot_minutes / (speed or 1)
        plan, _ = plan_on_wall_clock(scenario, WallOptions(speed, start_seconds=start))
        return [spec for spec in plan.specs if spec.config.role in SERIES]
    if not (source / CONFIG_FILE).exists():
        raise InputError(
            f"{source} is not a bundle. Name a scenario file, or one of the folders that "
            "`wattmesh deploy` wrote under bundles/."
        )
    spec = read_spec(source)
    if speed is not None:
        raise InputError("--speed: a bundle has its own. Leave the option out.")
    if spec.config.role not in SERIES:
        raise InputError(f"{source}: {spec.config.name} has no feeds. Name a site's bundle.")
    if spec.live is None:
        raise InputError(f"{source} is on the simulated clock. Deploy with --clock wall.")
    return [replace(spec, live=spec.live.in_bundle(source))]

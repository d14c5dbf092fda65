"""`wattmesh run`."""

import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from wattmesh.cli import study_options as shared
from wattmesh.cli.clock_options import (
    Actuate,
    Clock,
    Speed,
    Start,
    Timing,
    describe_timing,
    plan_for_command,
)
from wattmesh.model.errors import InputError, RunError

if TYPE_CHECKING:
    from wattmesh.inputs.plan import Plan


def _resume_hint(out: Path, options: list[str]) -> str:
    if not (out / "run.json").exists():
        return "The run had not begun."
    again = shlex.join(["wattmesh", "run", "--resume", "--out", str(out), *options])
    tables = ""
    if not (out / "summary.json").exists():
        tables = f" For their tables: {shlex.join(['wattmesh', 'report', str(out)])}."
    return f"The finished slots are in {out}.{tables} To go on: {again}"


def command(
    scenario: shared.ScenarioFile = None,
    out: shared.Out = None,
    policy: Annotated[str | None, Option(metavar="adaptive|lyapunov", help="The policy.")] = None,
    slots: shared.Slots = None,
    max_iterations: shared.MaxIterations = None,
    solver: Annotated[str | None, Option(metavar="highs|direct", help="The solver.")] = None,
    in_process: Annotated[
        bool, Option("--in-process", help="Run every agent in this process. Same results.")
    ] = False,
    resume: Annotated[bool, Option("--resume", help="Continue the run in --out.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the run in --out.")] = False,
    patience: Annotated[
        float,
        Option(
            metavar="SECONDS",
            min=1,
            max=1e6,
            help="On the simulated clock, stop when a process is silent this long.",
        ),
    ] = 60,
    clock: Clock = None,
    speed: Speed = None,
    start: Start = None,
    actuate: Actuate = False,
    http: Annotated[
        str | None,
        Option(
            metavar="HOST:PORT",
            help="On the wall clock, the coordinator's page; the agents take the next ports. "
            "Default: free ports on loopback.",
        ),
    ] = None,
) -> None:
    """Run a scenario on this machine, and say what it saves.

    Each site is a process of its own, and so is the coordinator.
    """
    from wattmesh.cli.console import progress_bar
    from wattmesh.cli.run_text import finish_run
    from wattmesh.hosts.local_run import run_in_folder
    from wattmesh.storage import run_setup

    overrides = shared.overrides(slots, max_iterations, solver, policy)
    timing = Timing(clock, speed, start, actuate)
    if resume:
        if out is None or overwrite:
            raise InputError(
                "--resume continues the run in --out DIR. Give --out, and not --overwrite."
            )
        plan = _resumed_plan(out, scenario, overrides, timing)
    else:
        plan = plan_for_command(scenario, overrides, timing)
        out = shared.results_folder(out, scenario)
    is_live = plan.run.clock == "wall"
    if is_live and in_process:
        raise InputError("--in-process keeps no time. Leave it out to run on the wall clock.")
    if is_live:
        from wattmesh.live.local_run import ready_to_launch

        plan = ready_to_launch(plan, http)
    elif http or actuate:
        raise InputError("--http and --actuate are for a run that began with --clock wall.")
    kept_options = ["--actuate"] * actuate + ([f"--http={http}"] if http else [])

    shared.interrupt_on_signals()
    try:
        with run_setup.claimed(out):
            if resume:
                run_setup.prepare_resume(out)
            else:
                run_setup.prepare_new(out, plan, overrides, overwrite)
            if is_live:
                watch = shlex.join(["wattmesh", "status", str(out)])
                print(f"{describe_timing(plan)} To watch it: {watch}", file=sys.stderr)
            with progress_bar(plan.run.timeline.slots) as progress:
                if is_live:
                    from wattmesh.live.local_run import run_live

                    tables = run_live(out, plan, progress)
                else:
                    tables = run_in_folder(
                        out, plan, in_process, progress=progress, patience_seconds=patience
                    )
            finish_run(out, tables)
    except KeyboardInterrupt:
        print(f"Stopped. {_resume_hint(out, kept_options)}", file=sys.stderr)
        raise Exit(shared.INTERRUPTED) from None
    except RunError as error:
        raise RunError(f"{error}\n{_resume_hint(out, kept_options)}") from None


def _resumed_plan(
    out: Path, scenario: Path | None, given: Mapping[str, object], timing: Timing
) -> "Plan":
    from wattmesh.cli.scenario_argument import load_for_command
    from wattmesh.storage import run_setup

    plan = run_setup.stored_plan(out)
    live = plan.specs[0].live
    speed = live.schedule.speed if live else None
    if timing.clock not in (None, plan.run.clock) or timing.speed not in (None, speed):
        raise InputError(
            f"{out} was begun with another clock or speed. Resume it without --clock and --speed, "
            "or start a new run in another folder."
        )
    if timing.start:
        raise InputError("--start: a run's times are fixed when it begins. Resume it without.")
    overrides = run_setup.stored_run(out).overrides | dict(given)
    if live or not scenario:
        run_setup.check_same_options(out, plan, overrides)
    if live:
        from wattmesh.live.local_run import resumed_plan

        overrides.pop("time.slots", None)
        loaded = load_for_command(scenario, overrides, live=True) if scenario else None
        return resumed_plan(out, plan, loaded, timing.actuate)
    if scenario:
        run_setup.check_same_scenario(out, plan, load_for_command(scenario, overrides))
    return plan

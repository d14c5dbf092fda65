"""`wattmesh run`."""

import shlex
import signal
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

INTERRUPTED = 130  # the shell's status for Ctrl-C


def _how_to_go_on(out: Path) -> str:
    again = shlex.join(["wattmesh", "run", "--resume", "--out", str(out)])
    return f"The finished slots are in {out}. To go on: {again}"


def command(
    scenario: Annotated[
        Path | None, Argument(help="A scenario file. Without one, the built-in demo.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the results. Default: a new folder in runs/.")
    ] = None,
    policy: Annotated[str | None, Option(metavar="adaptive|lyapunov", help="The policy.")] = None,
    slots: Annotated[int | None, Option(metavar="N", help="Run only the first N slots.")] = None,
    max_iterations: Annotated[
        int | None, Option(metavar="N", help="Settle each slot after N iterations at most.")
    ] = None,
    solver: Annotated[str | None, Option(metavar="highs|direct", help="The solver.")] = None,
    in_process: Annotated[
        bool, Option("--in-process", help="Run every agent in this process. Same results.")
    ] = False,
    resume: Annotated[bool, Option("--resume", help="Continue the run in --out.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the run in --out.")] = False,
    patience: Annotated[
        float,
        Option(metavar="SECONDS", min=1, max=1e6, help="Stop when a process is silent this long."),
    ] = 60,
) -> None:
    """Run a cluster on this machine, one process per agent and one for the coordinator."""
    from ...model.errors import InputError, RunError
    from ...runtime import preparing
    from ...runtime.plan import make_plan
    from ...runtime.running import run_in_folder
    from ...runtime.scoring import summarise
    from ..console import print_summary, progress_bar
    from ..loading import load_for_command

    given = {
        "control.policy": policy,
        "time.slots": slots,
        "control.max_iterations": max_iterations,
        "control.solver": solver,
    }
    overrides = {key: value for key, value in given.items() if value is not None}
    if resume and (out is None or overwrite):
        raise InputError(
            "--resume continues the run in --out DIR. Give --out, and not --overwrite."
        )
    if resume:
        assert out is not None
        plan = preparing.stored_plan(out)
        overrides = preparing.stored_run(out).overrides | overrides
        if scenario:
            preparing.check_same(out, plan, load_for_command(scenario, overrides))
        else:
            preparing.check_same_options(out, plan, overrides)
    else:
        plan = make_plan(load_for_command(scenario, overrides))
        out = out or preparing.unused_folder(Path("runs"), scenario.stem if scenario else "demo")

    # A shell starts background jobs with Ctrl-C ignored, and a service manager sends SIGTERM.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        with preparing.claimed(out):
            if not resume:
                preparing.prepare_new(out, plan, overrides, overwrite)
            with progress_bar(plan.run.timeline.slots) as progress:
                tables = run_in_folder(
                    out, plan, in_process, progress=progress, patience_seconds=patience
                )
    except KeyboardInterrupt:
        print(f"Stopped. {_how_to_go_on(out)}", file=sys.stderr)
        raise Exit(INTERRUPTED) from None
    except RunError as error:
        raise RunError(f"{error}\n{_how_to_go_on(out)}") from None
    print_summary(summarise(tables))
    print(f"Results: {out}")
    from ...studies.report import write_run_report

    print(f"Report: {write_run_report(out, tables)}")

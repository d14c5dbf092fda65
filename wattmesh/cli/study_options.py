"""What `run`, `compare`, `sweep` and `study` share: options, a folder, progress and Ctrl-C."""

import io
import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stderr
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

if TYPE_CHECKING:
    from wattmesh.inputs.scenario import Scenario
    from wattmesh.studies.sweeps import Loader
    from wattmesh.studies.workers import Workers

INTERRUPTED = 130  # the shell's status for Ctrl-C; also used after SIGTERM

ScenarioFile = Annotated[
    Path | None, Argument(help="A scenario file. Without one, the built-in demo.")
]
ResultsFolder = Annotated[
    Path, Argument(metavar="DIR", help="The folder of a run, comparison, sweep or study.")
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="For the results. Default: a new folder in runs/.")
]
Slots = Annotated[int | None, Option(metavar="N", help="Run only the first N slots.")]
MaxIterations = Annotated[
    int | None, Option(metavar="N", help="Settle each slot after N iterations at most.")
]
Solver = Annotated[str | None, Option(metavar="highs|direct", help="The agents' solver.")]
Jobs = Annotated[
    int | None, Option(metavar="N", min=1, help="Runs at a time. Default: one for each core.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Send the runs to this Dask scheduler.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the results in --out.")]


def overrides(
    slots: int | None, max_iterations: int | None, solver: str | None, policy: str | None = None
) -> dict[str, object]:
    given = {
        "control.policy": policy,
        "time.slots": slots,
        "control.max_iterations": max_iterations,
        "control.solver": solver,
    }
    return {key: value for key, value in given.items() if value is not None}


def sweep_loader(scenario: Path | None, fixed: dict[str, object]) -> "Loader":
    """Loads the scenario again and again, and shows each of its warnings once."""
    from wattmesh.cli.scenario_argument import load_for_command

    shown: set[str] = set()

    def load(varied: Mapping[str, object]) -> "Scenario":
        with redirect_stderr(io.StringIO()) as said:
            loaded = load_for_command(scenario, {**fixed, **varied})
        for line in said.getvalue().splitlines():
            if line not in shown:
                shown.add(line)
                print(line, file=sys.stderr)
        return loaded

    return load


def results_folder(out: Path | None, scenario: Path | None, suffix: str = "") -> Path:
    from wattmesh.storage.run_setup import unused_folder

    return out or unused_folder(Path("runs"), f"{scenario.stem if scenario else 'demo'}{suffix}")


def interrupt_on_signals() -> None:
    """A shell starts background jobs with Ctrl-C ignored, and a service manager sends SIGTERM."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)


@contextmanager
def workers_for(
    folder: Path, overwrite: bool, jobs: int | None, scheduler: str | None
) -> Iterator["Workers"]:
    """Lock the results folder, show the workers' progress, and exit cleanly on Ctrl-C."""
    from wattmesh.cli.console import progress_bar
    from wattmesh.studies.folders import reserved
    from wattmesh.studies.workers import Workers

    interrupt_on_signals()
    try:
        with reserved(folder, overwrite), ExitStack() as stack:
            bars: list[Callable[[int], None]] = []

            def progress(done: int, total: int) -> None:
                if not done:  # a search has a bar for each of its rounds
                    stack.close()
                    unit = "more runs" if bars else "runs"
                    bars[:] = [stack.enter_context(progress_bar(total, unit))]
                bars[0](done)

            yield Workers(jobs, scheduler, progress)
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        raise Exit(INTERRUPTED) from None

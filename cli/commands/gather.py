"""`wattmesh gather`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def command(
    states: Annotated[Path, Argument(help="A folder with every process's state folder in it.")],
    into: Annotated[
        Path, Option(metavar="DIR", help="Where to make the run's folder, named by its id.")
    ] = Path("results"),
) -> None:
    """Copy a deployment's state folders into one run's folder, with its tables and report."""
    from ...runtime.deployment.gathering import gather
    from ...runtime.folder import export_results
    from ...runtime.scoring import summarise
    from ...studies.report import write_run_report
    from ..console import print_summary

    folder = gather(states, into)
    tables = export_results(folder)
    print_summary(summarise(tables))
    print(f"Results: {folder}")
    print(f"Report: {write_run_report(folder, tables)}")

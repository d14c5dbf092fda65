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
    from wattmesh.bundles.gather import gather
    from wattmesh.cli.console import print_summary
    from wattmesh.hosts.logs import printable
    from wattmesh.report import write_run_report
    from wattmesh.results.repairs import repair_notes
    from wattmesh.results.scores import summarise
    from wattmesh.storage.run_folder import export_results

    folder = gather(states, into)
    tables = export_results(folder)
    print_summary(summarise(tables))
    for note in repair_notes(tables):
        print(printable(note))
    print(f"Results: {folder}")
    print(f"Report: {write_run_report(folder, tables)}")

"""`wattmesh gather`."""

import sys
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
    from wattmesh.cli.run_text import finish_run
    from wattmesh.storage.run_folder import export_results, journal_notes

    folder = gather(states, into)
    finish_run(folder, export_results(folder))
    for note in journal_notes(folder):
        print(f"warning: {note}", file=sys.stderr)

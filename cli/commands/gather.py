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
    from ..console import print_summary

    folder = gather(states, into)
    print_summary(summarise(export_results(folder)))
    print(f"Results: {folder}")

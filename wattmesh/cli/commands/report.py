"""`wattmesh report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument


def command(
    folder: Annotated[
        Path, Argument(metavar="DIR", help="The folder of a run, comparison, sweep or study.")
    ],
) -> None:
    """Write report.html into a folder of results, and print its path."""
    from wattmesh.report import write_report

    print(write_report(folder))

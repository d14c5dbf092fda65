"""`wattmesh init`"""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="Where to write; made if it is missing.")
    ] = Path(),
) -> None:
    """Write a commented scenario and its synthetic series, to edit."""
    from wattmesh.inputs.demo import SERIES_NAME, write_demo

    path = write_demo(folder)
    print(f"Wrote {path} and {folder / SERIES_NAME}.")
    print(f"Edit them, then: wattmesh run {shlex.quote(str(path))}")

"""`wattmesh init`"""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="Where to write; made if it is missing.")
    ] = Path(),
    example: Annotated[
        str,
        typer.Option(
            metavar="cluster|one-site|curtailment",
            help="A cluster with synthetic series; one site with a battery and a tariff; or a "
            "cluster under a curtailment call.",
        ),
    ] = "cluster",
) -> None:
    """Write a commented scenario and any series that it needs, to edit."""
    from wattmesh.inputs.demo import SERIES_NAME, write_demo, write_example

    if example == "cluster":
        path = write_demo(folder)
        written = f"{path} and {folder / SERIES_NAME}.\nEdit them"
    else:
        path = write_example(folder, example)
        written = f"{path}.\nEdit it"
    print(f"Wrote {written}, then: wattmesh run {shlex.quote(str(path))}")

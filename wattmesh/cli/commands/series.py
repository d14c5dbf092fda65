"""`wattmesh series`"""

import io
import sys
from pathlib import Path
from typing import Annotated

import typer

from wattmesh.model.errors import InputError


def command(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO", help="The scenario file.")],
    slots: Annotated[
        int | None, typer.Option(metavar="N", help="Print only the first N slots.")
    ] = None,
    known_at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="Print only what the sites know at this time, such as 2025-06-01T13:00, and "
            "their forecasts.",
        ),
    ] = None,
    page: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Plot the inputs on this page instead.")
    ] = None,
) -> None:
    """Print the inputs as they were understood, as CSV with one row for each slot."""
    from wattmesh.cli.scenario_argument import load_for_command
    from wattmesh.inputs.export import slot_of, write_series

    loaded = load_for_command(scenario, {"time.slots": slots})
    if page:
        from wattmesh.report.inputs_page import write_inputs_page

        if known_at:
            raise InputError("--page plots the whole period. Leave out --known-at.")
        return print(f"Page: {write_inputs_page(loaded, page)}")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    write_series(loaded, sys.stdout, None if known_at is None else slot_of(loaded, known_at))

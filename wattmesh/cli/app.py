"""The `wattmesh` command: its subcommands, and how errors become exit statuses."""

import importlib
import pkgutil
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from wattmesh.cli import commands
from wattmesh.model.errors import InputError, RunError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for module in pkgutil.iter_modules(commands.__path__):
    app.command(module.name)(importlib.import_module(f"{commands.__name__}.{module.name}").command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"wattmesh {version('wattmesh')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, help="Print the version and exit."),
    ] = False,
) -> None:
    """Control the work and energy of a cluster of data centers, without forecasts."""


def main() -> None:
    try:
        app(prog_name="wattmesh")
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)

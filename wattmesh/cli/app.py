"""The `wattmesh` command: its subcommands, and how errors become exit statuses."""

import importlib
import pkgutil
import sys
from importlib.metadata import version
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from wattmesh.cli import commands
from wattmesh.model.errors import InputError, RunError

# By what the user is doing, and in the order of use.
GROUPS = {
    "Describe your sites": ("init", "series", "check"),
    "Find what you would save": ("run", "compare", "size", "sweep", "study"),
    "Look into the results": ("report", "audit", "replay", "trace"),
    "Go live": ("keygen", "deploy", "commission", "coordinator", "agent"),
    "Operate": ("status", "override", "change", "gather", "archive"),
}


class _GroupedCommands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        listed = {name for names in GROUPS.values() for name in names}
        others = tuple(name for name in self.commands if name not in listed)
        width = max(map(len, self.commands))
        for title, names in (GROUPS | {"Other": others}).items():
            rows = [
                (name.ljust(width), (self.commands[name].help or "").split("\n\n")[0])
                for name in names
                if name in self.commands
            ]
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


app = typer.Typer(
    cls=_GroupedCommands,
    epilog="To see it work, try `wattmesh run`. For a command's options: wattmesh COMMAND --help",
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
    """Lower the energy bill of one site with a battery, or of a cluster of data centers."""


def main() -> None:
    try:
        app(prog_name="wattmesh")
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)

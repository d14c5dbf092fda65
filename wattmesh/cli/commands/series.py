"""`wattmesh series`"""

import io
import re
import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from wattmesh.model.errors import InputError

_HEADING = re.compile(rb"(?m)^(?:\xef\xbb\xbf)?\s*\[+\s*(?:time|back_end|front_end)\s*\]")


def command(
    scenario: Annotated[
        Path, typer.Argument(metavar="FILE", help="A scenario, a data file or a job log.")
    ],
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
        Path | None, typer.Option(metavar="FILE.html", help="Plot the series on this page.")
    ] = None,
    column: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Of a data file: the column, by name or position."),
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=LABEL", help="Of a data file: the rows. May be repeated."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Of a data file: any other key of a series, such as date_order=dmy.",
        ),
    ] = None,
) -> None:
    """Print a scenario's inputs as CSV, slot by slot; or say what a data file holds.

    For a data file, it also prints the line that reads the file in a scenario.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    keys = _keys(column, where or [], settings or [])
    if not _is_scenario(scenario):
        if slots or known_at:
            raise InputError(
                "--slots and --known-at are for a scenario. Leave them out to get the line "
                "that reads this file in one."
            )
        return _survey(scenario, keys, page)
    if keys:
        raise InputError("--column, --where and --set are for a data file. Leave them out.")

    from wattmesh.cli.scenario_argument import load_for_command
    from wattmesh.inputs.export import slot_of, write_series

    loaded = load_for_command(scenario, {"time.slots": slots})
    if page:
        from wattmesh.report.inputs_page import write_inputs_page

        if known_at:
            raise InputError("--page plots the whole period. Leave out --known-at.")
        return print(f"Page: {write_inputs_page(loaded, page)}")
    write_series(loaded, sys.stdout, None if known_at is None else slot_of(loaded, known_at))


def _is_scenario(path: Path) -> bool:
    if path.suffix.lower() == ".toml" or path.is_dir():
        return True
    try:
        with path.open("rb") as stream:
            return bool(_HEADING.search(stream.read(2**20).replace(b"\0", b"")))
    except OSError:
        return not path.suffix  # it may be a pattern of data files


def _keys(column: str | None, where: list[str], settings: list[str]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    if column is not None:
        keys["column"] = int(column) if column.isdecimal() else column
    for pair in where:
        name, label = _pair("--where", pair)
        keys.setdefault("where", {}).setdefault(name, []).append(label)
    for key, text in (_pair("--set", pair) for pair in settings):
        try:
            keys[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            keys[key] = text
    return keys


def _pair(option: str, text: str) -> tuple[str, str]:
    name, sign, value = text.partition("=")
    if not sign or not name.strip():
        raise InputError(f"{option} takes a name and a value, with = between them.")
    return name.strip(), value.strip()


def _survey(path: Path, keys: dict[str, Any], page: Path | None) -> None:
    from wattmesh.inputs.jobs.survey import survey_log
    from wattmesh.inputs.survey import survey_file

    try:
        survey = survey_log(path, keys) or survey_file(path, keys)
        print(*survey.lines(), sep="\n")
        if page:
            from wattmesh.report.inputs_page import write_file_page

            print(f"\nPage: {write_file_page(survey, page)}")
    except InputError as error:
        text = str(error).replace(" Paths are relative to the scenario file.", "")
        asks_for_a_key = re.search(r"\w(?<!tariff) = |`\w+`|step_minutes", text)
        raise InputError(
            text + " Here, a key is given as --set KEY=VALUE." * bool(asks_for_a_key)
        ) from None

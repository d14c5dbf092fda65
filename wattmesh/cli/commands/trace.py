"""`wattmesh trace`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def command(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run's folder, or one trace file.")],
    agent: Annotated[
        str | None, Option(metavar="NAME", help="Only what this process sent and received.")
    ] = None,
    slot: Annotated[int | None, Option(metavar="N", min=0, help="Only this slot.")] = None,
    kind: Annotated[
        str | None, Option(metavar="A,B", help="Only these kinds, such as proposal,answer.")
    ] = None,
    as_json: Annotated[
        bool, Option("--json", help="One JSON object a line, at full precision.")
    ] = False,
) -> None:
    """List the messages of a run in order of time."""
    from wattmesh.cli.trace_text import json_lines, print_lines, print_notes, printable, table_lines
    from wattmesh.model.errors import RunError
    from wattmesh.replay.traces import find_traces

    traces = find_traces(folder)
    kinds = [part.strip().lower() for part in kind.split(",")] if kind else []
    passages = traces.passages(agent, slot, kinds) if traces.files else ()
    if print_lines(json_lines(passages) if as_json else table_lines(passages, traces.parties)):
        print_notes(traces.notes)
        if traces.damage:
            places = "; ".join(traces.damage)
            raise RunError(printable(f"{places}. What follows the damage could not be listed."))

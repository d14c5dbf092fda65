"""`wattmesh replay`."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def command(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run's folder, or one trace file.")],
    agent: Annotated[str | None, Option(metavar="NAME", help="Only this process's trace.")] = None,
    slot: Annotated[
        int | None,
        Option(metavar="N", min=0, help="Replay up to slot N, and show its iterations."),
    ] = None,
    exact: Annotated[bool, Option("--exact", help="Fail on rounding too.")] = False,
) -> None:
    """Recompute a run from its traces, and confirm every message and journal record."""
    from wattmesh.cli.console import progress_bar
    from wattmesh.cli.trace_text import history_lines, print_lines, print_notes, printable
    from wattmesh.model.errors import InputError, RunError
    from wattmesh.replay.recompute import replay_traces
    from wattmesh.replay.slot_history import SlotHistory
    from wattmesh.replay.traces import find_traces

    traces = find_traces(folder, agent)
    if slot is not None:
        history = SlotHistory(traces, slot)
        if history.iterations or history.settled_mwh is not None or history.ledger_entry:
            print_lines([*history_lines(history), ""])
        elif not traces.damage:
            raise InputError(
                f"{folder}: the traces hold nothing of slot {slot}. Slots count from 0, and "
                "`wattmesh trace DIR --kind settle` lists those that are there."
            )
    bar = progress_bar(len(traces.files), "processes") if sys.stderr.isatty() else nullcontext()
    with bar as progress:
        result = replay_traces(traces, None, slot, progress, exact)
    print_notes(result.notes)
    counted = (
        f"{result.messages:,} messages and {result.records:,} records confirmed "
        f"(processes: {len(result.processes)}, restarts: {result.restarts})"
    )
    if result.ok:
        verdict = "Identical" if result.identical else "The same but for rounding"
        counted += f"; {result.rounded:,} figures differ in their last digits" * bool(
            result.rounded
        )
        print_lines([f"{verdict}{'' if slot is None else f' up to slot {slot}'}: {counted}"])
        return
    lines = [
        f"{'Also' if i else 'First difference'}{' (rounding)' * d.is_rounding}: {d}"
        for i, d in enumerate(result.differences)
    ]
    print_lines([*lines, f"Until then, {counted}"])
    if result.damage:
        places = "; ".join(result.damage)
        raise RunError(printable(f"{places}. Restore it from a copy, or replay another --agent."))
    raise RunError("the replay differs from the trace. --slot N shows a slot's iterations.")

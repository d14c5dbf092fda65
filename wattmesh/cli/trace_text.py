"""Messages and a slot's history as lines of text. Nothing here waits for more than one line."""

import json
import os
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

from wattmesh.replay.slot_history import FlowKey, SlotHistory
from wattmesh.replay.traces import Passage

_IN_COLUMNS = ("version", "run", "slot", "kind", "iteration")
_ROUNDING_MWH = 1e-9


def printable(text: str) -> str:
    """Text that cannot move the cursor or start a line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def print_lines(lines: Iterable[str]) -> bool:
    """Print to standard output, and say whether its reader stayed to the end."""
    try:
        for line in lines:
            print(printable(line))
        sys.stdout.flush()
    except BrokenPipeError:
        # Otherwise the flush at exit fails again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return False
    return True


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {printable(note)}", file=sys.stderr)


def json_lines(passages: Iterable[Passage]) -> Iterator[str]:
    for seconds, sender, receiver, message in passages:
        time = datetime.fromtimestamp(seconds, UTC).isoformat(timespec="microseconds")
        ends = {"time": time, "sender": sender, "receiver": receiver, "kind": message.kind}
        yield json.dumps(ends | vars(message))


def table_lines(passages: Iterable[Passage], names: Collection[str]) -> Iterator[str]:
    width = max(map(len, ("receiver", *names)))
    row = f"{{:23}}  {{:>5}}  {{:>4}}  {{:8}}  {{:{width}}}  {{:{width}}}  {{}}".format
    yield row("time (UTC)", "slot", "iter", "kind", "sender", "receiver", "content")
    for seconds, sender, receiver, message in passages:
        time = datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d %H:%M:%S.%f")[:-3]
        content = " ".join(
            f"{key}={_brief(value)}"
            for key, value in vars(message).items()
            if key not in _IN_COLUMNS
            and (key, value) != ("round", 0)
            and not (hasattr(type(message), key) and value == getattr(type(message), key))
        )
        iteration = getattr(message, "iteration", "")
        yield row(time, message.slot, iteration, message.kind, sender, receiver, content).rstrip()


def history_lines(history: SlotHistory) -> Iterator[str]:
    entry = history.ledger_entry
    title = f"Slot {history.slot}"
    if entry and (history.iterations or entry.iterations or entry.absent):
        title += f": {entry.outcome}, iterations: {entry.iterations}"
        title += f", without {', '.join(entry.absent)}" if entry.absent else ""
    yield title
    if history.iterations:
        yield "Flows are MWh into a back end. A residual of 1 or less is within its tolerance."
    rounds = sorted({number for number, _ in history.iterations})
    for (number, count), iteration in sorted(history.iterations.items()):
        title = f"Iteration {count}" if count else "Offers"
        title += f" of round {rounds.index(number) + 1}" if len(rounds) > 1 else ""
        if iteration.residuals:
            gap, name = max((gap, name) for name, (gap, _) in iteration.residuals.items())
            moved, other = max((moved, name) for name, (_, moved) in iteration.residuals.items())
            title += f": primal residual {gap:.3g} at {name}, dual {moved:.3g} at {other}"
        rows = [
            (_flow(key), c.proposed_mwh, c.answered_mwh, c.price, c.penalty)
            for key, c in sorted(iteration.flows.items())
        ]
        yield from _table(title, ("flow", "proposed", "answered", "price", "penalty"), rows)
    yield from _settlement_lines(history)


def _settlement_lines(history: SlotHistory) -> Iterator[str]:
    if history.settled_mwh is None:
        yield from ("", "These traces hold no settlement of the slot.")
        return
    rows = []
    for key, copies in history.last_copies().items():
        settled = history.settled_mwh.get(key, 0.0)
        pair = copies.proposed_mwh, copies.answered_mwh
        rows.append(
            (_flow(key), *pair, settled, *(None if c is None else settled - c for c in pair))
        )
    columns = ("flow", "proposed", "answered", "settled", "vs proposed", "vs answered")
    if rows:
        yield from _table("Settlement, against the last iteration", columns, rows)
    for name, account in sorted(history.accounts.items()):
        done = " ".join(
            f"{key}={_brief(value)}"
            for key, value in account.result.model_dump().items()
            if key.endswith("_mwh")
            and isinstance(value, float)
            and (value or (key == "queue_mwh" and rows))
        )
        yield f"{name} ({account.mode}): {done}"


def _flow(key: FlowKey) -> str:
    return f"{'energy' if key.is_energy else 'work'} {key.source} -> {key.back_end}"


def _table(title: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> Iterator[str]:
    yield from ("", title)
    width = max(len(row[0]) for row in (columns, *rows))
    for label, *cells in (columns, *rows):
        yield f"  {label:{width}}" + "".join(f"{_cell(cell):>13}" for cell in cells)


def _cell(value: str | float | None) -> str:
    if isinstance(value, float):
        return "0" if abs(value) < _ROUNDING_MWH else f"{value:.6g}"
    return value or "-"  # type: ignore[return-value]


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_brief(part)}" for key, part in value.items()) + "}"
    if isinstance(value, tuple):
        more = f", and {len(value) - 8} more" if len(value) > 8 else ""
        return f"({', '.join(map(_brief, value[:8]))}{more})"
    return f"{value + 0.0:.6g}" if isinstance(value, float) else str(value)

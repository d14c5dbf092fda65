"""`wattmesh archive`."""

from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

from typer import Argument, Option

from wattmesh.model.errors import InputError


def command(
    folder: Annotated[Path, Argument(help="A state folder, or any folder that holds some.")],
    before: Annotated[
        str | None,
        Option(metavar="TIME", help="On the scenario's clock. Default: this month's start."),
    ] = None,
) -> None:
    """Move old slots out of the journals into compressed files. The processes may be running."""
    from wattmesh.storage import archives
    from wattmesh.storage.files import find_files
    from wattmesh.storage.journal import JOURNAL_FILE, LEDGER_FILE, Journal

    try:
        time = None if before is None else datetime.fromisoformat(before)
    except ValueError:
        raise InputError(f"--before {before!r}: not a time. Write it like 2030-01-31.") from None
    if not (paths := find_files(folder, LEDGER_FILE, JOURNAL_FILE)):
        raise InputError(f"{folder} holds no journal that this user can read. Name a state folder.")
    for path in paths:
        with closing(Journal.share(path)) as journal:
            timeline = journal.config.run.timeline
            latest = timeline.local_time(max(0, journal.slots_closed() - 1))
            end = time or datetime(latest.year, latest.month, 1)
            end = end if end.tzinfo else end.replace(tzinfo=ZoneInfo(timeline.timezone))
            minutes = (end - timeline.utc_time(0)).total_seconds() / 60
            written = journal.archive_before(int(minutes / timeline.slot_minutes + 1e-6))
        for first_slot, end_slot, file in written:
            place = path.parent / archives.FOLDER / file
            print(f"Slots {first_slot:,} to {end_slot - 1:,} are now in {place}")
        if not written:
            print(f"{path} has nothing to archive before {end.isoformat()}.")

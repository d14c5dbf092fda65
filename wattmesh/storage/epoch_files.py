"""A process's settings over its epochs, in a bundle or in a run's folder.

The folder's own files are of the latest epoch, and `epochs/N` keeps those of each one before.
"""

import shutil
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from wattmesh.model.errors import InputError
from wattmesh.protocol.configs import Config
from wattmesh.storage.journal import Journal, journal_path
from wattmesh.storage.spec_files import CONFIG_FILE, LIVE_FILE, SERIES_FILE

EPOCHS_FOLDER = "epochs"
SPEC_FILES = (CONFIG_FILE, SERIES_FILE, LIVE_FILE)


def earlier_folder(folder: Path, epoch: int) -> Path:
    return folder / EPOCHS_FOLDER / str(epoch)


def epoch_folder(folder: Path, epoch: int) -> Path:
    """Where an epoch's files are, whether or not a later one has been written."""
    earlier = earlier_folder(folder, epoch)
    return earlier if earlier.exists() else folder


def set_aside(folder: Path, epoch: int, names: Sequence[str] = SPEC_FILES) -> None:
    """Keep the folder's files as those of `epoch`, before the next one's replace them."""
    earlier = earlier_folder(folder, epoch)
    if not earlier.exists():
        draft = earlier.with_name(".draft")
        draft.mkdir(parents=True, exist_ok=True)
        for path in (folder / name for name in names if (folder / name).exists()):
            shutil.copy2(path, draft)
        draft.rename(earlier)


def journal_epoch(state_folder: Path, latest: Config) -> int:
    """A process without a journal begins with the latest, and the ledger then tells it."""
    path = journal_path(state_folder, latest)
    if path.exists():
        # Opening it for writing names any fault.
        with suppress(InputError), closing(Journal.read(path)) as journal:
            if journal.config.run.id == latest.run.id:
                return journal.config.run.epoch
    return latest.run.epoch


def adopt_epoch(state_folder: Path, before: Config, after: Config) -> None:
    with closing(Journal.open(journal_path(state_folder, before), before, True)) as journal:
        journal.adopt(after)

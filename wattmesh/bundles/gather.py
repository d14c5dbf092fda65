"""Copying the state folders of a deployment's processes into one run's folder."""

import shutil
import sqlite3
from pathlib import Path

from wattmesh.model.errors import InputError
from wattmesh.model.sites import COORDINATOR
from wattmesh.model.text import file_stem
from wattmesh.protocol.trace import SUFFIX
from wattmesh.storage import archives
from wattmesh.storage.archives import missing_archive
from wattmesh.storage.files import StorageError, find_files, walk
from wattmesh.storage.journal import Journal
from wattmesh.storage.run_folder import open_journals, process_folder
from wattmesh.storage.run_setup import claimed


def gather(states: Path, parent: Path) -> Path:
    """Returns the run's folder, which is named by its id: another run never replaces it. No key is
    copied, and the processes may still be running."""
    if not states.is_dir():
        raise InputError(f"{states}: no such folder. Name one that holds the state folders.")
    if any(parent.resolve().is_relative_to(below.resolve()) for below, _ in walk(states)):
        raise InputError(f"{parent} is inside {states}. Gather into a folder outside it.")
    with open_journals(states) as journals:
        folder = parent / file_stem(f"run-{journals[COORDINATOR].config.run.id}")
        if any(j.path.resolve().is_relative_to(folder.resolve()) for j in journals.values()):
            raise InputError(f"{states} is already gathered. Name the processes' state folders.")
        with claimed(folder):
            try:
                for journal in journals.values():
                    _copy(journal, folder)
            except (OSError, sqlite3.Error) as error:
                raise StorageError(folder, error) from None
    return folder


def _copy(journal: Journal, folder: Path) -> None:
    state = process_folder(folder, journal.config.name)
    state.mkdir(parents=True, exist_ok=True)
    journal.copy_to(state / journal.path.name)
    for archive in journal.archives():
        source = journal.archive_folder / archive.file
        if not source.exists():
            raise missing_archive(source, archive, "no such file")
        (state / archives.FOLDER).mkdir(exist_ok=True)
        shutil.copyfile(source, state / archives.FOLDER / archive.file)
    for pattern, target in ((f"*{SUFFIX}", folder / "trace"), ("*.log", folder / "logs")):
        target.mkdir(exist_ok=True)
        for path in find_files(journal.path.parent, pattern):
            shutil.copyfile(path, target / path.name)

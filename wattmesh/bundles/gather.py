"""Copying the state folders of a deployment's processes into one run's folder."""

import shutil
import sqlite3
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from wattmesh.model.errors import InputError
from wattmesh.model.sites import COORDINATOR, GRID_OPERATOR
from wattmesh.model.text import file_stem
from wattmesh.protocol.configs import Config
from wattmesh.protocol.trace import SUFFIX
from wattmesh.storage import archives
from wattmesh.storage.archives import missing_archive
from wattmesh.storage.files import StorageError, find_files, walk
from wattmesh.storage.journal import JOURNAL_FILE, Journal
from wattmesh.storage.run_folder import open_journals, process_folder
from wattmesh.storage.run_setup import claimed
from wattmesh.storage.spec_files import CONFIG_FILE, read_config


def gather(states: Path, parent: Path) -> Path:
    """Returns the run's folder, which is named by its id: another run never replaces it. No key is
    copied, and the processes may still be running."""
    if not states.is_dir():
        raise InputError(f"{states}: no such folder. Name one that holds the state folders.")
    if any(parent.resolve().is_relative_to(below.resolve()) for below, _ in walk(states)):
        raise InputError(f"{parent} is inside {states}. Gather into a folder outside it.")
    with open_journals(states, needs_sites=False) as journals:
        folder = parent / file_stem(f"run-{journals[COORDINATOR].config.run.id}")
        if any(j.path.resolve().is_relative_to(folder.resolve()) for j in journals.values()):
            raise InputError(f"{states} is already gathered. Name the processes' state folders.")
        stand_ins = _stand_ins(states, folder, journals)
        with claimed(folder):
            try:
                for journal in journals.values():
                    _copy(journal, folder)
                for config in stand_ins:
                    (state := process_folder(folder, config.name)).mkdir(exist_ok=True)
                    Journal.open(state / JOURNAL_FILE, config).close()
            except (OSError, sqlite3.Error) as error:
                raise StorageError(folder, error) from None
    return folder


def _stand_ins(states: Path, folder: Path, journals: Mapping[str, Journal]) -> list[Config]:
    """A live site whose state cannot be fetched keeps the journal that was last gathered.
    Failing that, it gets an empty one, for which this returns its bundle's configuration."""
    ledger = journals[COORDINATOR]
    run, is_live = ledger.config.run, ledger.config.run.clock == "wall"
    configs = (*(config for _, config in ledger.earlier_configs()), ledger.config)
    lacking = {name for config in configs for name in config.peers()} - {*journals, GRID_OPERATOR}
    found: dict[str, Config] = {}
    if is_live and lacking:
        lacking = {n for n in lacking if not (process_folder(folder, n) / JOURNAL_FILE).exists()}
        bundled = []
        for path in find_files(states, CONFIG_FILE):
            with suppress(InputError):  # other programs have files of this name too
                bundled.append(read_config(path.parent))
        for config in sorted(bundled, key=lambda config: config.run.epoch):
            if config.name in lacking and config.run.id == run.id and config.run.epoch <= run.epoch:
                found[config.name] = config
    if names := sorted(lacking - found.keys()):
        instead = " For a site that cannot be reached, copy its bundle's config.json instead."
        raise InputError(
            f"{states} lacks the results of {', '.join(names)}. Copy every process's state folder "
            f"into it.{instead * is_live}"
        )
    return list(found.values())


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

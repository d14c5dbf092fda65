"""Getting a folder ready for a new run, or for one that is resumed."""

import fcntl
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import numpy as np

from wattmesh.inputs.epoch_plans import as_epoch
from wattmesh.inputs.plan import Plan, ProcessSpec, make_plan
from wattmesh.inputs.scenario import Scenario
from wattmesh.model.errors import InputError
from wattmesh.model.sites import COORDINATOR
from wattmesh.protocol.configs import CoordinatorConfig
from wattmesh.storage.files import StorageError, versions
from wattmesh.storage.journal import Journal, journal_path
from wattmesh.storage.run_folder import (
    RUN_FILE,
    SUMMARY_FILE,
    RunFile,
    process_folder,
    read_run_file,
    write_run_file,
)
from wattmesh.storage.spec_files import CONFIG_FILE, check_series, read_spec, write_spec
from wattmesh.storage.table_files import KEY_COLUMNS

REPORT_FILE = "report.html"
# All that a run writes, and so all that overwriting it removes.
_OWN_FOLDERS = ("processes", "trace", "logs")
_OWN_FILES = (SUMMARY_FILE, REPORT_FILE, *KEY_COLUMNS, RUN_FILE)


def unused_folder(parent: Path, name: str) -> Path:
    """`name`, `name-2`, `name-3` and so on: the first that does not exist."""
    candidates = (parent / (name if number == 1 else f"{name}-{number}") for number in count(1))
    return next(folder for folder in candidates if not folder.exists())


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder if need be, and keep any other run out of it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        cause = "this is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{folder}: {cause}. Choose another folder for the results.") from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{folder}: another run is writing here. Wait for it, or choose another folder."
            ) from None
        yield
    finally:
        os.close(descriptor)


def prepare_new(
    folder: Path, plan: Plan, overrides: Mapping[str, object] = {}, overwrite: bool = False
) -> None:
    is_run = (folder / RUN_FILE).exists()
    if is_run and not overwrite:
        raise InputError(
            f"{folder} already holds a run. Choose another folder, continue it with --resume, "
            "or replace it with --overwrite."
        )
    present = [name for name in (*_OWN_FOLDERS, *_OWN_FILES) if (folder / name).exists()]
    if present and not overwrite:
        raise InputError(
            f"{folder} already holds {', '.join(present)}, which a run would replace. Choose "
            "another folder, or replace them with --overwrite."
        )
    run_file = RunFile(
        run=plan.run,
        cluster=plan.cluster,
        versions=versions(),
        overrides=dict(overrides),
        inputs=plan.inputs,
    )
    try:
        _remove_run(folder)
        for spec in plan.specs:
            state = process_folder(folder, spec.config.name)
            write_spec(spec, state)
            # Made now, so that a run which is stopped at once still has results to read.
            Journal.open(journal_path(state, spec.config), spec.config).close()
        (folder / "logs").mkdir()
        write_run_file(folder, run_file)
    except BaseException as error:
        # Half a folder could not be resumed, and would stand in the way of a new run.
        with suppress(OSError):
            _remove_run(folder)
        if not isinstance(error, OSError | StorageError):
            raise
        cause = error.cause if isinstance(error, StorageError) else error.strerror or error
        raise InputError(
            f"{folder}: cannot write: {cause}. Free some space or choose another folder, and "
            "start the run again."
        ) from None


def prepare_resume(folder: Path) -> None:
    """Make the logs' folder again, in case it was deleted to free space."""
    try:
        (folder / "logs").mkdir(exist_ok=True)
    except OSError as error:
        raise StorageError(folder / "logs", error) from None


def _remove_run(folder: Path) -> None:
    for path in (folder / name for name in (RUN_FILE, *_OWN_FILES, *_OWN_FOLDERS)):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def stored_run(folder: Path) -> RunFile:
    if not (folder / RUN_FILE).exists():
        raise InputError(f"{folder} holds no run to resume. Check --out, or leave out --resume.")
    return read_run_file(folder)


def stored_plan(folder: Path) -> Plan:
    """It is checked first, since resuming writes the tables again from what the journals hold."""
    run_file = stored_run(folder)
    if not any(folder.glob(f"processes/*/{CONFIG_FILE}")):
        raise InputError(
            f"{folder} holds only a run's results, and cannot be resumed. To continue a "
            "deployment, start its bundles again."
        )
    coordinator = _stored_spec(folder, COORDINATOR, run_file)
    assert isinstance(coordinator.config, CoordinatorConfig)
    agents = (_stored_spec(folder, name, run_file) for name in coordinator.config.agents)
    run = coordinator.config.run if coordinator.config.run.epoch else run_file.run
    return Plan(run, run_file.cluster, (coordinator, *agents))


def _stored_spec(folder: Path, name: str, run_file: RunFile) -> ProcessSpec:
    state = process_folder(folder, name)
    spec = read_spec(state)
    if (spec.config.name, spec.config.run.id) != (name, run_file.run.id):
        raise InputError(
            f"{state / CONFIG_FILE}: this is of {spec.config.name} in run {spec.config.run.id}, "
            f"not of {name} in run {run_file.run.id}. Restore the file."
        )
    check_series(spec, state)
    if (path := journal_path(state, spec.config)).exists():
        Journal.read(path).close()
    elif name == COORDINATOR and not spec.live:
        # Any other is made again: an agent's from the ledger, and a live ledger from the agents'.
        raise InputError(
            f"{path}: no such file, and the run cannot go on without it. Restore it, or start a "
            "new run in another folder."
        )
    return spec


def check_same_scenario(folder: Path, stored: Plan, scenario: Scenario) -> None:
    """A run can only be resumed as it began."""
    run = stored.run
    check_same_plan(folder, stored, make_plan(scenario, run.clock, run.id, method=run.method))


def check_same_plan(folder: Path, stored: Plan, wanted: Plan) -> None:
    if stored.run.epoch:
        wanted = as_epoch(wanted, [s.config for s in stored.specs], stored.run.epoch_slot, step=0)
    if difference := _first_difference(stored, wanted):
        raise _changed(folder, difference, can_change=stored.run.clock == "wall")


def check_same_options(folder: Path, stored: Plan, overrides: Mapping[str, object]) -> None:
    settings = {"control": stored.run.control, "time": stored.run.timeline}
    for dotted, value in overrides.items():
        table, _, key = dotted.partition(".")
        if (was := getattr(settings.get(table), key, value)) != value:
            raise _changed(folder, f"{key} was {was}, and is now {value}")


def _changed(folder: Path, difference: str, can_change: bool = False) -> InputError:
    other_way = "start a new run in another folder"
    if can_change:
        other_way = "first bring in the difference with `wattmesh change`"
    return InputError(
        f"{folder} was begun with other inputs: {difference}. Resume it without naming a "
        f"scenario or options, or {other_way}."
    )


def _first_difference(stored: Plan, wanted: Plan) -> str | None:
    for group in ("control", "timeline"):
        for key, value in getattr(stored.run, group):
            if (other := getattr(getattr(wanted.run, group), key)) != value:
                return f"{key} was {value}, and is now {other}"
    if len(stored.specs) != len(wanted.specs):
        return "the sites differ"
    for old, new in zip(stored.specs[1:], wanted.specs[1:], strict=True):
        for key, values in old.series.items():
            if not np.array_equal(values, new.series.get(key, ())):
                return f"{key} of {old.config.name} differs"
        for key in {**old.known, **new.known}:
            is_fed = new.live is not None and key in new.live.feeds  # in a file's place, maybe
            if old.known.get(key) != new.known.get(key) and not is_fed:
                return f"what {old.config.name} knows ahead of {key} differs"
        if old.config != new.config:
            return f"the settings of {old.config.name} differ"
    return None

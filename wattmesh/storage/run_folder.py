"""A run's folder: its layout, and the results in it.

The journals are the truth, and the tables are written from them. A folder may also be the state
folders of separately started processes, gathered under one parent in any arrangement.
"""

import json
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from wattmesh.inputs.notes import InputNotes
from wattmesh.model.errors import InputError
from wattmesh.model.sites import COORDINATOR, GRID_OPERATOR, Cluster, Frozen
from wattmesh.model.text import file_stem
from wattmesh.protocol.configs import Run
from wattmesh.protocol.trace import SUFFIX
from wattmesh.results.scores import summarise
from wattmesh.results.shadow import Saving
from wattmesh.results.tables import Epoch, Tables
from wattmesh.storage import files, formats
from wattmesh.storage.files import check_format, read_json, validating, versions, write_text
from wattmesh.storage.journal import JOURNAL_FILE, LEDGER_FILE, Journal
from wattmesh.storage.journal_tables import collect, covered_slots, old_ledger_notes
from wattmesh.storage.table_files import read_tables, write_bills, write_tables

RUN_FILE = "run.json"
SUMMARY_FILE = "summary.json"


class RunFile(Frozen):
    """What made a run."""

    format: int = formats.RUN
    run: Run
    cluster: Cluster
    versions: dict[str, str]
    overrides: dict[str, Any] = {}  # of the scenario's values, from the command line
    epochs: tuple[Epoch, ...] = ()  # if the cluster changed
    inputs: InputNotes = InputNotes()


def process_folder(folder: Path, name: str) -> Path:
    return folder / "processes" / file_stem(name)


def trace_path(folder: Path, name: str) -> Path:
    return folder / "trace" / f"{file_stem(name)}{SUFFIX}"


def log_path(folder: Path, name: str) -> Path:
    return folder / "logs" / f"{file_stem(name)}.log"


def write_run_file(folder: Path, run_file: RunFile) -> None:
    write_text(folder / RUN_FILE, run_file.model_dump_json(indent=2) + "\n")


def read_run_file(folder: Path) -> RunFile:
    path = folder / RUN_FILE
    document = read_json(path)
    check_format(path, document.get("format"), formats.RUN)
    with validating(path):
        return RunFile.model_validate(document)


def write_results(folder: Path, tables: Tables) -> None:
    """The summary goes last: a folder that has one has whole tables."""
    (folder / SUMMARY_FILE).unlink(missing_ok=True)
    if tables.run.epoch or tables.epochs or not (folder / RUN_FILE).exists():
        facts = {"run": tables.run, "cluster": tables.cluster, "epochs": tables.epochs}
        if (folder / RUN_FILE).exists():
            earlier = read_run_file(folder)
            facts |= {"overrides": earlier.overrides, "inputs": earlier.inputs}
        write_run_file(folder, RunFile(versions=versions(), **facts))
    write_tables(tables, folder)
    write_bills(tables, folder)
    summary = json.dumps(summarise(tables), indent=2, ensure_ascii=False)
    write_text(folder / SUMMARY_FILE, summary + "\n")


@contextmanager
def open_journals(folder: Path, needs_sites: bool = True) -> Iterator[dict[str, Journal]]:
    """Every process's journal under a folder, by name."""
    with ExitStack() as stack:
        journals: dict[str, Journal] = {}
        for path in files.find_files(folder, LEDGER_FILE, JOURNAL_FILE):
            journal = stack.enter_context(closing(Journal.read(path)))
            other = journals.setdefault(journal.config.name, journal)
            first = next(iter(journals.values()))
            if first.config.run.id != journal.config.run.id:
                raise InputError(
                    f"{folder} holds more than one run: see {path} and {first.path}. Name the "
                    "folder of one run."
                )
            if other is not journal:
                raise InputError(
                    f"{folder} holds two states of {journal.config.name}: {other.path} and {path}. "
                    "Keep the one that it now runs on, and move the other out."
                )
        _check_whole(folder, journals, needs_sites)
        yield journals


def export_results(folder: Path) -> Tables:
    """Write the tables and the summary from the journals."""
    with open_journals(folder) as journals:
        tables = collect(journals)
    write_results(folder, tables)
    return tables


def journal_notes(folder: Path) -> list[str]:
    """What only the journals show, where a folder still has them."""
    with suppress(InputError), open_journals(folder) as journals:
        return old_ledger_notes(journals)
    return []


def load_results(folder: Path) -> Tables:
    """The tables as they stand in a folder. If it has none, or the journals have gone further,
    they are written first."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Name the folder of a run.")
    _check_one_run(folder)
    if not (folder / SUMMARY_FILE).exists():
        return export_results(folder)
    summary = read_json(folder / SUMMARY_FILE)
    check_format(folder / SUMMARY_FILE, summary.get("format"), formats.SUMMARY)
    if not summary.get("complete") and files.find_files(folder, LEDGER_FILE, JOURNAL_FILE):
        with open_journals(folder) as journals:
            covered = covered_slots(journals)
        if covered != (summary.get("slots"), summary.get("missing", {})):
            return export_results(folder)
    run_file = read_run_file(folder)
    tables = read_tables(folder, run_file.run, run_file.cluster)
    tables.epochs = run_file.epochs
    try:
        tables.seconds = float(summary["seconds"])
        tables.solver = {key: int(summary["solver"][key]) for key in tables.solver}
        tables.lost_charge_price = summary.get("lost_charge_price", "sell")  # 0.2.0 had no other
        for name, given in dict(summary.get("shadow", {})).items():
            tables.shadow[name] = Saving.model_validate(given).model_dump()
        if tables.lost_charge_price not in ("buy", "sell"):
            raise ValueError
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{folder / SUMMARY_FILE}: not a summary that wattmesh wrote. Delete it to have it "
            "written again from the journals."
        ) from None
    return tables


def _check_one_run(folder: Path) -> None:
    """State folders may have been gathered where an earlier run's tables still stand."""
    if not (folder / RUN_FILE).exists():
        return
    run_id = read_run_file(folder).run.id
    for path in files.find_files(folder, LEDGER_FILE):
        found = run_id
        # Whole tables can be read without the ledger, so its damage is no concern here.
        with suppress(InputError), closing(Journal.read(path)) as ledger:
            found = ledger.config.run.id
        if found != run_id:
            raise InputError(
                f"{folder} holds more than one run: its {RUN_FILE} is of run {run_id}, and {path} "
                f"of run {found}. Give each run a folder of its own."
            )


def _check_whole(folder: Path, journals: dict[str, Journal], needs_sites: bool) -> None:
    if not journals:
        raise InputError(
            f"{folder} holds no run that this user can read. Name a folder that `wattmesh run` "
            "wrote, or one with state folders. Only root can read those of systemd."
        )
    ledger = journals.get(COORDINATOR)
    config = ledger.config if ledger else None
    needed = (COORDINATOR, *(config.peers() if config and needs_sites else ()))
    if missing := [name for name in needed if name not in journals and name != GRID_OPERATOR]:
        raise InputError(
            f"{folder} lacks the results of {', '.join(missing)}. Copy every process's state "
            "folder into it."
        )

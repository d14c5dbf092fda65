"""Checking a run's results against the physics and against each other."""

from pathlib import Path

from wattmesh.model.errors import InputError
from wattmesh.results.epochs import parts
from wattmesh.results.repairs import repair_notes
from wattmesh.results.tables import Tables
from wattmesh.storage.files import read_json
from wattmesh.storage.run_folder import RUN_FILE, SUMMARY_FILE, journal_notes, load_results
from wattmesh.studies.audit.accounts import check_summary
from wattmesh.studies.audit.findings import Audit
from wattmesh.studies.audit.limits import breach_notes, check_limits
from wattmesh.studies.audit.physics import check_physics
from wattmesh.studies.audit.records import check_inputs, check_slots, check_times
from wattmesh.studies.folders import folder_kind, run_folders

__all__ = ["Audit", "audit_all", "audit_folder", "audit_tables"]


def audit_tables(tables: Tables, limits: bool = True) -> Audit:
    audit = Audit()
    for part in parts(tables):
        audit.first_slot = part.first_slot
        check_physics(audit, part, limits)
        check_limits(audit, part)
    audit.first_slot = 0
    check_slots(audit, tables)
    audit.notes += breach_notes(tables) + repair_notes(tables)
    return audit


def audit_all(folder: Path) -> dict[Path, Audit]:
    """The folder's run, or every run of its comparison, sweep or study."""
    if folder_kind(folder) == "run":
        return {folder: audit_folder(folder)}
    if folder_kind(folder) == "sizing":
        raise InputError(f"{folder} holds a sizing, which keeps no run's tables to audit.")
    return {path: audit_folder(path, listed=True) for path in run_folders(folder).values()}


def audit_folder(folder: Path, listed: bool = False) -> Audit:
    """A damaged or missing file fails the audit. A folder without a run is bad input.

    A run that is `listed` in a comparison must exist, and may drop the limits on purpose.
    """
    audit = Audit()
    try:
        tables = load_results(folder)
        audit = audit_tables(tables, tables.run.control.limits or not listed)
        check_summary(audit, tables, read_json(folder / SUMMARY_FILE))
        check_times(audit, tables, folder)
        check_inputs(audit, tables, folder)
        audit.notes += journal_notes(folder) if tables.run.clock == "wall" else []
    except InputError as error:
        if not listed and not any((folder / name).exists() for name in (RUN_FILE, SUMMARY_FILE)):
            raise
        audit.begin("The files can be read").expect(False, str(error))
    return audit

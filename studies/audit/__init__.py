"""Checking a run's results against the physics and against each other."""

from pathlib import Path

from ...model.errors import InputError
from ...runtime.files import read_json
from ...runtime.folder import RUN_FILE, SUMMARY_FILE, load_results
from ...runtime.tables import Tables
from .accounts import check_summary
from .findings import Audit
from .physics import check_physics
from .records import check_inputs, check_slots, check_times

__all__ = ["Audit", "audit_folder", "audit_tables"]


def audit_tables(tables: Tables) -> Audit:
    audit = Audit()
    check_physics(audit, tables)
    check_slots(audit, tables)
    return audit


def audit_folder(folder: Path) -> Audit:
    """A damaged or missing file fails the audit. A folder without a run is bad input."""
    audit = Audit()
    try:
        tables = load_results(folder)
        audit = audit_tables(tables)
        check_summary(audit, tables, read_json(folder / SUMMARY_FILE))
        check_times(audit, tables, folder)
        check_inputs(audit, tables, folder)
    except InputError as error:
        if not any((folder / name).exists() for name in (RUN_FILE, SUMMARY_FILE)):
            raise
        audit.begin("The files can be read").expect(False, str(error))
    return audit

"""`report.html`: one file that works offline. Each function returns the path that it wrote."""

from pathlib import Path

from wattmesh.report import comparison_page, run_page, size_page, study_page, sweep_page
from wattmesh.results.tables import Tables
from wattmesh.storage.run_folder import load_results
from wattmesh.studies import folders
from wattmesh.studies.results import Comparison, Study, Sweep
from wattmesh.studies.sizing.results import Sizing


def write_run_report(folder: Path, tables: Tables, thorough: bool = False) -> Path:
    """`thorough` allows larger programs for `immediate` and `offline`, and so more memory."""
    return run_page.build(folder, tables, thorough).write(folder)


def write_comparison_report(folder: Path, comparison: Comparison) -> Path:
    return comparison_page.build(comparison).write(folder)


def write_sweep_report(folder: Path, sweep: Sweep) -> Path:
    return sweep_page.build(sweep).write(folder)


def write_study_report(folder: Path, study: Study) -> Path:
    return study_page.build(study).write(folder)


def write_sizing_report(folder: Path, sizing: Sizing) -> Path:
    return size_page.build(sizing).write(folder)


def write_report(folder: Path) -> Path:
    """For whatever results a folder holds."""
    match folders.folder_kind(folder):
        case "comparison":
            return write_comparison_report(folder, folders.load_comparison(folder))
        case "sweep":
            return write_sweep_report(folder, folders.load_sweep(folder))
        case "study":
            return write_study_report(folder, folders.load_study(folder))
        case "sizing":
            return write_sizing_report(folder, folders.load_sizing(folder))
        case _:
            return write_run_report(folder, load_results(folder), thorough=True)

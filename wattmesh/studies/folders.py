"""The folders of comparisons, sweeps, studies and sizings.

Each has a manifest, which says what it is and is written last, and under `tables/` a run's
folder for each of its runs. A sizing keeps only its figures.
"""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field

from wattmesh.inputs.notes import InputNotes
from wattmesh.model.errors import InputError
from wattmesh.model.sites import Frozen
from wattmesh.model.text import csv_text, file_stem
from wattmesh.model.timeline import Timeline
from wattmesh.results.tables import Tables
from wattmesh.storage import formats
from wattmesh.storage.files import StorageError, check_format, read_json, validating, write_text
from wattmesh.storage.run_folder import RUN_FILE, load_results, write_results
from wattmesh.storage.run_setup import REPORT_FILE, claimed
from wattmesh.storage.table_files import write_csv
from wattmesh.studies.results import (
    Comparison,
    Condition,
    CopyGap,
    GapBound,
    MethodResult,
    Study,
    Sweep,
    Timing,
)
from wattmesh.studies.sizing.results import Sizing
from wattmesh.studies.sizing.tables import battery_rows, limit_rows

MANIFEST_FILE = "manifest.json"
COMPARE_FILE = "compare.json"
SWEEP_FILE, SWEEP_TABLE = "sweep.json", "sweep.csv"
STUDY_FILE = "study.json"
TABLES_FOLDER = "tables"
SIZE_FILE, SIZE_TABLE, LIMITS_TABLE = "size.json", "size.csv", "import_limits.csv"
_OWN_FILES = (
    *(MANIFEST_FILE, COMPARE_FILE, SWEEP_FILE, SWEEP_TABLE, STUDY_FILE, REPORT_FILE),
    *(SIZE_FILE, SIZE_TABLE, LIMITS_TABLE),
)
_WITHOUT_LIMITS = "without-limits"

Kind = Literal["run", "comparison", "sweep", "study", "sizing"]
_Stored = TypeVar("_Stored", bound=Frozen)


class _Manifest(Frozen):
    format: int = formats.STUDY
    kind: Kind
    folders: dict[str, Annotated[str, Field(pattern=r"^[a-z0-9-]+$")]]  # by the run's name
    skipped: dict[str, str] = {}
    sharing_gains: dict[str, dict[str, dict[str, float]]] = {}
    inputs: InputNotes = InputNotes()


class _SweepFile(Frozen):
    format: int = formats.STUDY
    key: str
    values: list[bool | int | float | str]
    summaries: list[dict[str, Any]]
    timeline: Timeline
    accumulated: list[list[float]]
    inputs: InputNotes = InputNotes()

    @classmethod
    def of(cls, sweep: Sweep) -> "_SweepFile":
        return cls(**{key: getattr(sweep, key) for key in cls.model_fields if key != "format"})

    def sweep(self) -> Sweep:
        return Sweep(
            self.key,
            self.values,
            self.summaries,
            self.timeline,
            self.accumulated,
            inputs=self.inputs,
        )


class _StudyFile(Frozen):
    format: int = formats.STUDY
    conditions: list[Condition]
    gap_bound: GapBound
    v_sweep: _SweepFile
    tie_sweep: _SweepFile | None
    methods: dict[str, MethodResult]
    copy_gaps: list[CopyGap]
    timings: list[Timing]


def folder_kind(folder: Path) -> Kind:
    """Anything without a manifest is taken for a run, whose readers say what it lacks."""
    if (folder / RUN_FILE).exists() or not (folder / MANIFEST_FILE).exists():
        return "run"
    return _read(folder / MANIFEST_FILE, _Manifest).kind


def run_folders(folder: Path) -> dict[str, Path]:
    stems = _read(folder / MANIFEST_FILE, _Manifest).folders
    return {name: folder / TABLES_FOLDER / stem for name, stem in stems.items()}


@contextmanager
def reserved(folder: Path, overwrite: bool) -> Iterator[None]:
    """Lock a folder while results are computed. Its old results stay until the new are saved."""
    is_new = not folder.exists()
    with claimed(folder):
        if (folder / RUN_FILE).exists():
            raise InputError(f"{folder} already holds a run. Choose another folder.")
        present = [name for name in (*_OWN_FILES, TABLES_FOLDER) if (folder / name).exists()]
        if present and not overwrite:
            raise InputError(
                f"{folder} already holds {', '.join(present)}. Choose another folder, or replace "
                "the results with --overwrite."
            )
        try:
            yield
        except BaseException:
            if is_new:
                with suppress(OSError):
                    folder.rmdir()
            raise


def save_comparison(folder: Path, comparison: Comparison) -> None:
    _write_manifest(folder, _write_comparison(folder, "comparison", comparison, {}))


def save_sweep(folder: Path, sweep: Sweep) -> None:
    names = [f"{sweep.key}={value}" for value in sweep.values]
    stems = {name: f"{number:0{len(str(len(names)))}}" for number, name in enumerate(names, 1)}
    _write_runs(folder, dict(zip(stems.values(), sweep.runs, strict=True)))
    write_text(folder / SWEEP_FILE, _SweepFile.of(sweep).model_dump_json() + "\n")
    parts = list(dict.fromkeys(part for summary in sweep.summaries for part in summary["cost"]))
    others = {
        "mean_wait_minutes": lambda summary: summary["wait_minutes"]["mean"],
        "rejected_mwh": lambda summary: summary["work"]["rejected_mwh"],
        "carbon_tonnes": lambda summary: summary["carbon_tonnes"],
        "mean_iterations": lambda summary: summary["iterations"]["mean"],
        "violations": lambda summary: summary["violations"],
        "saving": lambda summary: summary["saving"],
    }
    rows: list[list[object]] = [[csv_text(sweep.key), *parts, *others, "folder"]]
    for value, summary, stem in zip(sweep.values, sweep.summaries, stems.values(), strict=True):
        costs = (summary["cost"].get(part, 0.0) for part in parts)
        cell = csv_text(value) if isinstance(value, str) else value
        figures = (read(summary) for read in others.values())
        rows.append([cell, *costs, *figures, f"{TABLES_FOLDER}/{stem}"])
    write_csv(folder / SWEEP_TABLE, rows)
    _write_manifest(folder, _Manifest(kind="sweep", folders=stems))


def save_study(folder: Path, study: Study) -> None:
    more = {_WITHOUT_LIMITS: study.without_limits}
    manifest = _write_comparison(folder, "study", study.comparison, more)
    stored = _StudyFile(
        conditions=study.conditions,
        gap_bound=study.gap_bound,
        v_sweep=_SweepFile.of(study.v_sweep),
        tie_sweep=study.tie_sweep and _SweepFile.of(study.tie_sweep),
        methods=study.methods,
        copy_gaps=study.copy_gaps,
        timings=study.timings,
    )
    write_text(folder / STUDY_FILE, stored.model_dump_json() + "\n")
    _write_manifest(folder, manifest)


def save_sizing(folder: Path, sizing: Sizing) -> None:
    _write_runs(folder, {})
    write_text(folder / SIZE_FILE, sizing.model_dump_json(indent=2) + "\n")
    if sizing.candidates:
        write_csv(folder / SIZE_TABLE, battery_rows(sizing))
    if sizing.limits:
        write_csv(folder / LIMITS_TABLE, limit_rows(sizing.limits))
    _write_manifest(folder, _Manifest(kind="sizing", folders={}))


def load_sizing(folder: Path) -> Sizing:
    return _read(folder / SIZE_FILE, Sizing)


def load_comparison(folder: Path) -> Comparison:
    manifest = _read(folder / MANIFEST_FILE, _Manifest)
    tables = {name: load_results(path) for name, path in run_folders(folder).items()}
    return Comparison(tables, manifest.skipped, manifest.sharing_gains, manifest.inputs)


def load_sweep(folder: Path) -> Sweep:
    """Without its runs' tables, which `run_folders` finds."""
    return _read(folder / SWEEP_FILE, _SweepFile).sweep()


def load_study(folder: Path) -> Study:
    stored, every = _read(folder / STUDY_FILE, _StudyFile), load_comparison(folder)
    compared = {name: tables for name, tables in every.tables.items() if name != _WITHOUT_LIMITS}
    return Study(
        comparison=replace(every, tables=compared),
        conditions=stored.conditions,
        without_limits=every.tables[_WITHOUT_LIMITS],
        gap_bound=stored.gap_bound,
        v_sweep=stored.v_sweep.sweep(),
        tie_sweep=stored.tie_sweep and stored.tie_sweep.sweep(),
        methods=stored.methods,
        copy_gaps=stored.copy_gaps,
        timings=stored.timings,
    )


def _write_comparison(
    folder: Path, kind: Kind, comparison: Comparison, more: dict[str, Tables]
) -> _Manifest:
    runs = comparison.tables | more
    _write_runs(folder, {file_stem(name): tables for name, tables in runs.items()})
    summaries = json.dumps(comparison.summaries, indent=2, ensure_ascii=False)
    write_text(folder / COMPARE_FILE, summaries + "\n")
    return _Manifest(
        kind=kind,
        folders={name: file_stem(name) for name in runs},
        skipped=comparison.skipped,
        sharing_gains=comparison.sharing_gains,
        inputs=comparison.inputs,
    )


def _write_runs(folder: Path, runs: Mapping[str, Tables]) -> None:
    """Delete the earlier results, and nothing else in the folder, then write these."""
    earlier = []
    with suppress(InputError):
        earlier = list(run_folders(folder).values())
    try:
        for name in _OWN_FILES:
            (folder / name).unlink(missing_ok=True)
        for path in earlier:
            shutil.rmtree(path, ignore_errors=True)
        for stem, tables in runs.items():
            path = folder / TABLES_FOLDER / stem
            path.mkdir(parents=True, exist_ok=True)
            (path / RUN_FILE).unlink(missing_ok=True)
            write_results(path, tables)
    except OSError as error:
        raise StorageError(folder, error) from None


def _write_manifest(folder: Path, manifest: _Manifest) -> None:
    write_text(folder / MANIFEST_FILE, manifest.model_dump_json(indent=2) + "\n")


def _read(path: Path, kind: type[_Stored]) -> _Stored:
    document = read_json(path)
    check_format(path, document.get("format"), formats.STUDY)
    with validating(path):
        return kind.model_validate(document)

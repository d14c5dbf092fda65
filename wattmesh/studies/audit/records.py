"""A run's tables against what else its folder records: the clock and the inputs."""

import csv
from datetime import datetime
from pathlib import Path

import numpy as np

from wattmesh.model.quantities import NO_LIMIT
from wattmesh.model.sites import GRID_OPERATOR
from wattmesh.protocol.configs import BackEndConfig, FrontEndConfig
from wattmesh.results.tables import Tables
from wattmesh.storage.spec_files import SERIES_FILE, read_spec
from wattmesh.studies.audit.findings import Audit, Items

_TIMED_FILES = ("front_ends.csv", "back_ends.csv", "links.csv", "ties.csv", "slots.csv")
_OUTCOMES = ("converged", "truncated", "deadline")


def check_slots(audit: Audit, tables: Tables) -> None:
    check = audit.begin("Every slot has a possible outcome")
    cluster, planned = tables.cluster, tables.run.timeline.slots
    agents = {GRID_OPERATOR, *(site.name for site in (*cluster.front_ends, *cluster.back_ends))}
    check.expect(
        planned is None or tables.slots <= planned,
        f"the tables have {tables.slots} slots, but the run has only {planned}",
    )
    for slot, (count, outcome, absent) in enumerate(
        zip(tables.iterations, tables.outcomes, tables.absent, strict=True)
    ):
        check.expect(count >= 0, f"slot {slot}: iterations is {count}, below the limit of 0")
        check.expect(
            outcome in _OUTCOMES,
            f"slot {slot}: outcome is {outcome!r}, and not one of {', '.join(_OUTCOMES)}",
        )
        for name in absent:
            check.expect(name in agents, f"slot {slot}: absent names {name!r}, which is no agent")
    if planned is not None and tables.slots < planned:
        audit.notes.append(f"The run stopped after {tables.slots:,} of {planned:,} slots.")


def check_times(audit: Audit, tables: Tables, folder: Path) -> None:
    check = audit.begin("Every row has its slot's time")
    starts = [tables.run.timeline.utc_time(slot) for slot in range(tables.slots)]
    due = {str(slot): (start, start.isoformat()) for slot, start in enumerate(starts)}
    for name in _TIMED_FILES:
        with (folder / name).open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file, restval="")
            for row in reader:
                start, text = due.get(row["slot"], (None, "no time: it is not a slot's number"))
                time = row.get("time", "")
                check.expect(
                    start is not None and _moment(time) == start,
                    f"{name}, line {reader.line_num}: time is {time!r}, but slot {row['slot']} "
                    f"starts at {text}",
                )


def _moment(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return None


def check_inputs(audit: Audit, tables: Tables, folder: Path) -> None:
    paths = sorted(folder.rglob(SERIES_FILE))
    if not paths or tables.run.clock == "wall":
        if tables.run.clock == "wall":
            audit.notes.append("Live inputs were taken as the tables give them.")
        return
    check = audit.begin("The tables' inputs are those that the run was given")
    cluster, hours = tables.cluster, tables.run.timeline.slot_hours
    for path in paths:
        spec = read_spec(path.parent)
        config = spec.config
        assert isinstance(config, FrontEndConfig | BackEndConfig)
        sites, columns = (
            (cluster.front_ends, tables.front_ends)
            if isinstance(config, FrontEndConfig)
            else (cluster.back_ends, tables.back_ends)
        )
        label = f"{config.role.replace('_', ' ')} {config.name!r}"
        same = config.setting.site in sites and config.setting.links == cluster.links_of(
            config.name
        )
        check.expect(same, f"{label}: its settings in {path.parent} are not those in run.json")
        if not same:
            continue
        index = [site.name for site in sites].index(config.name)
        for key, values in spec.series.items():
            column, factor = (key, 1.0) if key in columns else (f"{key}h", hours)
            if column in columns:
                given = values[: tables.slots, None] * factor
                found = columns[column][: len(given), index, None]
                items = Items([label], np.abs(given).max(initial=0.0, where=given != NO_LIMIT))
                items.equal(check, column, found, "the stored input is", given)
